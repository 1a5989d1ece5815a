"""From a user's call to a parcel and its operands, and from the parcel's result to what the user expects."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

from .._base import arguments
from .._base.arrays import product
from .._base.errors import InputError
from .._base.precision import Precision
from .._call.layout import layout_of
from .._call.operations import OPERATIONS
from .._call.request import checked_request
from .._call.rotations import check_planar, checked_invariants
from .._paths.shapes import IndexArrays
from .._paths.transform import Transform
from .framework import Framework, Tensor
from .loading import load, read_points
from .parcel import Parcel, all_slots
from .parts import InParts, joined


class Adapter(Framework[Tensor]):
    """The operations, for any framework. torch.compile traces these and what they call, so all keep away from NumPy."""

    def on_rows(
        self, operation: str, *arrays: Any, m: Any, d: Any = None, methods: Any = None, dtype: Any, workers: Any
    ) -> Tensor:
        """Run an operation on one or two arrays of rows. `m` may be a prepared object."""
        names = list(OPERATIONS[operation].operands)
        reals = [self.real(array, names[index]) for index, array in enumerate(arrays)]
        dtype, precision = self.precision(reals, dtype)
        request = checked_request(operation, m, methods, d, precision, workers)
        return self.apply(Parcel(request), 0, all_slots(*reals), dtype)

    def sigjoin(self, sigs: Any, segs: Any, m: Any, last: Any, *, dtype: Any, workers: Any) -> Tensor:
        if self.is_array(last) or last == last:  # NaN stands for none
            segs = self.real(segs, "segs")
            if not (product(tuple(last.shape)) == 1 if self.is_array(last) else isinstance(last, Real)):
                raise TypeError(f"fixedLast must be one real number, but it is {last!r:.40}")
            if not segs.ndim:
                raise InputError("segs must have shape (..., d - 1), but it has shape ()")
            dtype = self.result_dtype([self.real(sigs, "sigs"), segs], dtype)
            last = self.real(last, "fixedLast").reshape(()) if self.is_array(last) else float(last)
            segs = joined(self, [segs, self.filled(last, segs, (*segs.shape[:-1], 1))], segs.ndim - 1)
        return self.on_rows("sigjoin", sigs, segs, m=m, dtype=dtype, workers=workers)

    def rotinv2d(self, path: Any, r: Any, *, dtype: Any, workers: Any) -> Tensor:
        r, (points, paths) = checked_invariants(r), read_points(self, path)
        check_planar(paths)
        dtype, precision = self.precision([points], dtype)
        request = checked_request("sig", r._m, None, None, Precision(8, precision.result), workers)
        lengths = self.integers(paths.lengths, "lengths") if paths.is_ragged else None
        parcel = Parcel(request, paths.is_ragged, invariants=r._kind)
        return self.apply(parcel, 0, all_slots(points, None, lengths), dtype)

    def on_paths(
        self, operation: str, path: Any, truncation: Any, methods: Any, format: Any, transform: Transform,
        given: IndexArrays, padded: Any, dtype: Any, workers: Any, order: Any = None,
    ) -> Any:  # fmt: skip
        is_bare = self.is_array(path) and given.lengths is given.windows is given.stamps is given.intervals is None
        points, paths = (self.real(path, "path"), None) if is_bare else read_points(self, path)
        dtype, precision = self.precision([points], dtype)
        request = checked_request(
            operation, truncation, methods, None, precision, workers, format, transform, padded, order
        )
        request.check_intervals(given.intervals)
        if is_bare and not request.format:
            return self.apply(Parcel(request), 0, all_slots(points), dtype)
        points, paths = read_points(self, path) if paths is None else (points, paths)
        parcel, slots, paths = load(self, request, points, paths, given)
        layout = layout_of(request, paths._replace(channels=arguments.dimension(paths.channels)))
        count = layout.padded_rows if parcel.gives_matrix else 0
        rows = self.apply(parcel, count, slots, dtype, is_even=not layout.is_listed)
        return layout.arranged(rows, self.split_rows, lambda matrix, sizes: tuple(self.split(matrix, list(sizes), -1)))

    def knowing_constants(self, function: Callable[[Sequence[Any], Sequence[bool]], Any], arrays: Sequence[Any]) -> Any:
        """Give a function some arrays, and tell it those by which no derivative will be taken."""
        inner = [array.parts if isinstance(array, InParts) else array for array in arrays]
        return function(arrays, [not (self.is_array(array) and self.may_vary(array)) for array in inner])

    def split_rows(self, array: Any, sizes: list[int]) -> list[Any]:
        return self.split(array, sizes, 0)

    def precision(self, arrays: Sequence[Any], dtype: Any) -> tuple[Any, Precision]:
        """Return the result's dtype too. Only one that is named narrows the arithmetic."""
        result = self.result_dtype(arrays, dtype)
        itemsize = 8 if self.is_double(result) else 4
        return result, Precision(8 if dtype is None else itemsize, itemsize)
