"""Moves data between the user's rows and a kernel's lanes. Lead-lag, time and basepoint are applied here.

A path shorter than its neighbours is padded with zero steps, which change nothing.
"""

from libc.limits cimport INT_MAX
from libc.string cimport memcpy

from .base cimport MAX_LANES, address

ctypedef fused Outer:
    float
    double

ctypedef fused Inner:
    float
    double

cdef enum:
    LOAD_ROWS = 0
    STORE_ROWS = 1
    LOAD_STEPS_FLOAT32 = 2
    LOAD_STEPS_FLOAT64 = 3


cdef void read_paths(object segments, Paths* paths) except *:
    points, paths.count, paths.length, table, options, paths.prefixes = segments
    paths.points, paths.itemsize, paths.channels = <char*>address(points), points.itemsize, points.shape[1]
    paths.table = <int64_t*>address(table)
    paths.lead_lag, paths.time, paths.basepoint = options


cdef Py_ssize_t read_lanes(const Paths* paths, Py_ssize_t group, int lanes, Lane* out) noexcept nogil:
    """Describe a group's paths, repeating the last one in spare lanes. Returns the most steps of any."""
    cdef Py_ssize_t longest = 0, path, moves, time_steps
    cdef const int64_t* entry
    cdef Lane* lane
    cdef int index
    for index in range(lanes):
        lane, path = &out[index], min(group * lanes + index, paths.count - 1)
        if paths.table == NULL:
            moves = time_steps = (paths.length - 1) << paths.lead_lag
            lane.first_point, lane.from_origin = path * paths.length, paths.basepoint
            lane.row = path * (moves + paths.basepoint if paths.prefixes else 1)
        else:
            entry = paths.table + path * COLUMNS
            moves, time_steps = (entry[POINT_COUNT] - 1) << paths.lead_lag, entry[TIME_STEPS]
            lane.first_point, lane.from_origin, lane.row = entry[FIRST_POINT], entry[FROM_ORIGIN] != 0, entry[FIRST_ROW]
        lane.steps = moves + lane.from_origin
        lane.time_steps = time_steps
        lane.time_step = 1.0 / time_steps if paths.time and time_steps else 0
        longest = max(longest, lane.steps)
    return longest


cdef void list_step_places(Stepper stepper, const Paths* paths, int32_t* places) noexcept nogil:
    """For each number of a block of points, in memory order, the vector of `dx` that its increment goes to."""
    cdef Py_ssize_t step, channel
    for step in range(stepper.block):
        for channel in range(paths.channels):
            places[step * paths.channels + channel] = <int32_t>(
                channel * stepper.channel_stride + step * stepper.step_stride
            )


cdef class Mover:
    """Uses the generated transposes in `code`, if any, where the rows allow. A NULL row is zero, or ignored."""

    def __init__(self, int lanes, int itemsize, code=None):
        self.lanes, self.itemsize, self.code = lanes, itemsize, code
        for index, location in enumerate(code.addresses if code else ()):
            self.kernels[index] = <Kernel><size_t>location

    cdef bint call(
        self, int kernel, void* vectors, const int32_t* places, char** rows, Py_ssize_t count, Py_ssize_t lag
    ) noexcept nogil:
        cdef void* arguments[MAX_LANES + 2]
        cdef int lane
        if self.kernels[kernel] == NULL or not self.lanes <= count <= INT_MAX:
            return False
        arguments[0], arguments[1] = vectors, <void*>places
        for lane in range(self.lanes):
            if rows[lane] == NULL:
                return False
            arguments[2 + lane] = rows[lane]
        self.kernels[kernel](arguments, <int>count, <int>lag)
        return True

    cdef void load_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil:
        if itemsize != self.itemsize or not self.call(LOAD_ROWS, vectors, NULL, rows, count, 0):
            move_rows(self, vectors, rows, count, itemsize, True)

    cdef void store_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil:
        if itemsize != self.itemsize or not self.call(STORE_ROWS, vectors, NULL, rows, count, 0):
            move_rows(self, vectors, rows, count, itemsize, False)

    cdef void load_steps(
        self, Stepper stepper, const Paths* paths, const Lane* lanes, Py_ssize_t first, int steps, void* dx,
        const int32_t* places,
    ) noexcept nogil:
        """Fill `dx` with the increments of steps `first` to `first + steps`."""
        cdef char* rows[MAX_LANES]
        cdef Py_ssize_t end = first + steps, low = first, high = end, point_bytes = paths.channels * paths.itemsize
        cdef Py_ssize_t step_bytes = stepper.step_stride * self.lanes * self.itemsize
        cdef int lane
        # Steps from `low` to `high` are plain differences in every lane.
        for lane in range(self.lanes):
            low, high = max(low, <Py_ssize_t>lanes[lane].from_origin), min(high, lanes[lane].steps)
        if paths.lead_lag or high <= low or self.kernels[0] == NULL:
            low = high = end
        else:
            for lane in range(self.lanes):
                rows[lane] = paths.points + (lanes[lane].first_point + low - lanes[lane].from_origin) * point_bytes
            if not self.call(
                LOAD_STEPS_FLOAT64 if paths.itemsize == 8 else LOAD_STEPS_FLOAT32,
                <char*>dx + (low - first) * step_bytes, places, rows, (high - low) * paths.channels, paths.channels,
            ):
                low = high = end
        if low == first and high == end and not paths.time:
            return
        for lane in range(self.lanes):
            if self.itemsize == 8 and paths.itemsize == 8:
                write_steps(
                    stepper, paths, lanes + lane, <double*>paths.points, first, low, high, end, <double*>dx + lane
                )
            elif self.itemsize == 8:
                write_steps(
                    stepper, paths, lanes + lane, <float*>paths.points, first, low, high, end, <double*>dx + lane
                )
            elif paths.itemsize == 8:
                write_steps(
                    stepper, paths, lanes + lane, <double*>paths.points, first, low, high, end, <float*>dx + lane
                )
            else:
                write_steps(
                    stepper, paths, lanes + lane, <float*>paths.points, first, low, high, end, <float*>dx + lane
                )


