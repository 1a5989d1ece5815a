"""Calls of the GPU's back end on NumPy arrays: by the host build, or by the launcher on whatever driver there is."""

from contextlib import nullcontext
from ctypes import c_uint64

import host_build
import internals
import numpy as np
import pytest
import stand_in

from sigjit._cuda.devices import device
from sigjit._cuda.jobs import Itemsizes, job_of
from sigjit._cuda.plans import Buffers, plan_of
from sigjit._jit.compiler import host

needs_llvm = pytest.mark.skipif(host() is None, reason="no code can be generated here")
ON_STAND_IN, ON_GPU = pytest.param("stand-in", marks=pytest.mark.extras), pytest.param("gpu", marks=pytest.mark.gpu)


def driver_for(place, **options):
    return stand_in.installed(**options) if place == "stand-in" else nullcontext()


def job_for(shape, m, methods=None, *, gradient=False, points_type="f8", lengths_type=None, **options):
    request = internals.request("sig" if methods is None else "logsig", m, methods, **options)
    lengths = 0 if lengths_type is None else np.dtype(lengths_type).itemsize
    itemsizes = Itemsizes(np.dtype(points_type).itemsize, request.precision.result, lengths)
    return job_of(request, shape[2], itemsizes, gradient=gradient)._replace(paths=shape[0]).with_points(shape[1])


def launched(job, points, lengths=None, g=None, longest_slab=0, ordinal=0):
    """Each buffer is an allocation of its own, and those for writing are left unwritten."""
    (gpu := device(ordinal)).prepare(job)
    plan, result = plan_of(job, longest_slab), host_build.empty_result(job, points)
    with gpu.driver.within(gpu.driver.primary_context(ordinal)):
        addresses = [0 if own is None else gpu.driver.upload(np.ascontiguousarray(own)) for own in (points, lengths, g)]
        addresses += [gpu.driver._ask("cuMemAlloc_v2", c_uint64, size) for size in (result.nbytes, plan.scratch_bytes)]
        gpu.run(job, plan, buffers := Buffers(*addresses), 0)
        gpu.driver.download(buffers.result, result)
        for address in filter(None, addresses):
            gpu.driver.free(address)
    return result


def computed(place, points, m, methods=None, *, g=None, lengths=None, longest_slab=0, **options):
    types = {"points_type": points.dtype, "lengths_type": None if lengths is None else lengths.dtype}
    job = job_for(points.shape, m, methods, gradient=g is not None, **types, **options)
    return (host_build.run if place == "host" else launched)(job, points, lengths, g, longest_slab)
