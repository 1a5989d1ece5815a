"""Every combination of options equals the plain call on a path transformed by NumPy, in value and gradient."""

from dataclasses import dataclass, replace
from functools import cache

import by_numpy
import numpy as np
import pytest
import reference
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import assert_close, normal, refused

import sigjit

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
TOLERANCES = {"float64": 1e-11, "float32": 1e-4}

# Batch axes and the range of point counts. Tiny calls stay in Cython, a crowd fills the lanes of generated code, and
# long paths are cut into pieces.
SIZES = {
    "tiny": ([(), (1,), (3,), (4,), (2, 2), (2, 1, 2), (0,), (2, 0)], 1, 7),
    "crowd": ([(19,), (33,), (3, 7)], 30, 70),
    "long": ([(), (2,)], 2500, 5000),
}
# By dimension. Generated code is compiled for each pair, so large calls draw from fewer.
TINY_LEVELS = {1: [1, 2, 4], 2: [1, 2, 4], 3: [1, 3], 4: [2], 5: [2], 6: [2], 7: [1, 2]}
LARGE_LEVELS = {1: [3], 2: [4], 3: [3], 4: [1], 5: [2]}


def unaligned(array):
    result = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    result[...] = array
    return result


LAYOUTS = {
    "C": np.array,
    "Fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "backwards": lambda array: array[..., ::-1, :].copy()[..., ::-1, :],
    "read-only": lambda array: np.broadcast_to(array, array.shape),
    "byte-swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": unaligned,
}


@dataclass(frozen=True)
class Case:
    axes: tuple
    n: int
    channels: int
    m: int
    container: str
    shortest: int
    windows: list | None
    lead_lag: bool
    time: bool
    basepoint: bool
    format: int
    method: str  # "sig", "level" for a level in place of a prepared object, or a letter
    hall: bool
    given_dtype: str
    dtype: str
    workers: int | None
    layout: str
    seed: int

    @property
    def d(self):
        return self.channels * (1 + self.lead_lag) + self.time


def draw_windows(random, n):
    kind = random.choice(["none"] * 6 + ["sliding", "expanding", "dyadic", "any", "any", "points", "apart", "empty"])
    size, step = int(random.integers(1, n + 1)), int(random.integers(1, 3)) + n // 6
    if kind == "none":
        return None
    if kind == "empty":
        return []
    if kind == "dyadic":
        return sigjit.dyadic_windows(n, int(n > 2) + int(n > 4)).tolist()
    if kind in ("sliding", "expanding"):
        return getattr(sigjit, f"{kind}_windows")(n, size, step).tolist()
    ends = random.integers(0, n, (3, 2))
    if kind == "points":
        ends[1:, 1] = ends[1:, 0]
    ends = np.sort(ends, axis=None).reshape(3, 2)[::-1] if kind == "apart" else np.sort(ends)[[0, 1, 2, 0]]
    return (ends + np.array([0, 1])).tolist()


def make_case(size, seed):
    """Choices come from a seed, since Hypothesis by itself keeps most options at their first value."""
    random = np.random.default_rng(seed)

    def pick(choices):
        return list(choices)[random.integers(len(choices))]

    all_axes, least, most = SIZES[size]
    axes, n = pick(all_axes), int(random.integers(least, most + 1))
    lead_lag, time, basepoint = (pick([False, True]) for _ in range(3))
    channels = pick([1, 2, 3] if size == "tiny" else [1, 2])
    m = pick((TINY_LEVELS if size == "tiny" else LARGE_LEVELS)[channels * (1 + lead_lag) + time])
    container = pick(["array", "padded"] + ["list", "list", "objects"] * (len(axes) == 1 and axes[0] > 0))
    shortest = n if container == "array" else int(random.integers(1, n + 1))
    method = pick(["sig"] * 4 + ["level", *"DCOSX"] + ["A"] * (m <= 2))
    return Case(
        *(axes, n, channels, m, container, shortest, draw_windows(random, shortest), lead_lag, time, basepoint),
        format=pick([0, 0, 1, 2]),
        method=method,
        hall=method not in ("sig", "level") and pick([False, True]),
        given_dtype=pick(["float64", "float64", "float32"]),
        dtype=pick(["float64", "float64", "float32"]),
        workers=pick([None, 1, 3, -1]),
        layout=pick(LAYOUTS),
        seed=seed,
    )


