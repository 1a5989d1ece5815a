"""The cost model: nanoseconds on one core, from operation counts.

The rates were fitted on AMD Zen 3 with `benchmarks/planner.py`. Only their ratios matter.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from .._algebra.bch import estimated_terms
from .._algebra.projection import solves_at_lyndon_words
from .._algebra.sizes import (
    horner_operations,
    log_signature_length,
    product_operations,
    series_operations,
    signature_length,
)
from .._jit.ir import Vector
from .._jit.programs import LONGEST_WRITTEN_MAP, LONGEST_WRITTEN_STEP
from .._program.tiling import Tree, tile_tree
from .generated import CACHED_STATE_BYTES, block_length
from .pruned import layout

_CYCLE = 0.33
_SCALAR_TERM = 0.35  # a multiply-add in a Cython loop
_SCALAR_LOOP = 1.5  # starting one such loop
_WRITTEN_TERM = 0.25  # a vector multiply-add in straight-line code
_TABLE_TERM = 0.9  # one that is looked up in tables
_INTERPRETED_TERM = 1.0
_MOVE = 0.4  # one number, between a row and a lane
_STATE_BYTE = 0.02  # loading and storing a byte of state around a block
_FAR_BYTE = 0.03  # moving a byte from beyond the second-level cache, or back
_GROUP = 30.0  # the driver's own time for one group of lanes
PYTHON_STEP = 12_000.0  # setting up one more job

_LARGEST_LOG_PROGRAM = 2_000_000  # terms; beyond it the tables outgrow the caches, and take seconds to build


class Cost(NamedTuple):
    """For one group of `lanes` paths: each step, and each result apart from moving it to its row."""

    lanes: int
    step: float
    result: float


def _log_terms(d: int, m: int, expanded: bool) -> int:
    dense = expanded or not solves_at_lyndon_words(m, hall=False)
    return series_operations(d, m) // (1 if dense else 3)


@lru_cache(maxsize=256)
def logarithm_is_generated(d: int, m: int) -> bool:
    return d > 1 and _log_terms(d, m, False) <= _LARGEST_LOG_PROGRAM


@lru_cache(maxsize=256)
def exponential_is_generated(d: int, m: int) -> bool:
    # A bracket multiplies out into half of the 2^(m-1) words that it could.
    return d > 1 and series_operations(d, m) + log_signature_length(d, m) * 2**m // 4 <= _LARGEST_LOG_PROGRAM


def _program(terms: float, longest_written_out: int = LONGEST_WRITTEN_MAP) -> float:
    return terms * (_WRITTEN_TERM if terms <= longest_written_out else _TABLE_TERM)


def moving(entries: int, lanes: int) -> float:
    """Between the vectors of a group and its rows."""
    return _MOVE * lanes * entries


def interpreted(d: int, m: int) -> float:
    """One BCH product of two log signatures, which has up to three times the terms of a step."""
    return 3 * direct(d, m, 8, False).step / 8


def join(d: int, m: int) -> float:
    return _SCALAR_TERM * product_operations(d, m) + _SCALAR_LOOP * m * m + 10


@lru_cache(maxsize=256)
def logarithm(d: int, m: int, expanded: bool = False, lanes: int = 1) -> float:
    """Of one group of signatures. An exponential costs about as much as an expanded logarithm."""
    if lanes > 1 and logarithm_is_generated(d, m):
        return _program(_log_terms(d, m, expanded))
    terms = series_operations(d, m) * (1 if expanded else 1.5)
    return lanes * (
        _SCALAR_TERM * terms + _SCALAR_LOOP * m**3 / 2 + 20 + (lanes > 1) * 2 * _MOVE * signature_length(d, m)
    )


def horner(d: int, m: int, gradient: bool) -> Cost:
    step = _SCALAR_TERM * horner_operations(d, m) + _SCALAR_LOOP * m * (m + 1) / 2
    return Cost(1, 3.5 * step + 40 if gradient else step, _GROUP)


def areas(d: int) -> Cost:
    return Cost(1, _SCALAR_TERM * d * d + _SCALAR_LOOP * 1.5 * d, _GROUP)


def tiled(tree: Tree, vector: Vector, registers: int, gradient: bool) -> Cost:
    step = _CYCLE * tile_tree(tree, registers, gradient).cycles
    state_bytes = tree.start(tree.m + 1) * vector.bytes
    if state_bytes > CACHED_STATE_BYTES:
        step += _FAR_BYTE * 2 * state_bytes / block_length(tree, vector, gradient)
    # Around a block, every word is loaded and stored and every tile is entered.
    result = _GROUP + _STATE_BYTE * state_bytes
    if tree.chain:
        return Cost(
            1,
            step + (1 + 2 * gradient) * _MOVE * vector.lanes * tree.channels,
            result + 2 * moving(tree.start(tree.m + 1), vector.lanes),
        )
    return Cost(vector.lanes, step + (0.4 + 2 * gradient) * _MOVE * vector.lanes * tree.d, result)


def pruned(d: int, m: int, closure: str, vector: Vector, registers: int) -> Cost:
    whole = tiled(Tree(d, m), vector, registers, False)
    step = _CYCLE * layout(d, m, closure, registers).cycles + 0.4 * _MOVE * vector.lanes * d
    return whole._replace(step=step)


def direct(d: int, m: int, lanes: int, compiled: bool) -> Cost:
    """Methods "C" and "O"."""
    terms = estimated_terms(d, m) if d > 1 else 2
    step = _program(terms, LONGEST_WRITTEN_STEP) if compiled else _INTERPRETED_TERM * (terms + 20) * (1 + lanes / 4)
    return Cost(lanes, step + (0.4 if compiled else 1) * _MOVE * lanes * d, _GROUP)
