# Log signatures of level 2, which are the displacement and the signed area of each pair of channels.

cdef enum:
    MOST_CLOSED_FORM_CHANNELS = 5  # beyond them, paths in lanes are faster
    POINTS_IN_A_PASS = 64

MOST_AREA_GRADIENT_CHANNELS = MOST_CLOSED_FORM_CHANNELS


cdef class Areas(Stepper):
    """Method "A": the displacement, and the signed area of each pair of channels, always in float64.

    It is the shoelace formula with Kahan's determinant, so neither a spike nor a far origin makes its terms cancel.
    Where there are no points to read positions from, it `adds_up` the increments.
    """

    def __init__(self, Py_ssize_t d, int block, *, bint adds_up):
        self.declare(d, d * (d + 1) // 2, block, 1, 8)
        self.has_forward, self.reads_positions = True, not adds_up

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef Py_ssize_t d = self.channels, i, j
        cdef double* old = <double*>state
        cdef double* new = <double*>dx
        cdef double* area
        cdef double half_old, half_new
        if fresh:
            memset(state, 0, self.width * sizeof(double))
        for i in range(0 if self.reads_positions else steps * d):
            new[i] += old[i] if i < d else new[i - d]
        while steps >= STEPS_IN_A_PASS and d > 2 * STEPS_IN_A_PASS:
            add_areas_of_a_pass(old + d, d, old, new)
            memcpy(old, new + (STEPS_IN_A_PASS - 1) * d, d * sizeof(double))
            new, steps = new + STEPS_IN_A_PASS * d, steps - STEPS_IN_A_PASS
        for _ in range(steps):
            area = old + d
            for i in range(d):
                half_old, half_new, old[i] = old[i] / 2, new[i] / 2, new[i]
                for j in range(i + 1, d):
                    area[j - i - 1] += determinant(half_old, half_new, old[j], new[j])
                area += d - i - 1
            new += d


cdef inline double determinant(double a, double b, double c, double d) noexcept nogil:
    cdef double product = b * c
    return madd(a, d, -product) + madd(-b, c, product)


cdef enum:
    STEPS_IN_A_PASS = 4  # over the areas, whose loads and stores they share


cdef void add_areas_of_a_pass(double* areas, Py_ssize_t d, const double* first, const double* later) noexcept nogil:
    """Add the areas of some steps, from the `first` position through the `later` ones."""
    cdef double halves[STEPS_IN_A_PASS + 1]
    cdef double total, old, new
    cdef Py_ssize_t i, j
    cdef int step
    for i in range(d):
        halves[0] = first[i] / 2
        for step in range(STEPS_IN_A_PASS):
            halves[step + 1] = later[step * d + i] / 2
        for j in range(i + 1, d):
            total, old = areas[j - i - 1], first[j]
            for step in range(STEPS_IN_A_PASS):
                new = later[step * d + j]
                total, old = total + determinant(halves[step], halves[step + 1], old, new), new
            areas[j - i - 1] = total
        areas += d - i - 1


cdef class AreaGradient(Driver):
    """Needs no sweep: by the shoelace formula, a point's gradient is linear in the chord between its two neighbours.

    The two ends are neighbours too, since an area is that of the closed path.
    """

    def __init__(self, Py_ssize_t d):
        if not 2 <= d <= MOST_CLOSED_FORM_CHANNELS:
            raise SystemError(f"the closed form is not built for {d} channels")
        self.declare([d, d * (d + 1) // 2], True, 1)

    cdef void run(self, Call* call, Py_ssize_t path, char* scratch) noexcept nogil:
        cdef Py_ssize_t first = path * call.longest if call.starts == NULL else call.starts[path], d = self.width[0]
        cdef Py_ssize_t last = first + (call.longest if call.starts == NULL else call.lengths[path]) - 1
        cdef Py_ssize_t point = first, count, column = d, i, j
        cdef Rows g = Rows(row_at(call.arrays[1], path), 0, call.arrays[1].itemsize), gradient = call.arrays[2]
        cdef double halves[MOST_CLOSED_FORM_CHANNELS * MOST_CLOSED_FORM_CHANNELS]
        cdef double numbers[MOST_CLOSED_FORM_CHANNELS * POINTS_IN_A_PASS]
        for i in range(d):
            for j in range(i + 1, d):
                halves[i * d + j], column = number_at(g, column) / 2, column + 1
                halves[j * d + i] = -halves[i * d + j]
        while first < last and point <= last and not is_cancelled(call):
            count = min(last + 1 - point, <Py_ssize_t>POINTS_IN_A_PASS)
            find_chords(call, d, first, last, point, count, numbers)
            if d == 2:  # a known size lets the compiler unroll the products
                multiply_chords(halves, 2, numbers, count)
            elif d == 3:
                multiply_chords(halves, 3, numbers, count)
            elif d == 4:
                multiply_chords(halves, 4, numbers, count)
            else:
                multiply_chords(halves, 5, numbers, count)
            for i in range(d if point == first else 0):
                numbers[i] -= number_at(g, i)
            for i in range(d if point + count > last else 0):
                numbers[(count - 1) * d + i] += number_at(g, i)
            for i in range(count * d):
                add_number(row_at(gradient, point), gradient.itemsize, i, numbers[i])
            point += count


cdef inline void find_chords(
    Call* call, Py_ssize_t d, Py_ssize_t first, Py_ssize_t last, Py_ssize_t start, Py_ssize_t count, double* out
) noexcept nogil:
    """Write the next point less the one before, for so many points from `start` on."""
    cdef Py_ssize_t low = max(start, first + 1), high = min(start + count, last), index
    cdef Rows points = call.arrays[0]
    if start == first:
        subtract_points(call, d, first + 1, last, out)
    if start + count > last:
        subtract_points(call, d, first, last - 1, out + (count - 1) * d)
    if call.reader != NULL:
        for index in range(low, high):
            subtract_points(call, d, index + 1, index - 1, out + (index - start) * d)
    else:
        for index in range(low * d, high * d):
            out[index - start * d] = number_at(points, index + d) - number_at(points, index - d)


cdef inline void multiply_chords(const double* matrix, int d, double* chords, Py_ssize_t count) noexcept nogil:
    """Multiply each in place by a matrix whose diagonal is not read."""
    cdef double chord[MOST_CLOSED_FORM_CHANNELS]
    cdef double total
    cdef int i, j
    for _ in range(count):
        for i in range(d):
            chord[i] = chords[i]
        for i in range(d):
            total = 0
            for j in range(d):
                if j != i:
                    total = madd(matrix[i * d + j], chord[j], total)
            chords[i] = total
        chords += d
