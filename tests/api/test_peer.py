"""Seeded random calls beside the real iisignature 0.24: the same values, shapes, dtypes and exception types.

Calls that crash the peer or give it wrong numbers are avoided here; test_edge_sizes.py covers them.
"""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from support import FUNCTIONS, PARAMETERS, array_parameters, assert_close, normal, trailing_shapes

pytestmark = pytest.mark.extras

TRIALS = 60
PEER_FUNCTIONS = [name for name in FUNCTIONS if not name.startswith("logsigjoin")]
BATCHES = [(), (), (1,), (3,), (9,), (2, 3), (2, 1, 2), (0,), (2, 0)]
SIZES = [(1, 1), (1, 3), (2, 1), (2, 2), (2, 3), (2, 4), (2, 6), (3, 2), (3, 3), (3, 5), (5, 3), (11, 2)]
DTYPES = ["f8", "f8", "f8", "f4", "f2", ">f8", "i8", "i2", "u1", "?"]
LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    lambda array: np.flip(np.flip(array).copy()),
    lambda array: np.broadcast_to(array, array.shape),
    lambda array: array.tolist() if array.size else array,
]
FLOAT64_TOLERANCE = 1e-11
# The peer holds some intermediate results in float32, and its Hall projection has float32 accuracy.
FLOAT32_TOLERANCE = 2e-6


def pick(random, options):
    return options[random.integers(len(options))]


def random_array(random, shape):
    dtype = np.dtype(pick(random, DTYPES))
    array = random.normal(size=shape) if dtype.kind == "f" else random.integers(0, 3, shape)
    return pick(random, LAYOUTS)(array.astype(dtype))


def respell(random, letters):
    characters = [*letters, *letters[:1], " "]
    return "".join(pick(random, [c, c.lower()]) for c in random.permutation(characters))


@cache
def prepared(module, d, m, methods):
    return module.prepare(d, m, methods)


class Prepared:
    """Stands for an object that each library has to prepare for itself."""

    def __init__(self, build):
        self.build = build


def random_call(random, name):
    """Valid arguments by parameter name, and whether the peer's Hall projection is involved."""
    d, m = pick(random, SIZES[2:] if "s" in PARAMETERS[name] else SIZES)
    d = 2 if name == "rotinv2d" else d
    batch = () if name == "sigjacobian" else pick(random, BATCHES)
    shapes, _ = trailing_shapes(name, pick(random, [1, 2, 3, 5, 12]), d, m)
    options, hall = {}, False
    if name == "sig":
        options["format"] = pick(random, [0, 2] if batch else [0, 1, 2])
    if name.startswith("sigjoin") and d > 1 and random.integers(2):
        options["fixedLast"], shapes["segs"] = random.normal(), (d - 1,)
    if "s" in PARAMETERS[name]:
        hall = bool(random.integers(2))
        letters = "S2" if name.startswith("logsigtosig") else pick(random, ["", "OS", "COS"])
        methods = letters + "H" * hall
    if name in ("logsig", "logsigbackprop"):
        usable = ["", "X", "H", *(letters if name == "logsig" else "SD"), *"A" * (m <= 2)]
        named = pick(random, usable)
        options["methods"] = respell(random, named)
        if named == "X" and "g" in shapes:
            shapes["g"] = trailing_shapes("sigbackprop", 1, d, m)[0]["g"]
    values = {parameter: random_array(random, batch + shape) for parameter, shape in shapes.items()}
    if name == "sigscalebackprop":  # the peer divides by the scales
        values["scales"] = np.where(np.equal(values["scales"], 0), 1, values["scales"])
    invariants = pick(random, [2, 4, 6]), pick(random, ["a", "k", "all", "Known"])
    values |= {"d": d, "m": m, "s": Prepared(lambda module: prepared(module, d, m, methods))}
    values["r"] = Prepared(lambda module: module.rotinv2dprepare(*invariants))
    return {parameter: values[parameter] for parameter in PARAMETERS[name]} | options, hall


def outcome(module, name, *values):
    try:
        return getattr(module, name)(*(x.build(module) if isinstance(x, Prepared) else x for x in values))
    except (RuntimeError, TypeError, OverflowError, ValueError) as error:
        return error


def assert_same(ours, theirs, tolerance=FLOAT64_TOLERANCE):
    if isinstance(theirs, Exception):
        assert isinstance(ours, type(theirs)), f"the peer raised {theirs!r}"
        return
    assert type(ours) is type(theirs), ours
    if isinstance(theirs, tuple):
        for our_part, their_part in zip(ours, theirs, strict=True):
            assert_same(our_part, their_part, tolerance)
    elif isinstance(theirs, np.ndarray | float):
        assert (np.shape(ours), np.asarray(ours).dtype) == (np.shape(theirs), np.asarray(theirs).dtype)
        if np.asarray(theirs).dtype == np.float32 or isinstance(theirs, float):
            tolerance = FLOAT32_TOLERANCE
        # Inputs are of order 1, so a smaller result is the remainder of terms that cancelled.
        scale = np.abs(theirs).max(initial=1)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * scale, equal_nan=False)
    else:
        assert ours == theirs


