# Steps along one axis. Such an event changes only the words that end in its letter.

cdef enum:
    STRIP = 32  # words of the top level, which stay in registers
    HALF = 16

# An event in a list that is sorted by letter, and the values that it multiplies in one strip.
cdef struct SortedEvent:
    double amount
    const double* row

# Where an event lies in that list, and where the words that end in its letter start in the level below the top.
cdef struct EventPlace:
    Py_ssize_t rank, block


cdef class EventStepper(Stepper):
    cdef void declare_events(self, Py_ssize_t d, Py_ssize_t width, int64_t entries, int block) noexcept:
        self.declare(d, width, block, 1, 8)
        self.channel_stride, self.step_stride, self.reads_events = 0, 2, True
        self.state_bytes, self.increment_bytes = padded(float64_bytes(entries)), padded(block * sizeof(Event))
        self.has_forward = self.private_layout = True


cdef class EventHorner(EventStepper):
    """The signature of one sequence, with the roundings of a dense step in four channels or more.

    The state holds its words backwards, so those that end alike lie together, and an event adds a multiple of each
    level to one block of the next. The lower levels go through the events first, and leave a tape of their changes.
    The top level then reads the tape, for a strip of words at a time. Those with one last letter take only its events,
    and stay in registers.
    """

    cdef Levels levels
    cdef int below  # the level under the top one, or the only level
    cdef Py_ssize_t strips, block_size
    cdef object held
    cdef const Py_ssize_t* backwards  # the rank of each word of that level, once it is reversed

    def __init__(self, Py_ssize_t d, int m, int order, int block):
        self.levels, self.below = Levels(d, m, order), max(m - 1, 1)
        self.strips = ceiling(self.levels.size[self.below], STRIP) if m > 1 else 0
        self.block_size = self.levels.size[self.below - 1]
        ranks = np.zeros(1, np.intp)
        for level in range(self.below):
            ranks = np.add.outer(ranks, np.arange(d, dtype=np.intp) * len(ranks)).ravel()
        self.held, self.backwards = ranks, <Py_ssize_t*>address(ranks)
        lower = self.levels.start[self.below + 1]
        self.declare_events(d, self.levels.length, <int64_t>self.strips * STRIP * d + lower, block)
        self.forward_bytes = padded(block * (sizeof(SortedEvent) + sizeof(EventPlace)) + (d + 2) * sizeof(Py_ssize_t))
        self.forward_bytes += float64_bytes(<int64_t>2 * (block + 1) * (self.block_size + STRIP) + self.strips * STRIP)

    cdef inline double* level_in(self, void* state, int level) noexcept nogil:
        return <double*>state + self.strips * STRIP * self.channels + self.levels.start[level]

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef const Event* events = <Event*>dx
        cdef Py_ssize_t d = self.channels, size = self.block_size, words = self.levels.size[self.below], step, strip
        cdef double* rows = <double*>scratch
        cdef double* before = rows + 2 * steps * STRIP
        cdef double* tape = before + self.strips * STRIP
        cdef double* spare = tape + 2 * steps * size
        cdef SortedEvent* by_letter = <SortedEvent*>(spare + 2 * size)
        cdef EventPlace* places = <EventPlace*>(by_letter + steps)
        cdef Py_ssize_t* stops = <Py_ssize_t*>(places + steps)
        cdef double* below = self.level_in(state, self.below)
        cdef int target
        if fresh:
            memset(state, 0, (below + words - <double*>state) * sizeof(double))
        if self.strips:
            memset(before + (self.strips - 1) * STRIP, 0, STRIP * sizeof(double))
            memcpy(before, below, words * sizeof(double))
        sort_events(events, steps, d, size, by_letter, places, stops)
        for step in range(steps):
            if self.levels.order > 1 and self.strips:
                self.find_sums(state, events[step], self.levels.m, self.below, tape + 2 * step * size, spare)
            else:
                copy_block(tape + 2 * step * size, below + places[step].block, size)
            for target in range(self.below, 0, -1):
                self.find_sums(state, events[step], target, target, NULL, spare)
            copy_block(tape + (2 * step + 1) * size, below + places[step].block, size)
        for strip in range(self.strips):
            find_rows(by_letter, places, steps, before, strip * STRIP, tape, size, rows)
            add_to_strip(<double*>state + strip * STRIP * d, by_letter, stops, d)

    cdef inline void find_sums(
        self, void* state, Event event, int target, int last, double* out, double* saved
    ) noexcept nogil:
        """Write Horner's partial sums for the level `target` at the level `last`, to `out` or else in place.

        On the way they differ from the state in one block of each level. They borrow its place for a while.
        """
        cdef Py_ssize_t letter = <Py_ssize_t>event.letter, size, index
        cdef int lowest = max(target - self.levels.order, 0) + 1, level
        cdef double share, one = 1
        cdef double* block
        cdef const double* source
        for level in range(lowest, last + 1):
            size, share = self.levels.size[level - 1], self.levels.one_over[target - level + 1]
            block = self.level_in(state, level) + letter * size
            source = self.level_in(state, level - 1) if level > 1 else &one
            if level < last:
                copy_block(saved, block, size)
                saved += size
            if level == last and out != NULL:
                for index in range(size):
                    out[index] = madd(source[index] * share, event.amount, block[index])
            else:
                for index in range(size):
                    block[index] = madd(source[index] * share, event.amount, block[index])
        for level in range(last - 1, lowest - 1, -1):
            size = self.levels.size[level - 1]
            saved -= size
            copy_block(self.level_in(state, level) + letter * size, saved, size)

    cdef void* unpack_state(self, void* state, void* spare) noexcept nogil:
        cdef Py_ssize_t d = self.channels, word, letter, spacing
        cdef const double* words
        cdef double* out
        cdef int level
        for level in range(1, self.below + 1):
            words, out = self.level_in(state, level), <double*>spare + self.levels.start[level]
            spacing = self.levels.size[self.below - level]
            for word in range(self.levels.size[level]):
                out[word] = words[self.backwards[word * spacing]]
        for word in range(self.levels.size[self.below] if self.strips else 0):
            words = <double*>state + word // STRIP * STRIP * d + word % STRIP
            out = <double*>spare + self.levels.start[self.levels.m] + self.backwards[word] * d
            for letter in range(d):
                out[letter] = words[letter * STRIP]
        return spare


