"""Levenberg-Marquardt from many starts at once, within a box.

SciPy and Optimistix take one start at a time, or need the residuals in JAX. Here all starts share
each call of the native solver, and nothing is compiled for the shape of the data.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxid.fitting.problem.blocks import Blocks
from jaxid.fitting.problem.likelihood import Misfit
from jaxid.fitting.threads import Shares, joined

# The longest move of any coordinate in one step: a factor of about 4 for a positive value.
LONGEST_MOVE = 1.4
# The first damping, as a share of the largest curvature: from a guess, and from near a minimum.
COLD, WARM = 1e-3, 1e-7
# A step that gains less of its promise than the first is refused. The second lowers the damping.
POOR, GOOD = 0.01, 0.6
# Kinks and solver error can stall a start. It has still converged if the minimum is predicted
# within a thirtieth of a standard error, which this is the square of.
NEAR_ENOUGH = 1e-3


class Minima(NamedTuple):
    z: np.ndarray
    cost: np.ndarray  # minus twice the log-likelihood; inf for a start that could not be evaluated
    converged: np.ndarray
    floor: np.ndarray  # differences in cost below this are solver error


def minimise(
    misfit: Callable[[np.ndarray], Misfit],
    blocks: Blocks,
    starts: np.ndarray,
    box: np.ndarray,
    tolerance: float,
    iterations: int,
    threads: int,
    race: float | None = None,
    margin: float = np.inf,
    warm: bool = False,
    polish: bool = False,
) -> Minima:
    """A start has converged once a full Gauss-Newton step promises to gain less than `tolerance`.

    In a `race` against a cost, starts that crawl along far above it, or above one that has
    converged, are given up. So are all that lie `margin` above such a one. To `polish` is to take
    one step more after converging.
    """
    low, high = (np.broadcast_to(end, starts.shape) for end in box)
    z, count = np.clip(starts, low, high), len(starts)
    moving, squaring, solving = blocks.moving, Shares(threads), Shares(threads)

    def evaluate(which: np.ndarray, at: np.ndarray) -> list[np.ndarray]:
        cost, residual, jacobian, floor = misfit(at)
        parts = squaring(lambda k: blocks.normal_equations(residual[k], jacobian[k]), len(at))
        gradient, hessian = joined(parts, 0)
        at, lowest, highest = at[:, moving], low[which][:, moving], high[which][:, moving]
        held = ((at <= lowest) & (gradient >= 0)) | ((at >= highest) & (gradient <= 0))
        if held.any():
            blocks.hold(hessian, held)
        sound = np.isfinite(cost + hessian.sum(axis=1) + gradient.sum(axis=1))
        return [np.where(sound, cost, np.inf), gradient * ~held, hessian, floor]

    def steps(which: np.ndarray, damping: np.ndarray) -> np.ndarray:
        matrix, side = hessian[which], -gradient[which]
        damping = np.broadcast_to(damping, side.shape)
        parts = solving(lambda k: (blocks.solve(matrix[k], damping[k], side[k]),), len(which))
        return joined(parts, 0)[0]

    def steepest(which: np.ndarray) -> np.ndarray:
        return blocks.diagonal(hessian[which]).max(axis=1, initial=1e-200)

    def is_near(which: np.ndarray, gain: float) -> np.ndarray:
        """Along an open ridge, it is enough that a move of one unit would gain no more."""
        if not len(which):
            return np.zeros(0, bool)
        damping = gain + 1e-12 * blocks.diagonal(hessian[which])
        return -(gradient[which] * steps(which, damping)).sum(axis=1) <= gain + floor[which]

    cost, gradient, hessian, floor = here = evaluate(np.arange(count), z)
    damping = (WARM if warm else COLD) * steepest(np.arange(count))
    going, converged, history = np.isfinite(cost), np.zeros(count, bool), [cost.copy()]
    for _ in range(iterations):
        if not len(k := np.flatnonzero(going)):
            break
        # Some damping always remains, or a flat direction would make the matrix singular.
        damping[k] = np.maximum(damping[k], 1e-14 * steepest(k))
        step = steps(k, damping[k, None])
        # The damped step promises less than the full one, and is known already.
        near = k[-(gradient[k] * step).sum(axis=1) <= tolerance + floor[k]]
        converged[near] = is_near(near, tolerance)
        trial, reach = z[k], np.abs(step).max(axis=1, keepdims=True, initial=1e-300)
        trial[:, moving] += step * np.minimum(1, LONGEST_MOVE / reach)
        trial = np.clip(trial, low[k], high[k])
        move = (trial - z[k])[:, moving]
        going[k] = (np.abs(move).max(axis=1, initial=0) > 1e-13) & (polish | ~converged[k])
        trial, move, k = (part[going[k]] for part in (trial, move, k))
        if not len(k):
            break
        there = evaluate(k, trial)
        promise = -(move * (2 * gradient[k] + blocks.matvec(hessian[k], move))).sum(axis=1)
        gain = cost[k] - there[0]
        better = (gain > 0) & (gain > POOR * promise)
        damping[k] *= np.where(better, np.where(gain > GOOD * promise, 0.2, 1), 4)
        for old, new in zip([z, *here], [trial, *there], strict=True):
            old[k[better]] = new[better]
        going &= ~converged
        history.append(cost.copy())
        lead = cost[converged].min(initial=np.inf)
        going &= cost < lead + margin
        if race is not None and len(history) > 8:
            going &= cost - min(lead, race) <= 10 * (history[-8] - cost)
    stalled = np.flatnonzero(~converged & np.isfinite(cost))
    converged[stalled] = is_near(stalled, NEAR_ENOUGH)
    return Minima(z, cost, converged, np.nan_to_num(floor))