@pytest.mark.parametrize("name", PEER_FUNCTIONS)
def test_valid_calls(drop_in, peer, name):
    for trial in range(TRIALS):
        values, hall = random_call(np.random.default_rng([trial, *name.encode()]), name)
        ours, theirs = (outcome(module, name, *values.values()) for module in (drop_in, peer))
        assert not isinstance(theirs, Exception)
        assert_same(ours, theirs, FLOAT32_TOLERANCE if hall and name == "logsig" else FLOAT64_TOLERANCE)


def spoil(random, name, parameter, value):
    if parameter in array_parameters(name):
        array = np.asarray(value, dtype=np.float64)
        wrong = [None, 1.0, "text", [[1.0], [1.0, 2.0]], array.astype(complex), array.astype(str)]
        if name in ("sigjoinbackprop", "sigcombinebackprop", "sigscalebackprop") and parameter == "g":
            return pick(random, [*wrong, array[None]])  # the peer does not check its last axis
        wrong += [array[..., :0]] if parameter != "segs" else []
        if name not in ("sig", "sigjacobian"):
            wrong.append(np.concatenate([array, array], axis=-1))
        if len(array_parameters(name)) > 1 or name == "sigjacobian":
            wrong.append(array[None])
        return pick(random, wrong)
    return pick(
        random,
        {
            "d": [0, -1, 2.0, "2", None, 2**31],
            "m": [0, -1, 2.0, "2", None, 2**31],
            "format": [-1, 3, 1.0, None, 2**31],
            "fixedLast": [None, "1"],
            "methods": ["Z", "S,", "XS", "S\0", 1, b"S"],
            "s": [None, "S", Prepared(lambda module: module.rotinv2dprepare(2, "a"))],
            "r": [None, "a", Prepared(lambda module: prepared(module, 2, 2, "S"))],
        }[parameter],
    )


@pytest.mark.parametrize("name", PEER_FUNCTIONS)
def test_invalid_calls(drop_in, peer, name):
    for trial in range(TRIALS):
        random = np.random.default_rng([trial, 1, *name.encode()])
        values, _ = random_call(random, name)
        parameter = pick(random, list(values))
        values[parameter] = spoil(random, name, parameter, values[parameter])
        ours, theirs = (outcome(module, name, *values.values()) for module in (drop_in, peer))
        assert isinstance(theirs, Exception), (parameter, values)
        assert_same(ours, theirs)


def test_counts_and_version(drop_in, peer):
    assert drop_in.version() == peer.version()
    for d in range(-1, 8):
        for m in range(-1, 8):
            for name in ("siglength", "logsiglength"):
                assert_same(outcome(drop_in, name, d, m), outcome(peer, name, d, m))
            for n in (0, 1, 2, 9):
                values = "sigmultcount", np.zeros((n, max(d, 0))), m
                assert_same(outcome(drop_in, *values), outcome(peer, *values))


@pytest.mark.parametrize(("d", "m"), [(2, 1), (2, 2), (2, 3), (3, 5), (10, 2), (41, 2)])
def test_info(drop_in, peer, d, m):
    random = np.random.default_rng([d, m])
    for letters in [*"COSAX", "SH", "S2", "DS2H", "DX", *map("".join, combinations("OSAX", 2))]:
        if "C" in letters and d > 10:
            continue
        methods = respell(random, letters)
        s = Prepared(lambda module, methods=methods: module.prepare(d, m, methods))
        assert_same(outcome(drop_in, "info", s), outcome(peer, "info", s))


@pytest.mark.parametrize("methods", ["X", "XH"])
@pytest.mark.parametrize(("d", "m"), [(2, 12), (3, 7), (4, 6), (5, 4), (9, 3)])
def test_basis(drop_in, peer, d, m, methods):
    assert drop_in.basis(drop_in.prepare(d, m, methods)) == peer.basis(peer.prepare(d, m, methods))


@pytest.mark.parametrize("kind", "aksq")
def test_invariant_coefficients(drop_in, peer, kind):
    if kind == "q":
        pytest.importorskip("scipy")
    our_r, their_r = drop_in.rotinv2dprepare(10, kind), peer.rotinv2dprepare(10, kind)
    assert drop_in.rotinv2dlength(our_r) == peer.rotinv2dlength(their_r)
    for ours, theirs in zip(drop_in.rotinv2dcoeffs(our_r), peer.rotinv2dcoeffs(their_r), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        if kind in "ak":
            np.testing.assert_array_equal(ours, theirs)
        else:  # the same subspace has the same projector
            assert_close(ours.T @ ours, theirs.T @ theirs)


@pytest.mark.parametrize("methods", ["C", "O", "CH", "OH"])
@pytest.mark.parametrize(("d", "m"), [(2, 1), (2, 2), (2, 6), (3, 3), (5, 3)])
def test_log_signature_join_against_the_longer_path(drop_in, peer, d, m, methods):
    paths, g = normal(2, 3, 5, d), normal(2, 3, peer.logsiglength(d, m))
    ours, theirs = drop_in.prepare(d, m, methods), peer.prepare(d, m, methods)
    shorter, step = peer.logsig(paths[..., :-1, :], theirs), paths[..., -1, :] - paths[..., -2, :]
    assert_same(drop_in.logsigjoin(shorter, step, ours), peer.logsig(paths, theirs))
    _, by_step = drop_in.logsigjoinbackprop(g, shorter, step, ours)
    assert_close(by_step, peer.logsigbackprop(g, paths, theirs)[..., -1, :], FLOAT32_TOLERANCE)
