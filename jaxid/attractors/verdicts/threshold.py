"""A rare species whose growth rate is exactly zero, as happens on evenly spaced grids.

Its own effect on the residents then decides: to second order, `x' = c x**2`. With `c` below zero it
dies out, as `1 / t`, and the verdict is `equilibrium`. With `c` above zero the point is a saddle
that takes very long to leave.

Source: the centre manifold of a transcritical point, as in Kuznetsov, Elements of Applied
Bifurcation Theory.
"""

from typing import NamedTuple

import numpy as np

from jaxid.attractors.outcome import Regime
from jaxid.attractors.verdicts.equilibrium import JITTER
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.batch import Flags, Numbers, Scalars, descending, eigenvalues, matmul, solve, total
from jaxid.integration.ensemble import Ensemble, vanished
from jaxid.integration.saddle_passage import DEEP
from jaxid.integration.system import System
from jaxid.invariants.newton import CONVERGED, Cells, Step, Stopping, newton
from jaxid.invariants.stability import NEUTRAL

# A species is rare below this share of its peak, and the residents must be as near to their rest.
RARE = 1e-3
# Its decline as 1 / t has a rate of 1 / t. A rate this many times faster is exponential.
ALGEBRAIC = 3.0
NEWTON_STEPS = 5


class _Threshold(NamedTuple):
    point: np.ndarray
    rates: np.ndarray  # of growth, for each mode
    curvature: Scalars  # `c` at the species' peak, over the fastest rate; NaN at no threshold


def judge(evidence: Evidence, cells: Numbers) -> Finding:
    system, history = evidence.system, evidence.history
    at = cells[history.triggers.quiet[cells]]
    at = at[:0] if system.field.traced.events else at
    ensemble = history.ensemble[at]
    slow = np.abs(ensemble.orbit.slope * ensemble.now) < ALGEBRAIC
    if not (chosen := (_rare(system, ensemble) & ~ensemble.absent & slow).any(axis=0)).any():
        return evidence.nothing()
    at, ensemble = at[chosen], ensemble[chosen]
    found, outcome = _threshold(system, ensemble), evidence.blank(len(at))
    outcome.regime[found.curvature < -RARE] = Regime.EQUILIBRIUM
    empty = vanished(
        system, ensemble, found.point, found.point - system.low < CONVERGED * ensemble.scale
    )
    outcome.point = np.where(empty, system.low, found.point)
    outcome.minimum = outcome.maximum = outcome.mean = outcome.point
    lower = found.point < system.chart.states(np.zeros_like(found.point))
    outcome.extinct = empty | (_rare(system, ensemble) & lower)
    outcome.spectrum = descending(found.rates)[: len(outcome.spectrum)]
    outcome.spectrum_error[:] = NEUTRAL * np.abs(found.rates).max(axis=0)
    return Finding.decided(at, outcome)


def near_saddle(system: System, ensemble: Ensemble) -> Flags:
    """The orbits that wait beside such a saddle while another species sinks ever deeper."""
    if system.field.forced or not system.chart.populations.any():
        return np.zeros(len(ensemble), bool)
    deep = system.chart.populations & (ensemble.highest_ever - ensemble.orbit.u > DEEP)
    return deep.any(axis=0) & (_threshold(system, ensemble).curvature > RARE)


def _rare(system: System, ensemble: Ensemble) -> np.ndarray:
    fallen = ensemble.orbit.u < ensemble.highest_ever + np.log(RARE)
    return ensemble.absent | (system.chart.populations & fallen)


def _threshold(system: System, ensemble: Ensemble) -> _Threshold:
    chart, inputs, rates_of = system.chart, ensemble.inputs, system.field.dynamics.growth_rates
    u = np.clip(ensemble.orbit.u, inputs.lowest, inputs.highest)
    rare, identity = _rare(system, ensemble), np.eye(len(u))[:, :, None]

    def linearized(u: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        growth, slopes = system.linearize(0.0, chart.states(u), inputs.params[:, cells])
        held = rare[:, None, cells] | rare[:, cells]
        return growth, slopes, np.where(held, -identity, slopes * chart.stretch(u))

    def step(u: np.ndarray, cells: Cells) -> Step:
        growth, _, residents = linearized(u, cells)
        move = solve(residents, np.where(rare[:, cells], 0, -growth))
        return Step(move, np.abs(move * inputs.weight[:, cells]).max(axis=0))

    start = np.where(rare & chart.populations, inputs.lowest, u)
    root, converged, _ = newton(step, start, Stopping(NEWTON_STEPS))
    growth, slopes, residents = linearized(root, ...)
    own = eigenvalues(np.where(identity * rare, 0, residents))
    values = np.r_[own, np.where(rare, chart.side(u) * growth, 0)]
    # Each state has one eigenvalue, and has added a zero.
    values = np.take_along_axis(values, np.argsort(-np.abs(values), axis=0), 0)[: len(u)]
    effects = slopes * np.where(rare & ~ensemble.absent, chart.stretch(ensemble.highest_ever), 0)
    fastest = np.maximum(np.abs(values[0]), np.abs(np.einsum("iic->ic", effects)).max(axis=0))
    zero = NEUTRAL * fastest
    neutral = rare & ~ensemble.absent & (np.abs(growth) <= zero)
    holds = (neutral.sum(axis=0) == 1) & converged
    holds &= (rare | (np.abs(root - u) * inputs.weight < 10 * RARE)).all(axis=0)
    holds &= (rates_of(own) < -zero).sum(axis=0) == (~rare).sum(axis=0)
    holds &= (~rare | neutral | ensemble.absent | (growth < -zero)).all(axis=0)

    direct = matmul(effects, 1.0 * neutral)
    shift = np.where(rare, 0, solve(residents, np.where(rare, 0, -direct)))
    c = total(np.where(neutral, direct + matmul(slopes, shift * chart.stretch(root)), 0))
    # The orbit must already move as that one term says, or else too slowly to tell.
    expected = c * total(np.where(neutral, np.exp(u - ensemble.highest_ever), 0))
    seen = total(np.where(neutral, ensemble.orbit.slope, 0))
    holds &= np.abs(seen - expected) <= 0.5 * np.abs(expected) + JITTER * inputs.rtol * fastest
    curvature = np.where(holds, c / np.maximum(fastest, np.abs(c)), np.nan)
    point = np.where(rare, chart.face(u), chart.states(root))
    rates = rates_of(values)
    return _Threshold(point, np.where(np.abs(rates) <= zero, 0, rates), curvature)
