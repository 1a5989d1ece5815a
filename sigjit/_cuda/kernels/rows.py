"""The stretch of a path that a row of signatures stands for: the whole, or a piece as the CPU would cut it."""

from ..jobs import Kind
from .writer import Kernel, Memory, Operand, Value, real


class Row:
    """A length that is out of range counts as 1, so that no access is out of bounds. Every path has 2^`shift` rows."""

    def __init__(self, kernel: Kernel, kind: Kind, number: Value, *, is_cut: bool) -> None:
        self.kernel, self.kind, self.transform = kernel, kind, kind.problem.transform
        self.path = number >> kernel.integer("shift") if is_cut else number
        self.length, self.is_valid = kernel.integer("longest"), kernel.number(1, "i1")
        if kind.itemsizes.lengths:
            given = kernel.memory("lengths", f"i{8 * kind.itemsizes.lengths}").load(self.path)
            self.is_valid = (given > 0) & ~(given > self.length)
            self.length = self.is_valid.choose(given, 1)
        self.segments = self.last = self.length - 1
        self.first, self.own_shift = kernel.number(0), kernel.number(0)
        self.from_origin = kernel.number(int(self.transform.basepoint), "i1")
        if is_cut:
            piece = number - (self.path << kernel.integer("shift"))
            self.own_shift = kernel.memory("shifts", "i32").load((self.segments - 1).at_least(0).bit_length())
            cuts = [((self.segments * end) >> self.own_shift).at_most(self.segments) for end in (piece, piece + 1)]
            (self.first, self.last), self.from_origin = cuts, self.from_origin & piece.equals(0)
        self.moves = (self.last - self.first) * self.transform.segment_moves
        self.steps = self.moves + self.from_origin.to("i64")

    def steps_in_slab(self) -> Value:
        return (self.steps - self.kernel.integer("first_step")).at_least(0).at_most(self.kernel.integer("slab_steps"))

    def _points(self) -> Memory:
        points = self.kernel.memory("points", real(self.kind.itemsizes.points))
        return points.at(self.path * self.kernel.integer("longest") * self.kind.channels)

    def coordinate(self, point: Value, channel: Operand) -> Value:
        return self._points().load(point * self.kind.channels + channel).to("double")

    def time_after(self, moves: Value) -> Value:
        """Count from the row's start, in a time that runs to 1 over the whole path."""
        whole = self.segments * self.transform.segment_moves
        step = self.kernel.number(1, "double") / whole.to("double")
        return moves.equals(whole).choose(1, moves.to("double") * step)

    def change(self, channel: Value) -> Value:
        """A point less itself is zero, even if it is not finite, since no step has read it."""
        end = self.coordinate(self.last, channel)
        return self.from_origin.choose(end, (self.moves > 0).choose(end - self.coordinate(self.first, channel), 0))

    def displacement(self, letter: Value) -> Value:
        copy, channel = divmod(letter, self.kind.channels)
        if not self.transform.time:
            return self.change(channel)
        elapsed = (self.moves > 0).choose(self.time_after(self.moves), 0)
        return (copy < self.transform.copies).choose(self.change(channel), elapsed)
