"""Run a test's function in a new interpreter, for what cannot be undone in this one or might crash it."""

import _thread
import ast
import inspect
import logging
import os
import signal
import subprocess
import sys
import textwrap
import time
import traceback
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

import sigjit
from sigjit._base import system

PATIENCE = 120  # seconds: only a hang takes so long


# With these settings of the planner, compiling seems to take no time.
EAGER = {"PRICING": 15e3, "LOADING_LLVM": 0, "FIRST_KERNELS": 15e3, "COMPILED_KERNEL": 0, "COMPILED_LINE": 0}
EAGER |= {"BUILT_TERM": 0, "PATTERN_TERM": 0}
EAGER |= {"LONGEST_UNROLLED_STEP": 0}  # that takes seconds, so only its own tests ask for it


def start(function, *arguments, before="", eager=True, **variables):
    """The function may use `np`, `os`, `sys`, `sigjit` and `children`. Its arguments and result are literals."""
    source = textwrap.dedent(inspect.getsource(function))
    script = f"{before}\nimport os, sys, numpy as np, sigjit, children\n{source}\n"
    script += "vars(sigjit._base.tuning).update(children.EAGER)\n" * eager
    script += f"print(repr({function.__name__}(*{arguments!r})))"
    folders = [Path(__file__).parent, Path(sigjit.__path__[0]).parent]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders)), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-X", "faulthandler", "-c", script],
        env=environment | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(child):
    with child:
        try:
            output, errors = child.communicate(timeout=PATIENCE)
        finally:
            child.kill()
    assert child.returncode == 0, f"exit status {child.returncode}\n{output}\n{errors}"
    return ast.literal_eval(output.splitlines()[-1])


def run(function, *arguments, **options):
    return finish(start(function, *arguments, **options))


def forked(function, *arguments, patience=PATIENCE // 4):
    """Call a function in a fork. Gives 0 if it returns, 1 if it raises, and otherwise minus the fatal signal."""
    process = os.fork()
    if process:
        return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(patience)
        function(*arguments)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


@contextmanager
def logged(least="INFO"):
    """A list that, after the block, holds the messages of the `sigjit` logger."""
    logger, handler, messages = logging.getLogger("sigjit"), BufferingHandler(10**6), []
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(least)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        messages += [record.getMessage() for record in handler.buffer]


def wait_for_threads(count=0):
    """Until only so many run beside the main one. A thread may outlast, briefly, the call that started it."""
    while _thread._count() > count:
        time.sleep(0.01)


def points(*shape):
    return np.random.default_rng(shape).random(shape)


def evaluate(call, **names):
    """An expression in sigjit's public names. `like` makes an array of any shape from one number."""
    names |= {"zeros": np.zeros, "points": points, "like": lambda *shape: np.broadcast_to(0.0, shape)}
    # Python exits by SIGINT if a KeyboardInterrupt ever passed through `eval`, so call it outside.
    return eval(f"lambda: {call}", {name: getattr(sigjit, name) for name in [*sigjit.__all__, "tensor"]} | names)()


def check_library(m=3):
    """Threads and generated code both work. A level that the process has not used makes it compile."""
    paths = points(2000, 100, 2)
    direct = sigjit.logsig(paths, sigjit.prepare(2, m, "C"), workers=2)
    np.testing.assert_allclose(direct[:, :2], paths[:, -1] - paths[:, 0], rtol=0, atol=1e-12)
    np.testing.assert_allclose(direct[-1], sigjit.logsig(paths[-1], sigjit.prepare(2, m, "O")), rtol=0, atol=1e-11)


@contextmanager
def in_control_group(folder, membership, files):
    """Make sigjit read its limits from these files, as it would in a container."""
    from unittest import mock  # slow to import, and no child needs it

    for name, text in (files | {"membership": membership}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    readings = {"_core_quota": system._core_quota.__wrapped__, "_OWN_PAGES": folder / "statm"}
    with mock.patch.multiple(system, _CONTROL_GROUPS=folder, _OWN_GROUPS=folder / "membership", **readings):
        yield


def cap_memory(spare):
    """Let the address space grow by so many bytes; or, given None, freely."""
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (hard if spare is None else used + spare, hard))


def resident_bytes(field="VmRSS"):
    """Now; or at the peak, given "VmHWM"."""
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])
