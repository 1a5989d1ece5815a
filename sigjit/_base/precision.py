"""The types of a call's arithmetic and of its result, and every rule that widens them."""

from typing import Any, NamedTuple

import numpy as np

from . import tuning
from .arguments import result_dtype
from .arrays import DType

_DTYPES: dict[int, DType] = {4: np.dtype(np.float32), 8: np.dtype(np.float64)}


class Precision(NamedTuple):
    """The bytes of a number in the arithmetic along a path, and in the result. Arithmetic on rows is always float64."""

    arithmetic: int = 8
    result: int = 8

    @staticmethod
    def named(dtype: Any) -> "Precision":
        """Check a `dtype` argument, which narrows both."""
        return Precision(*[result_dtype(dtype).itemsize] * 2)

    @property
    def dtype(self) -> DType:
        return _DTYPES[self.result]

    def unrounded(self) -> "Precision":
        """Keep the result as it is computed. A framework adds up a gradient, or multiplies terms, before it rounds."""
        return Precision(self.arithmetic, self.arithmetic)

    def for_call(self, m: int, method: str, *, rescales_time: bool, is_tangent: bool) -> "Precision":
        """Float32 has too little range for time that is rescaled later, and too few digits for a deep logarithm."""
        is_deep = m > tuning.DEEPEST_FLOAT32_LOGARITHM and method not in ("", "C", "O")
        return self._widened(rescales_time or is_deep or is_tangent)

    def for_windows(self, design: str, *, has_unit_time: bool) -> "Precision":
        """Windows that share their work are joined or rescaled, and both are done in float64."""
        return self._widened(design in ("ranges", "sliding") or (design == "expanding" and has_unit_time))

    def in_cython(self, *, gradient: bool) -> "Precision":
        """The adjoints in Cython, and those that it interprets, exist only in float64."""
        return self._widened(gradient)

    def _widened(self, is_needed: bool) -> "Precision":
        return Precision(8, self.result) if is_needed else self
