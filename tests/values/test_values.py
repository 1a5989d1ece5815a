"""Every forward function and every method gives the exact reference's numbers."""

from functools import cache

import numpy as np
import pytest
import reference
from support import assert_all_close, assert_close, normal

import sigjit

SIZES = [(1, 1), (1, 4), (2, 1), (2, 2), (2, 3), (2, 7), (3, 2), (3, 3), (3, 5), (4, 4), (7, 3), (12, 2)]
METHOD_CASES = [(d, m, method) for d, m in SIZES for method in ["", *"COSA"] if method != "A" or m <= 2]
each_size = pytest.mark.parametrize(("d", "m"), SIZES)
each_basis = pytest.mark.parametrize("hall", [False, True], ids=["lyndon", "hall"])


@cache
def exact_logarithms(d, m):
    return [reference.expanded_log_signature(path, m) for path in normal(2, 5, d)]


@each_size
def test_signature(d, m):
    paths = normal(2, 5, d)
    assert_close(sigjit.sig(paths, m), [reference.signature(path, m) for path in paths], 1e-14)


def test_signature_by_level():
    paths = normal(2, 3, 4, 2)
    expected = reference.floats([[reference.signature(path, 3) for path in row] for row in paths])
    levels = sigjit.sig(paths, 3, 1)
    assert type(levels) is tuple
    assert_all_close(levels, np.split(expected, [2, 6], axis=-1))
    assert_all_close(sigjit.sig(paths[1, 2], 3, 1), np.split(expected[1, 2], [2, 6]))


def test_signatures_of_prefixes():
    paths = normal(2, 5, 3)
    expected = [[reference.signature(path[:end], 3) for end in range(2, 6)] for path in paths]
    assert_close(sigjit.sig(paths, 3, 2), expected)


@each_basis
@pytest.mark.parametrize(("d", "m", "method"), METHOD_CASES)
def test_log_signature(d, m, method, hall):
    s = sigjit.prepare(d, m, method + "H" * hall)
    expected = [reference.tensor_to_lie(logarithm, d, m, hall) for logarithm in exact_logarithms(d, m)]
    assert_close(sigjit.logsig(normal(2, 5, d), s, method), expected)
    assert_close(sigjit.logsig(normal(2, 5, d)[1], s), expected[1])


@each_basis
@each_size
def test_expanded_log_signature_ignores_the_basis(d, m, hall):
    s = sigjit.prepare(d, m, "X" + "H" * hall)
    assert_close(sigjit.logsig(normal(2, 5, d), s, "X"), exact_logarithms(d, m))


@pytest.mark.parametrize("method", "COS")
def test_every_batch_size_around_the_vector_widths(method):
    paths = normal(35, 3, 2)
    expected = reference.floats([reference.log_signature(path, 3) for path in paths])
    s = sigjit.prepare(2, 3, method)
    for size in range(len(paths) + 1):
        assert_close(sigjit.logsig(paths[:size], s, method), expected[:size])


def test_every_length_of_a_long_path():
    path = normal(300, 2)
    signatures = [reference.signature(path[:1], 3)]
    for step in np.diff(np.array(reference.exact(path)), axis=0):
        signatures.append(reference.join(signatures[-1], step, 3))
    s = sigjit.prepare(2, 3, "COS")
    assert_close(sigjit.sig(path, 3, 2), signatures[1:])
    for n in [*range(1, 70), 127, 128, 129, 130, 255, 256, 257, 258, 300]:
        assert_close(sigjit.sig(path[:n], 3), signatures[n - 1])
        expected = reference.tensor_to_lie(reference.tensor_log(signatures[n - 1], 2, 3), 2, 3)
        for method in "COS":
            assert_close(sigjit.logsig(path[:n], s, method), expected)


@pytest.mark.parametrize("method", ["C", "O", "S", "A", "X"])
def test_a_distant_origin_costs_no_accuracy(method):
    path = normal(6, 2) + 1e9
    expected = (reference.expanded_log_signature if method == "X" else reference.log_signature)(path, 2)
    assert_close(sigjit.logsig(path, sigjit.prepare(2, 2, method), method), expected)


