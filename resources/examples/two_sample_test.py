"""A two-sample test that tells apart two processes with the same marginals at every time.

Both are stationary Ornstein-Uhlenbeck processes in the plane, and at every time each is exactly standard normal. One
drifts round the origin anticlockwise and the other clockwise, so each is the other run backwards. No test of the values
at one time can tell them apart, nor any test of one channel alone. The signature kernel sees the order of events.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import sigjit

Floats = NDArray[np.float64]

POINTS, PATHS = 30, 40
DECAY, SPIN = 1.0, 2.0  # in each unit of time, for which the paths run
SIZES, TRIALS, SIGNIFICANCE = (5, 10, 15, 20), 100, 0.05
KERNEL = sigjit.SignatureKernel("rbf", bandwidth=2.0, normalize=True)
PROCESSES = {"anticlockwise": SPIN, "clockwise": -SPIN}


def draw_paths(random: np.random.Generator, count: int, spin: float) -> Floats:
    """Each step turns and shrinks the point, and adds just the noise that keeps it standard normal."""
    factor = np.exp((-DECAY + 1j * spin) / (POINTS - 1))
    points = random.normal(size=(count, POINTS, 2)) @ np.array([1, 1j])
    for step in range(1, POINTS):
        points[:, step] = factor * points[:, step - 1] + np.sqrt(1 - abs(factor) ** 2) * points[:, step]
    return np.stack([points.real, points.imag], axis=-1)


def last_points(paths: Floats) -> Floats:
    """Make a path of one step to each last point, from a common start, so that a test sees only that marginal."""
    return np.stack([np.zeros_like(paths[:, -1]), paths[:, -1]], axis=1)


def rejection_rates(random: np.random.Generator) -> dict[str, list[float]]:
    """Repeat three tests on fresh samples of each size."""
    rates: dict[str, list[float]] = {"whole paths": [], "last points only": [], "whole paths of one process": []}
    for size in SIZES:
        pvalues = []
        for _ in range(TRIALS):
            first, second, first_again = (draw_paths(random, size, spin) for spin in (SPIN, -SPIN, SPIN))
            pairs = (first, second), (last_points(first), last_points(second)), (first, first_again)
            pvalues.append([KERNEL.test(*pair, permutations=199, seed=random).pvalue for pair in pairs])
        for own, rate in zip(rates.values(), (np.array(pvalues) <= SIGNIFICANCE).mean(axis=0), strict=True):
            own.append(float(rate))
    return rates


def draw(samples: dict[str, Floats], rates: dict[str, list[float]], output: Path) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4), layout="constrained")
    plane, marginals, power = figure.subplots(1, 3)
    for (name, paths), colour in zip(samples.items(), ("tab:blue", "tab:orange"), strict=True):
        plane.plot(*paths[:4].T, color=colour, lw=0.8)
        plane.plot(*paths[:4, -1].T, "o", color=colour, label=name)
        quantiles = np.quantile(paths[..., 0], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        marginals.plot(np.linspace(0, 1, POINTS), quantiles.T, color=colour)
    plane.set(title="Four paths of each, ending at the dots", xlabel="x", ylabel="y")
    plane.set_aspect("equal", "datalim")
    plane.legend()
    marginals.set(title="The marginals agree", xlabel="time", ylabel="5, 25, 50, 75 and 95% quantiles of x")
    for (name, own), colour in zip(rates.items(), ("tab:green", "tab:purple", "tab:grey"), strict=True):
        power.plot(SIZES, own, "o-", color=colour, label=name)
    power.axhline(SIGNIFICANCE, color="black", lw=0.8, ls=":", label=f"the level, {SIGNIFICANCE}")
    power.set(title="The test tells the paths apart", xlabel="paths in each sample", xticks=SIZES)
    power.set(ylabel=f"share of {TRIALS} tests that reject")
    power.legend(loc="lower right", bbox_to_anchor=(1, 0.14), fontsize="small")
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path("two_sample_test.png"), help="the picture (default: %(default)s)"
    )
    output = parser.parse_args().output

    random = np.random.default_rng(0)
    result = KERNEL.test(*(draw_paths(random, PATHS, spin) for spin in PROCESSES.values()), seed=random)
    print(f"With {PATHS} paths of each process the squared MMD is {result.statistic:.3f}, and p = {result.pvalue:.3f}")
    rates = rejection_rates(random)
    print(
        f"Share of {TRIALS} tests that reject at {SIGNIFICANCE}, with {', '.join(map(str, SIZES))} paths in each sample"
    )
    for name, own in rates.items():
        print(f"  {name}:", *(f"{rate:.2f}" for rate in own))

    try:
        draw({name: draw_paths(random, 5000, spin) for name, spin in PROCESSES.items()}, rates, output)
    except ImportError:
        sys.exit("error: the picture needs matplotlib: run pip install '.[examples]' in sigjit's folder")
    except (OSError, ValueError) as error:
        sys.exit(f"error: cannot write {output}: {error}")
    print(f"Saved the plot to {output.resolve()}")


if __name__ == "__main__":
    main()
