"""The Gram matrix of a signature kernel, a block at a time."""

from __future__ import annotations

from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize

from .. import PathBatch, SignatureKernel
from .._adapters.signature_kernel import DifferentiableKernel
from .._base.arrays import Array
from .._base.errors import InputError
from .._gram import samples as kernel_paths
from .._gram.gram_parts import gram_part
from .._gram.kernel_settings import Settings
from ._graphs import block_name, from_tasks, require_known_shape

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


class _Sample(NamedTuple):
    """X or Y. Its blocks are those of a Dask array in `inputs`, or else are held in `data`."""

    name: str
    chunks: tuple[tuple[int, ...], ...]  # of the batch
    inputs: list[Any]
    data: dict[Any, PathBatch]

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
    settings = (k._in_numpy() if isinstance(k, DifferentiableKernel) else k)._settings()
    settings = settings._replace(workers=settings.workers or 1)
    given = [X] if Y is None or Y is X else [X, Y]
    # The in-memory call checks the arguments, alone and against each other.
    batches = kernel_paths.read_samples(list(map(_stand_in, given, "XY")), settings.augmentation).batches
    samples = [
        _lazy_sample(paths) if isinstance(paths, da.Array) else _sample_in_memory(batch)
        for paths, batch in zip(given, batches, strict=True)
    ]
    first, second = samples[0], samples[-1]
    name = f"sigjit-gram-{tokenize(repr(settings), [(sample.name, sample.chunks) for sample in samples])}"

    tasks: dict[Any, Any] = first.data | second.data
    for (i, x), (j, y) in product(first.blocks("X").items(), second.blocks("XY"[len(samples) - 1]).items()):
        if len(samples) == 1 and i > j:
            tasks[(name, *i, *j)] = _mirrored, (name, *j, *i)
        else:
            blocks = [x] if len(samples) == 1 and i == j else [x, y]
            function = partial(_values, settings, blocks, x.sizes + y.sizes)
            tasks[(name, *i, *j)] = function, *(block.key for block in blocks)
    return from_tasks(name, tasks, first.inputs + second.inputs, first.chunks + second.chunks, settings.dtype)


def _stand_in(paths: Any, name: str) -> Any:
    """Replace a Dask array by one that has the same faults, if any, and takes no memory."""
    if not isinstance(paths, da.Array):
        if isinstance(paths, (list, tuple)) and any(isinstance(path, da.Array) for path in paths):
            raise InputError(f"{name} is a list of Dask arrays, which would be computed now: stack or compute them")
        return paths
    require_known_shape(paths, name)
    is_sound = paths.ndim >= 2 and all(paths.shape[-2:])
    return np.broadcast_to(np.zeros((), paths.dtype), (0, 1, paths.shape[-1]) if is_sound else paths.shape)


def _lazy_sample(paths: Any) -> _Sample:
    paths = paths.rechunk({paths.ndim - 2: -1, paths.ndim - 1: -1})
    return _Sample(block_name(paths), paths.chunks[:-2], [paths], {})


def _sample_in_memory(batch: Any) -> _Sample:
    """Cut the first axis of the batch. The blocks are copies, so a later change to the paths does not reach them."""
    times = None if batch.stamps is None else kernel_paths.elapsed(batch)
    paths = PathBatch._from_arrays(batch.points, batch.extents()[1], times)
    name = f"sigjit-paths-{tokenize(paths._points, paths._lengths, paths._stamps, batch.axes)}"
    count, *others = batch.axes or (1,)
    in_a_row = int(np.prod(others))
    size = max(min(max(-(-len(paths) // _BLOCKS), _FEWEST_PATHS), _MOST_PATHS) // max(in_a_row, 1), 1)
    cuts = list(pairwise([*range(0, max(count, 1), size), count]))
    chunks = (tuple(stop - start for start, stop in cuts), *((other,) for other in others)) if batch.axes else ()
    data = {
        (name, *index, 0, 0): paths[start * in_a_row : stop * in_a_row]
        for index, (start, stop) in zip(np.ndindex(*map(len, chunks)), cuts, strict=True)
    }
    return _Sample(name, chunks, [], data)


def _values(settings: Settings, blocks: list[_Block], shape: tuple[int, ...], *paths: Any) -> Array:
    return gram_part(settings, [block.path_name for block in blocks], *paths).reshape(shape)


def _mirrored(values: Array) -> Array:
    return values.transpose(np.roll(np.arange(values.ndim), values.ndim // 2))
