"""The solver that takes paths whole. Those that a short script may never need are imported when they apply."""

from collections.abc import Iterator

from ..planner import Planner
from ..plans import Plan
from ..problem import PathProblem
from .bch import areas, bch
from .horner import displacement, horner


def sweeps(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    if problem.derivative.directions:
        from .tangents import tangent_sweeps

        return tangent_sweeps(problem, planner)
    if problem.words:
        from .words import chosen_words

        return chosen_words(problem, planner)
    if problem.has_no_signature:
        return (areas if problem.method == "A" else bch)(problem, planner)
    return (displacement if problem.sweeping.is_displacement else horner)(problem, planner)
