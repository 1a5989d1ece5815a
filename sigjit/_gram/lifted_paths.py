"""Paths as a signature kernel sees them: straight between their points' images under the static kernel."""

from typing import NamedTuple

import numpy as np

from .._algebra.static_kernels import STATIC_KERNELS, StaticKernel
from .._base import wide
from .._base.arrays import Array, Floats, Integers, as_intp, concatenated_ranges
from .._base.limits import require_rows


class LiftedPaths(NamedTuple):
    """Each path has one more entry than steps: its points; or for the linear kernel, its increments and then zeros."""

    static: str
    scale: float  # turns a squared distance into the u of a StaticKernel
    entries: Floats
    steps: Integers
    starts: Integers
    gain: float = 1.0  # multiplies the static kernel, in values only

    @classmethod
    def of(cls, static: str, bandwidth: float, points: Array, lengths: Integers) -> "LiftedPaths":
        """Lift points in float64, or in the dtype `WIDE`."""
        lengths = lengths.astype(np.int64, copy=False)  # the driver reads 64 bits, which are not the default everywhere
        starts, kind = np.cumsum(lengths) - lengths, STATIC_KERNELS.get(static)
        entries = _drawn_together(points, kind, bandwidth) if kind else _increments(points, starts)
        return cls(static, kind.factor / bandwidth**2 if kind else 0.0, entries, lengths - 1, starts)

    @property
    def has_points(self) -> bool:
        return self.static in STATIC_KERNELS

    def points_bar(self, entries_bar: Floats) -> Floats:
        """Turn the gradient of the entries into that of the points."""
        if self.has_points:
            return entries_bar
        entries_bar[self.starts + self.steps] = 0
        return np.negative(np.diff(entries_bar, axis=0, prepend=0))

    def step_lengths(self) -> Floats:
        """Return the length, in the lifted space, of the step that starts at each entry."""
        steps = _increments(self.entries, self.starts) if self.has_points else self.entries
        squares: Floats = np.einsum("ij,ij->i", steps, steps)
        if self.has_points:
            kind = STATIC_KERNELS[self.static]
            squares = np.maximum(2 * (0 if kind.near else 1) - 2 * kind.of(self.scale * squares), 0)
        return np.sqrt(squares)

    def totals(self, values: Array) -> Array:
        """Sum, for each path, values that go with the entries."""
        sums: Array = np.add.reduceat(values, as_intp(self.starts))
        return sums

    def split(self, parts: Integers | None) -> "LiftedPaths":
        """Cut each increment into so many equal parts."""
        if parts is None:
            return self
        require_rows(int(parts.sum()), 6 * self.entries.shape[1], 8, "a part of a long step")
        return self._with((self.entries / parts[:, None]).repeat(as_intp(parts), axis=0), self.totals(parts))

    def rescaled(self, factor: float) -> "LiftedPaths":
        """Rescale the paths, and their images too, since far points have the same images at any scale."""
        if self.has_points:
            return self._replace(scale=self.scale * factor, gain=self.gain * factor)
        return self._replace(entries=self.entries * factor)

    def there_and_back(self, chosen: Integers) -> "LiftedPaths":
        """Return some of the paths, and then the same in reverse. A sign that all increments share has no effect."""
        starts, steps = self.starts[chosen], self.steps[chosen]
        counts = as_intp(steps + 1)
        places, last = concatenated_ranges(0 * steps, counts), steps.repeat(counts)
        backwards = (last - places - (not self.has_points)) % (last + 1)
        return self._with(
            self.entries[(starts.repeat(counts) + np.stack([places, backwards])).ravel()], np.tile(steps + 1, 2)
        )

    def in_pieces(self, chosen: Integers, counts: Integers) -> tuple["LiftedPaths", "LiftedPaths", "LiftedPaths"]:
        """Cut some paths into so many pieces each. Return those, their chords, and the paths that the chords make."""
        marks = concatenated_ranges(0 * counts, counts + 1)
        starts, steps, pieces = (
            each.repeat(as_intp(counts + 1)) for each in (self.starts[chosen], self.steps[chosen], counts)
        )
        cuts, is_last = starts + marks * steps // pieces, marks == pieces
        firsts, sizes = cuts[~is_last], np.diff(cuts)[~is_last[:-1]] + 1
        whole = self._with(self.entries[concatenated_ranges(firsts, sizes)], sizes)
        coarse = self.entries[cuts]
        if not self.has_points:
            whole.entries[whole.starts + whole.steps] = 0
            coarse[~is_last] = whole.totals(whole.entries)
        chords = np.stack([coarse[:-1], coarse[1:] * self.has_points], axis=1)[~is_last[:-1]]
        return whole, self._with(chords.reshape(-1, coarse.shape[1]), 0 * sizes + 2), self._with(coarse, counts + 1)

    def followed_by(self, others: "LiftedPaths") -> "LiftedPaths":
        return self._with(np.concatenate([self.entries, others.entries]), np.append(self.steps, others.steps) + 1)

    def chord_lengths(self) -> Floats:
        """Return how far each path's end is from its start."""
        chords = self.in_pieces(np.arange(len(self.steps)), 0 * self.steps + 1)[1]
        return chords.step_lengths()[::2]

    def _with(self, entries: Floats, counts: Integers) -> "LiftedPaths":
        return self._replace(entries=entries, steps=counts - 1, starts=np.cumsum(counts) - counts)


def _increments(points: Array, starts: Integers) -> Floats:
    increments = np.empty(points.shape)
    if points.dtype == wide.WIDE:
        increments[:-1] = wide.difference(points[1:], points[:-1])
    else:
        np.subtract(points[1:], points[:-1], out=increments[:-1])
    increments[starts - 1] = 0
    return increments


def _drawn_together(points: Array, kind: StaticKernel, bandwidth: float) -> Floats:
    """Return floats on which the static kernel is the same, by closing each channel's gaps to twice its reach.

    No one origin would do, since the points may lie in groups that are far apart.
    """
    if points.dtype != wide.WIDE:
        return points
    floats: Floats = points["rounded"].copy()
    gap = np.ceil(2 * bandwidth * (kind.farthest / kind.factor) ** 0.5)
    for channel in np.flatnonzero(points["rest"].any(axis=0)):
        ascending = np.lexsort((points["rest"][:, channel], floats[:, channel]))
        values = points[ascending, channel]
        is_first = np.append(True, wide.difference(values[1:], values[:-1]) > gap)
        groups = np.cumsum(is_first) - 1
        within = wide.difference(values, values[is_first][groups])
        widths = within[np.roll(is_first, -1)] + gap
        floats[ascending, channel] = (np.cumsum(widths) - widths)[groups] + within
    return floats
