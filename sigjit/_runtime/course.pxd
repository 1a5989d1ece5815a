# Where a path has got to after some moves. That is read from a few of its points, and never summed over its steps.

from libc.stdint cimport uint64_t
from libc.string cimport memset

from .interfaces cimport Call, Real, Rows, Trim, row_at
from .reader cimport Reader

cdef enum:
    ORIGIN = -1  # in place of the number of a point

# One path in a group of lanes. Steps count from the group's first, and moves are the steps between the path's points.
cdef struct Lane:
    Py_ssize_t first_point, row, first_move, end, time_steps
    double time_step
    bint from_origin
    const Trim* trim
    # The same as `first_point` and `from_origin`, unless the lane resumes a path that began earlier.
    Py_ssize_t start_point
    bint starts_at_origin

# So much of the way from one point to another.
cdef struct Share:
    double weight
    Py_ssize_t later, earlier

# The `d` augmented channels: one or two copies of the points' `channels`, and then the `times`. There is more than one
# time only if the stamps have directions joined to them. A gradient may have a column for each, after the points'.
cdef struct Course:
    bint lead_lag, rectilinear, basepoint, stamped, has_unit_time
    bint of_events  # in place of a point, each row has the `Event` that leads to it
    Py_ssize_t channels, times, d, gradient_width

cdef inline Py_ssize_t point_width(const Course* course) noexcept nogil:
    return 2 if course.of_events else course.channels

# Only the next seven functions know how a segment is cut into moves.
cdef inline Py_ssize_t moves_in(const Course* course, Py_ssize_t segments) noexcept nogil:
    return 2 * segments if course.lead_lag | course.rectilinear else segments

cdef inline int copies(const Course* course) noexcept nogil:
    """Count the copies of the points' channels. With lead-lag, copy 0 is the lag and copy 1 the lead."""
    return 2 if course.lead_lag else 1

cdef inline Py_ssize_t segments_done(const Course* course, Py_ssize_t moves, int copy) noexcept nogil:
    """Count the segments that a copy has finished. Copy 0 is the last to move, so the next move is in this segment."""
    return (moves + copy) >> 1 if course.lead_lag | course.rectilinear else moves

cdef inline int moving_copy(const Course* course, Py_ssize_t move) noexcept nogil:
    """Return the copy that takes this move, or -1 if time moves alone."""
    return ~move & 1 if course.lead_lag else (move & 1) - 1 if course.rectilinear else 0

cdef inline double share_of_time(const Course* course, Py_ssize_t move) noexcept nogil:
    """Return how much of its segment's time a move takes."""
    return 0.5 if course.lead_lag else <double>(~move & 1) if course.rectilinear else 1

cdef inline Py_ssize_t timed_moves(const Course* course, Py_ssize_t moves) noexcept nogil:
    """Count those of the first few moves that take any time."""
    return (moves + 1) >> 1 if course.rectilinear else moves

cdef inline int prefix_steps(const Course* course) noexcept nogil:
    """Count the steps from one prefix to the next. The way from the origin takes as many, of which the last moves."""
    return 2 if course.rectilinear else 1

cdef inline Py_ssize_t most_steps(const Course* course, Call* call) noexcept nogil:
    return moves_in(course, call.longest - 1) + course.basepoint * prefix_steps(course)

cdef inline void read_lane(const Course* course, Call* call, Py_ssize_t path, Lane* lane) noexcept nogil:
    """Describe a path whose first step is the group's, and whose result is one row."""
    cdef Py_ssize_t moves = moves_in(course, (call.longest if call.starts == NULL else call.lengths[path]) - 1)
    lane.first_point, lane.row = path * call.longest if call.starts == NULL else call.starts[path], path
    lane.from_origin = course.basepoint if call.from_origin == NULL else call.from_origin[path] != 0
    lane.first_move = lane.from_origin * prefix_steps(course)
    lane.end, lane.trim = lane.first_move + moves, NULL
    lane.start_point, lane.starts_at_origin = lane.first_point, lane.from_origin
    if call.start_points != NULL:
        lane.start_point, lane.starts_at_origin = call.start_points[path], course.basepoint
    if call.trims != NULL:
        lane.trim = call.trims + path
    lane.time_steps = timed_moves(course, moves) if call.time_steps == NULL else call.time_steps[path]
    lane.time_step = 1.0 / lane.time_steps if course.has_unit_time and lane.time_steps else 0

