"""The calls that regression.py times: a pyperf script that uses only sigjit's public functions."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyperf

from harness.first_calls import call_for
from harness.shapes import Shape
from harness.timing import Side, use_generated_code

# Values this short often escape every interruption, so the least of them is steady on a busy machine.
_VALUE_SECONDS = 1e-3

# For each name: the function, its shape and its options. The short form takes the first few.
SHORT = 6
CASES: dict[str, tuple[str, Shape, dict[str, Any]]] = {
    "sig, small": ("sig", Shape(1, 40, 3, 4), {}),
    "sig, batch": ("sig", Shape(500, 100, 3, 4), {}),
    "sig, deep": ("sig", Shape(16, 100, 2, 10), {}),
    "logsig, default": ("logsig", Shape(200, 10, 5, 5), {}),
    "logsig by C": ("logsig", Shape(200, 100, 2, 6), {"methods": "C"}),
    "sigbackprop": ("sigbackprop", Shape(100, 100, 3, 4), {}),
    "sig, long": ("sig", Shape(1, 30_000, 4, 4), {}),
    "sig, wide": ("sig", Shape(2, 128, 40, 3), {}),
    "sig, float32": ("sig", Shape(64, 100, 5, 5), {"dtype": "float32"}),
    "sig, every prefix": ("sig", Shape(32, 100, 3, 4), {"format": 2}),
    "sig, augmented": ("sig", Shape(200, 40, 2, 3), {"lead_lag": True, "time": True, "basepoint": True}),
    "sig, windows": ("sig", Shape(1, 2000, 3, 4), {"windows": [(start, start + 200) for start in range(1800)]}),
    "sig, prefixes of a long path": ("sig", Shape(1, 20_000, 3, 3), {"format": 2}),
    "sig, tiling windows": ("sig", Shape(64, 201, 3, 4), {"windows": [(k, k + 21) for k in range(0, 200, 20)]}),
    "sig, expanding windows": ("sig", Shape(32, 200, 3, 4), {"windows": [(0, k) for k in range(5, 200, 3)]}),
    "sig, irregular windows": ("sig", Shape(2, 9000, 3, 4), {"windows": [(k * k, 5000 + 40 * k) for k in range(60)]}),
    "sig, ragged": ("sig", Shape(40, 3000, 2, 4), {"lengths": [3000, 2100, *range(10, 390, 10)]}),
    "logsig, small": ("logsig", Shape(1, 40, 3, 4), {}),
    "logsig by C, from tables": ("logsig", Shape(32, 10, 3, 7), {"methods": "C"}),
    "logsig by O": ("logsig", Shape(64, 10, 3, 5), {"methods": "O"}),
    "logsig by S, deep": ("logsig", Shape(64, 10, 3, 7), {"methods": "S"}),
    "logsigbackprop": ("logsigbackprop", Shape(16, 100, 5, 5), {}),
    "kernel, Gram matrix": ("SignatureKernel", Shape(16, 50, 3, 6), {"static": "rbf"}),
    "kernel, one long pair": ("SignatureKernel", Shape(1, 700, 3, 4), {}),
    "kernel, gradient": ("SignatureKernel.backprop", Shape(8, 50, 3, 6), {"static": "rbf"}),
}


def _timer(name: str) -> Callable[[int], float]:
    function, shape, options = CASES[name]
    options = {key: np.array(value) if isinstance(value, list) else value for key, value in options.items()}
    with suppress(AttributeError):  # older revisions compile at once
        use_generated_code()
    side = Side(*call_for(function, shape, options))
    calls = max(int(_VALUE_SECONDS / min(side.seconds() for _ in range(3))), 1)
    return lambda loops: loops * side.seconds(loops * calls)


def main() -> None:
    import sigjit  # not at the top: regression.py reads CASES where sigjit need not be installed

    def pass_on(command: list[str], arguments: Any) -> None:
        command += [f"--case={name}" for name in arguments.case or ()]

    runner = pyperf.Runner(metadata={"sigjit_folder": sigjit.__path__[0]}, add_cmdline_args=pass_on)
    runner.argparser.add_argument("--case", action="append", choices=list(CASES))
    for name in runner.parse_args().case or CASES:
        if hasattr(sigjit, CASES[name][0].partition(".")[0]):  # older revisions lack signature kernels
            runner.bench_time_func(name, _timer(name))


if __name__ == "__main__":
    main()
