"""Following a map's orbit round after round, with its best return to an earlier point."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxid.attractors.iteration.cell import PASS, Attempt, Cell, History, Stage
from jaxid.attractors.measurements.averages import Sums
from jaxid.attractors.measurements.dips import Dips
from jaxid.attractors.measurements.escape import measure_escape
from jaxid.attractors.measurements.fading import Fading
from jaxid.attractors.measurements.transience import Stretch
from jaxid.attractors.phases.cell import first_of
from jaxid.attractors.phases.rounds import begin_averaging, first_window, take_in_round
from jaxid.attractors.rules import decide
from jaxid.attractors.schedule import LONGEST_ROUND, Plan, Window
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, namespace, select
from jaxid.compiler.signature import AGAIN
from jaxid.dynamics.map import JITTER, VANISHED
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.iterating import SAME_POINT, Iteration, Iterator, advanced
from jaxid.integration.orbit import Orbit, Start, begin_stretch, ranges, rescale, start_orbit
from jaxid.stepping.chart import LARGEST
from jaxid.stepping.piecewise import Piecewise

_NO = np.array(False)


def at_time_zero(
    system: CellSystem, start: Start, plan: Plan, vectors: int
) -> tuple[Orbit, History]:
    """Also in NumPy."""
    orbit = start_orbit(system.chart, system.declared_low, start, plan.rtol, vectors, plan.solver)
    zero, one, states = np.zeros(()), np.ones(()), len(start.x)
    live = namespace(start.x).where(orbit.absent, 0.0, 1.0)
    own = {"turned": np.zeros(states), "live": live, "jitter": one}
    orbit.state = Iteration(**vars(orbit.state) | {"step": one}, **own)
    window = first_window(system, orbit, plan)
    records = window, Dips.none(states), Stretch(*[zero] * 4), Fading.none(states)
    nothing = np.array(int(Attempt.NOTHING))
    return orbit, History(*records, orbit.state.u, orbit.absent, zero, _NO, _NO, _NO, nothing)


def start(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Also serves a cell that starts again, with jitter."""
    orbit, history = at_time_zero(system, cell.start, plan, len(cell.state.growth))
    again = cell.history.on_unstable
    cell = cell._replace(orbit=orbit, history=history)
    cell.state.jitter, orbit.inputs.exhaustive = jnp.where(again, JITTER, 1.0), 1.0 * again
    cell.state.u = cell.state.u * cell.state.jitter
    return cell, begin_round(cell, plan)


def begin_round(cell: Cell, plan: Plan) -> Any:
    """Rounds double up to a limit, and are short enough for a window to have its errors."""
    orbit, window, steps = cell.orbit, cell.history.window, cell.state.steps
    longest = jnp.maximum(LONGEST_ROUND / 2, steps / TOL.fewest_rounds / 4)
    length = jnp.where(plan.early_exit, jnp.clip(steps, PASS, longest), longest)
    counted = jnp.where(
        window.last_step < np.inf, 2 * (window.last_step - window.middle_step), np.inf
    )
    whole = jnp.minimum(plan.duration, counted)
    length = jnp.where(window.averaging, jnp.minimum(length, whole / TOL.fewest_rounds), length)
    passes = jnp.floor(length / PASS)
    begin_stretch(orbit, jnp.where(passes > 0, PASS * passes, jnp.ceil(length / 2)))
    state = cell.state
    state.until, cell.history.began = window.deadline - orbit.inputs.epoch, state.u
    state.last_step = jnp.minimum(state.last_step, jnp.ceil(window.last_step))
    state.turned = np.zeros(len(state.u))
    return first_of((_left(state) >= PASS, Stage.ITERATE), otherwise=Stage.ITERATE_ONCE)


def _left(state: Iteration) -> np.ndarray:
    return jnp.minimum(state.last_step - state.steps, state.until - state.time)


@dataclass(frozen=True)
class Iterations:
    """The kernel of the orbit's own steps. It takes a `count` of them at a time."""

    pieces: Piecewise
    forced: bool
    count: int

    @property
    def name(self) -> str:
        return f"iterations-{self.count}"

    @property
    def hot(self) -> bool:
        return self.count > 1

    def __call__(self, cell: Cell, constants: np.ndarray) -> tuple[Cell, Any]:
        iterate = Iterator(self.pieces, cell.orbit.inputs, constants, cell.state.time)
        cell.orbit.state = state = advanced(cell.state, iterate, self.count, self.forced)
        curved, left = self.pieces.chart.curved[:, 0], _left(state)
        sound = jnp.where(curved, state.u < np.log(LARGEST), abs(state.u) < LARGEST)
        return cell, first_of(
            (~(sound | cell.orbit.absent).all() | (left < 1), Stage.END_ROUND),
            (left >= self.count, AGAIN),
            otherwise=Stage.ITERATE_ONCE,
        )


