"""The errors and the warning that users see: also for a missing extra, and for a pickle that is too new."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class InputError(ValueError, RuntimeError):
    """An argument is not what was wanted. It is a RuntimeError as in iisignature, and a ValueError as in NumPy."""


class TooLargeError(MemoryError, ValueError, RuntimeError):
    """A request cannot fit. Programs written for iisignature catch any one of the three base classes."""


def warn(message: str) -> None:
    """Give a RuntimeWarning that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame and frame.f_globals.get("__name__", "").startswith("sigjit."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, RuntimeWarning, stacklevel=depth)


@contextmanager
def importing(package: str, need: str, *, extra: str) -> Iterator[None]:
    """Say how to install a package that is missing. One that is there but broken keeps its error."""
    try:
        yield
    except ModuleNotFoundError as error:
        if str(error.name).partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(f'{need}: pip install "sigjit[{extra}]"', name=package) from error


def check_pickle_format(state: dict[str, Any], newest: int) -> None:
    if state.get("format") not in range(1, newest + 1):
        raise ValueError(
            f"this object was pickled in format {state.get('format')!r}, but this version of sigjit reads "
            f"formats up to {newest}: upgrade sigjit"
        )
