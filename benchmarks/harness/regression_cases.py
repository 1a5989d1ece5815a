"""The calls that regression.py times, as a pyperf script. A test checks that they take every kind of plan."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyperf

from harness.first_calls import call_for
from harness.shapes import Shape
from harness.timing import Side, stay_in_cython, use_generated_code

# Values this short often escape every interruption, so the least of them is steady on a busy machine.
_VALUE_SECONDS = 1e-3

_EXPANDING = [(0, k) for k in range(5, 99, 3)]

# For each name: the function, its shape and its options. The short form takes the first few.
SHORT = 6
CASES: dict[str, tuple[str, Shape, dict[str, Any]]] = {
    "sig, small": ("sig", Shape(1, 40, 3, 4), {}),
    "sig, batch": ("sig", Shape(500, 100, 3, 4), {}),
    "sig, deep": ("sig", Shape(16, 100, 2, 10), {}),
    "logsig, default": ("logsig", Shape(200, 10, 5, 5), {}),
    "logsig by C": ("logsig", Shape(200, 100, 2, 6), {"methods": "C"}),
    "sigbackprop": ("sigbackprop", Shape(100, 100, 3, 4), {}),
    "sig, fused": ("sig", Shape(500, 100, 2, 2), {}),
    "logsigbackprop, areas": ("logsigbackprop", Shape(200, 100, 3, 2), {}),
    "sig, long": ("sig", Shape(1, 30_000, 4, 4), {}),
    "sig, wide": ("sig", Shape(2, 128, 40, 3), {}),
    "sig, float32": ("sig", Shape(64, 100, 5, 5), {"dtype": "float32"}),
    "sig, every prefix": ("sig", Shape(32, 100, 3, 4), {"format": 2}),
    "sig, expanding in time": ("sig", Shape(32, 100, 2, 4), {"time": True, "windows": [(0, k) for k in range(2, 101)]}),
    "sig, augmented": ("sig", Shape(200, 40, 2, 3), {"lead_lag": True, "time": True, "basepoint": True}),
    "sig, lead-lag": ("sig", Shape(64, 100, 2, 4), {"lead_lag": True}),
    "sig, iterated sums": ("sig", Shape(200, 100, 3, 4), {"order": 1}),
    "events": ("Events", Shape(4, 1000, 30, 3), {}),
    "events, sparse": ("Events", Shape(20, 50, 100, 3), {"sparse": True}),
    "sig, windows": ("sig", Shape(1, 2000, 3, 4), {"windows": [(start, start + 200) for start in range(1800)]}),
    "sig, prefixes of a long path": ("sig", Shape(1, 20_000, 3, 3), {"format": 2}),
    "sig, tiling windows": ("sig", Shape(64, 201, 3, 4), {"windows": [(k, k + 21) for k in range(0, 200, 20)]}),
    "sig, expanding windows": ("sig", Shape(32, 200, 3, 4), {"windows": [(0, k) for k in range(5, 200, 3)]}),
    "sig, irregular windows": ("sig", Shape(2, 9000, 3, 4), {"windows": [(k * k, 5000 + 40 * k) for k in range(60)]}),
    "sig, ragged": ("sig", Shape(40, 3000, 2, 4), {"lengths": [3000, 2100, *range(10, 390, 10)]}),
    "sig, small, in Cython": ("sig", Shape(1, 40, 3, 4), {"in_cython": True}),
    "sig, batch, in Cython": ("sig", Shape(50, 100, 3, 4), {"in_cython": True}),
    "sig, one level": ("sig", Shape(200, 500, 6, 1), {}),
    "sig, intervals": ("sig", Shape(64, 200, 3, 3), {"intervals": [(k + 0.5, k + 30) for k in range(0, 150, 25)]}),
    "sig, long intervals": (
        "sig",
        Shape(4, 4000, 3, 3),
        {"intervals": [(k + 0.5, k + 3000) for k in range(0, 900, 30)]},
    ),
    "sig, windows for each path": ("sig", Shape(100, 90, 3, 3), {"lengths": [30, 50, 70, 90] * 25, "dyadic": 3}),
    "sigbackprop, windows": ("sigbackprop", Shape(8, 400, 3, 3), {"windows": [(k, k + 50) for k in range(0, 350, 10)]}),
    "sigbackprop, intervals": ("sigbackprop", Shape(8, 400, 3, 3), {"intervals": [(0.5, 300), (50, 350.5)]}),
    "words": ("sig", Shape(64, 100, 20, 4), {"words": 300}),
    "words, expanding in time": ("sig", Shape(32, 99, 4, 4), {"words": 60, "time": True, "windows": _EXPANDING}),
    "logsig, small": ("logsig", Shape(1, 40, 3, 4), {}),
    "logsig by C, unrolled": ("logsig", Shape(32, 50, 5, 4), {"methods": "C"}),
    "logsig by C, by patterns": ("logsig", Shape(32, 10, 6, 5), {"methods": "C"}),
    "logsig by C, deep": ("logsig", Shape(16, 5, 2, 13), {"methods": "C"}),
    "logsig by C, one path": ("logsig", Shape(1, 500, 2, 7), {"methods": "C"}),
    "logsig by O": ("logsig", Shape(64, 10, 3, 5), {"methods": "O"}),
    "logsig by S, deep": ("logsig", Shape(64, 10, 3, 7), {"methods": "S"}),
    "logsig by S, wide": ("logsig", Shape(16, 10, 8, 5), {"methods": "S"}),
    "logsig by S": ("logsig", Shape(200, 100, 3, 4), {"methods": "S"}),
    "logsig by S, long": ("logsig", Shape(1, 30_000, 3, 4), {"methods": "S"}),
    "logsig by C, long": ("logsig", Shape(1, 30_000, 3, 4), {"methods": "C"}),
    "logsig by C, uneven windows in time": (
        "logsig",
        Shape(2, 2000, 2, 3),
        {"methods": "C", "time": True, "windows": [(k * k // 4, 1000 + 16 * k) for k in range(60)]},
    ),
    "logsig by A": ("logsig", Shape(64, 100, 10, 2), {"methods": "A"}),
    "sigcombine": ("sigcombine", Shape(1000, 3, 3, 4), {}),
    "sigtologsig": ("sigtologsig", Shape(1000, 3, 3, 4), {}),
    "logsigtosig": ("logsigtosig", Shape(1000, 3, 3, 4), {}),
    "sigjacobian": ("sigjacobian", Shape(1, 100, 3, 4), {}),
    "tangent of sig": ("tangent", Shape(64, 100, 3, 4), {"operation": "sig"}),
    "tangent of normalize": ("tangent", Shape(200, 3, 3, 4), {"operation": "tensor.normalize"}),
    "stream, with a window": ("Stream", Shape(4, 500, 3, 3), {"window": 50}),
    "logsigbackprop": ("logsigbackprop", Shape(16, 100, 5, 5), {}),
    "kernel, Gram matrix": ("SignatureKernel", Shape(16, 50, 3, 6), {"static": "rbf"}),
    "kernel, one long pair": ("SignatureKernel", Shape(1, 700, 3, 4), {}),
    "kernel, gradient": ("SignatureKernel.backprop", Shape(8, 50, 3, 6), {"static": "rbf"}),
}


def _on_signatures(function: str, shape: Shape) -> tuple[Any, ...]:
    import sigjit

    points, sizes = shape.points(), (shape.d, shape.m)
    sigs, s = sigjit.sig(points, shape.m), sigjit.prepare(*sizes, "S2")
    arguments = {
        "sigcombine": (sigs, sigs, *sizes),
        "sigtologsig": (sigs, s),
        "logsigtosig": (sigjit.logsig(points, s), s),
        "sigjacobian": (points[0], shape.m),
    }
    return getattr(sigjit, function), *arguments[function]


def _tangent(shape: Shape, operation: str) -> tuple[Any, ...]:
    """Only PyTorch and JAX offer tangents, and their own time would hide ours. So this calls what they call."""
    import sigjit
    from sigjit._adapters.parcel import Parcel
    from sigjit._adapters.running import run
    from sigjit._call.request import Request

    operands = [shape.points(), None]
    if operation != "sig":
        operands = [sigjit.sig(operands[0], shape.m), np.tile([4.0, 1.0], (shape.paths, 1))]
    return run, Parcel(Request(operation, shape.m, shape.d)), 0, [*operands, None, None, None, *operands, None, None]


def _call(function: str, shape: Shape, options: dict[str, Any]) -> tuple[Any, ...]:
    import sigjit

    points = shape.points()
    if function in ("sigcombine", "sigtologsig", "logsigtosig", "sigjacobian"):
        return _on_signatures(function, shape)
    if function == "tangent":
        return _tangent(shape, **options)
    if function == "Events":
        return partial(sigjit.sig, **options), sigjit.Events(points.argmax(axis=-1), shape.d), shape.m
    if function == "Stream":
        stream = sigjit.Stream(shape.d, shape.m, **options)
        return (lambda: (stream.extend(points), stream.sig()),)
    if function == "sigbackprop" and options:
        return partial(sigjit.sigbackprop, **options), sigjit.sig(points, shape.m, **options), points, shape.m
    if "dyadic" in options:
        options["windows"] = sigjit.DyadicWindows(options.pop("dyadic"))
    if "words" in options:
        letters = np.random.default_rng(0).integers(shape.d + ("time" in options), size=(options.pop("words"), shape.m))
        return partial(sigjit.sig, **options), points, sigjit.Words(sorted(set(map(tuple, letters.tolist()))))
    return call_for(function, shape, options)


def warmed_up(name: str) -> Side:
    function, shape, options = CASES[name]
    options = {key: np.array(value) if isinstance(value, list) else value for key, value in options.items()}
    if options.pop("in_cython", False):
        stay_in_cython()
    else:
        with suppress(AttributeError):  # older revisions compile at once
            use_generated_code()
    return Side(*_call(function, shape, options))


def _timer(side: Side) -> Callable[[int], float]:
    calls = max(int(_VALUE_SECONDS / min(side.seconds() for _ in range(3))), 1)
    return lambda loops: loops * side.seconds(loops * calls)


def main() -> None:
    import sigjit  # not at the top: regression.py reads CASES where sigjit need not be installed

    def pass_on(command: list[str], arguments: Any) -> None:
        command += [f"--case={name}" for name in arguments.case or ()]

    runner = pyperf.Runner(metadata={"sigjit_folder": sigjit.__path__[0]}, add_cmdline_args=pass_on)
    runner.argparser.add_argument("--case", action="append", choices=list(CASES))
    for name in runner.parse_args().case or CASES:
        try:
            side = warmed_up(name)
        except (AttributeError, ImportError, TypeError):  # an older revision lacks the function or the option
            continue
        runner.bench_time_func(name, _timer(side))


if __name__ == "__main__":
    main()
