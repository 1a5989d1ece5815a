"""Exact signatures, log signatures and gradients of a batch of float paths, in Python integers.

Floats are integers over one power of two, D. Level k of a tensor is held multiplied by k! D^k, which keeps it whole;
the tensor product then gains binomial coefficients. A tensor is a list of levels from 0, each of shape (paths, d^k).
Only the last division rounds. The bases come from reference.py; nothing comes from sigjit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import comb, factorial, lcm
from typing import Any

import numpy as np
import reference

Array = Any
Tensor = list[Array]


def _integers(floats: Array) -> tuple[Array, int]:
    ratios = [number.as_integer_ratio() for number in floats.ravel().tolist()]
    common = max(denominator for _, denominator in ratios)
    return np.array([top * (common // bottom) for top, bottom in ratios], object).reshape(floats.shape), common


def _outer(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def _outer_transposed(g: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The gradients of `_outer`. Here and below, a gradient has one more leading axis: one entry for each `g`."""
    g = g.reshape(*g.shape[:-1], a.shape[1], b.shape[1])
    return (g @ b[:, :, None])[..., 0], (a[:, None, :] @ g)[..., 0, :]


def _horner(signature: Tensor, step: Array, level: int) -> Tensor:
    """The partial sums of one level of signature · exp(step). The last is that level."""
    sums = [signature[0]]
    for k in range(1, level + 1):
        sums.append(_outer(sums[-1], step) + (signature[k] if k == level else comb(level, k) * signature[k]))
    return sums


def _appended(signature: Tensor, step: Array) -> Tensor:
    return [_horner(signature, step, level)[-1] for level in range(len(signature))]


def _path_gradient(signature: Tensor, steps: Array, g: Tensor) -> Array:
    """Undoing a step is exact here, so no earlier signature is kept."""
    by_step = np.zeros((len(g[1]), *steps.shape), object)
    for index in reversed(range(steps.shape[1])):
        step = steps[:, index]
        signature, g = _appended(signature, -step), list(g)
        for level in range(1, len(signature)):
            sums, flowing = _horner(signature, step, level), g[level]
            for k in reversed(range(level)):
                flowing, part = _outer_transposed(flowing, sums[k], step)
                by_step[:, :, index] += part
                if k:
                    g[k] = g[k] + comb(level, k) * flowing
    return -np.diff(by_step, axis=2, prepend=0, append=0)


def _log_series(signature: Tensor) -> list[Tensor]:
    """R(m), …, R(0), where R(p) = c(p) + x·R(p + 1) up to level m - p. R(0) is lcm(1, …, m) times log(1 + x)."""
    m = len(signature) - 1
    series: list[Tensor] = []
    for power in reversed(range(m + 1)):
        coefficient = (-1) ** (power + 1) * lcm(*range(1, m + 1)) // power if power else 0
        products = [
            sum(_outer(comb(level, k) * signature[k], series[-1][level - k]) for k in range(1, level + 1))
            for level in range(1, m - power + 1)
        ]
        series.append([coefficient * signature[0], *products])
    return series


def _log_transposed(signature: Tensor, series: list[Tensor], g: Tensor) -> Tensor:
    result: list[Any] = [0] * len(signature)
    for inner in series[-2::-1]:
        inner_g: list[Any] = [0] * len(inner)
        for level in range(1, len(inner) + 1):
            for k in range(1, level + 1):
                left, right = _outer_transposed(g[level], signature[k], inner[level - k])
                result[k] = result[k] + comb(level, k) * left
                inner_g[level - k] = inner_g[level - k] + comb(level, k) * right
        g = inner_g
    return result


def _inverse(matrix: Array) -> Array:
    """Of an integer matrix with determinant ±1, by fraction-free elimination."""
    size, previous = len(matrix), 1
    rows = np.concatenate([matrix, np.identity(size, object)], axis=1)
    for i in range(size):
        pivot = i + np.flatnonzero(rows[i:, i])[0]
        rows[[i, pivot]] = rows[[pivot, i]]
        kept = rows[i].copy()
        rows = (kept[i] * rows - rows[:, i : i + 1] * kept) // previous
        rows[i], previous = kept, kept[i]
    if abs(previous) != 1:
        raise ArithmeticError("a basis is not unimodular at the Lyndon words")
    return rows[:, size:] * previous


def letters_of(element: Any) -> tuple[int, ...]:
    """Of a word or a bracket, in order."""
    return (element,) if isinstance(element, int) else tuple(x for part in element for x in letters_of(part))


def terms(d: int, m: int, basis: str) -> list[tuple[int, ...]]:
    """The letters of each term of a result in the basis "Lyndon" or "Hall", or else in tensor coordinates."""
    elements = reference.basis(d, m, basis == "Hall") if basis in ("Lyndon", "Hall") else reference.words(d, m)
    return [letters_of(element) for element in elements]


