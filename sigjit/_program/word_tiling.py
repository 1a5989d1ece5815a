"""Any set of words, cut into tiles of a few kinds. Only the kinds become code, and a table says which words they take.

A tile holds the same number of children of each of a few parents, all with the same number of levels below them. It
reads its parents' factors from step buffers, and writes its own to others. So that those stay in the cache, the set is
first cut into chunks. Each has its own copy of any prefix that it shares with another.
"""

from typing import NamedTuple

import numpy as np

from .._algebra.word_sets import WordSet
from .._base.arrays import Integers, concatenated_ranges, distinct

# By the levels below them, the words that keep the multiply-adds busy. Deeper words go one at a time.
_WORDS_IN_A_TILE = np.array([8, 4, 2, 2, 2, 1])
_MOST_WORDS = 12


class Kind(NamedTuple):
    height: int
    parents: int
    children: int  # of each parent


class WordTiling(NamedTuple):
    """Tiles in the order in which they run. The first `m` step buffers hold the factors of the empty word."""

    m: int
    kinds: list[Kind]
    kind: Integers  # of each tile, as are the next five
    chunk: Integers
    first_entry: Integers  # of the state
    first_buffer: Integers
    parent_buffers: Integers  # (tiles, most parents)
    letters: Integers  # (tiles, most words)
    buffers: int
    entries: int
    inner_entries: int  # the first entries, which belong to the words that have children
    places: Integers  # the entry of each word of the set


class _Copies(NamedTuple):
    """The words of all the chunks. A parent is a place among them, or -1 for the empty word."""

    chunk: Integers
    word: Integers
    parent: Integers
    height: Integers


def tile_words(words: WordSet, chunk_buffers: int) -> WordTiling:
    copies = _in_chunks(words, max(chunk_buffers, words.m**2))
    order = np.lexsort((copies.parent, -copies.height, copies.chunk))
    chunk, height, parent = copies.chunk[order], copies.height[order], copies.parent[order]

    # Siblings of one height are cut into broods, and broods of one size fill a tile.
    wanted = _WORDS_IN_A_TILE[np.minimum(height, len(_WORDS_IN_A_TILE) - 1)]
    in_brood = _ranks(chunk, height, parent) % wanted
    broods = np.flatnonzero(in_brood == 0)
    sizes = np.diff(broods, append=len(order))
    by_kind = np.lexsort((sizes, -height[broods], chunk[broods]))
    broods, sizes = broods[by_kind], sizes[by_kind]
    parents = np.minimum(-(-wanted[broods] // sizes), _MOST_WORDS // sizes)
    in_tile = _ranks(chunk[broods], height[broods], sizes) % parents
    is_first, tile = in_tile == 0, np.cumsum(in_tile == 0) - 1
    shapes, tile_chunk = np.stack([height[broods], parents, sizes], axis=1)[is_first], chunk[broods][is_first]
    codes, kind = distinct(shapes @ [256, 16, 1])
    kinds = [Kind(code // 256, code // 16 % 16, code % 16) for code in codes.tolist()]

    counts, is_inner = shapes[:, 1] * shapes[:, 2], shapes[:, 0] > 0
    inner_entries = int(counts[is_inner].sum())
    first_entry = np.where(is_inner, _before(counts * is_inner), inner_entries + _before(counts * ~is_inner))
    first_buffer = _before(counts * shapes[:, 0])
    first_buffer += words.m - first_buffer[np.searchsorted(tile_chunk, tile_chunk)]

    members = order[concatenated_ranges(broods, sizes)]
    own_tile, slot = tile.repeat(sizes), concatenated_ranges(in_tile * sizes, sizes)
    buffer, places = np.zeros(len(order) + 1, np.int64), np.zeros(len(words), np.int64)
    buffer[members] = first_buffer[own_tile] + slot * copies.height[members]
    places[copies.word[members]] = first_entry[own_tile] + slot
    # Spare places in a tile hold the word of the first letter, which nothing reads.
    parent_buffers, letters = (np.zeros((len(shapes), most), np.int64) for most in (parents.max(), counts.max()))
    parent_buffers[tile, in_tile] = buffer[parent[broods]]
    letters[own_tile, slot] = np.concatenate(words.letters)[copies.word[members]]
    tables = kind, tile_chunk, first_entry, first_buffer, parent_buffers, letters
    buffers = int((first_buffer + counts * shapes[:, 0]).max())
    return WordTiling(words.m, kinds, *tables, buffers, int(counts.sum()), inner_entries, places)


def _in_chunks(words: WordSet, buffers: int) -> _Copies:
    """Cut the childless words, in dictionary order, wherever their prefixes have taken so many more buffers."""
    heights, levels = words.heights(), range(words.m)
    below = [own.copy() for own in heights]  # the buffers of each word and of all its extensions
    for level in levels[:0:-1]:
        np.add.at(below[level - 1], words.parents[level], below[level])
    earlier = [np.zeros(1, np.int64)]  # those of all the words up to each one, in dictionary order
    for parents, own, height in zip(words.parents, below, heights, strict=True):
        elder = _before(own)
        earlier.append(earlier[-1][parents] + elder - elder[np.searchsorted(parents, parents)] + height)

    first_words = _before(np.array(list(map(len, heights))))
    parts: list[_Copies] = []
    chunk = rank = height = np.zeros(0, np.int64)  # of the level below, with the rank of each word's parent
    copied = 0
    for level in reversed(levels):
        count, childless = len(heights[level]), np.flatnonzero(heights[level] == 0)
        keys, places = distinct(
            np.append(chunk * count + rank, earlier[level + 1][childless] // buffers * count + childless)
        )
        own_height = np.zeros(len(keys), np.int64)
        np.maximum.at(own_height, places[: len(rank)], height + 1)
        if parts:
            parts[-1].parent[:] = copied + places[: len(rank)]
        chunk, rank, height = keys // count, words.parents[level][keys % count], own_height
        parts.append(_Copies(chunk, first_words[level] + keys % count, np.full(len(keys), -1), height))
        copied += len(keys)
    return _Copies(*map(np.concatenate, zip(*parts, strict=True)))


def _before(counts: Integers) -> Integers:
    return np.cumsum(counts) - counts


def _ranks(*keys: Integers) -> Integers:
    """Number the members of each run of equal keys from 0."""
    starts = np.flatnonzero(np.append(True, np.diff(keys).any(axis=0)))
    return concatenated_ranges(0 * starts, np.diff(starts, append=len(keys[0])))
