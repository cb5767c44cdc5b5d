"""Best fits that lie at no finite point: the likelihood keeps rising as a value runs away."""

from typing import NamedTuple

import numpy as np

from jaxid.fitting.search.profiles import profile
from jaxid.fitting.search.stages import TIE, Search

# A value may have run away if it ends this far from its guess, a factor of 7, with an error this
# many times its size.
FAR, VAGUE = 2.0, 10.0
# How much farther it is then taken, to see whether the fit gets worse.
ONWARD = 3.0
# Each costs several fits, so only this many values of single experiments are tried, the farthest
# first. The others are reported as values whose error is large.
MOST_RIDGES = 12


class Ridge(NamedTuple):
    column: int
    side: float  # towards which its coordinate is open
    limit: float  # the end of its profile interval on the other side; NaN if not found


def open_ridges(
    search: Search, best: np.ndarray, cost: float, rise: float, vague: np.ndarray
) -> tuple[list[Ridge], np.ndarray | None]:
    """The ridges among the `vague` columns, and a better point if one was passed on the way.

    A direction that is flat both ways is no ridge: the data cannot tell those values apart.
    """
    whole, moved = search.whole, (best - search.guess[0])[vague]
    # An initial population that runs to zero has an endless coordinate too.
    unbounded = np.isinf(whole.box[(moved > 0).astype(int), vague]) & (np.abs(moved) > FAR)
    own = whole.blocks.owner[np.searchsorted(whole.blocks.moving, vague)] >= 0
    order = np.flatnonzero(unbounded & own)
    unbounded[order[np.argsort(-np.abs(moved[order]))[MOST_RIDGES:]]] = False
    column, side = vague[unbounded], np.sign(moved[unbounded])
    if not len(column):
        return [], None
    z = np.tile(best, (len(column), 1))
    onward = search.with_pinned(z, column, best[column] + ONWARD * side)
    level = onward.cost < cost + TIE + onward.floor
    column, side = column[level], side[level]
    back = profile(search, best, cost, rise, column, -side, np.ones(len(column)))
    ends = np.where(back.ends == whole.box[(side < 0).astype(int), column], np.inf, back.ends)
    ridges = [Ridge(*one) for one in zip(column, side, ends, strict=True)]
    better = back.at_lowest if back.lowest < cost - 0.01 * rise else None
    return [ridge for ridge in ridges if not np.isinf(ridge.limit)], better