def transformed(path, lead_lag=False, time=False, basepoint=False):
    if lead_lag:
        doubled = np.repeat(path, 2, axis=0)
        path = np.hstack([doubled[:-1], doubled[1:]])
    if time:
        path = np.column_stack([path, np.linspace(0, 1, len(path))])
    return np.vstack([np.zeros(path.shape[1]), path]) if basepoint else path


def pulled_back(gradient, lead_lag, time, basepoint):
    """The transpose of `transformed`."""
    gradient = gradient[int(basepoint) :, : gradient.shape[1] - time]
    if not lead_lag:
        return gradient
    lag, lead = np.hsplit(gradient, 2)
    doubled = np.pad(lag, [(0, 1), (0, 0)]) + np.pad(lead, [(1, 0), (0, 0)])
    return doubled[::2] + doubled[1::2]


@cache
def prepared(d, m, letters):
    return sigjit.prepare(d, m, letters)


def functions(case, plain):
    """The forward and backward calls. The plain ones always go by way of the signature."""
    if case.method == "sig":
        forward, backward, order, forward_method, backward_method = sigjit.sig, sigjit.sigbackprop, case.m, (), ()
    else:
        forward, backward = sigjit.logsig, sigjit.logsigbackprop
        letter = "S" if plain and case.method != "X" else case.method
        order = case.m if letter == "level" else prepared(case.d, case.m, letter + "H" * case.hall)
        forward_method, backward_method = [letter] * (letter != "level"), [letter] * (letter == "X")
    return (
        lambda path, **options: forward(path, order, *forward_method, **options),
        lambda g, path, **options: backward(g, path, order, *backward_method, **options),
    )


def make_paths(case, random):
    """Padded paths, with NaN wherever the call has no business to read, and their lengths."""
    steps = random.normal(size=(*case.axes, case.n, case.channels)) / np.sqrt(case.n)
    paths = (steps.cumsum(axis=-2) + random.normal(size=case.channels)).astype(case.given_dtype)
    lengths = np.asarray(random.integers(case.shortest, case.n + 1, case.axes))
    paths[np.arange(case.n) >= lengths[..., None]] = np.nan
    if case.windows is not None:
        read = np.zeros(case.n, bool)
        for start, stop in case.windows:
            read[start:stop] = True
        paths[..., ~read, :] = np.nan
    return paths, lengths


def nested(items, axes):
    """Lists along `axes`, from a dict by index."""

    def below(index):
        return items[index] if len(index) == len(axes) else [below((*index, i)) for i in range(axes[len(index)])]

    return below(())


def leaves(value, axes):
    """The reverse of `nested`, for arrays too."""
    if not axes:
        return [value]
    assert len(value) == axes[0]
    return [leaf for item in value for leaf in leaves(item, axes[1:])]


def assert_same_rows(actual, expected, dtype):
    assert [(array.shape, array.dtype.name) for array in actual] == [(array.shape, dtype) for array in expected]
    if expected:
        actual, expected = (np.concatenate(arrays, axis=None) for arrays in (actual, expected))
        # The points are of size 1, so their rounding sets the floor even where the terms cancel.
        scale = np.abs(expected).max(initial=1)
        assert np.isfinite(scale)
        np.testing.assert_allclose(actual, expected, rtol=0, atol=TOLERANCES[dtype] * scale)


