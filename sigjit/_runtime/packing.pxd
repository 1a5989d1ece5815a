from libc.stdint cimport int64_t

from .course cimport Course, Lane
from .interfaces cimport Call, KernelFunction, Rows

cdef void convert(Rows target, Rows source, Py_ssize_t count) noexcept nogil
cdef KernelFunction kernel_in(code, name) except? NULL

cdef inline Rows lane_of(void* vectors, int lane, int lanes, int itemsize) noexcept nogil:
    return Rows(<char*>vectors + lane * itemsize, lanes * itemsize, itemsize)

cdef class Packer:
    cdef int lanes, itemsize
    cdef object code, step_code
    cdef (KernelFunction)[2] row_loaders, row_storers, step_loaders, step_adders  # for rows of float32, and of float64
    cdef void load_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil
    cdef void store_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil

cdef class StepPacker:
    cdef Packer packer
    cdef Course course
    cdef bint positions, events
    cdef bint is_direct  # the steps are the differences of the points and no more
    cdef Py_ssize_t channels  # of the points
    cdef Py_ssize_t across, along  # the numbers in `dx` from one channel to the next, and from one step to the next
    cdef Py_ssize_t d, lane_numbers
    cdef int64_t dx_bytes, size  # after `dx` comes room for each lane's points from a Reader
    cdef void* place_data
    cdef object places  # for each number of a block of points, the vector of `dx` that its increment goes to
    cdef void load(self, Call* call, Lane* lanes, Py_ssize_t first, int steps, char* dx, bint is_sparse) noexcept nogil
    cdef void load_any(
        self, Call* call, Lane* lanes, Py_ssize_t first, int steps, char* dx, bint is_sparse
    ) noexcept nogil
    cdef void prefetch_gradient(self, Call* call, Lane* lanes, Py_ssize_t first, int steps) noexcept nogil
    cdef void reverse(self, double* dx, Py_ssize_t steps) noexcept nogil
    cdef void load_adjoint(
        self, Call* call, Lane* lanes, int paths, Py_ssize_t first, int steps, char* dx_bar
    ) noexcept nogil
