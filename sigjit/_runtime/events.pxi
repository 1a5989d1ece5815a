# Steps along one axis. Such an event changes only the words that end in its letter.

cdef enum:
    CHUNK_NUMBERS = 1 << 15  # of a state, which stay in the second-level cache for a block of events
    CHUNK_ALIGNMENT = 4  # letters


cdef class EventStepper(Stepper):
    cdef void declare_events(self, Py_ssize_t d, Py_ssize_t width, int64_t entries, int block) noexcept:
        self.declare(d, width, block, 1, 8)
        self.channel_stride, self.step_stride, self.reads_events = 0, 2, True
        self.state_bytes, self.increment_bytes = padded(float64_bytes(entries)), padded(block * sizeof(Event))
        self.has_forward = self.private_layout = True


cdef class EventHorner(EventStepper):
    """The signature of one sequence, with the roundings of a dense step in four channels or more.

    The state holds its words backwards, so those that end alike lie together, and an event adds a multiple of each
    level to one block of the next. Words with other first letters never meet, so a chunk of `firsts` goes at a time.
    """

    cdef Levels levels, tails  # the second are the words after their first letter
    cdef Py_ssize_t firsts, chunk_size
    cdef object held
    cdef const Py_ssize_t* backwards  # the rank of each longest tail, once it is reversed

    def __init__(self, Py_ssize_t d, int m, int order, int block):
        self.levels, self.tails = Levels(d, m, order), Levels(d, m - 1)
        fitting = max(CHUNK_NUMBERS // (self.tails.length + 1), <Py_ssize_t>CHUNK_ALIGNMENT) if m > 1 else d
        self.firsts = ceiling(ceiling(d, ceiling(d, fitting)), CHUNK_ALIGNMENT) * CHUNK_ALIGNMENT
        self.chunk_size = self.firsts * (self.tails.length + 1)
        ranks = np.zeros(1, np.intp)
        for level in range(m - 1):
            ranks = np.add.outer(ranks, np.arange(d, dtype=np.intp) * len(ranks)).ravel()
        self.held, self.backwards = ranks, <Py_ssize_t*>address(ranks)
        self.declare_events(d, self.levels.length, <int64_t>ceiling(d, self.firsts) * self.chunk_size, block)
        self.forward_bytes = float64_bytes(self.chunk_size // d + 1)

    cdef inline double* level_in(self, double* chunk, int level) noexcept nogil:
        return chunk if level == 1 else chunk + self.firsts * (1 + self.tails.start[level - 1])

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef const Event* events = <Event*>dx
        cdef double* chunk = <double*>state
        cdef Py_ssize_t first = 0, step
        cdef int target
        while first < self.channels:
            if fresh:
                memset(chunk, 0, self.chunk_size * sizeof(double))
            for step in range(steps):
                for target in range(self.levels.m, 0, -1):
                    self.add_to_level(chunk, first, events[step], target, <double*>scratch)
            first, chunk = first + self.firsts, chunk + self.chunk_size

    cdef inline void add_to_level(
        self, double* chunk, Py_ssize_t first, Event event, int target, double* saved
    ) noexcept nogil:
        """Horner's partial sums differ from the state in one block of each level. They borrow its place for a while."""
        cdef Py_ssize_t letter = <Py_ssize_t>event.letter, size, index
        cdef int lowest = max(target - self.levels.order, 0) + 1, level
        cdef bint is_first = lowest == 1 and first <= letter < first + self.firsts
        cdef double before = chunk[letter - first] if is_first else 0, share
        cdef double* block
        cdef const double* below
        if is_first:
            chunk[letter - first] = madd(self.levels.one_over[target], event.amount, before)
        for level in range(max(lowest, 2), target + 1):
            size, share = self.firsts * self.tails.size[level - 2], self.levels.one_over[target - level + 1]
            block, below = self.level_in(chunk, level) + letter * size, self.level_in(chunk, level - 1)
            if level == target:
                add_multiple(block, below, event.amount, size)
                continue
            for index in range(size):
                saved[index], block[index] = block[index], madd(below[index] * share, event.amount, block[index])
            saved += size
        for level in range(target - 1, max(lowest, 2) - 1, -1):
            size = self.firsts * self.tails.size[level - 2]
            saved -= size
            memcpy(self.level_in(chunk, level) + letter * size, saved, size * sizeof(double))
        if is_first and target > 1:
            chunk[letter - first] = before

    cdef void* unpack_state(self, void* state, void* spare) noexcept nogil:
        cdef Py_ssize_t letter, tail, count, spacing
        cdef const double* words
        cdef double* out = <double*>spare
        cdef int level
        for level in range(1, self.levels.m + 1):
            count, spacing = self.tails.size[level - 1], self.tails.size[self.levels.m - level]
            for letter in range(self.channels):
                words = self.level_in(<double*>state + letter // self.firsts * self.chunk_size, level)
                words += letter % self.firsts
                for tail in range(count):
                    out[tail] = words[self.backwards[tail * spacing] * self.firsts]
                out += count
        return spare


cdef inline void add_multiple(double* out, const double* row, double factor, Py_ssize_t size) noexcept nogil:
    """The size is a multiple of four. Reading before writing lets the compiler make one vector of those."""
    cdef double[4] sums
    cdef Py_ssize_t first, index
    for first in range(size // 4):
        for index in range(4):
            sums[index] = madd(row[4 * first + index], factor, out[4 * first + index])
        memcpy(out + 4 * first, sums, sizeof(sums))


# A word of a set, to which an event adds so many powers: the `run` of its last letter, unless the order is less.
cdef struct EndingWord:
    int64_t entry, run

# A word of the result. If it is a `power` of one letter, that is taken of the letter's own entry.
cdef struct WantedWord:
    int64_t entry, power


cdef class EventWords(EventStepper):
    """Chosen words of one sequence. Entry 0 of the state is the empty word.

    The `words` are sorted by their last letter, and then from long to short. `bounds` says where each letter's begin.
    """

    cdef object held
    cdef const EndingWord* words
    cdef const WantedWord* wanted
    cdef const int64_t* bounds
    cdef const int64_t* parents
    cdef Py_ssize_t letters, entries

    def __init__(self, Py_ssize_t d, words, wanted, bounds, parents, int block):
        self.held = [np.ascontiguousarray(array, np.int64) for array in (words, wanted, bounds, parents)]
        self.words, self.wanted = <EndingWord*>address(self.held[0]), <WantedWord*>address(self.held[1])
        self.bounds, self.parents = <int64_t*>address(self.held[2]), <int64_t*>address(self.held[3])
        self.letters, self.entries = len(bounds) - 1, len(parents)
        self.declare_events(d, len(wanted), self.entries, block)

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef const Event* events = <Event*>dx
        cdef double* values = <double*>state
        cdef Py_ssize_t step, letter, index
        cdef EndingWord word
        if fresh:
            memset(state, 0, self.entries * sizeof(double))
        values[0] = 1
        for step in range(steps):
            letter = <Py_ssize_t>events[step].letter
            if letter < self.letters:
                for index in range(self.bounds[letter], self.bounds[letter + 1]):
                    word = self.words[index]
                    values[word.entry] = self.partial_sum(values, word.entry, events[step].amount, 0, word.run)

    cdef inline double partial_sum(
        self, const double* values, int64_t entry, double amount, int64_t c, int64_t run
    ) noexcept nogil:
        """Return H[word, c]. Beyond the run it is the word's old value."""
        cdef int64_t parent = self.parents[entry]
        cdef double below = values[parent] if c + 1 == run else self.partial_sum(values, parent, amount, c + 1, run)
        return madd(below * (1.0 / (c + 1)) if c else below, amount, values[entry])

    cdef void* unpack_state(self, void* state, void* spare) noexcept nogil:
        cdef Py_ssize_t index
        for index in range(self.width):
            (<double*>spare)[index] = divided_power((<double*>state)[self.wanted[index].entry], self.wanted[index].power)
        return spare


cdef inline double divided_power(double base, int64_t exponent) noexcept nogil:
    """Return base^k / k!, rounded as in `ends.pyx`."""
    cdef double value = base
    cdef int64_t k
    for k in range(2, exponent + 1):
        value *= base * (1.0 / k)
    return value
