"""Newton shooting on the return map: lap after lap, until a rule holds or hope is lost."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from jaxid.attractors.measurements.averages import ranked, without_zeros
from jaxid.attractors.measurements.cycle import (
    Cycle,
    cycle_survivors,
    describe_cycle,
    floquet_exponents,
)
from jaxid.attractors.measurements.recurrence import trough_depth
from jaxid.attractors.measurements.return_map import (
    Guess,
    ReturnMap,
    measure_return,
    start_lap,
)
from jaxid.attractors.measurements.survivors import collapsed
from jaxid.attractors.outcome import Rule
from jaxid.attractors.phases.cell import (
    Cell,
    Search,
    Segment,
    Stage,
    first_of,
    next_on_agenda,
    stepping,
)
from jaxid.attractors.phases.touring import by_way_of_tour
from jaxid.attractors.rules import decide
from jaxid.attractors.schedule import Plan
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, select
from jaxid.compiler.rules.linear import eigenvalues
from jaxid.compiler.signature import AGAIN
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import (
    Orbit,
    depth_below_peak,
    generic_vectors,
    initial_state,
    ranges,
)
from jaxid.integration.recording import SAME_POINT
from jaxid.integration.stepper import Stepper

_NO = np.array(False)
_ZERO, _UNKNOWN, _NEVER = map(np.array, (0.0, np.nan, np.inf))
# A lap is set to land on a return from just before its time, by more than rounding.
_JUST_BEFORE = 1 - 1e-10


@dataclass(frozen=True)
class Laps:
    """The kernel that steps one `Segment` of the cell."""

    stepper: Stepper
    segment: str

    @property
    def name(self) -> str:
        return self.stepper.name if self.stepper.monodromy else f"averaging-{self.stepper.name}"

    def __call__(self, cell: Cell, constants: np.ndarray) -> tuple[Cell, Any]:
        segment = attrgetter(self.segment)(cell)
        segment.state, again = self.stepper(segment.state, segment.inputs, constants)
        return cell, jnp.where(again, AGAIN, segment.then)


def new_search(guess: Guess, loosest: np.ndarray) -> Search:
    drift = np.full(len(guess.u), np.nan)
    return Search(guess, _ZERO, _NO, _NO, loosest, _UNKNOWN, np.ones(()), _ZERO, _UNKNOWN, drift)


def aim(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Begin a search from where the orbit is, which uses up its candidate."""
    orbit, state, recurrence = cell.orbit, cell.orbit.state, cell.history.recurrence
    candidate = recurrence.candidate
    deep = depth_below_peak(system.chart, orbit, state.low, state.high) > TOL.no_influence
    guess = Guess(
        u=state.u,
        flow=state.slope,
        period=candidate.period,
        returns=candidate.returns,
        extent=jnp.where(candidate.fading, 1.0, candidate.extent),
        absent=orbit.absent,
        off_section=candidate.fading,
        leading=None if (last := cell.search.guess.leading) is None else np.zeros(last.shape),
    )
    faint = ranges(system.chart, state.low, state.high)[1] < TOL.all_but_gone * orbit.peak
    faint &= system.chart.relative | (system.compartments & (state.u > 0))
    fades = (candidate.fading & deep) | (faint & collapsed(system, faint | orbit.absent))
    guess.remove(system, fades)
    guess.off_section |= fades
    candidate.period, recurrence.rejected, cell.history.agenda.cycle = _UNKNOWN, ~_NO, _NO
    loosest = jnp.minimum(TOL.lap_rtol_share * orbit.inputs.rtol, TOL.lap_rtol)
    return cell._replace(search=new_search(guess, loosest)), int(Stage.LAUNCH)


