"""A fork waits until no other thread holds a lock that the child's calls could need, since it would never be released.

Those are our compiler's lock, llvmlite's, and the lock of each module that one of our calls is importing, directly or
through another library. Such imports are found on the threads' stacks, so the code that makes them needs no guard.
"""

import _imp
import _thread
import os
import sys
import time
from contextlib import suppress
from types import FrameType, SimpleNamespace
from typing import Any

PATIENCE = 30.0  # seconds. Only an import that itself waits for the forking thread takes so long

lock = _thread.RLock()  # whatever holds it is finished before a fork. Importing threading would slow every start
_forking = _thread._local()
_import_lock = SimpleNamespace(acquire=_imp.acquire_lock, release=_imp.release_lock)  # no import starts without it


def imported(name: str) -> Any:
    """Import a module for Cython code, which has no frames to be found by."""
    __import__(name)
    return sys.modules[name]


def _before_fork() -> None:
    """Python would ignore an exception raised here, and fork regardless. So a Ctrl-C is kept for later."""
    _forking.locks, _forking.importers, _forking.was_interrupted = [], [], False
    # Logging's own handler may have taken its lock already, and many a module needs that while it is imported.
    lent = _logging_lock()
    if is_lent := bool(lent and lent._is_owned()):
        _forking.locks.append(lent)
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            _take_locks_between_imports(deadline)
            break
        except BaseException as error:  # from a signal's handler
            _forking.was_interrupted |= isinstance(error, KeyboardInterrupt)
            if time.monotonic() > deadline:
                raise
    # Logging's other handler releases that lock, even if logging was imported too late to take it.
    is_late = not _LOGGING_CAME_FIRST and _has_logging()
    if (is_lent or is_late) and _logging_lock() in _forking.locks:
        _forking.locks.remove(_logging_lock())


def _take_locks_between_imports(deadline: float) -> None:
    while True:
        _release_locks()
        # This is the order in which other threads nest them. Each is looked up late, since it may be new.
        for find in (lambda: lock, _llvmlite_lock, _logging_lock, lambda: _import_lock):
            if found := find():
                found.acquire()
                _forking.locks.append(found)
        _forking.importers = _importing_threads()
        if not _forking.importers or time.monotonic() > deadline:
            return
        _release_locks()
        time.sleep(0.002)


def _llvmlite_lock() -> Any:
    library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    return getattr(getattr(library, "_lock", None), "_lock", None)


def _has_logging() -> bool:
    return hasattr(sys.modules.get("logging"), "getLogger")


def _logging_lock() -> Any:
    return getattr(sys.modules.get("logging"), "_lock", None)


def _importing_threads() -> list[int]:
    """A thread runs on while its stack is read, and a generator that yields cuts that short. So locks are asked too."""
    frames, owners = sys._current_frames(), _module_owners()
    del frames[_thread.get_ident()]
    in_ours = {owner for name, owner in owners.items() if name.partition(".")[0] == "sigjit"}
    return [thread for thread, frame in frames.items() if thread in in_ours or _imports_for_us(frame)]


def _module_locks() -> dict[str, Any]:
    return getattr(sys.modules["_frozen_importlib"], "_module_locks", {})


def _module_owners() -> dict[str, int | None]:
    return {name: getattr(reference(), "owner", None) for name, reference in _module_locks().copy().items()}


def _imports_for_us(frame: FrameType | None) -> bool:
    """Tell whether a stack holds an import that our code began, or the import of one of our modules."""
    is_importing = False
    while frame:
        is_importing |= frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        is_ours = str(frame.f_globals.get("__name__")).partition(".")[0] == "sigjit"
        if is_ours and (is_importing or frame.f_code.co_name == "<module>"):
            return True
        frame = frame.f_back
    return False


def _release_locks() -> None:
    while _forking.locks:
        with suppress(RuntimeError):  # in the child, logging's handler may have reset its lock
            _forking.locks.pop().release()


def _after_fork_in_child() -> None:
    """An import that could not be waited for counts as one that failed, so the child begins it afresh."""
    for name, owner in _module_owners().items() if _forking.importers else ():
        if owner in _forking.importers:
            del _module_locks()[name]
            sys.modules.pop(name, None)
    _release_locks()


def _after_fork_in_parent() -> None:
    _release_locks()
    if _forking.was_interrupted:
        _thread.start_new_thread(_interrupt_later, (_thread.get_ident(),))


def _interrupt_later(thread: int) -> None:
    """Repeat a Ctrl-C once the fork's other handlers, which would swallow it too, have run."""
    import signal

    time.sleep(0.05)
    if sys.platform != "win32":
        signal.pthread_kill(thread, signal.SIGINT)


_LOGGING_CAME_FIRST = _has_logging()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
