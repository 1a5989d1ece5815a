#!/usr/bin/env bash
# The hosted workflows, as far as they can be tried here: their text, and the step in which cibuildwheel tests a wheel.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"

step "actionlint"
from_conda_forge linters actionlint shellcheck
own_source source
export PATH=$PATH:$PWD/linters/bin
(cd source && actionlint && shellcheck -x .ci/run .ci/release .ci/checks/*.sh)

step "cibuildwheel reads its settings"
environment tools-of-wheels python3 "cibuildwheel>=4,<5"
for platform in linux macos windows; do
    (cd source && ../tools-of-wheels/bin/cibuildwheel --config-file cibuildwheel.toml --platform $platform \
        --print-build-identifiers | xargs)
done

# setting NAME SEPARATOR
setting() {
    python3 -c 'import sys, tomllib
value = tomllib.load(sys.stdin.buffer)["tool"]["cibuildwheel"][sys.argv[1]]
print(value if isinstance(value, str) else sys.argv[2].join(value))' "$1" "${2:- }" <source/cibuildwheel.toml
}

# As cibuildwheel does: a new environment with the wheel and its extras, and a new folder with only the listed sources.
distributions
environment tested python3 "$(echo "$WORK"/dist/*.whl)[$(setting test-extras ,)]"
read -ra sources < <(setting test-sources)
command=$(setting test-command)
mkdir test_cwd
(cd source && cp -r --parents "${sources[@]}" ../test_cwd)
export VIRTUAL_ENV=$PWD/tested PATH=$PWD/tested/bin:$PATH
cd test_cwd

step "the wheel's tests, with llvmlite"
sh -c "$command"

step "the wheel's tests, without llvmlite"
quietly python -m pip uninstall -y llvmlite
sh -c "$command"
