# cython: binding=True
"""The compiled part of `Stream`. It checks points and ranges, and runs no Python for those that are clearly right."""

cimport cython
cimport numpy as cnp
from cpython cimport pythread
from cpython.exc cimport PyErr_CheckSignals
from cpython.number cimport PyNumber_Index
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .._runtime.spans cimport Stamp
from .arrivals cimport is_contiguous_float64, is_real_array, listed_point, numbers, unrounded
from .feed cimport Feed, Logarithm

import os
from math import prod

import numpy as np

from .._algebra.sizes import checked_signature_length
from .._base import tuning
from .._base.arguments import integer
from .._base.errors import InputError
from .arrivals import checked_point, checked_points, headers_in, with_headers
from .settings import Timing, check_kind, read_stamps
from .summaries import require_streams

cnp.import_array()

cdef extern from "pythread.h" nogil:
    int PyThread_acquire_lock_timed(pythread.PyThread_type_lock, long long microseconds, int interruptible)

cdef enum:
    MAX_AXES = 64  # as in NumPy
    MICROSECONDS_BETWEEN_SIGNALS = 50000

cdef object NO_STAMPS = Timing()
cdef long forks = 0  # that led to this process


def _count_fork():
    global forks
    forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)


cdef class RunningSignature:
    """Takes turns among threads, and passes each call on to its feed."""

    cdef readonly object _settings
    cdef Py_ssize_t d, letters, m, width
    cdef tuple batch  # the axes of the first points; None until then
    cdef tuple headers  # the different names that the channels have come with
    cdef cnp.npy_intp result_shape[MAX_AXES]
    cdef Feed feed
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

    def __init__(self, settings):
        require_streams(1, settings)
        width = checked_signature_length(settings.letters, settings.m)
        self.lock_out_others()
        with cython.critical_section(self):  # `len` reads the feed without the lock
            self.batch = self.feed = self.logarithm = None
        self._settings, self.d, self.width, self.headers = settings, settings.d, width, ()
        self.letters, self.m = settings.letters, settings.m
        self.let_others_in()

    def __len__(self):
        """Count the points so far, including those that have left the window."""
        with cython.critical_section(self):
            return 0 if self.feed is None else self.feed.track.count

    def push(self, point, stamp=None):
        """Append one point to each stream.

        Parameters
        ----------
        point : array (..., d)
            The first call of `push` or `extend` fixes the batch axes.
        stamp : a number, a datetime or a duration, optional
            When it was observed, in all the streams. Either every point has one, or none has.

        Raises
        ------
        InputError
            If the point has the wrong shape, does not hold real numbers, or has a channel's name in another place
            than before; or if the stamp is less than the last, or of another kind. Nothing has then changed.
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
            self.take(numbers_alone, 1, None, stamp)
        else:
            self.take(checked_point(point), 1, headers_in(point, "point"), stamp)

    def extend(self, points, stamps=None):
        """Append several points to each stream, with the same result as a `push` of each.

        Parameters
        ----------
        points : array (..., n, d)
            There may be none.
        stamps : array (n,), optional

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
            self.take(points, 2, None, stamps)
        elif type(points) not in (list, tuple) or points:
            self.take(checked_points(points, self.d), 2, headers_in(points, "points"), stamps)

    def sig(self, start=None, stop=None):
        """Return the signature of all the points so far, of those in the window or the span, or of a range.

        Parameters
        ----------
        start, stop : int, optional
            With ``history=True``, a half-open range of points, counted from 0. If only one is given, the other is
            0 or ``len(stream)``, whatever the window.

        Returns
        -------
        array (..., N) of float64, which is zero until there is a step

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
        cdef Py_ssize_t stream, d = self.letters, width = logarithm.width
        for level in displacements:
            for stream in range(cnp.PyArray_SIZE(logs) // width):
                memcpy(numbers(logs) + stream * width, numbers(level) + stream * d, d * sizeof(double))
        return logs

    cdef Logarithm logarithm_of_terms(self):
        with cython.critical_section(self):
            if self.logarithm is None:
                self.logarithm = Logarithm(self.letters, self.m)
            return self.logarithm

    cdef cnp.ndarray query(self, start, stop, list displacements):
        """Return the signatures. Given a list, leave them as the steps made them, and add the right level 1 to that."""
        cdef bint has_range = start is not None or stop is not None
        cdef int64_t first, end
        cdef cnp.ndarray result
        cdef Feed feed
        if has_range:
            start, stop = 0 if start is None else index(start, "start"), None if stop is None else index(stop, "stop")
        self.lock_out_others()
        try:
            feed = self.feed
            first, end = 0 if feed is None else feed.first_point(), 0 if feed is None else feed.track.count
            if has_range:
                stop = end if stop is None else stop
                self.check_range(start, stop, end)
                first, end = start, stop
            if feed is None:
                return np.zeros(self.width)
            result = cnp.PyArray_SimpleNew(len(self.batch) + 1, self.result_shape, cnp.NPY_DOUBLE)
            if end == first:
                feed.track.clear(numbers(result))
                return result
            feed.write(feed.history if has_range else feed.latest, numbers(result), first, end - 1)
            if displacements is None:
                feed.track.take_from_ends(numbers(result), self.width, feed.track.power_levels, first, end - 1)
            else:
                displacements.append(feed.track.first_level(numbers(result), first, end - 1))
            return result
        finally:
            self.let_others_in()

    def _contents(self):
        """Return the batch axes, the headers, the timing and what the feed holds; or None before the first points."""
        self.lock_out_others()
        try:
            if self.feed is None:
                return None
            return self.batch, self.headers, self.feed.settings.timing, self.feed.contents()
        finally:
            self.let_others_in()

    def _resume(self, tuple batch, tuple headers, timing, contents):
        """Go on from what `_contents` gave."""
        if len(batch) >= MAX_AXES or min(batch, default=0) < 0:
            raise ValueError(f"a stream cannot have the batch axes {batch}")
        (feed := new_feed(self._settings, timing, batch, contents["count"])).resume(contents)
        self.lock_out_others()
        self.begin(batch, feed)
        self.headers = headers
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

    cdef int check_range(self, start, stop, count) except -1:
        if self._settings is None or not self._settings.history:
            raise InputError("start and stop need a stream that keeps its points: make it with history=True")
        if not 0 <= start <= stop <= count:
            raise InputError(
                f"start and stop must have 0 <= start <= stop <= {count}, the number of points so far, "
                f"but they are {start} and {stop}"
            )
        return 0

    cdef int take(self, cnp.ndarray points, int path_axes, dict headers, stamps) except -1:
        """Append a point, with one axis after the batch's, or points, with two. Every refusal comes first."""
        cdef Py_ssize_t count, first, slab
        cdef int axes
        cdef Feed feed
        cdef Stamp* times = NULL
        name = "stamp" if path_axes == 1 else "stamps"
        parts, timing = (None, NO_STAMPS) if stamps is None else read_stamps(stamps, name)
        self.lock_out_others()
        try:
            feed, axes = self.feed, cnp.PyArray_NDIM(points) - path_axes
            if not (
                self.batch is not None and axes == len(self.batch)
                and cnp.PyArray_DIM(points, axes + path_axes - 1) == self.d
                and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(points), self.result_shape, axes)
            ):
                if not self.d:
                    raise RuntimeError("this stream's __init__ has not been called")
                check_points_shape((<object>points).shape, path_axes, self.batch, self.d)
            known = with_headers(self.headers, headers) if headers else self.headers
            count = 1 if path_axes == 1 else cnp.PyArray_DIM(points, axes)
            if feed is None or not feed.track.count:  # the first point says how time is told
                feed = new_feed(self._settings, timing, (<object>points).shape[:axes], count)
            if parts is not None or feed.track.stamps is not None:
                times = checked_stamps(feed, parts, timing, name, (count,) if path_axes == 2 else ())
            if count <= 1 and not is_contiguous_float64(points):
                points = unrounded(points)
            feed.make_room(count, points)
            if feed is not self.feed:
                self.begin((<object>points).shape[:axes], feed)
            self.headers = known
            if count <= 1 or is_contiguous_float64(points):
                return feed.append(numbers(points), not is_contiguous_float64(points), times, count)
            # Other dtypes and layouts are converted a slab at a time, since a memory map may be too large to copy.
            first, slab = 0, max(tuning.LARGEST_COPY_BYTES // (8 * self.d * max(feed.track.streams, 1)), 1)
            while first < count:
                some = unrounded(points[..., first : first + slab, :])
                feed.append(
                    numbers(some), not is_contiguous_float64(some), NULL if times == NULL else times + first,
                    min(slab, count - first),
                )
                first += slab
            return 0
        finally:
            self.let_others_in()

    cdef void begin(self, tuple batch, Feed feed) noexcept:
        for axis, size in enumerate((*batch, self.width)):
            self.result_shape[axis] = size
        with cython.critical_section(self):
            self.batch, self.feed = batch, feed


cdef Feed new_feed(settings, timing, tuple batch, count):
    """A feed for no points only fixes the batch axes, and its span need not suit its timing."""
    return Feed(prod(batch), settings._replace(timing=timing, span=settings.span if count else None))


cdef Stamp* checked_stamps(Feed feed, parts, timing, str name, tuple shape) except? NULL:
    if shape == (0,) and (parts is None or not len(parts)):
        return NULL
    check_kind(timing, feed.settings.timing, "points" if shape else "point")
    if (given := parts.shape[: parts.ndim - 1]) != shape:
        wanted = f"have shape {shape}, with one for each point" if shape else "be a single value"
        raise InputError(f"{name} must {wanted}, which all the streams share, but it has shape {given}")
    cdef Stamp* stamps = <Stamp*>numbers(parts)
    cdef Py_ssize_t place = feed.first_to_fall(stamps, shape[0] if shape else 1)
    if place >= 0:
        raise InputError(f"stamps must never decrease, but {name}{f'[{place}]' if shape else ''} is less than the last")
    if timing.narrow_type:
        feed.check_narrow(parts, timing.narrow_type, name)
    return stamps


cdef bint wait_for(pythread.PyThread_type_lock lock) noexcept:
    with nogil:
        return PyThread_acquire_lock_timed(lock, MICROSECONDS_BETWEEN_SIGNALS, 0) == 1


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
