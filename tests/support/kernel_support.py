"""What the tests of signature kernels share: paths, expected values, and ways to decide how a call is computed."""

from contextlib import contextmanager
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from kernel_reference import draw_path, kernel

import sigjit
from sigjit._base import tuning
from sigjit._gram import pairs
from sigjit._gram.explicit_features import ExplicitFeatures
from sigjit._plan import planner

STATICS = ("linear", "rbf", "matern32", "matern52")
AUGMENTATIONS = [
    dict.fromkeys(filter(None, names), True) for names in product(("", "lead_lag"), ("", "time"), ("", "basepoint"))
]


def walks(*lengths, d=2, seed=0):
    random = np.random.default_rng([seed, d, *lengths])
    return [draw_path(random, "walk", n, d) for n in lengths]


def line(length, points=2):
    return np.linspace(0, length, points)[:, None]


def stamped_twice():
    """Return the same paths with stamps in seconds, and in ticks that float64 could not hold."""
    points, lengths, ticks = np.vstack(walks(3, 2)), np.array([3, 2]), np.array([0, 250, 1500, 500, 1250])
    return [
        sigjit.PathBatch._from_arrays(points, lengths, stamps, ticks_per_unit=unit)
        for stamps, unit in ((ticks / 1000, 1), (ticks + 17 * 10**17, 1000))
    ]


def reference_gram(X, Y, static="linear", bandwidth=1.0):
    return np.array([[float(kernel(x, y, static, bandwidth)) for y in Y] for x in X])


def signature_gram(X, Y, level, **options):
    return 1 + sigjit.sig(X, level, **options) @ sigjit.sig(Y, level, **options).T


def norms(gram):
    """What a tolerance is relative to."""
    return np.outer(*[np.sqrt(gram.diagonal())] * 2)


def needle(length):
    """Go far out and come back beside the way, so that nearly everything cancels but no step is retraced."""
    return np.array([[0, 0], [length, 0], [1, 1e-30]])


@contextmanager
def route(name):
    """Make "grids" or "signatures" the cheaper, and check that the block took that way."""
    taken, at_level = [], ExplicitFeatures.at_level

    def noted(self, m, chosen=None):
        taken.append(chosen is None)
        return at_level(self, m, chosen)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ExplicitFeatures, "at_level", noted)
        patch.setattr(tuning, *(("EXPLICIT_BYTES", 0) if name == "grids" else ("JOB", np.inf)))
        yield
    assert any(taken) == (name == "signatures")


@contextmanager
def plans_named(tier, lanes_hold):
    """Take every grid by "interpreted" or "generated" code, with "pairs" or "strips" in lanes. Gives the plans."""
    taken = []

    def choice(solver, problem, generated_from):
        offers = solver(problem, planner.Planner(0 if tier == "generated" else np.inf))
        (plan,) = (offer for offer in offers if f"{tier}, {lanes_hold}" in str(offer))
        plan.build()
        taken.append(plan)
        return SimpleNamespace(plan_for_a_call=lambda: plan)

    with pytest.MonkeyPatch.context() as patch, route("grids"):
        patch.setattr(pairs, "choice", choice)
        yield taken
    assert taken
