"""The PyTorch and JAX adapters at the sizes of training."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from harness import peers, shapes
from harness.report import Seconds, Table
from harness.shapes import Options, Shape
from harness.timing import Array, Side, best_times, race

from sections.beside_peers import SHAPE, speed_up

_TRAINING = shapes.Family(
    [Shape(32, 50, d, 3) for d in (3, 5, 8)],
    paths=(16, 128),
    n=(20, 200),
    signature_length=(30, 1000),
    multiply_adds=(0, 1e7),
)
_FLOAT32 = 1e-3  # of the largest entry, for a peer that sums in float32


def _in_pytorch(layer: Callable[..., Any], points: Array, g: Array | None) -> Side:
    import torch

    path = torch.from_numpy(points).requires_grad_()
    if g is None:
        return Side(layer, path.detach())
    upstream = torch.from_numpy(g)
    return Side(lambda: torch.autograd.grad(layer(path), path, upstream)[0])


def _in_jax(layer: Callable[..., Any], points: Array, g: Array | None) -> Side:
    import jax

    def both_ways(path: Any, upstream: Any) -> Any:
        features, backward = jax.vjp(layer, path)
        return features, backward(upstream)[0]

    compiled = jax.jit(layer if g is None else both_ways)
    return Side(
        lambda *arrays: jax.block_until_ready(compiled(*arrays)),
        *jax.device_put([points] if g is None else [points, g]),
    )


def _arrays(shape: Shape) -> tuple[Array, Array]:
    return shape.points().astype(np.float32), shape.upstream(shape.signature_length).astype(np.float32)


def beside_pysiglib(options: Options) -> Table:
    """sig in PyTorch and JAX, forwards and both ways, beside pySigLib's adapters"""
    peers.pysiglib()
    from pysiglib import jax_api, torch_api

    import sigjit.jax
    import sigjit.torch

    columns = ["framework", SHAPE, "forwards", "pySigLib", "speed-up", "both ways", "pySigLib ", "speed-up both ways"]
    table = Table(
        "Training, beside pySigLib", "float32, which we compute in float64. JAX runs under `jit`.", columns, 2
    )
    for name, side, modules in (
        ("PyTorch", _in_pytorch, (sigjit.torch, torch_api)),
        ("JAX", _in_jax, (sigjit.jax, jax_api)),
    ):
        for shape in options.shapes(_TRAINING):
            points, g = _arrays(shape)
            layers = [
                lambda path, ours=modules[0], m=shape.m: ours.sig(path, m),
                lambda path, theirs=modules[1], m=shape.m: theirs.sig(path, m),
            ]
            times = [
                race(shape, *(side(layer, points, own) for layer in layers), tolerance=_FLOAT32) for own in (None, g)
            ]
            table.add(name, shape, *speed_up(*times[0]), *speed_up(*times[1]))
    table.require("speed-up", least=1)
    table.require("speed-up both ways", mean=5, least=2)
    return table


def step_overhead(options: Options) -> Table:
    """what a PyTorch step costs beyond the NumPy calls and a step through x * 2"""
    import sigjit.torch

    def in_numpy(points: Array, g: Array, m: int) -> Any:
        return sigjit.sig(points, m, dtype=np.float32), sigjit.sigbackprop(g, points, m, dtype=np.float32)

    table = Table("The cost of a PyTorch step", "float32.", [SHAPE, "step", "NumPy calls", "x * 2", "more"], 1)
    for shape in options.shapes(_TRAINING):
        points, g = _arrays(shape)
        sides = [
            _in_pytorch(lambda path, m=shape.m: sigjit.torch.sig(path, m, dtype=path.dtype), points, g),
            Side(in_numpy, points, g, shape.m),
            _in_pytorch(lambda path: path * 2, points, points),
        ]
        step, calls, doubling = best_times(sides)
        table.add(shape, *map(Seconds, (step, calls, doubling, step - calls - doubling)))
    table.require("more", most=40e-6)
    return table