cdef inline double time_at(const Course* course, Lane* lane, Py_ssize_t moves) noexcept nogil:
    moves = timed_moves(course, moves)
    return 1 if moves == lane.time_steps else moves * lane.time_step

cdef inline double elapsed(
    const Course* course, Call* call, Py_ssize_t earlier, Py_ssize_t later, Py_ssize_t time
) noexcept nogil:
    """Subtract two stamps in their own type, before any rounding."""
    cdef double ticks
    earlier, later = earlier * course.times + time, later * course.times + time
    if call.has_integer_stamps:
        ticks = <double>((<uint64_t*>call.stamps)[later] - (<uint64_t*>call.stamps)[earlier])
    else:
        ticks = (<double*>call.stamps)[later] - (<double*>call.stamps)[earlier]
    return ticks if call.ticks_per_unit == 1 else ticks / call.ticks_per_unit

cdef inline void subtract_points(
    Call* call, Py_ssize_t channels, Py_ssize_t later, Py_ssize_t earlier, double* out
) noexcept nogil:
    """A point less itself is zero, even if it is not finite, since no step has read it."""
    cdef Rows points = call.arrays[0]
    cdef Py_ssize_t channel
    if later == earlier:
        memset(out, 0, channels * sizeof(double))
    elif call.reader != NULL and earlier == ORIGIN:
        (<Reader>call.reader).read(later, 1, out)
    elif call.reader != NULL:
        (<Reader>call.reader).subtract(later, earlier, out)
    else:
        for channel in range(channels):
            out[channel] = number_at(points, later * channels + channel)
            if earlier != ORIGIN:
                out[channel] -= number_at(points, earlier * channels + channel)

cdef inline int find_shares(
    const Course* course, Lane* lane, Py_ssize_t reached, bint is_time, Share* shares
) noexcept nogil:
    """List what adds up to the position after `reached` segments: up to three shares, the first whole."""
    cdef bint from_origin = lane.starts_at_origin and not is_time
    cdef Py_ssize_t first = lane.first_point
    cdef const Trim* trim = lane.trim
    shares[0] = Share(1, first + reached, ORIGIN if from_origin else lane.start_point)
    if trim == NULL:
        return 1
    cdef bint is_last = reached > 0 and moves_in(course, reached) == lane.end - lane.first_move
    cdef bint cuts_first = trim.first != 1, cuts_last = is_last and trim.last != 1
    cdef int count = 1
    if reached == 0 or (reached == 1 and is_last and (cuts_first or cuts_last)):  # it is within the first segment
        shares[0].later = first
        shares[1] = Share(reached * trim.first * trim.last + (trim.offset if from_origin else 0), first + 1, first)
        return 1 + (shares[1].weight != 0)
    if cuts_first and not from_origin:
        shares[0].earlier, shares[1], count = first + 1, Share(trim.first, first + 1, first), 2
    if cuts_last:
        shares[0].later -= 1
        shares[count] = Share(trim.last, first + reached, first + reached - 1)
    return count + cuts_last

cdef inline void find_position(
    const Course* course, Call* call, Lane* lane, Py_ssize_t moves, double* out, double* spare
) noexcept nogil:
    """Write how far each augmented channel has gone after so many of the lane's moves. `spare` holds one point."""
    cdef Share shares[3]
    cdef Py_ssize_t channels = course.channels, channel
    cdef int copy, share, count
    for copy in range(copies(course)):
        count = find_shares(course, lane, segments_done(course, moves, copy), False, shares)
        subtract_points(call, channels, shares[0].later, shares[0].earlier, out)
        for share in range(1, count):
            subtract_points(call, channels, shares[share].later, shares[share].earlier, spare)
            for channel in range(channels):
                out[channel] += shares[share].weight * spare[channel]
        out += channels
    if course.times:
        find_times(course, call, lane, moves, out)

cdef inline double share_of_step(const Real* points, Py_ssize_t channels, Share share) noexcept nogil:
    return share.weight * (<double>points[share.later * channels] - <double>points[share.earlier * channels])

