"""Each array argument accepts whatever holds real numbers, and refuses the rest by name."""

import sys
from decimal import Decimal
from fractions import Fraction
from types import ModuleType

import numpy as np
import pytest
import reference
from support import ARRAY_ARGUMENTS, CORNER, arguments, assert_close, assert_identical, call, refused

import sigjit


def unaligned(array):
    result = np.zeros(array.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(array.shape)
    result[...] = array
    return result


def read_only(array):
    return np.frombuffer(array.tobytes()).reshape(array.shape)


def nested(values, number, container=list):
    if isinstance(values, np.ndarray):
        return container(nested(value, number, container) for value in values)
    return number(float(values))


def with_first(array, value):
    result = array.astype(object)
    result.flat[0] = value
    return result


# Each keeps the value of an array of small natural numbers.
ACCEPTED = {
    "list": np.ndarray.tolist,
    "tuple": lambda array: nested(array, int, tuple),
    "list of arrays": list,
    "fractions": lambda array: nested(array, Fraction),
    "decimals": lambda array: nested(array, Decimal),
    "objects": lambda array: array.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 3, axis=-1)[..., ::3],
    "negative strides": lambda array: np.flip(np.flip(array).copy()),
    "unaligned": unaligned,
    "read-only": read_only,
    "matrix": lambda array: array.view(np.matrix) if array.ndim == 2 else array,
    "memoryview": memoryview,
    "nothing masked": lambda array: np.ma.masked_array(array, mask=False),
} | {
    dtype: lambda array, dtype=dtype: array.astype(dtype)
    for dtype in ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", ">f8", ">f4", ">i4"]
}

REFUSED = {
    "complex": lambda array: array.astype(complex),
    "complex in a list": lambda array: with_first(array, 1j).tolist(),
    "complex among objects": lambda array: with_first(array, np.complex128(1j)),
    "strings": lambda array: array.astype(str),
    "bytes": lambda array: array.astype(bytes),
    "numeric string in a list": lambda array: with_first(array, "1").tolist(),
    "numeric string among objects": lambda array: with_first(array, "1"),
    "None": lambda array: None,
    "None in a list": lambda array: with_first(array, None).tolist(),
    "None among objects": lambda array: with_first(array, None),
    "masked": lambda array: np.ma.masked_array(array, mask=array == array.flat[0]),
    "list of masked arrays": lambda array: list(np.ma.masked_array(array, mask=array == array.flat[0])),
    "datetime": lambda array: array.astype(int).astype("datetime64[s]"),
    "timedelta": lambda array: array.astype(int).astype("timedelta64[s]"),
    "uneven rows": lambda array: [[1.0, 2.0], [3.0]],
    "iterator": lambda array: iter(array.tolist()),
    "dict": lambda array: {0: 1.0},
    "scalar": lambda array: 1.0,
}
if np.finfo(np.longdouble).bits > 64:
    REFUSED["longdouble"] = lambda array: array.astype(np.longdouble)

each_argument = pytest.mark.parametrize(("name", "parameter"), ARRAY_ARGUMENTS)


def natural_arguments(name, parameter):
    """Arguments in which `parameter` is a matrix of small natural numbers."""
    values = arguments(sigjit, name, () if parameter == "path" else (3,))
    values[parameter] = np.rint(np.abs(values[parameter]) * 20)
    return values


@pytest.mark.parametrize("form", ACCEPTED)
def test_accepted_forms_give_the_bits_of_the_float64_copy(form):
    for name, parameter in ARRAY_ARGUMENTS:
        values = natural_arguments(name, parameter)
        converted = {parameter: ACCEPTED[form](values[parameter])}
        assert_identical(call(sigjit, name, values, **converted), call(sigjit, name, values))


@each_argument
def test_booleans_and_broadcast_views(name, parameter):
    values = natural_arguments(name, parameter)
    array = values[parameter]
    for converted in (array > 10, np.broadcast_to(array[0], array.shape)):
        plain = {parameter: np.array(converted, dtype=np.float64, order="C")}
        assert_identical(call(sigjit, name, values | {parameter: converted}), call(sigjit, name, values | plain))


