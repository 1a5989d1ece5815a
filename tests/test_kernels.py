"""Every kernel that the planner could choose, at every vector width, against the Cython kernels."""

import ctypes
import mmap
import sys

import numpy as np
import pytest

from sigjit._jit.compiler import host
from sigjit._plan import costs, lie, pruned
from sigjit._plan.batch import Augmentation, Batch, whole_paths
from sigjit._plan.planner import SIGNATURE, Kernel, Plan, Task, kernels
from sigjit._plan.sweeps import sweep_backward, sweep_forward
from sigjit._program.pruning import FACTORS

# LLVM splits vectors that are wider than the host's, so each CPU's code can run here.
WIDTHS = {"sse2-32-bit": (16, 8), "sse2": (16, 16), "neon": (16, 32), "avx2": (32, 16), "avx512": (64, 32)}
TOLERANCE = {8: 1e-12, 4: 2e-4}


def target_of(name):
    if host() is None:
        pytest.skip("generated code cannot run here")
    vector_bytes, registers = WIDTHS[name]
    return host()._replace(vector_bytes=vector_bytes, registers=registers)


def guarded(values, at_end=True):
    """A copy that touches an inaccessible page, so that one step outside it is a crash."""
    pages = -(-values.nbytes // mmap.PAGESIZE)
    memory = np.frombuffer(mmap.mmap(-1, (pages + 2) * mmap.PAGESIZE), np.uint8)
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    for page in (0, pages + 1):
        assert protect(memory.ctypes.data + page * mmap.PAGESIZE, mmap.PAGESIZE, 0) == 0
    start = (pages + 1) * mmap.PAGESIZE - values.nbytes if at_end else mmap.PAGESIZE
    copy = memory[start : start + values.nbytes].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy


def run(task, kernel, algebra, paths, place=np.array, augmentation=Augmentation()):  # noqa: B008
    """The values, or the gradient for a fixed upstream, by one given kernel."""
    count, n, channels = paths.shape
    dtype = f"f{task.itemsize}"
    points = place(paths.reshape(-1, channels))
    segments = whole_paths(Batch(points, count, n), augmentation, False)
    sizes = algebra or lie.Lie(task.d, task.m, False)
    width = sizes.signature_length if task.method in (SIGNATURE, "X") else sizes.length
    rows = place(np.random.default_rng(1).normal(size=(count, width)).astype(dtype))
    if not task.gradient:
        sweep_forward(task, algebra, segments, rows, 1, Plan(kernel, 1, 0))
        return rows
    gradient = place(np.zeros(points.shape, dtype))
    sweep_backward(task, algebra, segments, rows, gradient, None, 1, Plan(kernel, 1, 0))
    return gradient


def assert_agrees(task, kernel, algebra, paths, **options):
    method = task.method if task.method in (SIGNATURE, "X") else "S"
    expected = run(task._replace(method=method, itemsize=8), Kernel(method), algebra, paths, **options)
    error = np.abs(run(task, kernel, algebra, paths, **options) - expected).max()
    assert error <= TOLERANCE[task.itemsize] * np.abs(expected).max(), kernel


def walks(count, n, d, dtype=np.float64):
    return (np.random.default_rng([count, n, d]).normal(size=(count, n, d)).cumsum(axis=1) / n**0.5).astype(dtype)


@pytest.mark.parametrize(
    ("width", "d", "m", "itemsize"),
    [
        ("sse2-32-bit", 3, 3, 8),
        ("sse2", 2, 4, 4),
        ("neon", 5, 3, 8),
        ("avx2", 1, 4, 8),
        ("avx2", 3, 1, 8),
        ("avx2", 2, 6, 8),
        ("avx2", 7, 3, 4),
        ("avx2", 23, 2, 8),
        ("avx512", 3, 4, 8),
        ("avx512", 11, 2, 4),
    ],
)
@pytest.mark.parametrize("gradient", [False, True])
def test_tiled_kernels(width, d, m, itemsize, gradient):
    task = Task(d, m, SIGNATURE, itemsize, gradient=gradient)
    generated = [kernel for kernel, _ in kernels(task, target_of(width)) if kernel.target]
    assert generated
    for kernel in generated:
        assert_agrees(task, kernel, None, walks(kernel.lanes + 1, 170, d))


@pytest.mark.parametrize(
    ("width", "d", "m", "hall", "itemsize"),
    [
        ("sse2-32-bit", 2, 3, False, 8),
        ("neon", 3, 3, True, 4),
        ("avx2", 4, 4, False, 8),
        ("avx2", 2, 7, True, 8),
        ("avx512", 2, 4, False, 4),
        ("avx512", 4, 5, True, 8),  # long enough to loop over tables
    ],
)
def test_log_signature_kernels(width, d, m, hall, itemsize):
    algebra, seen = lie.Lie(d, m, hall), set()
    for method, gradient in [("C", False), ("O", False), ("S", False), ("X", False), ("S", True)]:
        task = Task(d, m, method, itemsize, gradient=gradient, pruning=algebra.pruning if method == "S" else "")
        for kernel, _ in kernels(task, target_of(width)):
            if kernel.lanes > 1 or method in "CO":
                assert_agrees(task, kernel, algebra, walks(kernel.lanes + 1, 40, d))
                seen.add(kernel.method)
    assert seen == set("COSX")


@pytest.mark.parametrize(("width", "d", "m"), [("avx2", 12, 4), ("avx512", 26, 3), ("sse2", 6, 5)])
@pytest.mark.parametrize(("method", "closure"), [("S", FACTORS)])
def test_large_pruned_trees_skip_tiles(width, d, m, method, closure):
    target = target_of(width)
    assert pruned.layout(d, m, closure, target.registers).root is not None
    kernel = Kernel(method, target, target.vector(8).lanes, 0, closure)
    algebra = lie.Lie(d, m, False) if method == "S" else None
    assert_agrees(Task(d, m, method), kernel, algebra, walks(3, 70, d))


@pytest.mark.parametrize("gradient", [False, True])
def test_logarithms_too_large_for_a_program_run_lane_by_lane(monkeypatch, gradient):
    monkeypatch.setattr(costs, "_LARGEST_LOG_PROGRAM", 0)
    target = target_of("avx2")
    for itemsize in (8, 4):
        task, kernel = Task(3, 3, "S", itemsize, gradient=gradient), Kernel("S", target, 32 // itemsize)
        assert_agrees(task, kernel, lie.Lie(3, 3, False), walks(9, 20, 3))


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("width", ["sse2", "avx2", "avx512"])
@pytest.mark.parametrize("itemsize", [8, 4])
def test_no_kernel_steps_outside_its_arrays(width, itemsize):
    target = target_of(width)
    lanes = target.vector(itemsize).lanes
    # Every remainder of the paths in a group, and of the numbers in a block of points.
    shapes = [(count, 7) for count in range(1, lanes + 2)] + [(lanes, n) for n in range(1, 2 * lanes + 2)]
    for method, gradient in [(SIGNATURE, False), (SIGNATURE, True), ("C", False)]:
        task = Task(3, 3, method, itemsize, gradient=gradient)
        algebra = lie.Lie(3, 3, False) if method == "C" else None
        for count, n in shapes:
            for at_end, points in [(True, np.float64), (True, np.float32), (False, np.float64)]:
                place = lambda values: guarded(values, at_end)  # noqa: B023, E731
                assert_agrees(task, Kernel(method, target, lanes), algebra, walks(count, n, 3, points), place=place)


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("d", range(1, 10))
def test_rows_of_every_length_stay_inside_their_arrays(d):
    target = target_of("avx512")
    for gradient in (False, True):
        task = Task(d + 7, 1, SIGNATURE, gradient=gradient)
        options = {"place": guarded, "augmentation": Augmentation(time=True, basepoint=True)}
        assert_agrees(task, Kernel(SIGNATURE, target, 8), None, walks(8, 5, d + 6), **options)
