"""The successive local maxima and minima on attractors, which an orbit diagram shows."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from jaxid.attractors.outcome import MOVING, Outcome, Regime
from jaxid.attractors.revisiting import (
    Recording,
    Visit,
    Visitor,
    revisit,
    visits,
    without_clock_rows,
)
from jaxid.attractors.settings import Settings
from jaxid.batch import jnp, namespace
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.clocks import with_clock_rows
from jaxid.integration.orbit import Orbit
from jaxid.integration.peaks import HELD_PEAKS, PeakFinder, Peaks
from jaxid.integration.system import LAP_ATTEMPTS, System, Systems
from jaxid.stepping.chart import whole_turns

# Solver steps allowed for each maximum asked for, and in all at the least.
STEPS_PER_MAXIMUM, FEWEST_STEPS = 400, 8192
# A state whose range is below this share of its size is at rest, and its wiggles are the solver's.
AT_REST = 1e-6


class _Task(NamedTuple):
    span: np.ndarray  # a period, or inf
    signs: np.ndarray  # for each state, 1 for maxima, -1 for minima and 0 for neither
    middle: np.ndarray  # of each state's range


class _Limits(NamedTuple):
    steps: float
    ranks: np.ndarray  # of the peaks that are wanted, from 0


def local_extremes(
    systems: Systems, outcome: Outcome, params: np.ndarray, settings: Settings, sign: int
) -> np.ndarray:
    """(cell, state, maximum), or minimum for a `sign` of -1, padded with NaN.

    A cycle gives one lap, and a resting state its value.
    """
    field, wanted = systems.field, settings.maxima if sign > 0 else settings.minima
    if field.clocks:
        others = local_extremes(*without_clock_rows(systems, outcome, params), settings, sign)
        return with_clock_rows(field, others.swapaxes(0, 1), np.nan).swapaxes(0, 1)
    found = np.full((*outcome.point.shape[::-1], wanted), np.nan)
    moving = np.isin(outcome.regime, MOVING)
    still = outcome.maximum - outcome.minimum <= AT_REST * np.abs(outcome.maximum)
    still &= moving | (outcome.regime == Regime.EQUILIBRIUM)
    steps = settings.steps(max(STEPS_PER_MAXIMUM * wanted, FEWEST_STEPS))
    with np.errstate(all="ignore"):
        for system, cells, some, visit in visits(systems, outcome, params, moving, settings.rtol):
            task = _Task(
                np.where(np.isnan(some.period), np.inf, some.period),
                np.where(np.isfinite(some.maximum) & ~still[:, cells], float(sign), 0),
                (some.minimum + some.maximum) / 2,
            )
            limits = _Limits(float(steps), np.arange(wanted))
            found[cells] = _followed(system, visit._replace(task=task), limits).T
    found[still.T, 0] = outcome.maximum.T[still.T]
    return found


def _followed(system: System, visit: Visit, limits: _Limits) -> np.ndarray:
    """(peak, state, cell)"""

    def stepper(implicit: bool) -> PeakFinder:
        return PeakFinder(**vars(system.stepper(False, implicit, LAP_ATTEMPTS)))

    recording = Recording(_begin_peaks, _note_peaks, 1)
    return revisit(system, visit, recording, limits, stepper, system.constants)


def _begin_peaks(
    visit: Visit, orbit: Orbit, system: CellSystem, limits: _Limits
) -> tuple[np.ndarray, Orbit, np.ndarray]:
    """The notes count each state's peaks."""
    state, size = orbit.state, len(visit.size)
    state.until, state.last_step = visit.task.span, namespace(visit.size).asarray(limits.steps)
    orbit.state = Peaks(
        **{f.name: getattr(state, f.name) for f in fields(state)},
        rising=visit.task.signs * np.where(system.chart.reversed, -1, 1),
        count=np.zeros(size, int),
        latest=np.zeros((HELD_PEAKS, size)),
    )
    return np.full((len(limits.ranks), size), np.nan), orbit, np.zeros(size, int)


def _note_peaks(cell: Visitor, system: CellSystem, limits: _Limits) -> tuple[Visitor, np.ndarray]:
    """Move the latest peaks to the result."""
    state, found, place = cell.orbit.state, cell.result, limits.ranks[:, None] - cell.notes
    assert isinstance(state, Peaks)
    # An angle's peaks lie within the turn that its range was given in.
    latest = state.latest - whole_turns(state.latest - cell.visit.task.middle, cell.start.turn)
    for k, values in enumerate(system.chart.states(latest)):
        found = jnp.where((place == k) & (k < state.count), values, found)
    full, counts = (state.count == HELD_PEAKS).any(), cell.notes + state.count
    state.rising = jnp.where(counts < len(found), state.rising, 0.0)
    state.count = np.zeros(len(counts), int)
    return cell._replace(result=found, notes=counts), full & (state.rising != 0).any()
