"""Every gradient equals the exact derivative of the reference, also at zeros and repeated points."""

import tracemalloc

import numpy as np
import pytest
import reference
from support import arguments, assert_all_close, assert_close, call, normal

import sigjit

each_size = pytest.mark.parametrize(("d", "m"), [(1, 3), (2, 1), (2, 2), (2, 5), (3, 2), (3, 4), (5, 3)])
each_basis = pytest.mark.parametrize("hall", [False, True], ids=["lyndon", "hall"])
each_zeros = pytest.mark.parametrize("zeros", ["none", "some", "all"])


def operands(name, zeros, **options):
    """Arguments at which a gradient that divides by an input or an increment would fail."""
    values = arguments(sigjit, name, **options)
    for parameter, value in values.items():
        if parameter == "g" or not isinstance(value, np.ndarray):
            continue
        if zeros == "all":
            value[:] = 0
        elif zeros == "some" and parameter == "path":
            value[1] = value[0]
            value[2, 0] = value[1, 0]
        elif zeros == "some":
            value[::2] = 0
    return values


def check(name, values, function, **options):
    differentiated = [value for value in values.values() if isinstance(value, np.ndarray)][1:]
    expected = reference.gradient(function, values["g"], *differentiated)
    assert_all_close(call(sigjit, name, values, **options), expected)


@each_zeros
@each_size
def test_signature(d, m, zeros):
    check("sigbackprop", operands("sigbackprop", zeros, d=d, m=m), lambda path: reference.signature(path, m))


@each_zeros
@pytest.mark.parametrize(("d", "m"), [(1, 3), (2, 1), (2, 3), (3, 2)])
def test_jacobian(d, m, zeros):
    path = operands("sigjacobian", zeros, d=d, m=m)["path"]
    columns = [
        reference.gradient(lambda points: reference.signature(points, m), unit, path)[0]
        for unit in np.eye(sigjit.siglength(d, m))
    ]
    assert_close(sigjit.sigjacobian(path, m), np.stack(columns, axis=-1))


@each_zeros
@each_size
def test_join(d, m, zeros):
    values = operands("sigjoinbackprop", zeros, d=d, m=m)
    check("sigjoinbackprop", values, lambda sigs, segs: reference.join(sigs, segs, m))


@pytest.mark.parametrize("last", [0.0, 0.7])
def test_join_sums_the_fixed_last_channel_over_the_batch(last):
    g, sigs, segs = normal(3, 39), normal(3, 39, seed=1), normal(3, 2)
    rows = [
        reference.gradient(lambda sig, seg: reference.join(sig, seg, 3), g[i], sigs[i], [*segs[i], last])
        for i in range(3)
    ]
    by_sigs, by_segs = map(np.array, zip(*rows, strict=True))
    result = sigjit.sigjoinbackprop(g, sigs, segs, 3, last)
    assert_all_close(result, (by_sigs, by_segs[:, :2], by_segs[:, 2].sum()))
    assert type(result[2]) is float


@each_zeros
@each_size
def test_combine(d, m, zeros):
    values = operands("sigcombinebackprop", zeros, d=d, m=m)
    check("sigcombinebackprop", values, lambda a, b: reference.tensor_product(a, b, d, m))


@each_zeros
@each_size
def test_scale(d, m, zeros):
    values = operands("sigscalebackprop", zeros, d=d, m=m)
    check("sigscalebackprop", values, lambda sigs, scales: reference.scale(sigs, scales, m))


@each_zeros
@each_basis
@each_size
def test_log_signature(d, m, hall, zeros):
    g, path, _ = operands("logsigbackprop", zeros, d=d, m=m, methods="S").values()
    (expected,) = reference.gradient(lambda points: reference.log_signature(points, m, hall), g, path)
    for prepared in ("", "O", "S", "X"):
        s = sigjit.prepare(d, m, prepared + "H" * hall)
        for method in [None, "S", "D", "CS"] + ["A"] * (m <= 2):
            assert_close(sigjit.logsigbackprop(g, path, s, method), expected)


@each_zeros
@each_size
def test_expanded_log_signature(d, m, zeros):
    values = operands("logsigbackprop", zeros, d=d, m=m, methods="X")
    values["g"] = normal(sigjit.siglength(d, m))
    check("logsigbackprop", values, lambda path: reference.expanded_log_signature(path, m), methods="X")


