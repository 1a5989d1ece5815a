"""`Events` give the signatures of their dense paths."""

import datetime
import pickle
import tracemalloc
from itertools import combinations

import iterated_sums
import numpy as np
import plan_kinds
import pytest
from support import assert_close, assert_identical, refused

import sigjit
from sigjit import DyadicWindows, Events, ExpandingWindows, InputError, SlidingWindows, TooLargeError
from sigjit._jit.compiler import host


def drawn(d, *lengths, stamped=False, signed=True, seed=0):
    random = np.random.default_rng([seed, d])
    tokens = [random.choice(random.choice(d, min(d, 9)), n) for n in lengths]
    amounts = [random.normal(size=n) * 10.0 ** random.integers(-2, 2, n) for n in lengths] if signed else None
    stamps = [random.integers(0, 3, n).cumsum() + 100 for n in lengths] if stamped else None
    return Events(tokens, d, amounts=amounts, stamps=stamps)


def assert_like_paths(call, events, **options):
    dense = call(events.to_paths(), rectilinear=options.get("time", False), **options)
    found = call(events, **options)
    assert type(found) is type(dense)
    for own, expected in zip(found, dense, strict=True):
        assert_close(own, expected, 1e-10)


def test_order_one_counts_subsequences():
    events, text = Events(["abracadabra"]), "abracadabra"
    counts = dict(zip(sigjit.signames(5, 3, events.vocabulary), sigjit.sig(events, 3, order=1)[0], strict=True))
    for word in ("a", "ab", "aa", "bra", "aaa", "dc"):
        assert counts[f"({','.join(word)})" if word[1:] else word] == list(combinations(text, len(word))).count(
            tuple(word)
        )


