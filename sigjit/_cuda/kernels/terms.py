"""The kernels that have a thread for each term of a row. Their arithmetic is float64.

Each path has a row of `values`: its signature, and for a logarithm all that the program's stages compute.
"""

from collections.abc import Callable

from ..._algebra.sizes import limited, signature_length
from ..._program.function_data import ONE, ZERO
from ..jobs import Kind
from ..tables import VANISHES, Tables
from .rows import Row
from .writer import Kernel, Memory, Value, real

_Reader = Callable[[Value], Value]


def _values(kernel: Kernel, tables: Tables, path: Value, *, is_written: bool = False) -> Memory:
    return kernel.memory("values", "double", is_written=is_written).at(path * tables.value_count)


def _outputs(kernel: Kernel, tables: Tables, path: Value) -> _Reader:
    values = _values(kernel, tables, path)

    def read(column: Value) -> Value:
        value = kernel.memory("outputs", "i32").load(column)
        return value.equals(ZERO).choose(0, values.load(value.at_least(tables.inputs["sig"])))

    return read


def _swept(kernel: Kernel, kind: Kind, row: Value) -> _Reader:
    return kernel.memory("after", real(kind.arithmetic)).at(row * kind.signature_length).load


def _from_the_ends(kernel: Kernel, row: Row, powers: Memory, read: _Reader, column: Value, *, unless: Value) -> Value:
    """Return a term, with δ^k / k! for a word of one letter. But a NaN or an infinity between the ends stays."""
    exponent = powers.load(column * 2 + 1)
    with kernel.repeat((~exponent.equals(0) & ~unless).to("i64"), [read(column).to("double").name]) as (_, once):
        letter = powers.load(column * 2)
        power = displacement = row.displacement(letter)
        for k in range(2, limited(row.kind.problem.m, row.kind.problem.order) + 1):
            power = (exponent < k).choose(power, power * (displacement * (1 / k)))
        power = exponent.equals(VANISHES).choose(0, power)
        once.results = [read(letter).is_finite().choose(power, kernel.named(once.carried[0])).name]
    return kernel.named(once.results[0])


def finish(kind: Kind, tables: Tables) -> Kernel:
    """Write the result."""
    kernel, stored = Kernel("finish"), real(kind.itemsizes.terms)
    path, column = divmod(kernel.thread, kind.width)
    row, never = Row(kernel, kind, path, is_cut=False), kernel.number(0, "i1")
    if kind.problem.method:
        read = _outputs(kernel, tables, path)
    else:
        read = _values(kernel, tables, path).load if kind.is_cut else _swept(kernel, kind, path)
    powers = kernel.memory("powers", "i32")
    if kind.problem.sweeping.is_displacement:  # the CPU only scans the points, and makes NaN of an infinity too
        term = _from_the_ends(kernel, row, powers, lambda _: read(powers.load(column * 2)) * 0, column, unless=never)
    else:
        term = _from_the_ends(kernel, row, powers, lambda place: read(place).to(stored), column, unless=never)
    kernel.memory("result", stored, is_written=True).store(kernel.thread, row.is_valid.choose(term, float("nan")))
    return kernel


def widen(kind: Kind, tables: Tables) -> Kernel:
    """Copy swept signatures to the values; or to the `pieces`, whose words of one letter come from their own ends."""
    kernel = Kernel("widen")
    number, column = divmod(kernel.thread, kind.signature_length)
    read = _swept(kernel, kind, number)
    if not kind.is_cut:
        _values(kernel, tables, number, is_written=True).store(column + tables.inputs["sig"], read(column))
        return kernel
    row, powers = Row(kernel, kind, number, is_cut=True), kernel.memory("piece_powers", "i32")
    term = _from_the_ends(kernel, row, powers, read, column, unless=row.own_shift.equals(0))
    kernel.memory("pieces", "double", is_written=True).store(kernel.thread, term)
    return kernel


