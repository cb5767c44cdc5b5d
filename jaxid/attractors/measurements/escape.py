"""The signs that an orbit diverges or cannot be followed. They keep it from holding up the others.

Source: collapsing steps as the sign of a singularity, as in Hairer, Nørsett and Wanner, Solving
Ordinary Differential Equations I.
"""

from typing import NamedTuple

import numpy as np

from jaxid.attractors.schedule import Plan, Window, in_own_steps
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit, Start
from jaxid.stepping.progress import EventLog


class Escape(NamedTuple):
    halt: np.ndarray  # why the events cannot be followed, or 0
    outside: np.ndarray  # how far a state has passed a bound, in solver tolerances
    size: np.ndarray  # of the largest state
    standstill: np.ndarray  # the round has not advanced the time
    racing: np.ndarray  # a state has grown beyond its peak nevertheless
    finite: np.ndarray | np.bool_  # whether the rates are
    out_of_steps: np.ndarray


class Quickening(NamedTuple):
    """Of the time in which the count of steps last doubled. It needs no end of a run."""

    pace: np.ndarray  # the time per step, over that in the doubling before
    growth: np.ndarray  # of the largest size that any state has had
    size_over_model: np.ndarray


def model_size(start: Start, plan: Plan) -> np.ndarray:
    """The largest of the initial state, the numbers in the equations, and their reciprocals."""
    numbers = abs(start.params)
    numbers = jnp.where(numbers > 0, jnp.maximum(numbers, 1 / numbers), 1.0).max(initial=1.0)
    return jnp.maximum(abs(start.x).max(), jnp.maximum(numbers, plan.largest))


def measure_quickening(orbit: Orbit, start: Start, plan: Plan, former: np.ndarray) -> Quickening:
    """`former` is the largest peak before that doubling. The pace is NaN in the middle of one."""
    steps, (latest, earlier) = orbit.state.steps, jnp.unstack(orbit.earlier_points[1:, 0])
    first_run = jnp.minimum(in_own_steps(plan.first_run, orbit, plan), plan.budget)
    due = (steps >= orbit.next_point) & (2 * steps > first_run)
    pace = (orbit.now - latest) / (2 * (latest - earlier))
    size = orbit.peak.max()
    return Quickening(jnp.where(due, pace, np.nan), size / former, size / model_size(start, plan))


def measure_escape(
    system: CellSystem,
    orbit: Orbit,
    window: Window,
    plan: Plan,
    ends: tuple[np.ndarray, np.ndarray],
    size: np.ndarray,
) -> Escape:
    """Of the last round, in which the states had these least and greatest values, and sizes."""
    state, inputs, short = orbit.state, orbit.inputs, orbit.state.time < orbit.state.until
    racing = (size >= orbit.peak) & (ends[1] - ends[0] > TOL.racing * size)
    low = system.low
    if (proved := system.low > system.declared_low).any():
        # Only an error can have passed such a bound, when the state's scale was perhaps far larger.
        began = system.chart.states(orbit.earlier_points[0, 1:])
        low = jnp.where(proved & (began < low), began, low)
    beyond = jnp.maximum(low - ends[0], ends[1] - system.high) / orbit.scale
    needed = state.steps * window.deadline / orbit.now
    hopeless = (state.steps > plan.first_run) & (needed > TOL.hopeless_budgets * plan.budget)
    still = (state.time <= TOL.standstill * inputs.epoch) & short
    return Escape(
        halt=EventLog(*state.events).halt,
        outside=jnp.where(beyond > 0, beyond, 0.0).max() / inputs.rtol,
        size=jnp.where(size > 0, size, 0.0).max(),
        standstill=still | (state.step < TOL.shortest_step),
        racing=(inputs.epoch > 0) & racing.any(),
        finite=(abs(state.slope) < np.inf).all(),
        out_of_steps=(window.deadline < np.inf) & (hopeless | (state.steps >= plan.budget)) & short,
    )
