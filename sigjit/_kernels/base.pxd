from cpython.pythread cimport PyThread_type_lock

cdef enum:
    MAX_LANES = 16
    MAX_BUFFERS = 16
    ALIGNMENT = 64

ctypedef void (*Kernel)(void** arguments, int count, int option) noexcept nogil

cdef void* address(object array) except? NULL

cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return (size + ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT

cdef inline char* aligned(void* memory) noexcept nogil:
    return <char*>memory + (ALIGNMENT - <size_t>memory % ALIGNMENT) % ALIGNMENT

cdef inline Py_ssize_t ceiling(Py_ssize_t total, Py_ssize_t part) noexcept nogil:
    return (total + part - 1) // part


cdef class Map:
    cdef readonly int lanes, itemsize, inputs, outputs
    cdef readonly Py_ssize_t scratch_bytes
    cdef Py_ssize_t width[MAX_BUFFERS]
    cdef void declare(self, inputs, outputs, Py_ssize_t scratch_bytes, int lanes=*, int itemsize=*) except *
    cdef void apply(self, void** buffers, char* scratch) noexcept nogil


cdef class Stepper:
    cdef readonly int lanes, itemsize, block
    cdef readonly Py_ssize_t channels, width, state_bytes, scratch_bytes, increment_bytes
    cdef Py_ssize_t channel_stride, step_stride
    cdef bint private_layout
    cdef void declare(self, Py_ssize_t channels, Py_ssize_t width, int block, int lanes, int itemsize) noexcept
    cdef void advance(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil
    cdef void retreat(
        self, void* state, void* dx, int steps, bint fresh, char* scratch, void* state_bar, void* dx_bar
    ) noexcept nogil
    cdef void* settle(self, void* state, void* spare) noexcept nogil
    cdef void add_gradient(self, void* result_bar, void* state_bar) noexcept nogil


cdef class Job:
    cdef readonly Py_ssize_t tasks, scratch_bytes
    cdef Py_ssize_t next_task
    cdef bint cancelled
    cdef PyThread_type_lock lock
    cdef void begin(self, char* scratch) noexcept nogil
    cdef void run(self, Py_ssize_t task, char* scratch) noexcept nogil


cpdef Py_ssize_t rounded(Py_ssize_t count) noexcept