@each_zeros
@each_basis
@each_size
def test_log_signature_to_signature(d, m, hall, zeros):
    values = operands("logsigtosigbackprop", zeros, d=d, m=m, methods="S2" + "H" * hall)
    check("logsigtosigbackprop", values, lambda x: reference.log_signature_to_signature(x, d, m, hall))


@each_zeros
@each_basis
@pytest.mark.parametrize(
    ("d", "m", "method"),
    [(1, 3, "O"), (2, 1, "O"), (2, 2, "C"), (2, 3, "C"), (2, 5, "O"), (3, 4, "O"), (2, 1, "A"), (4, 2, "A")],
)
def test_log_signature_join(d, m, method, hall, zeros):
    values = operands("logsigjoinbackprop", zeros, d=d, m=m, methods=method + "H" * hall)
    check("logsigjoinbackprop", values, lambda x, segs: reference.log_signature_join(x, segs, m, hall))


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(normal(400, 2).cumsum(axis=0), id="long walk", marks=pytest.mark.extras),
        pytest.param(np.rint(normal(60, 2) * 100 + 250), id="raw coordinates"),
        # Undoing the last steps from the final signature would leave none of the early prefixes' digits.
        pytest.param(normal(60, 2) * np.geomspace(1, 1e5, 60)[:, None], id="growing"),
    ],
)
def test_accuracy_on_long_and_unscaled_paths(path):
    g = normal(30)
    (expected,) = reference.gradient(lambda points: reference.signature(points, 4), g, path)
    assert_close(sigjit.sigbackprop(g, path, 4), expected, 1e-11)
    (expected,) = reference.gradient(lambda points: reference.log_signature(points, 4), g[:8], path)
    assert_close(sigjit.logsigbackprop(g[:8], path, sigjit.prepare(2, 4, "S")), expected, 1e-11)


def test_memory_is_far_below_one_signature_a_step():
    path, g = normal(20_000, 3), normal(sigjit.siglength(3, 5))
    sigjit.sigbackprop(g, path, 5)  # imports and compilation are not the gradient's memory
    tracemalloc.start()
    try:
        sigjit.sigbackprop(g, path, 5)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(path) * g.nbytes / 10


@pytest.mark.emulated
@pytest.mark.parametrize(("d", "hall"), [(2, False), (3, True), (4, False), (5, True)])
def test_the_gradient_of_areas_is_right_in_every_term(d, hall):
    """Each area alone, on a path far from zero with a spike. Every sum is exact here, so the gradient must be too."""
    s, path = sigjit.prepare(d, 2, "H" * hall), 1e9 + np.random.default_rng(d).integers(-9, 9, (66, d)) / 8
    path[40, 0], lengths = -1e12, [1, 2, 3, 64, 66]  # a pass takes 64 points
    for unit in np.eye(sigjit.logsiglength(d, 2))[[0, d - 1, d, -1]]:
        found = sigjit.logsigbackprop(np.tile(unit, (5, 1)), np.tile(path, (5, 1, 1)), s, lengths=lengths)
        for n, own in zip(lengths, found, strict=True):
            (expected,) = reference.gradient(lambda points: reference.log_signature(points, 2, hall), unit, path[:n])
            np.testing.assert_array_equal(own, np.pad(expected, ((0, len(path) - n), (0, 0))))


@pytest.mark.parametrize(("d", "hall"), [(2, False), (3, True)])
@pytest.mark.parametrize("kind", ["closed", "constant channel", "there and back"])
def test_the_gradient_of_areas_has_exact_zeros(d, hall, kind):
    """The points are not exact in binary, so a term that should cancel would leave its rounding behind."""
    s, path = sigjit.prepare(d, 2, "H" * hall), 1e6 + normal(71, d)
    if kind == "closed":
        path[-1] = path[0]
    elif kind == "constant channel":
        path[:, 1] = path[0, 1]
    else:
        path[36:] = path[34::-1]
    for unit in np.eye(sigjit.logsiglength(d, 2))[[d, -1]]:
        (expected,) = reference.gradient(lambda points: reference.log_signature(points, 2, hall), unit, path)
        np.testing.assert_allclose(sigjit.logsigbackprop(unit, path, s), expected, rtol=1e-15, atol=0)
