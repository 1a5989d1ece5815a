"""A child can use sigjit whatever another thread was doing at the fork. That thread is held at the critical place."""

import os
import re
import subprocess
import sys
from pathlib import Path

import children
import numpy as np
import pytest

import sigjit

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def fork_in_imports(call, most, reads_stacks=True):
    """Fork during each of the first imports of a first call, and make the same call in the child."""
    import logging
    import queue
    import threading
    import time

    sigjit._base.forks.PATIENCE = float("inf")
    if not reads_stacks:
        sigjit._base.forks._imports_for_us = lambda frame: False
    children.points(1)  # this helper's own imports are not the library's
    held, forking, main, parent, statuses = queue.Queue(), threading.Event(), threading.get_ident(), os.getpid(), []
    os.register_at_fork(before=forking.set, after_in_parent=forking.clear)

    def hold(event, arguments):
        is_import = event == "exec" and getattr(arguments[0], "co_filename", "").endswith(".py")
        is_other_thread = threading.get_ident() != main and os.getpid() == parent
        if is_import and is_other_thread and not forking.is_set() and len(statuses) < most:
            held.put(True)
            forking.wait(children.PATIENCE)
            time.sleep(0.05)
            logging.getLogger("a module that logs while the fork waits for it")

    def work():
        try:
            function()
        finally:
            held.put(False)

    function = eval(f"lambda: {call}", {"sigjit": sigjit, "points": children.points, "np": np})
    sys.addaudithook(hold)
    threading.Thread(target=work).start()
    while held.get():
        statuses.append(None)
        statuses[-1] = children.forked(function, patience=20)
    return statuses


FIRST_CALLS = {
    "logsig": "sigjit.logsig(points(9, 2), 3)",
    "kernel": "sigjit.SignatureKernel()(points(2, 5, 2))",
    "windows": "sigjit.sig(points(9, 2), 2, windows=[(0, 4), (2, 9)])",
    "stream": "sigjit.Stream(2, 2).extend(points(9, 2))",
    "words": "sigjit.sig(points(9, 2), sigjit.Words([(0, 1)]))",
    "compiled": "sigjit.logsig(points(9, 2), 3, 'C')",
}


@pytest.mark.parametrize("name", ["logsig", "kernel", "windows"])
def test_a_fork_in_the_first_import_of_a_call(name):
    assert children.run(fork_in_imports, FIRST_CALLS[name], 1, eager=False) == [0]


def test_a_fork_waits_for_our_import_although_a_stack_is_cut_short():
    assert children.run(fork_in_imports, "sigjit.SignatureKernel", 1, False, eager=False) == [0]


@pytest.mark.extras
@pytest.mark.parametrize("logging", ["before", "after"])
@pytest.mark.parametrize("name", FIRST_CALLS)
def test_a_fork_in_every_import_of_a_call(name, logging):
    """Logging's handler, which takes its lock, runs before ours if it was imported later."""
    before = "import logging" if logging == "before" else "import sigjit, logging"
    assert set(children.run(fork_in_imports, FIRST_CALLS[name], 100, before=before)) == {0}


@pytest.mark.parametrize("is_before_our_handler", [False, True])
def test_logging_may_be_first_imported_during_a_fork(tmp_path, is_before_our_handler):
    program = f"""
import os, sys, threading, sigjit
sys.began, sys.go_on = threading.Event(), threading.Event()
importer = threading.Thread(target=eval("lambda: __import__('stalls')", dict(__name__="sigjit.call")))
os.register_at_fork(before=lambda: (sys.go_on.set(), {is_before_our_handler} and importer.join()))
importer.start()
sys.began.wait()
if not os.fork():
    os._exit("logging" not in sys.modules)
other = threading.Thread(target=sys.modules["logging"].getLogger, args=["a name"])
other.start(), other.join()
sys.exit(os.wait()[1] != 0)
"""
    (tmp_path / "stalls.py").write_text("import sys\nsys.began.set()\nsys.go_on.wait()\nimport logging\n")
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", program]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=children.PATIENCE, check=False)
    assert (result.returncode, result.stderr) == (0, b"")


@pytest.mark.parametrize("importer", ["sigjit.call", "another library"])
def test_an_import_that_waits_for_the_forking_thread(importer, tmp_path):
    """Another library's import is not waited for at all. One of ours is given up, and the child does it again."""

    def fork_beside(importer, folder):
        import threading

        from sigjit._base import forks

        sys.path.insert(0, folder)
        sys.began, sys.go_on = threading.Event(), threading.Event()
        forks.PATIENCE = 0.01 if importer == "sigjit.call" else float("inf")
        load = eval("lambda: __import__('stalls')", {"__name__": importer})
        threading.Thread(target=load).start()
        sys.began.wait()

        def in_the_child():
            sys.began, sys.go_on = threading.Event(), threading.Event()
            sys.go_on.set()
            assert load().is_whole if importer == "sigjit.call" else "stalls" in sys.modules

        status = children.forked(in_the_child)
        sys.go_on.set()
        return status

    (tmp_path / "stalls.py").write_text("import sys\nsys.began.set()\nsys.go_on.wait()\nis_whole = True\n")
    assert children.run(fork_beside, importer, str(tmp_path)) == 0


def test_a_stream_in_use_refuses_in_the_child_and_the_others_are_whole():
    def fork_inside_extend():
        import copy
        import threading

        from sigjit._base import tuning

        inside, go_on, points = threading.Event(), threading.Event(), children.points(40, 2).astype(np.float32)

        class Stalls(int):
            def __floordiv__(self, other):  # `extend` does this with the stream's lock held
                inside.set()
                go_on.wait()
                return 7

        busy, idle = sigjit.Stream(2, 3), sigjit.Stream(2, 3)
        idle.extend(points[:20])
        tuning.LARGEST_COPY_BYTES = Stalls()
        extending = threading.Thread(target=busy.extend, args=[points])
        extending.start()
        inside.wait()

        def in_the_child():
            for call in (busy.sig, busy.logsig, lambda: busy.push([0, 1]), lambda: copy.copy(busy)):
                with np.testing.assert_raises_regex(RuntimeError, "this Stream was in the middle of a call .* forked"):
                    call()
            idle.extend(points[20:].astype(float))
            assert np.array_equal(idle.sig(), sigjit.sig(points, 3))

        status = children.forked(in_the_child)
        go_on.set()
        extending.join()
        return status, children.forked(busy.sig), np.array_equal(busy.sig(), sigjit.sig(points, 3))

    assert children.run(fork_inside_extend) == (0, 0, True)


def test_no_property_has_the_lock_that_functools_gives_it():
    """Up to Python 3.11, all the instances of a `functools.cached_property` share one, which no fork waits for."""
    sources = (Path(__file__).parents[2] / "sigjit").rglob("*.py")
    assert [path.name for path in sources if re.search(r"\bcached_property\b", path.read_text("utf-8"))] == []