def _projection(d: int, m: int, basis: str) -> list[tuple[list[int], list[int], Array]]:
    """For each anagram class: its coordinates, the places of its Lyndon words, and the matrix to those from these."""
    elements, place = reference.basis(d, m, basis == "Hall"), {word: i for i, word in enumerate(reference.words(d, m))}
    classes: dict[Any, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
    for index, (letters, word) in enumerate(zip(terms(d, m, basis), terms(d, m, "Lyndon"), strict=True)):
        classes[tuple(sorted(letters))][0].append(index)
        classes[tuple(sorted(word))][1].append(word)
    systems = []
    for indices, words in classes.values():
        expansions = [reference._expand(elements[index]) for index in indices]
        matrix = np.array([[expansion.get(word, 0) for word in words] for expansion in expansions], object)
        systems.append((indices, [place[word] for word in words], _inverse(matrix)))
    return systems


def exact_results(points: Array, m: int, upstream: dict[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
    """Values under "sig", "X", "Lyndon" and "Hall"; and for `upstream`'s "sig", "Lyndon" and "Hall", gradients."""
    paths, _, d = points.shape
    whole, denominator = _integers(points)
    steps = np.diff(whole, axis=1)
    signature = [np.full((paths, d**level), int(level == 0), object) for level in range(m + 1)]
    for index in range(steps.shape[1]):
        signature = _appended(signature, steps[:, index])
    series, log_scale = _log_series(signature), lcm(*range(1, m + 1))

    def scales(basis: str) -> Array:
        return np.array([factorial(len(term)) * denominator ** len(term) for term in terms(d, m, basis)], object)

    def levels(flat: Array) -> Tensor:
        return np.split(flat, np.cumsum([0] + [d**level for level in range(1, m)]), axis=-1)

    top, log = factorial(m) * denominator**m, np.concatenate(series[-1][1:], axis=1)
    values = {"sig": np.concatenate(signature[1:], axis=1) / scales("sig"), "X": log / (log_scale * scales("X"))}
    g, divisors = {}, []
    for name in ("sig", "Lyndon", "Hall"):
        g[name], g_denominator = _integers(upstream[name])
        g[name] = g[name] * (top // scales(name))
        divisors.append(g_denominator * top // denominator * (1 if name == "sig" else log_scale))
    by_log = np.zeros((2, *log.shape), object)
    for row, basis in enumerate(("Lyndon", "Hall")):
        coordinates = np.zeros(g[basis].shape, object)
        for indices, places, matrix in _projection(d, m, basis):
            coordinates[:, indices] = log[:, places] @ matrix
            by_log[row][:, places] = g[basis][:, indices] @ matrix.T
        values[basis] = coordinates / (log_scale * scales(basis))
    by_signature = np.concatenate(_log_transposed(signature, series, levels(by_log))[1:], axis=-1)
    by_points = _path_gradient(signature, steps, levels(np.concatenate([g["sig"][None], by_signature])))
    gradients = {name: rows / divisor for name, rows, divisor in zip(g, by_points, divisors, strict=True)}
    return _rounded(values), _rounded(gradients)


def exact_tangents(points: Array, direction: Array, m: int) -> tuple[Array, Array]:
    """The signature's derivative along a direction; and the same with every increment of both made positive."""
    paths, _, d = points.shape
    whole, denominator = _integers(np.stack([points, direction]))
    increments, results = np.diff(whole, axis=2), []
    for steps, moves in increments, np.abs(increments):
        signature = [np.full((paths, d**level), int(level == 0), object) for level in range(m + 1)]
        tangent = [0 * level for level in signature]
        for step, move in zip(steps.swapaxes(0, 1), moves.swapaxes(0, 1), strict=True):
            for level in range(m, 0, -1):  # the product rule, on Horner's form
                sums, total = _horner(signature, step, level), tangent[0]
                for k in range(1, level + 1):
                    total = _outer(total, step) + _outer(sums[k - 1], move) + comb(level, k) * tangent[k]
                signature[level], tangent[level] = sums[-1], total
        results.append(np.hstack([tangent[k] / (factorial(k) * denominator**k) for k in range(1, m + 1)]))
    return results[0].astype(np.float64), results[1].astype(np.float64)


def _rounded(results: dict[str, Array]) -> dict[str, Array]:
    return {name: result.astype(np.float64) for name, result in results.items()}


def random_upstream(paths: int, d: int, m: int, seed: Sequence[int]) -> dict[str, Array]:
    """Normal numbers that float32 holds exactly."""
    random = np.random.default_rng(seed)
    return {
        name: random.standard_normal((paths, len(terms(d, m, name))), np.float32).astype(np.float64)
        for name in ("sig", "Lyndon", "Hall")
    }
