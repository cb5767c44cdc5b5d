"""One orbit of a model with events, at chosen times, by the solver of the sweeps."""

from dataclasses import fields

import numpy as np

from jaxid.integration.ensemble import initial_state, rescale, start_ensemble
from jaxid.integration.solver_state import EventLog
from jaxid.integration.stepping.observer import Observation, Tally
from jaxid.integration.system import System

# The most steps from one time to the next, and those after which "auto" tries the implicit solver.
MOST_STEPS, PATIENCE = 2**23, 2**20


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


def through_events(
    system: System, x: np.ndarray, times: np.ndarray, rtol: float, solver: str
) -> tuple[np.ndarray, int]:
    """The (state, time) values, NaN from where the solver stops, and any `Halt` that stopped it.

    At the very time of an event, the value is that after its jump.
    """
    ensemble = start_ensemble(system, x, np.zeros((0, 1)), rtol, 1, solver == "kvaerno5")
    orbit, inputs = unobserved(ensemble.orbit.u, np.zeros((0, 1))), ensemble.inputs
    inputs.epoch, found = times[:1].copy(), np.full((len(x), len(times)), np.nan)
    for k, time in enumerate(times - times[0]):
        orbit.until = np.array([time])
        if k.bit_count() == 1:
            size = np.abs(system.chart.states(found[:, :k])).max(axis=1, keepdims=True)
            rescale(system.chart, ensemble, system.field.low, size, np.zeros(1, bool))
        orbit = system.observe(orbit, inputs, orbit.steps + PATIENCE, attempts=8)
        if orbit.time < time:
            inputs.stiffness[:] = solver != "tsit5"
            orbit = system.observe(orbit, inputs, orbit.steps + MOST_STEPS, attempts=8)
        if orbit.time < time or EventLog(*orbit.events).halt:
            break
        found[:, k] = orbit.u[:, 0]
    states = np.where(ensemble.absent & ~np.isnan(found), x, system.chart.states(found))
    return states, int(EventLog(*orbit.events).halt[0])
