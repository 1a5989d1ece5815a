"""The linear signature kernel as inner products of signatures, where those cost less than grids."""

from functools import partial
from typing import Any

import numpy as np

from .._algebra.sizes import horner_operations, signature_length, term_levels
from .._base import tuning, wide
from .._base.arrays import Array, Floats, Integers, as_intp, concatenated_ranges
from .._call.calls import PathCall
from .._call.request import Request
from .._paths.paths import Paths
from . import resolution
from .lifted_paths import LiftedPaths
from .signature_slabs import SignatureSlabs, are_kept, paths_at_once, squared_norms
from .survey import joined_size
from .tails import tail_bound

_DEEPEST = 26
_PROBES = 4  # paths on which a level is found, before all are held to it
_PREFIXES = 8  # of a path, whose signatures show how far out it goes
_OTHER_SCALES = (0.91, 0.97, 1.03, 1.09)


class ExplicitFeatures:
    """`products` is the number of inner products that are wanted."""

    def __init__(self, points: Array, lengths: Integers, products: int, workers: int | None) -> None:
        self._paths, self._products, self._workers = Paths.end_to_end(points, lengths), products, workers
        self._points, self._d, self._steps = points, points.shape[1], len(points) - len(lengths)

    def nanoseconds(self, m: int) -> float:
        if self._d > 1 and m > _DEEPEST:
            return np.inf
        width, count, sweeps = signature_length(self._d, m), self._paths.size, 1.0
        if not are_kept(count, width):
            if not are_kept(4, width):
                return np.inf
            sweeps = 2 + self._products / (count * paths_at_once(width))
        terms = sweeps * self._steps * horner_operations(self._d, m) + self._products * width
        return float(terms * tuning.EXPLICIT_TERM + 4 * tuning.MOVE * sweeps * count * width)

    def at_level(self, m: int, chosen: Any = None) -> SignatureSlabs:
        return SignatureSlabs(self._paths if chosen is None else self._paths.take(chosen), m, self._workers)

    def errors_at_level(self, paths: LiftedPaths, features: SignatureSlabs, m: int, tolerance: float) -> Floats:
        """Estimate what rounding leaves in signatures. Unlike a grid's, the errors are amplified by one path only."""
        squares = 1 + features.excesses
        roundings = resolution.roundings_at_level(paths, m, squares, 1)
        errors: Floats = roundings * resolution.largest_part(paths, m) / np.sqrt(squares)
        if len(doubtful := np.flatnonzero(~(errors <= tolerance))):
            starts, steps, whole = paths.starts[doubtful], paths.steps[doubtful], np.log2(squares[doubtful])
            farthest = [
                np.abs(wide.difference(self._points[start : start + count + 1], self._points[start : start + 1]))
                .max(axis=1)
                .argmax()
                for start, count in zip(starts, steps, strict=True)
            ]
            before = whole
            for cuts in (np.array(farthest), *(steps * part // _PREFIXES for part in range(1, _PREFIXES))):
                prefixes = Paths.end_to_end(self._points[concatenated_ranges(starts, cuts + 1)], cuts + 1)
                before = np.maximum(before, np.log2(1 + SignatureSlabs(prefixes, m, self._workers).excesses))
            # What comes after a point is the inverse of what came before, times the whole.
            excess = joined_size(before, joined_size(before, whole, m), m) - whole
            errors[doubtful] = np.fmin(errors[doubtful], roundings[doubtful] * 2 ** (excess / 2))
        return resolution.measured(errors, tolerance, partial(self._noise, features, m))

    def _noise(self, features: SignatureSlabs, m: int, chosen: Integers) -> Floats:
        """Measure the relative noise of some signatures, against those of the same paths at other scales."""
        if len(chosen) > features.at_once:
            slabs = np.array_split(chosen, -(-len(chosen) // features.at_once))
            return np.concatenate([self._noise(features, m, some) for some in slabs])
        paths, levels = self._paths.take(chosen), term_levels(self._d, m)
        starts, lengths = paths.extents()
        firsts = paths.points[starts].repeat(as_intp(lengths), axis=0)
        moves, squares = wide.difference(paths.points, firsts), np.zeros(len(chosen))
        found = features.take(chosen)
        for scale in _OTHER_SCALES:
            scaled = PathCall(Request("sig", m, workers=self._workers), Paths.end_to_end(scale * moves, lengths)).run()
            squares += squared_norms(scaled / scale**levels - found) / len(_OTHER_SCALES)
        noise: Floats = np.sqrt(squares / (1 + features.excesses[chosen]))
        return noise

    def level_for_small_tails(
        self, paths: LiftedPaths, chosen: Integers, share: float, least: float, nanoseconds: float
    ) -> int | None:
        """Find a level at which some paths' tails are surely at most a `share` of `least` plus their squared norms."""
        totals, m = np.append(0, np.cumsum(paths.step_lengths())), 2
        for start, steps in zip(paths.starts[chosen].tolist(), paths.steps[chosen].tolist(), strict=True):
            while True:
                if m >= _DEEPEST or 2 * self.nanoseconds(m) > nanoseconds:
                    return None
                known, tail = tail_bound(self._paths, totals, start, steps, m, self._workers)
                if tail <= share * (known + least):
                    break
                m += 1
        return m

    def at_least(self, excesses: Floats, nanoseconds: float, lowest: int = 1) -> SignatureSlabs | None:
        """Return signatures whose squared norms reach `excesses`, if some level does so and takes less time.

        By Cauchy-Schwarz, an entry errs by at most the root of the product of two tails k(x, x) - |S(x)|².
        """
        deepest = max((m for m in range(1, _DEEPEST) if self.nanoseconds(m) < nanoseconds), default=0)
        if not deepest:
            return None
        probes = np.argsort(excesses, kind="stable")[-_PROBES:]
        # Deep levels cost the most, so the level is sought on a few of the largest paths.
        for m in range(deepest % 2 or 2, deepest + 1, 2):
            level_ends = [signature_length(self._d, level) - 1 for level in range(1, m + 1)]
            sizes = np.cumsum(self.at_level(m, probes).take(slice(None)) ** 2, axis=1)[:, level_ends]
            if (is_close := (sizes >= excesses[probes, None]).all(axis=0)).any():
                break
        else:
            return None
        for level in range(max(int(is_close.argmax()) + 1, lowest), deepest + 1)[:3]:
            features = self.at_level(level)
            if (features.excesses >= excesses).all():
                return features
        return None
