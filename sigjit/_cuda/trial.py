"""A small fixed batch, by which a device's kernels are compared with the CPU before their first use."""

import numpy as np

from .._base import tuning
from .._base.arrays import Array
from .._base.precision import Precision
from .._call.calls import load_and_run
from .jobs import Job, RoundTrip
from .plans import Buffers, plan_of

_GUARD_BYTES = 1024
_UNWRITTEN = 0xFF  # as floats it is NaN
_POINTS = 12
# Of the largest term of a level. A kernel that is wrong misses by far more, and a deep logarithm by not much less.
_TOLERANCES = {4: 2e-2, 8: 1e-5}


class Trial:
    """All its buffers lie in one `image` of memory, between bands that no kernel may change."""

    def __init__(self, job: Job) -> None:
        kind, random = job.kind, np.random.default_rng(0)
        count = tuning.LONGEST_UNCUT_PATH + _POINTS if kind.is_cut else _POINTS
        self.job = job._replace(paths=2).with_points(count)
        self.plan = plan_of(self.job, count // 2 - 1)
        point_type, term_type, length_type = f"f{kind.itemsizes.points}", f"f{kind.itemsizes.terms}", "i8"
        points = random.normal(0, 3 / count**0.5, (2, count, kind.channels)).cumsum(axis=1).astype(point_type)
        lengths = np.array(
            [count, _POINTS // 2], f"i{kind.itemsizes.lengths}" if kind.itemsizes.lengths else length_type
        )
        g, gradient = random.normal(size=(2, kind.width)).astype(term_type), kind.problem.gradient
        request = job.request._replace(precision=Precision(), workers=1)
        operands = [points, g] if gradient else [points]
        (self._expected,), _ = load_and_run(request, operands, gradient, lengths if kind.itemsizes.lengths else None)
        self._dtype = np.dtype(point_type if gradient else term_type)
        written = self._expected.size * self._dtype.itemsize, self.plan.scratch_bytes
        parts = [array.view(np.uint8).ravel() for array in (points, lengths, g)]
        parts += [np.full(size, _UNWRITTEN, np.uint8) for size in written]
        self._sizes = [len(part) for part in parts]
        padded = [np.pad(own, (_GUARD_BYTES, -len(own) % _GUARD_BYTES), constant_values=_UNWRITTEN) for own in parts]
        self._starts = (np.cumsum([0, *map(len, padded[:-1])]) + _GUARD_BYTES).tolist()
        self.image = np.concatenate([*padded, np.full(_GUARD_BYTES, _UNWRITTEN, np.uint8)])

    def buffers(self, address: int) -> Buffers:
        return Buffers(*(address + start for start in self._starts))

    def judge(self, image: Array) -> None:
        """Raise `RoundTrip` unless the image after the launches is as it should be."""
        result, scratch = (
            slice(start, start + size) for start, size in zip(self._starts[3:], self._sizes[3:], strict=True)
        )
        is_changed = image != self.image
        is_changed[result] = is_changed[scratch] = False
        if is_changed.any():
            raise RoundTrip("in a trial, the GPU's kernels wrote outside their buffers")
        found, expected = image[result].view(self._dtype).reshape(2, -1), self._expected.reshape(2, -1)
        problem = self.job.kind.problem
        sizes = [expected.shape[1]] if problem.gradient else self.job.request.level_sizes(problem.d)
        cuts = np.cumsum(sizes)[:-1]
        for own, wanted in zip(np.split(found, cuts, axis=1), np.split(expected, cuts, axis=1), strict=True):
            allowed = _TOLERANCES[self.job.kind.arithmetic] * np.abs(wanted).max(initial=0)
            if not (np.abs(own - wanted) <= allowed + np.finfo(self._dtype).tiny).all():
                raise RoundTrip("in a trial, the GPU's result differed from the CPU's")
