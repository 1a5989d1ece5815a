"""Train a neural rough differential equation in plain JAX, to predict how a rolled ball ends up.

A ball spins steadily about the vertical while it is rolled round a table. Its position is recorded at irregular times,
and for a different time in each series. Where does the spot that began on top end up?

The model cuts time into a few intervals. The log signature of each drives a hidden state through a learned vector
field, so the model takes the same few steps however many points there are. Level 1 knows only how far the ball moved
in each interval. But a ball that is rolled round a loop comes back turned, by about the loop's area, which is level 2.
"""

from __future__ import annotations

import argparse
import sys
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import sigjit

try:
    import sigjit.jax
except ImportError as error:
    sys.exit(f"error: {error}")

import jax
import jax.numpy as jnp
from jax import Array

Layer = tuple[Array, Array]  # weights and biases

LEVELS = (1, 2)
INTERVALS = list(pairwise(np.linspace(0, 1, 7)))
FEWEST_POINTS, MOST_POINTS = 40, 120
SPIN = 1.5  # radians in each unit of time
CHANNELS = 3  # x, y and time
STATE, WIDTH = 8, 32
TRAINING_SERIES, TEST_SERIES = 4000, 500
ROUNDS, STEPS_IN_ROUND, BATCH_SIZE, LEARNING_RATE = 20, 50, 64, 0.01


class Series(NamedTuple):
    """Each series has `lengths` points. The rest of its row is padding, which sigjit never reads."""

    points: Array  # (series, MOST_POINTS, 2)
    stamps: Array  # (series, MOST_POINTS)
    lengths: Array  # (series,)
    spots: Array  # (series, 3): where the spot ends up, seen from the ball's centre


class Model(NamedTuple):
    start: Array
    hidden: Layer
    field: Layer
    read: Layer


def roll(points: NDArray[np.float64], stamps: NDArray[np.float64]) -> NDArray[np.float64]:
    """Follow the top of each ball, of radius 1, through every step. Each step is a rotation, by Rodrigues' formula."""
    dx, dy = np.diff(points, axis=1).T  # The padding is NaN, and makes no turn.
    spots = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    for turn in np.nan_to_num(np.stack([-dy, dx, SPIN * np.diff(stamps).T], axis=-1)):
        angle, across = np.linalg.norm(turn, axis=1, keepdims=True), np.cross(turn, spots)
        spots += np.sinc(angle / np.pi) * across + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * np.cross(turn, across)
    return spots


def generate(random: np.random.Generator, count: int) -> Series:
    """Each ball drifts, and goes round two circles at random speeds, for a time between 0.6 and 1."""
    lengths = random.integers(FEWEST_POINTS, MOST_POINTS + 1, count)
    stamps = random.exponential(size=(count, MOST_POINTS)).cumsum(axis=1)
    stamps[np.arange(MOST_POINTS) >= lengths[:, None]] = np.nan
    stamps *= random.uniform(0.6, 1, (count, 1)) / np.nanmax(stamps, axis=1, keepdims=True)
    speeds, phases = random.uniform(-50, 50, (2, count, 1)), random.uniform(0, 2 * np.pi, (2, count, 1))
    drifts = random.normal(size=(count, 1, 2)) @ np.array([1, 1j])
    places = drifts * stamps + 0.25 * np.exp(1j * (speeds * stamps + phases)).sum(axis=0)
    points = np.stack([places.real, places.imag], axis=-1)
    return Series(*map(jnp.asarray, (points, stamps, lengths, roll(points, stamps))))


def new_model(random: np.random.Generator, level: int) -> Model:
    def layer(inputs: int, outputs: int) -> Layer:
        return jnp.asarray(random.normal(0, 0.5 / np.sqrt(inputs), (inputs, outputs))), jnp.zeros(outputs)

    terms = sigjit.logsiglength(CHANNELS, level)
    start = jnp.asarray(random.normal(0, 0.5, STATE))
    return Model(start, layer(STATE, WIDTH), layer(WIDTH, STATE * terms), layer(STATE, 3))


def dense(layer: Layer, inputs: Array) -> Array:
    return inputs @ layer[0] + layer[1]


@partial(jax.jit, static_argnames="level")
def predict(model: Model, series: Series, level: int) -> Array:
    # The shape is (series, intervals, terms). An interval after a series' end gives zeros, so the state stays still.
    logsigs = sigjit.jax.logsig(
        series.points, level, stamps=series.stamps, lengths=series.lengths, intervals=INTERVALS, time=True
    )

    def velocity(states: Array, logsig: Array) -> Array:
        """Each term of the log signature has its own vector field, and says how far to follow it."""
        fields = dense(model.field, jnp.tanh(dense(model.hidden, states))).reshape(len(states), STATE, -1)
        return (fields * logsig[:, None]).sum(axis=-1)

    def cross_interval(states: Array, logsig: Array) -> tuple[Array, None]:
        """Take one step of the log-ODE method, by the midpoint rule."""
        return states + velocity(states + velocity(states, logsig) / 2, logsig), None

    states, _ = jax.lax.scan(cross_interval, jnp.tile(model.start, (len(logsigs), 1)), logsigs.swapaxes(0, 1))
    return dense(model.read, states)


