"""The driver that takes a batch of paths through a stepper, one group of lanes at a time."""

from libc.stdint cimport int32_t
from libc.string cimport memset

from .base cimport MAX_LANES, Job, address, ceiling, padded
from .lanes cimport Lane, list_step_places, read_lanes, read_paths


cdef class Forward:
    """A stepper, and an optional map that turns its state into the result."""

    def __init__(self, Stepper stepper, Map finish, Mover mover):
        cdef Py_ssize_t vector = stepper.lanes * stepper.itemsize
        self.stepper, self.finish, self.mover = stepper, finish, mover
        self.width = stepper.width if finish is None else finish.width[1]
        self.dx_at = stepper.state_bytes
        self.places_at = self.dx_at + stepper.increment_bytes
        self.spare_at = self.places_at + padded(stepper.block * stepper.channels * sizeof(int32_t))
        self.result_at = self.spare_at + (padded(stepper.width * vector) if stepper.private_layout else 0)
        self.work_at = self.result_at + (0 if finish is None else padded(self.width * vector))
        self.scratch_bytes = self.work_at + max(stepper.scratch_bytes, 0 if finish is None else finish.scratch_bytes)

    cdef void begin(self, const Paths* paths, char* scratch) noexcept nogil:
        if self.mover.kernels[0] != NULL:
            list_step_places(self.stepper, paths, <int32_t*>(scratch + self.places_at))

    cdef void run(
        self, const Paths* paths, Py_ssize_t group, char* out, int itemsize, char* scratch, const bint* cancelled
    ) noexcept nogil:
        cdef Lane lanes[MAX_LANES]
        cdef char* rows[MAX_LANES]
        cdef Py_ssize_t steps = read_lanes(paths, group, self.stepper.lanes, lanes)
        cdef Py_ssize_t first = 0, block = steps, row_bytes = self.width * itemsize
        cdef char* state = scratch
        cdef int lane, count
        if paths.prefixes:
            block = 1
        elif steps > self.stepper.block:
            block = ceiling(steps, ceiling(steps, self.stepper.block))
        while first < steps and not cancelled[0]:
            count = <int>min(block, steps - first)
            self.mover.load_steps(
                self.stepper, paths, lanes, first, count, scratch + self.dx_at, <int32_t*>(scratch + self.places_at)
            )
            self.stepper.advance(state, scratch + self.dx_at, count, first == 0, scratch + self.work_at)
            if paths.prefixes:
                for lane in range(self.stepper.lanes):
                    rows[lane] = out + (lanes[lane].row + first) * row_bytes if first < lanes[lane].steps else NULL
                self.emit(state, rows, itemsize, scratch)
            first += count
        if not paths.prefixes and not cancelled[0]:
            if steps == 0:
                memset(state, 0, self.stepper.state_bytes)
            for lane in range(self.stepper.lanes):
                rows[lane] = out + lanes[lane].row * row_bytes
            self.emit(state, rows, itemsize, scratch)

    cdef void emit(self, char* state, char** rows, int itemsize, char* scratch) noexcept nogil:
        cdef void* buffers[2]
        # A single row of the right type is written where it belongs.
        cdef bint direct = self.stepper.lanes == 1 and itemsize == self.stepper.itemsize
        if self.finish is None:
            buffers[1] = self.stepper.settle(state, rows[0] if direct else scratch + self.spare_at)
        else:
            buffers[0] = self.stepper.settle(state, scratch + self.spare_at)
            buffers[1] = rows[0] if direct else scratch + self.result_at
            self.finish.apply(buffers, scratch + self.work_at)
        if buffers[1] != <void*>rows[0]:
            self.mover.store_rows(buffers[1], rows, self.width, itemsize)


cdef class ForwardJob(Job):
    cdef Forward driver
    cdef object held
    cdef Paths paths
    cdef char* out
    cdef int itemsize

    def __init__(self, Forward driver, segments, out):
        self.driver, self.held, self.out, self.itemsize = driver, (segments, out), <char*>address(out), out.itemsize
        read_paths(segments, &self.paths)
        self.tasks, self.scratch_bytes = ceiling(self.paths.count, driver.stepper.lanes), driver.scratch_bytes

    cdef void begin(self, char* scratch) noexcept nogil:
        self.driver.begin(&self.paths, scratch)

    cdef void run(self, Py_ssize_t task, char* scratch) noexcept nogil:
        self.driver.run(&self.paths, task, self.out, self.itemsize, scratch, &self.cancelled)
