"""One orbit at chosen times."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxid.integration.chart import LARGEST, Chart
from jaxid.integration.clocks import clock_speeds, forced_cells, with_clock_rows, without_clocks
from jaxid.integration.forcing import forcing_period
from jaxid.integration.stepping.hybrid import started
from jaxid.integration.stepping.jumps import jump_times
from jaxid.integration.stepping.through_events import through_events
from jaxid.integration.system import System, Systems
from jaxid.models.definition import Model, with_values
from jaxid.models.program import Program

# Times per call of the solver. A fixed number compiles once for any `times`.
CHUNK = 512
STEPS_PER_CHUNK = 2**22


@lru_cache(maxsize=32)
def _solver(rates: Program, chart: Chart, forced: bool, jumps: bool, implicit: bool) -> Any:
    import diffrax as dx  # slow to import

    def field(t: Any, y: Any, args: Any) -> Any:
        scale, lowest, highest, constants = args
        x = chart.traced_states(y * scale, lowest, highest)[0]
        return jnp.stack(rates(t, *x, *constants)) / scale

    @jax.jit
    def solve(t0: Any, times: Any, y0: Any, args: Any, rtol: Any, longest: Any) -> Any:
        # A step across a jump is taken regardless, once it is as short as time allows.
        latest = jnp.maximum(jnp.abs(t0), jnp.abs(times[-1 if jumps else 0]))
        shortest = 4 * np.finfo(float).eps * latest
        control: Any = dx.PIDController(
            rtol, rtol, dtmin=shortest, dtmax=longest, force_dtmin=jumps
        )
        if forced:  # an orbit at rest would stride over a pulse
            control = dx.ClipStepSizeController(control, step_ts=times)
        solution = dx.diffeqsolve(
            dx.ODETerm(field),
            dx.Kvaerno5() if implicit else dx.Tsit5(),
            t0,
            times[-1],
            None,
            y0,
            args,
            saveat=dx.SaveAt(ts=times),
            stepsize_controller=control,
            max_steps=STEPS_PER_CHUNK // (4 if implicit else 1),
            adjoint=dx.ForwardMode(),
            throw=False,
        )
        return solution.ys, solution.result == dx.RESULTS.max_steps_reached

    return solve


def trajectory(model: Model, times: np.ndarray, rtol: float, solver: str) -> tuple[np.ndarray, int]:
    """The (state, time) values, NaN from where the solver stops, and any `Halt` that stopped it."""
    systems, none = Systems(model, ()), np.zeros((0, 1))
    field, x = systems.field, np.array(list(model.state.values()))[:, None]
    if field.traced.at_start:
        begun = dict(zip(model.state, started(field, x, none, times[0])[:, 0], strict=True))
        later = tuple(event for event in model.events if event.when)
        return trajectory(replace(model, state=begun, events=later), times, rtol, solver)
    if field.clocks:
        forced, names = without_clocks(field)
        at_zero = dict(zip(names, forced_cells(field, x, none, times[0])[1][:, 0], strict=True))
        states, halt = trajectory(with_values(forced, at_zero, None), times, rtol, solver)
        readings = x[field.clocks] + clock_speeds(field, x, none) * (times - times[0])
        return with_clock_rows(field, states, np.where(np.isnan(states[0]), np.nan, readings)), halt
    ((system, _, _),) = systems.split(x, none)
    if field.traced.events:
        return through_events(system, x, times, rtol, solver)
    return _solved(
        system, x, times, rtol, forcing_period(field, x, none).longest_step[0], solver
    ), 0


def _solved(
    system: System, x: np.ndarray, times: np.ndarray, rtol: float, longest_step: float, solver: str
) -> np.ndarray:
    chart, asked = system.chart, times
    times = np.union1d(asked, jump_times(system.field, asked, longest_step))
    solver_for = partial(_solver, system.rates, chart, system.field.forced, system.field.can_jump)
    u, absent = chart.start(x)
    # Log coordinates are relative already. Other states get a floor far below their start.
    scale = np.where(chart.curved, 1, 1e-3 * chart.first_scale(x))[:, 0]
    args = scale, *(limit[:, 0] for limit in chart.window(u, absent)), system.constants
    found = np.full((len(times), len(x)), np.nan)
    found[0] = u[:, 0] / scale
    implicit = solver == "kvaerno5"
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        for first in range(1, len(times), CHUNK):
            part = times[first : first + CHUNK]
            padded = np.pad(part, (0, CHUNK - len(part)), mode="edge")
            problem = times[first - 1], padded, found[first - 1], args, rtol, longest_step
            values, exhausted = solver_for(implicit)(*problem)
            if exhausted and solver == "auto" and not implicit:
                implicit = True
                values, _ = solver_for(implicit)(*problem)
            found[first : first + CHUNK] = np.asarray(values)[: len(part)]
            if not np.isfinite(found[first + len(part) - 1]).all():
                break
    states = np.where(absent, x, chart.states(found.T * scale[:, None]))
    sound = np.isfinite(found).all(axis=1) & (np.abs(states) < LARGEST).all(axis=0)
    states[:, ~np.logical_and.accumulate(sound)] = np.nan
    states[:, :1] = x
    return states[:, np.searchsorted(times, asked)]