def test_ragged_list_of_paths():
    paths = [normal(n, 2) for n in (3, 1, 7, 2, 7)]
    assert_close(sigjit.sig(paths, 3), [reference.signature(path, 3) for path in paths])
    expected = [reference.log_signature(path, 3) for path in paths]
    for method in "COS":
        assert_close(sigjit.logsig(paths, sigjit.prepare(2, 3, method), method), expected)


def test_a_level_in_place_of_the_prepared_object():
    path = normal(4, 3)
    assert_close(sigjit.logsig(path, 3), reference.log_signature(path, 3))


# The operands below are arbitrary tensors, not signatures: these functions must not rely on shuffle relations.


@each_size
def test_join(d, m):
    sigs, segs = normal(sigjit.siglength(d, m), seed=1), normal(d)
    assert_close(sigjit.sigjoin(sigs, segs, m), reference.join(sigs, segs, m))


@pytest.mark.parametrize("last", [0, -0.7, np.float32(2)])
def test_join_with_a_fixed_last_channel(last):
    sigs, segs = normal(2, 39), normal(2, 2)
    expected = [reference.join(sig, [*seg, last], 3) for sig, seg in zip(sigs, segs, strict=True)]
    assert_close(sigjit.sigjoin(sigs, segs, 3, last), expected)


def test_a_fixed_last_channel_of_nan_is_absent():
    sigs, segs = normal(14), normal(2)
    assert_close(sigjit.sigjoin(sigs, segs, 3, float("nan")), reference.join(sigs, segs, 3))


@each_size
def test_combine(d, m):
    a, b = normal(2, sigjit.siglength(d, m))
    assert_close(sigjit.sigcombine(a, b, d, m), reference.tensor_product(a, b, d, m))


@each_size
def test_scale(d, m):
    sigs, scales = normal(sigjit.siglength(d, m), seed=1), normal(d)
    assert_close(sigjit.sigscale(sigs, scales, m), reference.scale(sigs, scales, m))


@each_basis
@each_size
def test_log_signature_to_signature(d, m, hall):
    logsig = normal(sigjit.logsiglength(d, m))
    expected = reference.log_signature_to_signature(logsig, d, m, hall)
    assert_close(sigjit.logsigtosig(logsig, sigjit.prepare(d, m, "S2" + "H" * hall)), expected)


@each_basis
@pytest.mark.parametrize(("d", "m", "method"), [case for case in METHOD_CASES if case[2] in ("C", "O", "A")])
def test_log_signature_join(d, m, method, hall):
    logsigs, segs = normal(sigjit.logsiglength(d, m), seed=1), normal(d)
    expected = reference.log_signature_join(logsigs, segs, m, hall)
    assert_close(sigjit.logsigjoin(logsigs, segs, sigjit.prepare(d, m, method + "H" * hall)), expected)


@each_size
def test_lengths(d, m):
    lengths = sigjit.siglength(d, m), sigjit.logsiglength(d, m)
    assert lengths == (len(reference.words(d, m)), len(reference.basis(d, m)))
    assert [type(length) for length in lengths] == [int, int]


@pytest.mark.parametrize(("n", "d", "m", "count"), [(3, 2, 3, 68), (1, 2, 3, -20), (9, 5, 1, 0), (2, 3, 2, 18)])
def test_multiplication_count(n, d, m, count):
    assert sigjit.sigmultcount(np.zeros((n, d)), m) == count
    assert sigjit.sigmultcount(np.zeros((n, d)), m, 7) == count


@pytest.mark.emulated
def test_a_wide_logarithm_has_the_terms_of_each_pair_of_channels():
    """It is too wide to write its words out, so generated code skips the tiles that it does not read."""
    paths = normal(8, 30, 36)
    found, names = sigjit.logsig(paths, 3, "S"), sigjit.basis(sigjit.prepare(36, 3, "S"))
    for first, second in (1, 2), (7, 36):
        columns = [names.index(name) for name in sigjit.logsignames(sigjit.prepare(2, 3), [str(first), str(second)])]
        assert_close(found[:, columns], sigjit.logsig(paths[..., [first - 1, second - 1]], 3, "O"))
