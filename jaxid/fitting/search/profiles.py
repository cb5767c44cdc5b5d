"""Profile-likelihood intervals: how far one value can move while the others make up for it."""

from functools import partial

import numpy as np

from jaxid.fitting.problem.shooting import Shooting
from jaxid.fitting.search.descent import minimise
from jaxid.fitting.search.stages import error_floor

# A profile that has not risen this far out, a factor of 20,000 for a positive value, is open.
FARTHEST = 10.0
ROUNDS, PRECISION = 40, 1e-3


def profile(
    whole: Shooting,
    best: np.ndarray,
    cost: float,
    rise: float,
    columns: np.ndarray,
    reach: np.ndarray,
    rtol: float,
) -> tuple[np.ndarray, float]:
    """Where each of the `columns` has raised the cost by `rise`, and the lowest cost on the way.

    The ends are (2, column) coordinates: infinite if open, NaN if not found. `reach` is a first
    guess at their distance.
    """
    column, side = np.tile(columns, 2), np.repeat([-1.0, 1.0], len(columns))
    room = np.abs(whole.box[(side > 0).astype(int), column] - best[column])
    limit = np.minimum(room, FARTHEST)
    # The farthest point known to lie inside, and the nearest outside. Heights are 1 at the end.
    inner, inner_height = np.zeros((2, len(column)))
    outer, outer_height = np.full((2, len(column)), np.inf)
    z, trend = np.tile(best, (len(column), 1)), np.zeros((len(column), len(best)))
    distance = np.minimum(np.tile(np.fmin(reach, 0.3), 2), limit)
    ends, lowest = np.full(len(column), np.nan), cost
    floor = error_floor(whole.problem, rtol)
    for _ in range(ROUNDS):
        if not len(k := np.flatnonzero(np.isnan(ends))):
            break
        box = np.repeat(whole.box[:, None], len(k), axis=1)
        box[:, np.arange(len(k)), column[k]] = best[column[k]] + side[k] * distance[k]
        moved = (distance - inner)[k, None]
        found = minimise(partial(whole, rtol=rtol), z[k] + trend[k] * moved, box, 1e-7, 60, floor)
        lowest = min(lowest, found.cost.min())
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
        onward = np.minimum(inner / np.maximum(inner_height, 0.4), np.minimum(inner + 1, limit))
        distance = np.where(np.isinf(outer), onward, inner + share * (outer - inner))
    return (best[column] + side * ends).reshape(2, -1), lowest
