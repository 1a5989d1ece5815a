"""Calls of `sigjit.jax`. Most are compiled whole, since XLA would take longer over each small step by itself."""

import jax
import jax.numpy as jnp
from jax.numpy import float32  # noqa: F401

import sigjit.jax as ours  # noqa: F401

from .differentiable import DIRECT, KERNELS, MAPPED, ON_ARRAYS, WITH_OPTIONS
from .inputs import weights_for
from .refused import BAD_OPTIONS
from .with_frames import batch, moments  # noqa: F401

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
array = jnp.asarray


def _like(result):
    return jax.tree.map(lambda leaf: weights_for(leaf).astype(leaf.dtype), result)


def _value_and_gradient(function, x):
    result, pull_back = jax.vjp(function, x)
    return result, pull_back(_like(result))


def backward(function, points):
    return jax.jit(lambda x: _value_and_gradient(function, x))(points)


def eager_backward(function, points):
    return _value_and_gradient(function, array(points))


def tangent(function, points):
    return jax.jit(lambda x: jax.jvp(function, (x,), (_like(x),)))(points)


def second_derivative(function, points):
    return tangent(lambda x: _value_and_gradient(function, x)[1], points)


def mapped(function, *arrays):
    return jax.jit(jax.vmap(function))(*arrays)


def exported(function, points):
    shape = jax.ShapeDtypeStruct((*jax.export.symbolic_shape("batch"), *points.shape[1:]), points.dtype)
    return jax.export.export(jax.jit(function))(shape).call(points)


def in_32_bits(function):
    with jax.enable_x64(False):
        return function()


def jax_calls():
    for case in ON_ARRAYS + WITH_OPTIONS:
        yield from (f"{transform}({case})" for transform in ("backward", "tangent"))
    yield from (f"second_derivative({case})" for case in ON_ARRAYS[:9])
    yield from (f"backward({case})" for case in KERNELS)
    yield from (f"eager_backward({case})" for case in [*ON_ARRAYS[:3], WITH_OPTIONS[4], KERNELS[0]])
    yield from (f"mapped({case})" for case in MAPPED)
    yield "mapped(jax.grad(lambda x: ours.logsig(x, 3, time=True)[5]), paths)"
    yield from DIRECT
    yield from (f"ours.sig(array(paths), 2, {options})" for options in BAD_OPTIONS)
    yield "jax.jit(lambda x, n: ours.sig(x, 2, lengths=n))(paths, lengths + 1)"
    yield "jax.jit(lambda x, n: ours.sig(x, 2, lengths=n, format=2))(paths, lengths)"
    yield "exported(lambda x: ours.logsig(x, 2, time=True, windows=DyadicWindows(1)), paths)"
    yield "in_32_bits(lambda: ours.sig(array(paths), 3))"
    yield "in_32_bits(lambda: ours.sig(integers + 2**60, 2, time=True, stamps=nanoseconds))"
