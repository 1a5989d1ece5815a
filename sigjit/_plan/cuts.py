"""Where paths are cut, and by which design their windows go. That changes roundings, so the batch has no say in it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._algebra.sizes import signature_length
from .._base import tuning
from .._base.arrays import Integers, concatenated_ranges
from .._base.caches import forgettable
from .._base.errors import TooLargeError
from .._paths.paths import Paths, WindowPattern, Windows
from .._runtime.interfaces import rounded
from .letters import time_powers
from .problem import PathProblem, Sorts, Sweeping, WindowWork, Workload

DESIGNS = ("ranges", "slices", "expanding", "sliding")


class Part(NamedTuple):
    """One sort of paths, with their numbers; or if they have windows, with the rows of those."""

    rows: Integers
    paths: Paths
    first_rows: Integers | None = None  # of their prefixes, among those of all the paths


def for_paths(kind: PathProblem, paths: Paths) -> tuple[PathProblem, list[Part]]:
    """Give a kind of problem the sizes of some paths, and their cuts. If it sorts them, return the sorts too."""
    if kind.method and (kind.m == 1 or (kind.d == 1 and kind.method != "X")):
        kind = kind._replace(m=1, basis=None, method="")  # without brackets, a log signature is the displacement
    if kind.prefixes and kind.transform.has_unit_time:
        _require_time_in_range(kind, paths)
    if paths.windows is not None and paths.windows.pattern is not None:
        return _for_windows(kind, paths), []
    if paths.windows is not None:
        parts = list(_by_design(kind, paths, paths.windows))
        return kind._replace(cut=Sorts("design", tuple(_for_windows(kind, part.paths) for part in parts))), parts
    if paths.lengths is None:
        work = Workload(rounded(paths.size), *[rounded(paths.longest - 1)] * 2)
    else:
        work = Workload.of(paths.lengths - 1)
    has_options = kind.transform.dimension(1) > 1 or kind.prefixes or kind.method or kind.is_never_cut
    if min(kind.d, kind.m) == 1 and not (has_options or kind.order or paths.of_events or kind.gradient):
        return kind._replace(work=work, sweeping=Sweeping(is_displacement=True)), []
    if work.longest <= tuning.LONGEST_UNCUT_PATH or kind.gradient or kind.is_never_cut or kind.method == "A":
        return kind._replace(work=work), []
    if paths.lengths is None:
        return kind._replace(work=work, cut=_pieces_for(kind, (work.longest - 1).bit_length())), []
    pieces, first_rows = pieces_of(kind, paths.lengths - 1), kind.transform.first_rows(paths.lengths)
    parts = [Part(chosen, _some(paths, chosen), first_rows[chosen]) for chosen in alike(pieces[None])]
    sorts = tuple(
        kind._replace(work=Workload.of(some.lengths - 1), cut=int(pieces[rows[0]])) for rows, some, _ in parts
    )
    return (sorts[0], []) if len(sorts) == 1 else (kind._replace(cut=Sorts("length", sorts)), parts)


def _for_windows(kind: PathProblem, paths: Paths) -> PathProblem:
    assert paths.windows is not None and paths.windows.pattern is not None
    pattern = paths.windows.pattern
    is_shared = paths.windows.counts is None
    is_trimmed = paths.windows.trims is not None
    # Paths that have their own windows are sorted by design already, so the first speaks for all.
    one = pattern if is_shared else WindowPattern(*(int(field[0]) for field in pattern))
    design = _design(kind, one, is_trimmed=is_trimmed)
    number, points, span, longest = one.number, one.points, min(one.end - one.first - 1, one.points), one.longest
    if not is_shared:
        number, points = (-(-int(total.sum()) // paths.size) for total in (pattern.number, pattern.points))
        span = int(np.minimum(pattern.end - pattern.first - 1, pattern.points).max())
        longest = int(pattern.longest.max())
    each = Workload(rounded(number), rounded(-(-points // number) - 1), rounded(longest - 1))
    group_size = int(np.max(group_sizes(kind, pattern))) if design == "sliding" else 0
    cut = WindowWork(design, each, not is_shared or one.shortest < one.longest, group_size, is_trimmed)
    return kind._replace(work=Workload(rounded(paths.size), rounded(span), rounded(span)), cut=cut)


def _by_design(kind: PathProblem, paths: Paths, windows: Windows) -> Iterator[Part]:
    """Leave out the empty windows, and sort the paths by the design that each would take alone."""

    def chosen(places: Integers, counts: Integers | None, pattern: WindowPattern) -> Windows:
        trims = None if windows.trims is None else windows.trims[places]
        return Windows(windows.ranges[places], len(places), counts, None, trims, pattern)

    if not len(kept := np.flatnonzero(has_points := windows.sizes() > 0)):
        return
    if windows.counts is None:
        shared = chosen(kept, None, WindowPattern.of(windows.ranges[kept]))
        yield Part(np.flatnonzero(windows.for_each(has_points, paths.size)), paths._replace(windows=shared))
        return
    counts = np.diff(np.searchsorted(kept, np.cumsum(windows.counts)), prepend=0)
    counts = counts[owners := np.flatnonzero(counts)].astype(np.int64)
    pattern, firsts = WindowPattern.of(windows.ranges[kept], counts), np.cumsum(counts) - counts
    design = designs(kind, pattern, is_trimmed=windows.trims is not None)
    # Paths with expanding windows go together only if their numbers of pieces agree too.
    pieces = pieces_of(kind, pattern.end - pattern.first - 1) * (design == DESIGNS.index("expanding"))
    for some in alike(np.stack([design, pieces])):
        rows = kept[concatenated_ranges(firsts[some], counts[some])]
        of_some = chosen(rows, counts[some], WindowPattern(*(field[some] for field in pattern)))
        yield Part(rows, _some(paths, owners[some])._replace(windows=of_some))


def _some(paths: Paths, chosen: Integers) -> Paths:
    starts, lengths = (extent[chosen] for extent in paths.extents())
    return paths._replace(axes=chosen.shape, longest=int(lengths.max()), starts=starts, lengths=lengths)


def alike(keys: Integers) -> list[Integers]:
    """Sort the numbers of the columns into sets of equal ones."""
    ranked = np.lexsort(keys)
    edges = (np.flatnonzero(np.diff(keys[:, ranked]).any(axis=0)) + 1).tolist()
    return list(map(ranked.__getitem__, map(slice, [0, *edges], [*edges, None])))


@forgettable(128)
def _design(problem: PathProblem, pattern: WindowPattern, *, is_trimmed: bool) -> str:
    return DESIGNS[designs(problem, pattern, is_trimmed=is_trimmed)]


def designs(problem: PathProblem, pattern: WindowPattern, *, is_trimmed: bool) -> Integers:
    """Choose for each path the design that takes the fewest steps of a lane, by its place in DESIGNS."""
    # Python's integers would become NumPy's default ones, which on some systems have 32 bits.
    number, first, end, shortest, longest, points, start_step, stop_step = np.array(pattern, np.int64)
    if problem.prefixes or (problem.gradient and not problem.is_never_cut):
        return np.full(np.shape(number), DESIGNS.index("slices" if problem.prefixes else "ranges"))
    span, segments = np.minimum(end - first, points), longest - 1
    is_regular = (number > 2) & (stop_step > 0) & (not is_trimmed)
    expands = is_regular & (start_step == 0) & (shortest > 1)
    if problem.transform.has_unit_time:
        expands &= _is_time_in_range(problem, longest)
    if problem.is_never_cut:
        return np.where(expands, *map(DESIGNS.index, ("expanding", "slices")))
    groups = -(-number // group_sizes(problem, pattern))
    gain = problem.event_gain  # only the first two designs follow events
    offers = [
        (True, span / gain + tuning.STEPS_FOR_A_RANGE * number * (2 if is_trimmed else 1)),
        (segments <= tuning.LONGEST_UNCUT_PATH * gain, (points - number) / gain + (gain > 1) * number),
        (expands, span + span * (span > tuning.LONGEST_UNCUT_PATH) + number),
        (
            is_regular & (start_step == stop_step) & (stop_step < segments) & (not problem.has_no_signature),
            groups * segments + number * (start_step + tuning.STEPS_FOR_A_JOIN),
        ),
    ]
    chosen: Integers = np.argmin([np.where(applies, steps, np.inf) for applies, steps in offers], axis=0)
    return chosen


def _most_time_letters(problem: PathProblem) -> int:
    return int(time_powers(problem).max()) if problem.words else problem.m


def _is_time_in_range(problem: PathProblem, points: Any) -> Any:
    """Tell whether the prefixes of so many points are safe from overflow, before their time is rescaled to 1."""
    return _most_time_letters(problem) * np.frexp(problem.transform.moves(points))[1] <= tuning.MOST_TIME_BITS


def _require_time_in_range(problem: PathProblem, paths: Paths) -> None:
    points = paths.longest if paths.windows is None else int(paths.windows.sizes().max(initial=1))
    if not _is_time_in_range(problem, points):
        raise TooLargeError(
            f"a word that has time {_most_time_letters(problem)} times is beyond the range of floats for the "
            f"prefixes of {points:,} points: pass stamps, or windows=ExpandingWindows() in place of format 2"
        )


def group_sizes(problem: PathProblem, pattern: WindowPattern) -> Any:
    """Count for each path the sliding windows that share a pivot."""
    fitting = tuning.GROUP_BYTES // (8 * signature_length(problem.d, problem.m)) + 1
    overlapping = -(-(pattern.longest - 1) // np.maximum(pattern.start_step, 1))
    return np.clip(overlapping, 1, np.minimum(pattern.number, fitting))


def pieces_of(problem: PathProblem, segments: Integers) -> Integers:
    """Return the power of two that each path is cut into. It depends on nothing else in the batch."""
    if problem.is_never_cut or problem.method == "A":
        return np.ones_like(segments)
    bits = np.frexp(np.maximum(segments - 1, 0))[1]
    by_bits = [_pieces_for(problem, count) for count in range(bits.max(initial=0) + 1)]
    pieces: Integers = np.array(by_bits, np.int64)[bits]
    return pieces


def _pieces_for(problem: PathProblem, bits: int) -> int:
    """Do as `pieces_of` for a path of more than half of 2^bits segments, and no more than that power."""
    power = 1 << max(bits - (problem.event_gain - 1).bit_length(), 0)  # a join costs as much as for dense steps
    if power <= tuning.LONGEST_UNCUT_PATH:
        return 1
    fitting = max(tuning.MOST_PIECE_BYTES // (8 * signature_length(problem.d, problem.m)), 1)
    wanted = min(max(tuning.ENOUGH_PIECES, power // tuning.LONGEST_UNCUT_PATH), power // tuning.LONGEST_PIECE)
    return min(wanted, tuning.MOST_PIECES, 1 << fitting.bit_length() - 1)
