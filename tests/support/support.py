"""What the tests of the public interface share: comparisons, and valid arguments for every function."""

from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
import reference

# One step right, then one step up.
CORNER = [[0, 0], [1, 0], [1, 1]]
CORNER_SIGNATURE = [1, 1, 0.5, 1, 0, 0.5]

# Every function that takes arrays, with its required parameters in order.
PARAMETERS = {
    "sig": ("path", "m"),
    "sigbackprop": ("g", "path", "m"),
    "sigjacobian": ("path", "m"),
    "sigjoin": ("sigs", "segs", "m"),
    "sigjoinbackprop": ("g", "sigs", "segs", "m"),
    "sigcombine": ("a", "b", "d", "m"),
    "sigcombinebackprop": ("g", "a", "b", "d", "m"),
    "sigscale": ("sigs", "scales", "m"),
    "sigscalebackprop": ("g", "sigs", "scales", "m"),
    "logsig": ("path", "s"),
    "logsigbackprop": ("g", "path", "s"),
    "logsigtosig": ("logsig", "s"),
    "logsigtosigbackprop": ("g", "logsig", "s"),
    "logsigjoin": ("logsigs", "segs", "s"),
    "logsigjoinbackprop": ("g", "logsigs", "segs", "s"),
    "rotinv2d": ("path", "r"),
}
FUNCTIONS = list(PARAMETERS)
BATCHED_FUNCTIONS = [name for name in FUNCTIONS if name != "sigjacobian"]
# Those whose results iisignature rounds to float32.
FLOAT32_FUNCTIONS = {name for name in FUNCTIONS if name.startswith("sig")} - {"sig"} | {"logsigbackprop"}


def seeds(count, *, quick):
    """Parameters from 0 up to `count`, of which only the first few are default tests."""
    return [seed if seed < quick else pytest.param(seed, marks=pytest.mark.extras) for seed in range(count)]


def array_parameters(name):
    return [parameter for parameter in PARAMETERS[name] if parameter not in ("d", "m", "s", "r")]


ARRAY_ARGUMENTS = [(name, parameter) for name in FUNCTIONS for parameter in array_parameters(name)]


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape)


def trailing_shapes(name, n, d, m):
    """The shape of each array argument, and of each result, without batch axes."""
    full, lie = (len(reference.words(d, m)),), (len(reference.basis(d, m)),)
    shapes = {
        "path": (n, d),
        "sigs": full,
        "a": full,
        "b": full,
        "segs": (d,),
        "scales": (d,),
        "logsig": lie,
        "logsigs": lie,
    }
    shapes["g"] = lie if name.removesuffix("backprop") in ("logsig", "logsigjoin") else full
    inputs = {parameter: shapes[parameter] for parameter in array_parameters(name)}
    if name.endswith("backprop"):
        return inputs, list(inputs.values())[1:]
    return inputs, [{"sigjacobian": (n, d, *full), "rotinv2d": (2 + 6,)}.get(name, shapes["g"])]


def arguments(module, name, batch=(), *, n=4, d=2, m=3, methods="COS2", seed=0):
    """Valid arguments for `module.name`, by parameter name and in positional order."""
    random = np.random.default_rng(seed)
    shapes, _ = trailing_shapes(name, n, d, m)
    values = {parameter: random.normal(size=batch + shape) for parameter, shape in shapes.items()}
    values |= {"d": d, "m": m}
    if "s" in PARAMETERS[name]:
        values["s"] = _prepared(module.prepare, d, m, methods)
    if "r" in PARAMETERS[name]:
        values["r"] = _prepared(module.rotinv2dprepare, 4, "a")
    return {parameter: values[parameter] for parameter in PARAMETERS[name]}


@cache
def _prepared(prepare, *parameters):
    return prepare(*parameters)


def call(module, name, values, **changes):
    """Call by position, and give the results as a tuple even if there is only one."""
    result = getattr(module, name)(*(values | changes).values())
    return result if isinstance(result, tuple) else (result,)


def assert_close(actual, expected, tolerance=1e-12):
    """Equal shapes, and no error above `tolerance` times the largest expected entry."""
    expected = reference.floats(expected)
    assert np.shape(actual) == expected.shape
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0))


def assert_all_close(actual, expected, tolerance=1e-12):
    for result, wanted in zip(actual, expected, strict=True):
        assert_close(result, wanted, tolerance)


def assert_identical(actual, expected):
    for result, wanted in zip(actual, expected, strict=True):
        assert type(result) is type(wanted)
        np.testing.assert_array_equal(result, wanted, strict=True)


@contextmanager
def refused(argument):
    """Expect an error that is a RuntimeError, as in iisignature, and a ValueError, and names `argument`."""
    with pytest.raises(RuntimeError, match=rf"\b({argument})\b") as caught:
        yield caught
    assert isinstance(caught.value, ValueError)
