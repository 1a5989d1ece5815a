"""Threads, forks and other users of LLVM."""

import os
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import children
import numpy as np
import pytest
import support
from children import points

import sigjit
from sigjit._base import system, tuning
from sigjit._call.dispatch import forget_plans
from sigjit._plan import threads

IS_FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def test_threads_share_a_prepared_object_from_its_first_use():
    def share():
        import threading
        from concurrent.futures import ThreadPoolExecutor

        s, count = sigjit.prepare(3, 4, "2"), 8
        barrier = threading.Barrier(count)
        sys.setswitchinterval(1e-5)

        def results(index):
            paths = children.points(20, 30, 3) + index * children.points(30, 3)
            logs = [sigjit.logsig(some, s, method) for method in "COS" for some in (paths, paths[0])]
            logs += [sigjit.logsigbackprop(logs[0], paths, s), sigjit.logsigtosig(logs[0], s)]
            return [result.tobytes() for result in logs]

        def together(index):
            barrier.wait()
            return [results(index) for _ in range(5)]

        with children.logged() as messages, ThreadPoolExecutor(count) as pool:
            shared = list(pool.map(together, range(count)))
        assert shared == [[results(index)] * 5 for index in range(count)]
        compiled = [message.rpartition(" in ")[0] for message in messages if not message.startswith("no generated")]
        assert len(set(compiled)) == len(compiled), "compiled twice"

    children.run(share, SIGJIT_NO_CACHE=1)


def test_threads_repeat_small_calls_while_their_plans_are_dropped():
    def repeat():
        from concurrent.futures import ThreadPoolExecutor

        from sigjit._call.dispatch import forget_plans

        sys.setswitchinterval(1e-5)
        paths = [children.points(n, 2) for n in (2, 3, 4)]
        expected = [sigjit.sig(path, 2).tobytes() for path in paths]

        def count_wrong(index):
            wrong = 0
            for turn in range(30_000):
                if (turn + index) % 200 == 0:
                    forget_plans()
                wrong += sigjit.sig(paths[turn % 3], 2).tobytes() != expected[turn % 3]
            return wrong

        with ThreadPoolExecutor(8) as pool:
            return sum(pool.map(count_wrong, range(8)))

    # The debug allocator spoils whatever is freed, so a plan that is still in use would show.
    assert children.run(repeat, eager=False, PYTHONMALLOC="debug") == 0


@pytest.mark.skipif(not IS_FREE_THREADED, reason="needs free-threaded Python")
def test_the_gil_stays_off():
    def use_every_extension():
        import types

        import sigjit._runtime.arithmetic_baseline
        import sigjit._runtime.grid

        # The handler for XLA loads without JAX, but the package that it lies in does not.
        sys.modules["sigjit.jax"] = package = types.ModuleType("sigjit.jax")
        package.__path__ = [f"{sigjit.__path__[0]}/jax"]
        import sigjit.jax._xla

        sigjit.Stream(2, 2).push([0, 1])
        children.check_library()
        return sys._is_gil_enabled()

    assert not children.run(use_every_extension, PYTHON_GIL="")


@pytest.fixture
def started(monkeypatch):
    """Lists the threads that calls start for their kernels. Every job counts as long enough for many."""
    real, functions = threads.run, []
    monkeypatch.setattr(threads, "run", lambda *arguments: functions.extend(["a thread"] * real(*arguments)))
    monkeypatch.setattr(threads, "LONG_SECONDS", 0)
    monkeypatch.setattr(tuning, "SECONDS_PER_THREAD", 1e-12)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "_limits_of_other_libraries", list)
    forget_plans()  # they remember which calls are too small for threads
    yield functions
    forget_plans()


def assert_same_bits_on_any_threads(compute, started):
    alone = compute(1)
    for workers in (2, 3, 7):
        started.clear()
        support.assert_identical(compute(workers), alone)
        assert len(started) > 1


