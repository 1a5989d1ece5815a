# cython: binding=True
"""The compiled part of `Stream`. It checks points and ranges, and runs no Python for those that are plainly right."""

cimport cython
cimport numpy as cnp
from cpython cimport pythread
from cpython.exc cimport PyErr_CheckSignals
from cpython.number cimport PyNumber_Index
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .._runtime.drivers cimport Map, Stepper, ceiling

from collections import namedtuple
from math import isqrt, prod

import numpy as np

from .._algebra.sizes import horner_operations
from .._plan import tuning
from .._plan.limits import checked_signature_length, count_text, require_memory
from .._plan.solvers.horner import cython_block
from .._runtime import arithmetic
from .arguments import InputError, check_column_order, check_shape, column_names, integer, real_array

cnp.import_array()

include "summaries.pxi"

cdef enum:
    MAX_AXES = 64  # as in NumPy

Header = namedtuple("Header", ["columns", "shape"], defaults=[(0, 0)])  # passes for a frame with these columns


cdef class RunningSignature:
    """Takes turns among threads, and passes each call on to the summaries that its settings need."""

    cdef readonly Py_ssize_t _d, _m
    cdef readonly object _window
    cdef readonly bint _history
    cdef Py_ssize_t width
    cdef tuple batch, columns  # of the first points, and of the first frame; None until then
    cdef cnp.npy_intp result_shape[MAX_AXES]
    cdef Track track
    cdef Summary latest  # answers a query without a range
    cdef History history
    cdef pythread.PyThread_type_lock lock
    cdef long user  # the thread that holds the lock

    def __cinit__(self):
        self.lock = pythread.PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.lock != NULL:
            pythread.PyThread_free_lock(self.lock)

    def __init__(self, Py_ssize_t d, int m, window, bint history):
        require_streams(1, d, m, window)
        width = checked_signature_length(d, m)
        self.lock_out_others()
        with cython.critical_section(self):  # `len` reads the track without the lock
            self.batch = self.columns = self.track = self.latest = self.history = None
        self._d, self._m, self._window, self._history, self.width = d, m, window, history, width
        self.let_others_in()

    def __len__(self):
        """Count the points so far, including those that have left the window."""
        with cython.critical_section(self):
            return 0 if self.track is None else self.track.count

    def push(self, point):
        """Append one point to each stream.

        Parameters
        ----------
        point : array (..., d)
            The first call of `push` or `extend` fixes the batch axes.

        Raises
        ------
        InputError
            If the point has the wrong shape, or does not hold real numbers. Nothing has then changed.
        TooLargeError
            If the batch or the history cannot fit in memory. Nothing has then changed.

        Examples
        --------
        >>> stream = Stream(1, 2)
        >>> stream.push([1])
        >>> stream.push([4])
        >>> stream.sig().tolist()
        [3.0, 4.5]
        """
        self.take(checked_point(point), 1, None)

    def extend(self, points):
        """Append several points to each stream, with the same result as a `push` of each.

        Parameters
        ----------
        points : array (..., n, d)
            There may be none.

        Raises
        ------
        InputError, TooLargeError : as for `push`. If one point is refused, none is taken

        Examples
        --------
        >>> stream = Stream(1, 2)
        >>> stream.extend([[0], [1], [3], [6]])
        >>> stream.sig().tolist()
        [6.0, 18.0]
        """
        if is_real_array(points):
            self.take(points, 2, None)
        elif type(points) not in (list, tuple) or points:
            self.take(checked_points(points, self._d), 2, shared_columns(points))

    def sig(self, start=None, stop=None):
        """Return the signature of all the points so far, of the last `window` of them, or of a range.

        Parameters
        ----------
        start, stop : int, optional
            With ``history=True``, a half-open range of points, counted from 0. If only one is given, the other is
            0 or ``len(stream)``, whatever the window.

        Returns
        -------
        array (..., N) of float64, which is zero for fewer than two points

        Raises
        ------
        InputError
            If there is a range but no history, or unless ``0 <= start <= stop <= len(stream)``.

        Examples
        --------
        >>> stream = Stream(1, 2, history=True)
        >>> stream.extend([[0], [1], [3], [6]])
        >>> stream.sig(0, 2).tolist()
        [1.0, 0.5]
        """
        cdef bint has_range = start is not None or stop is not None
        cdef int64_t first, end
        cdef cnp.ndarray result
        if has_range:
            start, stop = 0 if start is None else index(start, "start"), None if stop is None else index(stop, "stop")
        self.lock_out_others()
        try:
            first, end = 0, 0 if self.track is None else self.track.count
            if has_range:
                stop = end if stop is None else stop
                self.check_range(start, stop, end)
                first, end = start, stop
            elif self._window is not None:
                first = max(end - <int64_t>self._window, 0)
            if self.track is None:
                return np.zeros(self.width)
            result = cnp.PyArray_SimpleNew(len(self.batch) + 1, self.result_shape, cnp.NPY_DOUBLE)
            if end - first < 2:
                self.track.clear(numbers(result))
            else:
                (<Summary>self.history if has_range else self.latest).write(numbers(result), first, end - 1)
            return result
        finally:
            self.let_others_in()

    def _contents(self):
        """Return the batch axes, the columns, the count, and the points and signatures that decide all later values."""
        self.lock_out_others()
        try:
            if self.track is None:
                return None, None, 0, np.empty(0), np.empty(0)
            points = self.track.latest_points(self.kept(self.track.count))
            signatures = self.latest.sheets[0].copy() if type(self.latest) is Whole else np.empty(0)
            return self.batch, self.columns, self.track.count, points, signatures
        finally:
            self.let_others_in()

    def _resume(self, tuple batch, tuple columns, int64_t count, cnp.ndarray points, cnp.ndarray signatures):
        """Go on from what `_contents` gave."""
        if not 0 <= count < 1LL << 62 or len(batch) >= MAX_AXES or min(batch, default=0) < 0:
            raise ValueError(f"a stream cannot have {count} points and the batch axes {batch}")
        self.lock_out_others()
        try:
            kept = self.kept(count)
            points = points.reshape(prod(batch), kept, self._d)
            self.begin(batch, kept)
            self.columns, self.track.count = columns, count - kept
            if type(self.latest) is Whole:
                self.latest.reached, self.latest.sheets[0] = count - kept, signatures.reshape(self.track.sheet)
            self.feed(points, kept)
        finally:
            self.let_others_in()

    cdef int lock_out_others(self) except -1:
        cdef long thread = pythread.PyThread_get_thread_ident()
        if not pythread.PyThread_acquire_lock(self.lock, pythread.NOWAIT_LOCK):
            if self.user == thread:
                raise RuntimeError("a stream cannot be used in the middle of its own call, such as by a signal handler")
            with nogil:
                pythread.PyThread_acquire_lock(self.lock, pythread.WAIT_LOCK)
        self.user = thread
        return 0

    cdef void let_others_in(self) noexcept:
        self.user = 0
        pythread.PyThread_release_lock(self.lock)

    cdef int64_t kept(self, int64_t count) except -1:
        return count if self._history else min(count, <int64_t>(self._window or 1))

    cdef int check_range(self, start, stop, count) except -1:
        if not self._history:
            raise InputError("start and stop need a stream that keeps its points: make it with history=True")
        if not 0 <= start <= stop <= count:
            raise InputError(
                f"start and stop must have 0 <= start <= stop <= {count}, the number of points so far, "
                f"but they are {start} and {stop}"
            )
        return 0

    cdef int take(self, cnp.ndarray points, int own_axes, tuple columns) except -1:
        """Append a point, which has one axis of its own, or points, which have two. Every refusal comes first."""
        cdef Py_ssize_t count
        cdef int axes
        self.lock_out_others()
        try:
            axes = cnp.PyArray_NDIM(points) - own_axes
            if not (
                self.batch is not None and axes == len(self.batch)
                and cnp.PyArray_DIM(points, axes + own_axes - 1) == self._d
                and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(points), self.result_shape, axes)
            ):
                check_points_shape((<object>points).shape, own_axes, self.batch, self._d)
            if columns is not None and self.columns is not None:
                check_column_order([Header(self.columns), Header(columns)], ["the stream's first frame", "points"])
            count = 1 if own_axes == 1 else cnp.PyArray_DIM(points, axes)
            if self.batch is None:
                self.begin((<object>points).shape[:axes], count)
            elif self.history is not None:
                self.history.reserve(count)
            if self.columns is None:
                self.columns = columns
            if count <= 1 or is_plain(points):
                return self.feed(points, count)
            # Other dtypes and layouts are converted a slab at a time, since a memory map may be too large to copy.
            slab = max(tuning.LARGEST_COPY_BYTES // (8 * self._d * max(self.track.streams, 1)), 1)
            for first in range(0, count, slab):
                self.feed(points[..., first : first + slab, :], min(slab, count - first))
            return 0
        finally:
            self.let_others_in()

    cdef int begin(self, tuple batch, Py_ssize_t count) except -1:
        """Fix the batch axes, with room for `count` points."""
        cdef History history = None
        d, m, window, streams = self._d, self._m, self._window, prod(batch)
        if not d:
            raise RuntimeError("this stream's __init__ has not been called")
        require_streams(streams, d, m, window)
        track = Track(streams, d, m, window or 1)
        if self._history:
            history = History(track, arithmetic.Combine(d, m))
            history.reserve(count)
        if window is not None:
            self.latest = Window(track, window, arithmetic.CombineWithInverse(d, m))
        else:
            self.latest = history or Whole(track, 1)
        self.batch, self.track, self.history = batch, track, history
        for axis, size in enumerate((*batch, self.width)):
            self.result_shape[axis] = size
        return 0

    cdef int feed(self, cnp.ndarray points, Py_ssize_t count) except -1:
        cdef Summary summary = self.latest if self.history is None else self.history
        cdef Py_ssize_t done = 0, some
        if not is_plain(points):
            points = doubles(points)
        while done < count:
            self.track.pause()
            some = min(count - done, self.track.at_once)
            self.track.append(numbers(points) + done * self._d, count * self._d, some)
            summary.catch_up()
            done += some
        return 0


cdef int require_streams(streams, d, m, window) except -1:
    """Refuse streams that cannot fit. The two sheets beyond those of a summary are for a result and for scratch."""
    width, at_once = checked_signature_length(d, m), points_at_once(streams, d)
    each = d * (max(window or 1, at_once + 1) + at_once) + width * (2 + (window_sheets(window) if window else 1))
    what = f"a batch of {count_text(streams)} streams" if streams > 1 else "a stream"
    what += f" of {count_text(width)} terms" + (f", with a window of {window:,} points," if window else "")
    require_memory(8 * max(streams, 1) * each, what)
    return 0


cdef inline bint is_real_array(value) noexcept:
    return cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(<cnp.ndarray>value) <= cnp.NPY_DOUBLE


cdef inline bint is_plain(cnp.ndarray array) noexcept:
    return cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(array)


cdef inline cnp.ndarray doubles(value):
    return cnp.PyArray_FROM_OTF(value, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef object index(value, str name):
    """Do as `integer`, without its limit of 32 bits, which a history may pass."""
    return PyNumber_Index(value) if isinstance(value, (int, np.integer)) else integer(value, name)


cdef cnp.ndarray checked_point(point):
    if is_real_array(point):
        return point
    if type(point) is list or type(point) is tuple:
        for number in point:
            if not (isinstance(number, float) or (type(number) is int and -(1LL << 62) < number < 1LL << 62)):
                break
        else:
            return doubles(point)
    return real_array(point, "point")


cdef cnp.ndarray checked_points(points, d):
    """Do as `real_array`, but name the item of a list that is at fault."""
    try:
        return real_array(points, "points")
    except InputError as error:
        refusal = error
    wanted = None
    for place, item in enumerate(points if isinstance(points, (list, tuple)) else ()):
        shape = real_array(item, f"points[{place}]").shape
        wanted = wanted or (*shape[: len(shape) - 1], d)
        check_shape(shape, wanted, f"points[{place}]", f"since d={d} and all items have one shape")
    raise refusal


cdef tuple shared_columns(points):
    """Return the column names of a frame, or of a batch that is a list of frames, as strings."""
    if isinstance(points, (list, tuple)) and column_names(points[0]):
        check_column_order(points, [f"points[{place}]" for place in range(len(points))])
        points = points[0]
    names = column_names(points)
    return None if names is None else tuple(map(str, names))


cdef int check_points_shape(tuple shape, int own_axes, tuple batch, d) except -1:
    """Refuse a shape that cannot start a stream, or that does not go with its batch axes."""
    name, axes = "point" if own_axes == 1 else "points", len(shape) - own_axes
    if axes >= 0 and shape[len(shape) - 1] == d and batch in (None, shape[:axes]):
        return 0
    wanted = (*(["..."] if batch is None else batch), *["n"] * (own_axes - 1), d)
    reason, hint = f"d={d}" + (f" and the first points had the batch axes {batch}" if batch else ""), ""
    if d == 1 and shape[len(shape) - 1 :] != (1,):
        hint = ": one channel needs its axis too, as in [x] or x[..., None]"
    elif shape[len(shape) - 1 :] == (d,) and axes == len(batch or ()) + (1 if own_axes == 1 else -1):
        hint = ": several points go to extend" if own_axes == 1 else ": one point goes to push"
    wanted_text = str(wanted).replace("'", "")
    raise InputError(f"{name} must have shape {wanted_text}, since {reason}, but it has shape {shape}{hint}")
