#!/usr/bin/env bash
# The tests on free-threaded Python, with the JIT. One of them fails if anything turns the GIL back on.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"
unset PYTHON_GIL

step "build"
from_conda_forge python python-freethreading
own_source source
environment threaded python/bin/python --only-binary numpy,llvmlite "./source[test]"
threaded/bin/python -c 'import sys, sigjit; sigjit.show_config(); assert not sys._is_gil_enabled()'
threaded/bin/python -W error "$CHECKS/main_job.py"

step "tests"
run_tests threaded source
