# Points that are too many to copy into the kernels' layout are read where they lie, a block at a time.

cdef union Number:
    uint8_t bytes[8]
    uint16_t u2
    uint32_t u4
    uint64_t u8
    float f4
    double f8


cdef class Reader:
    """Reads arrays (..., points, channels) of one real dtype, with any strides, as one list of float64 points."""

    cdef object held
    cdef Py_ssize_t count, itemsize
    cdef const int64_t* bounds  # the first point of each array
    cdef void** arrays
    cdef const double* values  # of every bit pattern, if the dtype has one or two bytes
    cdef char kind
    cdef bint swapped

    def __init__(self, arrays):
        views, dtype = [array.view() for array in arrays], arrays[0].dtype
        bounds = np.cumsum([0] + [view.size // view.shape[view.ndim - 1] for view in views], dtype=np.int64)
        pointers = np.array([<size_t><void*>view for view in views], np.uintp)
        self.count, self.itemsize, self.kind = len(views), dtype.itemsize, ord(dtype.kind)
        self.swapped, values = dtype.itemsize > 2 and not dtype.isnative, None
        if dtype.itemsize <= 2:
            with np.errstate(all="ignore"):
                values = np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(dtype).astype(np.float64)
        self.held, self.values = (views, bounds, pointers, values), <double*>address(values)
        self.bounds, self.arrays = <int64_t*>address(bounds), <void**>address(pointers)

    cdef void read(self, Py_ssize_t first, Py_ssize_t points, double* out) noexcept nogil:
        """Convert consecutive points of one path."""
        cdef Py_ssize_t low = 0, high = self.count, middle, point, channel
        while high - low > 1:
            middle = (low + high) // 2
            if self.bounds[middle] <= first:
                low = middle
            else:
                high = middle
        cdef int axis, last = cnp.PyArray_NDIM(<cnp.ndarray>self.arrays[low]) - 1
        cdef cnp.npy_intp* sizes = cnp.PyArray_DIMS(<cnp.ndarray>self.arrays[low])
        cdef cnp.npy_intp* strides = cnp.PyArray_STRIDES(<cnp.ndarray>self.arrays[low])
        cdef uint8_t* data = <uint8_t*>cnp.PyArray_DATA(<cnp.ndarray>self.arrays[low])
        first -= self.bounds[low]
        for axis in range(last - 1, -1, -1):
            data, first = data + first % sizes[axis] * strides[axis], first // sizes[axis]
        for point in range(points):
            for channel in range(sizes[last]):
                out[point * sizes[last] + channel] = value_at(self, data + channel * strides[last])
            data += strides[last - 1]


cdef inline double value_at(Reader reader, const uint8_t* place) noexcept nogil:
    cdef Number number
    cdef Py_ssize_t byte
    if reader.itemsize == 1:
        return reader.values[place[0]]
    if reader.itemsize == 2:
        memcpy(&number, place, 2)
        return reader.values[number.u2]
    if reader.swapped:
        for byte in range(reader.itemsize):
            number.bytes[byte] = place[reader.itemsize - 1 - byte]
        place = number.bytes
    if reader.itemsize == 4:
        memmove(&number, place, 4)
        if reader.kind == c"f":
            return number.f4
        return <int64_t>number.u4 if reader.kind == c"u" else <int64_t><int32_t>number.u4
    memmove(&number, place, 8)
    if reader.kind == c"f":
        return number.f8
    return <double>number.u8 if reader.kind == c"u" else <double><int64_t>number.u8
