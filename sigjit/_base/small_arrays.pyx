# cython: binding=True
"""Chores around a call that would take longer in Python or NumPy than a small call itself."""

cimport numpy as cnp
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_GET_ITEM, PyTuple_New, PyTuple_SET_ITEM
from libc.string cimport memcpy

import math

import numpy as np

cnp.import_array()

cdef extern from "Python.h":
    object PyObject_Vectorcall(object, PyObject**, size_t, object)

cdef enum:
    MOST_ARGUMENTS = 8
    CACHE_LINE = 64
    DEEPEST = 64  # NumPy refuses more axes, and a list may contain itself


cpdef cnp.ndarray new_rows(tuple shape, dtype):
    """Do as `np.empty`. A large array starts on a cache line, so that fewer stores of vectors straddle two."""
    cdef cnp.ndarray memory
    size = math.prod(shape) * dtype.itemsize
    if size < FEWEST_ALIGNED_BYTES:
        return np.empty(shape, dtype)
    memory = np.empty(size + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, (CACHE_LINE - <size_t>memory.data % CACHE_LINE) % CACHE_LINE)


def holds_masked(value, masked_module):
    """Tell whether converting `value` to an array would drop a mask that hides something."""
    return walk(value, masked_module.MaskedArray, 0) > 0


cdef int walk(object value, object masked_type, int depth) except -2:
    """Return 1 on finding a masked value, and -1 on giving up."""
    cdef int found
    if isinstance(value, (list, tuple)):
        if depth == DEEPEST:
            return -1
        for item in value:
            if type(item) is not float and type(item) is not int:
                found = walk(item, masked_type, depth + 1)
                if found:
                    return found
        return 0
    return isinstance(value, masked_type) and value.dtype.names is None and bool(value.mask.any())


cdef inline cnp.ndarray doubles(array):
    if cnp.PyArray_CheckExact(array) and cnp.PyArray_TYPE(<cnp.ndarray>array) == cnp.NPY_DOUBLE:
        if cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array):
            return <cnp.ndarray>array
    return cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cpdef bint reaches_wide(cnp.ndarray array) except -1:
    """Tell whether float64 numbers are so large that they may be rounded integers."""
    cdef bint is_dense = cnp.PyArray_ISONESEGMENT(array) and cnp.PyArray_ISALIGNED(array), found = False
    cdef cnp.ndarray dense = array if is_dense else doubles(array)
    cdef Py_ssize_t index
    for index in range(cnp.PyArray_SIZE(dense)):
        found |= abs((<double*>dense.data)[index]) >= 2.0**53
    return found


cdef inline Py_ssize_t width_of(cnp.ndarray array) noexcept:
    return cnp.PyArray_DIM(array, cnp.PyArray_NDIM(array) - 1)


cdef cnp.ndarray with_width(cnp.ndarray like, Py_ssize_t width, int type_number):
    cdef cnp.npy_intp shape[DEEPEST]
    cdef int axes = cnp.PyArray_NDIM(like)
    memcpy(shape, cnp.PyArray_DIMS(like), axes * sizeof(cnp.npy_intp))
    shape[axes - 1] = width
    return cnp.PyArray_SimpleNew(axes, shape, type_number)


