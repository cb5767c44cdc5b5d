"""Following the orbit itself, round after round.

A round is a stretch of steps. At its end come the running sums, and the cheap tests that put
measurements on the agenda.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.attractors import schedule
from jaxid.attractors.measurements.averages import Sums
from jaxid.attractors.measurements.dips import Dips
from jaxid.attractors.measurements.escape import measure_escape, measure_quickening
from jaxid.attractors.measurements.recurrence import Recurrence, review
from jaxid.attractors.measurements.rest import creeps_in_rounding, is_quiet, measure_rest
from jaxid.attractors.measurements.saddles import Pace
from jaxid.attractors.measurements.stretching import Look
from jaxid.attractors.measurements.threshold import lingers, measure_threshold
from jaxid.attractors.measurements.transience import Stretch
from jaxid.attractors.phases.cell import (
    Agenda,
    Cell,
    History,
    Stage,
    first_of,
    next_on_agenda,
    stepping,
)
from jaxid.attractors.phases.touring import by_way_of_tour
from jaxid.attractors.rules import decide
from jaxid.attractors.schedule import Plan, Window, in_own_steps
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, namespace, select
from jaxid.compiler.signature import AGAIN
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import (
    Orbit,
    Start,
    begin_stretch,
    log_tangent_length,
    ranges,
    rescale,
    start_orbit,
)
from jaxid.integration.saddle_passage import returning, skip_ahead, waiting
from jaxid.integration.stepper import Stepper
from jaxid.stepping.chart import Chart

_NO = np.array(False)


def first_window(system: CellSystem, orbit: Orbit, plan: Plan) -> Window:
    """Also in NumPy."""
    xp = namespace(orbit.peak)
    averaging = xp.asarray(plan.transient == 0)
    time = xp.where(averaging, plan.duration, plan.transient)
    steps = in_own_steps(xp.where(averaging, plan.averaging, plan.discarded), orbit, plan)
    last = xp.minimum(steps, plan.budget)
    return Window.opened(orbit, averaging, time, last, log_tangent_length(system.chart, orbit))


def begin_averaging(system: CellSystem, orbit: Orbit, window: Window, plan: Plan) -> Window:
    """The window that follows, if the transient is over."""
    steps = jnp.minimum(orbit.state.steps + in_own_steps(plan.averaging, orbit, plan), plan.budget)
    length = log_tangent_length(system.chart, orbit)
    averaged = Window.opened(orbit, ~_NO, plan.duration, steps, length)
    return select(window.over(orbit) & ~window.averaging, averaged, window)


def take_in_round(chart: Chart, orbit: Orbit, began: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Note the extremes, and give the drift. An `absent` state stays put, but has its drift too."""
    state = orbit.state
    drift = state.u - began
    if chart.curved.any():
        state.u, state.low, state.high = (
            jnp.where(absent, began, u) for u in (state.u, state.low, state.high)
        )
    orbit.lowest_ever = jnp.minimum(orbit.lowest_ever, state.low)
    orbit.highest_ever = jnp.maximum(orbit.highest_ever, state.high)
    return drift


def at_time_zero(
    system: CellSystem, start: Start, plan: Plan, vectors: int
) -> tuple[Orbit, History]:
    """Also in NumPy."""
    zero = np.zeros(())
    orbit = start_orbit(system.chart, system.declared_low, start, plan.rtol, vectors, plan.solver)
    window = first_window(system, orbit, plan)
    records = Recurrence.none(orbit), window, Dips.none(len(start.x)), Agenda(*[_NO] * 4), Look()
    signs = Stretch(*[zero] * 4), Pace.at_start(orbit), _NO, _NO, _NO
    return orbit, History(*records, *signs, zero, zero, zero, int(Stage.END_ROUND))