@pytest.mark.parametrize("form", REFUSED)
def test_refused_forms_are_named(form):
    for name, parameter in ARRAY_ARGUMENTS:
        values = natural_arguments(name, parameter)
        with refused(parameter):
            call(sigjit, name, values | {parameter: REFUSED[form](values[parameter])})


@pytest.mark.parametrize(
    "path",
    [
        np.array([[1e8, 0.1], [0.3, 1e-8], [7, 3]], dtype=np.float32),
        np.array([[-6e4, 0.1], [6e4, 2], [7, 3]], dtype=np.float16),
        np.array([[200, 3], [1, 255], [7, 0]], dtype=np.uint8),
        np.array([[-(2**63), 0], [2**62, 2**60], [0, 0]], dtype=np.int64),
    ],
    ids=lambda path: str(path.dtype),
)
def test_points_are_widened_before_they_are_subtracted(path):
    assert_close(sigjit.sig(path, 2), reference.signature(path, 2), 1e-14)
    for method in "COSA":
        s = sigjit.prepare(2, 2, method)
        assert_identical([sigjit.logsig(path, s)], [sigjit.logsig(path.astype(np.float64), s)])


class Two:
    def __index__(self):
        return 2


@pytest.mark.parametrize("two", [np.int8(2), np.uint64(2), np.array(2), Two()], ids=lambda x: type(x).__name__)
def test_anything_with_an_index_is_an_integer(two):
    assert (sigjit.siglength(two, two), sigjit.logsiglength(two, two)) == (6, 3)
    assert_identical([sigjit.sig(CORNER, two, two)], [sigjit.sig(CORNER, 2, 2)])
    assert sigjit.prepare(two, two) == sigjit.prepare(2, 2)
    assert sigjit.rotinv2dlength(sigjit.rotinv2dprepare(two, "a")) == 2
    assert sigjit.sigcombine(np.ones(6), np.ones(6), two, two).tolist() == [2, 2, 3, 3, 3, 3]


def test_true_is_one():
    assert_identical(sigjit.sig(CORNER, True, True), [np.ones(2)])


def test_small_integer_types_do_not_wrap():
    assert sigjit.siglength(np.int8(100), np.int8(3)) == 1_010_100


@pytest.mark.extras
@each_argument
def test_pandas_frames(name, parameter):
    pandas = pytest.importorskip("pandas")
    values = natural_arguments(name, parameter)
    frame = pandas.DataFrame(values[parameter])
    for converted in (frame, frame.astype({0: "int32"}), frame.astype("Float64")):
        assert_identical(call(sigjit, name, values | {parameter: converted}), call(sigjit, name, values))
    missing = frame.astype("Float64")
    missing.iloc[0, 0] = pandas.NA
    with refused(parameter):
        call(sigjit, name, values | {parameter: missing})


@pytest.mark.extras
@each_argument
def test_torch_tensors(name, parameter):
    torch = pytest.importorskip("torch")
    values = natural_arguments(name, parameter)
    tensor = torch.tensor(values[parameter])
    for converted in (tensor, tensor.float(), tensor.int(), tensor.T.contiguous().T):
        assert_identical(call(sigjit, name, values | {parameter: converted}), call(sigjit, name, values))
    for converted in (tensor.bfloat16(), tensor.clone().requires_grad_()):
        with refused(parameter):
            call(sigjit, name, values | {parameter: converted})


@pytest.mark.extras
def test_torch_scalar_is_an_integer():
    two = pytest.importorskip("torch").tensor(2)
    assert sigjit.siglength(two, two) == 6
    assert_identical([sigjit.sig(CORNER, two, two)], [sigjit.sig(CORNER, 2, 2)])


def test_lists_are_read_while_another_thread_is_importing_masked_arrays(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpy.ma", ModuleType("numpy.ma"))
    assert sigjit.sig([[0], [2]], 2).tolist() == [2, 2]
