"""From points to increments, and from the shares of their gradients back to the points."""

from ..._algebra.sizes import limited, signature_length
from ..jobs import Kind
from ..tables import reverse_box
from .rows import Row
from .writer import Kernel, Value, real


def pack(kind: Kind) -> Kernel:
    """A thread writes one number of `dx[row, step, letter, k]`. One spare step lets the sweep load ahead."""
    kernel, transform = Kernel("pack"), kind.problem.transform
    place, entry = divmod(kernel.thread, kind.step_stride)
    letter, k = divmod(entry, kind.letter_stride)
    number, step = divmod(place, kernel.integer("slab_steps") + 1)
    row, step = Row(kernel, kind, number, is_cut=kind.is_cut), step + kernel.integer("first_step")
    move, (copy, channel) = step - row.from_origin.to("i64"), divmod(letter, kind.channels)
    is_move = (move > -1) & (move < row.moves)
    segment, half = divmod(is_move.choose(move, 0), transform.segment_moves)
    start = row.coordinate(row.first + segment, channel)
    change = row.coordinate(row.first + segment + is_move.to("i64"), channel) - start
    value = (is_move & (copy + half).equals(transform.copies - 1)).choose(change, 0)  # the last copy moves first
    value = ((move < 0) & (copy < transform.copies)).choose(start, value)
    if transform.time:
        elapsed = row.time_after(move + 1) - row.time_after(move)
        value = (is_move & letter.equals(kind.problem.d - 1)).choose(elapsed, value)
    value = value.to(scalar := real(kind.arithmetic))
    if kind.letter_stride > 1:
        value = value * (kernel.number(1, "double") / (k + 1).to("double")).to(scalar)
    kernel.memory("dx", scalar, is_written=True).store(kernel.thread, value)
    return kernel


def moving_letters(kind: Kind) -> int:
    """Count the letters that come from the points."""
    return kind.channels * kind.problem.transform.copies


def gather(kind: Kind) -> Kernel:
    """A thread adds up the shares of one number of `dx_bar[path, step, letter]`, in a fixed order."""
    kernel, box, letters = Kernel("gather", kind.arithmetic), reverse_box(kind), moving_letters(kind)
    place, letter = divmod(kernel.thread, letters)
    path, step = divmod(place, kernel.integer("slab_steps"))
    with kernel.when((step < Row(kernel, kind, path, is_cut=False).steps_in_slab()).name):
        shares = kernel.memory("shares", real(kind.arithmetic)).at(place * (box.per_path * len(box.increments)))
        bounds, places = kernel.memory("share_bounds", "i32").at(letter), kernel.memory("share_places", "i32")
        first = bounds.load()
        with kernel.repeat(bounds.load(1) - first, [kernel.constant(0)]) as (index, loop):
            loop.results = [(kernel.named(loop.carried[0]) + shares.load(places.load(first + index))).name]
        step = path * kernel.integer("most_steps") + kernel.integer("first_step") + step
        dx_bar = kernel.memory("dx_bar", real(kind.arithmetic), is_written=True)
        dx_bar.store(step * letters + letter, kernel.named(loop.results[0]))
    return kernel


def unpack(kind: Kind) -> Kernel:
    """A thread writes one number of the points' gradient. That of the words of one letter goes straight to the ends."""
    kernel, transform, letters = Kernel("unpack"), kind.problem.transform, moving_letters(kind)
    place, channel = divmod(kernel.thread, kind.channels)
    path, point = divmod(place, kernel.integer("longest"))
    row, total = Row(kernel, kind, path, is_cut=False), kernel.number(0, "double")
    dx_bar = kernel.memory("dx_bar", real(kind.arithmetic)).at(path * kernel.integer("most_steps") * letters)

    def bar(step: Value, letter: Value, is_taken: Value) -> Value:
        with kernel.repeat(is_taken.to("i64"), [kernel.constant(0)]) as (_, once):
            once.results = [dx_bar.load(step * letters + letter).to("double").name]
        return kernel.named(once.results[0])

    has_steps = row.steps > 0
    for copy in range(transform.copies):
        letter = channel + copy * kind.channels
        leaving = point * transform.segment_moves + (int(transform.basepoint) + transform.copies - 1 - copy)
        arriving = (leaving - transform.segment_moves).at_least(0) * (point > 0).to("i64")
        is_reached = (point < row.length) & ((point > 0) | row.from_origin)
        total = total + (bar(arriving, letter, is_reached) - bar(leaving, letter, point < row.segments))
        slope = _slope(kernel, kind, path, letter, row.change(channel))
        total = (has_steps & point.equals(row.segments)).choose(total + slope, total)
        total = (has_steps & point.equals(0) & ~row.from_origin).choose(total - slope, total)
    result = kernel.memory("result", real(kind.itemsizes.points), is_written=True)
    result.store(kernel.thread, row.is_valid.choose(total, float("nan")))
    return kernel


def _slope(kernel: Kernel, kind: Kind, path: Value, letter: Value, displacement: Value) -> Value:
    """Differentiate Σ g · δ^k / k! over a letter's powers, in Horner's form."""
    d, g = kind.problem.d, kernel.memory("g", real(kind.itemsizes.terms)).at(path * kind.width)
    highest = 1 if kind.problem.method else limited(kind.problem.m, kind.problem.order)

    def weight(exponent: int) -> Value:
        start = signature_length(d, exponent - 1)
        return g.load(letter * (start + 1) + start).to("double")

    slope = weight(highest)
    for exponent in range(highest - 1, 0, -1):
        slope = slope * (displacement * (1 / exponent)) + weight(exponent)
    return slope
