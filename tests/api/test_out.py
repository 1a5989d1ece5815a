"""Results that are written into the user's own array."""

from functools import partial

import numpy as np
import pytest
from random_calls import draw_call
from support import assert_identical, normal

import iisignature
import sigjit
from sigjit import InputError

PATHS = normal(4, 6, 2)


def calls_of(path, name, **options):
    values = partial(getattr(sigjit, name), path, 3, **options)
    g = values()
    return [values, partial(getattr(sigjit, f"{name}backprop"), g, path, 3, **options)]


def check(call):
    expected = call()
    for _ in range(3):  # a repeated small call goes another way
        if not isinstance(expected, np.ndarray):
            with pytest.raises(InputError, match="a list or a tuple"):
                call(out=np.empty(3))
            continue
        out = np.full_like(expected, np.nan, order="C")
        assert call(out=out) is out
        assert_identical(out, expected)


@pytest.mark.parametrize("seed", range(60))
def test_any_call_gives_the_same_bits_or_refuses_a_list(seed):
    path, options, _ = draw_call(np.random.default_rng(seed), lengths=(1, 2, 9, 9))
    options |= [{}, {"format": 2}, {"format": 2, "padded": True}, {"format": 1}, {"dtype": np.float32}][seed % 5]
    for call in calls_of(path, ["sig", "logsig"][seed % 2], **options):
        check(call)


@pytest.mark.parametrize("name", ["sig", "logsig"])
@pytest.mark.parametrize("options", [{}, {"format": 1}, {"format": 2}, {"lengths": np.array([1, 6, 3, 2])}], ids=str)
@pytest.mark.parametrize("path", [PATHS, PATHS.astype(np.float32), PATHS[:, ::-1], normal(4, 3000, 2)])
def test_plain_calls(path, name, options):
    for call in calls_of(path, name, **options):
        check(call)


def test_an_empty_batch_a_memory_map_and_a_part_of_a_larger_array(tmp_path):
    check(partial(sigjit.sig, np.zeros((0, 3, 2)), 2))
    mapped = np.memmap(tmp_path / "features", np.float64, "w+", shape=(4, 6))
    assert sigjit.sig(PATHS, 2, out=mapped) is mapped
    assert_identical(np.asarray(mapped), sigjit.sig(PATHS, 2))
    rows = np.ones((3, 6))
    rows[::2] = normal(2, 6)
    sigjit.sig(rows[::2, :2], 2, out=rows[1])  # it lies between the points
    assert_identical(rows[1], sigjit.sig(normal(2, 6)[:, :2], 2))


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        (np.ones((4, 7)), InputError, r"out must have shape \(4, 6\).*\(4, 7\)"),
        (np.ones(24), InputError, r"out must have shape \(4, 6\)"),
        (np.ones((4, 6), np.float32), InputError, "float64, but it has float32: pass dtype=np.float32"),
        (np.ones((4, 6), np.int64), InputError, "float64, but it has int64$"),
        (np.ones((4, 6), np.dtype(float).newbyteorder()), InputError, "the result's dtype"),
        (np.ones((4, 6), order="F"), InputError, "C order"),
        (np.ones((4, 12))[:, ::2], InputError, "C order"),
        (np.ones(8 * 24 + 1, np.uint8)[1:].view(float).reshape(4, 6), InputError, "aligned"),
        (read_only(np.ones((4, 6))), InputError, "read-only"),
        (np.ma.ones((4, 6)), TypeError, "without a mask"),
        (np.ones((4, 6)).tolist(), TypeError, "of type list"),
    ],
)
def test_an_array_that_does_not_fit_is_refused_untouched(out, error, message):
    sigjit.sig(PATHS, 2)
    before = np.array(out)
    with pytest.raises(error, match=message):
        sigjit.sig(PATHS, 2, out=out)
    np.testing.assert_array_equal(np.array(out), before)


def test_an_array_that_overlaps_an_input_is_refused_untouched():
    memory = np.arange(100.0)
    path, g, out = memory[:48].reshape(4, 6, 2), memory[60:84].reshape(4, 6), memory[47:71].reshape(4, 6)
    lengths, counts = np.full(24, 2, np.int64), np.full(4, 2, np.int64)
    sigjit.sig(path, 2), sigjit.sigbackprop(g, path, 2), sigjit.sig(PATHS, 2, lengths=counts)
    for name, call in [
        ("path", lambda: sigjit.sig(path, 2, out=out)),
        ("path", lambda: sigjit.sig(list(path), 2, out=out)),
        ("path", lambda: sigjit.sig(memoryview(path), 2, out=out)),
        ("path", lambda: sigjit.sigbackprop(g, path, 2, out=path)),
        ("g", lambda: sigjit.sigbackprop(g, PATHS, 2, out=memory[50:98].reshape(4, 6, 2))),
        ("stamps", lambda: sigjit.sig(PATHS, 2, stamps=memory[70:76], out=out)),
        ("lengths", lambda: sigjit.sig(PATHS, 2, lengths=lengths[:4], out=lengths.view(float).reshape(4, 6))),
    ]:
        with pytest.raises(InputError, match=f"shares memory with {name}"):
            call()
    assert memory.tolist() == list(range(100)) and (lengths == 2).all()


def test_the_drop_in_returns_the_array_too():
    out = np.empty(PATHS.shape)
    assert iisignature.sigbackprop(np.ones((4, 6)), PATHS, 2, out=out) is out