cdef inline void sum_shares_of_points(
    const Real* points, Py_ssize_t channels, const Share* shares, int count, double* out, Py_ssize_t stride
) noexcept nogil:
    """Do as `find_position` does for one copy, where the points lie in memory. Only the first share can be empty."""
    cdef bint moves = count and shares[0].later != shares[0].earlier, has_start = moves and shares[0].earlier != ORIGIN
    cdef Py_ssize_t channel
    cdef double total
    for channel in range(channels):
        total = points[shares[0].later * channels] if moves else 0
        if has_start:
            total -= points[shares[0].earlier * channels]
        if count > 1:
            total += share_of_step(points, channels, shares[1])
        if count > 2:
            total += share_of_step(points, channels, shares[2])
        out[channel * stride], points = total, points + 1

cdef inline void find_times(const Course* course, Call* call, Lane* lane, Py_ssize_t moves, double* out) noexcept nogil:
    if course.stamped:
        find_stamped_times(course, call, lane, moves, out)
    else:
        out[0] = time_at(course, lane, moves) if moves else 0

cdef inline void find_stamped_times(
    const Course* course, Call* call, Lane* lane, Py_ssize_t moves, double* out
) noexcept nogil:
    """Within a segment, the time is a weighted mean of those of its two ends."""
    cdef Share shares[3]
    cdef Py_ssize_t time, skipped = 0, segment = segments_done(course, moves, 0)
    cdef int end, share
    cdef double weight, progress = (moves - moves_in(course, segment)) * share_of_time(course, 0)
    if lane.first_point >= call.stamp_count:  # the paths share their stamps
        skipped = lane.first_point - lane.first_point % call.stamp_count
    for time in range(course.times):
        out[time] = 0
    for end in range(2 if progress else 1):
        for share in range(find_shares(course, lane, segment + end, True, shares)):
            weight = shares[share].weight * (progress if end else 1 - progress)
            for time in range(course.times):
                out[time] += weight * elapsed(
                    course, call, shares[share].earlier - skipped, shares[share].later - skipped, time
                )

cdef inline void add_position_gradient(
    const Course* course, Call* call, Lane* lane, Py_ssize_t moves, const double* bar
) noexcept nogil:
    """Add the gradient of a position to those of the points that it is read from."""
    cdef Py_ssize_t channels = course.channels, times = course.gradient_width - channels, reached
    cdef int copy
    for copy in range(copies(course)):
        reached = segments_done(course, moves, copy)
        add_to_shares(course, call, lane, reached, False, bar + copy * channels, 1)
        if times:
            add_to_shares(course, call, lane, reached, True, bar + course.d - times, 1.0 / copies(course))

cdef inline void add_to_shares(
    const Course* course, Call* call, Lane* lane, Py_ssize_t reached, bint is_time, const double* bar, double weight
) noexcept nogil:
    cdef Share shares[3]
    cdef int share
    for share in range(find_shares(course, lane, reached, is_time, shares)):
        if shares[share].later != shares[share].earlier:
            add_to_point(course, call, lane, shares[share].later, is_time, bar, weight * shares[share].weight)
            add_to_point(course, call, lane, shares[share].earlier, is_time, bar, -weight * shares[share].weight)

cdef inline void add_to_point(
    const Course* course, Call* call, Lane* lane, Py_ssize_t point, bint is_time, const double* bar, double weight
) noexcept nogil:
    cdef Py_ssize_t index, skipped = course.channels if is_time else 0
    if point == ORIGIN:
        return
    cdef char* row = point_gradient(call, lane, point)
    for index in range(course.times if is_time else course.channels):
        add_number(row, call.arrays[2].itemsize, skipped + index, weight * bar[index])

cdef inline void add_number(char* row, int itemsize, Py_ssize_t index, double value) noexcept nogil:
    if itemsize == 8:
        (<double*>row)[index] += value
    else:
        (<float*>row)[index] += <float>value

cdef inline char* point_gradient(Call* call, Lane* lane, Py_ssize_t point) noexcept nogil:
    """Given a fourth array, a path's first point goes to its row there, because another path may end at that point."""
    if point == lane.first_point and call.arrays[3].data != NULL:
        return row_at(call.arrays[3], lane.row)
    return row_at(call.arrays[2], point)

cdef inline double number_at(Rows numbers, Py_ssize_t index) noexcept nogil:
    return (<double*>numbers.data)[index] if numbers.itemsize == 8 else (<float*>numbers.data)[index]
