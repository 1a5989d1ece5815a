"""The median heuristic for the bandwidth of a static kernel."""

import numpy as np

from .._base import wide
from .._base.errors import InputError
from .._paths.paths import Paths
from .._paths.transform import Transform
from .samples import KernelPaths

POINTS_FOR_MEDIAN = 1000


def median_distance(sample: Paths, transform: Transform, random: np.random.RandomState) -> float:
    """Equal points are left out, since a path that rests or is padded would drag the median to zero."""
    paths = KernelPaths.of([sample], transform)
    for path in np.flatnonzero(~paths.is_finite)[:1]:
        raise InputError(f"{paths.name(path)} must be finite, but it holds NaN or inf")
    points = paths.points[random.permutation(len(paths.points))[:POINTS_FOR_MEDIAN]]
    steps = (wide.difference(points[index + 1 :], points[index : index + 1]) for index in range(len(points)))
    distances = np.concatenate([np.empty(0), *(np.linalg.norm(step, axis=1) for step in steps)])
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0
