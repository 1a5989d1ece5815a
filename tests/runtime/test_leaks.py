"""A long loop of calls, errors included, keeps no memory, reference, thread or file."""

import os
import platform
import sys

import children
import numpy as np
import pytest

import sigjit

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc" or sys.platform != "linux", reason="needs glibc")


def growth_over(rounds, compiling):
    import contextlib
    import ctypes
    import gc
    import sysconfig

    import support

    from sigjit._base import tuning
    from sigjit._jit import compiler

    class MallocCounts(ctypes.Structure):
        _fields_ = (("before", ctypes.c_int * 4), ("mapped", ctypes.c_int), ("between", ctypes.c_int * 2),
                    ("in_use", ctypes.c_int), ("after", ctypes.c_int * 2))  # fmt: skip

    mallinfo = ctypes.CDLL(None).mallinfo
    mallinfo.restype = MallocCounts
    listed = {
        name: support.arguments(sigjit, name, () if name == "sigjacobian" else (9,)) for name in support.FUNCTIONS
    }
    path, s, long_path = children.points(9, 6, 2), sigjit.prepare(2, 3, "COS"), children.points(5000, 2)
    options = [{}, {"format": 2}, {"lengths": [3] * 9}, {"windows": [(0, 3), (1, 6)], "time": True, "basepoint": True}]
    watched = [path, s, long_path, *(value for values in listed.values() for value in values.values())]
    watched = [value for value in watched if not isinstance(value, int)]
    tuning.SECONDS_PER_THREAD = 1e-6
    tuning.PRICING = tuning.FIRST_KERNELS = 0  # so even the smallest call has its last plan before the count begins

    def calls():
        for name, values in listed.items():
            support.call(sigjit, name, values)
            for bad in (None, np.ones((2, 0))):
                with contextlib.suppress(ValueError, TypeError):
                    support.call(sigjit, name, values, **{next(iter(values)): bad})
                    raise AssertionError(f"{name} took {bad}")
        for option in options:
            sigjit.sigbackprop(sigjit.sig(path, 3, **option), path, 3, **option)
        for method in "COSX":
            sigjit.logsig(path[0], s, method), sigjit.logsig(path[0, ::-1], s, method)
        sigjit.sig(path[0], 2), sigjit.sig(long_path, 3, workers=3), sigjit.prepare(2, 3, "CS")
        with contextlib.suppress(MemoryError):
            sigjit.sig(path, 50)

    def compile_one():
        compiler.compile_and_load("define void @kernel() { ret void }", ["kernel"], compiler.host(), "a test")

    # Without the GIL, Python gives back the tables of dead dictionaries thousands at a time, so blocks say little.
    is_free_threaded = sysconfig.get_config_var("Py_GIL_DISABLED")

    def counts_after(count):
        for _ in range(count):
            compile_one() if compiling else calls()
        children.wait_for_threads()
        gc.collect()
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        malloc = mallinfo()
        with open("/proc/self/maps") as maps:
            executable = [line.split()[0].split("-") for line in maps if "x" in line.split()[1]]
        return {
            "bytes": malloc.in_use + malloc.mapped,
            "objects": len(gc.get_objects()) if is_free_threaded else sys.getallocatedblocks(),
            "references": sum(map(sys.getrefcount, watched)),
            "files": len(os.listdir("/proc/self/fd")),
            "bytes of code": sum(int(stop, 16) - int(start, 16) for start, stop in executable),
        }

    before = counts_after(rounds // 2)
    return {name: count - before[name] for name, count in counts_after(rounds).items()}


@pytest.mark.parametrize("rounds", [100, pytest.param(1500, marks=pytest.mark.extras)])
def test_calls_and_errors_leak_nothing(rounds):
    growth = children.run(growth_over, rounds, False)
    assert (growth["references"], growth["files"], growth["bytes of code"]) == (0, 0, 0)
    # Whatever the rounds, of some eighty calls each.
    assert growth["objects"] < 300
    assert growth["bytes"] < 24 * 1024


def test_discarded_kernels_give_back_their_memory():
    pytest.importorskip("llvmlite")
    rounds = 200
    growth = children.run(growth_over, rounds, True)
    assert (growth["files"], growth["bytes of code"]) == (0, 0)
    assert growth["objects"] < rounds
    assert growth["bytes"] < 1024 * rounds