def end_round(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    chart, orbit, history, state = system.chart, cell.orbit, cell.history, cell.state
    state.low = jnp.where(state.u < state.low, state.u, state.low)
    state.high = jnp.where(state.u > state.high, state.u, state.high)
    drift = take_in_round(chart, orbit, history.began, orbit.inputs.lowest == orbit.inputs.highest)
    window, ends = history.window, ranges(chart, state.low, state.high)
    window.add(orbit, Sums.of_round(state, drift + state.turned, state.time))
    size = jnp.maximum(abs(ends[0]), abs(ends[1]))
    cell.outcome.rule = decide(measure_escape(system, orbit, window, plan, ends, size))
    rescale(chart, orbit, system.declared_low, size, shrink=~window.averaging)
    # A change of units is no growth.
    lengths = jnp.sqrt(((orbit.inputs.weight[:, None] * state.tangent) ** 2).sum(axis=0))
    state.tangent = state.tangent / jnp.where(lengths > 0, lengths, 1.0)
    history.stretch.follow(orbit)
    history.fading.follow(system, orbit, drift)
    history.dips.follow(chart, orbit)
    # Chaos sets new records of depth by chance. Saddles stretch only in proportion to time.
    history.dips.endless &= history.stretch.growth < 2 * TOL.growth
    # What rounding has put at zero may have been meant to come back. After jitter, a kink did that.
    empty = (size == 0) & ((orbit.peak == 0) | (system.kinked & (state.jitter != 1)))
    orbit.absent = jnp.where(
        chart.curved, orbit.absent | (state.u <= VANISHED), system.amounts & empty
    )
    history.growth = history.growth + state.growth[0]
    window.cut_short(orbit, history.dips.endless)
    history.ended, history.attempt = (
        window.over(orbit) & window.averaging,
        np.array(int(Attempt.NOTHING)),
    )
    # An orbit that neither stretches nor shrinks may be on a circle, which a short run can show.
    calm = (
        plan.early_exit & (plan.transient == np.inf) & (plan.duration == np.inf) & ~window.averaging
    )
    calm &= (state.steps >= 2 * TOL.first_stretch) & (abs(state.growth[0]) < TOL.half_growth)
    short = Window.opened(
        orbit, np.array(True), np.inf, jnp.minimum(2 * state.steps, plan.budget), np.zeros(())
    )
    history.window = select(calm, short, begin_averaging(system, orbit, window, plan))
    # In chaos a close return is a chance meeting, unless it is one that rounding has made.
    close = (state.gap <= SAME_POINT**2) & (history.growth < TOL.chance_growth)
    close |= state.gap < TOL.exact_return**2
    aims = close & ~history.tried & (plan.early_exit | history.ended)
    elsewhere = first_of(
        (cell.outcome.rule != 0, Stage.FINISH),
        (aims, Stage.AIM),
        (history.ended, Stage.END_RUN),
        otherwise=AGAIN,
    )
    return go_on(cell, system, plan, elsewhere)


def go_on(cell: Cell, system: CellSystem, plan: Plan, elsewhere: Any) -> tuple[Cell, Any]:
    """Begin the next round, unless the cell goes `elsewhere` than `AGAIN`."""
    orbit = replace(cell.orbit, state=replace(cell.state), inputs=replace(cell.orbit.inputs))
    other = cell._replace(orbit=orbit, history=replace(cell.history))
    following, going = resume(other, system, plan)[1], elsewhere == AGAIN
    orbit, history = select(going, (orbit, other.history), (cell.orbit, cell.history))
    return cell._replace(orbit=orbit, history=history), jnp.where(going, following, elsewhere)


def resume(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Begin a round, with a new anchor if the last is old."""
    orbit, history, state, inputs = cell.orbit, cell.history, cell.state, cell.orbit.inputs
    gone, fading = history.fading.suspects(system, orbit), history.fading
    deep = orbit.absent | (
        gone & system.chart.curved & (fading.top - fading.height > TOL.no_influence)
    )
    state.live = jnp.where(deep, 0.0, 1.0)
    # An amount may lie in a deep trough, from which it grows in proportion.
    relative = system.amounts & ~system.chart.curved & (abs(state.u) > TOL.lost_trough)
    closeness = jnp.where(relative, 1 / jnp.minimum(abs(state.u), orbit.scale), inputs.weight)
    old = state.time - inputs.anchor_time >= TOL.anchor_age * orbit.now
    history.on_unstable &= history.tried
    for record, name, fresh in (
        (inputs, "anchor", state.u),
        (inputs, "anchor_time", state.time),
        (inputs, "closeness", jnp.where(gone, 0.0, closeness)),
        (state, "gap", np.inf),
        (history, "gone", gone),
        (history, "growth", 0.0),
        (history, "tried", False),
    ):
        setattr(record, name, jnp.where(old, fresh, getattr(record, name)))
    return cell, begin_round(cell, plan)
