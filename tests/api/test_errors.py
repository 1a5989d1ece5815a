"""Wrong arguments raise the types that iisignature raises, with messages that name the argument."""

import numpy as np
import pytest
from support import ARRAY_ARGUMENTS, CORNER, FUNCTIONS, PARAMETERS, arguments, array_parameters, call, refused

import sigjit

SCALAR_CALLS = {
    "siglength": {"d": 2, "m": 2},
    "logsiglength": {"d": 2, "m": 2},
    "sigmultcount": {"path": CORNER, "m": 2},
    "prepare": {"d": 2, "m": 2},
    "rotinv2dprepare": {"m": 2, "type": "a"},
}
INTEGER_ARGUMENTS = [
    (name, parameter)
    for name, parameters in (PARAMETERS | SCALAR_CALLS).items()
    for parameter in parameters
    if parameter in ("d", "m")
]
PATH_FUNCTIONS = [name for name, parameters in (PARAMETERS | SCALAR_CALLS).items() if "path" in parameters]
each_integer = pytest.mark.parametrize(("name", "parameter"), INTEGER_ARGUMENTS)


def valid(name):
    return SCALAR_CALLS[name] if name in SCALAR_CALLS else arguments(sigjit, name)


@pytest.mark.parametrize("name", [*FUNCTIONS, *SCALAR_CALLS])
def test_wrong_argument_count(name):
    function, values = getattr(sigjit, name), list(valid(name).values())
    with pytest.raises(TypeError):
        function(*values[:-1])
    with pytest.raises(TypeError):
        function(*values, 0, 0)
    with pytest.raises(TypeError):
        function(*values, unknown=0)


@each_integer
def test_integers_of_the_wrong_type(name, parameter):
    for wrong in (2.0, np.float64(2), "2", None, [2]):
        with pytest.raises(TypeError, match=rf"\b{parameter}\b"):
            call(sigjit, name, valid(name) | {parameter: wrong})


@each_integer
def test_integers_beyond_32_bits(name, parameter):
    for wrong in (2**31, -(2**31) - 1, 10**30):
        with pytest.raises(OverflowError, match=rf"\b{parameter}\b"):
            call(sigjit, name, valid(name) | {parameter: wrong})


@each_integer
def test_integers_below_one(name, parameter):
    for wrong in (0, -2, -(2**31)):
        with refused(parameter) as caught:
            call(sigjit, name, valid(name) | {parameter: wrong})
        assert str(wrong) in str(caught.value)


def test_format():
    for wrong in (-1, 3):
        with refused("format"):
            sigjit.sig(CORNER, 2, wrong)
    for wrong in (1.0, "1", None):
        with pytest.raises(TypeError, match="format"):
            sigjit.sig(CORNER, 2, wrong)
    with pytest.raises(OverflowError, match="format"):
        sigjit.sig(CORNER, 2, 2**31)


@pytest.mark.parametrize("name", ["sigjoin", "sigjoinbackprop"])
def test_fixed_last_channel(name):
    for wrong in (None, "1", 1j):
        with pytest.raises(TypeError, match="fixedLast"):
            call(sigjit, name, valid(name), fixedLast=wrong)
    with refused("sigs|segs"):  # segs already holds every channel
        call(sigjit, name, valid(name), fixedLast=1.0)


@pytest.mark.parametrize("name", ["prepare", "logsig", "logsigbackprop"])
def test_method_strings(name):
    for wrong in (2, b"S", ["S"]):
        with pytest.raises(TypeError, match="methods"):
            call(sigjit, name, valid(name), methods=wrong)
    with pytest.raises(ValueError, match="methods"):
        call(sigjit, name, valid(name), methods="S\0")
    # The last is a long s, whose upper case is S.
    for wrong in ("Z", "C,S", "S\t", "S\n", "3", "\u017f"):
        with refused("methods"):
            call(sigjit, name, valid(name), methods=wrong)


@pytest.mark.parametrize("name", PATH_FUNCTIONS)
@pytest.mark.parametrize("shape", [(), (0,), (4,), (0, 2), (4, 0)], ids=str)
def test_paths_without_points_or_channels(name, shape):
    with refused("path"):
        call(sigjit, name, valid(name), path=np.zeros(shape))


@pytest.mark.parametrize("name", ["sigjacobian", "sigmultcount"])
def test_functions_that_take_no_batch(name):
    with refused("path"):
        call(sigjit, name, valid(name), path=np.zeros((3, 4, 2)))


