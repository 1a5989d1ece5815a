# cython: binding=True
"""The compiled part of `Stream`. It checks points and ranges, and runs no Python for those that are clearly right."""

cimport cython
cimport numpy as cnp
from cpython cimport pythread
from cpython.exc cimport PyErr_CheckSignals
from cpython.number cimport PyNumber_Index
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .._runtime.interfaces cimport Map
from .arrivals cimport Wide, is_contiguous_float64, is_real_array, listed_point, numbers, unrounded
from .summaries cimport History, Summary, Track

import os
from math import prod

import numpy as np

from .._algebra.sizes import checked_signature_length
from .._base import tuning
from .._base.arguments import integer
from .._base.errors import InputError
from .._base.limits import require_memory
from .._base.wide import WIDE, is_wide
from .._plan.lie_basis import shared_basis
from .._plan.solvers.logarithm import log_map
from .._runtime import arithmetic
from .arrivals import checked_point, checked_points, headers_in, with_headers
from .summaries import Whole, Window, require_streams

cnp.import_array()

cdef extern from "pythread.h" nogil:
    int PyThread_acquire_lock_timed(pythread.PyThread_type_lock, long long microseconds, int interruptible)

cdef enum:
    MAX_AXES = 64  # as in NumPy
    MICROSECONDS_BETWEEN_SIGNALS = 50000
    TERMS_BETWEEN_PAUSES = 1 << 22

cdef long forks = 0  # that led to this process


def _count_fork():
    global forks
    forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)


