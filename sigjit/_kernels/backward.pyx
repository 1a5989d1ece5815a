"""The driver that takes gradients back along a batch of paths.

No step is ever undone, since that loses digits. A stretch of path is cut into a few parts, the signature is
kept at the start of each, and the parts are treated likewise, last first. Memory grows as log(n).
"""

from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from .base cimport MAX_LANES, Job, Map, Stepper, address, ceiling, padded
from .lanes cimport Lane, Mover, Paths, add_point_gradients, list_step_places, read_lanes, read_paths

# Each level of cutting costs one more pass without the top level. So cut as finely as this memory allows.
cdef enum:
    CHECKPOINT_BYTES = 1 << 18
    FEWEST_PARTS = 8
    MOST_PARTS = 128


cdef struct Group:
    Lane lanes[MAX_LANES]
    int paths  # the lanes that repeat no other
    Py_ssize_t steps, block
    char* scratch


cdef class BackwardJob(Job):
    """Adds to `gradient`.

    `recall` steps the signature without its top level, which no gradient reads; at level 1 there is none.
    `finish` is the transpose of the map from the signature to the result.
    """

    cdef Stepper recall, reverse
    cdef Map finish
    cdef Mover mover
    cdef object held
    cdef Paths paths
    cdef char* upstream
    cdef char* gradient
    cdef char* heads
    cdef int upstream_itemsize, itemsize
    cdef Py_ssize_t width, parts, checkpoint_bytes
    cdef Py_ssize_t dx_at, dx_bar_at, places_at, recall_places_at, result_bar_at, settled_bar_at
    cdef Py_ssize_t end_at, spare_at, work_at, checkpoints_at

    def __init__(
        self, Stepper recall, Stepper reverse, Map finish, Mover mover, segments, Py_ssize_t longest, upstream,
        gradient, heads,
    ):
        self.recall, self.reverse, self.finish, self.mover = recall, reverse, finish, mover
        self.held = segments, upstream, gradient, heads
        read_paths(segments, &self.paths)
        self.upstream, self.upstream_itemsize = <char*>address(upstream), upstream.itemsize
        self.gradient, self.heads, self.itemsize = <char*>address(gradient), <char*>address(heads), gradient.itemsize
        self.width = reverse.width if finish is None else finish.width[1]
        self.tasks = ceiling(self.paths.count, reverse.lanes)
        self.checkpoint_bytes = 0 if recall is None else recall.state_bytes
        self.parts = max(
            <Py_ssize_t>FEWEST_PARTS, min(<Py_ssize_t>MOST_PARTS, CHECKPOINT_BYTES // (self.checkpoint_bytes + 1))
        )
        self.lay_out(reverse if recall is None else recall, longest)

    cdef Py_ssize_t reserve(self, Py_ssize_t size) noexcept:
        self.scratch_bytes += padded(size)
        return self.scratch_bytes - padded(size)

    cdef void lay_out(self, Stepper recall, Py_ssize_t longest) noexcept:
        cdef Py_ssize_t vector = self.reverse.lanes * self.reverse.itemsize, checkpoints = 0
        cdef Py_ssize_t blocks = longest if self.paths.prefixes else ceiling(longest, self.reverse.block)
        cdef bint finishing = self.finish is not None
        self.reserve(self.reverse.state_bytes)  # the state's gradient comes first
        self.dx_at = self.reserve(max(self.reverse.increment_bytes, recall.increment_bytes))
        self.dx_bar_at = self.reserve(self.reverse.increment_bytes)
        self.places_at = self.reserve(self.reverse.block * self.reverse.channels * sizeof(int32_t))
        self.recall_places_at = self.reserve(recall.block * recall.channels * sizeof(int32_t))
        self.result_bar_at = self.reserve(finishing * self.width * vector)
        self.settled_bar_at = self.reserve(0 if self.seeds_in_place() else self.reverse.width * vector)
        self.end_at = self.reserve(finishing * recall.state_bytes)
        self.spare_at = self.reserve(finishing * recall.private_layout * recall.width * vector)
        self.work_at = self.reserve(
            max(self.reverse.scratch_bytes, recall.scratch_bytes, self.finish.scratch_bytes if finishing else 0)
        )
        while blocks > 1:
            checkpoints += min(blocks, self.parts) - 1
            blocks = ceiling(blocks, self.parts)
        self.checkpoints_at = self.reserve(checkpoints * self.checkpoint_bytes)

    cdef bint seeds_in_place(self) noexcept nogil:
        return not self.paths.prefixes and not self.reverse.private_layout

    cdef void begin(self, char* scratch) noexcept nogil:
        list_step_places(self.reverse, &self.paths, <int32_t*>(scratch + self.places_at))
        if self.recall is not None:
            list_step_places(self.recall, &self.paths, <int32_t*>(scratch + self.recall_places_at))

    cdef void run(self, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Group group
        group.steps = read_lanes(&self.paths, task, self.reverse.lanes, group.lanes)
        if group.steps == 0:
            return
        group.paths = <int>min(<Py_ssize_t>self.reverse.lanes, self.paths.count - task * self.reverse.lanes)
        group.block = 1 if self.paths.prefixes else ceiling(group.steps, ceiling(group.steps, self.reverse.block))
        group.scratch = scratch
        if not self.seeds_in_place():
            memset(scratch, 0, self.reverse.state_bytes)
        self.descend(&group, 0, group.steps, NULL, scratch + self.checkpoints_at)

    cdef void descend(
        self, Group* group, Py_ssize_t first, Py_ssize_t end, char* start, char* checkpoints
    ) noexcept nogil:
        """Go back from step `end` to step `first`, where the signature is `start`, or zero if that is NULL."""
        cdef Py_ssize_t span = group.block, part, parts
        cdef char* state = start
        if end - first <= span:
            self.retreat(group, first, <int>(end - first), start)
            return
        while span * self.parts < end - first:
            span *= self.parts
        parts = ceiling(end - first, span)
        for part in range(parts - 1):
            self.advance(group, first + part * span, span, state, checkpoints + part * self.checkpoint_bytes)
            state = checkpoints + part * self.checkpoint_bytes
        for part in range(parts - 1, -1, -1):
            if self.cancelled:
                return
            self.descend(
                group, first + part * span, min(end, first + (part + 1) * span),
                checkpoints + (part - 1) * self.checkpoint_bytes if part else start,
                checkpoints + part * self.checkpoint_bytes,
            )

    cdef void advance(self, Group* group, Py_ssize_t first, Py_ssize_t steps, char* start, char* state) noexcept nogil:
        cdef char* scratch = group.scratch
        cdef Py_ssize_t done = 0
        cdef int count
        if self.recall is None:
            return
        if start != NULL:
            memcpy(state, start, self.checkpoint_bytes)
        while done < steps and not self.cancelled:
            count = <int>min(<Py_ssize_t>self.recall.block, steps - done)
            self.mover.load_steps(
                self.recall, &self.paths, group.lanes, first + done, count, scratch + self.dx_at,
                <int32_t*>(scratch + self.recall_places_at),
            )
            self.recall.advance(state, scratch + self.dx_at, count, start == NULL and done == 0, scratch + self.work_at)
            done += count

    cdef void retreat(self, Group* group, Py_ssize_t first, int steps, char* start) noexcept nogil:
        cdef char* scratch = group.scratch
        cdef int lane
        if self.paths.prefixes or first + steps == group.steps:
            self.seed(group, first, steps, start)
        self.mover.load_steps(
            self.reverse, &self.paths, group.lanes, first, steps, scratch + self.dx_at,
            <int32_t*>(scratch + self.places_at),
        )
        memset(scratch + self.dx_bar_at, 0, self.reverse.increment_bytes)
        self.reverse.retreat(
            start, scratch + self.dx_at, steps, start == NULL, scratch + self.work_at, scratch, scratch + self.dx_bar_at
        )
        for lane in range(group.paths):
            add_point_gradients(
                self.reverse, &self.paths, &group.lanes[lane], lane, first, steps, scratch + self.dx_bar_at,
                self.gradient, self.heads, self.itemsize,
            )

    cdef void seed(self, Group* group, Py_ssize_t first, int steps, char* start) noexcept nogil:
        """Bring in the gradient of the result that ends this block."""
        cdef char* scratch = group.scratch
        cdef char* settled_bar = scratch if self.seeds_in_place() else scratch + self.settled_bar_at
        cdef char* rows[MAX_LANES]
        cdef void* buffers[3]
        cdef Py_ssize_t row_bytes = self.width * self.upstream_itemsize
        cdef int lane
        for lane in range(self.reverse.lanes):
            rows[lane] = self.upstream + group.lanes[lane].row * row_bytes
            if self.paths.prefixes:
                rows[lane] = rows[lane] + first * row_bytes if first < group.lanes[lane].steps else NULL
        if self.finish is None:
            self.mover.load_rows(settled_bar, rows, self.width, self.upstream_itemsize)
        else:
            self.mover.load_rows(scratch + self.result_bar_at, rows, self.width, self.upstream_itemsize)
            self.advance(group, first, steps, start, scratch + self.end_at)
            buffers[0] = self.recall.settle(scratch + self.end_at, scratch + self.spare_at)
            buffers[1], buffers[2] = scratch + self.result_bar_at, settled_bar
            self.finish.apply(buffers, scratch + self.work_at)
        if not self.seeds_in_place():
            self.reverse.add_gradient(settled_bar, scratch)
