"""Signatures of any intervals of a batch of paths that may grow."""

import operator
from typing import Any, overload

import torch
from torch import Tensor

from .. import InputError
from .._base.arguments import check_shape, flag
from .._base.errors import check_pickle_format
from ..torch import logsig, sig, sigtologsig
from ._checks import check_alike, check_path, checked_basepoint, method_of, positive
from ._functions import with_scalar_term
from ._history import History, with_one_letter_words
from ._precision import result_dtype, rounded
from ._words import logsignature_channels, signature_channels

_PICKLE_FORMAT = 1
_BASE_ATTRIBUTES = "_history", "_remember_path", "_scalar_term"  # any others are a subclass's


class Path:
    """A batch of paths that gives the signature or log signature of any interval, and takes more points.

    It keeps a copy of the points. No step is ever undone, so a late interval is as accurate as an early one. A long
    interval is joined from O(log n) stored signatures, unless a gradient is being recorded: then it is computed from
    its own points. A pickle or a deep copy holds the points without their graph.

    Paths are equal if they have the same options, and the same points in the same precision on the same device. How
    the points were split among updates does not matter, and a NaN equals a NaN.

    Parameters
    ----------
    path, depth, basepoint, scalar_term : as for `signature`. A basepoint counts as the first point
    remember_path : whether `path` may be read. The caller's own tensor is not kept either way

    Raises
    ------
    ValueError : as for `signature`

    Examples
    --------
    >>> path = Path(torch.tensor([[[5.0, 5.0], [0.0, 0.0], [1.0, 0.0]]]), 2)
    >>> path.update(torch.tensor([[[1.0, 1.0]]]))
    >>> path.logsignature(-3).tolist()
    [[1.0, 1.0, 0.5]]
    """

    def __init__(
        self,
        path: Tensor,
        depth: int,
        basepoint: bool | Tensor = False,
        remember_path: bool = True,
        scalar_term: bool = False,
    ) -> None:
        basepoint = checked_basepoint(path, basepoint)
        if isinstance(basepoint, Tensor):
            pieces = [basepoint[:, None], path]
        else:
            pieces = [path.new_zeros(path.shape[0], 1, path.shape[2]), path] if basepoint else [path]
        self._history = History([piece.clone() for piece in pieces], positive(depth, "depth"))
        self._remember_path, self._scalar_term = flag(remember_path, "remember_path"), flag(scalar_term, "scalar_term")

    def signature(self, start: int | None = None, end: int | None = None) -> Tensor:
        """Return the signatures of the points ``[start:end]``, with shape (batch, N).

        It raises ValueError if those are fewer than two.
        """
        start, end = self._interval(start, end)
        terms = self._history.from_tree(start, end)
        if terms is None:
            result: Tensor = sig(self._history.points(start, end), self.depth)
        else:
            result = rounded(terms, self._history.pieces[0])
        return with_scalar_term(result) if self._scalar_term else result

    def logsignature(self, start: int | None = None, end: int | None = None, mode: str = "words") -> Tensor:
        """Return the log signatures of the points ``[start:end]``, in a mode of `sigjit.signatory.logsignature`."""
        method, (start, end) = method_of(mode), self._interval(start, end)
        terms = self._history.from_tree(start, end)
        if terms is None:
            result: Tensor = logsig(self._history.points(start, end), self.depth, method)
            return result
        result, channels = sigtologsig(terms, self.depth, method), self.channels()
        if mode == "expand":  # above level 1 a word of one letter is zero, where the logarithm leaves rounding errors
            line = torch.nn.functional.pad(result[:, :channels], (0, result.shape[1] - channels))
            result = with_one_letter_words(result, line, channels, self.depth)
        return rounded(result, self._history.pieces[0])

    def update(self, path: Tensor) -> None:
        """Append one or more points, with shape (batch, points, channels). It raises ValueError if they do not fit."""
        check_path(path, 1)
        batch, _, channels = self.shape
        check_shape(tuple(path.shape), (batch, path.shape[1], channels), "path", "to go on from the earlier points")
        check_alike(path, "path", self._history.pieces[0], "the earlier points")
        self._history.append(path.clone())

    @property
    def path(self) -> list[Tensor]:
        """Any basepoint, the first path and each update, which are not to be changed in place."""
        if not self._remember_path:
            raise InputError("path cannot be read, since this Path was made with remember_path=False")
        return list(self._history.pieces)

    @property
    def depth(self) -> int:
        """The highest level of the results."""
        return self._history.depth

    @property
    def shape(self) -> torch.Size:
        """The batch, the points so far and the channels."""
        batch, _, channels = self._history.pieces[0].shape
        return torch.Size([batch, self._history.length, channels])

    @property
    def signature_shape(self) -> torch.Size:
        """The batch, the steps so far and the columns of a signature, as if every prefix's were held."""
        return torch.Size([self.size(0), self.size(1) - 1, self.signature_channels()])

    @property
    def logsignature_shape(self) -> torch.Size:
        """Like `signature_shape`, for log signatures in the mode "words"."""
        return torch.Size([self.size(0), self.size(1) - 1, self.logsignature_channels()])

    @overload
    def size(self, index: None = None) -> torch.Size: ...

    @overload
    def size(self, index: int) -> int: ...

    def size(self, index: int | None = None) -> torch.Size | int:
        """Return `shape`, or one of its entries."""
        return self.shape if index is None else self.shape[index]

    def signature_size(self, index: int | None = None) -> torch.Size | int:
        """Return `signature_shape`, or one of its entries."""
        return self.signature_shape if index is None else self.signature_shape[index]

    def logsignature_size(self, index: int | None = None) -> torch.Size | int:
        """Return `logsignature_shape`, or one of its entries."""
        return self.logsignature_shape if index is None else self.logsignature_shape[index]

    def channels(self) -> int:
        """Count the channels of the paths."""
        return self.size(2)

    def signature_channels(self) -> int:
        """Count the columns of a signature, with any scalar term."""
        return signature_channels(self.channels(), self.depth, self._scalar_term)

    def logsignature_channels(self) -> int:
        """Count the columns of a log signature in the modes "words" and "brackets"."""
        return logsignature_channels(self.channels(), self.depth)

    def __getitem__(self, index: Any) -> "Path":
        """Return some of the batch, by an integer, a slice, or a list or tensor of integers or of booleans."""
        if isinstance(index, tuple):
            raise IndexError("only the batch of a Path can be indexed, but the index is a tuple")
        rows = torch.arange(self.size(0), device=self._history.pieces[0].device)[(index,)]
        if rows.ndim > 1:
            raise IndexError(f"the index of a Path must give one batch axis, but it gives shape {tuple(rows.shape)}")
        if not rows.numel():
            raise InputError(f"the index of a Path must choose at least one path, but {index!r} chooses none")
        if isinstance(index, int):
            index = slice(index, index + 1 or None)
        # A slice gives views, through which any number of backward passes can go.
        return self._with(self._history.selected(index if isinstance(index, slice) else rows.reshape(-1)))

    def shuffle(self) -> tuple["Path", Tensor]:
        """Return the batch in a random order, as a new Path, and the permutation that indexes this one to give it."""
        permutation = torch.randperm(self.size(0))
        return self[permutation], permutation

    def shuffle_(self) -> tuple["Path", Tensor]:
        """Put the batch in a random order in place, and return this Path and the permutation."""
        shuffled, permutation = self.shuffle()
        self._history = shuffled._history
        return self, permutation

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Path):
            return NotImplemented
        if self._description() != other._description():
            return False
        ours, theirs = (path._history.points(0, path.size(1)) for path in (self, other))
        return bool(((ours == theirs) | (ours.isnan() & theirs.isnan())).all())

    def __repr__(self) -> str:
        return f"Path(shape={tuple(self.shape)}, depth={self.depth}, scalar_term={self._scalar_term})"

    def __copy__(self) -> "Path":
        return self._with(History(self._history.pieces, self.depth))

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name not in _BASE_ATTRIBUTES}
        return {
            "format": _PICKLE_FORMAT,
            "pieces": [piece.detach() for piece in self._history.pieces],
            "depth": self.depth,
            "remember_path": self._remember_path,
            "scalar_term": self._scalar_term,
            "attributes": attributes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        vars(self).update(state["attributes"])
        self._history = History(state["pieces"], state["depth"])
        self._remember_path, self._scalar_term = state["remember_path"], state["scalar_term"]

    def _description(self) -> tuple[object, ...]:
        """Return all that equal Paths share, apart from the values of their points."""
        first = self._history.pieces[0]
        return self.shape, self.depth, self._remember_path, self._scalar_term, result_dtype(first), first.device

    def _with(self, history: History) -> "Path":
        other = object.__new__(type(self))
        vars(other).update(vars(self), _history=history)
        return other

    def _interval(self, start: int | None, end: int | None) -> tuple[int, int]:
        length = self._history.length
        first, stop = _bound(start, "start", 0, length), _bound(end, "end", length, length)
        if stop - first < 2:
            raise InputError(
                f"an interval needs at least two points, but start={start} and end={end} take "
                f"{max(stop - first, 0)} of the {length}"
            )
        return first, stop


def _bound(value: Any, name: str, default: int, length: int) -> int:
    """Read one bound of a slice, as Python does."""
    if value is None:
        return default
    try:
        place = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer or None, but it is of type {type(value).__name__}") from None
    return max(place + length, 0) if place < 0 else min(place, length)
