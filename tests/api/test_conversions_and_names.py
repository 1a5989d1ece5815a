"""`sigtologsig`, `logsigcombine`, `siginverse`, and the names and levels of terms."""

import numpy as np
import pytest
import reference
from support import assert_close, normal, refused

import sigjit

SHAPES = [(1, 1), (1, 3), (3, 1), (2, 2), (2, 5), (3, 4)]


@pytest.mark.parametrize("hall", [False, True])
@pytest.mark.parametrize(("d", "m"), SHAPES)
def test_logarithms_and_their_joins_against_exact_values(d, m, hall):
    path, s = normal(5, d), sigjit.prepare(d, m, "SH" if hall else "S")
    signature = reference.floats(reference.signature(path, m))
    whole, head, tail = (
        reference.floats(reference.log_signature(part, m, hall)) for part in (path, path[:3], path[2:])
    )
    for order in [s] if hall else [s, m]:
        assert_close(sigjit.sigtologsig(signature, order), whole)
        assert_close(sigjit.sigtologsig(signature, order, "X"), reference.expanded_log_signature(path, m))
        assert_close(sigjit.logsigcombine(head, tail, order), whole)


@pytest.mark.parametrize(("d", "m"), SHAPES)
def test_the_inverse_is_the_signature_of_the_reversed_path(d, m):
    path = normal(4, d)
    signature = reference.floats(reference.signature(path, m))
    assert_close(sigjit.siginverse(signature, d, m), reference.signature(path[::-1], m))


@pytest.mark.emulated
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("batch", [(0,), (2, 3), (2, 0), (1501,)])
def test_batches_in_any_layout_and_dtype(batch, dtype, tolerance):
    paths, s = normal(*batch, 5, 3), sigjit.prepare(3, 3, "S")
    sigs, whole = np.asfortranarray(sigjit.sig(paths, 3)), sigjit.logsig(paths, s)
    head, tail = sigjit.logsig(paths[..., :3, :], s), sigjit.logsig(paths[..., 2:, :], s)
    for result, expected in [
        (sigjit.sigtologsig(sigs, s, dtype=dtype, workers=2), whole),
        (sigjit.logsigcombine(head.astype(dtype), np.asfortranarray(tail), s, dtype=dtype, workers=2), whole),
        (sigjit.siginverse(sigs, 3, 3, dtype=dtype, workers=2), sigjit.sig(paths[..., ::-1, :], 3)),
    ]:
        assert result.dtype == dtype
        assert_close(result, expected, tolerance)


@pytest.mark.parametrize("methods", [None, "C", "O", "S", "A", "X"])
def test_any_prepared_object_will_do(methods):
    s = sigjit.prepare(2, 2, methods)
    assert sigjit.sigtologsig([1, 1, 0.5, 1, 0, 0.5], s).tolist() == [1, 1, 0.5]
    assert sigjit.logsigcombine([0, 1, 0], [1, 0, 0], s).tolist() == [1, 1, -0.5]


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (sigjit.sigtologsig, (normal(7), 2), "sigs"),
        (sigjit.sigtologsig, (normal(12), sigjit.prepare(2, 2)), "sigs"),
        (sigjit.sigtologsig, (1.0, 2), "sigs"),
        (sigjit.sigtologsig, (normal(6), "2"), "s"),
        (sigjit.sigtologsig, (normal(6), 2, "Q"), "methods"),
        (sigjit.logsigcombine, (normal(4), normal(4), 2), "a"),
        (sigjit.logsigcombine, (normal(3), normal(6), 2), "b"),
        (sigjit.logsigcombine, (normal(2, 3), normal(3), 2), "b"),
        (sigjit.siginverse, (normal(5), 2, 2), "sigs"),
        (sigjit.siginverse, (normal(6), 2, 0), "m"),
        (sigjit.signames, (2, 2, ["x"]), "channels"),
        (sigjit.signames, (0, 2), "d"),
        (sigjit.siglevels, (2, 0), "m"),
        (sigjit.logsignames, (sigjit.prepare(2, 2), ["x", "y", "z"]), "channels"),
        (sigjit.logsiglevels, (3,), "s"),
    ],
)
def test_bad_arguments_are_named(function, arguments, name):
    with refused(name):
        function(*arguments)


@pytest.mark.parametrize(("d", "m"), [*SHAPES, (11, 2)])
def test_names_and_levels_of_signature_terms(d, m):
    words = reference.words(d, m)
    assert [tuple(map(int, name.strip("()").split(","))) for name in sigjit.signames(d, m)] == words
    assert sigjit.siglevels(d, m).tolist() == [len(word) for word in words]


@pytest.mark.parametrize("hall", [False, True])
@pytest.mark.parametrize(("d", "m"), [*SHAPES, (11, 2)])
def test_names_and_levels_of_log_signature_terms(d, m, hall):
    s = sigjit.prepare(d, m, "SH" if hall else "S")
    labels = tuple(map(reference.label, reference.basis(d, m, hall)))
    assert sigjit.logsignames(s) == labels
    assert sigjit.logsiglevels(s).tolist() == [label.count(",") + 1 for label in labels]


def test_a_name_picks_out_its_term():
    path, s, channels = [[0, 0], [2, 0], [2, 3]], sigjit.prepare(2, 2, "S"), ["price", "volume"]
    terms = dict(zip(sigjit.signames(2, 2, channels), sigjit.sig(path, 2), strict=True))
    assert (terms["price"], terms["(price,volume)"], terms["(volume,price)"]) == (2, 6, 0)
    terms = dict(zip(sigjit.logsignames(s, iter(channels)), sigjit.logsig(path, s), strict=True))
    assert terms == {"price": 2, "volume": 3, "[price,volume]": 3}


def test_channel_names_that_look_like_letters_are_kept():
    assert sigjit.logsignames(sigjit.prepare(2, 3), [2, 1]) == ("2", "1", "[2,1]", "[2,[2,1]]", "[[2,1],1]")


def test_more_names_than_memory_holds_are_refused():
    for function in (sigjit.signames, sigjit.siglevels):
        with pytest.raises(MemoryError):
            function(100, 9)


def test_a_dimension_and_a_level_stand_for_the_lyndon_basis():
    assert list(sigjit.logsignames(2, 3)) == ["1", "2", "[1,2]", "[1,[1,2]]", "[[1,2],2]"]
    assert list(sigjit.logsignames(2, 2, ["x", "y"])) == list(sigjit.logsignames(sigjit.prepare(2, 2), ["x", "y"]))
    assert sigjit.logsiglevels(2, 3).tolist() == [1, 1, 2, 3, 3]
