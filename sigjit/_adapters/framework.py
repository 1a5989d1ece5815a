"""The basic steps that PyTorch and JAX each supply."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from .._base.arrays import Shape
from .parcel import Parcel, Slots

Tensor = TypeVar("Tensor", covariant=True)


class Framework(Protocol[Tensor]):
    """All that the shared code may do with a framework's arrays, beyond shapes, indexing and arithmetic."""

    def is_array(self, value: Any) -> bool: ...

    def is_float(self, array: Any) -> bool: ...

    def narrow_type(self, value: Any) -> str:
        """Do as `narrow_times.narrow_type` for a value that is no list."""

    def as_list(self, value: Any) -> Any:
        """Return a ragged batch of the framework's own as a list, and any other value as it is."""
        return value

    def real(self, value: Any, name: str) -> Any:
        """Return the value as the framework's array, or `InParts` if that would round it."""

    def integers(self, value: Any, name: str) -> Any:
        """Return the value as an operand."""

    def times(self, value: Any, name: str) -> Any:
        """Return stamps or intervals as an array that keeps all their digits."""

    def may_vary(self, times: Any) -> bool:
        """Tell whether anything could ask for a derivative by an array, such as a result of `times`."""

    def from_numpy(self, array: Any) -> Any: ...

    def exact(self, array: Any) -> Any:
        """Do as `from_numpy`, but return `InParts` where that would round."""
        return self.from_numpy(array)

    def to_numpy(self, array: Any) -> Any: ...

    def filled(self, value: Any, like: Any, shape: Shape) -> Any:
        """Broadcast a number or an array to this shape, on the device of `like`, and keep its digits."""

    def untraced(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Keep a compiler out of a function that computes with NumPy."""
        return function

    def known(self, array: Any) -> Any:
        """Return the array as nested lists, or None if a transformation hides its values."""

    def result_dtype(self, arrays: Sequence[Any], dtype: Any) -> Any:
        """Return the type that is named; or else that of the arrays, if it is float32 or wider."""

    def is_double(self, dtype: Any) -> bool: ...

    def concatenate(self, arrays: Sequence[Any], axis: int = 0) -> Any: ...

    def gathered(self, array: Any) -> Any:
        """Return an array that is whole on each device, and so can take any shape."""
        return array

    def join_times(self, arrays: Sequence[Any], name: str) -> Any:
        """Concatenate results of `times` or of `integers`, and round none."""

    def cast(self, array: Any, dtype: Any) -> Tensor: ...

    def scaled(self, points: Any, scale: Any) -> Any:
        """Multiply the numbers that are finite, so that a padding of NaN stays out of the gradient of the scale."""

    def widest_float(self, like: Any) -> Any: ...

    def split(self, array: Any, sizes: list[int], axis: int) -> list[Any]: ...

    def apply(self, parcel: Parcel, rows: int, slots: Slots, dtype: Any, *, is_even: bool = True) -> Tensor:
        """Return the first array of `running.run`, in this dtype and with its derivatives.

        If prefixes are even, every path has as many, and their matrix may come with the batch axes before it.
        """
