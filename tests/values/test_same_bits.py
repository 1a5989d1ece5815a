"""A path has the same values alone, in any batch, among ragged paths and without generated code."""

import logging
from functools import partial

import numpy as np
import pytest
from support import seeds

import sigjit
from sigjit._call.dispatch import forget_plans
from sigjit._jit import compiler

pytestmark = [pytest.mark.emulated, pytest.mark.filterwarnings("ignore:.*generated code")]

METHODS = [None, "S", "C", "X", None, "D", "O", "SH", "A", "CH", "S"]  # None is for signatures
SHAPES = ["whole", "prefixes", "windows", "long", "sliding", "windowed prefixes", "long windows", "expanding"]
SHAPES += ["long prefixes", "whole", "long sliding", "long expanding"]


def random_call(seed):
    """A function of paths, one path, and its result. Consecutive seeds cover every pair of a method and a shape."""
    random, letters, shape = np.random.default_rng(seed), METHODS[seed % len(METHODS)], SHAPES[seed % len(SHAPES)]
    options = {name: bool(random.random() < 0.35) for name in ("lead_lag", "time", "basepoint")}
    options["dtype"] = random.choice(["float32", "float64"]).item()
    channels = int(random.integers(1, 3 if options["lead_lag"] else 5))
    d = max(channels * (1 + options["lead_lag"]) + options["time"], 2)
    channels = max(channels, d - options["time"] - channels * options["lead_lag"])
    m = 2 if letters == "A" else int(random.integers(3, {2: 10, 3: 7, 4: 6, 5: 5}[d]))
    m = min(m, 4 if d < 4 else 3) if "long" in shape else m
    n = int(random.integers(2050, 5000) if "long" in shape else random.integers(12, 130))
    if "windo" in shape:
        starts = random.integers(0, n // 2, 4)
        options["windows"] = np.stack([starts, starts + random.integers(1, n // 2, 4)], axis=1)
    if "sliding" in shape or "expanding" in shape:
        rule = sigjit.sliding_windows if "sliding" in shape else sigjit.expanding_windows
        options["windows"] = 1 + rule(n - 1, int(random.integers(n // 8 + 2, n // 2)), int(random.integers(1, 4)))
    options["format"] = 2 * ("prefixes" in shape)
    steps = random.normal(size=(n, channels)) * random.lognormal(size=(n, 1)) / n**0.5
    path = (random.choice([0, 3]) + steps.cumsum(axis=0)).astype(random.choice(["float32", "float64"]))
    if letters is None:
        return partial(sigjit.sig, m=m, **options), path, sigjit.sig(path, m, **options)
    function = partial(sigjit.logsig, s=sigjit.prepare(d, m, letters), methods=letters.strip("H"), **options)
    return function, path, function(path, methods="C") if letters == "O" else function(path)


def in_company(function, path, random):
    """The result for `path` by each way of passing it."""
    n, channels = path.shape

    def among(count, lengths):
        paths, place = [random.normal(size=(k, channels)).astype(path.dtype) for k in lengths], random.integers(count)
        paths[place] = path
        return paths, place

    yield "alone again", function(path)
    for count in (2, 7) if n > 2000 else (3, 21, 150):
        paths, place = among(count, [n] * count)
        yield f"among {count}", function(np.array(paths), workers=count % 4)[place]
    # Windows must fit in every path.
    paths, place = among(19, random.integers(n, 3 * n if n > 2000 else n + 40, 19))
    yield "ragged", function(paths)[place]
    padded = np.array([np.pad(x, [(0, 3 * n + 40 - len(x)), (0, 0)], constant_values=np.nan) for x in paths])
    yield "padded", function(padded, lengths=list(map(len, paths)))[place]


def flat(result):
    return np.concatenate(result) if isinstance(result, list) else result


@pytest.mark.parametrize("seed", seeds(264, quick=24))
def test_a_path_has_the_same_bits_in_any_company(seed, caplog, monkeypatch, request):
    caplog.set_level(logging.DEBUG, "sigjit")
    request.addfinalizer(forget_plans)
    forget_plans()
    function, path, expected = random_call(seed)
    expected = flat(expected)
    assert np.isfinite(expected).all() and expected.any()
    has_jit = compiler.host() is not None
    for target in [compiler.host()] * has_jit + ["the test has turned it off"]:
        monkeypatch.setattr(compiler, "_host", target)
        forget_plans()
        for way, result in in_company(function, path, np.random.default_rng(seed)):
            np.testing.assert_array_equal(flat(result), expected, strict=True, err_msg=f"{way}: {caplog.messages[-1]}")
    plans = {message for message in caplog.messages if message.startswith("planned")}
    assert len(plans) > 1 or not has_jit or "areas" in plans.pop()  # which have only one kernel


@pytest.mark.parametrize("function", [sigjit.sig, sigjit.logsig])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ragged_paths_of_every_length_class_and_their_time(function, dtype, caplog):
    caplog.set_level(logging.DEBUG, "sigjit")
    forget_plans()
    random = np.random.default_rng(0)
    lengths = [1, 2, 2049, 2050, 4097, 4098, 9000, *random.integers(2, 300, 200)]
    paths = [random.normal(size=(n, 2)).cumsum(axis=0) for n in lengths]
    together = function(paths, 3, time=True, dtype=dtype)
    assert any("ByLength" in message for message in caplog.messages)
    np.testing.assert_array_equal(together, [function(path, 3, time=True, dtype=dtype) for path in paths])
