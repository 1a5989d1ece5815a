"""Rolling features of irregular ticks with no look-ahead: first in one batch, then live, with the same values.

The ticks are generated. Two prices move together; in the first half of the day A leads B, and then B leads A. Once a
minute we take the log signature of the last half hour. The signed area between the prices tells which leads.
"""

from __future__ import annotations

import argparse
import sys
from bisect import bisect_right
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import sigjit

Floats = NDArray[np.float64]

HOUR = 3600.0
OPENING, DAY, LOOK_BACK, DELAY = 1_700_000_000.0, 8 * HOUR, HOUR / 2, 20.0  # in seconds
LEVEL = 3
NAMES = sigjit.logsignames(3, LEVEL, ["A", "B", "time"])


def generate_ticks() -> tuple[Floats, Floats]:
    """Return the stamps, in epoch seconds, and the two prices at each. Ticks come in bursts, and stop over lunch."""
    random = np.random.default_rng(0)
    seconds = random.gamma(0.4, 10, 9000).cumsum()
    seconds = seconds[(seconds < DAY) & (np.abs(seconds - DAY / 2) > 0.3 * HOUR)]
    grid = np.arange(-DELAY, DAY + 1)
    value = 100 + random.normal(0, 0.01, len(grid)).cumsum()
    delays = DELAY * np.column_stack([seconds > DAY / 2, seconds <= DAY / 2])
    return OPENING + seconds, np.interp(seconds[:, None] - delays, grid, value)


def in_a_batch(stamps: Floats, prices: Floats, moments: Floats) -> Floats:
    # `intervals` would interpolate towards the first tick after each moment. These windows stop at the last one known.
    windows = sigjit.windows_between(stamps, moments - LOOK_BACK, moments)
    return sigjit.logsig(prices, LEVEL, stamps=(stamps - OPENING) / HOUR, time=True, windows=windows)


def live(stamps: Floats, prices: Floats, moments: Floats) -> Floats:
    # A stream's `span` looks back from its last tick. These windows end at moments between ticks, so it has a history.
    stream, seen, rows = sigjit.Stream(2, LEVEL, time=True, history=True), [], []
    for moment in moments:
        while len(seen) < len(stamps) and (stamp := stamps[len(seen)]) <= moment:
            stream.push(prices[len(seen)], (stamp - OPENING) / HOUR)
            seen.append(stamp)
        rows.append(stream.logsig(bisect_right(seen, moment - LOOK_BACK), len(seen)))
    return np.array(rows)


def draw(stamps: Floats, prices: Floats, moments: Floats, areas: dict[str, Floats], output: Path) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.plot((stamps - OPENING) / HOUR, prices, ".", ms=1, label=["A", "B"])
    top.set(title="Generated ticks", ylabel="price")
    top.legend(markerscale=8)
    for (name, values), style in zip(areas.items(), ("-", "--"), strict=True):
        bottom.plot((moments - OPENING) / HOUR, values, style, label=name)
    bottom.axhline(0, color="black", lw=0.5)
    bottom.set(xlabel="hours since the opening", ylabel="area [A,B] of the last half hour")
    bottom.legend()
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path("rolling_ticks.png"), help="the picture (default: %(default)s)"
    )
    output = parser.parse_args().output

    stamps, prices = generate_ticks()
    moments = OPENING + np.arange(60, DAY + 1, 60)
    features = {"in a batch": in_a_batch(stamps, prices, moments), "live": live(stamps, prices, moments)}
    areas = {name: rows[:, NAMES.index("[A,B]")] for name, rows in features.items()}
    print(f"{len(stamps):,} ticks give {len(moments)} rows of {len(NAMES)} features.")
    print(f"Largest difference between batch and live: {np.abs(np.subtract(*features.values())).max():.1e}")
    for half, values in zip(("morning", "afternoon"), np.split(areas["live"], 2), strict=True):
        print(f"Median area in the {half}: {np.median(values):+.3f}")

    try:
        draw(stamps, prices, moments, areas, output)
    except ImportError:
        sys.exit("error: the picture needs matplotlib: run pip install '.[examples]' in sigjit's folder")
    except (OSError, ValueError) as error:
        sys.exit(f"error: cannot write {output}: {error}")
    print(f"Saved the plot to {output.resolve()}")


if __name__ == "__main__":
    main()
