#!/usr/bin/env bash
# The tests, with the Cython kernels built under AddressSanitizer and UBSan. Any report fails the check.
# shellcheck source-path=SCRIPTDIR
source "$CHECKS/common.sh"

step "build"
own_source source
environment sanitized python3 --upgrade pip
CC=gcc CFLAGS="-g1 -fno-sanitize-recover=all" quietly sanitized/bin/python -m pip install --no-cache-dir "./source[test]" \
    --config-settings=setup-args={-Db_sanitize=address\,undefined,-Db_lundef=false,-Doptimization=1}
for module in sanitized/lib/*/site-packages/sigjit/*/*.so; do
    symbols=$(nm -D "$module")
    [[ $symbols == *__asan_report* && $symbols == *__ubsan_handle* ]] || fail "$module is not instrumented"
done

step "tests"
# Reports go to files, so that none is lost in a child process whose failure a test expects.
mkdir reports
status=0
(
    # Python is not instrumented, so the runtime has to come first; it needs libstdc++ to pass on C++ exceptions.
    LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so.6)"
    # Python frees little at exit, so leaks are left to tests/runtime/test_leaks.py.
    export LD_PRELOAD PYTHONMALLOC=malloc
    export ASAN_OPTIONS=detect_leaks=0:malloc_context_size=2:log_path=$PWD/reports/address
    export UBSAN_OPTIONS=print_stacktrace=1:log_path=$PWD/reports/undefined
    # Left out: a cap on address space starves ASan's own allocator, and its quarantine looks like a leak. That allocator
    # also stays locked in a child that is forked while another thread is using it.
    run_tests sanitized source --ignore tests/runtime/test_limits.py --ignore tests/runtime/test_leaks.py \
        --deselect tests/runtime/test_processes.py::test_fork_during_a_threaded_call \
        --deselect tests/api/test_edge_sizes.py::test_running_out_of_scratch_memory_raises
) || status=$?
[[ -z $(ls reports) ]] || fail "$(head -n 40 reports/*)"
exit $status
