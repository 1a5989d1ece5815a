"""The points of a growing batch of paths, with a segment tree of signatures over blocks of their steps."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import torch
from torch import Tensor

from ..torch import sig, sigcombine
from ._functions import joined
from ._precision import concatenated, widened

_BLOCK = 64  # steps
_FEWEST_BLOCKS = 16  # with fewer, the joins cost more than the steps that they save


class History:
    """Nothing here changes a tensor, so histories may share them. The tree grows only when a query needs it."""

    def __init__(self, pieces: Iterable[Tensor], depth: int) -> None:
        self.depth = depth
        self.pieces: list[Tensor] = []
        self._bounds = [0]  # piece i holds the points from bound i up to bound i + 1
        self._requires_grad = False
        # Node i of level k is the float64 signature of the 2^k blocks that start with block i · 2^k.
        self._levels: dict[int, list[Tensor]] = {}
        for piece in pieces:
            self.append(piece)

    @property
    def length(self) -> int:
        return self._bounds[-1]

    def append(self, piece: Tensor) -> None:
        self.pieces.append(piece)
        self._bounds.append(self.length + piece.shape[1])
        self._requires_grad |= piece.requires_grad

    def points(self, start: int, stop: int) -> Tensor:
        if torch.compiler.is_compiling():  # the compiler cannot trace bisect
            return concatenated(self.pieces, 1)[:, start:stop]
        parts = [
            self.pieces[index][:, max(start - self._bounds[index], 0) : stop - self._bounds[index]]
            for index in range(bisect_right(self._bounds, start) - 1, bisect_left(self._bounds, stop))
        ]
        return parts[0] if len(parts) == 1 else concatenated(parts, 1)

    def selected(self, rows: Tensor | slice) -> "History":
        """Return the history of some of the paths, with their part of the tree."""
        history = History([piece[rows] for piece in self.pieces], self.depth)
        for height, nodes in list(self._levels.items()):
            node_rows = rows if isinstance(rows, slice) else rows.to(nodes[0].device)
            history._levels[height] = list(torch.stack(nodes)[:, node_rows].unbind())
        return history

    def from_tree(self, start: int, stop: int) -> Tensor | None:
        """Return the signature of these points in float64, or None if they are better read directly.

        A backward pass has to visit every point anyway, and it would free a graph that later queries shared.
        """
        if torch.compiler.is_compiling() or (self._requires_grad and torch.is_grad_enabled()):
            return None
        first, last = -(-start // _BLOCK), (stop - 1) // _BLOCK
        if last - first < _FEWEST_BLOCKS:
            return None
        self._grow(last)
        channels = self.pieces[0].shape[2]
        head, tail = (
            [sig(widened(self.points(begin, end)), self.depth)] if end - begin > 1 else []
            for begin, end in ((start, first * _BLOCK + 1), (last * _BLOCK, stop))
        )
        terms = joined([*head, *self._nodes(first, last), *tail], channels, self.depth)
        # Words of one letter depend only on the ends, and in a product their parts cancel.
        ends = widened(concatenated([self.points(start, start + 1), self.points(stop - 1, stop)], 1))
        return with_one_letter_words(terms, sig(ends, self.depth), channels, self.depth)

    def _nodes(self, first: int, last: int) -> list[Tensor]:
        """Return the fewest nodes that cover the blocks from `first` up to `last`, in order."""
        nodes = []
        while first < last:
            height = (last - first).bit_length() - 1
            while first % 2**height:
                height -= 1
            nodes.append(self._levels[height][first >> height])
            first += 2**height
        return nodes

    def _grow(self, blocks: int) -> None:
        """Complete every node within so many blocks, with one call for each level."""
        for height in range(blocks.bit_length()):
            known, wanted = len(self._levels.get(height, ())), blocks >> height
            if known >= wanted:
                continue
            if height:
                halves = torch.stack(self._levels[height - 1][2 * known : 2 * wanted], 1)
                nodes = sigcombine(halves[:, ::2], halves[:, 1::2], self.pieces[0].shape[2], self.depth)
            else:
                stretches = widened(self.points(known * _BLOCK, wanted * _BLOCK + 1)).unfold(1, _BLOCK + 1, _BLOCK)
                nodes = sig(stretches.transpose(2, 3), self.depth)
            # Unlike appending, this is harmless if another thread's query has just stored the same nodes.
            self._levels.setdefault(height, [])[known:wanted] = nodes.unbind(1)


def with_one_letter_words(terms: Tensor, source: Tensor, channels: int, depth: int) -> Tensor:
    """Take the words of one letter from `source`, except in a channel where a NaN or an infinity has spread."""
    has_one_letter, offset = torch.zeros(terms.shape[1], dtype=torch.bool, device=terms.device), 0
    for _ in range(depth):
        stop = (offset + 1) * channels
        has_one_letter[offset : stop : offset + 1], offset = True, stop
    last_letter_is_finite = terms[:, :channels].isfinite().repeat(1, terms.shape[1] // channels)
    return source.where(has_one_letter & last_letter_is_finite, terms)
