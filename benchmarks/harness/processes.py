"""Measurements that need a process of their own: first calls, peak memory, and peers that may take too long."""

from __future__ import annotations

import ctypes
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_THREAD_VARIABLES = ("SIGJIT_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def benchmark_settings() -> Iterator[None]:
    """One thread for every library, and a kernel cache of our own."""
    if any(os.environ.get(name) != "1" for name in _THREAD_VARIABLES):
        # Libraries read these as they load, so start again.
        os.execve(sys.executable, sys.orig_argv, os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"))
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(SIGJIT_CACHE_DIR=cache, SIGJIT_NO_CACHE="0")
        yield


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Only under `forked` or `fresh`: end the process if the block takes longer. Nothing else stops a peer's C++."""
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def forked(function: Callable[..., _Result], *arguments: Any) -> _Result | None:
    """The result of a call in a child process, or None if the child passed a `deadline`."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)

    def work() -> None:
        try:
            writer.send(function(*arguments))
        except Exception as error:
            writer.send(error)

    child = context.Process(target=work)
    child.start()
    writer.close()
    try:
        result: _Result = reader.recv()
    except EOFError:
        child.join()
        if child.exitcode == -signal.SIGALRM:
            return None
        raise RuntimeError(f"{function.__name__}{arguments} ended with status {child.exitcode}") from None
    child.join()
    if isinstance(result, Exception):
        raise result
    return result


def fresh(job: str, *arguments: Any, **environment: str) -> Any:
    """What a function of first_calls.py returns in a new interpreter with an empty cache; None after a `deadline`."""
    with tempfile.TemporaryDirectory() as cache:
        done = subprocess.run(
            [sys.executable, "-m", "harness.first_calls", job, json.dumps(arguments)],
            cwd=Path(__file__).parent.parent,
            env=os.environ | {"SIGJIT_CACHE_DIR": cache} | environment,
            stdout=subprocess.PIPE,
            text=True,
        )
    if done.returncode == -signal.SIGALRM:
        return None
    done.check_returncode()
    return json.loads(done.stdout.splitlines()[-1])


def watch_memory() -> Callable[[], int]:
    """Returns a function that gives the growth of peak RSS since now, in bytes. Needs Linux and glibc."""

    def status(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])

    ctypes.CDLL(None).malloc_trim(0)  # or pages that were freed earlier would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = status("VmRSS")
    return lambda: status("VmHWM") - before


class TooSlow:
    """The (d, m) at which a preparation passed its deadline. Larger ones are not tried."""

    def __init__(self) -> None:
        self._found: list[tuple[int, int]] = []

    def attempt(self, d: int, m: int, function: Callable[..., _Result], *arguments: Any) -> _Result | None:
        if any(d >= slow_d and m >= slow_m for slow_d, slow_m in self._found):
            return None
        result = forked(function, *arguments)
        if result is None:
            self._found.append((d, m))
        return result
