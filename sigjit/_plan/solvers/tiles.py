"""Sweeps in Horner's form by generated code: with a path in each lane, or one path's words spread over the lanes.

For a logarithm they may carry only the words that it reads. The planner imports this module when it first needs it.
"""

from collections.abc import Iterator
from functools import lru_cache, partial

from ..._algebra.sizes import horner_operations, product_operations, signature_length
from ..._algebra.word_sets import all_words, words_read_by_logarithm
from ..._base import tuning
from ..._base.caches import forgettable
from ..._program.builders.chen import combine_with_inverse_program
from ..._program.builders.horner import word_set_program
from ..._program.builders.logarithm import zero_filling_program
from ..._program.function_data import FunctionData
from ..._program.tiling import Tree
from ..._runtime.interfaces import Map, Stepper
from ..._runtime.native import NativeStepper, WordsInLanes
from ..backend import KERNELS_KEPT
from ..budget import pay_for_program
from ..llvm_backend import Llvm
from ..planner import Planner
from ..plans import Plan, SweepCost
from ..problem import PathProblem
from ..tile_schedules import Tiles
from .horner import HornerParts, horner_sweep, logarithm_of_each_lane
from .logarithm import generated_log_map, is_generated, reads_few_words, writes_log_patterns


def generated_sweeps(problem: PathProblem, planner: Planner, backend: Llvm) -> Iterator[Plan]:
    d, m, (_, is_pruned, resumes, group_size) = problem.d, problem.m, problem.sweeping
    vector = backend.vector(problem.precision.arithmetic)
    whole = Tiles(Tree(d, m, order=problem.order), vector, backend.target.registers, problem.gradient)
    # The lanes' prefixes should fill a vector, and more than a few vectors of them gain nothing.
    lengths = [k for k in range(1, m) if d > 1 and vector.lanes <= 2 * d**k and d ** (k - 1) < 4 * vector.lanes]
    lengths = [] if resumes else lengths  # a state can be loaded only if it is a signature in the usual order
    paths_fit = signature_length(d, m) * vector.bytes <= tuning.LARGEST_LANE_STATE
    if group_size and product_operations(d, m) > tuning.LARGEST_GENERATED_SERIES:
        paths_fit = False  # their join would be too large a program
    for length in [0, *lengths] if paths_fit else lengths:
        tree = whole.tree.in_lanes(length, vector.lanes)._replace(shares_multiples=not problem.prefixes)
        name = f"tiled, words in lanes by {length}-letter prefixes" if length else "tiled"
        yield from _dense_and_sparse(problem, planner, backend, name, whole._replace(tree=tree))
    if (is_pruned or reads_few_words(problem)) and not (resumes or group_size):
        by_tiles = _dense_and_sparse(problem, planner, backend, "pruned tiles", whole._replace(pruned=True))
        yield from by_tiles
        words = words_read_by_logarithm(d, m)
        if words.step_operations() <= _longest_word_set(problem, planner, by_tiles[-1]):
            tiles = whole._replace(written=words)
            yield _sweep(problem, planner, backend, "pruned words", tiles, _cost(tiles))


def _dense_and_sparse(problem: PathProblem, planner: Planner, backend: Llvm, name: str, dense: Tiles) -> list[Plan]:
    """A sparse sweep of values ends with a dense segment, for which it goes over its state once more."""
    offers = [_sweep(problem, planner, backend, name, dense, _cost(dense))]
    if problem.resting:
        cost = _cost(sparse := dense.skipping(problem.resting))
        ending = 0 if problem.gradient else 2 * (_cost(dense).step - cost.step) + cost.result
        offers.append(_sweep(problem, planner, backend, name, sparse, cost._replace(result=cost.result + ending)))
    return offers


def _longest_word_set(problem: PathProblem, planner: Planner, by_tiles: Plan) -> float:
    """Count the operations that are worth writing out. A gradient's code may follow its shape, but not its history."""
    if not problem.gradient:
        return tuning.LONGEST_HOT_WORD_SET if planner.is_hot else tuning.LONGEST_WRITTEN_WORD_SET
    worth = tuning.LONGEST_WRITTEN_WORD_SET / 2 + by_tiles.nanoseconds / tuning.WRITTEN_GRADIENT_TERM
    return min(worth, tuning.LONGEST_HOT_WORD_SET)


