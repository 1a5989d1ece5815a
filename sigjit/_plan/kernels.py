"""Programs made ready for the drivers: compiled for a target, or without one, interpreted."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import TYPE_CHECKING

from .._algebra.sizes import pattern_share
from .._base import tuning
from .._base.limits import count_text, require_memory
from .._jit.compiler import compile_and_load, load_cached
from .._jit.llvm import LoadedCode
from .._jit.target import Target, Vector
from .._runtime import arithmetic
from .._runtime.drivers import RowDriver
from .._runtime.ends import Finisher
from .._runtime.interfaces import Driver, Kernel, Map
from .._runtime.native import NativeKernel, ProgramMap
from .._runtime.packing import Packer
from .ends import ends_of
from .plans import Apply, Plan
from .problem import Problem

if TYPE_CHECKING:
    from .._jit.ir import Source
    from .._program.function_data import FunctionData

KERNELS_KEPT = 128  # by each cache of kernels that belong to no basis

COMPILER_BYTES = 2**26  # LLVM aborts the process if it runs out of memory
# Peak bytes for each operation of a program, measured from (2, 13) to (200, 2): to build it, and then to lower it.
_BUILDING_BYTES, _TABLE_BYTES, _PATTERN_BYTES, _ADJOINT_BYTES = 130, 130, 480, 360
_OPERATIONS_PER_TERM = 1.5  # at most, where a program's size is only estimated
_budget: ContextVar[tuple[float, float]] = ContextVar("budget", default=(0, float("inf")))  # used, and allowed


class NotYetWorthCompiling(Exception):
    """A program has yet to be built, or a kernel is not cached. That needs a budget of so many `nanoseconds`."""

    def __init__(self, nanoseconds: float) -> None:
        self.nanoseconds = nanoseconds


@contextmanager
def compile_budget(nanoseconds: float) -> Iterator[None]:
    token = _budget.set((0, nanoseconds))
    try:
        yield
    finally:
        _budget.reset(token)


def _spend(nanoseconds: float) -> None:
    used, allowed = _budget.get()
    if used + nanoseconds > allowed:
        raise NotYetWorthCompiling(used + nanoseconds)
    _budget.set((used + nanoseconds, allowed))


def pay_for_program(terms: int, *, gradient: bool = False, recurs: bool = False) -> None:
    """Come before building a program of about so many terms for generated code. No cache saves its time or memory."""
    size = _OPERATIONS_PER_TERM * terms * max(_BUILDING_BYTES, _lowering_bytes(gradient=gradient, recurs=recurs))
    require_memory(int(size) + _BUILDING_BYTES * terms // 2, f"building a program of {count_text(terms)} operations")
    _spend(terms * (tuning.BUILT_TERM + recurs * tuning.PATTERN_TERM))


def require_room_to_lower(program: FunctionData, *, gradient: bool = False, recurs: bool = False) -> None:
    count = program.operation_count
    size = count * _lowering_bytes(gradient=gradient, recurs=recurs)
    require_memory(size, f"the tables for a program of {count_text(count)} operations")


def _lowering_bytes(*, gradient: bool, recurs: bool) -> int:
    return max(_PATTERN_BYTES if recurs else _TABLE_BYTES, _ADJOINT_BYTES * gradient)


def native_kernel(source: Source, target: Target, buffers: int, vector: Vector, description: str) -> Kernel:
    code = _load(source, target, f"{description} in {vector.type}", ["kernel"])
    return NativeKernel(code, buffers, source.scratch * vector.bytes, source.tables)


def recurs(problem: Problem, terms: int, longest: int = tuning.LONGEST_WRITTEN_MAP) -> bool:
    """Tell whether the patterns of a program of so many terms are to be written: at once up to `longest`."""
    if problem.gradient:  # a short word's gradient gathers from all the longer ones, so its patterns grow with d
        return terms * tuning.ADJOINT <= longest
    if terms > tuning.LARGEST_GENERATED_SERIES:
        return False
    written = terms if terms <= longest else terms * pattern_share(problem.d, problem.m)
    return written <= (tuning.LONGEST_PATTERNS if problem.is_hot else longest)


def program_name(name: str, target: Target | None, *, recurs: bool) -> str:
    return f"{name} loops" if target and not recurs else name


def program_map(
    program: FunctionData, target: Target | None, vector: Vector, *, gradient: bool, recurs: bool = False
) -> Map:
    from .._program.adjoint import adjoint
    from .._program.table import tabulate

    require_room_to_lower(program, gradient=gradient, recurs=recurs and target is not None)
    widths = [len(values) for side in (program.inputs, program.outputs) for values in side.values()]
    program = adjoint(program) if gradient else program
    if target is None:
        return ProgramMap(arithmetic.Interpreter(tabulate(program), vector), widths, vector, gradient=gradient)
    from .._jit.maps import map_kernel

    source = map_kernel(program, vector, tuning.LONGEST_WRITTEN_MAP, recurs=recurs)
    buffers, description = len(program.inputs) + len(program.outputs), f"a map of {program.operation_count} operations"
    return ProgramMap(native_kernel(source, target, buffers, vector, description), widths, vector, gradient=gradient)


def program_cost(terms: float, target: Target | None, vector: Vector, *, recurs: bool) -> float:
    """Estimate one run of a program."""
    if target is None:
        return (tuning.INTERPRETED_TERM * terms + tuning.INTERPRETED_RUN) * (1 + tuning.INTERPRETED_LANE * vector.lanes)
    looked_up = tuning.DOUBLED_TABLE_TERM if vector.bytes > target.vector_bytes else tuning.TABLE_TERM
    return terms * (tuning.WRITTEN_TERM if recurs else looked_up)


@lru_cache(maxsize=KERNELS_KEPT)
def packer(target: Target | None, lanes: int, itemsize: int) -> Packer:
    if target is None or lanes == 1:
        return Packer(lanes, itemsize)
    from .._jit.packing import NAMES, packing_kernels

    vector = Vector(lanes, itemsize)
    return Packer(lanes, itemsize, _load(packing_kernels(vector), target, f"the packing of {vector.type}", NAMES))


def finisher(problem: Problem, target: Target | None, lanes: int, itemsize: int) -> Finisher:
    """Make what takes a sweep's points into lanes, and its results out of them."""
    picking, scales = None, problem.prefixes and problem.augmentation.has_unit_time
    if target and lanes > 1 and (scales or ((problem.prefixes or problem.group_size) and not problem.gradient)):
        from .._jit.packing import PICKING_NAMES, TIME_NAMES, picking_kernels

        vector, names = Vector(lanes, itemsize), PICKING_NAMES + TIME_NAMES * scales
        picking = _load(picking_kernels(vector, scales=scales), target, f"the picking of {vector.type}", names)
    return Finisher(ends_of(problem), packer(target, lanes, itemsize), picking)


def each_row(
    problem: Problem, name: str, make: Callable[[], Map], cost: float, target: Target | None = None, lanes: int = 1
) -> Plan:
    """Offer a float64 map whose forward pass takes `cost` nanoseconds for a group of lanes."""

    def driver() -> Driver:
        return RowDriver(make(), packer(target, lanes, 8), gradient=problem.gradient)

    return Apply(problem, name, driver, cost * (tuning.ADJOINT if problem.gradient else 1), lanes)


def _load(source: Source, target: Target, description: str, names: Sequence[str]) -> LoadedCode:
    require_memory(COMPILER_BYTES + 100 * len(source.text), f"compiling {description}")
    if code := load_cached(source.text, names, target, description):
        return code
    _spend(tuning.COMPILED_KERNEL + tuning.COMPILED_LINE * source.text.count("\n"))
    return compile_and_load(source.text, names, target, description)
