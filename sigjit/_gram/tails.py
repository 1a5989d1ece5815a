"""A bound on the levels that an explicit signature leaves out, in time that is linear in the path's length.

By Chen's identity, the norm of a level of two joined paths is at most a convolution of their own levels' norms. So
pieces are joined in pairs. The levels that are computed have their true norms at each stage, and so keep the
cancellation of a rough path, while the higher ones start from the bound of a straight line. It is the argument of
Lyons' extension theorem.
"""

import numpy as np

from .._algebra.sizes import signature_length
from .._base import tuning
from .._base.arrays import Floats, as_intp
from .._call.calls import PathCall, RowCall
from .._call.request import Request
from .._paths.paths import Paths

_MORE_LEVELS = 40  # that are bounded. The last must be negligible
_PIECE_LENGTH = 1.0


def tail_bound(
    paths: Paths, totals: Floats, start: int, steps: int, m: int, workers: int | None
) -> tuple[float, float]:
    """Return the squared norm of one path's levels up to m, and a bound on that of the rest.

    `totals` has for each point the length of the steps before it, over all the paths.
    """
    d, width = paths.channels, signature_length(paths.channels, m)
    most = max(min(steps, tuning.EXPLICIT_BYTES // (16 * width)), 1)
    pieces = 2 ** int(np.log2(np.clip(2 * (totals[start + steps] - totals[start]) / _PIECE_LENGTH, 1, most)))
    cuts = start + np.arange(pieces + 1, dtype=np.int64) * steps // pieces
    stretches = paths._replace(
        axes=(pieces,),
        longest=int(np.diff(cuts).max()) + 1,
        starts=cuts[:-1],
        lengths=np.diff(cuts) + 1,
        is_ragged=True,
    )
    rows = PathCall(Request("sig", m, workers=workers), stretches).run()
    norms = np.cumprod(
        np.column_stack([np.ones(pieces), np.diff(totals[cuts])[:, None] / np.arange(1, m + _MORE_LEVELS)]), axis=1
    )
    level_starts = as_intp(np.array([signature_length(d, level) for level in range(m)]))
    while True:
        norms[:, 1 : m + 1] = np.sqrt(np.add.reduceat(rows**2, level_starts, axis=1))
        if len(rows) == 1:
            break
        halves = [rows[::2], rows[1::2]]
        (rows,) = RowCall(Request("sigcombine", m, d=d, workers=workers), [half.shape for half in halves]).run(halves)
        joined = np.zeros((len(rows), norms.shape[1]))
        for level in range(norms.shape[1]):
            joined[:, level:] += norms[::2, level, None] * norms[1::2, : norms.shape[1] - level]
        norms = joined
    known, rest = np.split(norms[0, 1:] ** 2, [m])
    return float(known.sum()), float(rest.sum() if rest[-1] <= 2.0**-52 * rest.max() else np.inf)
