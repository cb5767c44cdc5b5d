"""The statistics of a model's observed quantities over its attractors.

An orbit is followed on from where it ended: once round a cycle, or for a share of its run.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.settings import Settings
from jaxid.batch import Scalars
from jaxid.integration.clocks import forced_cells, without_clocks
from jaxid.integration.ensemble import Ensemble, initial_state, rescale, start_ensemble
from jaxid.integration.observer import Observation, Tally
from jaxid.integration.system import System, Systems

STATISTICS = ("mean", "std", "minimum", "maximum", "peaks", "peak_rate")
# Irregular motion is observed for this share of its run, after a lead of this share of that.
RUN_SHARE, LEAD = 0.2, 0.02
# The tolerances on a cycle, of the states and of the quantities within a step; and the latter else.
CYCLE_RTOL, CYCLE_SHAPE, IRREGULAR_SHAPE = 3e-8, 3e-5, 1e-2
# A quantity that jumps is placed to this share of the time.
SHORTEST = 1e-8
# A quantity repeats with its cycle if it returns within this share of its range.
REPEATS = 0.02
_LATER = (1.0, 1.0137, 1.618, 31.41)


def without_clock_rows(
    systems: Systems, outcome: Outcome, params: np.ndarray
) -> tuple[Systems, Outcome, np.ndarray]:
    """The same attractors, of the forced model that any clocks make."""
    if not (field := systems.field).clocks:
        return systems, outcome, params
    point, params = forced_cells(field, outcome.point, params, outcome.elapsed)
    least, most = (np.delete(a, field.clocks, 0) for a in (outcome.minimum, outcome.maximum))
    forced = systems.rewritten("clocks", lambda: without_clocks(field))
    return forced, replace(outcome, point=point, minimum=least, maximum=most), params


def resumed(system: System, outcome: Outcome, params: np.ndarray, rtol: float) -> Ensemble:
    """The orbits where they ended, with the time, the scales and the solver that they had."""
    ensemble = start_ensemble(system, outcome.point, params, rtol, 1, "tsit5")
    ensemble.inputs.epoch, ensemble.inputs.solver[0] = outcome.elapsed, outcome.stiff
    size = np.fmax(
        np.maximum(np.abs(outcome.minimum), np.abs(outcome.maximum)), np.abs(outcome.point)
    )
    rescale(system.chart, ensemble, system.field.low, size, shrink=np.ones(len(outcome), bool))
    return ensemble


def unobserved(u: np.ndarray, values: np.ndarray) -> Observation:
    """An orbit at `u` whose quantities have these (quantity, cell) `values`."""
    cells = u.shape[1]
    orbit = initial_state(u, np.zeros((len(u), 0, cells)), np.zeros(cells))
    sums = {name: np.zeros(values.shape) for name in ("total", "squares", "peaks", "slope")}
    here = {name: values.copy() for name in ("origin", "low", "high", "turning", "value")}
    tally = Tally(
        **sums,
        **here,
        rising=-np.ones(values.shape),
        threshold=np.zeros(values.shape),
        tolerance=np.ones(cells),
        shortest=np.zeros(cells),
    )
    return Observation(**{f.name: getattr(orbit, f.name) for f in fields(orbit)}, tally=tally)


def observe(
    systems: Systems, outcome: Outcome, params: np.ndarray, settings: Settings
) -> dict[str, np.ndarray]:
    """Each statistic as a (quantity, cell) array, with NaN where a cell has no attractor."""
    field = systems.field
    growing = np.isnan(outcome.mean) & field.accumulating
    found = np.full((len(STATISTICS), len(field.model.observed), len(outcome)), np.nan)
    systems, outcome, params = without_clock_rows(systems, outcome, params)
    resting = outcome.regime == Regime.EQUILIBRIUM
    moving = np.isin(outcome.regime, (Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC))
    with np.errstate(all="ignore"):
        if len(cells := np.flatnonzero(resting)):
            given = outcome.point[:, cells], params[:, cells]
            now, *later = (
                systems.field.observe(k * outcome.elapsed[cells], *given) for k in _LATER
            )
            steady = ~(np.abs(later - now) > 0).any(axis=0)
            found[:, :, cells] = np.where(
                steady, [now, 0 * now, now, now, 0 * now, 0 * now], np.nan
            )
            moving[cells] = ~steady.all(axis=0) & systems.field.forced
        if len(cells := np.flatnonzero(moving)):
            for system, members, own in systems.split(outcome.point[:, cells], params[:, cells]):
                these = cells[members]
                followed = _follow(system, outcome[these], own, settings)
                found[..., these] = np.where(
                    np.isnan(found[..., these]), followed, found[..., these]
                )
    found[:, (field.observed_states[:, :, None] & growing).any(axis=1)] = np.nan
    return dict(zip(STATISTICS, found, strict=True))


def _follow(system: System, outcome: Outcome, params: np.ndarray, settings: Settings) -> Any:
    ensemble, field = resumed(system, outcome, params, settings.rtol), system.field
    inputs, resting = ensemble.inputs, outcome.regime == Regime.EQUILIBRIUM
    period = np.where(resting, inputs.forcing, outcome.period)
    cycle = np.isfinite(period)
    span: Scalars = np.where(cycle, period, RUN_SHARE * (settings.duration or outcome.elapsed))
    inputs.rtol = np.where(cycle, min(CYCLE_RTOL, settings.rtol), settings.rtol)
    orbit = unobserved(ensemble.orbit.u, field.observe(outcome.elapsed, outcome.point, params))
    orbit.tally.threshold += [[one.threshold] for one in field.model.observed.values()]
    orbit.tally.tolerance = np.where(cycle, CYCLE_SHAPE, IRREGULAR_SHAPE)
    orbit.tally.shortest = SHORTEST * span
    # The lead finds each quantity's range, and whether it is on its way up or down.
    orbit.until = np.where(cycle, span, LEAD * span)
    orbit = system.observe(orbit, inputs, 4 * settings.budget)
    orbit.tally.total[:] = orbit.tally.squares[:] = orbit.tally.peaks[:] = 0
    orbit.until, first = orbit.until + span, orbit.tally.value.copy()
    orbit = system.observe(orbit, inputs, 4 * settings.budget)
    tally = orbit.tally
    mean, size = tally.total / span, np.maximum(np.abs(tally.low), np.abs(tally.high))
    std = np.sqrt(np.maximum(tally.squares / span - mean**2, 0))
    peaks = tally.peaks
    found = (
        tally.origin + mean,
        std,
        tally.low,
        tally.high,
        np.where(cycle, peaks, np.nan),
        peaks / span,
    )
    drifts = np.abs(tally.value - first) > REPEATS * (tally.high - tally.low) + 1e-6 * size
    return np.where((orbit.time < orbit.until) | np.isnan(mean) | (cycle & drifts), np.nan, found)


def mean_rates(
    systems: Systems, outcome: Outcome, params: np.ndarray, settings: Settings
) -> np.ndarray:
    """The mean change of each state in a unit of time, jumps included. Not for a population."""
    found, known = np.full(outcome.point.shape, np.nan), np.isfinite(outcome.point).all(axis=0)
    cells = np.flatnonzero(known & (outcome.regime != Regime.UNDECIDED))
    for system, members, own in systems.split(outcome.point[:, cells], params[:, cells]):
        some = outcome[these := cells[members]]
        ensemble = resumed(system, some, own, min(CYCLE_RTOL, settings.rtol))
        orbit = unobserved(ensemble.orbit.u, np.zeros((0, len(these))))
        period = np.where(np.isnan(some.period), RUN_SHARE * some.elapsed, some.period)
        orbit.until = period.copy()
        orbit = system.observe(orbit, ensemble.inputs, 4 * settings.budget)
        found[:, these] = np.where(
            orbit.time < period, np.nan, (orbit.u - ensemble.orbit.u) / period
        )
    return found


def at_phase_zero(
    systems: Systems, outcome: Outcome, params: np.ndarray, settings: Settings
) -> np.ndarray:
    """Where each orbit is when its forcing next stands as it does at time 0."""
    point = outcome.point.copy()
    cells = np.flatnonzero(np.isfinite(point).all(axis=0) & systems.field.forced)
    with np.errstate(all="ignore"):
        for system, members, own in (
            systems.split(point[:, cells], params[:, cells]) if len(cells) else ()
        ):
            ensemble = resumed(system, outcome[these := cells[members]], own, settings.rtol)
            orbit = unobserved(ensemble.orbit.u, np.zeros((0, len(these))))
            period = ensemble.inputs.forcing
            orbit.until = np.where(np.isfinite(period), -ensemble.inputs.epoch % period, 0)
            u = system.observe(orbit, ensemble.inputs, settings.budget).u
            point[:, these] = np.where(ensemble.absent, point[:, these], system.chart.states(u))
    return point
