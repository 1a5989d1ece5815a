"""Each device's kernels: loaded and tried on first use, and from then on launched without waiting for anything."""

import threading
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from .._jit.compiler import log
from .driver import Driver, DriverError, OutOfMemoryError
from .jobs import Job, Kind, RoundTrip
from .modules import OLDEST_DEVICE, module_of, ptx_of
from .plans import Buffers, Plan
from .tables import tables_of
from .trial import Trial

_DEFAULT_STREAM = 0


class ShortOfMemory(RoundTrip):
    """The device has no room for a trial, although it may have at a later call."""


class _Loaded(NamedTuple):
    """Neither is ever freed, since a CUDA graph may hold them."""

    functions: dict[str, int]
    tables: int


class Device:
    def __init__(self, driver: Driver, ordinal: int) -> None:
        self.driver, (self.name, self.capability) = driver, driver.describe(ordinal)
        self._ordinal, self._context, self._lock = ordinal, 0, threading.Lock()
        self.kinds: dict[Kind, _Loaded | str] = {}  # a string says why the kernels are not used

    @property
    def is_too_old(self) -> bool:
        return self.capability < OLDEST_DEVICE

    def __str__(self) -> str:
        return f"{self.name} (sm_{self.capability[0]}{self.capability[1]})"

    def prepare(self, job: Job, stream: int = _DEFAULT_STREAM) -> None:
        """Make sure that a job's kernels are ready, or raise `RoundTrip`."""
        if job.kind not in self.kinds:
            if self.is_too_old:
                raise RoundTrip(f"{self} is older than sm_75")
            with self._lock:
                try:
                    self._context = self._context or self.driver.primary_context(self._ordinal)
                    with self.driver.within(self._context):
                        self._load(job, stream)
                except OutOfMemoryError as error:
                    raise ShortOfMemory(str(error)) from error
                except (DriverError, RoundTrip) as error:
                    self.kinds[job.kind] = str(error)
                    log("warning", "a kind of call on %s makes a round trip through the CPU: %s", self, error)
        if isinstance(reason := self.kinds[job.kind], str):
            raise RoundTrip(reason)

    def _load(self, job: Job, stream: int) -> None:
        if job.kind in self.kinds:  # another thread was first
            return
        if self.driver.is_capturing(stream):
            raise RuntimeError(
                "sigjit tries its kernels on their first use, which waits for the GPU, and so cannot be captured in a "
                "CUDA graph: run the same call and its gradient once before the capture, as a warm-up"
            )
        trial, ptx = Trial(job), ptx_of(job.kind)
        with ExitStack() as unless_passed:
            tables = self.driver.upload(np.frombuffer(tables_of(job.kind).data, np.uint8))
            unless_passed.callback(self.driver.free, tables)
            address = self.driver.upload(trial.image)
            try:
                loaded = _Loaded(self.driver.load(ptx, list(module_of(job.kind).parameters)), tables)
                self._launch(loaded, trial.plan, trial.buffers(address), _DEFAULT_STREAM)
                self.driver.download(address, image := np.empty_like(trial.image))
            finally:
                self.driver.free(address)
            trial.judge(image)
            unless_passed.pop_all()
        self.kinds[job.kind] = loaded
        log("info", "loaded and tried the kernels %s on %s", ", ".join(loaded.functions), self)

    def is_capturing(self, stream: int) -> bool:
        with self.driver.within(self._context):
            return self.driver.is_capturing(stream)

    def run(self, job: Job, plan: Plan, buffers: Buffers, stream: int) -> None:
        """Queue a job that has been prepared."""
        loaded = self.kinds[job.kind]
        assert isinstance(loaded, _Loaded)
        with self.driver.within(self._context):
            self._launch(loaded, plan, buffers, stream)

    def _launch(self, loaded: _Loaded, plan: Plan, buffers: Buffers, stream: int) -> None:
        arguments = plan.arguments(buffers._replace(tables=loaded.tables))
        first = arguments.ctypes.data
        pointers = np.arange(first, first + arguments.nbytes, arguments.itemsize, dtype=np.uintp)
        address = pointers.ctypes.data
        for kernel, threads, argument in plan.launches:
            self.driver.launch(loaded.functions[kernel], threads, stream, address + argument * pointers.itemsize)


_lock = threading.Lock()
_found: list[Device] | str | None = None  # a string says why there are none


def devices() -> list[Device]:
    """Load the driver, if that has not been tried. Raise `RoundTrip` if it fails."""
    global _found
    with _lock:
        if _found is None:
            try:
                driver = Driver()
                _found = [Device(driver, ordinal) for ordinal in range(driver.device_count())]
            except DriverError as error:
                _found = str(error)
                log("warning", "calls on a GPU make a round trip through the CPU: %s", error)
    if isinstance(_found, str):
        raise RoundTrip(_found)
    return _found


def device(ordinal: int) -> Device:
    if ordinal >= len(found := devices()):
        raise RoundTrip(f"NVIDIA's driver has no device {ordinal}")
    return found[ordinal]


def summary() -> str:
    """Say what has been found, and what has failed."""
    try:
        found = devices()
    except RoundTrip as error:
        return f"no device, because {error}"
    parts = []
    for own in found:
        failures = sorted({reason for reason in own.kinds.values() if isinstance(reason, str)})
        ready = sum(isinstance(loaded, _Loaded) for loaded in own.kinds.values())
        state = "too old" if own.is_too_old else f"{ready} kinds of call ready"
        parts.append(f"{own}, {state}" + "".join(f", and {reason}" for reason in failures))
    return "; ".join(parts) or "no device"
