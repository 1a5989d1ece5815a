#!/usr/bin/env bash
# Generated code on CPUs other than this one, under emulation.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"

distributions
environment installed python3 "$WORK"/dist/*.whl

step "each kind of kernel, cross-compiled, against exact values"
PYTHONPATH=$SOURCE/tests/support installed/bin/python "$CHECKS/cross_kernels.py"

step "the whole library on older x86-64 CPUs, against the Cython kernels on this one"
export PYTHONPATH=$SOURCE/tests/support
unset OPENBLAS_CORETYPE # it could name a core that the emulated one is not
installed/bin/python "$CHECKS/emulated_library.py" record expected.npz
qemu-x86_64-static -cpu Nehalem installed/bin/python "$CHECKS/emulated_library.py" compare expected.npz 128
# Without the features that QEMU lacks, and would warn about in every thread. Under QEMU 7.2, NumPy's own AVX2
# argsort gives wrong answers, so NumPy keeps to SSE there. Our kernels still use AVX2.
NPY_DISABLE_CPU_FEATURES="X86_V3 AVX2" qemu-x86_64-static -cpu Haswell-noTSX,-pcid,-x2apic,-tsc-deadline,-invpcid \
    installed/bin/python "$CHECKS/emulated_library.py" compare expected.npz 256
