"""Skipping the time that an orbit spends beside a saddle on a face.

A species that has dipped to e**-1000 affects nothing until it is back. If the others rest at a
stable point meanwhile, its logarithm rises in a straight line. The solver would follow that in
steps no longer than the others' stability allows.
"""

import numpy as np

from jaxid.batch import eigenvalues, matmul, namespace, solve
from jaxid.integration.ensemble import Ensemble
from jaxid.integration.solver_state import SolverState
from jaxid.integration.system import System
from jaxid.stepping.chart import Chart

# Depths are logs below a population's highest value, or from a trait's limit. A skip starts only
# from below the first, and ends when some state is back at the second.
DEEP, SHALLOW = 100.0, 40.0
# The other states are at rest within this many tolerances, which covers the solver's jitter.
RESTING = 300


def _depths(chart: Chart, ensemble: Ensemble) -> tuple[np.ndarray, np.ndarray]:
    """Each state's depth, and whether that keeps it from affecting the others."""
    xp, orbit = namespace(ensemble.peak), ensemble.orbit
    highest = xp.where(chart.populations, xp.maximum(ensemble.highest_ever, orbit.high), 0)
    depth = highest - chart.side(orbit.u) * orbit.u
    return depth, chart.curved & ((depth > SHALLOW) | ensemble.absent)


def returning(chart: Chart, ensemble: Ensemble) -> np.ndarray:
    """The states that are deep beside a face, and on their way back."""
    side, orbit = chart.side(ensemble.orbit.u), ensemble.orbit
    return chart.curved & ~ensemble.absent & (side * orbit.u < -DEEP) & (side * orbit.slope > 0)


def waiting(chart: Chart, ensemble: Ensemble) -> np.ndarray:
    """The orbits that seem only to wait for a state to come back."""
    orbit, (depth, gone) = ensemble.orbit, _depths(chart, ensemble)
    rising = gone & ~ensemble.absent & (chart.side(orbit.u) * orbit.slope > 0)
    swing = namespace(depth).where(gone, 0, (orbit.high - orbit.low) * ensemble.inputs.weight)
    return (rising & (depth > DEEP)).any(axis=0) & (swing < 0.1).all(axis=0)


def skip_ahead(system: System, ensemble: Ensemble) -> SolverState:
    """The orbits at the end of their wait, where it is certain that they do nothing else."""
    chart, orbit, own = system.chart, ensemble.orbit, ensemble.inputs
    side, (depth, gone) = chart.side(orbit.u), _depths(chart, ensemble)

    def linearized(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held = np.clip(u, own.lowest, own.highest)
        rates, slopes = system.linearize(0.0, chart.states(held), own.params)
        return rates, slopes * chart.stretch(held)

    u = orbit.u
    rates, jacobian = linearized(u)
    block = np.where(gone[:, None] | gone[None], -np.eye(len(u))[:, :, None], jacobian)
    move = solve(block, np.where(gone, 0, -rates))
    resting = (np.abs(move) * own.weight).max(axis=0) < np.minimum(RESTING * own.rtol, 1e-3)
    resting &= eigenvalues(block).real.max(axis=0) < 0
    rates = np.where(gone, rates + matmul(jacobian, move), 0)
    rising = gone & ~ensemble.absent & (side * rates > 0)
    wait = np.where(rising, (depth - SHALLOW) / np.abs(rates), np.inf).min(axis=0)
    wait = np.minimum(wait, orbit.until - orbit.time)
    end = u + wait * rates
    # The rates must be the same there, which they are not if they depend on a ratio of rarities.
    noise = 1e-9 * np.abs(jacobian).max(axis=(0, 1))
    same = np.abs(linearized(end)[0] - linearized(u)[0]).max(axis=0) <= noise
    at = resting & same & np.isfinite(wait) & (wait > 0)
    wait, end = wait[at], end[:, at]
    orbit.integral[:, at] += wait * chart.states(u[:, at])
    orbit.time[at] = np.where(
        wait < (orbit.until - orbit.time)[at], orbit.time[at] + wait, orbit.until[at]
    )
    orbit.u[:, at] = end
    orbit.low, orbit.high = np.minimum(orbit.low, orbit.u), np.maximum(orbit.high, orbit.u)
    return orbit
