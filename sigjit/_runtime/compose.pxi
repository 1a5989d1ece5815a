# Maps that are made of other maps.

cdef class Compose(Map):
    """Applies `second` to the result of `first`. Both have one input."""

    cdef Map first, second
    cdef int64_t link_bytes

    def __init__(self, Map first, Map second):
        self.first, self.second, self.link_bytes = first, second, padded(<int64_t>first.width[1] * first.lanes * first.itemsize)
        self.is_linear = first.is_linear and second.is_linear
        forward = self.link_bytes + max(first.forward_bytes, second.forward_bytes)
        backward = 2 * self.link_bytes + max(first.forward_bytes, first.backward_bytes, second.backward_bytes)
        self.declare(
            [first.width[0], second.width[1]],
            forward if first.has_forward and second.has_forward else None,
            backward if first.has_backward & second.has_backward & (first.has_forward | second.is_linear) else None,
            first.lanes, first.itemsize,
        )

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef (void*)[3] chain = [rows[0], scratch, rows[1]]
        self.first.forward(chain, scratch + self.link_bytes)
        self.second.forward(&chain[1], scratch + self.link_bytes)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef char* link_bar = scratch + self.link_bytes
        cdef (void*)[4] chain = [rows[0], scratch, rows[1], link_bar]
        if not self.second.is_linear:  # the gradient of a linear map does not read its input
            self.first.forward(chain, link_bar + self.link_bytes)
        self.second.backward(&chain[1], link_bar + self.link_bytes)
        chain[1], chain[2] = link_bar, rows[2]
        self.first.backward(chain, link_bar + self.link_bytes)


cdef class EachLane(Map):
    """Applies a map of one single row to every lane in turn, converting to its dtype and back."""

    cdef Map inner
    cdef int64_t row_bytes

    def __init__(self, Map inner, int lanes, int itemsize):
        self.inner, self.row_bytes = inner, padded(max(inner.widths) * inner.itemsize)
        forward = 2 * self.row_bytes + inner.forward_bytes if inner.has_forward else None
        backward = 3 * self.row_bytes + inner.backward_bytes if inner.has_backward else None
        self.declare(inner.widths, forward, backward, lanes, itemsize)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        self.apply(rows, scratch, 1)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        self.apply(rows, scratch, 2)

    cdef void apply(self, void** vectors, char* scratch, int inputs) noexcept nogil:
        cdef (void*)[3] rows = [scratch, scratch + self.row_bytes, scratch + 2 * self.row_bytes]
        cdef int lane, index, size = self.inner.itemsize
        cdef Rows own
        for lane in range(self.lanes):
            for index in range(inputs):
                own = lane_of(vectors[index], lane, self.lanes, self.itemsize)
                convert(lane_of(rows[index], 0, 1, size), own, self.width[index])
            if inputs == 1:
                self.inner.forward(rows, scratch + 2 * self.row_bytes)
            else:
                self.inner.backward(rows, scratch + 3 * self.row_bytes)
            own = lane_of(vectors[inputs], lane, self.lanes, self.itemsize)
            convert(own, lane_of(rows[inputs], 0, 1, size), self.width[inputs % 2])