cdef cnp.ndarray columns(cnp.ndarray array, Py_ssize_t first, Py_ssize_t count):
    """Copy some columns of a C-ordered array."""
    cdef cnp.ndarray part = with_width(array, count, cnp.PyArray_TYPE(array))
    cdef Py_ssize_t row, width = width_of(array), size = cnp.PyArray_ITEMSIZE(array)
    for row in range(cnp.PyArray_SIZE(array) // width):
        memcpy(part.data + row * count * size, array.data + (row * width + first) * size, count * size)
    return part


cpdef tuple split_levels(cnp.ndarray result, sizes):
    cdef Py_ssize_t first = 0, size
    levels = []
    for size in sizes:
        levels.append(columns(result, first, size))
        first += size
    return tuple(levels)


cdef object with_last_channel(array, double last):
    cdef cnp.ndarray source = doubles(array), whole = with_width(source, width_of(source) + 1, cnp.NPY_DOUBLE)
    cdef Py_ssize_t row, width = width_of(source)
    for row in range(cnp.PyArray_SIZE(whole) // (width + 1)):
        memcpy(<double*>whole.data + row * (width + 1), <double*>source.data + row * width, width * sizeof(double))
        (<double*>whole.data)[row * (width + 1) + width] = last
    return whole


cdef tuple without_last_channel(cnp.ndarray gradient):
    """Return the other channels, and the sum of the last."""
    cdef cnp.ndarray wide = doubles(gradient)
    cdef Py_ssize_t row, width = width_of(wide)
    cdef double total = 0
    for row in range(cnp.PyArray_SIZE(wide) // width):
        total += (<double*>wide.data)[row * width + width - 1]
    return columns(gradient, 0, width - 1), total


def is_small_planar(path, Py_ssize_t most_numbers):
    if not cnp.PyArray_CheckExact(path) or cnp.PyArray_NDIM(<cnp.ndarray>path) == 0:
        return False
    return width_of(<cnp.ndarray>path) == 2 and cnp.PyArray_SIZE(<cnp.ndarray>path) < most_numbers


def even_level_products(cnp.ndarray sigs, list matrices, Py_ssize_t length):
    """Multiply each even level of planar float64 signatures by its matrix. The results have `length` columns in all."""
    cdef cnp.ndarray result = with_width(sigs, length, cnp.NPY_DOUBLE), matrix
    cdef double* out = <double*>result.data
    cdef double* level
    cdef double total
    cdef Py_ssize_t path, row, word, words
    for path in range(cnp.PyArray_SIZE(sigs) // width_of(sigs)):
        for matrix in matrices:
            words = width_of(matrix)
            level = <double*>sigs.data + path * width_of(sigs) + words - 2
            for row in range(cnp.PyArray_DIM(matrix, 0)):
                total = 0
                for word in range(words):
                    total += (<double*>matrix.data)[row * words + word] * level[word]
                out[0], out = total, out + 1
    return result


cpdef narrowed(result):
    """Round the C-ordered float64 arrays of a result to float32. Overflow is silent, as in the kernels."""
    cdef cnp.ndarray narrow
    cdef Py_ssize_t index
    if type(result) is tuple:
        parts = PyTuple_New(len(<tuple>result))
        for index in range(len(<tuple>result)):
            Py_INCREF(part := narrowed((<tuple>result)[index]))
            PyTuple_SET_ITEM(parts, index, part)
        return parts
    if type(result) is list:
        return [narrowed(part) for part in result]
    if not cnp.PyArray_Check(result) or cnp.PyArray_TYPE(<cnp.ndarray>result) != cnp.NPY_DOUBLE:
        return result
    narrow = with_width(<cnp.ndarray>result, width_of(<cnp.ndarray>result), cnp.NPY_FLOAT)
    for index in range(cnp.PyArray_SIZE(narrow)):
        (<float*>narrow.data)[index] = <float>(<double*>(<cnp.ndarray>result).data)[index]
    return narrow


cdef object call_with_keyword(function, tuple arguments, tuple keyword, value):
    """Do as `function(*arguments, **{keyword: value})`, with no dictionary."""
    cdef PyObject* stack[MOST_ARGUMENTS]
    cdef Py_ssize_t index
    for index in range(len(arguments)):
        stack[index] = PyTuple_GET_ITEM(arguments, index)
    stack[len(arguments)] = <PyObject*>value
    return PyObject_Vectorcall(function, stack, len(arguments), keyword)


def in_float32(function, bint rounds_once):
    """Wrap a function so that float32 is its default. One that `rounds_once` computes in float64 for any `dtype`."""
    float32, keyword = np.float32, ("dtype",)

    def rounded(*arguments, **options):
        if options and (options.get("dtype") is not None or options.get("out") is not None):
            return function(*arguments, **options)
        if rounds_once and not options and len(arguments) < MOST_ARGUMENTS:
            return call_with_keyword(function, arguments, keyword, float32)
        return narrowed(function(*arguments, **options) if options else function(*arguments))

    return rounded
