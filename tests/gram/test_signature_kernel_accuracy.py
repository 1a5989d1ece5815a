"""A signature kernel is within its tolerance or raises, is positive semi-definite, and ignores the rest of a batch."""

from fractions import Fraction

import numpy as np
import pytest
import reference
from kernel_reference import FAMILIES, draw_path, kernel
from kernel_support import STATICS, line, needle, norms, reference_gram, route, signature_gram, walks
from support import assert_close

from sigjit import InputError, SignatureKernel
from sigjit._base import tuning
from sigjit._gram import resolution
from sigjit._gram.lifted_paths import LiftedPaths

pytestmark = pytest.mark.filterwarnings("error")

SCALES = (0.01, 0.1, 1, 3, 10)
TOLERANCES = (1e-2, 1e-6, 1e-10, 1e-13)
slow = pytest.mark.extras


@pytest.fixture(autouse=True)
def _no_compiling(request, monkeypatch):
    """These paths need many orders. The quick tests do not wait for the code of each."""
    if not request.node.get_closest_marker("extras"):
        monkeypatch.setattr(tuning, "SMALL_GRIDS", np.inf)


def silent_calls(paths, expected, tolerances=TOLERANCES, **options):
    """Check that each call is within its tolerance or raises, and count those that did not raise."""
    count, refusals = 0, []
    for tolerance in tolerances:
        for normalize in (False, True):
            try:
                gram = SignatureKernel(tolerance=tolerance, normalize=normalize, **options)(paths)
            except InputError as error:
                refusals.append(str(error))
            else:
                errors = np.abs((gram if normalize else gram / norms(expected)) - expected / norms(expected))
                assert errors.max() <= tolerance
                count += 1
    assert all("unattainable" in message for message in refusals)
    return count


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n", [12, pytest.param(150, marks=slow)])
def test_one_channel_against_the_closed_form(family, n):
    random, silent = np.random.default_rng(n), []
    for scale in SCALES:
        paths = [scale * draw_path(random, family, n, 1) for _ in range(2)]
        chords = [path[[0, -1]] for path in paths]
        silent.append(silent_calls(paths, reference_gram(chords, chords), TOLERANCES[:3]))
    assert silent == [6] * len(SCALES)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n", [12, pytest.param(150, marks=slow)])
def test_cancellation_against_the_closed_form(family, n):
    """A second channel that is too small to count makes the grids do the cancelling."""
    random, silent = np.random.default_rng(n), []
    for scale in SCALES:
        paths = [scale * draw_path(random, family, n, 1) for _ in range(2)]
        chords, paths = (
            [path[[0, -1]] for path in paths],
            [np.hstack([x, 1e-99 * random.random((n, 1))]) for x in paths],
        )
        silent.append(silent_calls(paths, reference_gram(chords, chords), TOLERANCES[1::2] if n < 99 else TOLERANCES))
    assert min(silent[:2]) >= 2


def test_a_path_is_judged_by_its_noise_and_not_by_a_pessimistic_estimate(monkeypatch):
    path = np.hstack([np.vstack([line(6, 200), line(6, 200)[::-1]]), 1e-99 * np.random.default_rng(0).random((400, 1))])
    assert SignatureKernel()(path) == pytest.approx(1, abs=1e-6)
    monkeypatch.setattr(resolution, "measured", lambda estimates, *_: estimates)
    with pytest.raises(InputError, match="unattainable"):
        SignatureKernel()(path)


@slow
@pytest.mark.parametrize("family", FAMILIES)
def test_small_paths_against_deep_signatures(family):
    random = np.random.default_rng(0)
    for scale in (0.01, 0.2):
        paths = [scale * draw_path(random, family, 25, 2) for _ in range(3)]
        assert silent_calls(paths, signature_gram(paths, paths, 14), TOLERANCES[:3]) == 6


@slow
@pytest.mark.parametrize("static", STATICS)
@pytest.mark.parametrize("family", FAMILIES)
def test_against_the_reference_in_high_precision(family, static):
    random, silent = np.random.default_rng([FAMILIES.index(family), STATICS.index(static)]), []
    for scale, d in zip(SCALES, (2, 9, 3, 2, 3), strict=True):
        x, y = (1e6 + scale * draw_path(random, kind, n, d) for kind, n in ((family, 8), (random.choice(FAMILIES), 5)))
        paths = [x, np.vstack([y, y[:1]])]
        silent.append(silent_calls(paths, reference_gram(paths, paths, static), static=static))
    assert min(silent[:3]) >= 4


