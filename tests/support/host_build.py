"""The GPU's kernels, built for this CPU. The IR differs only in a loop over the threads."""

import ctypes
import re
from functools import cache

import numpy as np

from sigjit._cuda.kernels.writer import BLOCK_THREADS
from sigjit._cuda.modules import module_of
from sigjit._cuda.plans import Buffers, plan_of
from sigjit._cuda.tables import tables_of
from sigjit._jit import compiler

GUARD = 512


def _loop(name, parameters):
    kinds = [parameter.split()[0] for parameter in parameters.split(", ")]
    loads = "".join(
        f"  %p{i} = getelementptr i64, ptr %arguments, i64 {i}\n  %a{i} = load {kind}, ptr %p{i}\n"
        for i, kind in enumerate(kinds)
    )
    arguments = ", ".join(f"{kind} %a{i}" for i, kind in enumerate(kinds))
    return f"""
define void @all_{name}(ptr %arguments, i32 %count) {{
entry:
{loads}  br label %loop
loop:
  %left = phi i32 [%count, %entry], [%thread, %loop]
  %thread = sub i32 %left, 1
  %block = udiv i32 %thread, {BLOCK_THREADS}
  %lane = urem i32 %thread, {BLOCK_THREADS}
  call void @one_{name}(i32 %block, i32 %lane, {arguments})
  %done = icmp eq i32 %thread, 0
  br i1 %done, label %end, label %loop
end:
  ret void
}}
"""


@cache
def _built(text):
    header = re.compile(r"define ptx_kernel void @(\w+)\((.*)\) #0")
    kernels = header.findall(text)
    text = header.sub(r'define internal void @one_\1(i32 %block, i32 %lane, \2) #0 "no-builtins"', text)
    text = re.sub(r".*llvm\.nvvm.*\n", "", text) + "".join(_loop(*kernel) for kernel in kernels)
    return compiler.compile_and_load(text, [f"all_{name}" for name, _ in kernels], compiler.host(), "the host build")


def _guarded(data):
    """Return the bytes between bands of NaN, and aligned as a device's are."""
    whole = np.full(len(data) + 3 * GUARD, 0xFF, np.uint8)
    start = GUARD + -whole.ctypes.data % 256
    whole[start : start + len(data)] = data
    return whole, slice(start, start + len(data))


def empty_result(job, points):
    shape, itemsize = (job.paths, job.kind.width), job.kind.itemsizes.terms
    return np.empty(points.shape, points.dtype) if job.kind.problem.gradient else np.empty(shape, f"f{itemsize}")


def run(job, points, lengths=None, g=None, longest_slab=0):
    plan, code, result = plan_of(job, longest_slab), _built(module_of(job.kind).text), empty_result(job, points)
    given = [b"" if array is None else array.tobytes() for array in (points, lengths, g)]
    given += [b"\xff" * result.nbytes, b"\xff" * plan.scratch_bytes, tables_of(job.kind).data]
    memory = [_guarded(np.frombuffer(data, np.uint8)) for data in given]
    before = [whole.copy() for whole, _ in memory]
    arguments = plan.arguments(Buffers(*(whole.ctypes.data + part.start for whole, part in memory)))
    for kernel, threads, first in plan.launches:
        function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int)(code.addresses[f"all_{kernel}"])
        function(arguments[first:].ctypes.data, -(-threads // BLOCK_THREADS) * BLOCK_THREADS)
    result[...] = memory[3][0][memory[3][1]].view(result.dtype).reshape(result.shape)
    for name, (whole, part), old in zip(Buffers._fields, memory, before, strict=True):
        if name in ("result", "scratch"):
            whole[part] = 0xFF
        assert np.array_equal(whole, old), f"a kernel wrote outside {name}"
    return result
