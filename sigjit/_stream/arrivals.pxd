cimport numpy as cnp

# A number of the dtype WIDE.
cdef struct Wide:
    double rounded, rest

cdef inline double* numbers(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)

cdef inline bint is_real_array(value) noexcept:
    return cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(<cnp.ndarray>value) <= cnp.NPY_DOUBLE

cdef inline bint is_contiguous_float64(cnp.ndarray array) noexcept:
    return cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(array)

cdef cnp.ndarray unrounded(cnp.ndarray points)
cdef cnp.ndarray listed_point(point)