@slow
@pytest.mark.parametrize("static", ["linear", "rbf"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_long_detour_that_is_all_but_retraced_changes_nothing(family, static):
    random, silent = np.random.default_rng(FAMILIES.index(family)), []
    for scale in SCALES:
        detour, short = scale * draw_path(random, family, 100, 2), draw_path(random, "walk", 3, 2)
        short[0] = detour[0]
        expected = np.full((2, 2), float(kernel(short, short, static)))
        detour = np.hstack([detour, np.zeros((100, 1))])
        back, short = detour[::-1] + np.array([0, 0, 1e-99]), np.hstack([short, np.zeros((3, 1))])
        silent.append(silent_calls([np.vstack([detour, back, short]), short], expected, static=static))
    assert min(silent[:2]) >= 6


@pytest.mark.parametrize("n", [101, pytest.param(1601, marks=slow)])
@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_the_estimate_covers_rounding_errors_that_repeat(static, n):
    """Every period of an exact zigzag rounds alike, so the error grows with the square of its length."""
    for step in np.random.default_rng(n).uniform(0.03, 0.3, (6, 2)):
        paths = LiftedPaths.of(static, 1.0, (np.arange(n) % 2)[:, None] * step, np.array([n]))
        with np.errstate(all="ignore"):  # as in a call of the kernel
            found = resolution.within_tolerance(paths, 1e-14, 1, 1)
        assert abs(found.excesses.floats()[0]) <= found.errors[0] < 1e-9


@pytest.mark.parametrize("n", [30, pytest.param(1000, marks=slow)])
@pytest.mark.parametrize("static", STATICS)
def test_paths_of_unit_size_are_not_refused(static, n):
    random = np.random.default_rng(n)
    for d, options in ((1, {}), (3, {}), (2, {"lead_lag": True, "time": True, "basepoint": True})):
        paths = [draw_path(random, family, n, d) for family in ("walk", "curve", "noise")]
        assert (SignatureKernel(static, **options)(paths).diagonal() >= 1 - 1e-6).all()


def exact_gram(paths, level):
    features = [reference.signature(np.vectorize(Fraction)(path), level) for path in paths]
    return np.array([[float(1 + np.dot(x, y)) for y in features] for x in features])


@pytest.mark.parametrize("way", ["grids", "signatures"])
@pytest.mark.parametrize("family", [name if name == "zigzag" else pytest.param(name, marks=slow) for name in FAMILIES])
def test_a_level_of_large_paths_is_within_the_tolerance_or_raises(family, way):
    random, silent = np.random.default_rng(FAMILIES.index(family)), []
    for scale, d, level in ((0.1, 2, 3), (40, 1, 6), (1e3, 2, 2), (1e5, 1, 3)):
        x, y = (scale * draw_path(random, family, n, d) for n in (10, 3))
        x, y = (np.hstack([path, 1e-99 * random.random((len(path), 2 - d))]) for path in (x, y))
        for paths in ([x, y], [np.vstack([x, x[:1]]), y]):
            with route(way):
                silent.append(silent_calls(paths, exact_gram(paths, level), TOLERANCES[1::2], level=level))
    assert min(silent[:2]) >= 2


@pytest.mark.parametrize("way", ["grids", "signatures"])
def test_a_level_refuses_cancellation_and_not_size(way):
    X = np.array(walks(30, 30, 30, d=3))
    with route(way):
        for level, scale in ((2, 1e3), (4, 100), (3, 1e20)):
            assert_close(SignatureKernel(level=level)(scale * X), signature_gram(scale * X, scale * X, level))
        with pytest.raises(InputError, match=r"unattainable for X\[1\],.*lower the level"):
            SignatureKernel(level=4)([X[0], 1e4 * np.vstack([X[1], X[1, ::-1] + 1e-14])])


def test_signatures_take_over_where_the_grids_of_a_level_cancel(monkeypatch):
    paths, k = [needle(300)], SignatureKernel(level=4)
    monkeypatch.setattr(tuning, "JOB", -np.inf)  # the grids are then the cheaper
    assert_close(k(paths), exact_gram(paths, 4), 1e-6)
    with route("grids"), pytest.raises(InputError, match="unattainable"):
        k(paths)


def mixed_paths(count, n):
    random = np.random.default_rng(count)
    scales = np.geomspace(0.003, 1, count)
    return [scale * draw_path(random, FAMILIES[i % 5], random.integers(1, n), 2) for i, scale in enumerate(scales)]


@pytest.mark.parametrize("static", ["linear", "matern32"])
@pytest.mark.parametrize(
    "options",
    [*({"order": order} for order in (*range(1, 9), 12, 20)), {"tolerance": 0.5}, {}, {"level": 4, "order": 2}],
    ids=str,
)
def test_symmetric_and_positive_semi_definite(static, options):
    """There are more paths than directions that matter, so the least eigenvalue is nearly zero."""
    paths = mixed_paths(20, 6)
    gram = SignatureKernel(static, **options)([*paths, *(1.001 * path for path in paths[-5:])])
    assert (gram == gram.T).all()
    eigenvalues = np.linalg.eigvalsh(gram)
    assert eigenvalues[0] > -1e-12 * eigenvalues[-1]


@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_an_entry_ignores_the_rest_of_the_batch(monkeypatch, static):
    """At this tolerance, another order or split would show in the first few digits."""
    paths, k = [*mixed_paths(11, 12), 3 * walks(3)[0]], SignatureKernel(static, tolerance=0.01)
    with route("grids"):
        gram = k(paths)
        alone = np.array([[k(x, y) for y in paths[::3]] for x in paths])
        monkeypatch.setattr(tuning, "PAIRS_AT_ONCE", 7)
        for found, place in (
            (alone, np.s_[:, ::3]),
            (k(paths[::-1]), np.s_[::-1, ::-1]),
            (k(paths[:5], paths), np.s_[:5]),
        ):
            assert (np.abs(found - gram[place]) <= 1e-13 * norms(gram)[place]).all()
