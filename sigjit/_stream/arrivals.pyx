"""Reads the points that arrive at a stream: their numbers, without rounding an integer, and their channels' names."""

from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.ref cimport Py_INCREF
from libc.stdint cimport int64_t, uint64_t

from collections import namedtuple
from numbers import Real

from .._base.arguments import check_column_order, check_shape, column_names, real_array
from .._base.errors import InputError
from .._base.wide import WIDE
from .._paths.points import real_points

cnp.import_array()

Header = namedtuple("Header", ["columns", "shape"], defaults=[(0, 0)])  # passes for a frame with these columns

cdef extern from "numpy/arrayobject.h":
    object PyArray_Empty(int axes, cnp.npy_intp* shape, cnp.dtype dtype, int is_fortran)

cdef cnp.dtype wide_dtype = WIDE

cdef enum:
    HEADERS_KEPT = 64  # so that ever new names take no more memory


cdef inline cnp.ndarray converted(value, int type_number):
    return cnp.PyArray_FROM_OTF(value, type_number, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef cnp.ndarray empty_points(int axes, cnp.npy_intp* shape, bint has_rests):
    if not has_rests:
        return cnp.PyArray_SimpleNew(axes, shape, cnp.NPY_DOUBLE)
    Py_INCREF(wide_dtype)  # NumPy takes over the reference
    return PyArray_Empty(axes, shape, wide_dtype, 0)


cdef inline Wide wide_integer(uint64_t bits, bint is_signed) noexcept:
    """Each half of the integer is exact in float64, and so is the rest."""
    cdef uint64_t low = bits & 0xFFFFFFFFU
    cdef double high = <double><int64_t>(bits - low) if is_signed else <double>(bits - low)
    cdef double rounded = high + <double>low
    return Wide(rounded, (high - rounded) + <double>low)


cdef inline bint is_dense(int64_t whole) noexcept:
    return -(1LL << 53) <= whole <= 1LL << 53


cdef cnp.ndarray unrounded(cnp.ndarray points):
    """Return the points in C order: in float64, or as WIDE if that might round them."""
    if cnp.PyArray_TYPE(points) == cnp.NPY_VOID and points.dtype == WIDE:
        return points if cnp.PyArray_ISCARRAY_RO(points) else points.copy()
    if not cnp.PyArray_ISINTEGER(points) or cnp.PyArray_ITEMSIZE(points) < 8:
        return converted(points, cnp.NPY_DOUBLE)
    cdef bint is_signed = cnp.PyArray_ISSIGNED(points), has_rests = False
    if not cnp.PyArray_ISCARRAY_RO(points):
        points = converted(points, cnp.NPY_INT64 if is_signed else cnp.NPY_UINT64)
    cdef const int64_t* integers = <int64_t*>cnp.PyArray_DATA(points)
    cdef Py_ssize_t index, size = cnp.PyArray_SIZE(points)
    for index in range(size):
        has_rests |= not is_dense(integers[index]) or (integers[index] < 0 and not is_signed)
    cdef cnp.ndarray read = empty_points(cnp.PyArray_NDIM(points), cnp.PyArray_DIMS(points), has_rests)
    for index in range(size):
        if has_rests:
            (<Wide*>numbers(read))[index] = wide_integer(<uint64_t>integers[index], is_signed)
        else:
            numbers(read)[index] = <double>integers[index]
    return read


cdef cnp.ndarray listed_point(point):
    """Read a built-in list or tuple of floats and int64 integers. Return None for anything else."""
    if type(point) is not list and type(point) is not tuple:
        return None
    cdef tuple items = tuple(point)
    cdef cnp.npy_intp index, size = len(items)
    cdef bint has_rests = False
    cdef int overflows = 0
    for number in items:
        if type(number) is int:
            has_rests |= not is_dense(PyLong_AsLongLongAndOverflow(number, &overflows))
        if overflows or not (type(number) is int or isinstance(number, float)):
            return None
    cdef cnp.ndarray read = empty_points(1, &size, has_rests)
    for index, number in enumerate(items):
        if not has_rests:
            numbers(read)[index] = number
        elif type(number) is int:
            (<Wide*>numbers(read))[index] = wide_integer(<uint64_t><int64_t>number, True)
        else:
            (<Wide*>numbers(read))[index] = Wide(number, 0)
    return read


def checked_point(point):
    """Do as `real_points`. A Series hands over its own array much sooner than NumPy can ask for it."""
    if is_series(point) and is_real_array(values := point.values):
        return values
    return real_points(point, "point")


cdef inline bint is_series(value) except -1:
    return hasattr(type(value), "iloc") and value.ndim == 1


def checked_points(points, d):
    """Do as `real_points`, but name the item of a list that is at fault."""
    try:
        return real_points(points, "points")
    except InputError as error:
        refusal = error
    wanted = None
    for place, item in enumerate(points if isinstance(points, (list, tuple)) else ()):
        shape = real_array(item, f"points[{place}]").shape
        wanted = wanted or (*shape[: len(shape) - 1], d)
        check_shape(shape, wanted, f"points[{place}]", f"since d={d} and all items have one shape")
    raise refusal


def headers_in(value, str name):
    """Find the names that frames, Series and named tuples give to the channels, and the first item that has each."""
    cdef dict headers = {}
    add_headers(value, name, (), headers)
    return headers


cdef int add_headers(value, str name, tuple places, dict headers) except -1:
    if isinstance(value, (list, tuple)) and value and not isinstance(value[0], Real):
        for place, item in enumerate(value):
            if not is_surely_unnamed(item):
                add_headers(item, name, (*places, place), headers)
    elif (names := channel_names(value)) and (header := tuple(map(str, names))) not in headers:
        headers[header] = name + "".join([f"[{place}]" for place in places])
    return 0


cdef inline bint is_surely_unnamed(item) except -1:
    if type(item) is list or type(item) is tuple:
        return not item or isinstance(item[0], (float, int))
    return cnp.PyArray_CheckExact(item)


cdef object channel_names(value):
    if isinstance(value, tuple):
        return getattr(value, "_fields", None)
    return value.index.tolist() if is_series(value) else column_names(value)


def with_headers(tuple known, dict headers):
    """Add those that are new, unless one name would then stand in two places."""
    new = [header for header in headers if header not in known]
    if not new:
        return known
    names = ["an earlier point"] * len(known) + [headers[header] for header in new]
    check_column_order(map(Header, [*known, *new]), names)
    return (*known, *new)[:HEADERS_KEPT]
