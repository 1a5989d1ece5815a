"""What a GPU is asked to compute, from shapes and types alone."""

from typing import NamedTuple

import numpy as np

from .._algebra.sizes import signature_length
from .._base import tuning
from .._call import methods
from .._call.problems import path_problem
from .._call.request import Request
from .._paths.paths import Paths
from .._plan.cuts import for_paths, pieces_of
from .._plan.letters import row_width
from .._plan.problem import Derivative, PathProblem
from .._plan.solvers.logarithm import log_terms
from .._program.builders.boxes import packed_multiples


class RoundTrip(Exception):
    """A call cannot stay on its device. The message says why."""


class Itemsizes(NamedTuple):
    points: int
    terms: int  # of the result, or of its gradient
    lengths: int  # or 0 if there are none


class Kind(NamedTuple):
    """All that the kernels and their tables depend on."""

    problem: PathProblem
    itemsizes: Itemsizes
    is_cut: bool = False  # some path may be long enough to be cut into pieces

    @property
    def channels(self) -> int:
        return self.problem.transform.channels(self.problem.d)

    @property
    def arithmetic(self) -> int:
        return self.problem.precision.arithmetic

    @property
    def width(self) -> int:
        return row_width(self.problem)

    @property
    def signature_length(self) -> int:
        return signature_length(self.problem.d, self.problem.m)

    @property
    def swept_level(self) -> int:
        """No gradient of a signature depends on its top level."""
        return self.problem.m - int(self.problem.gradient and not self.problem.method)

    @property
    def letter_stride(self) -> int:
        """Count the multiples dx / (k + 1) that a step has for each letter."""
        problem = self.problem
        return self._aligned(packed_multiples(problem.d, problem.m, problem.order, gradient=problem.gradient))

    @property
    def step_stride(self) -> int:
        return self._aligned(self.problem.d * self.letter_stride)

    def _aligned(self, count: int) -> int:
        """Round some numbers up for the widest loads that they could use."""
        return count + -count % min(16 // self.arithmetic, 1 << (count - 1).bit_length())


class Job(NamedTuple):
    kind: Kind
    request: Request  # by which the CPU computes the same
    paths: int
    points: int

    def with_points(self, points: int) -> "Job":
        is_cut = not self.kind.problem.gradient and pieces_of(self.kind.problem, np.array([points - 1]))[0] > 1
        return self._replace(kind=self.kind._replace(is_cut=bool(is_cut)), points=points)


def check_method(request: Request) -> None:
    """Refuse a log signature by a method that was named, and that a GPU lacks. The channels have no say in that."""
    prepared = request.prepared or methods.for_a_level(1, request.m, request.methods, False)
    if not methods.is_default(prepared, request.methods) and (
        methods.path_method(prepared, request.methods, gradient=False) in "COA"
    ):
        raise RoundTrip('the GPU lacks the methods "C", "O" and "A"')


def job_of(request: Request, channels: int, itemsizes: Itemsizes, *, gradient: bool) -> Job:
    """Return the job for one point, or raise `RoundTrip`. With no method named, a log signature goes by "S"."""
    d, shape = request.transform.dimension(channels), Paths((1,), 1, channels)
    if request.operation == "logsig":
        prepared = request.prepared or methods.for_a_level(d, request.m, request.methods, False)
        if methods.is_default(prepared, request.methods):
            request = request._replace(methods="S" + "H" * ("H" in request.methods))
    problem = for_paths(path_problem(request, shape, Derivative(gradient))[0], shape)[0]
    if problem.method not in ("", "S", "X"):
        raise RoundTrip(f'the GPU lacks method "{problem.method}"')
    if problem.sweeping.is_displacement:  # the CPU takes no steps here, so none may overflow
        problem = problem._replace(precision=problem.precision._replace(arithmetic=8))
    terms = log_terms(problem.basis, expanded=problem.method == "X") if problem.basis and d > 1 else 0
    is_long = terms > tuning.LARGEST_GENERATED_SERIES or signature_length(d, problem.m) > tuning.MOST_DEVICE_TERMS
    if is_long or problem.m > tuning.DEEPEST_TILED_LEVEL:
        raise RoundTrip(f"level {problem.m} in {d:,} channels is too large for the GPU's kernels")
    return Job(Kind(problem, itemsizes), request, 1, 1)
