cimport numpy as cnp

from .replay cimport MOST_NUMBERS

cdef enum:
    MAX_AXES = 32

cdef object recognised(
    operation, truncation, methods, d, dtype, workers, format, lead_lag, time, basepoint, rectilinear, padded, order
)
cdef object dispatch(recognition, tuple operands, bint gradient, lengths=*, windows=*, stamps=*, intervals=*, out=*)
cdef object jacobian_for(known, path)

cdef inline object simple_request(operation, truncation, methods, d, dtype, workers):
    return recognised(operation, truncation, methods, d, dtype, workers, 0, False, False, False, False, False, None)

cdef inline bint is_small_array(value, int inner_axes) noexcept:
    return (
        cnp.PyArray_CheckExact(value)
        and inner_axes <= cnp.PyArray_NDIM(<cnp.ndarray>value) < MAX_AXES
        and cnp.PyArray_TYPE(<cnp.ndarray>value) <= cnp.NPY_DOUBLE
        and 0 < cnp.PyArray_SIZE(<cnp.ndarray>value) < MOST_NUMBERS
    )
