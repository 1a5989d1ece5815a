from libc.stdint cimport int32_t, int64_t

from .base cimport Kernel, Stepper

# The columns of a table of segments.
cdef enum:
    FIRST_POINT = 0
    POINT_COUNT = 1
    FIRST_ROW = 2
    TIME_STEPS = 3
    FROM_ORIGIN = 4
    COLUMNS = 5

cdef struct Paths:
    char* points
    int itemsize
    Py_ssize_t channels, count
    Py_ssize_t length  # of every path, if there is no table
    const int64_t* table
    bint lead_lag, time, basepoint, prefixes

cdef struct Lane:
    Py_ssize_t first_point, steps, row, time_steps
    double time_step
    bint from_origin

cdef void read_paths(object segments, Paths* paths) except *
cdef Py_ssize_t read_lanes(const Paths* paths, Py_ssize_t group, int lanes, Lane* out) noexcept nogil
cdef void list_step_places(Stepper stepper, const Paths* paths, int32_t* places) noexcept nogil
cdef void add_point_gradients(
    Stepper stepper, const Paths* paths, const Lane* lane, int index, Py_ssize_t first, int steps, void* dx_bar,
    char* gradient, char* heads, int itemsize,
) noexcept nogil


cdef class Mover:
    cdef readonly int lanes, itemsize
    cdef object code
    cdef Kernel kernels[4]
    cdef bint call(
        self, int kernel, void* vectors, const int32_t* places, char** rows, Py_ssize_t count, Py_ssize_t lag
    ) noexcept nogil
    cdef void load_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil
    cdef void store_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil
    cdef void load_steps(
        self, Stepper stepper, const Paths* paths, const Lane* lanes, Py_ssize_t first, int steps, void* dx,
        const int32_t* places,
    ) noexcept nogil
