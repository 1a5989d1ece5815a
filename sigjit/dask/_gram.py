"""The Gram matrix of a signature kernel, a block at a time."""

from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize

from .. import SignatureKernel
from .._adapters.signature_kernel import DifferentiableKernel
from .._base.arrays import Array
from .._base.errors import InputError
from .._call.request import Request
from .._gram.calls import KernelCall
from .._gram.samples import read_sample, read_samples
from .._paths.paths import Paths
from ._graphs import block_name, from_tasks, lazy_paths

# For paths in memory. A task also takes each of its paths against itself, which would outweigh a small block.
_BLOCKS, _FEWEST_PATHS, _MOST_PATHS = 32, 64, 2048


class _Block(NamedTuple):
    """Some paths of X or Y."""

    key: tuple[Any, ...]
    argument: str
    starts: tuple[int, ...]
    sizes: tuple[int, ...]

    def path_name(self, path: int) -> str:
        if not self.sizes:
            return self.argument
        return f"{self.argument}{np.add(self.starts, np.unravel_index(path, self.sizes)).tolist()}"


class _Blocks(NamedTuple):
    """X or Y. Its blocks are those of a Dask array in `inputs`, or else are held in `data`."""

    name: str
    chunks: tuple[tuple[int, ...], ...]  # of the batch
    inputs: list[Any]
    data: dict[Any, Paths]

    def blocks(self, argument: str) -> dict[tuple[int, ...], _Block]:
        blocks = {}
        for index in np.ndindex(*map(len, self.chunks)):
            starts = tuple(sum(sizes[:i]) for sizes, i in zip(self.chunks, index, strict=True))
            shape = tuple(sizes[i] for sizes, i in zip(self.chunks, index, strict=True))
            blocks[index] = _Block((self.name, *index, 0, 0), argument, starts, shape)
        return blocks


def gram(k: SignatureKernel, X: Any, Y: Any = None) -> Any:
    """Compute ``k(X, Y)`` lazily, with a task for each pair of blocks of paths.

    Parameters
    ----------
    k : sigjit.SignatureKernel
        Each task takes one thread unless ``k.workers`` is set, since Dask runs a task on every core.
    X, Y : Dask arrays (..., n, d), or any paths that ``k`` takes
        The chunks of a Dask array's batch are its blocks, and its other axes are rechunked into one. Paths in memory,
        such as a ragged list or a `sigjit.PathBatch`, are cut into blocks of 64 to 2,048. Without ``Y`` only one
        triangle is computed, and the matrix is exactly symmetric.

    Returns
    -------
    Dask array with the batch axes of ``X`` and then of ``Y``

    Raises
    ------
    InputError
        At once, if a shape is wrong or unknown, or the channels differ. Errors that depend on the paths' values
        come from the tasks.

    Examples
    --------
    >>> paths = da.from_array(np.array([[[0], [1]], [[0], [2]]]), chunks=1)
    >>> gram(SignatureKernel(level=1), paths).compute().tolist()
    [[2.0, 3.0], [3.0, 5.0]]
    """
    if not isinstance(k, SignatureKernel):
        raise TypeError(f"k must be a sigjit.SignatureKernel, but it is of type {type(k).__name__}")
    request = (k._in_numpy() if isinstance(k, DifferentiableKernel) else k)._request()
    request, given = request._replace(workers=request.workers or 1), [X] if Y is None or Y is X else [X, Y]
    samples = [
        _lazy_sample(sample) if isinstance(sample, da.Array) else _sample_in_memory(paths)
        for sample, paths in zip(given, read_samples(given, request.transform, _read), strict=True)
    ]
    first, second = samples[0], samples[-1]
    name = f"sigjit-gram-{tokenize(repr(request), [(sample.name, sample.chunks) for sample in samples])}"

    tasks: dict[Any, Any] = first.data | second.data
    for (i, x), (j, y) in product(first.blocks("X").items(), second.blocks("XY"[len(samples) - 1]).items()):
        if len(samples) == 1 and i > j:
            tasks[(name, *i, *j)] = _mirrored, (name, *j, *i)
        else:
            blocks = [x] if len(samples) == 1 and i == j else [x, y]
            function = partial(_values, request, blocks, x.sizes + y.sizes)
            tasks[(name, *i, *j)] = function, *(block.key for block in blocks)
    return from_tasks(name, tasks, first.inputs + second.inputs, first.chunks + second.chunks, request.precision.dtype)


def _read(sample: Any, name: str) -> Paths:
    if isinstance(sample, (list, tuple)) and any(isinstance(path, da.Array) for path in sample):
        raise InputError(f"{name} is a list of Dask arrays, which would be computed now: stack or compute them")
    return (lazy_paths if isinstance(sample, da.Array) else read_sample)(sample, name)


def _lazy_sample(paths: Any) -> _Blocks:
    paths = paths.rechunk({paths.ndim - 2: -1, paths.ndim - 1: -1})
    return _Blocks(block_name(paths), paths.chunks[:-2], [paths], {})


def _sample_in_memory(paths: Paths) -> _Blocks:
    """Cut the first axis of the batch. The blocks are copies, so a later change to the paths does not reach them."""
    axes, lengths, times = paths.axes, paths.extents()[1], None if paths.stamps is None else paths.elapsed()
    paths = Paths.end_to_end(paths.rows(), lengths, stamps=times)
    name = f"sigjit-paths-{tokenize(paths.points, lengths, times, axes)}"
    count, *others = axes or (1,)
    in_a_row = int(np.prod(others))
    size = max(min(max(-(-paths.size // _BLOCKS), _FEWEST_PATHS), _MOST_PATHS) // max(in_a_row, 1), 1)
    cuts = list(pairwise([*range(0, max(count, 1), size), count]))
    chunks = (tuple(stop - start for start, stop in cuts), *((other,) for other in others)) if axes else ()
    data = {
        (name, *index, 0, 0): paths.take(slice(start * in_a_row, stop * in_a_row))
        for index, (start, stop) in zip(np.ndindex(*map(len, chunks)), cuts, strict=True)
    }
    return _Blocks(name, chunks, [], data)


def _values(request: Request, blocks: list[_Block], shape: tuple[int, ...], *given: Any) -> Array:
    samples, namers = list(map(read_sample, given, "XY")), [block.path_name for block in blocks]
    return KernelCall(request, samples, namers=namers).values().reshape(shape)


def _mirrored(values: Array) -> Array:
    return values.transpose(np.roll(np.arange(values.ndim), values.ndim // 2))
