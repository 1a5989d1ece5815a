# The derivative of a whole signature with respect to each coordinate of each point.

cdef class JacobianDriver(Driver):
    """Takes the n points of one path to n rows of d signatures. Each task takes one channel.

    Changing a step changes the signature by (what came before) ⊗ (the change of its exponential) ⊗ (the rest).
    """

    cdef Levels levels

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        self.declare([d, d * self.levels.length], False, 1)
        self.reserve(5 * float64_bytes(self.levels.length) + 2 * float64_bytes(d))

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        return self.levels.d

    cdef int64_t scratch_bytes(self, Call* call) noexcept nogil:
        return self.reserved + (0 if call.arrays[1].itemsize == 8 else call.count * float64_bytes(self.levels.length))

    cdef void run(self, Call* call, Py_ssize_t channel, char* scratch) noexcept nogil:
        cdef Rows out = call.arrays[1]
        cdef Py_ssize_t size = self.levels.length, row_bytes = size * sizeof(double), d = self.levels.d, step, index
        cdef Py_ssize_t steps = call.count - 1, stride = d * size if out.itemsize == 8 else size
        cdef double* rows = <double*>(out.data + channel * row_bytes if out.itemsize == 8 else scratch + self.reserved)
        cdef double* before = <double*>memset(scratch, 0, 2 * row_bytes)
        cdef double* previous = before + size
        cdef double* exponential = previous + size
        cdef double* change = exponential + size
        cdef double* partial = change + size
        cdef double* dx = partial + size
        cdef double* row
        # Until it is overwritten, row t holds the signature of the steps after step t.
        memset(rows + max(steps - 1, <Py_ssize_t>0) * stride, 0, row_bytes)
        for step in range(steps - 1, 0, -1):
            if is_cancelled(call):
                return
            self.exponentiate(call.arrays[0], step, channel, dx, exponential, change)
            concatenate(self.levels, exponential, rows + step * stride, rows + (step - 1) * stride)
        for step in range(steps):
            if is_cancelled(call):
                return
            row = rows + step * stride
            self.exponentiate(call.arrays[0], step, channel, dx, exponential, change)
            add_product(self.levels, self.levels.m, before, change, 1, <double*>memcpy(partial, change, row_bytes))
            add_product(self.levels, self.levels.m, partial, row, 1, <double*>memcpy(change, partial, row_bytes))
            for index in range(size):
                row[index], previous[index] = previous[index] - change[index], change[index]
            append_steps(self.levels, before, dx, 1, partial)
        memcpy(rows + steps * stride, previous, row_bytes)
        if steps:
            self.write_ends(call, channel, rows, stride)
        for step in range(0 if out.itemsize == 8 else call.count):
            row = rows + step * size
            convert(Rows(out.data + step * out.stride + 4 * channel * size, 4, 4), Rows(<char*>row, 8, 8), size)

    cdef void write_ends(self, Call* call, Py_ssize_t channel, double* rows, Py_ssize_t stride) noexcept nogil:
        """The words that repeat this channel's letter depend only on the path's ends, unless a NaN has spread."""
        cdef Py_ssize_t last = call.count - 1, d = self.levels.d, word = 0, point, level
        cdef Rows points = call.arrays[0]
        cdef double ends[2]
        cdef double slope = 1
        cdef double* entry
        cdef Rows both = Rows(points.data + channel * points.itemsize, last * points.stride, points.itemsize)
        convert(Rows(<char*>ends, 8, 8), both, 2)
        for level in range(1, self.levels.m + 1):
            word = word * d + channel
            for point in range(call.count):
                entry = rows + point * stride + self.levels.start[level] + word
                entry[0] = 0 * entry[0] + (slope if point == last else 0 if point else -slope)
            slope *= (ends[1] - ends[0]) * self.levels.one_over[level]

    cdef void exponentiate(
        self, Rows points, Py_ssize_t step, Py_ssize_t channel, double* dx, double* exponential, double* change
    ) noexcept nogil:
        """Find a step, its exponential, and the exponential's derivative along one channel."""
        cdef Py_ssize_t d = self.levels.d, index, letter, lower, upper, size
        cdef double scale, value, slope
        cdef int level
        cdef Rows ends = Rows(points.data + step * points.stride, 0, points.itemsize)
        for letter in range(d):
            exponential[letter] = dx[letter] = number_at(ends, d + letter) - number_at(ends, letter)
            change[letter] = letter == channel
        for level in range(2, self.levels.m + 1):
            lower, upper, size = self.levels.start[level - 1], self.levels.start[level], self.levels.size[level - 1]
            scale = self.levels.one_over[level]
            for letter in range(d):
                value = dx[letter]
                for index in range(size):
                    slope = value * change[lower + index]
                    slope = slope + exponential[lower + index] if letter == channel else slope
                    exponential[upper + index] = value * exponential[lower + index] * scale
                    change[upper + index] = slope * scale
                upper += size