cdef void move_rows(
    Mover mover, void* vectors, char** rows, Py_ssize_t count, int itemsize, bint inwards
) noexcept nogil:
    cdef int lane, lanes = mover.lanes
    for lane in range(lanes):
        if lanes == 1 and itemsize == mover.itemsize and rows[0] != NULL:
            memcpy(vectors if inwards else rows[0], rows[0] if inwards else vectors, count * itemsize)
        elif mover.itemsize == 8 and itemsize == 8:
            move_row(<double*>vectors + lane, lanes, <double*>rows[lane], count, inwards)
        elif mover.itemsize == 8:
            move_row(<double*>vectors + lane, lanes, <float*>rows[lane], count, inwards)
        elif itemsize == 8:
            move_row(<float*>vectors + lane, lanes, <double*>rows[lane], count, inwards)
        else:
            move_row(<float*>vectors + lane, lanes, <float*>rows[lane], count, inwards)


cdef inline void move_row(Inner* lane, int lanes, Outer* row, Py_ssize_t count, bint inwards) noexcept nogil:
    cdef Py_ssize_t entry
    if inwards:
        for entry in range(count):
            lane[entry * lanes] = 0 if row == NULL else <Inner>row[entry]
    elif row != NULL:
        for entry in range(count):
            row[entry] = <Outer>lane[entry * lanes]


cdef void write_steps(
    Stepper stepper, const Paths* paths, const Lane* lane, const Outer* points,
    Py_ssize_t first, Py_ssize_t low, Py_ssize_t high, Py_ssize_t end, Inner* dx,
) noexcept nogil:
    """Write one lane's steps from `first` to `end`. Those from `low` to `high` lack only their time."""
    cdef Py_ssize_t across = stepper.channel_stride * stepper.lanes, along = stepper.step_stride * stepper.lanes
    cdef Py_ssize_t channels = paths.channels, step, channel, move
    cdef Py_ssize_t moving = max(first, <Py_ssize_t>lane.from_origin), stopped = max(first, min(end, lane.steps))
    cdef const Outer* point
    cdef Inner* target
    points += lane.first_point * channels
    if moving > first:
        for channel in range(channels << paths.lead_lag):
            dx[channel * across] = <Inner>points[channel % channels]
    if paths.lead_lag:
        for step in range(moving, stopped):
            move = step - lane.from_origin
            point, target = points + (move >> 1) * channels, dx + (step - first) * along
            for channel in range(channels):  # the lead moves first
                target[(channel + channels * (move & 1)) * across] = 0
                target[(channel + channels * (~move & 1)) * across] = <Inner>(
                    <double>point[channels + channel] - <double>point[channel]
                )
    else:
        write_differences(points, channels, lane, first, moving, min(low, stopped), dx, across, along)
        write_differences(points, channels, lane, first, max(high, moving), stopped, dx, across, along)
    if paths.time:
        target = dx + (stepper.channels - 1) * across
        target[0] = 0
        for step in range(moving, stopped):
            # Differences of times, unlike copies of one step, add up with no rounding error.
            move = step - lane.from_origin
            target[(step - first) * along] = <Inner>(time_at(lane, move + 1) - time_at(lane, move))
    for channel in range(stepper.channels if stopped < end else 0):
        for step in range(stopped, end):
            dx[channel * across + (step - first) * along] = 0


