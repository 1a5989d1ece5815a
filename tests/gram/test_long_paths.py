"""The cheap bounds for long paths lie above what they bound, also where the chords of the pieces miss the motion."""

import numpy as np
import pytest
from support import normal

import sigjit
from sigjit._gram.lifted_paths import LiftedPaths
from sigjit._gram.pairs import Grids
from sigjit._gram.survey import growth_bounds, survey
from sigjit._gram.tails import tail_bound
from sigjit._paths.paths import Paths

_TURNS = 2 * np.pi * np.linspace(0, 50, 1100)[:, None]
CIRCLES, WALK = 0.08 * np.hstack([np.cos(_TURNS), np.sin(_TURNS)]), normal(1100, 2).cumsum(axis=0) / 50
LINE = np.linspace([0, 0], [3, 3], 1100)
PATHS = {
    "walk": np.vstack([WALK, WALK[-1] + WALK[:, ::-1]]),
    "walk and back": np.vstack([WALK, WALK[::-1]]),
    "circles": np.vstack([CIRCLES, CIRCLES]),
    "circles and back": np.vstack([CIRCLES, CIRCLES[::-1]]),
    "line and back": np.vstack([LINE, LINE[::-1]]),
    "spike": np.vstack([LINE / 9, [[0.7, 0.1]], LINE[::-1] / 9]),
    "noise": 0.02 * normal(2200, 2),
}


def lifted(static, path):
    return LiftedPaths.of(static, 1.0, path, np.array([len(path)]))


@pytest.mark.parametrize("static", ["linear", "rbf"])
@pytest.mark.parametrize("name", PATHS)
def test_the_bound_on_growth(name, static):
    paths = lifted(static, PATHS[name])
    exact = survey(Grids(paths, np.array([6]), 0, 1), np.array([0]))
    assert max(exact.of_rounding[0], exact.of_truncation[0] ** 2) <= 1.01 * growth_bounds(paths, 1)[0] < np.inf


@pytest.mark.parametrize("m", [2, 5, 8])
@pytest.mark.parametrize("name", PATHS)
def test_the_bound_on_tails(name, m):
    path, whole = PATHS[name], sigjit.sig(PATHS[name], 13)
    totals = np.append(0, lifted("linear", path).step_lengths().cumsum())
    known, tail = tail_bound(Paths.end_to_end(path, np.array([len(path)])), totals, 0, len(path) - 1, m, 1)
    lower, higher = np.split(whole**2, [sigjit.siglength(2, m)])
    assert known == pytest.approx(lower.sum(), abs=1e-12)
    assert higher.sum() <= tail


def test_a_long_path_that_rounding_spoils_is_still_refused():
    far = np.linspace([0, 0], [30, 30], 1100) + 0.01 * WALK
    with pytest.raises(sigjit.InputError, match="unattainable"):
        sigjit.SignatureKernel()(np.vstack([far, far[::-1] + 0.01])[None], WALK[None, ::100])
