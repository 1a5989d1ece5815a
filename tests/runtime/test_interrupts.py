"""Ctrl-C stops any call, and its threads, and the library works afterwards."""

import sys

import children
import numpy as np
import pytest

import sigjit

# Each would keep its kernels busy for minutes. Zeros that are only read take no memory.
LONG_CALLS = {
    "batch": "sig(zeros((32, 200_000, 2)), 18, workers=2)",
    "one long path": "sig(zeros((6_000_000, 2)), 18, workers=1)",
    "gradient": "sigbackprop(zeros((32, siglength(2, 17))), zeros((32, 200_000, 2)), 17, workers=2)",
    "gradient of one long path": "sigbackprop(zeros(siglength(2, 17)), zeros((12_000_000, 2)), 17, workers=1)",
    "long windows": "sig(zeros((6_000_000, 2)), 18, windows=[(0, 6_000_000), (5, 9)], workers=1)",
    "many windows": "sig(zeros((4000, 1)), 10_000, windows=sliding_windows(4000, 2000), workers=1)",
    "Jacobian": "sigjacobian(zeros((5000, 1)), 10_000, workers=1)",
    "rows": "sigcombine(*[zeros((5000, 10_000))] * 2, 1, 10_000, workers=2)",
    "gradient of rows": "sigcombinebackprop(*[zeros((2000, 10_000))] * 3, 1, 10_000, workers=1)",
    "C": "logsig(zeros((16, 1_000_000, 3)), prepare(3, 9, 'C'), workers=1)",
    "O": "logsig(zeros((16, 1_000_000, 3)), prepare(3, 9, 'O'), workers=1)",
    "S": "logsig(zeros((64, 500_000, 3)), prepare(3, 10, 'S'), workers=1)",
    "Gram matrix": "SignatureKernel(order=8, workers=2)(zeros((300, 3000, 1)))",
    "kernel of one long pair": "SignatureKernel('rbf', workers=1)(zeros((500_000, 2)))",
    "gradient of a kernel": "SignatureKernel(order=4, workers=1).backprop(1, *zeros((2, 200_000, 1)))",
}


def interrupt_kernels(calls):
    import faulthandler
    import signal
    import threading

    from sigjit._plan import threads

    def run_until_interrupted(job, seconds, *rest):
        if seconds > 1:
            # Far more than an answer needs, and far less than the work.
            faulthandler.dump_traceback_later(20, exit=True)
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        run(job, seconds, *rest)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    run, threads.run = threads.run, run_until_interrupted
    stopped = []
    for name, call in calls.items():
        print(name, flush=True)
        try:
            children.evaluate(call)
        except KeyboardInterrupt:
            stopped.append(name)
        children.wait_for_threads()
        faulthandler.cancel_dump_traceback_later()
        children.check_library()
    return stopped


def test_every_kind_of_long_call():
    assert children.run(interrupt_kernels, LONG_CALLS) == list(LONG_CALLS)


@pytest.mark.extras
def test_long_calls_without_generated_code():
    calls = {name: LONG_CALLS[name] for name in ("batch", "one long path", "gradient", "Gram matrix")}
    assert children.run(interrupt_kernels, calls, before="import sys; sys.modules['llvmlite'] = None") == list(calls)


def test_long_preparations():
    def interrupt_each(calls):
        import signal
        import threading

        signal.signal(signal.SIGINT, signal.default_int_handler)
        stopped = []
        for call in calls:
            threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
            try:
                children.evaluate(call)
            except KeyboardInterrupt:
                stopped.append(call)
            children.check_library()
        assert sigjit.rotinv2d([[0, 0], [1, 0], [1, 1]], sigjit.rotinv2dprepare(2, "a")).tolist() == [1, -1]
        return stopped

    calls = ["prepare(2, 16, 'O')", "prepare(3, 11, 'SH2')", "rotinv2dprepare(14, 's')"]
    assert children.run(interrupt_each, calls) == calls


def test_interrupted_preparation_leaves_nothing_half_built():
    def interrupt_ever_later():
        def interrupt(*_):
            nonlocal countdown
            countdown -= 1
            if not countdown:
                raise KeyboardInterrupt

        interruptions, s = 0, None
        while s is None:
            countdown = 10 + 91 * interruptions  # calls of Python functions
            try:
                sys.settrace(interrupt)
                s = sigjit.prepare(3, 5, "OS2")
            except KeyboardInterrupt:
                interruptions += 1
            finally:
                sys.settrace(None)
        path = children.points(4, 3)
        for method in "OS":
            np.testing.assert_allclose(
                sigjit.logsigtosig(sigjit.logsig(path, s, method), s), sigjit.sig(path, 5), rtol=0, atol=1e-13
            )
        return interruptions

    assert children.run(interrupt_ever_later) > 5


def test_interrupt_at_any_moment_of_a_compile():
    """llvmlite's wrappers are Python, so Ctrl-C can come between taking a lock, or an object, and guarding it."""
    pytest.importorskip("llvmlite")

    def interrupt_ever_later():
        import faulthandler
        import gc
        import itertools
        import signal
        from concurrent.futures import ThreadPoolExecutor

        from sigjit._jit import compiler

        def interrupt(*_):
            nonlocal countdown
            countdown -= 1
            if not countdown:
                signal.raise_signal(signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        target, lost = compiler.host(), []
        gc.disable()  # Python drops an exception that is raised in a finaliser
        for moment in itertools.count(1):
            faulthandler.dump_traceback_later(20, exit=True)
            countdown = moment  # calls of Python functions
            try:
                sys.settrace(interrupt)
                text = f"define i32 @kernel() {{ ret i32 {moment} }}"
                code = compiler.compile_and_load(text, ["kernel"], target, "a test")
                sys.settrace(None)
                del code
            except KeyboardInterrupt:
                continue
            if countdown > 0:
                break
            lost.append(moment)
        ThreadPoolExecutor(1).submit(children.check_library).result()
        children.check_library(4)
        return moment, lost

    moments, lost = children.run(interrupt_ever_later, SIGJIT_NO_CACHE=1)
    assert moments > 3
    assert not lost


def test_a_wait_for_a_stream_that_another_thread_holds():
    def wait_until_interrupted():
        import signal
        import threading

        from sigjit._stream import feed

        def hold(*_):
            holding.set()
            were_told.append(finished.wait(20))

        holding, finished, were_told, stream = threading.Event(), threading.Event(), [], sigjit.Stream(2, 2)
        feed.require_streams = hold  # the first points call it under the lock
        signal.signal(signal.SIGINT, signal.default_int_handler)
        (holder := threading.Thread(target=stream.push, args=[[1, 2]])).start()
        assert holding.wait(20)
        try:
            threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
            stream.sig()
        except KeyboardInterrupt:
            finished.set()
        holder.join()
        return were_told, len(stream)

    assert children.run(wait_until_interrupted) == ([True], 1)