def _sweep(problem: PathProblem, planner: Planner, backend: Llvm, name: str, tiles: Tiles, cost: SweepCost) -> Plan:
    d, m = problem.d, problem.m

    def stepper(level: int, resting: tuple[range, ...], *, gradient: bool) -> Stepper:
        # A gradient's tiles read whole checkpoints, which are a level lower.
        tree, pruned = tiles.tree._replace(m=level, resting=resting), tiles.pruned and level == m
        written = tiles.written.up_to(level) if tiles.written else None
        return _stepper(backend, Tiles(tree, tiles.vector, tiles.registers, gradient, pruned, written))

    def epilogue(stepper: Stepper) -> Map | None:
        if not problem.method or problem.basis is None:
            return _zero_filling_map(backend, tiles) if tiles.written or (tiles.pruned and not tiles.gradient) else None
        if stepper.lanes == 1 or not is_generated(problem.basis):
            return logarithm_of_each_lane(problem, stepper)
        flags = {"gradient": problem.gradient, "writes_patterns": writes_log_patterns(problem, planner)}
        return generated_log_map(
            problem.basis, backend, tiles.vector, held=tiles.written, expanded=problem.method == "X", **flags
        )

    def step() -> FunctionData:
        return word_set_program(tiles.written or all_words(d, m), d, problem.order)

    is_written = Planner().writes_patterns(problem, product_operations(d, m))  # however hot the problem is
    join = partial(_sliding_join, backend, d, m, writes_patterns=is_written) if cost.lanes > 1 else None
    terms = tiles.written.step_operations() if tiles.written else horner_operations(d, m, problem.order)
    is_fused = cost.lanes > 1 and backend.fuses(problem, tiles.vector, tiles.state_bytes // tiles.vector.bytes, terms)
    if is_fused:
        cost = cost._replace(step=cost.step - backend.fusing_gain(tiles.vector, d))
    parts = HornerParts(stepper, backend, epilogue, join, tiles.tree.resting, step if is_fused else None)
    return horner_sweep(problem, planner, name, cost, parts)


@lru_cache(maxsize=4 * KERNELS_KEPT)
def _cost(tiles: Tiles) -> SweepCost:
    tree, lanes, state_bytes = tiles.tree, tiles.vector.lanes, tiles.state_bytes
    step, increments = tuning.CYCLE * tiles.layout.cycles, lanes * tree.channels
    if tiles.is_far:
        step += tuning.FAR_BYTE * 2 * state_bytes / tiles.block
    step += 2 * tuning.MOVE * increments if tiles.gradient else 0
    result = tuning.GROUP + tuning.STATE_BYTE * state_bytes  # every word is loaded and stored, and every tile entered
    if tree.lane_prefix_length:
        return SweepCost(1, step + tuning.MOVE * increments, result + 2 * tuning.MOVE * lanes * tree.size)
    return SweepCost(lanes, step + tuning.PACKED_MOVE * increments, result)


@lru_cache(maxsize=KERNELS_KEPT)
def _stepper(backend: Llvm, tiles: Tiles) -> Stepper:
    tree, words, gradient = tiles.tree, tiles.layout.words, tiles.gradient
    what = f"{'pruned ' * bool(words)}{'gradient' if gradient else 'signature'} d={tree.d} m={tree.m}"
    kernel = backend.tiles(tiles, f"{what}, {'words' if tree.lane_prefix_length else 'paths'}")
    width = len(tiles.written) if tiles.written else tree.size
    stepper = NativeStepper(
        kernel, tiles.vector, tree.channels, width, tiles.block, stride=tiles.channel_stride, gradient=gradient
    )
    return WordsInLanes(stepper, tree, signature_length(tree.d, tree.m)) if tree.lane_prefix_length else stepper


@forgettable(KERNELS_KEPT)
def _zero_filling_map(backend: Llvm, tiles: Tiles) -> Map:
    """Spread a pruned state over a whole signature. Products of such signatures are right at the words carried."""
    pay_for_program(tiles.tree.size)
    assert tiles.layout.words is not None
    program = zero_filling_program(tiles.layout.words, compact=not tiles.layout.root)
    return backend.map(program, tiles.vector, gradient=tiles.gradient)


@forgettable(KERNELS_KEPT)
def _sliding_join(backend: Llvm, d: int, m: int, *, writes_patterns: bool) -> Map:
    pay_for_program(product_operations(d, m), writes_patterns=writes_patterns)
    return backend.map(combine_with_inverse_program(d, m), backend.vector(8), writes_patterns=writes_patterns)