def unexplained(model: Model, series: Series, level: int) -> Array:
    """The squared error, as a share of that of always guessing the mean."""
    return jnp.square(predict(model, series, level) - series.spots).mean() / series.spots.var(axis=0).mean()


def train(random: np.random.Generator, level: int, training: Series, test: Series) -> tuple[Model, list[float]]:
    """Return the model, and its error on the test series before training and after each round."""

    @jax.jit
    def adam_step(model: Model, means: Model, squares: Model, chosen: Array, rate: float) -> tuple[Model, Model, Model]:
        """Learn from the chosen series. Adam keeps running means of the gradients, and of their squares."""
        gradients = jax.grad(unexplained)(model, Series(*(array[chosen] for array in training)), level)
        means = jax.tree.map(lambda mean, new: 0.9 * mean + 0.1 * new, means, gradients)
        squares = jax.tree.map(lambda square, new: 0.99 * square + 0.01 * new**2, squares, gradients)
        model = jax.tree.map(lambda old, m, s: old - rate * m / (jnp.sqrt(s) + 1e-8), model, means, squares)
        return model, means, squares

    model = new_model(random, level)
    means = squares = jax.tree.map(jnp.zeros_like, model)
    errors = [float(unexplained(model, test, level))]
    for rate in np.linspace(LEARNING_RATE, 0, ROUNDS, endpoint=False):
        for chosen in random.integers(TRAINING_SERIES, size=(STEPS_IN_ROUND, BATCH_SIZE)):
            model, means, squares = adam_step(model, means, squares, chosen, rate)
        errors.append(float(unexplained(model, test, level)))
    return model, errors


def draw(test: Series, results: dict[int, tuple[Model, list[float]]], output: Path) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4), layout="constrained")
    sample, progress, fit = figure.subplots(1, 3)
    shown = test.lengths.argmax()
    for channel, name, colour in zip(test.points[shown].T, "xy", ("black", "tab:grey"), strict=True):
        sample.plot(test.stamps[shown], channel, ".-", color=colour, lw=0.6, label=name)
    sample.set(title=f"One series of {test.lengths[shown]} points, and the intervals", xlabel="time", xlim=(0, 1))
    sample.set_xticks(np.unique(INTERVALS), [f"{time:.2f}" for time in np.unique(INTERVALS)])
    sample.grid(axis="x")
    for level, (model, errors) in results.items():
        progress.semilogy(STEPS_IN_ROUND * np.arange(len(errors)), errors, label=f"level {level}")
        fit.plot(test.spots[:, 0], predict(model, test, level)[:, 0], ".", markersize=4, label=f"level {level}")
    progress.set(title="Error on the test series", xlabel="training steps", ylabel="share of variance unexplained")
    fit.axline((0, 0), slope=1, color="black", lw=0.8, ls=":")
    fit.set(title="Where the spot ends up", xlabel="true x", ylabel="predicted x")
    for axes in figure.axes:
        axes.legend()
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for the data and the training (default: %(default)s)")
    parser.add_argument(
        "--output", type=Path, default=Path("neural_rde.png"), help="the picture (default: %(default)s)"
    )
    arguments = parser.parse_args()
    if arguments.seed < 0:
        parser.error(f"--seed must be at least 0, but it is {arguments.seed}")

    random = np.random.default_rng(arguments.seed)
    training, test = generate(random, TRAINING_SERIES), generate(random, TEST_SERIES)
    print(f"{TRAINING_SERIES} generated series to train on, and {TEST_SERIES} to test on")
    print(f"Each has {FEWEST_POINTS} to {MOST_POINTS} points, which the model crosses in {len(INTERVALS)} steps")
    print("\nShare of the test set's variance that is unexplained")
    results = {}
    for level in LEVELS:
        _, errors = results[level] = train(random, level, training, test)
        print(f"  level {level}: {errors[0]:.3f} before training, {errors[-1]:.3f} after")

    try:
        draw(test, results, arguments.output)
    except ImportError:
        sys.exit("error: the picture needs matplotlib: run pip install '.[examples]' in sigjit's folder")
    except (OSError, ValueError) as error:
        sys.exit(f"error: cannot write {arguments.output}: {error}")
    print(f"\nSaved the plot to {arguments.output.resolve()}")


if __name__ == "__main__":
    main()
