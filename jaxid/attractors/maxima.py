"""The successive local maxima and minima on attractors, which an orbit diagram shows."""

from dataclasses import replace

import numpy as np

from jaxid.attractors.observables import resumed, without_clock_rows
from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.settings import Settings
from jaxid.integration.clocks import with_clock_rows
from jaxid.integration.system import System, Systems
from jaxid.stepping.chart import whole_turns
from jaxid.stepping.progress import EventLog

# Solver steps allowed for each maximum asked for, and in all at the least.
STEPS_PER_MAXIMUM, FEWEST_STEPS = 400, 8192
# A state whose range is below this share of its size is at rest, and its wiggles are the solver's.
AT_REST = 1e-6
_WITHIN_STEP = np.linspace(0, 1, 33)[:, None]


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
    moving = np.isin(outcome.regime, (Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC))
    still = outcome.maximum - outcome.minimum <= AT_REST * np.abs(outcome.maximum)
    still &= moving | (outcome.regime == Regime.EQUILIBRIUM)
    if len(cells := np.flatnonzero(moving)):
        with np.errstate(all="ignore"):
            for system, members, own in systems.split(outcome.point[:, cells], params[:, cells]):
                these = cells[members]
                lively = np.isfinite(outcome.maximum[:, these]) & ~still[:, these]
                found[these] = _follow(system, outcome[these], own, lively, settings, sign * wanted)
    found[still.T, 0] = outcome.maximum.T[still.T]
    return found


def _follow(
    system: System,
    outcome: Outcome,
    params: np.ndarray,
    lively: np.ndarray,
    settings: Settings,
    signed: int,
) -> np.ndarray:
    """Take one step at a time, and look within each for `signed` maxima, or minima if negative."""
    chart, wanted, size = system.chart, abs(signed), outcome.point
    ensemble = resumed(system, outcome, params, settings.rtol)
    orbit, inputs = system.advance(ensemble.orbit, ensemble.inputs, 0, attempts=1), ensemble.inputs
    orbit.until = np.where(np.isnan(outcome.period), np.inf, outcome.period)
    rising = np.sign(signed * chart.stretch(np.zeros((len(size), 1))))
    peaks, count = np.full((wanted, *size.shape), np.nan), np.zeros(size.shape, int)
    cells = np.arange(len(ensemble))
    for _ in range(settings.steps(max(STEPS_PER_MAXIMUM * wanted, FEWEST_STEPS))):
        old = replace(orbit, time=orbit.time.copy(), u=orbit.u.copy(), slope=orbit.slope.copy())
        orbit.low, orbit.high = orbit.u.copy(), orbit.u.copy()
        last_event = EventLog(*orbit.events).time.copy()
        orbit = system.advance(orbit, inputs, orbit.steps + 1, attempts=1)
        short = lively[:, cells] & (count[:, cells] < wanted)
        jumped = EventLog(*orbit.events).time != last_event
        farthest = np.where(rising > 0, orbit.high, orbit.low)
        # At an event the peak is the value just before the jump, or just after it.
        climbed = rising * (farthest - old.u) > 0
        falls = (farthest != orbit.u) | (rising * orbit.slope <= 0)
        i, k = np.nonzero(short & jumped & climbed & falls)
        peaks[count[i, cells[k]], i, cells[k]] = farthest[i, k]
        count[i, cells[k]] += 1
        i, k = np.nonzero(short & ~jumped & (rising * old.slope > 0) & (rising * orbit.slope <= 0))
        if len(i):
            # The cubic through both ends of the step and their slopes.
            h, s, rise = (orbit.time - old.time)[k], _WITHIN_STEP, (orbit.u - old.u)[i, k]
            bend = (1 - s) * (h * old.slope[i, k] - rise) - s * (h * orbit.slope[i, k] - rise)
            top = (rising[i, 0] * s * (rise + (1 - s) * bend)).max(axis=0)
            peaks[count[i, cells[k]], i, cells[k]] = old.u[i, k] + rising[i, 0] * top
            count[i, cells[k]] += 1
        if not (going := short.any(axis=0) & (orbit.time < orbit.until)).all():
            orbit, inputs, cells = orbit[going], inputs[going], cells[going]
            if not len(cells):
                break
    if len(turn := ensemble.inputs.turn):  # within the turn that its range was given in
        peaks -= whole_turns(peaks - (outcome.minimum + outcome.maximum) / 2, turn)
    return np.stack([chart.states(u) for u in peaks]).T
