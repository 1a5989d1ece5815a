"""`sigjacobian`, whose derivatives are the second derivatives of a signature along each coordinate of each point."""

import numpy as np

from .._base.arrays import Array, Shape
from .._base.limits import require_rows
from .._call import dispatch
from .._call.calls import PathCall
from .._call.flat_rows import upstream_rows
from .._call.request import Request
from .._paths.shapes import check_single, shaped_paths
from .._plan.problem import Derivative
from .parcel import G, Parcel, Slots, directions_in


def result_shape(parcel: Parcel, path: Shape) -> Shape:
    paths = check_single(shaped_paths(path))._replace(channels=int(path[-1]))
    return *path, PathCall(Request("sig", parcel.request.m), paths).layout.width


def run(parcel: Parcel, slots: Slots, request: Request) -> list[Array]:
    path, g, directions = slots[0], slots[G], [direction[0] for direction in directions_in(slots)]
    if g is None and not directions:
        return [dispatch.jacobian(request, path)]
    require_rows(path.size, 6 * path.size, 8, "a direction for the derivative of sigjacobian")
    coordinates = np.eye(path.size).reshape(*path.shape, *path.shape)
    joined = np.concatenate(np.broadcast_arrays(path, coordinates, *directions), axis=-1)
    paths, derivative = shaped_paths(joined.shape, joined), Derivative(g is not None, 1 + len(directions))
    call = PathCall(Request("sig", request.m, workers=request.workers), paths, derivative)
    if g is None:
        return [call.layout.arranged(call.run())]
    return [paths.arranged(call.run(upstream_rows(call.layout, g)))[..., : path.shape[1]].sum(axis=(0, 1))]
