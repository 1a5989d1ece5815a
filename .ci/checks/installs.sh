#!/usr/bin/env bash
# Every way to install: each goes into a new environment, and does the main job there.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"

# main_job ENVIRONMENT: with nothing else on PATH, so no compiler.
main_job() { PATH=$PWD/$1/bin python -W error "$CHECKS/main_job.py"; }

distributions

step "the wheel, with no compiler: $(basename "$WORK"/dist/*manylinux*.whl)"
environment wheel python3
quietly env PATH="$PWD/wheel/bin" python -m pip install --only-binary :all: "$WORK"/dist/*manylinux*.whl
main_job wheel

# The optimised build of these same sources is the wheel's. These two show that pip can build them.
quick=--config-settings=setup-args=-Doptimization=0
step "the sdist: $(basename "$WORK"/dist/*.tar.gz)"
environment sdist python3 --upgrade pip
quietly sdist/bin/python -m pip install --no-cache-dir "$quick" "$WORK"/dist/*.tar.gz
main_job sdist

step "a git URL"
environment git python3 --upgrade pip
quietly git/bin/python -m pip install --no-cache-dir "$quick" "git+file://$SOURCE"
main_job git

step "meson alone"
environment meson python3 meson ninja Cython numpy llvmlite pytest hypothesis
own_source source
export PATH=$PWD/meson/bin:$PATH
cd source
quietly meson setup build
quietly meson compile -C build
meson test -C build --print-errorlogs