cdef inline double time_at(const Lane* lane, Py_ssize_t move) noexcept nogil:
    return 1 if move == lane.time_steps else move * lane.time_step


cdef inline void write_differences(
    const Outer* points, Py_ssize_t channels, const Lane* lane, Py_ssize_t first, Py_ssize_t begin, Py_ssize_t end,
    Inner* dx, Py_ssize_t across, Py_ssize_t along,
) noexcept nogil:
    cdef Py_ssize_t step, channel, entry
    if end <= begin:
        return
    points += (begin - lane.from_origin) * channels
    dx += (begin - first) * along
    if across == 1 and along == channels:
        for entry in range((end - begin) * channels):
            dx[entry] = <Inner>(<double>points[entry + channels] - <double>points[entry])
    else:
        for channel in range(channels):
            for step in range(end - begin):
                entry = step * channels + channel
                dx[channel * across + step * along] = <Inner>(<double>points[entry + channels] - <double>points[entry])


cdef void add_point_gradients(
    Stepper stepper, const Paths* paths, const Lane* lane, int index, Py_ssize_t first, int steps, void* dx_bar,
    char* gradient, char* heads, int itemsize,
) noexcept nogil:
    """The transpose of `load_steps` for lane `index`, added to `gradient`.

    Given `heads`, a segment's first point goes to its row there, because another segment may end at that point.
    """
    cdef char* points = gradient + lane.first_point * paths.channels * itemsize
    cdef char* head = points if heads == NULL else heads + lane.row * paths.channels * itemsize
    if stepper.itemsize == 8 and itemsize == 8:
        add_steps(stepper, paths, lane, first, steps, <double*>dx_bar + index, <double*>points, <double*>head)
    elif stepper.itemsize == 8:
        add_steps(stepper, paths, lane, first, steps, <double*>dx_bar + index, <float*>points, <float*>head)
    elif itemsize == 8:
        add_steps(stepper, paths, lane, first, steps, <float*>dx_bar + index, <double*>points, <double*>head)
    else:
        add_steps(stepper, paths, lane, first, steps, <float*>dx_bar + index, <float*>points, <float*>head)


cdef void add_steps(
    Stepper stepper, const Paths* paths, const Lane* lane, Py_ssize_t first, int steps, const Inner* dx_bar,
    Outer* points, Outer* head,
) noexcept nogil:
    cdef Py_ssize_t across = stepper.channel_stride * stepper.lanes, along = stepper.step_stride * stepper.lanes
    cdef Py_ssize_t channels = paths.channels, step, channel, move
    cdef Py_ssize_t moving = max(first, <Py_ssize_t>lane.from_origin), stopped = min(first + steps, lane.steps)
    cdef const Inner* bars
    cdef Outer* later
    cdef Outer* earlier
    cdef Inner bar, following
    if moving > first:
        for channel in range(channels << paths.lead_lag):
            head[channel % channels] += <Outer>dx_bar[channel * across]
    if paths.lead_lag:
        for step in range(moving, stopped):
            move = step - lane.from_origin
            bars = dx_bar + (step - first) * along + channels * (~move & 1) * across
            later = points + ((move >> 1) + 1) * channels
            earlier = later - channels if move >> 1 else head
            for channel in range(channels):
                later[channel] += <Outer>bars[channel * across]
                earlier[channel] -= <Outer>bars[channel * across]
    elif moving < stopped:
        move = moving - lane.from_origin
        later = points + (move + 1) * channels
        earlier = later - channels if move else head
        for channel in range(channels):
            bars, following = dx_bar + channel * across + (moving - first) * along, 0
            for step in range(stopped - moving - 1, -1, -1):
                bar = bars[step * along]
                later[step * channels + channel] += <Outer>(bar - following)
                following = bar
            earlier[channel] -= <Outer>following
