"""Method "S" on one row: the logarithm at Lyndon words, and the solves by anagram class.

Words are numbered as in a heap: the empty word is 0, and word w followed by letter i is `w * d + i + 1`.
The Lyndon words that extend w by one letter use the greatest letters, and their ranks end at `ends[w]`.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from .base cimport Map, address
from .tensor cimport Levels, Shape, level_size, series, series_transposed

cdef enum:
    MAX_LETTERS = 64


cdef class LogAtLyndonWords(Map):
    """log(1 + x) = x + x · R, where R is needed one level less far, and the product at Lyndon words only."""

    cdef Levels levels
    cdef object held
    cdef const int64_t* ends
    cdef const double* coefficients

    def __init__(self, Py_ssize_t d, coefficients, ends, bint transposed):
        self.held = np.array(coefficients, dtype=np.float64), ends
        self.coefficients, self.ends = <double*>address(self.held[0]), <int64_t*>address(ends)
        self.levels = Levels(d, len(coefficients))
        length, count, scratch = self.levels.length, ends[len(ends) - 1], self.levels.series_length * sizeof(double)
        if transposed:
            self.declare([self.levels.lower_length, count], [length], 2 * scratch)
        else:
            self.declare([length], [count], scratch)

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef double** rows = <double**>buffers
        cdef Shape* shape = &self.levels.shape
        cdef Py_ssize_t lower = self.levels.lower_length
        cdef double* inner = <double*>scratch
        cdef double* inner_bar = inner + self.levels.series_length
        series(shape, shape.m - 1, self.coefficients + 1, rows[0], inner, inner + lower)
        if self.inputs == 1:
            self.last_product(rows[0], inner, rows[1], NULL, NULL)
        else:
            memset(rows[2], 0, self.levels.length * sizeof(double))
            memset(inner_bar, 0, lower * sizeof(double))
            self.last_product(rows[0], inner, rows[1], rows[2], inner_bar)
            series_transposed(
                shape, shape.m - 1, self.coefficients + 1, rows[0], inner_bar, rows[2], inner + lower, inner_bar + lower
            )

    cdef void last_product(
        self, double* x, double* inner, double* out, double* x_bar, double* inner_bar
    ) noexcept nogil:
        """Given `x_bar`, the transpose: `out` is then the gradient that comes in."""
        cdef Shape* shape = &self.levels.shape
        cdef Py_ssize_t d = shape.d, word = 0, rank = 0, count, cell, left, right, index
        cdef Py_ssize_t heads[MAX_LETTERS]  # the current prefix's own prefixes, by length
        cdef Py_ssize_t prefix
        cdef double factor, total
        cdef int level, length
        for level in range(1, shape.m + 1):
            for length in range(level):
                heads[length] = 0
            for prefix in range(level_size(shape, level - 1) if level > 1 else 1):
                count, cell = self.ends[word] - rank, (word + 1) * d
                word += 1
                if count == 0:
                    continue
                if x_bar == NULL:
                    for index in range(count):
                        out[rank + index] = x[cell - count + index]
                else:
                    for index in range(count):
                        x_bar[cell - count + index] += out[rank + index]
                for length in range(1, level):
                    # Prefixes come in order, so counting up costs less than dividing.
                    while (heads[length] + 1) * level_size(shape, level - length) <= prefix * d:
                        heads[length] += 1
                    left = shape.start[length] + heads[length]
                    right = shape.start[level - length] - heads[length] * level_size(shape, level - length)
                    right += (prefix + 1) * d - count
                    factor = x[left]
                    if x_bar == NULL:
                        for index in range(count):
                            out[rank + index] += factor * inner[right + index]
                    else:
                        total = 0
                        for index in range(count):
                            total += out[rank + index] * inner[right + index]
                            inner_bar[right + index] += factor * out[rank + index]
                        x_bar[left] += total
                rank += count


cdef struct System:
    int letters, level
    Py_ssize_t size, source_count, target_count
    const int32_t* sources
    const int32_t* targets
    const int64_t* row_starts
    const int32_t* columns
    const double* values


cdef class ByAnagramClass(Map):
    """Runs each ClassSystem for every choice of its letters.

    The input has one entry for each Lyndon word. So has the output, unless it is an `expanded` tensor.
    """

    cdef list held
    cdef Py_ssize_t d, system_count
    cdef System* systems
    cdef const int64_t* ends
    cdef const int64_t* target_ends
    cdef bint expanded, transposed

    def __init__(self, Py_ssize_t d, int m, systems, ends, bint expanded, bint transposed):
        cdef System* entry
        self.d, self.system_count, self.expanded, self.transposed = d, len(systems), expanded, transposed
        self.held = []
        self.ends = <int64_t*>self.hold(ends, np.int64)
        if not expanded:
            self.target_ends = self.ends
        self.systems = <System*>self.hold(np.zeros(len(systems) * sizeof(System) // 8 + 1), np.int64)
        for index, system in enumerate(systems):
            entry = &self.systems[<Py_ssize_t>index]
            entry.letters, entry.size = system.letters, system.size
            (entry.source_count, entry.level), entry.target_count = system.sources.shape, len(system.targets)
            entry.sources = <int32_t*>self.hold(system.sources, np.int32)
            entry.targets = <int32_t*>self.hold(system.targets, np.int32)
            row_starts = np.searchsorted(system.updates.row, np.arange(system.size + 1))
            entry.row_starts = <int64_t*>self.hold(row_starts, np.int64)
            entry.columns = <int32_t*>self.hold(system.updates.column, np.int32)
            entry.values = <double*>self.hold(system.updates.value, np.float64)
        count = ends[len(ends) - 1]
        widths = [count, Levels(d, m).length if expanded else count]
        if transposed:
            widths.reverse()
        self.declare(widths[:1], widths[1:], max([system.size for system in systems], default=0) * sizeof(double))

    cdef void* hold(self, array, dtype) except NULL:
        self.held.append(np.ascontiguousarray(array, dtype=dtype))
        return address(self.held[len(self.held) - 1])

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef double* source = <double*>buffers[0]
        cdef double* target = <double*>buffers[1]
        cdef Py_ssize_t letters[MAX_LETTERS]
        cdef Py_ssize_t index
        cdef System* system
        cdef int place
        if self.expanded:
            memset(target, 0, self.width[1] * sizeof(double))
        else:  # classes without a system stay as they are
            memcpy(target, source, self.width[1] * sizeof(double))
        for index in range(self.system_count):
            system = &self.systems[index]
            for place in range(system.letters):
                letters[place] = place
            while True:
                if self.transposed:
                    self.run_transposed(system, letters, source, target, <double*>scratch)
                else:
                    self.run(system, letters, source, target, <double*>scratch)
                if not next_choice(letters, system.letters, self.d):
                    break

    cdef void run(
        self, System* system, Py_ssize_t* letters, double* source, double* target, double* values
    ) noexcept nogil:
        cdef Py_ssize_t row, term, end
        cdef double even, odd
        for row in range(system.size):
            even = odd = 0
            if row < system.source_count:
                even = source[cell(system, system.sources, row, letters, self.d, self.ends)]
            term, end = system.row_starts[row], system.row_starts[row + 1]
            while term + 1 < end:
                even += system.values[term] * values[system.columns[term]]
                odd += system.values[term + 1] * values[system.columns[term + 1]]
                term += 2
            if term < end:
                odd += system.values[term] * values[system.columns[term]]
            values[row] = even + odd
        values += system.size - system.target_count
        for row in range(system.target_count):
            target[cell(system, system.targets, row, letters, self.d, self.target_ends)] = values[row]

    cdef void run_transposed(
        self, System* system, Py_ssize_t* letters, double* target_bar, double* source_bar, double* bars
    ) noexcept nogil:
        cdef Py_ssize_t row, term, first_target = system.size - system.target_count
        cdef double bar
        memset(bars, 0, first_target * sizeof(double))
        for row in range(system.target_count):
            bars[first_target + row] = target_bar[
                cell(system, system.targets, row, letters, self.d, self.target_ends)
            ]
        for row in range(system.size - 1, -1, -1):
            bar = bars[row]
            for term in range(system.row_starts[row], system.row_starts[row + 1]):
                bars[system.columns[term]] += system.values[term] * bar
        for row in range(system.source_count):
            source_bar[cell(system, system.sources, row, letters, self.d, self.ends)] = bars[row]


cdef inline Py_ssize_t cell(
    System* system, const int32_t* words, Py_ssize_t index, Py_ssize_t* letters, Py_ssize_t d, const int64_t* ends
) noexcept nogil:
    """Where a pattern's word is for these letters: among the Lyndon words, or without `ends` in the tensor."""
    cdef const int32_t* word = words + index * system.level
    cdef Py_ssize_t prefix = 0
    cdef int place
    for place in range(system.level - 1):
        prefix = prefix * d + letters[word[place]] + 1
    return (prefix * d if ends == NULL else ends[prefix] - d) + letters[word[system.level - 1]]


cdef inline bint next_choice(Py_ssize_t* letters, int count, Py_ssize_t d) noexcept nogil:
    """Step to the next increasing list of letters, if there is one."""
    cdef int place = count - 1
    while place >= 0 and letters[place] == d - count + place:
        place -= 1
    if place < 0:
        return False
    letters[place] += 1
    for place in range(place + 1, count):
        letters[place] = letters[place - 1] + 1
    return True
