# The terms of a sequence of events that are not zero, found by going down the tree of the words that occur.
#
# A word takes all the events from its first occurrence on, and hands its factors at each of them down to its children.

cdef enum:
    TERMS_AT_ONCE = 64

cdef struct Sequence:
    Call* call
    const int64_t* letters  # of each event, as ranks among the sequence's own
    const double* amounts
    const int64_t* following  # the next event of the same letter, or `count`
    const int64_t* channels  # of each own letter
    const int64_t* lasts  # the last event of each
    Py_ssize_t count, own
    int64_t* cursors  # for each level, where its next term goes
    double* sums  # for each own letter, of the top level
    double* factors  # [level, c, event]
    int64_t* firsts  # [level, own letter]


# A word first occurs at an event, which gives it a `run` of its last letter.
cdef struct Occurrence:
    int64_t column, event, run
    int level
    bint is_power  # of one letter, and no longer than the order
    double displacement  # of that letter


cdef class SparseRowDriver(Driver):
    """Fills the columns and the values of a CSR matrix, and takes a sequence in each task.

    `bounds` has the first event and the first own letter of each sequence. The first array says where its levels go.
    """

    cdef object held
    cdef const int64_t* bounds
    cdef const int64_t* letters
    cdef const int64_t* following
    cdef const int64_t* channels
    cdef const int64_t* lasts
    cdef const double* amounts
    cdef int64_t d
    cdef int m, order
    cdef Py_ssize_t firsts_at, sums_at, factors_at

    def __init__(self, int64_t d, int m, int order, bounds, letters, following, channels, lasts, amounts):
        self.held = [np.ascontiguousarray(each, np.int64) for each in (bounds, letters, following, channels, lasts)]
        self.held.append(np.ascontiguousarray(amounts, np.float64))
        self.bounds, self.letters = <int64_t*>address(self.held[0]), <int64_t*>address(self.held[1])
        self.following, self.channels = <int64_t*>address(self.held[2]), <int64_t*>address(self.held[3])
        self.lasts, self.amounts = <int64_t*>address(self.held[4]), <double*>address(self.held[5])
        self.d, self.m, self.order = d, m, order or m
        longest, most_own = np.diff(bounds, axis=0).max(axis=0, initial=0).tolist()
        self.declare([m, 1, 1], False, 1)
        self.reserve(float64_bytes(m))
        self.firsts_at, self.sums_at = self.reserve(float64_bytes(m * most_own)), self.reserve(float64_bytes(most_own))
        self.factors_at = self.reserve(float64_bytes(self.factor_rows(m) * longest))

    cdef inline int64_t factor_rows(self, int levels) noexcept nogil:
        """Count the rows of factors of the words shorter than this. The empty word's come first."""
        return <int64_t>levels * min(self.m, self.order)

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef const int64_t* bounds = self.bounds + 2 * task
        cdef Sequence sequence = Sequence(
            call, self.letters + bounds[0], self.amounts + bounds[0], self.following + bounds[0],
            self.channels + bounds[1], self.lasts + bounds[1], bounds[2] - bounds[0], bounds[3] - bounds[1],
            <int64_t*>scratch, <double*>(scratch + self.sums_at), <double*>(scratch + self.factors_at),
            <int64_t*>(scratch + self.firsts_at),
        )
        cdef Py_ssize_t c, event
        memcpy(sequence.cursors, row_at(call.arrays[0], task), self.m * sizeof(int64_t))
        memset(sequence.sums, 0, sequence.own * sizeof(double))
        for c in range(self.factor_rows(1)):
            for event in range(sequence.count):
                sequence.factors[c * sequence.count + event] = 1.0 / (c + 1)
        self.extend(&sequence, Occurrence(-1, 0, 0, 0, True, 0), -1)

    cdef void extend(self, Sequence* sequence, Occurrence word, int64_t last_letter) noexcept nogil:
        """Write the terms of a word's children, and of all that lie below them."""
        cdef int64_t* firsts = sequence.firsts + word.level * sequence.own
        cdef Py_ssize_t letter, event
        cdef Occurrence child
        if word.level + 1 == self.m:
            self.write_top(sequence, word, last_letter)
            return
        for letter in range(sequence.own):
            firsts[letter] = sequence.count
        for event in range(sequence.count - 1, word.event - 1, -1):
            firsts[sequence.letters[event]] = event
        if word.run == self.order:  # that event has no more to give
            firsts[last_letter] = sequence.following[word.event]
        for letter in range(sequence.own):
            if firsts[letter] == sequence.count or is_cancelled(sequence.call):
                continue
            child = Occurrence(
                (word.column + 1) * self.d + sequence.channels[letter], firsts[letter],
                word.run + 1 if firsts[letter] == word.event else 1, word.level + 1,
                self.is_power(word, letter, last_letter), word.displacement,
            )
            value = self.find_factors(sequence, child, letter)
            child.displacement = word.displacement if word.level else value
            write_term(sequence, word.level, child.column, self.term(child, value))
            self.extend(sequence, child, letter)

    cdef inline bint is_power(self, Occurrence parent, int64_t letter, int64_t last_letter) noexcept nogil:
        return parent.is_power and parent.level < self.order and (letter == last_letter or not parent.level)

    cdef inline double term(self, Occurrence word, double value) noexcept nogil:
        return divided_power(word.displacement, word.level) if word.is_power and word.level > 1 else value

    cdef inline double find_factors(self, Sequence* sequence, Occurrence word, int64_t letter) noexcept nogil:
        """Write a word's P[c] at each event from its first on, and return its last value."""
        cdef Py_ssize_t count = sequence.count, event, later, c
        cdef const double* given = sequence.factors + self.factor_rows(word.level - 1) * count
        cdef double* own = sequence.factors + self.factor_rows(word.level) * count
        cdef double value = 0, partial, share
        for c in range(1, min(self.m - word.level, self.order) + 1):
            value, share, event = 0, 1.0 / c, word.event
            while event < count:
                partial = madd(given[c * count + event], sequence.amounts[event], value) if c < self.order else value
                own[event], value = partial * share, madd(given[event], sequence.amounts[event], value)
                for later in range(event + 1, sequence.following[event]):
                    own[later] = value * share
                event = sequence.following[event]
            own += count
        return value

    cdef inline void write_top(self, Sequence* sequence, Occurrence word, int64_t last_letter) noexcept nogil:
        cdef const double* given = sequence.factors + self.factor_rows(word.level) * sequence.count
        cdef double* sums = sequence.sums
        cdef Py_ssize_t event, letter, first = word.event + (word.run == self.order)
        cdef int64_t column = (word.column + 1) * self.d, place = sequence.cursors[word.level]
        cdef Rows columns = sequence.call.arrays[1], values = sequence.call.arrays[2]
        cdef int64_t found[TERMS_AT_ONCE]
        cdef Py_ssize_t start = 0, count, index
        for event in range(first, sequence.count):
            sums[sequence.letters[event]] = madd(given[event], sequence.amounts[event], sums[sequence.letters[event]])
        if word.level and self.is_power(word, last_letter, last_letter):
            sums[last_letter] = divided_power(word.displacement, self.m)
        while start < sequence.own:
            count = 0
            for letter in range(start, min(start + TERMS_AT_ONCE, sequence.own)):  # no branch could be foreseen
                found[count] = letter
                count += sequence.lasts[letter] >= first
            for index in range(count):
                store_term(columns, values, place + index, column + sequence.channels[found[index]], sums[found[index]])
                sums[found[index]] = 0
            start, place = start + TERMS_AT_ONCE, place + count
        sequence.cursors[word.level] = place


cdef inline void write_term(Sequence* sequence, int level, int64_t column, double value) noexcept nogil:
    store_term(sequence.call.arrays[1], sequence.call.arrays[2], sequence.cursors[level], column, value)
    sequence.cursors[level] += 1


cdef inline void store_term(Rows columns, Rows values, int64_t place, int64_t column, double value) noexcept nogil:
    if columns.itemsize == 8:
        (<int64_t*>columns.data)[place] = column
    else:
        (<int32_t*>columns.data)[place] = <int32_t>column
    if values.itemsize == 8:
        (<double*>values.data)[place] = value
    else:
        (<float*>values.data)[place] = <float>value
