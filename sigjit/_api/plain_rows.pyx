"""The short way for small operations on signatures: arrays that already suit a map go straight to it."""

cimport numpy as cnp

from .._kernels.base cimport Map

from .._kernels.lanes import Mover
from .._kernels.rows import RowJob

cnp.import_array()

cdef enum:
    MAX_AXES = 32

cdef object single_rows = Mover(1, 8)


def apply_if_plain(Map operation, Py_ssize_t most_rows, bint narrow, tuple arrays):
    """The outputs of a map of single rows, in float32 if `narrow`; or None if the arrays need a closer look."""
    cdef cnp.npy_intp shape[MAX_AXES]
    cdef cnp.ndarray array
    cdef Py_ssize_t count = 1
    cdef int index, axis, last = 0
    for index in range(operation.inputs):
        if not cnp.PyArray_CheckExact(arrays[index]):
            return None
        array = <cnp.ndarray>arrays[index]
        if cnp.PyArray_TYPE(array) not in (cnp.NPY_FLOAT, cnp.NPY_DOUBLE) or not cnp.PyArray_ISCARRAY_RO(array):
            return None
        if index == 0:
            last = cnp.PyArray_NDIM(array) - 1
            if not 0 <= last < MAX_AXES:
                return None
            for axis in range(last):
                shape[axis] = cnp.PyArray_DIM(array, axis)
                count *= shape[axis]
        if cnp.PyArray_NDIM(array) != last + 1 or cnp.PyArray_DIM(array, last) != operation.width[index]:
            return None
        for axis in range(last):
            if cnp.PyArray_DIM(array, axis) != shape[axis]:
                return None
    if not 0 < count <= most_rows:
        return None
    outputs = ()
    for index in range(operation.inputs, operation.inputs + operation.outputs):
        shape[last] = operation.width[index]
        outputs += (cnp.PyArray_EMPTY(last + 1, shape, cnp.NPY_FLOAT if narrow else cnp.NPY_DOUBLE, 0),)
    RowJob(operation, single_rows, arrays + outputs, count).work()
    return outputs
