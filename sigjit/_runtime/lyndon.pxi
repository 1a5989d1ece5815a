# Method "S" on one row: the logarithm at Lyndon words, and the solves by anagram class.
#
# Words are numbered as in a heap: the empty word is 0, and word w followed by letter i is `w * d + i + 1`.
# The Lyndon words that extend w by one letter use the greatest letters, and their ranks end at `ends[w]`.

cdef enum:
    MAX_LETTERS = 64
    MOST_KEPT_CELLS = 1 << 14  # in a row whose systems keep their places. A longer one finds them afresh


cdef class LogAtLyndonWords(Series):
    """The series is x + x · R, where R is needed one level less far, and the product at Lyndon words only."""

    cdef object held_ends
    cdef const int64_t* ends

    def __init__(self, Py_ssize_t d, coefficients, ends, int itemsize):
        Series.__init__(self, d, coefficients, itemsize)
        self.held_ends, self.ends, self.width[1] = ends, <int64_t*>address(ends), ends[len(ends) - 1]

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        if self.itemsize == 8:
            log_at_lyndon_words(self, <double*>rows[0], <double*>scratch, <double*>rows[1], NULL, NULL)
        else:
            log_at_lyndon_words(self, <float*>rows[0], <float*>scratch, <float*>rows[1], NULL, NULL)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef Py_ssize_t lower = self.levels.lower_length
        cdef double* inner = <double*>scratch
        cdef double* inner_bar = <double*>memset(inner + self.levels.series_length, 0, lower * sizeof(double))
        memset(row[2], 0, self.width[0] * sizeof(double))
        log_at_lyndon_words(self, row[0], inner, row[1], row[2], inner_bar)
        series_adjoint(
            self.levels, self.levels.m - 1, self.coefficients + 1, row[0], inner_bar, row[2],
            inner + lower, inner_bar + lower,
        )


cdef void log_at_lyndon_words(
    LogAtLyndonWords map, const Real* x, Real* inner, Real* out, double* x_bar, double* inner_bar
) noexcept nogil:
    """Given `x_bar`, take the adjoint of the last product: `out` is then the gradient that comes in."""
    cdef const Py_ssize_t* start = map.levels.start
    cdef const Py_ssize_t* size = map.levels.size
    cdef Py_ssize_t d = map.levels.d, word = 0, rank = 0, prefix, count, cell, left, right, index
    cdef Py_ssize_t heads[MAX_LETTERS]  # the current prefix's own prefixes, by length
    cdef int level, length, lowest = 2 if map.coefficients[1] == 0 else 1
    cdef Real factor
    cdef double total
    series(map.levels, map.levels.m - 1, map.coefficients + 1, x, inner, inner + map.levels.lower_length)
    for level in range(1, map.levels.m + 1):
        memset(heads, 0, level * sizeof(Py_ssize_t))
        for prefix in range(size[level - 1]):
            count, cell = map.ends[word] - rank, (word + 1) * d
            word += 1
            for index in range(count):
                if x_bar == NULL:
                    out[rank + index] = x[cell - count + index]
                else:
                    x_bar[cell - count + index] += out[rank + index]
            for length in range(1, level - lowest + 1 if count else 0):
                # Prefixes come in order, so counting up costs less than dividing.
                while (heads[length] + 1) * size[level - length] <= prefix * d:
                    heads[length] += 1
                left = start[length] + heads[length]
                right = start[level - length] - heads[length] * size[level - length] + (prefix + 1) * d - count
                factor, total = x[left], 0
                if x_bar == NULL:
                    for index in range(count):
                        out[rank + index] = madd(factor, inner[right + index], out[rank + index])
                else:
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
    cdef const int64_t* target_ends  # NULL for a tensor
    cdef const Py_ssize_t* kept_cells  # of every system and choice in turn, or NULL
    cdef Py_ssize_t cells_at

    def __init__(self, Py_ssize_t d, int m, systems, ends, int itemsize, *, bint expanded):
        cdef System* entry
        self.d, self.system_count, self.held, self.is_linear = d, len(systems), [], True
        self.ends = <int64_t*>self.hold(ends, np.int64)
        self.target_ends = NULL if expanded else <int64_t*>self.ends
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
        count, self.cells_at = ends[len(ends) - 1], 8 * max([system.size for system in systems], default=0)
        widths = [count, Levels(d, m).length if expanded else count]
        cells = [len(system.sources) + len(system.targets) for system in systems]
        size = self.cells_at + sizeof(Py_ssize_t) * max(cells, default=0)
        self.declare(widths, size, size if itemsize == 8 else None, 1, itemsize)
        if widths[1] <= MOST_KEPT_CELLS:
            self.keep_cells(<Py_ssize_t*>self.hold(np.empty(sum(widths), np.intp), np.intp))

    cdef void keep_cells(self, Py_ssize_t* cells) noexcept:
        """No entry of the input or of the output belongs to two classes, so their lengths are room enough."""
        cdef Py_ssize_t letters[MAX_LETTERS]
        cdef System system
        self.kept_cells = cells
        for system in self.systems[: self.system_count]:
            first_choice(letters, system.letters)
            cells = find_cells(self, &system, letters, cells)
            while next_choice(letters, system.letters, self.d):
                cells = find_cells(self, &system, letters, cells)

    cdef void* hold(self, array, dtype) except NULL:
        self.held.append(np.ascontiguousarray(array, dtype=dtype))
        return address(self.held[len(self.held) - 1])

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        self.run_systems(rows[0], rows[1], scratch, False)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        self.run_systems(rows[1], rows[2], scratch, True)

    cdef void run_systems(self, void* source, void* target, char* scratch, bint adjoint) noexcept nogil:
        cdef Py_ssize_t letters[MAX_LETTERS]
        cdef Py_ssize_t index, size = self.width[0 if adjoint else 1] * self.itemsize
        cdef System* system
        cdef const Py_ssize_t* cells = self.kept_cells
        if self.target_ends == NULL:
            memset(target, 0, size)
        else:  # classes without a system stay as they are
            memcpy(target, source, size)
        for index in range(self.system_count):
            system = &self.systems[index]
            first_choice(letters, system.letters)
            while True:
                if self.kept_cells == NULL:
                    cells = <Py_ssize_t*>(scratch + self.cells_at)
                    find_cells(self, system, letters, <Py_ssize_t*>cells)
                if adjoint:
                    run_system_adjoint(system, cells, <double*>source, <double*>target, <double*>scratch)
                elif self.itemsize == 8:
                    run_system(system, cells, <double*>source, <double*>target, <double*>scratch)
                else:
                    run_system(system, cells, <float*>source, <float*>target, <float*>scratch)
                cells += system.source_count + system.target_count
                if not next_choice(letters, system.letters, self.d):
                    break


