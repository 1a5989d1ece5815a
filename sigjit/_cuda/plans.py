"""A plan is data: a list of launches and a size of scratch space. PyTorch, XLA and the tests run the same list.

Paths go a slab at a time, and so do their steps, so that the scratch space is bounded.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._algebra.sizes import signature_length
from .._base import tuning
from .._base.arrays import Array
from .._plan.cuts import pieces_of
from .jobs import Job, RoundTrip
from .kernels.packing import moving_letters
from .modules import module_of
from .tables import forward_box, reverse_box, tables_of

_ALIGNMENT = 256
_MOST_THREADS = 2**31 - 1


class Buffers(NamedTuple):
    """Addresses on the device, or 0 for what a job lacks."""

    points: int
    lengths: int
    g: int
    result: int
    scratch: int
    tables: int = 0


class Place(NamedTuple):
    buffer: str
    offset: int


class Launch(NamedTuple):
    kernel: str
    threads: int
    first_argument: int


class Plan(NamedTuple):
    """Each argument is its offset, plus the address of the buffer that it names unless that is -1."""

    launches: list[Launch]
    buffers: Array
    offsets: Array
    scratch_bytes: int

    def arguments(self, buffers: Buffers) -> Array:
        return np.asarray(np.array([*buffers, 0], np.uint64)[self.buffers] + self.offsets)


_Step = tuple[str, int, dict[str, int | Place]]  # a kernel, its threads for each path, and its own arguments


class _Slabs:
    """The cuts of a job into slabs of so many steps."""

    def __init__(self, job: Job, most_steps: int, pieces: int, steps: int) -> None:
        self.job, self.kind, self.most_steps, self.pieces, self.steps = job, job.kind, most_steps, pieces, steps
        self.count = max(-(-most_steps // steps), 1)
        kind, problem = job.kind, job.kind.problem
        # A gradient keeps the signature after each slab, and otherwise two take turns.
        self.checkpoints = (self.count - (not problem.method)) if problem.gradient else min(self.count, 2)
        self.checkpoint_bytes = pieces * signature_length(problem.d, kind.swept_level) * kind.arithmetic
        numbers = {"dx": pieces * (steps + 1) * kind.step_stride}
        if problem.gradient:
            box = reverse_box(kind)
            carried = box.per_path * sum(box.widths[:-1])
            numbers |= {
                "tape": steps * carried,
                "shares": steps * box.per_path * len(box.increments),
                "carried": carried,
            }
            numbers |= {"bars": kind.signature_length, "dx_bar": most_steps * moving_letters(kind)}
        self.regions = {name: count * kind.arithmetic for name, count in numbers.items()} | {
            "pieces": 8 * pieces * kind.signature_length * kind.is_cut,
            "values": 8 * tables_of(kind).value_count * bool(kind.is_cut or problem.method),
            "checkpoints": self.checkpoints * self.checkpoint_bytes,
        }
        self.path_bytes = sum(self.regions.values())

    def launches(self, checkpoints: Place, paths: int) -> Iterator[_Step]:
        kind, problem, tables = self.kind, self.kind.problem, tables_of(self.kind)

        def slab(number: int) -> dict[str, int | Place]:
            places = [(number + later) % max(self.checkpoints, 1) * paths * self.checkpoint_bytes for later in (-1, 0)]
            before, after = (checkpoints._replace(offset=checkpoints.offset + place) for place in places)
            return {"first_step": number * self.steps, "before": before, "after": after}

        packed, last = self.pieces * (self.steps + 1) * kind.step_stride, slab(self.count - 1)
        swept = (self.checkpoints if problem.gradient else self.count) if kind.swept_level else 0
        for number in range(swept):
            yield "pack", packed, slab(number)
            yield "sweep", self.pieces * forward_box(kind).per_path, slab(number)
        if problem.method or kind.is_cut:
            yield "widen", self.pieces * kind.signature_length, last
        if kind.is_cut:
            yield "join", problem.d**problem.m, {}
        if problem.gradient:
            yield "seed", kind.width, {}
        for first, stop in zip(tables.stage_bounds, tables.stage_bounds[1:], strict=False):
            yield "stage", stop - first, {"first_row": first, "row_count": stop - first}
        if not problem.gradient:
            yield "finish", kind.width, last
            return
        if problem.method:
            yield "collect", kind.signature_length, {}
        for number in reversed(range(self.count)):
            if not number == swept - 1 == self.count - 1:
                yield "pack", packed, slab(number)
            yield "reverse", reverse_box(kind).per_path, slab(number)
            yield "gather", self.steps * moving_letters(kind), slab(number)
        yield "unpack", self.job.points * kind.channels, {}


def _rows_of(job: Job) -> tuple[int, int]:
    """Return the most steps that a row may take, and the rows of a path. A shorter path has fewer, longer pieces."""
    kind, segments = job.kind, np.array([job.points - 1], np.int64)
    if kind.itemsizes.lengths:
        segments = np.minimum(2 ** np.arange(32, dtype=np.int64), segments)
    pieces = pieces_of(kind.problem, segments) if kind.is_cut else np.ones(1, np.int64)
    return int(kind.problem.transform.steps(int((-(-segments // pieces)).max()) + 1)), int(pieces.max())


def _chosen_slabs(job: Job, room: int, longest: int) -> _Slabs:
    """Take fewer steps at a time, for as long as that lets more paths in and the device could use them."""
    (most_steps, pieces), kind = _rows_of(job), job.kind
    slabs = _Slabs(job, most_steps, pieces, max(min(most_steps, longest or most_steps), 1))
    threads = pieces * (reverse_box(kind) if kind.problem.gradient else forward_box(kind)).per_path
    wanted = min(job.paths, -(-tuning.ENOUGH_DEVICE_THREADS // threads))
    while wanted * slabs.path_bytes > room and slabs.steps > tuning.FEWEST_SLAB_STEPS:
        shorter = _Slabs(job, most_steps, pieces, -(-most_steps // (slabs.count + max(slabs.count // 4, 1))))
        if shorter.path_bytes >= slabs.path_bytes and slabs.count > 1:
            break
        slabs = shorter
    return slabs


@lru_cache(maxsize=256)
def plan_of(job: Job, longest_slab: int = 0) -> Plan:
    """Plan a job, or raise `RoundTrip` if even one path would need too much scratch space."""
    kind, (point_size, term_size, length_size) = job.kind, job.kind.itemsizes
    if job.points * kind.channels > _MOST_THREADS // 2:
        raise RoundTrip(f"a path of {job.points:,} points is too long for the GPU's kernels")
    sizes = {"points": job.points * kind.channels * point_size, "g": kind.width * term_size, "lengths": length_size}
    sizes["result"] = sizes["points" if kind.problem.gradient else "g"]
    room = tuning.DEVICE_SCRATCH_BYTES - 16 * _ALIGNMENT
    slabs = _chosen_slabs(job, room, longest_slab)
    if slabs.path_bytes > room + sizes["points"] + sizes["g"]:
        raise RoundTrip(f"one path would take {slabs.path_bytes:,} bytes of the GPU's scratch space")
    slab_count = -(-job.paths // max(room // slabs.path_bytes, 1))
    at_once, scratch_bytes, shared = -(-job.paths // max(slab_count, 1)), 0, dict[str, int | Place]()
    for name, size in slabs.regions.items():
        shared[name], scratch_bytes = Place("scratch", scratch_bytes), scratch_bytes + size * at_once
        scratch_bytes += -scratch_bytes % _ALIGNMENT
    checkpoints = shared["checkpoints"]
    assert isinstance(checkpoints, Place)
    shared |= {name: Place("tables", offset) for name, offset in tables_of(kind).offsets.items()}
    shared |= {"longest": job.points, "most_steps": slabs.most_steps, "slab_steps": slabs.steps}
    shared["shift"], launches, arguments = slabs.pieces.bit_length() - 1, [], list[int | Place]()
    for first in range(0, job.paths, max(at_once, 1)):
        paths = min(at_once, job.paths - first)
        shared |= {name: Place(name, first * size) for name, size in sizes.items()}
        for kernel, threads, own in slabs.launches(checkpoints, paths):
            if threads * paths > _MOST_THREADS:
                raise RoundTrip("one path would take too many of the GPU's threads")
            launches.append(Launch(kernel, threads * paths, len(arguments)))
            given = shared | own | {"threads": threads * paths}
            arguments += [given[name] for name in module_of(kind).parameters[kernel]]
    buffers = [Buffers._fields.index(own.buffer) if isinstance(own, Place) else -1 for own in arguments]
    offsets = [own.offset if isinstance(own, Place) else own for own in arguments]
    return Plan(launches, np.array(buffers, np.intp), np.array(offsets, np.uint64), scratch_bytes)
