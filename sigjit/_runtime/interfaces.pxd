from libc.stdint cimport int64_t

cdef enum:
    MAX_LANES = 16
    MAX_BUFFERS = 8
    ALIGNMENT = 64

ctypedef fused Real:
    float
    double

ctypedef void (*KernelFunction)(void** arguments, int count, int option) noexcept nogil

cdef struct Rows:
    char* data
    Py_ssize_t stride  # in bytes
    int itemsize

# A stretch that starts `offset` of the way along its first segment, and has these shares of its first and last ones.
cdef struct Trim:
    double offset, first, last

# A step along one axis.
cdef struct Event:
    double letter, amount

# The arrays of one call, inputs first. For a Batch the first array is its points, and the index arrays are its fields.
cdef struct Call:
    Rows arrays[MAX_BUFFERS]
    Py_ssize_t count, longest
    const int64_t* starts  # NULL if the paths are equally long and lie end to end
    const int64_t* lengths
    const int64_t* time_steps
    const int64_t* from_origin
    const int64_t* start_points  # of the paths that some stretches resume
    const int64_t* first_rows  # of each path's prefixes
    const Trim* trims
    const int64_t* longest_first  # NULL if they are so already. Neighbours then share lanes with little padding
    Py_ssize_t first_mark, period  # count the prefixes up to the first that is wanted, and then to each next one
    Rows states  # that the paths start from, if not zero
    const void* stamps  # float64 or int64, one for each point; or fewer, which every path shares
    Py_ssize_t stamp_count
    bint has_integer_stamps
    double ticks_per_unit
    void* reader  # a Reader, in place of the points
    Py_ssize_t threads  # that a replay may use, if it has no need to answer Ctrl-C
    int cancelled  # one thread sets it while others read it, so use `cancel` and `is_cancelled`

cdef extern from * nogil:
    """
    #ifdef __GNUC__
    #define sigjit_cancel(call) __atomic_store_n(&(call)->cancelled, 1, __ATOMIC_RELAXED)
    #define sigjit_is_cancelled(call) __atomic_load_n(&(call)->cancelled, __ATOMIC_RELAXED)
    #define sigjit_count_up(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
    #else /* MSVC reads and writes a volatile int whole. */
    #include <intrin.h>
    #define sigjit_cancel(call) (*(volatile int*)&(call)->cancelled = 1)
    #define sigjit_is_cancelled(call) (*(const volatile int*)&(call)->cancelled)
    #define sigjit_count_up(counter) _InterlockedExchangeAdd(counter, 1)
    #endif
    """
    void cancel "sigjit_cancel"(Call* call)
    bint is_cancelled "sigjit_is_cancelled"(const Call* call)
    long count_up "sigjit_count_up"(long* counter)  # returns the old value

cdef void* address(object array) except? NULL
cpdef Py_ssize_t rounded(Py_ssize_t count) noexcept nogil

cdef inline char* row_at(Rows rows, Py_ssize_t index) noexcept nogil:
    return rows.data + index * rows.stride

cdef inline Py_ssize_t ceiling(Py_ssize_t total, Py_ssize_t part) noexcept nogil:
    return (total + part - 1) // part

# Scratch space is counted in 64 bits on every system, so that too much is refused and never wraps around.
cdef inline int64_t float64_bytes(int64_t count) noexcept nogil:
    return 8 * count

cdef inline int64_t padded(int64_t size) noexcept nogil:
    return (size + ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT

cdef inline char* aligned(void* memory) noexcept nogil:
    return <char*>memory + (ALIGNMENT - <size_t>memory % ALIGNMENT) % ALIGNMENT


cdef class Differentiable:
    cdef readonly int lanes, itemsize
    cdef readonly bint has_forward, has_backward
    cdef readonly int64_t forward_bytes, backward_bytes  # of scratch space


cdef class Map(Differentiable):
    cdef readonly int inputs
    cdef Py_ssize_t width[MAX_BUFFERS]  # of the inputs, and then of the result
    cdef bint is_linear
    cdef void declare(self, widths, forward_bytes, backward_bytes, int lanes=*, int itemsize=*) except *
    cdef void forward(self, void** rows, char* scratch) noexcept nogil
    cdef void backward(self, void** rows, char* scratch) noexcept nogil


cdef class Stepper(Differentiable):
    cdef readonly int block
    cdef readonly Py_ssize_t channels, width
    cdef int64_t state_bytes, increment_bytes
    cdef Py_ssize_t channel_stride, step_stride
    cdef bint private_layout
    cdef bint reads_events  # in place of increments. Only for one lane
    cdef bint reads_positions  # in place of increments, from the path's start. Only for one float64 lane
    cdef void declare(self, Py_ssize_t channels, Py_ssize_t width, int block, int lanes, int itemsize) noexcept
    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil
    cdef void backward(self, void** buffers, int steps, bint fresh, char* scratch) noexcept nogil
    cdef void* unpack_state(self, void* state, void* spare) noexcept nogil
    cdef void unpack_state_adjoint(self, void* result_bar, void* state_bar) noexcept nogil


cdef class Kernel:
    cdef readonly int64_t scratch_bytes
    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil


cdef class Driver:
    cdef int lanes, inputs, outputs
    cdef readonly int operands
    cdef Py_ssize_t width[MAX_BUFFERS]  # of the inputs, and then of the outputs
    cdef readonly int64_t reserved
    cdef readonly Py_ssize_t result_width  # of the values, also when the driver computes their gradient
    cdef void declare(self, widths, bint gradient, int lanes) except *
    cdef Py_ssize_t reserve(self, int64_t size) noexcept
    cdef Py_ssize_t prefix_count(self, Call* call) noexcept
    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil
    cdef int64_t scratch_bytes(self, Call* call) noexcept nogil
    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil
