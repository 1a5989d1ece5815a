"""The cases that the tests of the PyTorch and JAX adapters share."""

from importlib import import_module
from itertools import product

import numpy as np
import pytest
from support import assert_close, normal

import sigjit
from sigjit import tensor


def as_numpy(value):
    return value.detach().double().numpy() if hasattr(value, "detach") else np.asarray(value, np.float64)


def enable_x64(jax, is_on):
    return (jax.enable_x64 if hasattr(jax, "enable_x64") else import_module("jax.experimental").enable_x64)(is_on)


def leaves(tree):
    return [leaf for item in tree for leaf in leaves(item)] if isinstance(tree, (list, tuple)) else [tree]


def mapped(function, tree):
    if isinstance(tree, (list, tuple)):
        return type(tree)(mapped(function, item) for item in tree)
    return function(tree)


def assert_same(actual, expected, tolerance=1e-12):
    """The same nesting of lists and tuples, and the same numbers."""
    assert mapped(lambda leaf: tuple(leaf.shape), actual) == mapped(lambda leaf: tuple(leaf.shape), expected)
    for result, wanted in zip(leaves(actual), leaves(expected), strict=True):
        assert_close(as_numpy(result), as_numpy(wanted), tolerance)


def padded(lengths):
    path = normal(*np.shape(lengths), 6, 2)
    path[np.arange(6) >= np.array(lengths)[..., None]] = np.nan
    return path


LENGTHS = [[6, 4, 5], [4, 4, 6]]
LAYOUTS = {
    "one": (normal(6, 2), None),
    "batch": (normal(2, 3, 6, 2), None),
    "padded": (padded(LENGTHS), LENGTHS),
    "list": ([normal(n, 2) for n in (4, 6, 5)], None),
    "even list": (list(normal(2, 5, 2)), None),
}
WINDOWS = {"whole": None, "sliding": sigjit.sliding_windows(4, 3), "uneven": [(0, 4), (2, 3), (1, 3)]}
FLAGS = [dict(zip(("lead_lag", "time", "basepoint"), on, strict=True)) for on in product((False, True), repeat=3)]
# The function, the letters to prepare (None for a level), and the methods of the call.
KINDS = [
    ("sig", None, None),
    ("logsig", None, None),
    ("logsig", None, "x"),
    ("logsig", "C", "C"),
    ("logsig", "OH", "O"),
    ("logsig", "SH", None),
    ("logsig", "X", "X"),
]


def arguments_for(kind, flags):
    """The name of the function, its arguments after the path, and those of the core's gradient."""
    name, letters, methods = kind
    if name == "sig":
        return name, (3,), (3,)
    s = 3 if letters is None else sigjit.prepare(2 * (1 + flags["lead_lag"]) + flags["time"], 3, letters)
    return name, (s, methods), (s, methods if methods in ("x", "X") else None)


HALL, INVARIANTS = sigjit.prepare(3, 3, "CH2"), sigjit.rotinv2dprepare(4, "k")
WORDS, RULE = sigjit.Words([(2, 0, 1), (1,), (2, 2)]), sigjit.DyadicWindows(1)
SPAN, TILES = sigjit.SpanWindows(1.5), sigjit.TilingWindows(2)
STAMPS, THREE = np.array([0, 0.5, 0.5, 2]), [4, 2, 3]
# Functions of a module, which is an adapter or sigjit itself, each with the shapes of its other inputs.
CALLS = {
    "sig": (lambda on, x: on.sig(x, 3), [(3, 4, 2)]),
    "levels": (lambda on, x: on.logsig(x, HALL, "C", format=1, time=True, lengths=THREE), [(3, 4, 2)]),
    "prefixes": (lambda on, x: on.sig(x, 2, 2, lengths=THREE, basepoint=True), [(3, 4, 2)]),
    "padded": (lambda on, x: on.logsig(x, 2, "W", format=2, lengths=THREE, padded=True), [(3, 4, 2)]),
    "windows": (lambda on, x: on.logsig(x, 2, "X", windows=WINDOWS["sliding"], lead_lag=True), [(2, 4, 1)]),
    "rule": (lambda on, x: on.sig(x, WORDS, windows=RULE, stamps=STAMPS, time=True), [(2, 4, 2)]),
    "intervals": (lambda on, x: on.sig(x, 2, intervals=[[(0.5, 2.2)], [(1, 9), (7, 8)]], basepoint=True), [(2, 4, 2)]),
    "list": (lambda on, x, y: on.logsig([x, y], 3, workers=1), [(4, 2), (3, 2)]),
    "list of windows": (lambda on, x, y: on.sig([x, y], 2, 2, windows=[(0, 3), (1, 3)]), [(4, 2), (3, 2)]),
    "discrete": (lambda on, x: on.sig(x, 3, 2, time=True, rectilinear=True, order=1, stamps=0.5), [(2, 4, 1)]),
    "span": (lambda on, x: on.sig(x, WORDS, order=2, windows=SPAN, stamps=STAMPS, time=True), [(2, 4, 2)]),
    "tiles": (lambda on, x: on.logsig(x, 2, windows=TILES, time=True, rectilinear=True), [(2, 4, 1)]),
    "sigjoin": (lambda on, a, b: on.sigjoin(a, b, 2, 0.3), [(2, 6), (2, 1)]),
    "sigscale": (lambda on, a, b: on.sigscale(a, b, 2), [(2, 6), (2, 2)]),
    "sigcombine": (lambda on, a, b: on.sigcombine(a, on.sigcombine(b, b, 2, 2), 2, 2), [(2, 6), (2, 6)]),
    "siginverse": (lambda on, x: on.siginverse(x, 2, 2), [(2, 6)]),
    "sigtologsig": (lambda on, x: on.sigtologsig(x, 3, "W"), [(14,)]),
    "logsigtosig": (lambda on, x: on.logsigtosig(x, HALL), [(2, 14)]),
    "logsigtosig by level": (lambda on, x: on.logsigtosig(x, 3), [(5,)]),
    "logsigjoin": (lambda on, a, b: on.logsigjoin(a, b, 3), [(2, 5), (2, 2)]),
    "logsigcombine": (lambda on, a, b: on.logsigcombine(a, b, HALL), [(14,), (14,)]),
    "rotinv2d": (lambda on, x: on.rotinv2d(x, INVARIANTS), [(2, 3, 2)]),
    "tensor": (
        lambda on, x: tensor.inverse(tensor.log(tensor.normalize(tensor.exp(x, 2, 2), 2, 2), 2, 2), 2, 2),
        [(2, 6)],
    ),
    # These have first derivatives only, and the kernels have those in reverse mode only.
    "sigjacobian": (lambda on, x: on.sigjacobian(x, 3), [(3, 2)]),
    "gram": (lambda on, x: kernel(on, time=True)(x / 2), [(2, 1, 3, 2)]),
    "ragged gram": (lambda on, x, y: kernel(on, "matern52", normalize=True)([x, y], y), [(4, 2), (3, 2)]),
    "paired": (lambda on, x, y: kernel(on, level=3, lead_lag=True).paired(x, y), [(2, 3, 1), (2, 4, 1)]),
    "mmd": (lambda on, x, y, b: kernel(on, "rbf", bandwidth=2 + b * b).mmd(x, y), [(2, 3, 2), (3, 4, 2), ()]),
    "scoring_rule": (lambda on, x, y: kernel(on, "rbf", basepoint=True).scoring_rule(x, y), [(3, 3, 2), (2, 4, 2)]),
    "paired mmd": (lambda on, x, y: kernel(on, normalize=True).mmd(x / 2, y / 2), [(2, 2, 3, 1), (2, 3, 2, 1)]),
    "paired scores": (lambda on, x, y: kernel(on, "rbf").scoring_rule(x, y), [(2, 3, 2, 2), (2, 3, 2)]),
}
KERNEL_CALLS = ["gram", "ragged gram", "paired", "mmd", "scoring_rule", "paired mmd", "paired scores"]
SMOOTH_CALLS = [name for name in CALLS if name not in (*KERNEL_CALLS, "sigjacobian")]


