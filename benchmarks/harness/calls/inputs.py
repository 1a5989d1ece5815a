"""The arrays that the calls share, and functions that make a call of several steps into one expression."""

import importlib.util
import pickle
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

import sigjit


@cache
def walk(*shape, seed=0):
    """Random paths of about unit size."""
    return np.random.default_rng([seed, *shape]).normal(size=shape).cumsum(axis=-2) / np.sqrt(max(shape[-2], 1))


@cache
def rising(*shape):
    """Uneven stamps from 0 to about 1."""
    return np.random.default_rng(shape).uniform(0.1, 1.9, shape).cumsum(axis=-1) / shape[-1]


@cache
def rows(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape) / 2


def spoiled(array, value):
    """A copy with this value in the middle."""
    copy = np.array(array)
    copy.flat[copy.size // 2] = value
    return copy


path, paths, others = walk(24, 2), walk(9, 24, 2), walk(5, 17, 2, seed=1)
lengths = np.array([24, 1, 2, 17, 24, 9, 13, 5, 20])
ragged = [points[:length] for points, length in zip(paths, lengths, strict=True)]
stamps, own_stamps = rising(24), rising(9, 24)
ragged_stamps = [times[:length] for times, length in zip(own_stamps, lengths, strict=True)]
nanoseconds = 1_700_000_000_000_000_123 + (1000 * stamps).astype(np.int64)
integers = (20 * paths).astype(np.int64)
pairs = [(0, 24), (3, 11), (5, 5), (7, 8), (10, 22)]
own_pairs = np.array([[(row, 12 + row), (2, 9), (0, 24 - row)] for row in range(9)])
uneven_pairs = [[(0, int(length)), (0, 1), (int(length) // 2, int(length))][: 1 + length % 3] for length in lengths]
spans = [(0.1, 0.7), (-1.0, 0.33), (0.5, 0.5), (0.62, 9.0), (30.0, 40.0)]
own_spans = np.array([[(row / 20, 0.5 + row / 20), (0.2, 0.3)] for row in range(9)])
words = sigjit.Words([(1, 0, 1), (0,), (1, 1), (0, 1, 1, 0), (0, 0, 1)])


def weights_for(result):
    """Fixed weights, nested and shaped like a result."""
    if isinstance(result, list | tuple):
        return type(result)(map(weights_for, result))
    return rows(*result.shape, seed=2)


def leaves(result):
    return [leaf for item in result for leaf in leaves(item)] if isinstance(result, list | tuple) else [result]


def gradient(function, *arguments, **options):
    """Call the backprop that belongs to a function."""
    backprop = getattr(sigjit, f"{function.__name__}backprop")
    return backprop(weights_for(function(*arguments, **options)), *arguments, **options)


def kernel_gradient(kernel, *samples):
    return kernel.backprop(weights_for(kernel(*samples)), *samples)


def unpickled(value):
    return pickle.loads(pickle.dumps(value))


def fed(stream, *blocks):
    for points in blocks:
        stream.extend(points)
    return stream


def after_each_point(stream, points, query):
    results = []
    for point in np.moveaxis(points, -2, 0):
        stream.push(point)
        results.append(getattr(stream, query)())
    return np.array(results)


@cache
def drop_in():
    """The `iisignature` module that was built with this sigjit."""
    file = Path(sigjit.__path__[0]).resolve().with_name("iisignature.py")
    spec = importlib.util.spec_from_file_location("iisignature", file)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def combined(*choices):
    """Yield the text of an argument list for each way to take one from every choice. An empty text adds nothing."""
    for arguments in product(*choices):
        yield ", ".join(filter(None, arguments))


TRANSFORMS = list(combined(["", "lead_lag=True"], ["", "time=True"], ["", "basepoint=True"]))
ALL_TRANSFORMS = TRANSFORMS[-1]
RULES = ["windows=SlidingWindows(6, 2)", "windows=ExpandingWindows(3, 4)", "windows=DyadicWindows(2)"]