@pytest.mark.parametrize(
    ("name", "parameter"), [case for case in ARRAY_ARGUMENTS if case[0] not in ("sig", "sigjacobian")]
)
def test_wrong_last_axis(name, parameter):
    values = arguments(sigjit, name, (3,))
    *leading, length = values[parameter].shape
    # Where d is read from an array, a mismatch may fairly be blamed on the other one.
    sets_dimension = name.startswith("sig") and parameter in ("path", "segs", "scales")
    for wrong in (0, length - 1, length + 1):
        with refused("|".join(array_parameters(name)) if sets_dimension else parameter) as caught:
            call(sigjit, name, values | {parameter: np.zeros((*leading, wrong))})
        if not sets_dimension and wrong:
            assert str(wrong) in str(caught.value) and str(length) in str(caught.value)


@pytest.mark.parametrize(
    ("name", "parameter"), [case for case in ARRAY_ARGUMENTS if len(array_parameters(case[0])) > 1]
)
def test_batch_axes_do_not_broadcast(name, parameter):
    values = arguments(sigjit, name, (2, 3))
    for batch in [(), (3,), (6,), (3, 2), (1, 3), (2, 4), (1, 2, 3), (2, 0)]:
        wrong = np.zeros(batch + values[parameter].shape[2:])
        with refused(parameter):
            call(sigjit, name, values | {parameter: wrong})


def test_ragged_paths_share_their_channels_and_have_points():
    for wrong in (np.zeros((4, 3)), np.zeros((0, 2)), np.zeros(2)):
        with refused("path"):
            sigjit.sig([np.zeros((3, 2)), wrong], 2)


@pytest.mark.parametrize("name", ["basis", "info", *(name for name in FUNCTIONS if "s" in PARAMETERS[name])])
def test_wrong_object_for_s(name):
    values = valid(name) if name in PARAMETERS else {}
    for wrong in (None, "S", object(), sigjit.rotinv2dprepare(2, "a")):
        with refused("s"):
            call(sigjit, name, values, s=wrong)


@pytest.mark.parametrize("name", ["rotinv2d", "rotinv2dlength", "rotinv2dcoeffs"])
def test_wrong_object_for_r(name):
    values = valid(name) if name in PARAMETERS else {}
    for wrong in (None, "a", sigjit.prepare(2, 2, "S")):
        with refused("r"):
            call(sigjit, name, values, r=wrong)


@pytest.mark.parametrize("name", ["logsigtosig", "logsigtosigbackprop"])
def test_exponential_must_be_prepared(name):
    with refused("s") as caught:
        call(sigjit, name, arguments(sigjit, name, methods="S"))
    assert "2" in str(caught.value)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: sigjit.sig(CORNER, 50),
        lambda: sigjit.sig(CORNER, 64),
        lambda: sigjit.sig(CORNER, 2**31 - 1),
        lambda: sigjit.sig(np.zeros((10**6, 2)), 27, 2),
        lambda: sigjit.sig(np.broadcast_to(0.0, (10**14, 3, 2)), 2),
        lambda: sigjit.sigjacobian(CORNER, 50),
        lambda: sigjit.sigbackprop(np.zeros(6), CORNER, 2**31 - 1),
        lambda: sigjit.sigcombine(np.zeros(6), np.zeros(6), 2**31 - 1, 2**31 - 1),
        lambda: sigjit.logsig(CORNER, 50),
        lambda: sigjit.logsig(CORNER, sigjit.prepare(2, 50, "S")),
        lambda: sigjit.logsig(CORNER, sigjit.prepare(2, 50, "C")),
        lambda: sigjit.logsig(CORNER, sigjit.prepare(2, 50, "X"), "X"),
        lambda: sigjit.logsig(np.zeros((2, 200)), sigjit.prepare(200, 8, "O")),
        lambda: sigjit.basis(sigjit.prepare(2, 50, "X")),
    ],
)
def test_oversized_requests_raise(request_):
    with pytest.raises((MemoryError, ValueError)):
        request_()


def test_errors_are_raised_under_the_exported_classes():
    with pytest.raises(sigjit.InputError):
        sigjit.sig([[0, 0]], 0)
    with pytest.raises(sigjit.TooLargeError):
        sigjit.prepare(40, 12)


def test_a_prepared_object_that_forgets_time_gets_the_call_that_fits():
    with pytest.raises(sigjit.InputError, match=r"use sigjit\.prepare\(4, 3\)"):
        sigjit.logsig(np.zeros((5, 3)), sigjit.prepare(3, 3), time=True)
