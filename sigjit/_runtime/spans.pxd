from libc.math cimport fabs, fmin

# An integer in two exact parts, however large; or a float, which is all `rest`.
cdef struct Stamp:
    double billions, rest

# How far a window looks back. Floats such as 0.1 have been rounded, so a stamp that misses by no more still counts.
cdef struct Reach:
    Stamp span
    double rounding  # as a share of a stamp
    double slack, most_slack  # for the span's own rounding, and in all

cdef inline double time_since(Stamp later, Stamp earlier) noexcept nogil:
    return (later.billions - earlier.billions) * 1e9 + (later.rest - earlier.rest)

cdef inline bint is_a_span_before(Stamp earlier, Stamp later, const Reach* reach) noexcept nogil:
    cdef double excess = time_since(Stamp(later.billions - earlier.billions, later.rest - earlier.rest), reach.span)
    return excess >= -fmin(reach.rounding * fabs(later.rest) + reach.slack, reach.most_slack)
