"""Points with integers that float64 would round, such as epoch nanoseconds. They are subtracted before any rounding.

Such points stay in int64 or uint64. Beside floats they take the dtype `WIDE`, whose two fields add up to each number.
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Array, Floats

WIDE = np.dtype([("rounded", np.float64), ("rest", np.float64)])
DENSE = 2**53  # float64 holds every integer up to here


def is_wide(array: Array) -> bool:
    """Tell whether a float64 copy could lose digits."""
    if array.dtype.kind not in "iu" or array.itemsize < 8 or not array.size:
        return array.dtype == WIDE
    return int(array.max()) > DENSE or int(array.min()) < -DENSE


def rounded(array: Array) -> Array:
    """Return numbers of an ordinary dtype."""
    return array["rounded"] if array.dtype == WIDE else array


def widened(array: Array) -> Array:
    """Return the same numbers in the dtype `WIDE`."""
    if array.dtype == WIDE:
        return array
    wide = np.zeros(array.shape, WIDE)
    wide["rounded"] = array
    if is_wide(array):
        low = array % array.dtype.type(2**32)
        wide["rest"] = ((array - low).astype(np.float64) - wide["rounded"]) + low.astype(np.float64)
    return wide


def as_objects(array: Array) -> Array:
    """Return WIDE numbers as Python's floats, or where they are large as its integers."""
    objects, is_rounded = (
        array["rounded"].astype(object),
        np.isfinite(array["rounded"]) & (abs(array["rounded"]) >= DENSE),
    )
    objects[is_rounded] = [int(number) + int(rest) for number, rest in array[is_rounded].tolist()]
    return objects


def difference(later: Array, earlier: Array) -> Floats:
    """Subtract arrays of any real dtypes, and only then round to float64."""
    if not (is_wide(later) or is_wide(earlier)):
        return np.asarray(np.subtract(later, earlier, dtype=np.float64))
    later, earlier = widened(later), widened(earlier)
    return np.asarray((later["rounded"] - earlier["rounded"]) + (later["rest"] - earlier["rest"]))


def added(array: Array, offsets: Floats) -> Array:
    """Add floats. A sum beyond `DENSE` keeps what it would lose, by Knuth's two-sum, and makes the result `WIDE`."""
    first, second = rounded(array), offsets + array["rest"] if array.dtype == WIDE else offsets
    sums: Array = first + second
    if not (is_large := abs(sums) >= DENSE).any():
        return sums
    wide, taken = widened(sums), sums - first
    wide["rest"] = np.where(is_large, (first - (sums - taken)) + (second - taken), 0)
    return wide


def multiplied(array: Array, factors: Floats) -> Array:
    """Multiply by floats, and keep what the products would lose, by Dekker's method."""
    given, products = widened(array), np.empty(array.shape, WIDE)
    with np.errstate(all="ignore"):
        (high, low), (factor_high, factor_low) = _halves(given["rounded"]), _halves(factors)
        products["rounded"] = given["rounded"] * factors
        rests = high * factor_high - products["rounded"] + high * factor_low + low * factor_high + low * factor_low
        products["rest"] = np.nan_to_num(rests + given["rest"] * factors, posinf=0, neginf=0)
    return products if products["rest"].any() else np.ascontiguousarray(products["rounded"])


def _halves(numbers: Floats) -> tuple[Floats, Floats]:
    high = (spread := numbers * (2.0**27 + 1)) - (spread - numbers)
    return high, numbers - high


def concatenated(arrays: Sequence[Array], axis: int = 0) -> Array:
    """Join arrays of any real dtypes: in float32 if all are, in float64 if that rounds nothing, or else as `WIDE`."""
    dtypes = {array.dtype for array in arrays}
    if WIDE not in dtypes:
        joined = np.concatenate(arrays, axis, dtype="f" if dtypes == {np.dtype("f")} else "d", casting="unsafe")
        has_long_integers = any(dtype.kind in "iu" and dtype.itemsize == 8 for dtype in dtypes)
        if not (has_long_integers and (abs(joined) >= DENSE).any() and any(map(is_wide, arrays))):
            return joined
    return np.concatenate(list(map(widened, arrays)), axis)
