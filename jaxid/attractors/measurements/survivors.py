"""Who survives. Points, cycles and irregular motion all decide it here, each from its own rates.

A state with a face dies out if it is rare, and its invasion rate is negative beyond its error. A
compartment, which has a bound but no face, dies out if it is all but gone and would stay so. Where
the rates depend on ratios of vanishing states, those ratios must have settled too.
"""

from collections.abc import Sequence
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
    rate: np.ndarray  # at which it leaves its face; of a compartment, that of its logarithm
    error: np.ndarray | float  # within which that rate has no sign


class Survivors(NamedTuple):
    gone: np.ndarray  # the states that end on a face, which may be a trait's limit
    emptied: np.ndarray  # the compartments that end on their bound
    clear: np.ndarray  # whether no state's fate is in doubt


class Doubts(NamedTuple):
    """Why a verdict may not stand."""

    lost_trough: np.ndarray = np.array(False)
    left_invariant_set: np.ndarray = np.array(False)
    short_of_horizon: np.ndarray = np.array(False)
    unresolved_delay: np.ndarray = np.array(False)


def dwindling(system: CellSystem, orbit: Orbit, x: np.ndarray, faint: np.ndarray) -> np.ndarray:
    """Which of the `faint` compartments would stay at their bound if all were put there."""
    if not system.compartments.any():
        return system.compartments
    faint &= system.compartments
    rates = system.rates(orbit.now, jnp.where(faint, system.low, x))
    return faint & (~(abs(rates) > 0) if system.chart.ratios else rates == 0)  # perhaps 0 / 0


def collapsed(system: CellSystem, vanishing: np.ndarray) -> np.ndarray:
    """Whether these states take a denominator to zero, so that their ratios set their rates."""
    return _all_of_one(system.chart.ratios, vanishing)


def _all_of_one(sets: Sequence[tuple[int, ...]], flags: np.ndarray) -> np.ndarray:
    members = np.array([np.isin(np.arange(len(flags)), one) for one in sets])
    return jnp.asarray((flags | ~members).all(axis=1).any()) if sets else np.array(False)


def _keep_their_order(
    system: CellSystem, orbit: Orbit, members: np.ndarray, invasion: Invasion
) -> np.ndarray:
    """Whether each ratio of two `members` is steady, or is negligible and does not grow."""
    u, rate = orbit.state.u, invasion.rate
    logs = jnp.where(system.chart.curved, u, jnp.log(u))
    gain = rate[:, None] - rate
    change = jnp.where(logs[:, None] - logs < -TOL.no_influence, gain, abs(gain))
    moves = change > invasion.error + TOL.steady_ratio * abs(rate)
    return ~(moves & (logs[:, None] <= logs) & members[:, None] & members).any()


def survivors(
    system: CellSystem, orbit: Orbit, invasion: Invasion, dwindles: np.ndarray, left: np.ndarray
) -> Survivors:
    """Of each compartment that `dwindles`, at most the amount `left` remains on the attractor."""
    curved = system.chart.curved
    gone = orbit.absent | (curved & invasion.rare & (invasion.rate < -invasion.error))
    settled = ~dwindles | (left <= TOL.all_but_gone * orbit.peak)
    clear = jnp.asarray(jnp.where(curved, gone | invasion.persists, settled).all())
    if system.chart.ratios:
        members = ((gone & system.chart.relative) | dwindles) & ~orbit.absent
        steady = _keep_their_order(system, orbit, members, invasion)
        clear &= steady | ~collapsed(system, gone | dwindles)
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
    lost = system.compartments & ~outcome.extinct & (outcome.minimum < TOL.lost_trough)
    found = _all_of_one(system.groups, lost & (outcome.maximum > TOL.above_trough))
    # A product of two states, over their sum, is lost at the square root of that.
    mixed = [one for one in system.chart.ratios if system.compartments[list(one)].any()]
    deep = outcome.minimum < np.sqrt(TOL.lost_trough)
    return found | (_all_of_one(mixed, deep) & ~_all_of_one(mixed, outcome.extinct))
