#!/usr/bin/env bash
# The tests on the oldest Python, NumPy and llvmlite that pyproject.toml allows, and on the newest of each. The oldest
# scikit-learn, Dask, Narwhals, SciPy and tqdm run the tests that need them.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"

# "VERSION PATH" for each Python on PATH or in pyenv, oldest first.
installed_pythons() {
    local python
    for python in $(compgen -c python3. | grep -E '^python3\.[0-9]+$') "$(pyenv root 2>/dev/null)"/versions/3*/bin/python; do
        "$python" -c 'import ensurepip, sys; print("%d.%d" % sys.version_info[:2], sys.executable)' 2>/dev/null || true
    done | sort -V
}

# conda_python FOLDER SPECIFICATION
conda_python() {
    from_conda_forge "$@"
    python=$PWD/$1/bin/python
}

# test_with NAME [REQUIREMENT...]: builds for $python.
test_with() {
    own_source "$1-source"
    environment "$1" "$python" --only-binary numpy,llvmlite "./$1-source[test]" "${@:2}"
    "$1/bin/python" -c 'import sigjit; sigjit.show_config()'
    "$1/bin/python" -W error "$CHECKS/main_job.py"
    run_tests "$1" "$1-source" || status=1
}

status=0
version=$(oldest 'requires-python = "')
step "oldest: Python $version"
python=$(installed_pythons | awk -v version="$version" '$1 "" == version "" && !found++ { print $2 }')
[[ $python ]] || conda_python oldest-python "python=$version"
test_with oldest "numpy==$(oldest '"numpy')" "llvmlite==$(oldest '"llvmlite')"

step "oldest: scikit-learn, Dask, Narwhals, SciPy and tqdm"
# Later versions of PyArrow refuse NumPy 1, but do not say so to pip.
dask=$(oldest '"dask\[array\]')
quietly oldest/bin/python -m pip install --no-cache-dir --only-binary :all: "numpy==$(oldest '"numpy')" \
    "scikit-learn==$(oldest '"scikit-learn')" "dask[array]==$dask" "distributed==$dask" \
    "narwhals==$(oldest '"narwhals')" "scipy==$(oldest '"scipy')" "tqdm==$(oldest '"tqdm')" pandas polars "pyarrow<22" matplotlib
# A package that cannot be imported would only make its tests skip.
oldest/bin/python -c 'import distributed, matplotlib, narwhals, pandas, polars, pyarrow, scipy, sigjit.dask, sigjit.sklearn, tqdm'
run_tests oldest oldest-source -m extras \
    -k '(sklearn or scikit or dask or tables or inversion or progress or tensors.md or kernels.md) and not torch and not jax' || status=1

step "newest"
read -r version python < <(installed_pythons | tail -n 1)
if command -v micromamba >/dev/null; then
    conda_python newest-python "python>=$version"
else
    echo "there is no micromamba, so this is the newest Python that is already installed"
fi
test_with newest
exit $status
