from .base cimport Map, Stepper
from .lanes cimport Mover, Paths


cdef class Forward:
    cdef Stepper stepper
    cdef Map finish
    cdef Mover mover
    cdef readonly Py_ssize_t width, scratch_bytes
    cdef Py_ssize_t dx_at, places_at, spare_at, result_at, work_at
    cdef void begin(self, const Paths* paths, char* scratch) noexcept nogil
    cdef void run(
        self, const Paths* paths, Py_ssize_t group, char* out, int itemsize, char* scratch, const bint* cancelled
    ) noexcept nogil
    cdef void emit(self, char* state, char** rows, int itemsize, char* scratch) noexcept nogil