def kernel(module, *static, **options):
    return module.SignatureKernel(*static, order=12, **options)


def inputs_of(name, *batch):
    return [normal(*batch, *shape, seed=seed) for seed, shape in enumerate(CALLS[name][1])]


ERRORS = pytest.mark.parametrize(
    ("name", "shapes", "arguments", "options"),
    [
        ("sig", [(5,)], (2,), {}),
        ("sig", [(5,)], (2, 2), {}),
        ("sig", [(3, 0, 2)], (2,), {}),
        ("sig", [(5, 2)], (0,), {}),
        ("sig", [(5, 2)], (2.5,), {}),
        ("sig", [(5, 2)], (2, 3), {}),
        ("sig", [(3, 400)], (9,), {}),
        ("sig", [(5, 2)], (2,), {"time": "yes"}),
        ("sig", [(5, 2)], (2,), {"workers": 0}),
        ("sig", [(5, 2)], (2,), {"workers": -2}),
        ("sig", [(2, 5, 2)], (2,), {"lengths": [5, 5, 5]}),
        ("sig", [(2, 5, 2)], (2,), {"lengths": [5, 6]}),
        ("sig", [(2, 5, 2)], (2, 2), {"lengths": [5, -9]}),
        ("sig", [(2, 5, 2)], (2,), {"lengths": [5, 2**32 + 1]}),
        ("sig", [(2, 5, 2)], (2,), {"lengths": [5.0, 2.0]}),
        ("sig", [(2, 5, 2)], (2,), {"lengths": [5, 2], "windows": [(0, 3)]}),
        ("sig", [(5, 2)], (2, 2), {"windows": [0, 2, 4]}),
        ("sig", [(5, 2)], (2, 2), {"windows": [(3, 1)]}),
        ("logsig", [(5, 2)], (sigjit.prepare(2, 2),), {"time": True}),
        ("logsig", [(5, 2)], ("2",), {}),
        ("logsig", [(5, 2)], (3, "XS"), {}),
        ("logsig", [(5, 2)], (3, "S,"), {}),
        ("sigcombine", [(3, 6), (2, 6)], (2, 2), {}),
        ("sigcombine", [(3, 5), (3, 5)], (2, 2), {}),
        ("sigjoin", [(3, 6), (3, 3)], (2,), {}),
        ("sigscale", [(3, 6), (2, 2)], (2,), {}),
        ("siginverse", [(5,)], (2, 2), {}),
        ("sigtologsig", [(6,)], (2, "XS"), {}),
        ("logsigjoin", [(5,), (2,)], (sigjit.prepare(2, 3, "S"),), {}),
        ("logsigcombine", [(5,), (3,)], (3,), {}),
        ("sigjacobian", [(2, 3, 2)], (2,), {}),
        ("rotinv2d", [(4, 3)], (INVARIANTS,), {}),
        ("rotinv2d", [(4, 2)], (4,), {}),
        ("logsigtosig", [(2, 4)], (2,), {}),
        ("logsigtosig", [()], (2,), {}),
        ("logsigtosig", [(2, 3)], (sigjit.prepare(2, 2),), {}),
    ],
)