@pytest.mark.parametrize("name", support.FUNCTIONS)
def test_same_bits_for_any_number_of_threads(name, started):
    values = support.arguments(sigjit, name, () if name == "sigjacobian" else (77,), n=30)

    def compute(workers):
        result = getattr(sigjit, name)(*values.values(), dtype=np.float64, workers=workers)
        return result if isinstance(result, tuple) else (result,)

    assert_same_bits_on_any_threads(compute, started)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((200_000, 2), {}),
        ((200_000, 2), {"dtype": np.float32}),
        ((77, 30, 2), {"lengths": np.arange(77) % 30 + 1}),
        ((77, 30, 2), {"format": 2}),
        ((3, 3000, 2), {"windows": sigjit.sliding_windows(3000, 500, 7)}),
    ],
    ids=["one long path", "float32", "ragged", "prefixes", "windows"],
)
def test_same_bits_however_threads_share_the_pieces(shape, options, started):
    path, options = points(*shape), {"dtype": np.float64} | options

    def compute(workers):
        sigs = sigjit.sig(path, 3, **options, workers=workers)
        return sigs, sigjit.sigbackprop(sigs, path, 3, **options, workers=workers)

    assert_same_bits_on_any_threads(compute, started)


def test_same_bits_whatever_ran_before():
    def small_calls(after_large_ones):
        if after_large_ones:
            sigjit.sig(children.points(500, 40, 3), 4)
            sigjit.logsig(children.points(500, 40, 3), 4, "C")
        paths = [children.points(*shape, 3) for shape in ((10,), (4, 10))]
        return [function(path, 4).tolist() for function in (sigjit.sig, sigjit.logsig) for path in paths]

    assert children.run(small_calls, True) == children.run(small_calls, False)


def call_with_many_tasks(workers=None):
    return sigjit.sigscale(points(500, 6), points(500, 2), 2, workers=workers)


@pytest.mark.parametrize(
    ("workers", "ours", "openmp", "expected"),
    [
        (3, "4", "5", 3),
        (1, "4", "5", 1),
        (None, "4", "5", 4),
        (None, "", "5", 5),
        (None, "", " 5,2", 5),
        (None, "", "many", "cores"),
        (None, "", "0", "cores"),
        (None, "", "", "cores"),
        (-1, "37", "38", "cores"),
    ],
)
def test_workers_then_our_variable_then_openmps(started, monkeypatch, workers, ours, openmp, expected):
    monkeypatch.setenv("SIGJIT_NUM_THREADS", ours)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    call_with_many_tasks(workers)
    assert len(started) == (system.available_cores() if expected == "cores" else expected)


@pytest.mark.extras
@pytest.mark.skipif(system.available_cores() < 2, reason="a limit must be below the cores")
@pytest.mark.parametrize("library", ["threadpoolctl", "torch"])
def test_the_limits_of_other_libraries_are_kept(library):
    def work(library):
        from sigjit._plan.threads import default_workers

        counts, module = [default_workers()], __import__(library)
        (module.set_num_threads if library == "torch" else module.threadpool_limits)(1)
        counts.append(default_workers())
        os.environ["SIGJIT_NUM_THREADS"] = "3"
        return [*counts, default_workers()]

    pytest.importorskip(library)
    variables = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "")
    assert children.run(work, library, **variables) == [system.available_cores(), 1, 3]
    if library == "threadpoolctl":  # a variable that is meant for BLAS alone sets no limit
        variables["OPENBLAS_NUM_THREADS"] = "1"
        assert children.run(work, library, **variables)[1] == system.available_cores()


