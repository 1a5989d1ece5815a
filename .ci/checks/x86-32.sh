#!/usr/bin/env bash
# The tests on Debian's 32-bit x86 Python, which has no llvmlite. It runs natively.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/foreign.sh"

step "Python"
debian_python i386 python3-numpy
wheels manylinux2014_i686 pytest hypothesis
libraries=$(echo "$PWD"/root/{lib,usr/lib}/i386-linux-gnu "$PWD"/root/usr/lib/i386-linux-gnu/{blas,lapack})
start_python_by "$PWD/root/lib/i386-linux-gnu/ld-linux.so.2" --library-path "${libraries// /:}" --argv0
# This NumPy's AVX-512 loops divide 32-bit integers wrongly: arange(20) // 3 starts 0, 1, 2.
if grep -q avx512f /proc/cpuinfo; then export NPY_DISABLE_CPU_FEATURES="AVX512F AVX512_SKX"; fi

step "build"
cross_build linux x86 i686-linux-gnu-gcc "$PWD/python" -idirafter "$PWD/root/usr/include"
check_platform "no generated code"
./python -c 'import sys; assert sys.maxsize == 2**31 - 1'

step "tests"
run_foreign_tests "not (extras or peers or gpu)"