def join(kind: Kind, tables: Tables) -> Kernel:
    """Join a path's pieces from the last to the first, as the CPU does. A thread carries the suffixes of one word."""
    kernel, d, m = Kernel("join"), kind.problem.d, kind.problem.m
    path, word = divmod(kernel.thread, d**m)
    first = path << kernel.integer("shift")
    last = (kernel.number(1) << Row(kernel, kind, first, is_cut=True).own_shift) - 1
    pieces = kernel.memory("pieces", "double").at(first * kind.signature_length)
    suffixes = {length: divmod(word, d**length)[1] for length in range(1, m + 1)}
    # The column of the first `head` letters of each suffix.
    columns = {
        (length, head): divmod(suffix, d ** (length - head))[0] + signature_length(d, head - 1)
        for length, suffix in suffixes.items()
        for head in range(1, length + 1)
    }
    initial = [pieces.at(last * kind.signature_length).load(columns[length, length]).name for length in suffixes]
    with kernel.repeat(last, initial) as (index, loop):
        piece, later = pieces.at((last - index - 1) * kind.signature_length), list(map(kernel.named, loop.carried))
        for length in suffixes:
            total = piece.load(columns[length, length]) + later[length - 1]
            for head in range(1, length):
                total = piece.load(columns[length, head]).times_plus(later[length - head - 1], total)
            loop.results[length - 1] = total.name
    signature = _values(kernel, tables, path, is_written=True).at(tables.inputs["sig"])
    for length, name in enumerate(loop.results, 1):
        with kernel.when((word < d**length).name):
            signature.store(columns[length, length], kernel.named(name))
    return kernel


def stage(kind: Kind, tables: Tables) -> Kernel:
    """Compute the rows of one stage of a program, with the roundings that `FunctionData` lays down."""
    kernel = Kernel("stage")
    path, place = divmod(kernel.thread, kernel.integer("row_count"))
    values, row = _values(kernel, tables, path, is_written=True), kernel.memory("rows", "i32")
    row = row.at((kernel.integer("first_row") + place) * 2)
    first = row.load(1)
    with kernel.repeat(row.load(3) - first, [kernel.constant(-0.0)]) as (index, loop):
        factors = kernel.memory("factors", "i32").at((first + index) * 2)
        coefficient, left, right = (
            kernel.memory("coefficients", "double").load(first + index),
            *map(factors.load, (0, 1)),
        )
        is_linear = right.equals(ONE)
        factor = is_linear.choose(coefficient, coefficient * values.load(left))
        total = factor.times_plus(values.load(is_linear.choose(left, right)), kernel.named(loop.carried[0]))
        loop.results = [total.name]
    values.store(row.load(), kernel.named(loop.results[0]))
    return kernel


def seed(kind: Kind, tables: Tables) -> Kernel:
    """Copy the result's gradient without its words of one letter: to the values for a logarithm, or else to `bars`."""
    kernel = Kernel("seed")
    path, column = divmod(kernel.thread, kind.width)
    is_other = kernel.memory("powers", "i32").load(column * 2 + 1).equals(0)
    bar = is_other.choose(kernel.memory("g", real(kind.itemsizes.terms)).load(kernel.thread), 0)
    if kind.problem.method:
        _values(kernel, tables, path, is_written=True).store(column + tables.inputs["log_bar"], bar)
    else:
        kernel.memory("bars", real(kind.arithmetic), is_written=True).store(kernel.thread, bar)
    return kernel


def collect(kind: Kind, tables: Tables) -> Kernel:
    """Copy the gradient of a logarithm's signature to `bars`."""
    kernel = Kernel("collect")
    path, column = divmod(kernel.thread, kind.signature_length)
    bars = kernel.memory("bars", real(kind.arithmetic), is_written=True)
    bars.store(kernel.thread, _outputs(kernel, tables, path)(column))
    return kernel
