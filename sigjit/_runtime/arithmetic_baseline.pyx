"""The arithmetic that needs no generated code.

Wherever generated code can take its place, it adds the same terms in the same order, and so gives the same bits.
Gradients promise no such thing, and are all in float64.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from .drivers cimport MAX_BUFFERS, Call, Driver, Kernel, Map, Real, Rows, Stepper
from .drivers cimport address, convert, float64_bytes, is_cancelled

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
include "maps.pxi"
include "normalize.pxi"
include "lyndon.pxi"
include "interpreter.pxi"
include "joins.pxi"
include "jacobian.pxi"
include "grid_rows.pxi"
