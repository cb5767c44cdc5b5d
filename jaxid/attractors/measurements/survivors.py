"""Who survives. Points, cycles and irregular motion all decide it here, each from its own rates.

A state with a face dies out if it is rare, and its invasion rate is negative beyond its error. A
compartment, which has a bound but no face, dies out if it is all but gone and would stay so.
"""

from typing import NamedTuple

import numpy as np

from jaxid.attractors.outcome import Outcome
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit


class Invasion(NamedTuple):
    """Of each state that has a face."""

    rare: np.ndarray  # it lies on its face, or far below its peak
    persists: np.ndarray  # it is shown to keep away from its face
    rate: np.ndarray  # at which it leaves its face
    error: np.ndarray | float  # within which that rate has no sign


class Survivors(NamedTuple):
    gone: np.ndarray  # the states that end on a face, which may be a trait's limit
    emptied: np.ndarray  # the compartments that end on their bound
    clear: np.ndarray  # whether no state's fate is in doubt


class Doubts(NamedTuple):
    """Why a verdict may not stand."""

    lost_trough: np.ndarray = np.array(False)
    left_invariant_set: np.ndarray = np.array(False)


def dwindling(system: CellSystem, orbit: Orbit, x: np.ndarray, faint: np.ndarray) -> np.ndarray:
    """Which of the `faint` compartments would stay at their bound if all were put there."""
    if not system.compartments.any():
        return system.compartments
    faint &= system.compartments
    return faint & (system.rates(orbit.now, jnp.where(faint, system.low, x)) == 0)


def survivors(
    system: CellSystem, orbit: Orbit, invasion: Invasion, dwindles: np.ndarray, left: np.ndarray
) -> Survivors:
    """Of each compartment that `dwindles`, at most the amount `left` remains on the attractor."""
    curved = system.chart.curved
    gone = orbit.absent | (curved & invasion.rare & (invasion.rate < -invasion.error))
    settled = ~dwindles | (left <= TOL.all_but_gone * orbit.peak)
    clear = jnp.asarray(jnp.where(curved, gone | invasion.persists, settled).all())
    return Survivors(gone, dwindles & clear, clear)


def described(
    system: CellSystem, u: np.ndarray, fates: Survivors, exponents: int, *states: np.ndarray
) -> Outcome:
    """An outcome with its survivors, and these minima, maxima, means and last `states`."""
    chart, outcome = system.chart, Outcome.blank(len(u), exponents)
    ended, limit = fates.gone | fates.emptied, jnp.where(fates.gone, chart.face(u), system.low)
    outcome.minimum, outcome.maximum, outcome.mean, outcome.point = (
        jnp.where(ended, limit, values) for values in states
    )
    outcome.extinct = (fates.gone & chart.nearer_to_lower(u)) | fates.emptied
    return outcome


def lost_trough(system: CellSystem, outcome: Outcome) -> np.ndarray:
    """Whether a living group sinks to where floats no longer tell its depth."""
    if not system.groups:
        return np.array(False)
    lost = system.compartments & ~outcome.extinct & (outcome.minimum < TOL.lost_trough)
    lost &= outcome.maximum > TOL.above_trough
    members = np.array([np.isin(np.arange(len(lost)), group) for group in system.groups])
    return jnp.asarray((lost | ~members).all(axis=1).any())
