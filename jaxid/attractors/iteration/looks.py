"""Following a map's orbit on in ever longer stretches, until their weighted averages agree."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxid.attractors.iteration.cell import PASS, Cell, Stage
from jaxid.attractors.measurements.averages import ranked
from jaxid.attractors.measurements.birkhoff import Birkhoff, Circle, bump, folded, shape, swept
from jaxid.attractors.outcome import Rule
from jaxid.attractors.phases.cell import first_of
from jaxid.attractors.rules import decide
from jaxid.attractors.schedule import Plan
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, lax
from jaxid.compiler.signature import AGAIN
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.iterating import REVIVAL, Iteration, Iterator, revived, with_returns
from jaxid.integration.tangents import normalized
from jaxid.stepping.piecewise import Piecewise


def begin_look(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """After a run, which has set the centre and the metric, or on a cycle that is proved."""
    look, state, cycle = cell.look, cell.state, cell.outcome.rule != 0
    length = PASS * jnp.ceil(
        jnp.maximum(TOL.first_stretch / PASS, jnp.where(cycle, cell.outcome.period, 0.0))
    )
    zero, sums = np.zeros(()), Birkhoff.empty(*state.tangent.shape)
    look.state = replace(state, time=zero, until=length, steps=zero, gap=np.array(np.inf))
    look.inputs = replace(
        cell.orbit.inputs,
        epoch=cell.orbit.now,
        anchor=state.u,
        closeness=look.inputs.closeness,
        exhaustive=np.ones(()),
    )
    look.sums, look.last = sums, sums
    return cell, int(Stage.LOOK)


@dataclass(frozen=True)
class Looks:
    """The kernel of a look's steps."""

    pieces: Piecewise
    forced: bool
    name = "looks"

    def __call__(self, cell: Cell, constants: np.ndarray) -> tuple[Cell, Any]:
        look, inputs, began = cell.look, cell.look.inputs, cell.look.state
        iterate, turn = Iterator(self.pieces, inputs, constants, began.time), inputs.turn

        def offset(u: np.ndarray) -> np.ndarray:
            return (u - look.centre) * inputs.closeness

        def once(carry: tuple[Iteration, Birkhoff], later: np.ndarray) -> tuple[Any, None]:
            old, sums = carry
            step, time = iterate(later, old.u, old.tangent), began.time + later
            tangent = revived(step.tangent, began.live, REVIVAL)
            new = replace(old, u=step.u * began.jitter, tangent=tangent, growth=0 * began.growth)
            new = normalized(new, inputs.weight, monodromy=False, forced=True)[0]
            turns = (
                np.zeros(()) if len(turn) else swept(offset(old.u), offset(new.u), look.last.swept)
            )
            values = (
                shape(offset(old.u), old.u, turn),
                step.x,
                new.growth,
                step.u + step.turned - old.u,
            )
            weight = bump((time + 0.5) * (1 / began.until))
            sums = jax.tree.map(
                lambda a, b: a + weight * b, sums, Birkhoff(np.ones(()), *values, turns)
            )
            return (
                with_returns(new, inputs, [new.u], time + 1, self.forced),
                sums,
            ), None

        first = replace(began, tangent=began.tangent.T), look.sums
        state, look.sums = lax.scan(once, first, np.arange(PASS, dtype=float))[0]
        look.state = replace(state, tangent=state.tangent.T, time=began.time + PASS)
        return cell, first_of((look.state.time < began.until, AGAIN), otherwise=Stage.END_LOOK)


def end_look(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    look, outcome, state, cycle = cell.look, cell.outcome, cell.look.state, cell.outcome.rule != 0
    now, last = jax.tree.map(lambda total: total / look.sums.weight, look.sums), look.last
    circle = Circle(
        disagreement=jnp.where(last.weight > 0, abs(now.shape - last.shape).max(), np.inf),
        exponent=now.growth[0],
        earlier_exponent=last.growth[0],
        age=jnp.maximum(
            look.inputs.epoch,
            jnp.where(plan.duration < np.inf, 0.0, jnp.minimum(plan.first_run, plan.budget)),
        ),
        gap=jnp.sqrt(state.gap),
        gap_time=state.gap_time,
        span=look.span,
        aperiodic=(look.inputs.forcing == np.inf) & system.dynamics.forced,
        waves=cell.start.forcing.several,
        clear=look.clear,
    )
    rule, agree = decide(circle), circle.disagreement < TOL.same_average
    # The spectrum of the run stands for the species that die out.
    dying = (look.inputs.closeness == 0).any()
    rates = ranked(cell.exponents, now.growth, abs(now.growth - last.growth))
    better = jnp.where(cycle, cell.search.lost, (rule != 0) & ~dying)
    outcome.spectrum = jnp.where(better, rates[0], outcome.spectrum)
    outcome.spectrum_error = jnp.where(better & ~cycle, rates[1], outcome.spectrum_error)
    on_circle = (rule == int(Rule.INVARIANT_CIRCLE)) | (rule == int(Rule.QUASIPERIODIC_RESPONSE))
    neutral = (rule == int(Rule.INVARIANT_CIRCLE)) & (np.arange(cell.exponents) == 0)
    outcome.spectrum = jnp.where(neutral & ~dying, 0.0, outcome.spectrum)
    outcome.turning_rate = jnp.where(
        on_circle & (outcome.turning_rate != 0), now.advance, outcome.turning_rate
    )
    outcome.mean = jnp.where(
        on_circle & (look.inputs.closeness > 0) & (outcome.turning_rate == 0),
        now.mean,
        outcome.mean,
    )
    steady = on_circle & (abs(now.swept - last.swept) < TOL.same_rotation)
    outcome.rotation = jnp.where(steady, folded(now.swept), outcome.rotation)
    outcome.rule = jnp.where(cycle, outcome.rule, rule)
    cell.history.on_unstable |= agree & (now.growth[0] * state.until > TOL.growth)
    # Each length is tried twice at first, since two stretches are needed.
    length = jnp.where(last.weight > 0, 2 * state.until, state.until)
    longest = jnp.maximum(cell.state.steps, 2 * TOL.first_stretch)
    going = (
        (length <= longest)
        & ~cell.history.on_unstable
        & (now.growth[0] * state.until < TOL.hopeless_look)
    )
    inputs = look.inputs
    inputs.epoch, inputs.anchor = inputs.epoch + state.time, state.u
    look.state = replace(state, time=np.zeros(()), until=length, gap=np.array(np.inf))
    look.last, look.sums = now, Birkhoff.empty(*state.tangent.shape)
    return cell, first_of(
        (outcome.rule != 0, Stage.FINISH), (going, Stage.LOOK), otherwise=Stage.END_RUN
    )
