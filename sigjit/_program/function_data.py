"""A straight-line program in which every new value is a sum of terms `coefficient · left · right`.

Values are numbered: ZERO, ONE, the inputs, then the rows of each layer in turn. The rows of a layer read only
earlier layers, so a layer is built, trimmed or differentiated by a few array operations whatever its size.

The program fixes every rounding. A row adds its terms in order, each by one multiply-add: of `coefficient` and `left`
if `right` is ONE, and otherwise of their rounded product and `right`. Generated code and the interpreter both do so.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers, as_intp

ZERO = 0
ONE = 1

Term = tuple[float, int, int]


class Layer(NamedTuple):
    """`value[first + row] = Σ coefficient · value[left] · value[right]`, sorted by row.

    Only `right` is ever ONE, unless the term is a constant.
    """

    first: int
    size: int
    row: Integers
    left: Integers
    right: Integers
    coefficient: Floats


class FunctionData(NamedTuple):
    inputs: Mapping[str, range]
    layers: tuple[Layer, ...]
    outputs: Mapping[str, Integers]
    grades: Integers | None = None  # of the inputs, as `words.grades_of` gives them, if the program may be long

    @property
    def first_row(self) -> int:
        return ONE + 1 + sum(map(len, self.inputs.values()))

    @property
    def value_count(self) -> int:
        return self.first_row + sum(layer.size for layer in self.layers)

    @property
    def operation_count(self) -> int:
        """The number of terms: each is one multiply-add."""
        return sum(len(layer.row) for layer in self.layers)

    def input_entry(self, value: int) -> tuple[str, int]:
        return next((name, value - span.start) for name, span in self.inputs.items() if value in span)

    def used_values(self) -> Array:
        """For each value, whether a term or an output reads it."""
        used = np.zeros(self.value_count, dtype=bool)
        for layer in self.layers:
            used[layer.left] = used[layer.right] = True
        for values in self.outputs.values():
            used[values] = True
        return used

    def terms(self) -> list[Array]:
        """Return the value, the two factors and the coefficient of every term."""
        none = np.zeros(0, np.int64)
        parts = [(layer.first + layer.row, layer.left, layer.right, layer.coefficient) for layer in self.layers]
        return list(map(np.concatenate, zip((none, none, none, np.zeros(0)), *parts, strict=True)))

    def value_grades(self) -> Integers:
        """Return the grade of every value. All the terms of a row have the same."""
        assert self.grades is not None
        grades = np.zeros(self.value_count, np.int64)
        grades[ONE + 1 : self.first_row] = self.grades
        for layer in self.layers:
            grades[layer.first + layer.row] = grades[layer.left] + grades[layer.right]
        return grades

    def rows(self) -> Iterator[tuple[int, list[Term]]]:
        for layer in self.layers:
            terms = list(zip(layer.coefficient.tolist(), layer.left.tolist(), layer.right.tolist(), strict=True))
            bounds = np.searchsorted(layer.row, np.arange(layer.size + 1)).tolist()
            for row in range(layer.size):
                yield layer.first + row, terms[bounds[row] : bounds[row + 1]]

    def __str__(self) -> str:
        names = ["0", "1", *(f"{name}[{i}]" for name, span in self.inputs.items() for i in range(len(span)))]
        names += [f"t[{i}]" for i in range(self.value_count - self.first_row)]
        lines = [f"def F({', '.join(self.inputs)}):  # {self.operation_count} operations"]
        for value, terms in self.rows():
            total = " ".join(_term_text(term, names) for term in terms)
            lines.append(f"    {names[value]} = {total[2:] if total[0] == '+' else '-' + total[2:]}")
        for name, values in self.outputs.items():
            lines.append(f"    {name}[:] = {', '.join(names[value] for value in values.tolist())}")
        return "\n".join(lines)


def _term_text(term: Term, names: list[str]) -> str:
    from fractions import Fraction

    coefficient, left, right = term
    ratio = Fraction(abs(coefficient)).limit_denominator(10**9)
    text = names[left] if right == ONE else f"{names[left]} * {names[right]}"
    if float(ratio) != abs(coefficient):
        text = f"{abs(coefficient)!r} * {text}"
    else:
        text = f"{ratio.numerator} * {text}" if ratio.numerator != 1 else text
        text = f"{text} / {ratio.denominator}" if ratio.denominator != 1 else text
    return f"{'-' if coefficient < 0 else '+'} {text}"


class Terms(NamedTuple):
    """Terms for `Builder.layer`. The four fields broadcast against each other."""

    row: Array | int
    left: Array | int
    right: Array | int = ONE
    coefficient: Array | float = 1.0


def _columns(parts: Sequence[Terms]) -> list[Array]:
    columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    return [np.concatenate(column, axis=None) for column in columns]


class Builder:
    def __init__(self, **input_sizes: int) -> None:
        self._inputs: dict[str, range] = {}
        self._layers: list[Layer] = []
        self._next_value = ONE + 1
        for name, size in input_sizes.items():
            self._inputs[name] = range(self._next_value, self._next_value + size)
            self._next_value += size

    def input(self, name: str) -> Integers:
        return np.arange(self._inputs[name].start, self._inputs[name].stop, dtype=np.int64)

    def layer(self, size: int, *parts: Terms) -> Integers:
        """Add `size` rows, and return their values. A row that is zero, or a plain copy, takes no operation."""
        values = np.full(size, ZERO, dtype=np.int64)
        if not parts:
            return values
        row, left, right, coefficient = _columns(parts)
        left, right = np.where(left == ONE, right, left), np.where(left == ONE, ONE, right)
        kept = (left != ZERO) & (right != ZERO) & (coefficient != 0)
        is_alone = np.bincount(as_intp(row[kept]), minlength=size)[row] == 1
        copies = kept & (right == ONE) & (coefficient == 1) & is_alone
        values[row[copies]] = left[copies]
        order = np.flatnonzero(kept & ~copies)
        order = order[np.argsort(row[order], kind="stable")]
        if len(order):
            computed = np.zeros(size, dtype=bool)
            computed[row[order]] = True
            rank = np.cumsum(computed) - 1
            terms_in_order = rank[row[order]], left[order], right[order], coefficient[order].astype(np.float64)
            layer = Layer(self._next_value, int(rank[-1]) + 1, *terms_in_order)
            values[computed] = layer.first + rank[computed]
            self._layers.append(layer)
            self._next_value += layer.size
        return values

    def factored_layer(self, size: int, *parts: Terms) -> Integers:
        """Add a layer in which a row's products share one multiplication where their coefficients are of one size."""
        row, left, right, coefficient = _columns(parts)
        scaled = np.flatnonzero((right != ONE) & (np.abs(coefficient) != 1))
        sizes, size_rank = np.unique(np.abs(coefficient[scaled]), return_inverse=True)
        _, firsts, group = np.unique(row[scaled] * len(sizes) + size_rank, return_index=True, return_inverse=True)
        signs = np.sign(coefficient[scaled])
        sums = self.layer(len(firsts), Terms(group, left[scaled], right[scaled], signs))
        # A group's sum takes the place of its first term, and its other terms go.
        coefficient[scaled], firsts, factors = 0, scaled[firsts], sizes[size_rank[firsts]]
        left[firsts], right[firsts], coefficient[firsts] = sums, ONE, factors
        return self.layer(size, Terms(row, left, right, coefficient))

    def scaled(self, values: Integers, scale: float) -> Integers:
        if scale == 1:
            return values
        return self.layer(values.size, Terms(np.arange(values.size), values.ravel(), ONE, scale)).reshape(values.shape)

    def inline(self, program: FunctionData, known: Integers | None = None, /, **arguments: Integers) -> Integers:
        """Copy in another program. Returns what each of its values is called here.

        Where `known` is not ZERO, it has a value that stands in for that row.
        """
        renamed = np.zeros(program.value_count, dtype=np.int64)
        renamed[ONE] = ONE
        for name, span in program.inputs.items():
            renamed[span.start : span.stop] = arguments[name]
        for layer in program.layers:
            first = renamed[layer.first : layer.first + layer.size] = self._next_value + np.arange(layer.size)
            self._layers.append(
                layer._replace(first=int(first[0]), left=renamed[layer.left], right=renamed[layer.right])
            )
            self._next_value += layer.size
            if known is not None:
                renamed = np.where(known != ZERO, known, renamed)
        return renamed

    def finish(self, grades: Integers | None = None, /, **outputs: Integers) -> FunctionData:
        """Return the program, without the rows that no output needs."""
        needed = np.zeros(self._next_value, dtype=bool)
        needed[: self._layers[0].first if self._layers else None] = True
        for values in outputs.values():
            needed[values] = True
        for layer in reversed(self._layers):
            live = needed[layer.first + layer.row]
            needed[layer.left[live]] = needed[layer.right[live]] = True
        renamed = np.cumsum(needed) - 1
        layers = []
        for layer in self._layers:
            live = needed[layer.first + layer.row]
            rows = renamed[layer.first + layer.row[live]]
            if len(rows):
                left, right = renamed[layer.left[live]], renamed[layer.right[live]]
                first, size = int(rows[0]), int(rows[-1] - rows[0]) + 1
                layers.append(Layer(first, size, rows - first, left, right, layer.coefficient[live]))
        results = {name: renamed[values].ravel() for name, values in outputs.items()}
        return FunctionData(self._inputs, tuple(layers), results, grades)