@cython.final
cdef class Logarithm:
    """Method "S" in Cython. A live feed must not pause for the compiler, so the planner has no part in it."""

    cdef Map map
    cdef Py_ssize_t width, scratch_size

    def __init__(self, d, m):
        (basis := shared_basis(d, m, hall=False)).require_projection()
        self.map = log_map(basis, 8, expanded=False, gradient=False)
        self.width, self.scratch_size = self.map.width[1], self.map.require(False) // 8
        require_memory(8 * <object>self.scratch_size, "scratch space")

    cdef cnp.ndarray of(self, cnp.ndarray signatures):
        cdef cnp.ndarray logs = np.empty((*(<object>signatures).shape[: signatures.ndim - 1], self.width))
        cdef cnp.ndarray scratch = np.empty(self.scratch_size)
        cdef Py_ssize_t row, size = self.map.width[0], at_once = max(TERMS_BETWEEN_PAUSES // size, 1)
        cdef (void*)[2] rows
        for row in range(cnp.PyArray_SIZE(signatures) // size):
            rows = [numbers(signatures) + row * size, numbers(logs) + row * self.width]
            self.map.forward(rows, <char*>numbers(scratch))
            if (row + 1) % at_once == 0:
                with nogil:
                    pass
                PyErr_CheckSignals()
        return logs


cdef class RunningSignature:
    """Takes turns among threads, and passes each call on to the summaries that its settings need."""

    cdef readonly Py_ssize_t _d, _m
    cdef readonly object _window
    cdef readonly bint _history
    cdef Py_ssize_t width
    cdef tuple batch  # the axes of the first points; None until then
    cdef tuple headers  # the different names that the channels have come with
    cdef cnp.npy_intp result_shape[MAX_AXES]
    cdef Track track
    cdef Summary latest  # answers a query without a range
    cdef History history
    cdef Logarithm logarithm
    cdef pythread.PyThread_type_lock lock
    cdef long user  # the thread that holds the lock
    cdef long forks  # when the lock was made

    def __cinit__(self):
        self.headers = ()
        self.make_lock()

    def __dealloc__(self):
        if self.lock != NULL and self.forks == forks:
            pythread.PyThread_free_lock(self.lock)

    def __init__(self, Py_ssize_t d, int m, window, bint history):
        require_streams(1, d, m, window)
        width = checked_signature_length(d, m)
        self.lock_out_others()
        with cython.critical_section(self):  # `len` reads the track without the lock
            self.batch = self.track = self.latest = self.history = self.logarithm = None
        self._d, self._m, self._window, self._history, self.width, self.headers = d, m, window, history, width, ()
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
            If the point has the wrong shape, does not hold real numbers, or has a channel's name in another place
            than before. Nothing has then changed.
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
        numbers_alone = point if is_real_array(point) else listed_point(point)
        if numbers_alone is not None:
            self.take(numbers_alone, 1, None)
        else:
            self.take(checked_point(point), 1, headers_in(point, "point"))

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
            self.take(checked_points(points, self._d), 2, headers_in(points, "points"))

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
        return self.query(start, stop, None)

    def _logsig(self, start, stop):
        """As in `sigjit.logsig`, take the logarithm of the terms that the steps gave, and level 1 from the ends."""
        cdef list displacements = []
        cdef cnp.ndarray signatures = self.query(start, stop, displacements)
        cdef Logarithm logarithm = self.logarithm_of_terms()
        cdef cnp.ndarray logs = logarithm.of(signatures)
        cdef Py_ssize_t stream, d = self._d, width = logarithm.width
        for level in displacements:
            for stream in range(cnp.PyArray_SIZE(logs) // width):
                memcpy(numbers(logs) + stream * width, numbers(level) + stream * d, d * sizeof(double))
        return logs

    cdef Logarithm logarithm_of_terms(self):
        with cython.critical_section(self):
            if self.logarithm is None:
                self.logarithm = Logarithm(self._d, self._m)
            return self.logarithm

    cdef cnp.ndarray query(self, start, stop, list displacements):
        """Return the signatures. Given a list, leave them as the steps made them, and add the right level 1 to that."""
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
                return result
            (<Summary>self.history if has_range else self.latest).write(numbers(result), first, end - 1)
            if displacements is None:
                self.track.take_from_ends(numbers(result), self.width, self._m, first, end - 1)
            else:
                displacements.append(self.track.first_level(numbers(result), first, end - 1))
            return result
        finally:
            self.let_others_in()

    def _contents(self):
        """Return the batch axes, the headers, the count, and the arrays that decide all later values.

        Those are the points that are still needed, and for a stream that keeps only its last, its origins and its sums.
        """
        self.lock_out_others()
        try:
            origins, signatures = np.empty(0, WIDE), np.empty(0)
            if self.track is None:
                return None, (), 0, np.empty(0), origins, signatures
            points = self.track.latest_points(self.kept(self.track.count))
            if type(self.latest) is Whole:
                origins, signatures = self.track.origins.copy(), self.latest.slots[0].copy()
            return self.batch, self.headers, self.track.count, points, origins, signatures
        finally:
            self.let_others_in()

    def _resume(self, tuple batch, tuple headers, int64_t count, points, origins, signatures):
        """Go on from what `_contents` gave."""
        if not 0 <= count < 1LL << 62 or len(batch) >= MAX_AXES or min(batch, default=0) < 0:
            raise ValueError(f"a stream cannot have {count} points and the batch axes {batch}")
        self.lock_out_others()
        try:
            kept = self.kept(count)
            points = unrounded(points.reshape(prod(batch), kept, self._d))
            self.begin(batch, kept, points)
            self.headers, self.track.count = headers, count - kept
            if type(self.latest) is Whole:
                self.latest.reached, self.latest.slots[0] = count - kept, signatures.reshape(self.track.slot_size)
                self.track.origins[:] = origins.reshape(prod(batch), self._d)
            self.feed(points, kept)
        finally:
            self.let_others_in()

    cdef int lock_out_others(self) except -1:
        cdef long thread = pythread.PyThread_get_thread_ident()
        if self.forks != forks:
            self.replace_inherited_lock()
        if not pythread.PyThread_acquire_lock(self.lock, pythread.NOWAIT_LOCK):
            if self.user == thread:
                raise RuntimeError("a stream cannot be used in the middle of its own call, such as by a signal handler")
            while not wait_for(self.lock):
                PyErr_CheckSignals()
        self.user = thread
        return 0

    cdef int make_lock(self) except -1:
        cdef pythread.PyThread_type_lock lock = pythread.PyThread_allocate_lock()
        if lock == NULL:
            raise MemoryError
        self.lock = lock
        self.forks = forks
        return 0

    cdef int replace_inherited_lock(self) except -1:
        """A thread that did not survive the fork may hold the old lock, or wait for it, so it is not even freed."""
        cdef bint was_in_use
        with cython.critical_section(self):
            was_in_use = self.forks != forks and self.user != 0
            if self.forks != forks and not was_in_use:
                self.make_lock()
        if was_in_use:
            raise RuntimeError(
                "this Stream was in the middle of a call when the process forked, so the child cannot use it: "
                "fork between its calls, or give the child a copy.copy of it"
            )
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

    cdef int take(self, cnp.ndarray points, int path_axes, dict headers) except -1:
        """Append a point, with one axis after the batch's, or points, with two. Every refusal comes first."""
        cdef Py_ssize_t count
        cdef int axes
        cdef bint is_ready
        self.lock_out_others()
        try:
            axes = cnp.PyArray_NDIM(points) - path_axes
            if not (
                self.batch is not None and axes == len(self.batch)
                and cnp.PyArray_DIM(points, axes + path_axes - 1) == self._d
                and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(points), self.result_shape, axes)
            ):
                check_points_shape((<object>points).shape, path_axes, self.batch, self._d)
            known = with_headers(self.headers, headers) if headers else self.headers
            count = 1 if path_axes == 1 else cnp.PyArray_DIM(points, axes)
            is_ready = is_contiguous_float64(points)
            if self.batch is None:
                self.begin((<object>points).shape[:axes], count, points)
            else:
                if count <= 1 and not is_ready:
                    points, is_ready = unrounded(points), True
                make_room(self.track, self.history, count, points)
            self.headers = known
            if is_ready or count <= 1:
                return self.feed(points if is_ready else unrounded(points), count)
            # Other dtypes and layouts are converted a slab at a time, since a memory map may be too large to copy.
            slab = max(tuning.LARGEST_COPY_BYTES // (8 * self._d * max(self.track.streams, 1)), 1)
            for first in range(0, count, slab):
                self.feed(unrounded(points[..., first : first + slab, :]), min(slab, count - first))
            return 0
        finally:
            self.let_others_in()

    cdef int begin(self, tuple batch, Py_ssize_t count, cnp.ndarray points) except -1:
        """Fix the batch axes, with room for these `count` points."""
        cdef History history = None
        d, m, window, streams = self._d, self._m, self._window, prod(batch)
        if not d:
            raise RuntimeError("this stream's __init__ has not been called")
        require_streams(streams, d, m, window)
        track = Track(streams, d, m, 0 if self._history else window or 1)
        if self._history:
            history = History(track, arithmetic.Combine(d, m))
        make_room(track, history, count, points)
        if window is not None:
            self.latest = Window(track, window, arithmetic.CombineWithInverse(d, m))
        else:
            self.latest = history or Whole(track, 1)
        self.batch, self.track, self.history = batch, track, history
        for axis, size in enumerate((*batch, self.width)):
            self.result_shape[axis] = size
        return 0

    cdef int feed(self, cnp.ndarray points, Py_ssize_t count) except -1:
        """Append points that are as `unrounded` gives them."""
        cdef Summary summary = self.latest if self.history is None else self.history
        cdef Py_ssize_t done = 0, some
        if not is_contiguous_float64(points):
            self.track.keep_rests()
        while done < count:
            self.track.pause()
            some = min(count - done, self.track.at_once)
            if is_contiguous_float64(points):
                self.track.append(numbers(points) + done * self._d, count * self._d, some)
            else:
                self.track.append_wide(<Wide*>numbers(points) + done * self._d, count * self._d, some)
            summary.catch_up()
            done += some
        return 0


cdef bint wait_for(pythread.PyThread_type_lock lock) noexcept:
    with nogil:
        return PyThread_acquire_lock_timed(lock, MICROSECONDS_BETWEEN_SIGNALS, 0) == 1


cdef inline int make_room(Track track, History history, Py_ssize_t count, cnp.ndarray points) except -1:
    if history is not None:
        history.reserve(count)
    if track.rests is None and not is_contiguous_float64(points) and is_wide(points):
        track.keep_rests()
    return 0


cdef object index(value, str name):
    """Do as `integer`, without its limit of 32 bits, which a history may pass."""
    return PyNumber_Index(value) if isinstance(value, (int, np.integer)) else integer(value, name)


cdef int check_points_shape(tuple shape, int path_axes, tuple batch, d) except -1:
    """Refuse a shape that cannot start a stream, or that does not go with its batch axes."""
    name, axes = "point" if path_axes == 1 else "points", len(shape) - path_axes
    if axes >= 0 and shape[len(shape) - 1] == d and batch in (None, shape[:axes]):
        return 0
    wanted = (*(["..."] if batch is None else batch), *["n"] * (path_axes - 1), d)
    reason, hint = f"d={d}" + (f" and the first points had the batch axes {batch}" if batch else ""), ""
    if d == 1 and shape[len(shape) - 1 :] != (1,):
        hint = ": one channel needs its axis too, as in [x] or x[..., None]"
    elif shape[len(shape) - 1 :] == (d,) and axes == len(batch or ()) + (1 if path_axes == 1 else -1):
        hint = ": several points go to extend" if path_axes == 1 else ": one point goes to push"
    wanted_text = str(wanted).replace("'", "")
    raise InputError(f"{name} must have shape {wanted_text}, since {reason}, but it has shape {shape}{hint}")
