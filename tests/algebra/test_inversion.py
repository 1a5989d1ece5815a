"""sigtopath, judged by the exact signatures of the paths that it finds, and the example that draws with it."""

import doctest
import importlib
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
from support import CORNER, CORNER_SIGNATURE, assert_close, normal, refused

import sigjit

EXAMPLES = Path(__file__).parents[2] / "resources" / "examples"
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
WALK = normal(12, 2).cumsum(axis=0) / 4

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def _scipy():
    pytest.importorskip("scipy")


def needs_scipy(test):
    return pytest.mark.extras(pytest.mark.usefixtures("_scipy")(test))


def weights(d, m):
    return np.array([math.factorial(len(word)) for word in reference.words(d, m)], float)


def assert_fits(found, path, m, tolerance=1e-9):
    """Every weighted term agrees, for paths of about unit size."""
    errors = reference.floats(reference.signature(found, m)) - reference.floats(reference.signature(path, m))
    assert not found[0].any()
    assert np.abs(weights(found.shape[1], m) * errors).max() < tolerance


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], 2, 2), r"sig must have shape \(\.\.\., 6\) for d"),
        ((1.0, 1, 1), "sig must have shape"),
        ((["a"], 1, 1), "sig must hold real numbers"),
        (([[1, 2], [3, np.nan]], 1, 2), r"sig\[1, 1\] is nan"),
        (([np.inf], 1, 1), r"sig\[0\] is inf"),
        (([1], 0, 1), "d must"),
        (([1], 1, 0), "m must"),
        (([1], 1, 1, 0), "points must"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with refused(message):
        sigjit.sigtopath(*arguments)


def test_without_scipy_it_names_the_extra():
    program = """
import sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name == "scipy":
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, Absent())
from sigjit import sigtopath
try:
    sigtopath([1], 1, 1)
except ImportError as error:
    print(error)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert 'pip install "sigjit[scipy]"' in result.stdout, result.stderr


@needs_scipy
def test_docstring_example():
    names = {"sig": sigjit.sig, "sigtopath": sigjit.sigtopath}
    example = doctest.DocTestParser().get_doctest(sigjit.sigtopath.__doc__, names, "sigtopath", None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 2)


@needs_scipy
@pytest.mark.parametrize(
    ("path", "m", "points"),
    [
        (WALK, 1, 16),
        (WALK, 5, 16),
        (WALK, 3, 333),
        (SQUARE, 2, 16),
        (SQUARE, 5, 16),
        ([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1], [0, 0]], 4, 16),  # levels 1 and 2 are zero
        (normal(9, 3) / 2, 3, 16),
        (normal(9, 5) / 2, 2, 8),
        ([[0], [2], [-0.5]], 6, 16),
        ([[0, 0], [1, -2]], 4, 2),
    ],
)
def test_the_path_has_the_signature(path, m, points):
    d = np.shape(path)[1]
    found = sigjit.sigtopath(sigjit.sig(path, m), d, m, points)
    assert found.shape == (points, d)
    assert_fits(found, path, m)


@needs_scipy
def test_generated_digits_are_all_fitted_by_short_paths(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    strokes = [digit.strokes[0] / 100 for digit in importlib.import_module("pendigits").generate_digits(40)]
    sigs = sigjit.sig(strokes, 5)
    found = sigjit.sigtopath(sigs, 2, 5)
    assert np.abs(weights(2, 5) * (sigjit.sig(found, 5) - sigs)).max() < 1e-6
    assert np.median([length(path) / length(stroke) for path, stroke in zip(found, strokes, strict=True)]) < 1.1


@needs_scipy
def test_an_area_alone_gives_a_nearly_regular_polygon():
    shortest = math.sqrt(4 * 15 * math.tan(math.pi / 15))
    assert shortest <= length(sigjit.sigtopath(sigjit.sig(SQUARE, 2), 2, 2)) < 1.001 * shortest


@needs_scipy
def test_a_path_of_few_points_is_recovered():
    assert_close(sigjit.sigtopath(sigjit.sig(CORNER, 3), 2, 3, 3), CORNER, 1e-10)


@needs_scipy
@pytest.mark.parametrize("scales", [1e-60, 1e-8, 500, 1e60, [1e6, 1e-3]], ids=str)
def test_any_scale(scales):
    assert_fits(sigjit.sigtopath(sigjit.sig(WALK * scales, 5), 2, 5) / scales, WALK, 5)


@needs_scipy
def test_the_ends_of_the_range_of_floats():
    assert_fits(sigjit.sigtopath(sigjit.sig(WALK * 1e-100, 5), 2, 5) * 1e100, WALK, 3)  # the rest has underflowed
    assert_close(sigjit.sigtopath([1.7e308, -1.7e308], 2, 1, 2), [[0, 0], [1.7e308, -1.7e308]])
    assert sigjit.sigtopath([1e-320, 0], 1, 2, 2).tolist() == [[0], [1e-320]]
    assert_close(sigjit.sigtopath(sigjit.sig([[0], [90]], 300), 1, 300, 4), [[0], [30], [60], [90]])


@needs_scipy
def test_a_constant_channel_stays_zero_and_float32_is_fitted_to_its_rounding():
    path = np.c_[WALK, np.ones(len(WALK))]
    found = sigjit.sigtopath(sigjit.sig(path, 4).astype(np.float32), 3, 4)
    assert not found[:, 2].any()
    assert_fits(found, path, 4, 1e-6)


@needs_scipy
@pytest.mark.parametrize("points", [1, 2, 16])
def test_the_zero_signature_stays_at_the_origin(points):
    np.testing.assert_array_equal(sigjit.sigtopath([0] * 6, 2, 2, points), np.zeros((points, 2)), strict=True)


@needs_scipy
def test_a_signature_gives_the_same_bits_in_any_batch_and_leaves_the_global_generator_alone():
    sigs, state = sigjit.sig(normal(2, 2, 5, 2), 3), np.random.get_state()[1:3]
    found = sigjit.sigtopath(sigs, 2, 3, 9)
    for index in np.ndindex(2, 2):
        np.testing.assert_array_equal(found[index], sigjit.sigtopath(sigs[index].tolist(), 2, 3, 9), strict=True)
    np.testing.assert_equal(np.random.get_state()[1:3], state)
    assert sigjit.sigtopath(sigs[:0], 2, 3).shape == (0, 2, 16, 2)


@needs_scipy
@pytest.mark.parametrize(("size", "points"), [(1, 2), (1, 16), (3, 2), (3, 16)])
def test_a_mean_is_refused_or_gets_the_weighted_compromise(size, points):
    """The lines to ±s have the mean (0, s²/2). The cost x² + (x² − s²)² is least at x² = s² − 1/2."""
    end = math.sqrt(size**2 - 0.5)
    residual = math.hypot(end / size, 0.5 / size**2)
    with refused(f"sig is no path's signature.*approximate=True.* relative residual of {residual:.2g}"):
        sigjit.sigtopath([0, size**2 / 2], 1, 2, points)
    found = sigjit.sigtopath([0, size**2 / 2], 1, 2, points, approximate=True)
    assert abs(found[-1, 0]) == pytest.approx(end, rel=1e-6)


@needs_scipy
def test_too_few_points_are_refused_or_give_a_least_squares_fit():
    wanted = sigjit.sig(WALK, 4)
    with refused("no path of 3 points.*pass points=16 or more, or approximate=True"):
        sigjit.sigtopath(wanted, 2, 4, 3)
    found = sigjit.sigtopath(wanted, 2, 4, 3, approximate=True)
    residuals = weights(2, 4) * (sigjit.sig(found, 4) - wanted)
    (slopes,) = reference.gradient(lambda path: reference.signature(path, 4), weights(2, 4) * residuals, found)
    assert np.abs(slopes).max() < 1e-5 * np.linalg.norm(residuals)


@needs_scipy
def test_a_miss_is_named_by_its_place_in_the_batch():
    with refused(r"signature sig\[1\].* residual of 1$"):
        sigjit.sigtopath([[0] * 6, CORNER_SIGNATURE], 2, 2, points=1)
    assert sigjit.sigtopath([[0] * 6, CORNER_SIGNATURE], 2, 2, points=1, approximate=True).tolist() == [[[0, 0]]] * 2


@needs_scipy
def test_a_miss_in_a_thin_channel_is_refused_but_rounding_noise_there_is_not():
    with refused("no path of 2 points"):
        sigjit.sigtopath(sigjit.sig(WALK * [1, 1e-9], 3), 2, 3, 2)
    spur = [[0, 0], [0.3, 0], [0.3, 0.1], [0.3, 0.7], [0.3, 0], [1, 0]]
    assert_fits(sigjit.sigtopath(sigjit.sig(spur, 4), 2, 4), spur, 4, 1e-7)


@needs_scipy
def test_float32_arithmetic_is_no_miss():
    path = normal(2000, 2).cumsum(axis=0) / 40
    found = sigjit.sigtopath(sigjit.sig(path, 4, dtype=np.float32), 2, 4)
    assert_close(sigjit.sig(found, 4), sigjit.sig(path, 4), 1e-4)


@needs_scipy
@pytest.mark.parametrize(("d", "m", "points"), [(4, 4, 46), (3, 4, 23), (2, 6, 24), (2, 3, 16)])
def test_the_default_points_fit_every_term_of_a_walk(d, m, points):
    wanted = sigjit.sig(normal(30, d).cumsum(axis=0) / 5, m)
    found = sigjit.sigtopath(wanted, d, m)
    assert found.shape == (points, d)
    np.testing.assert_allclose(sigjit.sig(found, m), wanted, rtol=1e-6)


@needs_scipy
def test_a_request_that_cannot_fit_is_refused():
    with pytest.raises(sigjit.TooLargeError, match="2,000,000,000 points"):
        sigjit.sigtopath(np.zeros((1000, 6)), 2, 2, 2 * 10**9)


def run_example(folder, *arguments):
    pytest.importorskip("matplotlib")
    command = [sys.executable, EXAMPLES / "redraw_digit.py", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def distances(output):
    rows = [line.split() for line in output.splitlines()]
    return {row[0]: [float(value) for value in row[1:]] for row in rows if len(row) == 7 and row[0].isdigit()}


@needs_scipy
def test_without_data_the_example_redraws_generated_digits(tmp_path):
    result = run_example(tmp_path, "--survey")
    assert result.returncode == 0, result.stderr
    assert "generated strokes" in result.stdout and "Alpaydin" in result.stdout and "10 of 10" in result.stdout
    assert list(distances(result.stdout)) == ["2", "3", "8"]
    assert all(row[-1] < 0.1 and row[-1] < row[0] / 4 for row in distances(result.stdout).values())
    assert (tmp_path / "redraw_digit.png").read_bytes().startswith(b"\x89PNG")


@needs_scipy
def test_the_example_reads_a_folder(tmp_path):
    (tmp_path / "pendigits-orig.tes").write_text('.SEGMENT DIGIT 0 ? "1"\n.PEN_DOWN\n 5 90\n 4 50\n 3 10\n.PEN_UP\n')
    result = run_example(tmp_path, ".", "--digits", "1", "--output", "one.png")
    assert result.returncode == 0, result.stderr
    assert distances(result.stdout) == {"1": [0] * 6}
    assert (tmp_path / "one.png").read_bytes().startswith(b"\x89PNG")
    result = run_example(tmp_path, ".")
    assert (result.returncode, result.stderr) == (1, "error: the data holds no digit 2\n")