def check(case):
    random = np.random.default_rng(case.seed)
    paths, lengths = make_paths(case, random)
    flags = {"lead_lag": case.lead_lag, "time": case.time, "basepoint": case.basepoint}
    axes = case.axes if case.windows is None else (*case.axes, len(case.windows))

    forward, backward = functions(case, plain=True)
    values, upstream, gradients = {}, {}, np.zeros(paths.shape)
    prefixes = {"format": 2} if case.format == 2 else {}
    for index in np.ndindex(axes):
        owner = index[: len(case.axes)]
        span = slice(lengths[owner]) if case.windows is None else slice(*case.windows[index[-1]])
        path = transformed(paths[owner][span].astype(np.float64), **flags)
        factors = by_numpy.time_factors(forward, path) if prefixes and case.time else 1
        values[index] = forward(path, **prefixes) * factors
        upstream[index] = random.normal(size=values[index].shape)
        gradients[owner][span] += pulled_back(backward(upstream[index] * factors, path, **prefixes), **flags)

    options = flags | {"windows": case.windows, "format": case.format, "dtype": case.dtype, "workers": case.workers}
    argument, gradients = LAYOUTS[case.layout](paths), leaves(gradients, case.axes)
    if case.container == "padded":
        options["lengths"] = lengths
    elif case.container != "array":
        argument = [path[:length] for path, length in zip(argument, lengths, strict=True)]
        gradients = [gradient[:length] for gradient, length in zip(gradients, lengths, strict=True)]
    if case.container == "objects":
        argument = np.fromiter(argument, object)

    forward, backward = functions(case, plain=False)
    result, g = forward(argument, **options), nested(upstream, axes)
    full = case.method in ("sig", "X")
    levels = sigjit.siglevels(case.d, case.m) if full else sigjit.logsiglevels(prepared(case.d, case.m, "S"))
    if case.format == 1:
        sizes = np.bincount(levels.tolist(), minlength=case.m + 1)[1:]
        assert isinstance(result, tuple) and [part.shape for part in result] == [(*axes, size) for size in sizes]
        result = np.concatenate(result, axis=-1)
        g = tuple(np.reshape(g, result.shape)[..., levels == level] for level in range(1, case.m + 1))
    elif isinstance(result, np.ndarray):
        assert result.shape[: len(axes)] == axes and result.shape[-1] == len(levels)
        g = np.reshape(g, result.shape)
    else:
        assert case.format == 2 and isinstance(result, list)
    assert_same_rows(leaves(result, axes), list(values.values()), case.dtype)
    assert_same_rows(leaves(backward(g, argument, **options), case.axes), gradients, case.dtype)


@pytest.mark.parametrize("rounds", [1, pytest.param(3, marks=pytest.mark.extras)])
@pytest.mark.parametrize(("size", "examples"), [("tiny", 140), ("crowd", 20), ("long", 15)])
def test_options_equal_the_plain_call_on_a_transformed_path(size, examples, rounds):
    @settings(SEEDED, max_examples=examples * rounds)
    @given(st.integers(0, 2**32).map(lambda seed: make_case(size, seed)))
    def run(case):
        check(case)

    run()


@pytest.mark.parametrize("method", ["sig", "level", *"COSX"])
@pytest.mark.parametrize("container", ["padded", "list"])
def test_every_option_at_once_on_paths_that_are_cut_into_pieces(container, method):
    shape = {"axes": (2,), "n": 30_000, "shortest": 10_000, "channels": 1, "m": 3, "container": container}
    options = {"lead_lag": True, "time": True, "basepoint": True, "windows": None, "format": 0, "dtype": "float64"}
    check(replace(make_case("long", 0), **shape, **options, method=method, hall=False))


def test_the_transformations_on_a_written_out_path():
    written_out = [[0, 0, 0], [1, 1, 0], [1, 5, 0.25], [5, 5, 0.5], [5, 2, 0.75], [2, 2, 1]]
    assert transformed(np.array([[1], [5], [2]]), True, True, True).tolist() == written_out
    result = sigjit.sig([[1], [5], [2]], 3, lead_lag=True, time=True, basepoint=True)
    assert_close(result, reference.signature(written_out, 3))


def test_a_lone_point_has_time_zero():
    assert sigjit.sig([[3.0]], 1, time=True, basepoint=True).tolist() == [3, 0]
    assert sigjit.sig([[3.0]], 1, time=True, lead_lag=True).tolist() == [0, 0, 0]


@pytest.mark.parametrize("name", ["sig", "logsig"])
def test_prefixes_equal_a_call_on_each_prefix(name):
    forward, backward = getattr(sigjit, name), getattr(sigjit, f"{name}backprop")
    path = normal(6, 2)
    result = forward(path, 4, format=2)
    assert_close(result, [forward(path[:stop], 4) for stop in range(2, 7)])
    g, expected = normal(*result.shape), np.zeros_like(path)
    for stop, row in enumerate(g, start=2):
        expected[:stop] += backward(row, path[:stop], 4)
    assert_close(backward(g, path, 4, format=2), expected)


