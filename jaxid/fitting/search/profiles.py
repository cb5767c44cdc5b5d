"""Profile-likelihood intervals: how far one value can move while the others make up for it."""

from typing import NamedTuple

import numpy as np

from jaxid.fitting.search.stages import Search

# A profile that has not risen this far out, a factor of 20,000 for a positive value, is open.
FARTHEST = 10.0
ROUNDS, APPROACHES, PRECISION = 60, 3, 1e-3


class Profiles(NamedTuple):
    ends: np.ndarray  # coordinates: infinite if open, NaN if not found
    lowest: float  # the lowest cost on the way
    at_lowest: np.ndarray


def profile(
    search: Search,
    best: np.ndarray,
    cost: float,
    rise: float,
    column: np.ndarray,
    side: np.ndarray,
    reach: np.ndarray,
) -> Profiles:
    """Where each `column`, moved to its `side`, has raised the cost by `rise`.

    `reach` is a first guess at that distance.
    """
    whole = search.whole
    search.progress.begin("profiling", 1)
    edge = whole.box[(side > 0).astype(int), column]
    room = np.abs(edge - best[column])
    back = np.maximum(side * (search.guess[0, column] - best[column]), 0)
    limit = np.minimum(room, FARTHEST + back)
    # The farthest point known to lie inside, and the nearest outside. Heights are 1 at the end.
    inner, inner_height, approaches = np.zeros((3, len(column)))
    outer, outer_height = np.full((2, len(column)), np.inf)
    z, trend = np.tile(best, (len(column), 1)), np.zeros((len(column), len(best)))
    distance = np.minimum(np.fmin(reach, 0.3), limit)
    ends, lowest, at_lowest = np.full(len(column), np.nan), cost, best
    for _ in range(ROUNDS):
        if not len(k := np.flatnonzero(np.isnan(ends))):
            break
        moved, pinned = (distance - inner)[k, None], (best[column] + side * distance)[k]
        found = search.with_pinned(z[k] + trend[k] * moved, column[k], pinned)
        if found.cost.min() < lowest:
            lowest, at_lowest = found.cost.min(), found.z[found.cost.argmin()]
        height = np.sqrt(np.maximum(found.cost - cost, 0) / rise)
        within = height < 1
        a, b = k[within], k[~within]
        trend[a] = (found.z[within] - z[a]) / (moved[within] + 1e-300)
        z[a], inner[a], inner_height[a] = found.z[within], distance[a], height[within]
        outer[b], outer_height[b] = distance[b], height[~within]
        hit = k[np.abs(height - 1) < PRECISION]
        ends[hit] = distance[hit]
        ends = np.where(np.isnan(ends) & (inner >= limit), room, ends)
        share = np.clip((1 - inner_height) / (outer_height - inner_height), 0.05, 0.95)
        stride = np.where(inner_height < 0.02, 2, 1)
        onward = np.minimum(
            inner / np.maximum(inner_height, 0.4), np.minimum(inner + stride, limit)
        )
        distance = np.where(np.isinf(outer), onward, inner + share * (outer - inner))
        # A point outside that is approached in vain may have been a false minimum. Try it again.
        approaches[a], approaches[b] = approaches[a] + np.isfinite(outer[a]), 0
        again = approaches == APPROACHES
        distance[again], outer[again], approaches[again] = outer[again], np.inf, 0
    ends = np.where(ends == room, edge, best[column] + side * ends)
    return Profiles(ends, lowest, at_lowest)
