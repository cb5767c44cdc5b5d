"""The longer looks after a run. Each follows the orbit on in stretches, with its returns."""

from typing import Any

import numpy as np

from jaxid.attractors.measurements.return_map import Guess, start_lap
from jaxid.attractors.measurements.stretching import (
    Filling,
    bearing,
    closest_return,
    evenly_spaced,
    keeps_volume,
    measure_trend,
    unstretched,
)
from jaxid.attractors.phases.cell import Cell, Segment, Stage, first_of, stepping
from jaxid.attractors.schedule import Plan
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import generic_vectors, initial_state

# Only the strongest stretching matters, so a large model needs no full set of tangent vectors.
MOST_WITH_ALL_VECTORS, FEW_VECTORS = 32, 3
# The stretches of the look at the returns, by the count of those before. The first finds the first
# few returns, and two early ones show most long cycles. The next finds the best return, three
# follow it round, and the last goes on to twice the span.
_FIRST, _EARLY, _BEST, _LAST = 1, 2, 4, 8


def begin_look(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    orbit, notes, look, late = cell.orbit, cell.notes, cell.history.look, cell.history.window.late
    u, gone = orbit.state.u, notes.gone
    guess = Guess(u, orbit.state.slope, late.time, late.returns, notes.extent, gone, gone)
    state, inputs = start_lap(system, orbit, guess)
    if cell.wide_look:
        vectors = generic_vectors(jnp.where(gone, 0.0, notes.extent), FEW_VECTORS)
        state = initial_state(u, vectors, orbit.state.step)
    state.last_step, state.until = TOL.look_steps * orbit.state.steps, np.zeros(())
    inputs.exhaustive, notes.turn = np.ones(()), np.zeros(())
    notes.means, look.keeps_volume = np.full(TOL.blocks, np.nan), keeps_volume(system, orbit)
    then = first_of((look.trend.taken, Stage.FILL), otherwise=Stage.TREND)
    segment = Segment(state, inputs, then)
    return cell._replace(wide_look=segment) if cell.wide_look else cell._replace(lap=segment), then


def _go_on(cell: Cell, going: np.ndarray, until: np.ndarray) -> Any:
    state = (cell.wide_look or cell.lap).state
    state.until, cell.notes.turn = jnp.maximum(until, state.time), cell.notes.turn + 1
    steps = stepping(Stage.LOOK if cell.wide_look else Stage.LAP, cell.orbit)
    return first_of((going, steps), otherwise=Stage.END_RUN)


def trend(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """After each block of time."""
    notes, state = cell.notes, (cell.wide_look or cell.lap).state
    block, complete = notes.span / TOL.blocks, notes.turn == TOL.blocks
    mean = jnp.where(state.time >= state.until, state.growth_integral / block, np.nan)
    notes.means = jnp.where(np.arange(1, TOL.blocks + 1) == notes.turn, mean, notes.means)
    distance, number = closest_return(state)
    spread, state.growth_integral = jnp.where(complete, distance * number, np.nan), np.zeros(())
    cell.history.look.trend = measure_trend(notes.means, block, spread)
    return cell, _go_on(cell, (mean > -TOL.contracted) & ~complete, (notes.turn + 1) * block)


def fill(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """After each stretch of the look at the returns."""
    notes, segment, late = cell.notes, cell.wide_look or cell.lap, cell.history.window.late
    state, turn, (distance, number) = segment.state, notes.turn, closest_return(segment.state)
    first = jnp.where(turn == _FIRST, jnp.minimum(distance, TOL.farthest_return), notes.first_gap)
    early = np.arange(_EARLY, _BEST)[:, None] == turn
    notes.early_returns = jnp.where(early, jnp.stack([number, state.gap_time]), notes.early_returns)
    notes.first_gap = first
    notes.near_period = jnp.where(turn == _BEST, state.gap_time, notes.near_period)
    mark = bearing(state, segment.inputs.weight)
    even = first_of(
        (turn < _FIRST, np.True_),
        (turn < _EARLY, first > TOL.thinnest),
        (turn < _BEST, abs(state.growth[0]) < TOL.drifted),
        (turn == _BEST, evenly_spaced(state, first, notes.early_returns)),
        (turn < _LAST, unstretched(notes.mark, mark)),
        otherwise=np.True_,
    )
    notes.mark = mark
    state.gap = jnp.where(turn == _BEST, np.inf, state.gap)
    cell.history.look.filling = Filling(np.array(True), even, distance / first)
    shares = enumerate((*TOL.early_shares, 1), start=_FIRST)
    until = first_of(
        (turn < _FIRST, late.time * jnp.minimum(TOL.first_returns / late.returns, TOL.first_share)),
        *((turn == before, share * late.time) for before, share in shares),
        (turn < _LAST - 1, state.time + notes.near_period),
        otherwise=2 * late.time,
    )
    return cell, _go_on(cell, even & (turn < _LAST), until)
