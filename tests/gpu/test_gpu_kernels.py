"""The GPU's kernels beside the CPU. The same cases run in the host build, on the stand-in driver and on a device."""

from functools import partial

import numpy as np
import pytest
import term_errors
from gpu_cases import ON_GPU, ON_STAND_IN, computed, driver_for, job_for, needs_llvm
from support import assert_close

import sigjit
from sigjit._base import tuning
from sigjit._cuda.plans import plan_of
from sigjit._runtime import arithmetic

pytestmark = needs_llvm
EVERYTHING = {"lead_lag": True, "time": True, "basepoint": True}


@pytest.fixture(scope="module", params=["host", ON_STAND_IN, ON_GPU])
def on_device(request):
    with driver_for(request.param):
        yield partial(computed, request.param)


def on_cpu(points, m, methods=None, *, g=None, longest_slab=0, **options):
    if methods is None:
        return sigjit.sig(points, m, **options) if g is None else sigjit.sigbackprop(g, points, m, **options)
    function = sigjit.logsig if g is None else partial(sigjit.logsigbackprop, g)
    return function(points, m, methods or "S", **options)


def assert_same_bits(found, expected):
    """A GPU always fuses a multiply-add, and has a NaN of its own."""
    assert found.dtype == expected.dtype and np.array_equal(np.isnan(found), np.isnan(expected))
    found, expected = (np.where(np.isnan(array), 0, array) for array in (found, expected))
    if arithmetic.FUSED:
        assert found.tobytes() == expected.tobytes()
    else:
        assert_close(np.nan_to_num(found, posinf=0, neginf=0), np.nan_to_num(expected, posinf=0, neginf=0), 1e-4)


