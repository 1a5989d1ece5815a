# shellcheck shell=bash
# Sourced by each check. `.ci/release` sets WORK, SOURCE (a clone of HEAD) and CHECKS, and starts it in a new folder.
set -euo pipefail

step() { echo "--- $*"; }

fail() {
    echo "$*" >&2
    exit 1
}

# quietly COMMAND...: shows the output only if the command fails.
quietly() {
    local output
    output=$("$@" 2>&1) || fail "$output"
}

# oldest PREFIX: the least version that follows it in pyproject.toml. What the build needs does not count.
oldest() { sed -n '/^\[project\]/,$p' "$SOURCE/pyproject.toml" | grep -oP "$1>=\K[0-9.]+" | sort -V | sed -n 1p; }

# environment FOLDER PYTHON [PIP ARGUMENT...]
environment() {
    "$2" -m venv "$1"
    if (($# > 2)); then quietly "$1/bin/python" -m pip install --no-cache-dir "${@:3}"; fi
}

# A build or a test run may write in its source folder, so each gets its own.
own_source() { git clone -q "$SOURCE" "$1"; }

# Leaves the sdist, and the repaired wheel that was built from it, in $WORK/dist. Only the first caller builds.
distributions() {
    (
        flock 9
        [[ ! -d $WORK/dist ]] || exit 0
        environment tools python3 build auditwheel patchelf
        own_source packaged
        quietly tools/bin/python -m build --outdir built packaged # the sdist, then a wheel from the sdist
        quietly env PATH="$PWD/tools/bin:$PATH" auditwheel repair --wheel-dir repaired built/*.whl
        mv built/*.tar.gz repaired
        mv repaired "$WORK/dist"
    ) 9>"$WORK/dist.lock"
}

# run_tests ENVIRONMENT SOURCE [PYTEST ARGUMENT...]: the default tests, on the installed package.
run_tests() {
    local python=$PWD/$1/bin/python
    (cd "$2" && "$python" -m pytest -q -rfEs --tb=short "${@:3}")
}

# from_conda_forge FOLDER ARGUMENT...
from_conda_forge() {
    command -v micromamba >/dev/null || fail "this check needs micromamba, to install from conda-forge: ${*:2}"
    # Checks run side by side, and share micromamba's cache.
    quietly flock "$WORK/conda.lock" micromamba create -y -p "$PWD/$1" --override-channels -c conda-forge "${@:2}"
}
