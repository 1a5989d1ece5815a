"""Stamps and bounds in float32 or less, which may have lost their steps before they reached us."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, Floats, Integers
from .._base.errors import InputError
from .points import columns_of

_SPACINGS_IN_A_STEP = 100  # the fewest that a path's mean step must hold
_REMEDY = "make them in float64 or as integers, or subtract an origin before they are rounded"
_FRACTION_BITS = {"bfloat16": 7, "float16": 10, "float32": 23, "": 52}


def narrow_type(value: Any) -> str:
    """Name the narrowest floats in an array, a frame or nested lists; or give "" if none is narrower than float64."""
    leaves = columns_of(value) or [value]
    while (types := set(map(type, leaves))) & {list, tuple}:
        leaves = [item for leaf in leaves for item in (leaf if type(leaf) in (list, tuple) else [leaf])]
    if all(issubclass(kind, (int, float)) for kind in types):
        return ""
    arrays = [leaf for leaf in leaves if hasattr(leaf, "__array__")]
    dtypes = [np.asarray(leaf).dtype for leaf in arrays if getattr(getattr(leaf, "dtype", None), "kind", "f") in "fV"]
    return narrowest([float_type(dtype.itemsize, dtype == np.float16) for dtype in dtypes if dtype.kind in "fV"])


def float_type(itemsize: int, is_float16: bool) -> str:
    """Name a type of floats as `narrow_type` does. Any that is smaller is held to the spacing of bfloat16."""
    return "" if itemsize >= 8 else "float32" if itemsize == 4 else "float16" if is_float16 else "bfloat16"


def narrowest(names: Sequence[str]) -> str:
    return next(name for name in _FRACTION_BITS if name in names or not name)


def spacings(value: Any, name: str, came_in: str = "") -> Floats:
    """Return the distance from each number to the next in the narrow type that it came in, or zeros without one."""
    kind = came_in or narrow_type(value)
    return _spacings(np.asarray(value, np.float64), kind) if kind else np.zeros(np.shape(value))


def epsilon_of(kind: str) -> float:
    return 2.0 ** -_FRACTION_BITS[kind]


def finest_safe_step(kind: str) -> float:
    """Return the mean step, as a share of the largest stamp, from which `check_narrow_stamps` refuses nothing."""
    return _SPACINGS_IN_A_STEP * 2.0 ** -_FRACTION_BITS[kind] if kind else 0.0


def check_narrow_stamps(
    stamps: Floats, starts: Any, lengths: Integers, types: Sequence[str], name: Callable[[int], str]
) -> None:
    """Check sorted stamps that came in these narrow types: one for all paths, or one for each."""
    firsts, lasts = stamps[starts], stamps[starts + lengths - 1]
    largest, steps = np.maximum(abs(firsts), abs(lasts)), _mean_steps(firsts, lasts, lengths)
    gaps = np.zeros(len(lengths))
    for kind in set(types) - {""}:
        gaps = np.where(np.array(types) == kind, _spacings(largest, kind), gaps)
    is_coarse = _is_coarse(gaps, steps, lengths)
    if not is_coarse.any():
        return
    # Whole numbers that rise are counts, and a type whose spacing is at most 1 has not rounded them.
    faults = np.cumsum(np.append(False, (stamps[1:] <= stamps[:-1]) | (stamps[1:] != np.floor(stamps[1:]))))
    are_counts = (faults[starts + lengths - 1] == faults[starts]) & (firsts == np.floor(firsts)) & (gaps <= 1)
    for path in np.flatnonzero(is_coarse & ~are_counts)[:1].tolist():
        kind = types[path % len(types)]
        raise InputError(
            f"{name(path)} came in {kind}, whose numbers near {largest[path]:.9g} are "
            f"{gaps[path]:.3g} apart, but the path's mean step is {steps[path]:.3g}: {_REMEDY}"
        )


def check_narrow_feed(first: float, latest: Floats, count: int, kind: str, name: str) -> None:
    """Check a feed that has `count` stamps so far, by its first and by those that have just come."""
    largest = np.array(max(abs(first), abs(latest[-1])))
    gap, step = _spacings(largest, kind), _mean_steps(np.array(first), latest[-1], count)
    are_counts = gap <= 1 <= step and (latest == np.floor(latest)).all()
    if _is_coarse(gap, step, count) and not are_counts:
        raise InputError(
            f"{name} came in {kind}, whose numbers near {largest:.9g} are {gap:.3g} apart, but the stream's mean step "
            f"is {step:.3g}: {_REMEDY}"
        )


def check_narrow_bounds(
    bounds: Array, gaps: Floats, has_duration: Array, ends: Sequence[Any], lengths: Any, name: Callable[[int], str]
) -> None:
    """Check one end of each span of time. `gaps` are its `spacings`, and `ends` its path's first and last stamps."""
    firsts, lasts = (np.asarray(end, np.float64) for end in ends)
    steps = np.broadcast_to(_mean_steps(firsts, lasts, lengths), bounds.shape)
    is_near_path = (bounds + gaps >= firsts) & (bounds - gaps <= lasts)
    is_count = (bounds == np.floor(bounds)) & (gaps <= 1) & has_duration
    for index in np.flatnonzero(_is_coarse(gaps, steps, lengths) & is_near_path & ~is_count)[:1].tolist():
        raise InputError(
            f"{name(index)} came in float32 or less, whose numbers near {bounds.flat[index]:.9g} are "
            f"{gaps.flat[index]:.3g} apart, but the path's mean step is {steps.flat[index]:.3g}: {_REMEDY}"
        )


def _spacings(numbers: Floats, kind: str) -> Floats:
    with np.errstate(all="ignore"):
        gaps = np.spacing(abs(numbers)) * 2.0 ** (_FRACTION_BITS[""] - _FRACTION_BITS[kind])
    return np.asarray(np.where(np.isfinite(numbers), gaps, 0))


def _mean_steps(firsts: Floats, lasts: Floats, lengths: Any) -> Floats:
    return np.asarray((lasts - firsts) / np.maximum(lengths - 1, 1))


def _is_coarse(gaps: Floats, steps: Floats, lengths: Any) -> Array:
    """Equal stamps show no step, so they are held to one of 1. A lone point has none to lose."""
    return np.asarray((gaps * _SPACINGS_IN_A_STEP > np.where(steps > 0, steps, 1)) & (lengths > 1))
