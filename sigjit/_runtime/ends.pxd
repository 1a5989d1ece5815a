from libc.stdint cimport int32_t, int64_t

from .course cimport Course, Lane
from .interfaces cimport MAX_LANES, Call, KernelFunction
from .packing cimport Packer

# The places of a letter and of its two directions in a position, and where its words stop in the list of all.
cdef struct Letter:
    int64_t place, u, v, stop

cdef struct Power:
    int64_t exponent, column  # a negative exponent stands for a term that is zero

cdef class Ends:
    cdef Course course
    cdef object held, time_power_array
    cdef object regular_columns  # by letter and exponent, if every letter has the same first few
    cdef const Letter* letters
    cdef const Power* powers
    cdef const double* one_over
    cdef const int32_t* time_powers
    cdef const void* origin  # zeros enough for a point or for a vector
    cdef Py_ssize_t letter_count, power_count, width, most_time_power
    cdef int directions, regular_powers
    cdef int64_t scratch_bytes(self) noexcept
    cdef inline bint is_simple(self, Call* call) noexcept nogil
    cdef inline void locate(self, Call* call, Lane* lane, Py_ssize_t moves, double* position) noexcept nogil
    cdef inline void locate_time(self, Call* call, Lane* lane, Py_ssize_t moves, double* out) noexcept nogil
    cdef inline Py_ssize_t moves_so_far(self, Lane* lane, Py_ssize_t moves) noexcept nogil
    cdef inline void write(self, Call* call, Lane* lane, Py_ssize_t moves, char* row, char* scratch) noexcept nogil
    cdef void add_gradient(self, Call* call, Lane* lane, Py_ssize_t moves, char* row, char* scratch) noexcept nogil
    cdef void clear(self, char* vectors, Py_ssize_t vector_bytes) noexcept nogil

cdef class Finisher:
    cdef Ends ends
    cdef Packer packer
    cdef (KernelFunction)[2] gatherers, writers, pickers  # for rows of float32, and of float64
    cdef KernelFunction find_powers, swap, find_factors, scale
    cdef object picking, index_arrays
    cdef const int32_t* columns  # of so many `powers` of each letter, or NULL if the words are not of that kind
    cdef const int32_t* picks  # for each term, its vector: among the results, or among the powers
    cdef const int32_t* picked_time_powers
    cdef double ones[MAX_LANES]
    cdef int powers
    cdef int64_t later_at, earlier_at, powers_at, scratch_bytes  # the factors of time come first
    cdef const int32_t* kept(self, indices) except NULL
    cdef void expect_results(self, int64_t distance) except *
    cdef inline void find_time_factors(self, Lane* lanes, Py_ssize_t steps, double* factors) noexcept nogil
    cdef void rescale_time(
        self, Lane* lanes, Py_ssize_t steps, double* vectors, double* out, char* scratch
    ) noexcept nogil
    cdef inline bint stays_in_lanes(self, Call* call) noexcept nogil
    cdef Py_ssize_t load_points(
        self, Call* call, Lane* lanes, Py_ssize_t first, Py_ssize_t end, void* out, char* scratch
    ) noexcept nogil
    cdef inline void store(
        self, Call* call, Lane* lanes, Py_ssize_t steps, void* vectors, bint goes_on, void* points, char** rows,
        void* spare, char* scratch,
    ) noexcept nogil
