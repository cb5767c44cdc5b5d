"""Closing a suspected cycle of a map by Newton's method. A fixed point is a cycle of one step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxid.attractors.iteration.cell import Attempt, Cell, Search, Stage
from jaxid.attractors.measurements.averages import ranked
from jaxid.attractors.measurements.birkhoff import folded, swept
from jaxid.attractors.measurements.periodic_point import Lap, Multipliers, PeriodicPoint, dies_out
from jaxid.attractors.measurements.survivors import Survivors, collapsed, described
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.phases.cell import first_of
from jaxid.attractors.rules import decide
from jaxid.attractors.schedule import Plan
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, lax, select
from jaxid.compiler.signature import AGAIN
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.iterating import Iteration, Iterator, distance, with_point
from jaxid.integration.orbit import initial_state, ranges
from jaxid.integration.solver_state import SolverInputs
from jaxid.integration.system import LAP_ATTEMPTS
from jaxid.integration.tangents import power_of_two
from jaxid.invariants.newton import CONVERGED
from jaxid.stepping.chart import NEAREST_TO_ZERO, whole_turns
from jaxid.stepping.piecewise import Piecewise


def new_lap(inputs: SolverInputs, length: np.ndarray, gone: np.ndarray, centre: np.ndarray) -> Lap:
    """From the anchor. Also in NumPy."""
    u, zero, one = inputs.anchor, np.zeros(()), np.ones(())
    plain = vars(initial_state(u, np.eye(len(u)), one)) | {"until": length, "growth": np.zeros(1)}
    state = Iteration(**plain, turned=np.zeros(len(u)), live=np.ones(len(u)), jitter=one)
    return Lap(state, inputs, gone, zero, np.zeros(len(u)), centre, np.zeros(2))


def new_search(exponents: int) -> Search:
    return Search(
        np.zeros(()), np.zeros(()), np.array(np.inf), np.zeros(()), np.zeros(exponents, bool)
    )


def aim(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """The first lap starts where the orbit is, but without the species that seem to die out."""
    chart, orbit, history, state = system.chart, cell.orbit, cell.history, cell.state
    gone = history.gone | orbit.absent | (system.amounts & (history.fading.height == -np.inf))
    # Where vanishing states set each other's rates, they keep their ratios.
    pinned = gone & chart.curved & (orbit.absent | ~collapsed(system, gone))
    lowest, highest = chart.window(state.u, pinned)
    u = jnp.where(pinned, chart.limits[0], jnp.where(gone & ~chart.curved, 0.0, state.u))
    closeness = jnp.where(gone, 0.0, jnp.minimum(orbit.inputs.closeness, _closeness(system, cell)))
    # An orbit that creeps towards zero has only its past to be measured against.
    creeps = (history.attempt == int(Attempt.FIXED_POINT)) & ~chart.curved
    closeness = jnp.where(creeps, jnp.minimum(closeness, 1 / orbit.peak), closeness)
    inputs = replace(
        orbit.inputs, epoch=orbit.now, anchor=u, closeness=closeness, lowest=lowest, highest=highest
    )
    shortest = jnp.where(inputs.forcing < np.inf, inputs.forcing, 1.0)
    length = jnp.where(history.attempt == int(Attempt.FIXED_POINT), shortest, state.gap_time)
    lap = new_lap(inputs, length, gone, (state.low + state.high) / 2)
    history.tried = np.array(True)
    return cell._replace(lap=lap, search=new_search(cell.exponents)), int(Stage.LAP)


def _closeness(system: CellSystem, cell: Cell) -> np.ndarray:
    """The anchor may have been in a deeper trough than the orbit is now."""
    return jnp.where(
        system.chart.curved, 1.0, jnp.maximum(cell.orbit.inputs.weight, 1 / abs(cell.state.u))
    )


@dataclass(frozen=True)
class Laps:
    """The kernel of a lap's steps."""

    pieces: Piecewise
    name = "laps"

    def __call__(self, cell: Cell, constants: np.ndarray) -> tuple[Cell, Any]:
        lap, inputs = cell.lap, cell.lap.inputs
        iterate = Iterator(self.pieces, inputs, constants, lap.state.time)
        emptied = lap.gone & ~self.pieces.chart.curved[:, 0]
        count = jnp.minimum(lap.state.until - lap.state.time, 2 * LAP_ATTEMPTS)

        def once(carry: tuple[Lap, np.ndarray]) -> tuple[Lap, np.ndarray]:
            old, later = carry[0].state, carry[1]
            # Zero itself may be a kink, as in max(0, N), so the slopes are taken just above it.
            step = iterate(later, jnp.where(emptied, NEAREST_TO_ZERO, old.u), old.tangent.T)
            factor, exponent = power_of_two(abs(step.tangent).sum())
            new = with_point(old, step)
            new.tangent, new.growth, new.time = (
                step.tangent.T * factor,
                old.growth + exponent,
                old.time + 1,
            )
            back = (carry[0].first_return == 0) & (
                distance(inputs, new.u, inputs.anchor) < TOL.same_iterate**2
            )
            before, after = (
                jnp.where(lap.gone, 0.0, u - lap.centre) * inputs.weight for u in (old.u, new.u)
            )
            turns = np.zeros(()) if len(inputs.turn) else swept(before, after, 0.0)
            return replace(
                carry[0],
                state=new,
                first_return=jnp.where(back, new.time, carry[0].first_return),
                first_integral=jnp.where(back, new.integral, carry[0].first_integral),
                swept=carry[0].swept + jnp.stack([turns, abs(turns)]),
            ), later + 1

        found = lax.while_loop(lambda carry: carry[1] < count, once, (lap, np.zeros(())))[0]
        going = found.state.time < found.state.until
        return cell._replace(lap=found), first_of((going, AGAIN), otherwise=Stage.CORRECT)