@pytest.mark.parametrize(
    ("pools", "workers"),
    [
        ([("openblas", "disabled", 1)], 16),
        ([("mkl", "sequential", 1)], 16),
        ([("blis", "pthreads", 1)], 16),
        ([("blis", "pthreads", 4)], 4),
        ([("mkl", "intel", 1)], 1),
        ([("openblas", "disabled", 1), ("openblas", "pthreads", 4)], 4),
        ([("openblas", "disabled", 1), ("openblas", "pthreads", 1)], 1),
        ([("flexiblas", None, 1), ("openblas", "disabled", 1)], 16),
        ([("flexiblas", None, 1), ("openblas", "openmp", 1)], 1),
    ],
)
def test_a_blas_that_starts_with_one_thread_sets_no_limit(monkeypatch, pools, workers):
    controllers = [
        SimpleNamespace(internal_api=name, num_threads=count, **({"threading_layer": layer} if layer else {}))
        for name, layer, count in pools
    ]
    for name in "SIGJIT", "OMP", "OPENBLAS", "MKL", "BLIS":
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    monkeypatch.delitem(sys.modules, "torch", raising=False)
    monkeypatch.setitem(sys.modules, "threadpoolctl", SimpleNamespace(ThreadpoolController=object))
    monkeypatch.setattr(threads, "_blas_pools", lambda _: controllers)
    monkeypatch.setattr(threads, "available_cores", lambda: 16)
    assert threads.default_workers() == workers


@pytest.mark.parametrize("setting", ["0", "-2", "1.5", "all"])
def test_bad_thread_count_is_named(started, monkeypatch, setting):
    monkeypatch.setenv("SIGJIT_NUM_THREADS", setting)
    with pytest.raises(ValueError, match=f"SIGJIT_NUM_THREADS must be a positive integer.*'{setting}'"):
        call_with_many_tasks()


@pytest.mark.skipif(sys.platform != "linux", reason="needs affinity and control groups")
@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 37),
        ("0::/", {"cpu.max": "9900000 100000"}, 37),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("2:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": 200000, "cpu,cpuacct/cpu.cfs_period_us": 100000}, 2),
        ("2:cpuacct,cpu:/", {"cpu,cpuacct/cpu.cfs_quota_us": 200000, "cpu,cpuacct/cpu.cfs_period_us": 100000}, 2),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 37),
    ],
)
def test_cores_follow_affinity_and_the_containers_quota(tmp_path, monkeypatch, membership, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(37)))
    with children.in_control_group(tmp_path, membership, files):
        assert system.available_cores() == cores


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on address space")
def test_call_finishes_when_the_system_has_no_more_threads():
    def with_no_room_for_a_stack():
        from sigjit._plan import threads

        paths, run, started = children.points(2000, 100, 3), threads.run, []
        sigjit._base.tuning.PRICING = float("inf")  # the C library would keep the stack of the compiler's thread
        threads.LONG_SECONDS = float("inf")
        expected = sigjit.sig(paths, 4, workers=1)

        def run_with_little_memory(*arguments):
            children.cap_memory(2**21)
            started.append(run(*arguments))
            children.cap_memory(None)

        threads.run = run_with_little_memory
        return np.array_equal(sigjit.sig(paths, 4, workers=4), expected), started

    assert children.run(with_no_room_for_a_stack) == (True, [0])


@pytest.mark.skipif(IS_FREE_THREADED, reason="there is no GIL to let go of")
def test_other_threads_run_while_a_kernel_does(monkeypatch):
    """With no switching by the clock, the other thread gets a turn only if the kernel lets go of the GIL."""
    sigs, interval = points(2000, 1022), sys.getswitchinterval()
    go, ran, during = threading.Event(), threading.Event(), []

    def run(job, *_):
        go.set()
        had_run = ran.is_set()
        job.run(0, caller_works=True)
        during.append(ran.is_set() and not had_run)

    monkeypatch.setattr(threads, "run", run)
    sys.setswitchinterval(1000)
    try:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(lambda: go.wait(children.PATIENCE) and ran.set())
            for _ in range(200):  # a busy system may not wake the other thread within one call
                if not ran.is_set():
                    sigjit.sigcombine(sigs, sigs, 2, 9)
    finally:
        sys.setswitchinterval(interval)
    assert during[-1]


