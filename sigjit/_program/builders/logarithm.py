"""The programs of method "S", from a signature to the coordinates of its logarithm, and the way back.

Each adds its terms in the order of the loops in `_runtime`, so that both give the same bits.
"""

from itertools import combinations

import numpy as np

from ..._algebra.bases import make_basis
from ..._algebra.brackets import StructureConstants
from ..._algebra.projection import ClassSystem
from ..._algebra.series import exp_coefficients, path_log_coefficients, uses_asinh_series
from ..._algebra.sizes import log_signature_length, signature_length
from ..._algebra.word_sets import WordSet
from ..._algebra.words import antipode, codes_of, lyndon_words, signature_grades
from ..._base.arrays import Integers
from ..function_data import ONE, ZERO, Builder, FunctionData, Terms

_Levels = dict[int, Integers]


def expanded_log_program(d: int, m: int) -> FunctionData:
    """Build the program from `sig` to `log`, in tensor coordinates."""
    builder = Builder(sig=signature_length(d, m))
    levels = _log_at(builder, builder.input("sig"), d, m, _all_words(d, m))
    return builder.finish(signature_grades(d, m), log=np.concatenate(list(levels.values())))


def series_program(d: int, coefficients: list[float]) -> FunctionData:
    """Build the program from any tensor `x` to Σ coefficients[k - 1] · x^k."""
    m = len(coefficients)
    builder = Builder(x=signature_length(d, m))
    levels = _series_at(builder, d, _split(builder.input("x"), d, m), coefficients, _all_words(d, m))
    return builder.finish(y=np.concatenate(list(levels.values())))


def solved_log_program(
    d: int, m: int, systems: list[ClassSystem], places: Integers | None, held: WordSet | None = None
) -> FunctionData:
    """Build the program from `sig` to `log`, in a basis. `sig` is a whole signature, or else only the words `held`."""
    builder = Builder(sig=len(held) if held else signature_length(d, m))
    words = {level: lyndon_words(d, level) for level in range(1, m + 1)}
    values = _log_at(builder, _spread(builder.input("sig"), held) if held else builder.input("sig"), d, m, words)
    for level in words:
        own = [system for system in systems if system.sources.shape[1] == level]
        if own:
            _solve(builder, d, own, words[level], values[level])
    coordinates = np.concatenate(list(values.values()))
    grades = signature_grades(d, m)[held.columns() if held else slice(None)]
    return builder.finish(grades, log=coordinates if places is None else coordinates[places])


def dynkin_program(d: int, m: int, *, hall: bool, with_log: bool) -> FunctionData:
    """Build Dynkin's projection of the input `sig`, or of its logarithm, to the output `log`.

    A Lie element of level l is 1/l times what comes of bracketing each of its words from the right.
    """
    basis = make_basis(d, m, hall)
    constants = StructureConstants(basis)
    builder = Builder(sig=signature_length(d, m))
    sig = builder.input("sig")
    tensor = _log_at(builder, sig, d, m, _all_words(d, m)) if with_log else _split(sig, d, m)
    coordinates = []
    for level, values in tensor.items():
        for bracketed in range(1, level):
            # One Lie element of this many letters follows each prefix; absorb the prefix's last letter.
            table = constants.table(1, bracketed)
            inner, outer = (basis.starts[k + 1] - basis.starts[k] for k in (bracketed, bracketed + 1))
            operands = values.reshape(-1, d, inner)[:, table.left, table.right]
            rows = np.arange(len(operands))[:, None] * outer + table.result
            values = builder.layer(len(operands) * outer, Terms(rows, operands, ONE, table.coefficient))
        coordinates.append(builder.scaled(values, 1 / level))
    return builder.finish(signature_grades(d, m), log=np.concatenate(coordinates))


def zero_filling_program(words: WordSet, *, compact: bool) -> FunctionData:
    """Build the program from a `state` that is valid only at these words to `sig`, with zeros at the others."""
    builder = Builder(state=len(words) if compact else signature_length(words.d, words.m))
    state = builder.input("state")
    return builder.finish(sig=_spread(state if compact else state[words.columns()], words))


def _spread(values: Integers, words: WordSet) -> Integers:
    whole = np.full(signature_length(words.d, words.m), ZERO, dtype=np.int64)
    whole[words.columns()] = values
    return whole