def correct(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """After each lap. The first only finds the centre for the rotation number of the second."""
    orbit, history, search, lap, state = (
        cell.orbit,
        cell.history,
        cell.search,
        cell.lap,
        cell.lap.state,
    )
    found, first = Multipliers.of(system, lap), search.laps == 0
    growth, period = found.within.max(), lap.period
    search.first_growth = jnp.where(first, growth, search.first_growth)
    converged = (found.size < TOL.exact_return) | (jnp.maximum(found.size, search.size) < CONVERGED)
    converged &= ~(first & (state.time > 2))
    left = jnp.maximum(jnp.maximum(state.high, -state.low), abs(state.u))
    empty = (system.chart.curved | ~lap.gone | (left < np.sqrt(NEAREST_TO_ZERO))).all()
    late = history.attempt > int(Attempt.NOTHING)
    fading = dies_out(lap, found, history.fading, orbit.absent, late)
    early, last = history.window.early, history.window.late
    narrowed = last.high - last.low <= TOL.narrowed * (early.high - early.low)
    point = PeriodicPoint(
        closed=converged & empty & fading,
        fixed=period == 1,
        moved=search.moved,
        growth=growth,
        first_growth=search.first_growth,
        shrinking=(history.attempt == int(Attempt.FIXED_POINT)) & (narrowed | lap.gone).all(),
    )
    outcome, search.lost = _described(system, lap, found, period, cell.exponents)
    outcome.rule = rule = decide(point)
    invader = lap.gone & ~orbit.absent & (found.decline > TOL.neutral_growth)
    history.fading.spared |= converged & empty & invader
    # An orbit that has come exactly onto an unstable cycle was put there by rounding, or by chance.
    unstable = (growth > TOL.neutral_growth) | (invader & (history.fading.height == -np.inf)).any()
    history.on_unstable = unstable & first & (found.size < CONVERGED)
    began_there = orbit.inputs.epoch + orbit.inputs.anchor_time == 0
    again = (
        history.on_unstable
        & (cell.state.jitter == 1)
        & (orbit.inputs.exhaustive == 0)
        & ~began_there
    )
    orbit.inputs.exhaustive = jnp.where(history.on_unstable, 1.0, orbit.inputs.exhaustive)
    search.laps, search.moved, search.size = search.laps + 1, search.moved + found.size, found.size
    hopeful = (
        ~converged
        & ~history.on_unstable
        & (search.moved < TOL.near_cycle)
        & (search.laps < TOL.laps)
    )
    inputs = replace(lap.inputs, anchor=lap.inputs.anchor + found.move)
    following = new_lap(inputs, state.until, lap.gone, _centre(system, lap))
    return cell._replace(outcome=outcome, lap=select(hopeful, following, lap)), first_of(
        (hopeful, Stage.LAP),
        ((rule != 0) & search.lost.any(), Stage.BEGIN_LOOK),
        (rule != 0, Stage.FINISH),
        (again, Stage.START),
        (history.ended, Stage.END_RUN),
        otherwise=Stage.RESUME,
    )


def _centre(system: CellSystem, lap: Lap) -> np.ndarray:
    return jnp.where(lap.gone, 0.0, system.chart.coordinates(lap.state.integral / lap.state.time))


def _described(
    system: CellSystem, lap: Lap, found: Multipliers, period: np.ndarray, count: int
) -> tuple[Outcome, np.ndarray]:
    """With the exponents that are lost."""
    chart, state, u, fixed = system.chart, lap.state, lap.inputs.anchor, period == 1
    point = chart.states(u)
    values = (*ranges(chart, state.low, state.high), state.integral / state.time)
    fates = Survivors(lap.gone & chart.curved, lap.gone & ~chart.curved, np.array(True))
    states = (jnp.where(fixed, point, x) for x in values)
    outcome = described(system.with_amounts, u, fates, count, *states, point)
    logs, kinds = jnp.concatenate([found.within, found.invasion]), np.arange(3 * len(u)) < len(u)
    logs, own = ranked(count, jnp.where(abs(logs) < TOL.neutral_growth, 0.0, logs), 1.0 * kinds)
    outcome.spectrum, outcome.spectrum_error = logs / state.time, np.zeros(count)
    outcome.period, outcome.floquet = (
        jnp.where(fixed, np.nan, x) for x in (period, logs[0] / state.time)
    )
    outcome.turning_rate = whole_turns(state.u + state.turned - u, lap.inputs.turn) / state.time
    one_way = lap.swept[1] - abs(lap.swept[0]) < TOL.same_rotation
    turns = jnp.where(
        period == 2, 0.5, jnp.where(one_way, folded(lap.swept[0] / state.time), np.nan)
    )
    outcome.rotation = jnp.where(fixed, np.nan, jnp.floor(turns * period + 0.5) / period)
    lost = (own > 0) & (logs < found.within.max() - TOL.resolved_growth) & (state.time > 1)
    return outcome, lost & ~lap.gone.any()
