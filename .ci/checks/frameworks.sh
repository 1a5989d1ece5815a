#!/usr/bin/env bash
# The adapters' tests on the oldest PyTorch and JAX that pyproject.toml allows, and on the newest JAX.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"
shopt -s nullglob

# test_framework NAME OTHER FILE...: leaves out the tests of the OTHER framework, and the slow ones that `.ci/run` has.
test_framework() {
    # A package that cannot be imported would only make its tests skip.
    env/bin/python -c "import narwhals, pandas, $1, sigjit.$1; print('$1', $1.__version__)"
    local quick="not (the_example or inductor or dask or $2) and (not (test_pytorch[ or test_jax[) or 0])"
    run_tests env source -m "not gpu" -k "$quick" "${@:3}" tests/adapters/test_adapter_options.py || status=1
}

install() { quietly env/bin/python -m pip install --no-cache-dir "$@"; }

status=0
own_source source
signatory=$(cd source && echo tests/with_torch/test_signatory*.py)

step "oldest: PyTorch"
# PyPI's PyTorch comes with CUDA. Both oldest frameworks support the oldest Python, so one build serves them.
from_conda_forge env "python=$(oldest 'requires-python = "')" pip "pytorch-cpu=$(oldest '"torch')"
jax=$(oldest '"jax')
install "./source[test,tables]" "jax==$jax" "jaxlib==$jax" absl-py flatbuffers pandas # jax.export needs the first two
# shellcheck disable=SC2086
test_framework torch jax tests/with_torch/test_torch.py tests/gpu/test_gpu_torch.py $signatory

step "oldest: JAX"
test_framework jax torch tests/with_jax/test_jax.py tests/with_jax/test_jax_runtime.py tests/gpu/test_gpu_jax.py

step "newest: JAX"
rm -r env
from_conda_forge env python=3.12 pip
install "./source[test,tables]" absl-py flatbuffers pandas
# When JAX drops this Python the check must fail, and not settle for an older JAX.
install --ignore-requires-python --no-deps --only-binary :all: jax jaxlib
install jax
test_framework jax torch tests/with_jax/test_jax.py tests/with_jax/test_jax_runtime.py tests/gpu/test_gpu_jax.py
exit $status
