"""Signature kernels, beside pySigLib's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import peers
from harness.report import Table
from harness.shapes import Options
from harness.timing import Side, best_times, cut, require_same

import sigjit
from sections.beside_peers import speed_up

_PATHS, _ORDERS, _STATICS = 32, (4, 6, 8), ("linear", "rbf")
_HEADER = ["n, d", "static", "order", "sigjit", "pySigLib", "speed-up"]
_NOTE = f"{_PATHS} × {_PATHS} walks of about unit size. pySigLib is timed on fewer rows and scaled up."
_LOOSE = 1e-2  # the two schemes truncate differently


def _walks(count: int, n: int, d: int, seed: int) -> Any:
    return np.random.default_rng([seed, n, d]).normal(size=(count, n, d)).cumsum(axis=1) / (n * d) ** 0.5


def _cases(options: Options) -> Iterator[tuple[str, str, Any, Any]]:
    random = np.random.default_rng(options.seed)
    drawn = [(int(10 * 40 ** random.random()), int(2 * 10 ** random.random())) for _ in range(options.random)]
    for n, d in (drawn or [(100, 3), (30, 8), (500, 2)])[: options.first]:
        for static in _STATICS:
            yield f"{n}, {d}", static, _walks(_PATHS, n, d, 0), _walks(_PATHS, n, d, 1)


def _theirs(name: str, static: str, **settings: Any) -> Callable[..., Any]:
    peer = peers.pysiglib()
    kernel = peer.RBFKernel(2.0) if static == "rbf" else None  # its parameter is 2σ²
    return partial(getattr(peer, name), static_kernel=kernel, **settings)


def _race(what: object, ours: Side, theirs: Side) -> tuple[Any, ...]:
    # The gradient of the second batch sums over the rows that were cut.
    require_same(
        what, *(side.result[0] if isinstance(side.result, tuple) else side.result for side in (ours, theirs)), _LOOSE
    )
    return speed_up(*best_times([ours, theirs]))


def gram(options: Options) -> Table:
    """Gram matrices at a fixed order, beside pySigLib's polynomial solver"""
    table = Table("Gram matrices at a fixed order, beside pySigLib", _NOTE, _HEADER, labels=3)
    for name, static, x, y in _cases(options):
        for order in _ORDERS:
            theirs = cut(_theirs("sig_kernel_gram", static, method="polynomial", order=order), [x], y, least=1)
            table.add(
                name, static, order, *_race(name, Side(sigjit.SignatureKernel(static, order=order), x, y), theirs)
            )
    table.require("speed-up", mean=18, least=10, avx512=True)
    return table


def gram_gradients(options: Options) -> Table:
    """their gradients for both batches, beside the same"""
    table, g = Table("Their gradients, beside pySigLib", _NOTE, _HEADER, labels=3), np.ones((_PATHS, _PATHS))
    for name, static, x, y in _cases(options):
        for order in _ORDERS:
            backprop = _theirs("sig_kernel_gram_backprop", static, method="polynomial", order=order, right_deriv=True)
            ours = Side(sigjit.SignatureKernel(static, order=order).backprop, g, x, y)
            table.add(name, static, order, *_race(name, ours, cut(backprop, [g, x], y, least=1)))
    table.require("speed-up", mean=12, least=7, avx512=True)
    return table


def gram_tolerance(options: Options) -> Table:
    """the default tolerance, beside pySigLib's fastest setting that is within it"""
    header = ["n, d", "static", "its setting", *_HEADER[3:]]
    table = Table(
        "Gram matrices to 1e-6, beside pySigLib", f"{_NOTE} Its errors are judged on those.", header, labels=3
    )
    for name, static, x, y in _cases(options):
        close, ours = sigjit.SignatureKernel(static, tolerance=1e-10), Side(sigjit.SignatureKernel(static), x, y)
        exact, norms = close(x, y), np.sqrt(np.outer(close.paired(x, x), close.paired(y, y)))
        require_same(name, ours.result / norms, exact / norms, 1e-6)
        rivals = {}
        for key, values, method in (
            ("order", range(2, 13), "polynomial"),
            ("dyadic_order", range(3), "finite_difference"),
        ):
            for value in values:
                side = cut(_theirs("sig_kernel_gram", static, method=method, **{key: value}), [x], y, least=1)
                if (np.abs(side.result - exact[: len(side.result)]) <= 1e-6 * norms[: len(side.result)]).all():
                    rivals[f"{key} {value}"] = side
                    break
        our_time, *their_times = best_times([ours, *rivals.values()])
        table.add(name, static, list(rivals)[int(np.argmin(their_times))], *speed_up(our_time, min(their_times)))
    table.require("speed-up", mean=8, avx512=True)
    return table


def long_pair(options: Options) -> Table:
    """one pair of 5,000 points at a fixed order, beside the same"""
    table = Table("One pair of long paths, beside pySigLib", "Walks of about unit size.", _HEADER, labels=3)
    x, y = _walks(2, 5000, 3, 0)
    for static, order in [("linear", 4), ("linear", 8), ("rbf", 6)][: options.first]:
        ours = Side(sigjit.SignatureKernel(static, order=order), x, y)
        theirs = Side(_theirs("sig_kernel", static, method="polynomial", order=order), x.copy(), y.copy())
        theirs.result = np.squeeze(theirs.result)
        table.add("5000, 3", static, order, *_race("one pair", ours, theirs))
    table.require("speed-up", least=8, avx512=True)
    return table
