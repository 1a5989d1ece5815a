"""Dask arrays made from tasks, whether `array.query-planning` is on or off."""

from collections import UserDict
from collections.abc import Sequence
from functools import partial
from math import isnan
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph

from .._adapters.parcel import Parcel
from .._adapters.request_text import request_text
from .._base.arguments import check_real
from .._base.arrays import Array, Integers
from .._base.errors import InputError
from .._call.request import Request
from .._paths.paths import Paths
from .._paths.shapes import shaped_paths

_FEWEST_ROWS = 64  # in a block of reordered rows, if there are so many


def lazy_paths(array: Any, name: str) -> Paths:
    """Check a Dask array of paths, and describe its shape."""
    if any(map(isnan, array.shape)):
        raise InputError(f"{name} must have a known shape, but it has {array.shape}: call {name}.compute_chunk_sizes()")
    check_real(array.dtype, name)
    return shaped_paths(array.shape, None, name)


def result_name(request: Request, *operands: Any) -> str:
    """A request's text is all of it, whereas `Words` print only in part."""
    return f"sigjit-{request.operation}-{tokenize(request_text(Parcel(request)), *operands)}"


def block_name(array: Any) -> str:
    """Return the name in the keys of an array's blocks. With query planning it need not be the array's at."""
    name: str = next(flatten(array.__dask_keys__()))[0] if _is_planned(array) else array.name  # type: ignore[no-untyped-call]
    return name


def _is_planned(array: Any) -> bool:
    return hasattr(array, "expr")


class _NamedGraph(UserDict[Any, Any]):
    """Its name says what it computes, which saves Dask from hashing every task and the data in them."""

    name: str

    def __dask_tokenize__(self) -> str:
        return self.name


def from_tasks(name: str, tasks: dict[Any, Any], inputs: Sequence[Any], chunks: Sequence[Any], dtype: Any) -> Any:
    """Return the array whose block (i, j, ...) is the task (name, i, j, ...). Tasks may read the inputs' blocks."""
    chunks = tuple(chunks)
    template = da.empty(tuple(map(sum, chunks)), chunks=chunks, dtype=dtype, name=f"template-{name}")
    if not _is_planned(template):
        layers = HighLevelGraph.from_collections(name, tasks, inputs)
        return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))  # type: ignore[no-untyped-call]
    # A planned array has no constructor for a graph. The protocol of collections can rebuild one on another graph.
    graph = _NamedGraph(tasks)
    graph.name = name
    for array in inputs:
        graph.data.update(array.__dask_graph__())
    graph.data.update({key: (name, *key[1:]) for key in flatten(template.__dask_keys__())})  # type: ignore[no-untyped-call]
    rebuild, arguments = template.__dask_postpersist__()
    return rebuild(graph, *arguments)


def map_batch(name: str, function: Any, inputs: Sequence[tuple[Any, int]], sizes: Sequence[int], dtype: Any) -> Any:
    """Apply a function to each block of a batch, giving an array with further axes of these sizes.

    Each input comes with its number of batch axes: as many as the first input, or none. Its other axes have one chunk.
    `dask.array.blockwise` cannot serve, since query planning fails on a call that has been given a name.
    """
    chunks = inputs[0][0].chunks[: inputs[0][1]]
    sources = [(block_name(array), axes, (0,) * (array.ndim - axes)) for array, axes in inputs]
    tasks = {
        (name, *index, *[0] * len(sizes)): (
            function,
            *((source, *index[:axes], *rest) for source, axes, rest in sources),
        )
        for index in np.ndindex(*map(len, chunks))
    }
    return from_tasks(name, tasks, [array for array, _ in inputs], [*chunks, *((size,) for size in sizes)], dtype)


def take_rows(array: Any, rows: Integers) -> Any:
    """Return ``array[..., rows, :]``, with zeros for a row of -1. With query planning, Dask's at indexing fails."""
    name, source = f"sigjit-rows-{tokenize(array, rows)}", block_name(array)
    edges, size = np.cumsum([0, *array.chunks[-2]]), max(*array.chunks[-2], _FEWEST_ROWS)
    groups = np.split(rows, range(size, len(rows), size))
    tasks: dict[Any, Any] = {}
    for number, group in enumerate(groups):
        owners = np.searchsorted(edges, group, "right") - 1
        places = {owner: np.flatnonzero(owners == owner) for owner in np.unique(owners[group >= 0]).tolist()}
        for index in np.ndindex(array.numblocks[:-2]):
            # Rows leave each block in a task of their at, so that no task holds all the blocks.
            parts = {
                (f"part-of-{name}", *index, number, owner): (
                    partial(np.take, indices=group[at] - edges[owner], axis=-2),
                    (source, *index, owner, 0),
                )
                for owner, at in places.items()
            }
            shape = (*(sizes[i] for sizes, i in zip(array.chunks, index, strict=False)), len(group), array.shape[-1])
            tasks |= parts
            tasks[(name, *index, number, 0)] = partial(_gathered, shape, array.dtype, list(places.values())), *parts
    return from_tasks(
        name, tasks, [array], [*array.chunks[:-2], tuple(map(len, groups)), array.chunks[-1]], array.dtype
    )


def _gathered(shape: tuple[int, ...], dtype: Any, places: list[Integers], *parts: Array) -> Array:
    block = np.zeros(shape, dtype)
    for at, part in zip(places, parts, strict=True):
        block[..., at, :] = part
    return block