def start(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    orbit, history = at_time_zero(system, cell.start, plan, len(cell.orbit.state.growth))
    return cell._replace(orbit=orbit, history=history), int(Stage.BEGIN_ROUND)


def begin_round(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    orbit, old, inputs = cell.orbit, cell.orbit.state, cell.orbit.inputs
    begin_stretch(orbit, schedule.round_length(system.chart, orbit, plan))
    here, due = jnp.concatenate([inputs.epoch[None], old.u]), old.steps >= orbit.next_point
    doubled = jnp.where(due, jnp.stack([here, orbit.earlier_points[1]]), orbit.earlier_points[1:])
    orbit.earlier_points = jnp.concatenate([here[None], doubled])
    orbit.next_point = jnp.where(due, 2 * old.steps, orbit.next_point)
    cell.history.former_peak = jnp.where(due, orbit.peak.max(), cell.history.former_peak)
    orbit.state.until = cell.history.window.deadline - inputs.epoch
    cell.history.earlier_returns = old.returns
    return cell, stepping(Stage.STEP, orbit)


@dataclass(frozen=True)
class Rounds:
    """The kernel of the orbit's own steps."""

    stepper: Stepper

    @property
    def name(self) -> str:
        return f"rounds-{self.stepper.name}"

    def __call__(self, cell: Cell, shared: Any) -> tuple[Cell, Any]:
        (constants, early_exit), stepper, orbit = shared, self.stepper, cell.orbit
        chart, inputs = stepper.chart.of_one_cell, orbit.inputs
        # A crawl past a saddle looks stiff too, but it ends.
        allowed = jnp.asarray(~returning(chart, orbit).any())
        found = stepper.with_review(orbit.state, inputs, constants, allowed)
        orbit.state, running, inputs.solver = found
        if stepper.implicit:
            span = schedule.LONGEST_SPAN * inputs.epoch
            running &= (span == 0) | ~(orbit.state.time > span)
        ending, pace = cell.history.after_steps, cell.history.pace
        if not stepper.forced:
            own = ending == int(Stage.END_ROUND)
            cell.history.pace = select(own, pace.after(chart, orbit), pace)
        if chart.curved.any() and not (stepper.forced or stepper.pieces.directions):
            ending = first_of((early_exit & waiting(chart, orbit), Stage.SKIP), otherwise=ending)
        other = Stage.STEP if stepper.implicit else Stage.STEP_IMPLICIT
        changes = inputs.implicit != stepper.implicit
        return cell, first_of((~running, ending), (changes, other), otherwise=AGAIN)


def skip(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    cell.orbit.state = skip_ahead(system, cell.orbit)
    return cell, cell.history.after_steps


def end_round(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    chart, orbit, history, window = system.chart, cell.orbit, cell.history, cell.history.window
    state, drift = (
        orbit.state,
        take_in_round(chart, orbit, orbit.earlier_points[0, 1:], orbit.absent),
    )
    window.add(orbit, Sums.of_round(state, drift, state.returns - history.earlier_returns))
    ends = ranges(chart, state.low, state.high)
    size = jnp.maximum(abs(ends[0]), abs(ends[1]))
    escape = measure_escape(system, orbit, window, plan, ends, size)
    empty = orbit.peak == 0
    rescale(chart, orbit, system.declared_low, size, shrink=~window.averaging)
    # Far down a chain, a state's first scale is so small that the tangent's square could overflow.
    lengths = abs(state.tangent / orbit.scale[:, None]).max(axis=0)
    filled = (empty & (orbit.peak > 0)).any() & (lengths > 1)
    state.tangent = jnp.where(filled, state.tangent / lengths, state.tangent)
    quickening = measure_quickening(orbit, cell.start, plan, history.former_peak)
    cell.outcome.rule = decide(quickening, otherwise=decide(escape))
    history.stretch.follow(orbit)
    calm_since = jnp.where(history.stretch.ended(orbit), history.stretch.steps, 0.0)
    history.recurrence = recurrence = review(system, orbit, history.recurrence, calm_since)
    history.on_unstable = recurrence.repeats >= TOL.repeats
    history.dips.follow(chart, orbit)
    window.cut_short(orbit, history.dips.endless)
    last, quiet = window.over(orbit) & window.averaging, _NO
    # Forcing with no period may yet wake an orbit at rest, so that one runs its full time.
    if system.dynamics.trivial_exponents:
        quiet = plan.early_exit & is_quiet(orbit, ends) & (state.steps >= history.next_newton)
    promising = plan.early_exit & ~recurrence.by_chance
    # A lap in case chaos has just ended is dear with delay lines, whose other resolution checks it.
    promising |= last & ~recurrence.by_chance if system.lines else last
    if system.dynamics.trivial_exponents:  # rounding returns too, and a lap around that is dear
        span = (recurrence.earlier_high - recurrence.earlier_low) / orbit.scale
        promising &= (~recurrence.candidate.fading & (span > TOL.point)).any()
        promising &= ~creeps_in_rounding(system, orbit)
    history.agenda = Agenda(
        rest=quiet | (last & (orbit.inputs.forcing == np.inf)),
        threshold=quiet & lingers(system, orbit),
        cycle=(recurrence.candidate.period < np.inf) & promising,
        run=last,
    )
    history.window = begin_averaging(system, orbit, window, plan)
    return cell, next_on_agenda(history.agenda, cell.outcome.rule)


def rest(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    history = cell.history
    found, outcome = measure_rest(system, cell.orbit, cell.start.x, cell.exponents)
    outcome.rule, fates = decide(found), found.survivors
    stuck = found.found & ~found.stable & (found.distance < found.noise) & fates.clear
    history.on_unstable |= (stuck := stuck & (fates.gone == cell.orbit.absent).all())
    history.next_newton, history.agenda.rest = TOL.retry * cell.orbit.state.steps, _NO
    history.pace = history.pace._replace(
        passed=select(stuck, history.pace.latest, history.pace.passed)
    )
    following = next_on_agenda(history.agenda, outcome.rule)
    return cell._replace(outcome=outcome), by_way_of_tour(cell, system, stuck, following)


def threshold(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Also serves the end of a run, which asks only whether the point is a saddle."""
    history, (found, outcome) = cell.history, measure_threshold(system, cell.orbit, cell.exponents)
    outcome.rule = jnp.where(history.agenda.threshold, decide(found), 0)
    history.look.curvature = jnp.where(history.look.saddle_sought, found.curvature, np.nan)
    history.agenda.threshold = _NO
    return cell._replace(outcome=outcome), next_on_agenda(history.agenda, outcome.rule)