@needs_fork
@pytest.mark.parametrize("case", ["ours", "another library's", "interrupted"])
def test_fork_during_a_compile(case):
    pytest.importorskip("llvmlite")

    def fork_inside_llvm(case):
        import signal
        import threading
        import time

        from llvmlite.binding import ffi, parse_assembly

        children.check_library(2)
        inside = threading.Event()

        def linger():  # with llvmlite's lock held
            if not inside.is_set():
                inside.set()
                time.sleep(0.2)
                if case == "interrupted":
                    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                time.sleep(0.1)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        ffi.register_lock_callback(linger, lambda: None)
        work = (lambda: parse_assembly("")) if case == "another library's" else children.check_library
        compiling = threading.Thread(target=work)
        compiling.start()
        inside.wait()

        def on_both_threads():
            from concurrent.futures import ThreadPoolExecutor

            children.check_library(4)
            ThreadPoolExecutor(1).submit(children.check_library, 5).result()

        try:
            if not (child := os.fork()):
                os._exit(children.forked(on_both_threads))
            time.sleep(10 * (case == "interrupted"))
            was_interrupted = False
        except KeyboardInterrupt:
            was_interrupted = True
        status = os.waitpid(child, 0)[1]
        compiling.join()
        children.check_library(4)
        return status, was_interrupted

    assert children.run(fork_inside_llvm, case, SIGJIT_NO_CACHE=1) == (0, case == "interrupted")


@pytest.mark.parametrize("has_compiled", [False, True])
def test_a_destructor_at_exit_can_make_a_new_kind_of_call(has_compiled):
    def leave_an_object(has_compiled):
        sigjit.sig(np.ones((2, 2)), 2)  # NumPy imports some of its own methods on first use, and cannot at exit
        if has_compiled:
            children.check_library(2)

        class Late:
            def __del__(self, sig=sigjit.sig, path=np.arange(4000.0).reshape(40, 50, 2), write=os.write):  # noqa: B008
                write(1, b"%d" % sig(path, 5)[7, 0])

        sys.modules["__main__"].late = Late()
        sys.stdout.reconfigure(line_buffering=True)

    assert children.run(leave_an_object, has_compiled, SIGJIT_NO_CACHE=1) == 98


@needs_fork
def test_fork_during_a_threaded_call():
    def fork_beside_workers():
        import threading

        paths, stop, same = children.points(400, 200, 3), threading.Event(), []
        expected = sigjit.sig(paths, 6, workers=1)

        def compute():
            assert (sigjit.sig(paths, 6, workers=3) == expected).all()

        def keep_busy():
            while not stop.is_set():
                same.append((sigjit.sig(paths, 6, workers=3) == expected).all())

        busy = threading.Thread(target=keep_busy)
        busy.start()
        statuses = [children.forked(compute) for _ in range(5)]
        stop.set()
        busy.join()
        assert same and all(same)
        return statuses

    assert children.run(fork_beside_workers) == [0] * 5


def test_exit_while_a_daemon_thread_computes():
    def leave_it_running():
        import threading
        import time

        path = children.points(100_000, 2)
        sigjit.sig(path[:3000], 14)
        threading.Thread(target=lambda: [sigjit.sig(path, 14, workers=2) for _ in range(10**6)], daemon=True).start()
        time.sleep(0.1)
        return "left"

    assert children.run(leave_it_running) == "left"


NUMBA_FIRST = "import numba; assert numba.njit(lambda x: x + 1)(1) == 2"


@pytest.mark.extras
@pytest.mark.parametrize("before", [NUMBA_FIRST, ""], ids=["numba first", "sigjit first"])
def test_beside_numba(before):
    pytest.importorskip("numba")

    def take_turns():
        from concurrent.futures import ThreadPoolExecutor

        children.check_library(2)
        import numba

        def use_numba(power):
            assert numba.njit(lambda x: (x**power).sum())(np.arange(3.0)) == 1 + 2**power

        with children.logged() as messages, ThreadPoolExecutor(2) as pool:
            for task in [pool.submit(use, m) for m in (3, 4, 5) for use in (use_numba, children.check_library)]:
                task.result()
        return sum(message.startswith("compiled") for message in messages)

    assert children.run(take_turns, before=before, SIGJIT_NO_CACHE=1) >= 3
