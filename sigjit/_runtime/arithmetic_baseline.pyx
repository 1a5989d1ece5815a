"""The arithmetic that needs no generated code.

Wherever generated code can take its place, it adds the same terms in the same order, and so gives the same bits.
Gradients promise no such thing, and are all in float64.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, exp, exp2, expm1, floor, frexp, ldexp, log, log1p, log2, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from .course cimport add_number, number_at, subtract_points
from .interfaces cimport MAX_BUFFERS, Call, Driver, Event, Kernel, Map, Real, Rows, Stepper
from .interfaces cimport address, ceiling, float64_bytes, is_cancelled, padded, row_at
from .packing cimport convert

cdef extern from "cpu.h" nogil:
    bint SIGJIT_FUSED
    double sigjit_madd(double, double, double)
    float sigjit_maddf(float, float, float)

FUSED = SIGJIT_FUSED


cdef inline Real madd(Real a, Real b, Real addend) noexcept nogil:
    if Real is float:
        return sigjit_maddf(a, b, addend)
    else:
        return sigjit_madd(a, b, addend)


include "tensor.pxi"
include "steppers.pxi"
include "areas.pxi"
include "events.pxi"
include "sparse_rows.pxi"
include "jets.pxi"
include "maps.pxi"
include "normalize.pxi"
include "lyndon.pxi"
include "interpreter.pxi"
include "joins.pxi"
include "jacobian.pxi"
include "grid_rows.pxi"
