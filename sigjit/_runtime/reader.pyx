"""Reads points where they lie, a block at a time, if they are too many to copy or a copy would round them."""

cimport numpy as cnp
from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from .interfaces cimport address

import numpy as np

cnp.import_array()

cdef union Number:
    uint8_t bytes[8]
    uint16_t u2
    uint32_t u4
    uint64_t u8
    float f4
    double f8

# A point, and the bytes to the next point and to the next channel.
cdef struct Place:
    const uint8_t* data
    Py_ssize_t along, across, channels


cdef class Reader:
    """Reads arrays (..., points, channels) of one real dtype, with any strides, as one list of float64 points."""

    def __init__(self, arrays):
        views, dtype = [array.view() for array in arrays], arrays[0].dtype
        bounds = np.cumsum([0] + [view.size // view.shape[view.ndim - 1] for view in views], dtype=np.int64)
        pointers = np.array([<size_t><void*>view for view in views], np.uintp)
        self.count, self.itemsize, self.kind = len(views), dtype.itemsize, ord(dtype.kind)
        self.swapped, values = dtype.itemsize > 2 and not dtype.isnative, None
        self.may_be_wide = dtype.itemsize >= 8 and dtype.kind != "f"
        if dtype.itemsize <= 2:
            with np.errstate(all="ignore"):
                values = np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(dtype).astype(np.float64)
        self.held, self.values = (views, bounds, pointers, values), <double*>address(values)
        self.bounds, self.arrays = <int64_t*>address(bounds), <void**>address(pointers)

    cdef bint read(self, Py_ssize_t first, Py_ssize_t points, double* out) noexcept nogil:
        """Convert consecutive points of one path, and tell whether that may have rounded an integer."""
        cdef Place place = find(self, first)
        cdef Py_ssize_t point, channel
        # Once they are scaled, small numbers have rests too.
        cdef bint is_large = self.may_be_wide and self.kind == c"V"
        for point in range(points):
            for channel in range(place.channels):
                out[point * place.channels + channel] = value_at(self, place.data + channel * place.across)
            place.data += place.along
        for point in range(points * place.channels if self.may_be_wide else 0):
            is_large |= abs(out[point]) >= 2.0**53
        return is_large

    cdef void subtract(self, Py_ssize_t later, Py_ssize_t earlier, double* out) noexcept nogil:
        """Subtract one point from another, and only then round."""
        cdef Place to = find(self, later), start = find(self, earlier)
        cdef Py_ssize_t channel
        for channel in range(to.channels):
            out[channel] = value_at(self, to.data) - value_at(self, start.data)
            if self.may_be_wide:
                out[channel] += rest_at(self, to.data) - rest_at(self, start.data)
            to.data += to.across
            start.data += start.across


cdef Place find(Reader reader, Py_ssize_t point) noexcept nogil:
    cdef Py_ssize_t low = 0, high = reader.count, middle
    while high - low > 1:
        middle = (low + high) // 2
        if reader.bounds[middle] <= point:
            low = middle
        else:
            high = middle
    cdef int axis, last = cnp.PyArray_NDIM(<cnp.ndarray>reader.arrays[low]) - 1
    cdef cnp.npy_intp* sizes = cnp.PyArray_DIMS(<cnp.ndarray>reader.arrays[low])
    cdef cnp.npy_intp* strides = cnp.PyArray_STRIDES(<cnp.ndarray>reader.arrays[low])
    cdef uint8_t* data = <uint8_t*>cnp.PyArray_DATA(<cnp.ndarray>reader.arrays[low])
    point -= reader.bounds[low]
    for axis in range(last - 1, -1, -1):
        data, point = data + point % sizes[axis] * strides[axis], point // sizes[axis]
    return Place(data, strides[last - 1], strides[last], sizes[last])


cdef inline Number number_bits(Reader reader, const uint8_t* place) noexcept nogil:
    """Read the first four or eight bytes of a number."""
    cdef Number number
    cdef Py_ssize_t byte
    number.u8 = 0
    if reader.swapped:
        for byte in range(reader.itemsize):
            number.bytes[byte] = place[reader.itemsize - 1 - byte]
    elif reader.itemsize == 4:
        memcpy(&number, place, 4)
    else:
        memcpy(&number, place, 8)
    return number


cdef inline double rest_at(Reader reader, const uint8_t* place) noexcept nogil:
    """Return what `value_at` rounds away from a number that may be wide."""
    if reader.kind == c"V":
        return number_bits(reader, place + 8).f8
    cdef uint64_t bits = number_bits(reader, place).u8, low = bits & 0xFFFFFFFFU
    cdef double high = <double>(bits - low) if reader.kind == c"u" else <double><int64_t>(bits - low)
    return (high - value_at(reader, place)) + <double><int64_t>low


cdef inline double value_at(Reader reader, const uint8_t* place) noexcept nogil:
    cdef Number number
    if reader.itemsize == 1:
        return reader.values[place[0]]
    if reader.itemsize == 2:
        memcpy(&number, place, 2)
        return reader.values[number.u2]
    number = number_bits(reader, place)
    if reader.itemsize == 4:
        if reader.kind == c"f":
            return number.f4
        return <int64_t>number.u4 if reader.kind == c"u" else <int64_t><int32_t>number.u4
    if reader.kind == c"u":
        return <double>number.u8
    return <double><int64_t>number.u8 if reader.kind == c"i" else number.f8
