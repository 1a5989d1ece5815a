"""Time sigjit on a GPU, beside its round trip through the CPU and the manual's recipe of array operations.

It prints a Markdown table, and its exit status is 1 if a target is missed. `.ci/gpu` runs it after the tests.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import torch
from harness.report import markdown

import sigjit.torch
from sigjit._algebra.sizes import horner_operations

PAGE = Path(__file__).resolve().parent.parent / "docs" / "gpu.md"
SHAPES = (32, 100, 4, 4), (128, 100, 10, 4), (32, 100, 40, 3), (128, 1000, 10, 4)
MOST_SECONDS = {False: 0.5e-3, True: 6e-3}  # of the last shape in float32, without its backward pass and with it
ROUNDS = 5
HEADER = ["B, n, d, m", "arithmetic", "pass", "GPU, ms", "round trip, ms", "recipe, ms", "of a matrix product's rate"]


def recipe() -> Callable[..., torch.Tensor]:
    names: dict[str, Any] = {"torch": torch}
    exec(re.findall(r"^def signature.*?^    return .*?$", PAGE.read_text(encoding="utf-8"), re.M | re.S)[0], names)
    return names["signature"]


def seconds(call: Callable[[], object], device: str, mode: str = "off", budget: float = 0.02) -> float:
    """Queue enough calls to fill the budget, as a training loop would, and wait for the last."""
    os.environ["SIGJIT_GPU"], count = mode, 1
    while True:
        started = perf_counter()
        for _ in range(count):
            call()
        getattr(torch, device).synchronize()
        if (elapsed := perf_counter() - started) > budget:
            return elapsed / count
        count *= 4


def multiply_adds_a_second(device: str, dtype: torch.dtype, side: int) -> float:
    matrix = torch.rand(side, side, device=device, dtype=dtype)
    return side**3 / min(seconds(partial(torch.mm, matrix, matrix), device) for _ in range(ROUNDS))


def step(function: Callable[..., torch.Tensor], paths: torch.Tensor, m: int, g: torch.Tensor | None) -> torch.Tensor:
    if g is None:
        return function(paths, m)
    return torch.autograd.grad(function(leaf := paths.detach().requires_grad_(), m), leaf, g)[0]


def measure(device: str, shape: tuple[int, ...], dtype: torch.dtype, *, backward: bool) -> list[float | None]:
    paths, m = torch.rand(shape[:3], device=device, dtype=dtype), shape[3]
    g = torch.rand(shape[0], sigjit.siglength(*shape[2:]), device=device, dtype=dtype) if backward else None
    ours = partial(step, partial(sigjit.torch.sig, dtype=dtype), paths, m, g)
    results = []
    for os.environ["SIGJIT_GPU"] in ("require", "off"):
        results.append(ours())
    if not (results[0] - results[1]).abs().max() <= 1e3 * torch.finfo(dtype).eps * results[1].abs().max():
        sys.exit(f"error: at {shape} in {dtype}, the GPU and the CPU disagree")
    rounds = [[seconds(ours, device, mode) for mode in ("require", "off")] for _ in range(ROUNDS)]
    try:
        by_recipe = min(seconds(partial(step, recipe(), paths, m, g), device) for _ in range(2))
    except torch.OutOfMemoryError:
        by_recipe = None
    return [*map(min, zip(*rounds, strict=True)), by_recipe]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rehearse", action="store_true", help="try this script on the CPU, with one small shape")
    device = "cpu" if parser.parse_args().rehearse else "cuda"
    if device == "cuda" and not torch.cuda.is_available():
        sys.exit("error: PyTorch sees no GPU")
    rows, misses = [], []
    for dtype in (torch.float32, torch.float64):
        peak = multiply_adds_a_second(device, dtype, 4096 if device == "cuda" else 256)
        for shape in SHAPES if device == "cuda" else SHAPES[:1]:
            for backward in (False, True):
                ours, round_trip, _ = times = measure(device, shape, dtype, backward=backward)
                assert ours is not None and round_trip is not None
                share = shape[0] * (shape[1] - 1) * horner_operations(*shape[2:]) / ours / peak
                labels = [str(shape)[1:-1], str(dtype)[6:], "forward and backward" if backward else "forward"]
                cells = [None if time is None else f"{1e3 * time:.3g}" for time in times]
                rows.append([*labels, *cells, None if backward else f"{share:.0%}"])
                allowed = MOST_SECONDS[backward] if (shape, dtype) == (SHAPES[-1], torch.float32) else round_trip
                if device == "cuda" and ours > min(allowed, round_trip):
                    misses.append(f"Missed: {', '.join(labels)} may take {1e3 * min(allowed, round_trip):.3g} ms.")
    name = torch.cuda.get_device_name() if device == "cuda" else "the CPU, as a rehearsal"
    print(f"On {name}, with sigjit {sigjit.version()} and PyTorch {torch.__version__}: the best of {ROUNDS} rounds.\n")
    print(markdown(HEADER, rows, labels=3), *misses, sep="\n\n")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