cdef inline void run_system(
    System* system, const Py_ssize_t* cells, Real* source, Real* target, Real* values
) noexcept nogil:
    cdef Py_ssize_t row, term
    cdef Real total
    for row in range(system.size):
        total = source[cells[row]] if row < system.source_count else 0
        for term in range(system.row_starts[row], system.row_starts[row + 1]):
            total = madd(<Real>system.values[term], values[system.columns[term]], total)
        values[row] = total
    values += system.size - system.target_count
    for row in range(system.target_count):
        target[cells[system.source_count + row]] = values[row]


cdef inline void run_system_adjoint(
    System* system, const Py_ssize_t* cells, double* target_bar, double* source_bar, double* bars
) noexcept nogil:
    cdef Py_ssize_t row, term, first_target = system.size - system.target_count
    cdef double bar
    for row in range(system.size):
        bars[row] = 0 if row < first_target else target_bar[cells[system.source_count + row - first_target]]
    for row in range(system.size - 1, -1, -1):
        bar = bars[row]
        for term in range(system.row_starts[row], system.row_starts[row + 1]):
            bars[system.columns[term]] = madd(system.values[term], bar, bars[system.columns[term]])
    for row in range(system.source_count):
        source_bar[cells[row]] = bars[row]


cdef inline Py_ssize_t* find_cells(
    ByAnagramClass map, System* system, Py_ssize_t* letters, Py_ssize_t* out
) noexcept nogil:
    """Write the places of a system's sources and then of its targets, and return where they end."""
    cdef Py_ssize_t row
    for row in range(system.source_count):
        out[row] = cell(system, system.sources, row, letters, map.d, map.ends)
    out += system.source_count
    for row in range(system.target_count):
        out[row] = cell(system, system.targets, row, letters, map.d, map.target_ends)
    return out + system.target_count


cdef inline Py_ssize_t cell(
    System* system, const int32_t* words, Py_ssize_t index, Py_ssize_t* letters, Py_ssize_t d, const int64_t* ends
) noexcept nogil:
    """Find a pattern's word for these letters: among the Lyndon words, or without `ends` in the tensor."""
    cdef const int32_t* word = words + index * system.level
    cdef Py_ssize_t prefix = 0
    cdef int place
    for place in range(system.level - 1):
        prefix = prefix * d + letters[word[place]] + 1
    return (prefix * d if ends == NULL else ends[prefix] - d) + letters[word[system.level - 1]]


cdef inline void first_choice(Py_ssize_t* letters, int count) noexcept nogil:
    cdef int place
    for place in range(count):
        letters[place] = place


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
