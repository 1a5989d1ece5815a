"""The linear functions of a planar path's signature that rotating the path leaves unchanged."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._algebra.sizes import signature_length
from .._base.arrays import Array
from .._base.errors import InputError, check_pickle_format
from .._base.limits import require_memory, require_rows
from .._base.small_arrays import even_level_products, is_small_planar, narrowed
from .._paths.loading import read_paths
from .._paths.paths import Paths

_PICKLE_FORMAT = 1
DEEPEST_INVARIANTS = 62
_LOOP_PRODUCTS = 2**15  # fewer are done sooner by our own loops than by calling BLAS
_SLAB_PRODUCTS = 2**28  # multiply-adds between chances for Ctrl-C


class RotationInvariants:
    """A level and a type of invariants, with their coefficients.

    Made by `rotinv2dprepare`. It pickles, copies and compares by those parameters, and threads can share it.
    """

    __module__ = "sigjit"

    def __init__(self, m: int, kind: str) -> None:
        from .._algebra.invariants import invariant_bytes, invariant_count, invariant_rows

        if m not in range(2, DEEPEST_INVARIANTS + 1, 2) or kind not in tuple("aksq"):
            raise ValueError(f"{(m, kind)} are not the parameters of invariants: call sigjit.rotinv2dprepare")
        self._m, self._kind = m, kind
        levels = range(2, m + 1, 2)
        size = sum(invariant_bytes(level, kind) for level in levels)
        require_memory(size, f"preparing level-{m} invariants of type {kind!r}")
        self._length = sum(invariant_count(level, kind) for level in levels)
        self._coefficients = [invariant_rows(level, kind) for level in levels]
        self._most_looped_numbers = 2 * _LOOP_PRODUCTS // (signature_length(2, m) * self._length + 1)  # of the paths

    def _planar(self, path: Any) -> Any:
        """Check that paths have two channels, and that their signatures fit in memory. A small array always does."""
        if is_small_planar(path, _LOOP_PRODUCTS):
            return path
        check_planar(paths := read_paths(path))
        width = signature_length(2, self._m) + self._length
        require_rows(paths.size, width, 8, f"a level-{self._m} signature and its invariants,")
        return paths

    def _of_signatures(self, sigs: Array, is_narrow: bool) -> Array:
        """Do as `_products` in the quickest way for the size, and round to float32 if that is wanted."""
        if sigs.size * self._length < _LOOP_PRODUCTS:
            out = even_level_products(sigs, self._coefficients, self._length)
            return narrowed(out) if is_narrow else out
        rows, at_once = sigs.reshape(-1, sigs.shape[-1]), max(_SLAB_PRODUCTS // (sigs.shape[-1] * self._length + 1), 1)
        out = np.empty((len(rows), self._length), np.float32 if is_narrow else np.float64)
        for first in range(0, len(rows), at_once):
            self._products(rows[first : first + at_once], out[first : first + at_once])
        return out.reshape(*sigs.shape[:-1], self._length)

    def _products(self, sigs: Array, out: Array) -> Array:
        with np.errstate(all="ignore"):
            for matrix, terms, invariants in self._blocks():
                out[..., invariants] = sigs[..., terms] @ matrix.T
        return out

    def _pulled_back(self, g: Array) -> Array:
        """Take a gradient of the invariants to that of the signatures."""
        bar = np.zeros((*g.shape[:-1], signature_length(2, self._m)))
        with np.errstate(all="ignore"):
            for matrix, terms, invariants in self._blocks():
                bar[..., terms] = g[..., invariants] @ matrix
        return bar

    def _blocks(self) -> Iterator[tuple[Array, slice, slice]]:
        """Yield each level's matrix, with the terms that it multiplies and the invariants that it gives."""
        stop = 0
        for matrix in self._coefficients:
            yield matrix, slice(matrix.shape[1] - 2, 2 * matrix.shape[1] - 2), slice(stop, stop := stop + len(matrix))

    def __eq__(self, other: object) -> bool:
        return self.__getstate__() == other.__getstate__() if isinstance(other, RotationInvariants) else NotImplemented

    def __hash__(self) -> int:
        return hash((self._m, self._kind))

    def __repr__(self) -> str:
        return f"sigjit.rotinv2dprepare({self._m}, {self._kind!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "m": self._m, "type": self._kind}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        RotationInvariants.__init__(self, state["m"], state["type"])


def checked_invariants(r: Any) -> RotationInvariants:
    if not isinstance(r, RotationInvariants):
        raise InputError(f"r must be the result of rotinv2dprepare(), but it is of type {type(r).__name__}")
    return r


def check_planar(paths: Paths) -> None:
    if paths.channels != 2:
        raise InputError(f"path must have 2 channels, but it has {paths.channels}")
