"""Following an orbit with a history buffer, round after round and stretch after stretch.

A cell starts again with shorter steps whenever they prove too long for its orbit.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxid.attractors.delays.cell import (
    SHORTEST_ROUND,
    SHORTEST_STRETCH,
    Cell,
    Progress,
)
from jaxid.attractors.measurements.averages import Sums
from jaxid.attractors.measurements.convergence import Convergence, Summary
from jaxid.attractors.measurements.recurrence import extents
from jaxid.attractors.outcome import Outcome, Rule
from jaxid.attractors.phases import rounds
from jaxid.attractors.phases.cell import Stage, first_of
from jaxid.attractors.rules import decide
from jaxid.attractors.schedule import Plan
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, select
from jaxid.compiler.signature import AGAIN
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.history_buffer import (
    SPARE_STEPS,
    BufferedSteps,
    Weighted,
)
from jaxid.integration.orbit import rescale, section
from jaxid.stepping.chart import LARGEST

# Shorter steps have this much to spare, and are at most so many times as short as the last.
MARGIN, MOST_REFINEMENT = 1.15, 4
# The mean number of peaks in a period is unknown unless it is this near a whole one.
WHOLE_PEAKS = 0.25


def begin_round(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    following = rounds.begin_round(cell.own, system, plan)[1]
    state = cell.state
    state.last_step = jnp.maximum(state.last_step, state.steps + SHORTEST_ROUND * state.capacity)
    state.roughness = np.zeros(state.roughness.shape)
    return cell, following


@dataclass(frozen=True)
class Passes:
    """The kernel of the orbit's own steps."""

    steps: BufferedSteps
    name = "rounds-buffered"

    def __call__(self, cell: Cell, constants: np.ndarray) -> tuple[Cell, Any]:
        orbit = cell.own.orbit
        given = cell.start.delays, cell.start.start.x, orbit.peak
        orbit.state = state = self.steps(cell.state, orbit.inputs, given, constants)
        running = (state.time < state.until) & (state.steps < state.last_step)
        return cell, first_of((running, AGAIN), otherwise=cell.own.history.after_steps)


def end_round(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    chart, orbit, history, state = system.chart, cell.own.orbit, cell.own.history, cell.state
    drift = rounds.take_in_round(chart, orbit, orbit.earlier_points[0, 1:], orbit.absent)
    returns, window = state.returns - history.earlier_returns, history.window
    window.add(orbit, Sums.of_round(state, drift, returns))
    size = jnp.maximum(state.high, -state.low)
    rescale(chart, orbit, system.declared_low, size, shrink=~window.averaging)
    history.stretch.follow(orbit)
    last = window.over(orbit) & window.averaging
    history.window = rounds.begin_averaging(system, orbit, window, plan)

    extent = extents(chart, orbit, state.low, state.high)[: len(state.cubic)]
    allowed = TOL.rough_steps * jnp.minimum(plan.rtol, TOL.point)
    # A population grows in proportion from the bottom of a dip, however far below its range.
    in_dips = jnp.where(cell.start.positive, state.roughness[1] / TOL.rough_dips, 0.0)
    excess = jnp.maximum(state.roughness[0] / extent, in_dips).max() / allowed
    sound = (abs(state.u) < LARGEST).all() & (abs(state.growth) < np.inf).all()
    factor = jnp.clip(MARGIN * jnp.sqrt(jnp.sqrt(excess)), 1.0, MOST_REFINEMENT)
    finer = jnp.ceil(state.resolution * jnp.where(sound, factor, 2.0))
    again = ~(sound & (excess <= 1))
    cell = cell._replace(
        result=cell.result._replace(resolution=jnp.where(again, finer, state.resolution))
    )

    cell, rule, vanished = _after_stretch(cell, system)
    ended = cell.progress.extended | last
    cell.own.outcome.rule = rule = jnp.where((plan.early_exit | ended) & ~again, rule, 0)
    return cell._replace(progress=cell.progress._replace(extended=ended)), first_of(
        (again & (finer <= state.capacity - SPARE_STEPS), Stage.START),
        (again | (rule != 0) | vanished, Stage.FINISH),
        (last, Stage.END_RUN),
        otherwise=Stage.BEGIN_ROUND,
    )


def _after_stretch(cell: Cell, system: CellSystem) -> tuple[Cell, np.ndarray, np.ndarray]:
    """If the stretch is over: the rule that holds, and whether a state has vanished."""
    orbit, state, progress = cell.own.orbit, cell.state, cell.progress
    over, count = state.steps >= state.sums.first + state.sums.length, len(state.cubic)
    low, high = jnp.minimum(progress.low, state.low), jnp.maximum(progress.high, state.high)
    now, peak = Summary.of(state, low, high), orbit.peak[:count]
    found = Convergence.of(now, progress.last, peak)
    rule = jnp.where(over, decide(found), 0)
    history = cell.own.history
    history.on_unstable = jnp.where(over, found.closed | (found.span == 0), history.on_unstable)
    vanishing = (jnp.maximum(now.size, progress.last.size) <= TOL.unresolved * peak).any()

    outcome = Outcome.blank(len(low), cell.own.exponents)
    cycle, padding = rule == int(Rule.CONTRACTS_TO_CYCLE), np.zeros(len(low) - count)
    outcome.minimum, outcome.maximum, outcome.point = low, high, state.u
    outcome.mean = jnp.concatenate([now.mean, padding])
    # The weights fade at both ends of the stretch, so it need not hold a whole number of periods.
    peaks = 0.5 * state.reversals.number / state.sums.weight * now.period / state.step
    whole = jnp.floor(peaks + 0.5)
    peaks = jnp.where(abs(peaks - whole) < WHOLE_PEAKS, whole, np.nan)
    outcome.peaks = jnp.concatenate([peaks, padding])
    state.reversals = state.reversals._replace(number=jnp.where(over, 0.0, state.reversals.number))
    outcome.period, outcome.floquet = (
        jnp.where(cycle, x, np.nan) for x in (now.period, now.exponents[1])
    )
    rests = rule == int(Rule.CONTRACTS_TO_POINT)
    across = np.arange(cell.own.exponents) > 0
    outcome.spectrum = jnp.where(jnp.where(cycle, across, rests), now.exponents[: len(across)], 0.0)
    outcome.spectrum_error = across * abs(now.exponents[1] - progress.last.exponents[1])
    outcome.turning_rate = np.zeros(len(low))

    closeness = 1 / extents(system.chart, orbit, low, high)
    length = jnp.maximum(state.steps / 2, SHORTEST_STRETCH * state.capacity)
    anchor = {"anchor": state.u, "anchor_time": state.time, "flow": state.slope}
    inputs = replace(
        orbit.inputs, **anchor, closeness=closeness, normal=section(state.slope, closeness)
    )
    sums, renewed = (
        Weighted.empty(state.steps, length, count),
        Progress(now, state.u, state.u, found.persists, progress.extended),
    )
    orbit.inputs, state.sums, state.gap, state.returns, progress = select(
        over,
        (inputs, sums, np.array(np.inf), np.zeros(()), renewed),
        (orbit.inputs, state.sums, state.gap, state.returns, progress._replace(low=low, high=high)),
    )
    cell = cell._replace(own=cell.own._replace(outcome=outcome), progress=progress)
    return cell, rule, over & vanishing
