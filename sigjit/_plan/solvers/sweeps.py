"""The solver that takes paths whole. Those that a short script may never need are imported when they apply."""

from collections.abc import Iterator

from ..._base import tuning
from ..planner import Planner
from ..plans import Plan
from ..problem import PathProblem
from .bch import areas, bch
from .horner import displacement, in_cython


def sweeps(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    if problem.derivative.directions:
        from .tangents import tangent_sweeps

        yield from tangent_sweeps(problem, planner)
    elif problem.event_gain > 1 or (problem.transform.of_events and problem.words):
        from .events import event_sweep

        yield event_sweep(problem, planner)
    elif problem.words:
        from .words import chosen_words

        yield from chosen_words(problem, planner)
    elif problem.sweeping.is_displacement or problem.has_no_signature:
        yield from {"": displacement, "A": areas}.get(problem.method, bch)(problem, planner)
    else:
        yield from (plans := in_cython(problem, planner))
        if problem.m <= tuning.DEEPEST_TILED_LEVEL and (backend := planner.rival_of(*plans)):
            from .tiles import generated_sweeps

            yield from generated_sweeps(problem, planner, backend)
