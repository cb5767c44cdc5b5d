"""Skipping the time that an orbit spends beside a saddle on a face.

A species that has dipped to e**-1000 affects nothing until it is back. If the others rest at a
stable point meanwhile, its logarithm rises in a straight line. The solver would follow that in
steps no longer than the others' stability allows.
"""

import numpy as np

from jaxid.dynamics.batch import eigenvalues, solve
from jaxid.dynamics.stepping import Course, Orbit
from jaxid.dynamics.system import System

# Depths are logs below a population's highest value, or from a trait's limit. A skip starts only
# from below the first, and ends when some state is back at the second.
FROM_DEPTH, TO_DEPTH = 100.0, 40.0
# The other states are at rest within this many tolerances, which covers the solver's jitter.
RESTING = 300


def skip_ahead(
    system: System, orbit: Orbit, course: Course, highest: np.ndarray, absent: np.ndarray
) -> None:
    """Move on, in place, the orbits that only wait for a state to come back."""
    chart = system.chart
    side = chart.side(orbit.u)
    depth = np.where(chart.populations, np.maximum(highest, orbit.high), 0) - side * orbit.u
    gone = chart.curved & ((depth > TO_DEPTH) | absent)
    rising = gone & ~absent & (side * orbit.slope > 0)
    swing = np.where(gone, 0, (orbit.high - orbit.low) * course.weight).max(axis=0)
    waiting = (rising & (depth > FROM_DEPTH)).any(axis=0) & (swing < 0.1)
    if system.field.forced or not waiting.any():
        return
    at = np.flatnonzero(waiting)
    own, gone, side, depth = course[at], gone[:, at], side[:, at], depth[:, at]

    def linearized(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held = np.clip(u, own.lowest, own.highest)
        rates, slopes = system.linearize(0.0, chart.states(held), own.params)
        return rates, slopes * chart.stretch(held)

    u = orbit.u[:, at]
    rates, jacobian = linearized(u)
    block = np.where(gone[:, None] | gone[None], -np.eye(len(u))[:, :, None], jacobian)
    move = solve(block, np.where(gone, 0, -rates))
    resting = (np.abs(move) * own.weight).max(axis=0) < np.minimum(RESTING * own.rtol, 1e-3)
    resting &= eigenvalues(block).real.max(axis=0) < 0
    rates = np.where(gone, rates + (jacobian * move).sum(axis=1), 0)
    rising = gone & ~absent[:, at] & (side * rates > 0)
    wait = np.where(rising, (depth - TO_DEPTH) / np.abs(rates), np.inf).min(axis=0)
    wait = np.minimum(wait, (orbit.until - orbit.time)[at])
    end = u + wait * rates
    # The rates must be the same there, which they are not if they depend on a ratio of rarities.
    noise = 1e-9 * np.abs(jacobian).max(axis=(0, 1))
    same = np.abs(linearized(end)[0] - linearized(u)[0]).max(axis=0) <= noise
    sure = resting & same & np.isfinite(wait) & (wait > 0)
    at, wait, end = at[sure], wait[sure], end[:, sure]
    orbit.integral[:, at] += wait * chart.states(u[:, sure])
    orbit.time[at] = np.where(
        wait < (orbit.until - orbit.time)[at], orbit.time[at] + wait, orbit.until[at]
    )
    orbit.u[:, at] = end
    orbit.low, orbit.high = np.minimum(orbit.low, orbit.u), np.maximum(orbit.high, orbit.u)