def test_ragged_input_makes_lists_only_where_the_output_is_ragged():
    paths = [normal(4, 2), normal(1, 2), normal(3, 2)]
    assert sigjit.sig(paths, 2).shape == (3, 6)
    assert [part.shape for part in sigjit.sig(paths, 2, format=2)] == [(3, 6), (0, 6), (2, 6)]
    assert [part.shape for part in sigjit.sigbackprop(normal(3, 6), paths, 2)] == [(4, 2), (1, 2), (3, 2)]


def test_a_list_may_mix_types():
    paths = [[[0, 1], [2, 5]], np.array([[1, 2], [3, 3], [0, 7]], np.int8), normal(4, 2).astype(np.float32)]
    assert_close(sigjit.sig(paths, 2), [reference.signature(path, 2) for path in paths])


def test_nan_in_one_path_stays_out_of_its_neighbours():
    paths = [normal(n, 2) for n in range(30, 70)]
    expected = sigjit.sig(paths, 4)
    paths[7][-1] = np.nan
    result = sigjit.sig(paths, 4)
    assert np.isnan(result[7]).all()
    np.testing.assert_array_equal(np.delete(result, 7, axis=0), np.delete(expected, 7, axis=0))


def all_four(path, **options):
    yield lambda: sigjit.sig(path, 2, **options)
    yield lambda: sigjit.logsig(path, 2, **options)
    yield lambda: sigjit.sigbackprop([], path, 2, **options)
    yield lambda: sigjit.logsigbackprop([], path, 2, **options)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ([normal(3, 2), normal(4, 2), normal(3, 5)], {}, r"path\[2\] must have shape \(points, 2\).*\(3, 5\)"),
        ([normal(3, 2), normal(0, 2)], {}, r"path\[1\] must have at least one point"),
        ([normal(3, 2), normal(4)], {}, r"path\[1\] must have shape"),
        ([normal(3, 2), normal(2, 3, 2)], {}, r"path\[1\] must have shape"),
        ([normal(3, 2), [["a", "b"]]], {}, r"path\[1\] must hold real numbers"),
        ([normal(3, 2), None], {}, r"path\[1\].*None"),
        (normal(3, 4, 2), {"lengths": [4, 5, 1]}, r"lengths\[1\] is 5.*path\[1\].*1 to 4"),
        (normal(2, 2, 4, 2), {"lengths": [[4, 4], [0, 1]]}, r"lengths\[1, 0\] is 0.*path\[1, 0\]"),
        (normal(2, 4, 2), {"lengths": [2, -1]}, r"lengths\[1\] is -1"),
        (normal(2, 4, 2), {"lengths": [2, 2, 2]}, r"lengths must have shape \(2,\).*\(3,\)"),
        (normal(2, 4, 2), {"lengths": [2.0, 2.5]}, "lengths must hold integers"),
        ([normal(3, 2), normal(4, 2)], {"lengths": [2, 2]}, "lengths goes with a padded array"),
        (normal(4, 2), {"format": 3}, "format must be 0"),
        (normal(4, 2), {"dtype": "float16"}, "dtype must be float32 or float64"),
        (normal(4, 2), {"workers": 0}, "workers must be at least 1"),
    ],
)
def test_errors_name_the_path_at_fault(path, options, message):
    for call in all_four(path, **options):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("name", ["lead_lag", "time", "basepoint"])
@pytest.mark.parametrize("value", ["no", 2, None, np.zeros(2)])
def test_flags_are_true_or_false(name, value):
    for call in all_four(normal(4, 2), **{name: value}):
        with pytest.raises(TypeError, match=name):
            call()


def test_a_prepared_dimension_counts_the_added_channels():
    with pytest.raises(ValueError, match=r"has 2 channels, which lead_lag and time make 5.*use sigjit\.prepare\(5, 2"):
        sigjit.logsig(normal(4, 2), prepared(2, 2, "S"), lead_lag=True, time=True)


def test_a_ragged_upstream_gradient_is_checked_row_by_row():
    paths = [normal(3, 2), normal(4, 2)]
    with pytest.raises(ValueError, match=r"g\[1\] must have shape \(3, 6\)"):
        sigjit.sigbackprop([normal(2, 6), normal(2, 6)], paths, 2, format=2)
    with refused("g"):
        sigjit.sigbackprop([normal(2, 6)], paths, 2, format=2)