def awkward_paths(n, channels, dtype):
    """A walk far from 0, one with a constant channel, a closed one, one that underflows, a NaN, and an infinity."""
    points = np.random.default_rng([n, channels]).normal(size=(6, n, channels)).cumsum(axis=1)
    points[0] += 1000
    points[1, :, 0], points[2, -1] = 7.3, points[2, 0]
    points[3] *= 1e-20 if dtype == "f4" else 1e-160
    points[4, n // 2, -1], points[5, n // 3, 0] = np.nan, np.inf
    return points.astype(dtype)


# In 7 and 11 channels, the boxes of a path overlap.
CASES = [
    (1, 4, "f8", {}), (3, 1, "f4", {"dtype": "f4", "basepoint": True}),
    (2, 6, "f4", {"dtype": "f4"}), (2, 7, "f8", {}), (3, 4, "f4", {}), (3, 5, "f8", {"order": 2}),
    (4, 3, "f8", {"order": 1, "basepoint": True}), (5, 1, "f4", {"time": True}), (7, 3, "f8", {"dtype": "f4"}),
    (11, 3, "f8", {}), (1, 4, "f4", EVERYTHING | {"dtype": "f4"}), (3, 3, "f8", EVERYTHING),
]  # fmt: skip


@pytest.mark.parametrize(("channels", "m", "dtype", "options"), CASES, ids=str)
def test_sig_has_the_bits_of_the_cpu(on_device, channels, m, dtype, options):
    for n, longest_slab in (1, 0), (2, 0), (11, 0), (11, 3):
        points, lengths = awkward_paths(n, channels, dtype), np.array([n, n, n, 1, max(n - 1, 1), n], np.int32)
        found = on_device(points, m, lengths=lengths, longest_slab=longest_slab, **options)
        assert_same_bits(found, sigjit.sig(points, m, lengths=lengths, **options))


@pytest.mark.parametrize(("dtype", "options"), [("f8", EVERYTHING), ("f4", {"dtype": "f4", "time": True})], ids=str)
def test_long_paths_are_cut_as_on_the_cpu_each_by_its_own_length(on_device, dtype, options):
    points, lengths = awkward_paths(4200, 1, dtype), np.array([4200, 2049, 2050, 4097, 4098, 3])
    for longest_slab in 0, 700:
        found = on_device(points, 3, lengths=lengths, longest_slab=longest_slab, **options)
        assert_same_bits(found, sigjit.sig(points, 3, lengths=lengths, **options))
    assert_same_bits(on_device(points[:2], 3, **options), sigjit.sig(points[:2], 3, **options))


LOGARITHMS = [
    (3, 4, "", 9), (3, 3, "SH", 2100), (2, 7, "SH", 9), (2, 8, "W", 9), (4, 3, "X", 9), (1, 3, "X", 9), (1, 3, "S", 9),
    (3, 1, "S", 9),
]  # fmt: skip


@pytest.mark.parametrize(("channels", "m", "methods", "n"), LOGARITHMS)
def test_logsig_has_the_values_of_the_cpu(on_device, channels, m, methods, n):
    points = awkward_paths(n, channels, "f8")[:5]
    found, expected = on_device(points, m, methods), on_cpu(points, m, methods)
    assert_same_bits(found[:4] + 0.0, expected[:4] + 0.0)
    assert np.isnan(found[4, channels - 1])


GRADIENTS = [(*case[:2], None, *case[2:]) for case in CASES]
GRADIENTS += [(channels, m, methods, "f8", {}) for channels, m, methods, _ in LOGARITHMS]
GRADIENTS += [(2, 3, "S", "f4", EVERYTHING | {"dtype": "f4", "basepoint": False})]


@pytest.mark.parametrize(("channels", "m", "methods", "dtype", "options"), GRADIENTS, ids=str)
def test_gradients(on_device, channels, m, methods, dtype, options):
    tolerance = 1e-4 if "dtype" in options else 1e-7 if dtype == "f4" else 1e-12
    for n, longest_slab in (1, 0), (10, 0), (10, 3):
        points, lengths = awkward_paths(n, channels, dtype), np.array([n, max(n - 3, 1), n, 1, max(n // 2, 1), n])
        given = {"lengths": lengths, "longest_slab": longest_slab, **options}
        values = on_cpu(points, m, methods, **given)
        g = np.random.default_rng(m).normal(size=values.shape).astype(values.dtype)
        found, expected = (run(points, m, methods, g=g, **given) for run in (on_device, on_cpu))
        assert found.dtype == points.dtype and not found[np.arange(n) >= lengths[:, None]].any()
        for own, wanted in zip(found[:4], expected, strict=False):
            assert np.abs(own - wanted).max() <= tolerance * np.abs(wanted).max()
        assert n == 1 or np.isfinite(found[4]).all()  # its NaN is padding
        given["lengths"] = lengths[1:2]
        assert on_device(points[1:2], m, methods, g=g[1:2], **given).tobytes() == found[1].tobytes()


@pytest.mark.parametrize("kind", ["prices", "closed", "spike", "constant_channel", "log_normal"])
@pytest.mark.parametrize(("basis", "methods"), [("sig", None), ("Lyndon", "S")])
def test_gradients_are_as_accurate_as_on_the_cpu(on_device, kind, basis, methods):
    sample = term_errors.Sample(getattr(term_errors, kind), 8, 20, 3, 4)
    g = np.asarray(sample.upstream[basis], np.float64)
    found, on_the_cpu = (
        sample.gradient_error(run(sample.points, 4, methods, g=g), basis) for run in (on_device, on_cpu)
    )
    assert found <= 4 * max(on_the_cpu, term_errors.EPS)


def test_the_gradient_of_a_word_of_one_letter_goes_to_the_ends(on_device):
    points, g = np.array([[[0.0, 0], [1e9, 1], [0.5, 2]]]), np.zeros((1, 14))
    g[0, 6] = 1
    assert on_device(points, 3, g=g).tolist() == [[[-0.125, 0], [0, 0], [0.125, 0]]]


@pytest.mark.parametrize("n", [5, 2100])
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_a_length_out_of_range_gives_nan_for_its_path_alone(on_device, n, dtype):
    limits = np.iinfo(dtype)
    points, lengths = awkward_paths(n, 2, "f8")[[0] * 6], np.array([0, n + 1, 3, -1, limits.max, limits.min], dtype)
    for g in None, np.ones((6, 6)):
        found = on_device(points, 2, g=g, lengths=lengths)
        assert np.isnan(np.delete(found, 2, axis=0)).all()
        assert_close(found[2], on_cpu(points[2], 2, g=None if g is None else g[2], lengths=3))


def test_paths_go_in_slabs_that_change_no_bit(on_device, monkeypatch):
    points, g = awkward_paths(70, 3, "f8")[[0, 1, 2] * 3], np.ones((9, 14))
    expected = [on_device(points, 3, "S", g=own) for own in (None, g)]
    monkeypatch.setattr(tuning, "DEVICE_SCRATCH_BYTES", 16_000)
    monkeypatch.setattr(tuning, "ENOUGH_DEVICE_THREADS", 4)
    plan_of.cache_clear()
    for own, wanted in zip((None, g), expected, strict=True):
        kernels = [launch.kernel for launch in plan_of(job_for(points.shape, 3, "S", gradient=own is g)).launches]
        assert 1 < kernels.count("widen") < kernels.count("sweep")
        assert on_device(points, 3, "S", g=own).tobytes() == wanted.tobytes()
    plan_of.cache_clear()
