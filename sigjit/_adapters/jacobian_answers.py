"""`sigjacobian`, whose derivatives are the second derivatives of a signature along each coordinate of each point."""

import numpy as np

from .._api import dispatch
from .._base.arrays import Array, Shape
from .._base.limits import require_rows
from .._call import calls
from .._call.operations import OPERATIONS
from .._paths.loading import read_single_path
from .._plan.problem import Tangent
from .requests import G, Request, Slots, directions_in


def result_shape(request: Request, path: Shape) -> Shape:
    if len(path) != 2:
        read_single_path(np.broadcast_to(0.0, path))
    return *path, *calls.result_shape(OPERATIONS["sig"], (path, None, None), dispatch.Options(request.m))


def answer(request: Request, slots: Slots, workers: int | None) -> list[Array]:
    path, g, workers = slots[0], slots[G], request.workers or workers
    directions = [direction[0] for direction in directions_in(slots)]
    if g is None and not directions:
        return [dispatch.sigjacobian(path, request.m, dtype=request.dtype, workers=workers)]
    require_rows(path.size, 6 * path.size, 8, "a direction for the derivative of sigjacobian")
    coordinates = np.eye(path.size).reshape(*path.shape, *path.shape)
    joined = np.concatenate(np.broadcast_arrays(path, coordinates, *directions), axis=-1)
    (result,) = calls.run(
        OPERATIONS["sig"], [joined, g], dispatch.Options(request.m, workers=workers),
        gradient=g is not None, tangent=Tangent("sig", 1 + len(directions)),
    ).results  # fmt: skip
    return [result if g is None else result[..., : path.shape[1]].sum(axis=(0, 1))]
