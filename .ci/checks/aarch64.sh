#!/usr/bin/env bash
# The tests that are marked `emulated`, on Debian's AArch64 Python under QEMU, with the JIT.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/foreign.sh"

step "Python"
debian_python arm64 libstdc++6
wheels "manylinux2014_aarch64 manylinux_2_28_aarch64" numpy llvmlite pytest hypothesis
start_python_by qemu-aarch64-static -cpu neoverse-n1 -L "$PWD/root" -0

step "build"
cross_build linux aarch64 aarch64-linux-gnu-gcc "$PWD/python" -idirafter "$PWD/root/usr/include"
check_platform aarch64 "128 bits"

step "tests"
# The plugin fails the run unless these tests take every kind of plan.
PYTHONPATH=$PWD/source/tests/support run_foreign_tests "emulated and not extras" -p plan_kinds