def exp_program(d: int, m: int, systems: list[ClassSystem], places: Integers | None) -> FunctionData:
    """Build the program from `log` to `sig`."""
    builder = Builder(log=log_signature_length(d, m))
    coordinates = builder.input("log") if places is None else builder.input("log")[np.argsort(places)]
    x = {}
    for level in range(1, m + 1):
        words = lyndon_words(d, level)
        values, coordinates = np.split(coordinates, [len(words)])
        parts = []
        for system in systems:
            if system.sources.shape[1] == level:
                row, column, value = system.updates
                sources = values[np.searchsorted(words, _instances(system, system.sources, d))]
                targets = _instances(system, system.targets, d)
                parts.append(Terms(targets[:, row - len(system.sources)], sources[:, column], ONE, value))
        x[level] = builder.layer(d**level, *parts)
    exp = _series_at(builder, d, x, exp_coefficients(m), _all_words(d, m))
    return builder.finish(make_basis(d, m, places is not None).grades(), sig=np.concatenate(list(exp.values())))


def _instances(system: ClassSystem, words: Integers, d: int) -> Integers:
    """The codes of a pattern's words: one row for each choice of its letters."""
    return codes_of(np.array(list(combinations(range(d), system.letters)), dtype=np.int64)[:, words], d)


def _all_words(d: int, m: int) -> _Levels:
    return {level: np.arange(d**level, dtype=np.int64) for level in range(1, m + 1)}


def _split(values: Integers, d: int, m: int) -> _Levels:
    return {level: values[signature_length(d, level - 1) : signature_length(d, level)] for level in range(1, m + 1)}


def _log_at(builder: Builder, x: Integers, d: int, m: int, words: _Levels) -> _Levels:
    if uses_asinh_series(m):
        (sources, signs), rows = antipode(d, m), np.arange(len(x))
        x = builder.layer(len(x), Terms(rows, x, ONE, 0.5), Terms(rows, x[sources], ONE, -signs / 2))
    return _series_at(builder, d, _split(x, d, m), path_log_coefficients(m), words)


def _series_at(builder: Builder, d: int, x: _Levels, coefficients: list[float], words: _Levels) -> _Levels:
    """Add Σ coefficients[k - 1] · x^k at the given sorted words, in Horner's form."""
    if not words:
        return {}
    suffixes = {}
    for length in range(1, max(words)):
        needed = np.zeros(d**length, dtype=bool)
        for level in range(length + 1, max(words) + 1):
            needed[words[level] % d**length] = True
        suffixes[length] = np.flatnonzero(needed).astype(np.int64)
    inner = {}
    for length, values in _series_at(builder, d, x, coefficients[1:], suffixes).items():
        inner[length] = np.zeros(d**length, dtype=np.int64)
        inner[length][suffixes[length]] = values
    result = {}
    for level, codes in words.items():
        rows = np.arange(len(codes))
        parts = [Terms(rows, x[level][codes], ONE, coefficients[0])]
        for length in range(level - 1, 0, -1):
            parts.append(Terms(rows, x[level - length][codes // d**length], inner[length][codes % d**length]))
        result[level] = builder.layer(len(codes), *parts)
    return result


def _solve(builder: Builder, d: int, systems: list[ClassSystem], words: Integers, values: Integers) -> None:
    """Run the systems of one level on `values`, in place.

    Every class of every pattern gets its own stretch of one long list. A row of a triangular system waits for the rows
    that it reads, and its depth is the longest such chain. Rows of equal depth, of all the classes, make one layer.
    """
    lists, updates, results = [], [], []
    total = 0
    for system in systems:
        ranks = np.searchsorted(words, _instances(system, system.sources, d))
        places = total + np.arange(len(ranks) * system.size).reshape(len(ranks), system.size)
        total += places.size
        lists.append(np.pad(values[ranks], ((0, 0), (0, system.size - ranks.shape[1]))).ravel())
        results.append((ranks.ravel(), places[:, -ranks.shape[1] :].ravel()))
        row, column, value = system.updates
        depth = np.zeros(system.size, dtype=np.int64)
        bounds = np.searchsorted(row, np.arange(system.size + 1)).tolist()
        for index in range(system.size):
            depth[index] = depth[column[bounds[index] : bounds[index + 1]]].max(initial=-1) + 1
        repeats = len(ranks)
        updates.append(
            (np.tile(depth[row], repeats), places[:, row].ravel(), places[:, column].ravel(), np.tile(value, repeats))
        )
    current = np.concatenate(lists)
    depth, row, column, value = map(np.concatenate, zip(*updates, strict=True))
    order = np.argsort(depth, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(depth[order])) + 1):
        changed, rows = np.unique(row[group], return_inverse=True)
        current[changed] = builder.layer(
            len(changed),
            Terms(np.arange(len(changed)), current[changed]),
            Terms(rows, current[column[group]], ONE, value[group]),
        )
    for solved, origins in results:
        values[solved] = current[origins]