cdef inline void copy_block(double* out, const double* block, Py_ssize_t size) noexcept nogil:
    if size == 1:
        out[0] = block[0]
    else:
        memcpy(out, block, size * sizeof(double))


cdef inline void sort_events(
    const Event* events, Py_ssize_t steps, Py_ssize_t d, Py_ssize_t size, SortedEvent* by_letter, EventPlace* places,
    Py_ssize_t* stops,
) noexcept nogil:
    """Sort by counting. Each letter's events keep their order, and end at its entry of `stops`."""
    cdef Py_ssize_t step, letter
    memset(stops, 0, (d + 1) * sizeof(Py_ssize_t))
    for step in range(steps):
        stops[<Py_ssize_t>events[step].letter + 1] += 1
    for letter in range(d):
        stops[letter + 1] += stops[letter]
    for step in range(steps):
        letter = <Py_ssize_t>events[step].letter
        places[step], by_letter[stops[letter]].amount = EventPlace(stops[letter], letter * size), events[step].amount
        stops[letter] += 1


cdef inline void find_rows(
    SortedEvent* by_letter, const EventPlace* places, Py_ssize_t steps, const double* before, Py_ssize_t first,
    const double* tape, Py_ssize_t size, double* rows,
) noexcept nogil:
    """Point each event at its partial sums for the words from `first` on.

    The tape has those of the event's block, and then the block's new values. A strip that reaches past the block is
    put together in `rows`.
    """
    cdef const double* row = before + first
    cdef const double* taped
    cdef Py_ssize_t step, start, index
    for step in range(steps):
        start = places[step].block - first
        if <size_t>(STRIP - 1 - start) >= <size_t>(size + STRIP - 1):
            by_letter[places[step].rank].row = row
            continue
        taped = tape + 2 * step * size - start
        if start <= 0 and start + size >= STRIP:
            by_letter[places[step].rank].row, row = taped, taped + size
            continue
        copy_twice(rows, row)
        for index in range(max(start, 0), min(start + size, <Py_ssize_t>STRIP)):
            rows[index], rows[STRIP + index] = taped[index], taped[size + index]
        by_letter[places[step].rank].row, row, rows = rows, rows + STRIP, rows + 2 * STRIP


cdef inline void copy_twice(double* out, const double* row) noexcept nogil:
    cdef double[4] some
    cdef Py_ssize_t part, index
    for part in range(STRIP // 4):
        for index in range(4):
            some[index] = row[4 * part + index]
        for index in range(4):
            out[4 * part + index] = out[STRIP + 4 * part + index] = some[index]


cdef inline void add_to_strip(
    double* top, const SortedEvent* by_letter, const Py_ssize_t* stops, Py_ssize_t d
) noexcept nogil:
    """Two halves, because compilers unroll no longer loops."""
    cdef double[HALF] low, high
    cdef Py_ssize_t letter, index, rank = 0
    cdef SortedEvent event
    for letter in range(d):
        if rank < stops[letter]:
            for index in range(HALF):
                low[index], high[index] = top[index], top[HALF + index]
            while rank < stops[letter]:
                event, rank = by_letter[rank], rank + 1
                for index in range(HALF):
                    low[index] = madd(event.row[index], event.amount, low[index])
                for index in range(HALF):
                    high[index] = madd(event.row[HALF + index], event.amount, high[index])
            for index in range(HALF):
                top[index], top[HALF + index] = low[index], high[index]
        top += STRIP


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
        cdef WantedWord word
        cdef Py_ssize_t index
        for index in range(self.width):
            word = self.wanted[index]
            (<double*>spare)[index] = divided_power((<double*>state)[word.entry], word.power)
        return spare


cdef inline double divided_power(double base, int64_t exponent) noexcept nogil:
    """Return base^k / k!, rounded as in `ends.pyx`."""
    cdef double value = base
    cdef int64_t k
    for k in range(2, exponent + 1):
        value *= base * (1.0 / k)
    return value
