#!/usr/bin/env bash
# The tests on conda-forge's Windows Python under Wine, with the JIT. MinGW builds sigjit, so this does not try MSVC.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/foreign.sh"

step "Python"
PYTHON_VERSION=3.11
from_conda_forge root --platform win-64 "python=$PYTHON_VERSION"
rm -r root/lib # Windows cannot tell it from Lib
mv root/include root/Include # as Python spells it
wheels win_amd64 numpy llvmlite pytest hypothesis colorama tzdata
echo "Z:$PWD/site" >root/Lib/site-packages/site.pth
export WINEPREFIX=$PWD/wine WINEDEBUG=-all WINEPATH=Z:$PWD/root/Library/bin
# Python brings Microsoft's C library, which has functions that Wine's lacks. A crash must not wait for a debugger.
export WINEDLLOVERRIDES="ucrtbase=n,b;winedbg.exe=d"
trap 'wineserver -k || true' EXIT
quietly wineboot --init
# Under Wine, Python starts only if its output is a pipe or a terminal.
printf '#!/bin/bash\nset -o pipefail\nwine %s "$@" 2>&1 | cat\n' "$PWD/root/python.exe" >python
# Meson runs on Linux, so the paths that it learns from Python must be those of Linux.
printf '#!/bin/bash\nset -o pipefail\n%s "$@" | sed -E %q\n' "$PWD/python" 's,Z:,,g; s,\\+,/,g; s,\r,,' >python-for-meson
chmod +x python python-for-meson

step "build"
cross_build windows x86_64 x86_64-w64-mingw32-gcc "$PWD/python-for-meson"
check_platform x86_64-pc-windows-msvc bits

step "tests"
run_foreign_tests "not (extras or peers or gpu)"