@pytest.mark.emulated
@pytest.mark.parametrize(("d", "m"), [(1, 4), (3, 4), pytest.param(15, 3, marks=pytest.mark.extras), (28, 1), (33, 2)])
@pytest.mark.parametrize("order", [None, 1, 2])
def test_every_term_is_right_even_after_a_spike(d, m, order):
    tokens = np.array([0, 0, d - 1, 0, d // 2, d // 2, 0, d - 1])
    amounts = np.array([1e17, 0.3, -2.5, 1.1, 0.7, -0.7, 3, 1e-9])
    steps = np.eye(d)[tokens] * amounts[:, None]
    found = sigjit.sig(Events([tokens], d, amounts=[amounts]), m, order=order, windows=[(0, 9), (1, 9)])[0]
    iterated_sums.assert_right_in_every_term(found[0], steps, m, order)
    iterated_sums.assert_right_in_every_term(found[1], steps[1:], m, order)


@pytest.mark.parametrize(("d", "m"), [(4, 4), (26, 3), (14, 5), (190, 2), (101, 3)])
@pytest.mark.parametrize("order", [None, 2])
def test_counts_have_the_bits_of_the_dense_call(d, m, order):
    events = Events(np.random.default_rng(d).integers(0, d, (2, 40)), d)
    with plan_kinds.recorded() as plans:
        found = sigjit.sig(events, m, order=order)
    assert (plans == {"Sweep(events)"}) == (d > 4)
    assert_identical([found], [sigjit.sig(events.to_paths(), m, order=order)])


@pytest.mark.emulated
@pytest.mark.parametrize(("d", "dtype"), [(2, "f8"), (5, "f4"), (11, "f8")])
def test_generated_code_writes_out_the_events_of_few_tokens(d, dtype):
    events = drawn(d, *[150] * 16, 149, 71, 3, 0)
    alone = [sigjit.sig(events[[index]], 3, dtype=dtype)[0] for index in range(len(events))]
    with plan_kinds.recorded() as plans:
        assert_identical(sigjit.sig(events[list(range(20)) * 8], 3, dtype=dtype), alone * 8)
    assert any("lanes" in plan for plan in plans) == (host() is not None)
    assert_like_paths(lambda x, **more: sigjit.sig(x, 3, **more), events[list(range(20)) * 8])


@pytest.mark.parametrize("d", [2, 15])
def test_a_token_that_comes_back_to_zero_has_no_powers(d):
    events = Events([[0, 1, 0, 0]], d, amounts=[[1, 1, 2, -3]])
    assert not sigjit.sig(events, 3)[0, [0, d, d + d * d]].any()
    assert not sigjit.sig(events, sigjit.Words([(0, 0, 0)])).any()


WINDOWS = [None, SlidingWindows(30, 2), ExpandingWindows(1, 9), DyadicWindows(2), [(0, 1), (0, 0)]]


@pytest.mark.parametrize("d", [3, 29])
@pytest.mark.parametrize("windows", WINDOWS, ids=str)
@pytest.mark.parametrize("timing", ["none", "even", "stamped"])
def test_options(d, windows, timing):
    events, options = (
        drawn(d, 90, 0, 1, 41, stamped=timing == "stamped"),
        {"windows": windows, "time": timing != "none"},
    )
    words = sigjit.Words([(0, 0, 1), (2, 2), (d - 1,), (1, d - 1, d - 1, 0), *[(d, 0), (0, d, d)] * options["time"]])
    for call in (
        lambda x, **more: sigjit.sig(x, 3, **more),
        lambda x, **more: sigjit.sig(x, 3, order=1, **more),
        lambda x, **more: sigjit.sig(x, words, **more),
        lambda x, **more: sigjit.sig(x, words, order=2, **more),
        lambda x, **more: sigjit.sig(x, 2, 2, padded=True, **more),
        lambda x, **more: sigjit.sig(x, words, 2, padded=True, **more),
        lambda x, **more: sigjit.logsig(x, 3, **more),
        *(lambda x, method=method, **more: sigjit.logsig(x, 2, method, **more) for method in "OAX"),
    ):
        assert_like_paths(call, events, **options)


@pytest.mark.emulated
@pytest.mark.parametrize("d", [3, 29])
def test_long_sequences_are_cut_and_have_the_same_bits_in_any_batch(d):
    events = drawn(d, 20_000, 5, 3000, stamped=True)
    for options in ({}, {"time": True}, {"format": 2}):
        assert_like_paths(lambda x, **more: sigjit.sig(x, 2, **more), events, **options)
        together = sigjit.sig(events, 2, workers=2, **options)
        assert_identical(together, [sigjit.sig(events[[index]], 2, **options)[0] for index in range(3)])
    pairs = [(k, 20_000 - k * k % 997) for k in range(300)]
    assert_like_paths(lambda x, **more: sigjit.sig(x, 2, windows=pairs, **more), events[:1])
    assert_like_paths(lambda x, **more: sigjit.sig(x, sigjit.Words([(0, 1), (2, 2)]), **more), events)


@pytest.mark.parametrize("d", [3, 29])
def test_levels_dtype_and_out(d):
    events = drawn(d, 9, 4, signed=False)
    expected = sigjit.sig(events, 2)
    assert_identical([np.hstack(sigjit.sig(events, 2, 1))], [expected])
    assert_identical([sigjit.sig(events, 2, dtype="f4")], [expected.astype("f4")])
    assert_identical([sigjit.sig(events, 2, out=np.empty_like(expected))], [expected])
    assert sigjit.sig(events[:0], 2).shape == (0, d + d * d)


def test_chosen_words_do_not_pay_for_the_vocabulary():
    events = Events([[7, 10**9 - 1, 7, 3]], 10**9)
    tracemalloc.start()
    terms = sigjit.sig(events, sigjit.Words([(7, 3), (3, 7), (7,)]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert terms.tolist() == [[2, 0, 2]] and peak < 2**24


def test_tokens_of_any_kind_and_indexing():
    events = Events([("pay", "home"), [], iter(["home"])])
    assert (len(events), events.vocabulary, events.ids.tolist()) == (3, ("home", "pay"), [0, 1, 2])
    assert (
        [tokens.tolist() for tokens in events]
        == [["pay", "home"], [], ["home"]]
        == [events[i].tolist() for i in range(3)]
    )
    chosen = events[[2, 0]]
    assert (chosen.ids.tolist(), chosen.vocabulary, chosen[1].tolist()) == ([2, 0], ("home", "pay"), ["pay", "home"])
    assert chosen.to_paths()[1].tolist() == [[0, 0], [0, 1], [1, 1]] and chosen.to_paths().channels == ("home", "pay")
    assert Events([[(1, "a"), (0, "b")]]).vocabulary == ((0, "b"), (1, "a"))
    assert sigjit.sig(Events(["ab"], "bca"), 1).tolist() == [[1, 0, 1]]
    assert repr(events) == "<Events of 3 sequences, 3 events, 2 tokens, no stamps>"


def test_the_origin_has_the_first_stamp_and_datetimes_count_in_seconds():
    start = datetime.datetime(2024, 1, 1)
    events = Events(["ab", ""], stamps=[[start, start + datetime.timedelta(minutes=1)], []])
    assert [stamps.tolist() for stamps in events.to_paths().stamps] == [[0, 0, 60], [0]]
    terms = dict(zip(sigjit.signames(3, 2, "abt"), sigjit.sig(events, 2, time=True)[0], strict=True))
    assert [terms[name] for name in ("t", "(a,t)", "(t,a)", "(t,b)", "(b,t)")] == [60, 60, 0, 60, 0]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((["ab", "ac"], "ab"), {}, r"sequences\[1\]\[1\] is 'c'.*outside the vocabulary"),
        (([[0], [], [1, 3]], 3), {}, r"sequences\[2\]\[1\] is 3.*below 3"),
        (([[0, -1]], 3), {}, r"sequences\[0\]\[1\] is -1"),
        (([[0, 0.5]], 3), {}, r"sequences\[0\]\[1\] is 0.5"),
        (([[1], [2, None]],), {}, r"sequences\[1\]\[1\] is None"),
        (([np.array([1, np.nan])],), {}, r"sequences\[0\]\[1\] is nan"),
        (([[1], ["a"]],), {}, r"sequences\[1\]\[0\] is 'a'.*sorted"),
        (([[1, [2]]],), {}, r"sequences\[0\]\[1\].*single value"),
        (("abc",), {}, r"pass \[text\]"),
        (([1, 2],), {}, r"pass \[sequence\]"),
        (([{1, 2}],), {}, r"sequences\[0\] must be a sequence"),
        (([[]],), {}, "vocabulary"),
        ((["a"], "aba"), {}, "'a' twice"),
        ((["a", "bc"],), {"amounts": [[1], [2, np.inf]]}, r"amounts\[1\]\[1\] is inf"),
        ((["a", "bc"],), {"amounts": [[1], [2, None]]}, r"amounts\[1\]\[1\] is None"),
        ((["a", "bc"],), {"amounts": [[1], [2]]}, r"amounts\[1\] must have shape \(2,\)"),
        ((["a", "bc"],), {"amounts": [[1]]}, "each of the 2 sequences"),
        ((["", "bc"],), {"stamps": [[], [2, 1]]}, r"stamps\[1\]\[1\] is 1"),
        ((["a", "bc"],), {"stamps": [[0], [np.nan, 1]]}, r"stamps\[1\]\[0\] is nan"),
        ((["a", "bc"],), {"stamps": [[0], [1, "x"]]}, r"stamps\[1\]\[1\] is 'x'"),
        ((["bc"],), {"stamps": [np.array(["2020", "NaT"], "M8[s]")]}, r"stamps\[0\]\[1\] is NaT"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(InputError, match=message):
        Events(*arguments, **options)


def test_other_uses_point_to_the_dense_paths():
    events = Events(["ab"])
    for options in ({"lead_lag": True}, {"basepoint": True}, {"lengths": [2]}, {"stamps": 1}, {"intervals": [(0, 1)]}):
        with refused("to_paths"):
            sigjit.sig(events, 2, **options)
    for call in (lambda: sigjit.sigbackprop(np.ones((1, 6)), events, 2), lambda: sigjit.SignatureKernel()(events)):
        with pytest.raises(InputError, match="to_paths"):
            call()
    with refused("Events"):
        sigjit.sig([[3, 1, 2], [0, 1]], 2)


def test_a_result_that_is_too_large_is_refused_at_once():
    with pytest.raises(TooLargeError, match="sparse=True"):
        sigjit.sig(Events([[1, 2]], 50_000), 3)
    with pytest.raises(TooLargeError):
        Events([[1] * 10_000], 10**9).to_paths()


def test_a_pickle_is_whole():
    events = drawn(5, 4, 0, 7, stamped=True)[::-1]
    copy = pickle.loads(pickle.dumps(events))
    assert (copy.ids.tolist(), copy.vocabulary) == ([2, 1, 0], range(5))
    assert_identical([sigjit.sig(copy, 2, time=True)], [sigjit.sig(events, 2, time=True)])