def aim_at_start(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Nothing pulls an orbit back to a neutral cycle, so solver error has moved it to a
    neighbouring one. If the start lies on a cycle too, that is the right one."""
    cell, following = aim(cell, system, plan)
    guess, u = cell.search.guess, system.chart.start(cell.start.x)[0]
    held = system.chart.held(u, *system.chart.window(u, guess.absent))
    guess.u, guess.period, cell.search.from_start = u, cell.outcome.period, ~_NO
    guess.flow = system.linearize_in_chart(cell.orbit.now, held)[0]
    return cell, following


def _tolerance(orbit: Orbit, search: Search) -> np.ndarray:
    """A lap's error is magnified by 1 / `margin`, and matters in proportion to the range."""
    amplitude = jnp.where(search.guess.off_section, 0.0, search.guess.extent / orbit.scale).max()
    shares = jnp.clip(jnp.stack([amplitude, search.margin]), TOL.most_tightening, 1.0)
    return jnp.maximum(search.loosest * shares[0] * shares[1], TOL.tightest_rtol)


def _budget(cell: Cell) -> np.ndarray:
    return TOL.lap_steps * cell.history.recurrence.candidate.steps + TOL.spare_steps


def launch(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    guess, by_chance = cell.search.guess, cell.history.recurrence.by_chance
    state, inputs = start_lap(system, cell.orbit, guess)
    inputs.rtol = _tolerance(cell.orbit, cell.search)
    inputs.tangent_rtol = TOL.tangent_slack * inputs.rtol
    inputs.most_growth = jnp.where(by_chance, TOL.hopeless_growth, np.inf)
    state.last_step, state.until, then = _budget(cell), guess.period, int(Stage.CORRECT)
    if system.dynamics.trivial_exponents:
        burst = (guess.returns > TOL.many_returns) & ~by_chance
        state.until = guess.period * jnp.where(burst, 1 - TOL.burst_slack, 1 + TOL.slack)
        early = jnp.minimum(TOL.slack, TOL.early_return / guess.returns)
        state.land_after = jnp.where(burst, np.inf, guess.period * (1 - early))
        then = first_of((burst, Stage.SCOUT), otherwise=then)
    return cell._replace(lap=Segment(state, inputs, then)), stepping(Stage.LAP, cell.orbit)


def scout(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Near the end of a burst's lap: first look ahead, and then land on the best return seen."""
    lap, seen, period = cell.lap, cell.lap.state, cell.search.guess.period
    back = lap.inputs.exhaustive > 0
    ahead = replace(seen, until=(1 + TOL.burst_slack) * period, gap=_NEVER)
    landing = jnp.where(seen.gap < np.inf, _JUST_BEFORE * seen.gap_time, seen.time)
    resumed = replace(cell.scouted_from, until=(1 + TOL.slack) * period, land_after=landing)
    lap.state, lap.inputs.exhaustive = select(back, resumed, ahead), 1.0 - back
    lap.then = first_of((back, Stage.CORRECT), otherwise=Stage.SCOUT)
    return cell._replace(scouted_from=seen), stepping(Stage.LAP, cell.orbit)


def _leaving(system: CellSystem, guess: Guess, lap: ReturnMap, move: np.ndarray) -> np.ndarray:
    """The states that decline over the lap, and would still do so however rare they were."""
    if not system.chart.curved.any():
        return system.chart.curved
    side = system.chart.side(guess.u)
    endless = side * move * guess.extent < -TOL.endless_step
    endless &= abs(move) > TOL.endless_drifts * abs(lap.residual)
    inert = abs(lap.contraction).max(axis=0) < jnp.minimum(abs(lap.drift), TOL.no_feedback)
    declining = system.chart.curved & ~guess.absent & (side * lap.drift < -TOL.neutral)
    return declining & (endless | inert)


def correct(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Judge the last lap, and improve the guess from it."""
    chart, orbit, search, guess = system.chart, cell.orbit, cell.search, cell.search.guess
    state, rtol = cell.lap.state, cell.lap.inputs.rtol
    lap = measure_return(system, guess, state, cell.lap.inputs)
    real, imag = eigenvalues(lap.derivative)
    logs = jnp.log(jnp.hypot(real, imag)) + lap.log_scale
    highest = ranges(chart, state.low, state.high)[1]
    depth = trough_depth(system, orbit, guess.u, guess.extent)
    radius, move, residual = jnp.exp(logs.max()), lap.correction(depth), abs(lap.residual).max()
    leaving = _leaving(system, guess, lap, move)
    shorter = (state.gap < SAME_POINT**2) & (state.gap_time < TOL.shorter * lap.period)
    shorter &= state.gap_time > 0
    restart = lap.complete & (leaving.any() | shorter)

    aligned = np.array(True)
    if guess.leading is not None:  # the first lap only finds those, and two more must agree
        restart |= lap.complete & (search.laps == 0)
        aligned = abs(abs(1 - radius) - search.margin) < TOL.agreed * radius + TOL.superstable

    search.margin = abs(1 - radius)
    precise = rtol <= TOL.precise * _tolerance(orbit, search)
    # Near a neutral multiplier, a loose lap's correction is its own error magnified.
    noisy = ~precise & (search.margin < TOL.nearly_neutral) & (residual < TOL.noisy_residual * rtol)
    move = jnp.where(noisy | restart, 0.0, move)
    size, drift = abs(move).max(), chart.side(guess.u) * lap.drift
    in_logs = jnp.where(chart.curved, abs(move * guess.extent), abs(move) / depth).max()
    fates = cycle_survivors(system, orbit, guess, lap, highest)
    hopeful = lap.complete & (search.moved + size < TOL.near_cycle) & (radius < 1 + TOL.unstable)
    hopeful &= ((fates.gone | fates.emptied) >= guess.absent).all()
    change = abs(jnp.log(search.first_drift / drift))
    cycle = Cycle(
        forced=not system.dynamics.trivial_exponents,
        closed=hopeful & ~restart & aligned & precise & (jnp.maximum(size, in_logs) < TOL.closed),
        survivors=fates,
        change_of_decline=jnp.where(change > 0, change, 0.0).max(),
        residual=residual,
        moved=search.moved,
        radius=radius,
        first_radius=jnp.where(search.first_radius >= 0, search.first_radius, radius),
        span=jnp.where(guess.absent, 0.0, (state.high - state.low) / orbit.scale).max(),
    )
    rule = decide(cycle)
    rough = (rule != 0) & (guess.returns > TOL.few_loops) & (radius > TOL.superstable)
    rough &= ~(cycle.neutral | (abs(radius - search.proved_radius) < TOL.agreed * radius))
    rough &= search.loosest > TOL.finest_refinement
    # On a neutral cycle, the gap that is left may lie along a direction that does contract.
    open_gap = cycle.closed & cycle.neutral & (rule == 0) & (size > TOL.contracting_gap * residual)
    # Beside a saddle, the solver's error changes the period.
    slope = abs(lap.period_slope).max()
    doubt = slope * TOL.lap_error * rtol + abs(lap.period_slope @ move)
    steep = cycle.closed & (slope * jnp.sqrt(rtol) > TOL.steep_period * lap.period)
    unsure = (doubt > TOL.unsure_period * lap.period) & (cycle.closed | search.from_start)
    rough |= (rule != 0) & unsure & (search.loosest > TOL.finest_refinement)
    rule = jnp.where(unsure & ~rough, 0, rule)
    search.laps += 1
    going = (restart | rough | open_gap | (hopeful & ~cycle.closed)) & (search.laps < TOL.laps)

    search.proved_radius = jnp.where(rough, radius, search.proved_radius)
    search.loosest = jnp.where(rough, search.loosest / TOL.finer, search.loosest)
    search.first_drift = jnp.where(leaving & restart, drift, search.first_drift)
    search.margin, search.moved = jnp.where(restart, 1.0, search.margin), search.moved + size
    # Until the guess has left the orbit, the next lap measures the orbit's multiplier better.
    on_orbit = restart | noisy | (search.moved < TOL.closed)
    search.first_radius = jnp.where(on_orbit, np.nan, cycle.first_radius)
    lap = lap._replace(period=lap.period + lap.period_slope @ move)
    guess.period = jnp.where(shorter, state.gap_time, lap.period)
    guess.returns = guess.returns * guess.period / lap.period
    guess.u = jnp.where(guess.absent, guess.u, guess.u + move * guess.extent)
    guess.remove(system, leaving)
    guess.off_section, guess.flow = guess.absent, state.slope

    exponents = floquet_exponents(system, guess, lap, logs, cell.exponents, rtol)
    outcome = describe_cycle(system, guess, state, lap, cycle, exponents)
    outcome.rule, search.neutral = rule, rule == int(Rule.NEUTRAL_CYCLE)
    proved = (rule != 0) & ~rough & (search.neutral | ~search.from_start)
    after = _after_proof(system, search)
    if cell.averaging:
        cell.averaging.exponents, cell.averaging.turn = exponents, _ZERO
        after = first_of((exponents.lost.any(), Stage.AVERAGE), otherwise=after)
    cell.outcome.rule = jnp.where(unsure & ~going, 0, cell.outcome.rule)
    following = first_of(
        (proved, after),
        (going, Stage.LAUNCH),
        (search.from_start & ~unsure, Stage.FINISH),
        otherwise=next_on_agenda(cell.history.agenda),
    )
    following = by_way_of_tour(cell, system, unsure | steep, following, 2 * lap.period)
    return cell._replace(outcome=select(proved, outcome, cell.outcome)), following


def _after_proof(system: CellSystem, search: Search) -> Any:
    again = search.neutral & ~search.from_start & bool(system.dynamics.trivial_exponents)
    return first_of((again, Stage.AIM_AT_START), otherwise=Stage.FINISH)


def average(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """The exponents that the return map has lost, from three stretches of many laps."""
    own = cell.averaging
    assert own
    guess, scale, state = cell.search.guess, cell.orbit.scale, own.lap.state
    reached = jnp.where(state.time >= state.until, state.growth, np.nan)
    own.growths = jnp.concatenate([own.growths[1:], reached[None]])
    stretch = TOL.averaged_laps * guess.period
    first, second = (own.growths[1:] - own.growths[:-1]) / stretch
    rates = (first + second) / 2
    spread = abs(first - second) + TOL.lap_error * cell.lap.inputs.tangent_rtol * abs(rates)
    zeros = guess.absent.sum() + system.dynamics.trivial_exponents
    rates, spread = ranked(cell.exponents, without_zeros(rates, zeros), spread)
    known = own.exponents
    known._replace(
        transverse=jnp.where(known.lost, rates, known.transverse),
        error=jnp.where(known.lost, spread, known.error),
    ).fill(system, cell.outcome)

    fresh = initial_state(guess.u, generic_vectors(scale, len(scale)), cell.orbit.state.step)
    state, own.turn = select(own.turn == 0, fresh, state), own.turn + 1
    state.until, state.last_step = own.turn * stretch, TOL.averaged_laps**2 * _budget(cell)
    own.lap = Segment(state, replace(cell.lap.inputs, weight=1 / scale), int(Stage.AVERAGE))
    more = own.turn <= len(own.growths), stepping(Stage.AVERAGED_LAP, cell.orbit)
    return cell, first_of(more, otherwise=_after_proof(system, cell.search))
