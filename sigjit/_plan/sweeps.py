"""One pass over some segments, forwards or backwards, each segment taken whole."""

from __future__ import annotations

from .._algebra.arrays import Array
from .._kernels.backward import BackwardJob
from .._kernels.forward import Forward, ForwardJob
from . import threads
from .batch import Segments
from .drivers import backward_driver, forward_driver, with_fallback
from .lie import Lie
from .planner import Plan, Task, plan


def sweep_forward(
    task: Task, lie: Lie | None, segments: Segments, out: Array, workers: int | None, chosen: Plan | None = None
) -> None:
    chosen = chosen or plan(task, segments.paths, *segments.sizes(), may_cut=False)
    job = ForwardJob(forward_driver(task, chosen.kernel, lie), segments, out)
    threads.run(job, chosen.seconds, workers, out.nbytes)


def sweep_backward(
    task: Task,
    lie: Lie | None,
    segments: Segments,
    upstream: Array,
    gradient: Array,
    heads: Array | None,
    workers: int | None,
    chosen: Plan | None = None,
) -> None:
    """Adds to `gradient`; or, for each segment's first point, to its row of `heads` if that is given."""
    mean_steps, longest = segments.sizes()
    chosen = chosen or plan(task, segments.paths, mean_steps, longest, may_cut=False)
    job = BackwardJob(*backward_driver(task, chosen.kernel, lie), segments, longest, upstream, gradient, heads)
    threads.run(job, chosen.seconds, workers, gradient.nbytes)


def quick_driver(task: Task, lie: Lie | None, paths: int, steps: int) -> tuple[Forward, float] | None:
    """The driver and time of a plain call that needs neither threads nor pieces, if this is one."""

    def build() -> tuple[Forward, float] | None:
        chosen = plan(task, paths, steps, steps)
        if chosen.pieces > 1 or chosen.seconds >= 2 * threads.SECONDS_PER_THREAD:
            return None
        return forward_driver(task, chosen.kernel, lie), chosen.seconds

    return with_fallback(build)
