"""The end of a map's run, and the last touches to its outcome."""

from typing import Any

import numpy as np

from jaxid.attractors.iteration.cell import Attempt, Cell, Stage
from jaxid.attractors.measurements.averages import ranked, without_zeros
from jaxid.attractors.measurements.run import Averages
from jaxid.attractors.measurements.stretching import Look
from jaxid.attractors.outcome import Regime
from jaxid.attractors.phases.cell import first_of
from jaxid.attractors.phases.ending import concluded, extended_budget
from jaxid.attractors.rules import decide, regime_of
from jaxid.attractors.schedule import Plan, Window, may_extend
from jaxid.attractors.settings import EXTENSION
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, select
from jaxid.compiler.signature import DONE
from jaxid.dynamics.map import VANISHED
from jaxid.integration.cell_system import CellSystem

_NO = np.array(False)


def end_run(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Ask the rules. If none holds, make the next `Attempt`, or else make the run longer."""
    orbit, history, state, look = cell.orbit, cell.history, cell.state, cell.look
    averages = Averages(system.with_amounts, orbit, history.window, history.dips)
    fates, ended = averages.survivors, history.stretch.ended(orbit)
    budget = extended_budget(averages, history.stretch, ended, plan)
    last = ~may_extend(orbit, plan, budget) | (
        history.on_unstable & ~averages.drifting & (state.gap == 0)
    )
    run = averages.measure(cell.start, history.on_unstable, ended, Look(), last, plan)
    # Species that take turns at chaos stay away for ever longer, and no average holds.
    away = ~fates.gone & (history.fading.absence[1] > TOL.longest_absence * orbit.now)
    fates = fates._replace(clear=fates.clear & ~away.any())
    run = run._replace(survivors=fates, weak=_NO, regular=_NO, toroidal=_NO)
    gone, chaotic = fates.gone | fates.emptied, run.stretches & run.expanding
    # States that are exactly equal stay so, even on a circle from which the others would part.
    equal = (np.tri(len(gone), k=-1, dtype=bool) & ~gone & (state.u == state.u[:, None])).any()
    steady = fates.clear & ~averages.drifting
    # A short run is only for finding circles.
    full = (
        (state.steps >= jnp.minimum(plan.first_run, plan.budget)) | last | (plan.transient < np.inf)
    )
    attempt = first_of(
        ((history.attempt < int(Attempt.LOOK)) & steady & (equal | ~chaotic), Attempt.LOOK),
        (chaotic | run.aperiodic | ~full, Attempt.NOTHING),
        (
            (history.attempt < int(Attempt.BEST_RETURN)) & (state.gap < TOL.close_return**2),
            Attempt.BEST_RETURN,
        ),
        (history.attempt < int(Attempt.FIXED_POINT), Attempt.FIXED_POINT),
        otherwise=Attempt.NOTHING,
    )
    history.attempt = attempt = jnp.where(history.on_unstable, int(Attempt.NOTHING), attempt)
    tries = attempt != int(Attempt.NOTHING)
    rule = decide(run._replace(final=last & ~tries, stretches=run.stretches & full & ~tries))
    regime = regime_of(rule)
    outcome = averages.outcome(cell.exponents, tries | (regime != int(Regime.UNDECIDED)))
    rates = without_zeros(averages.rates[: -len(gone)], (fates.gone & (state.live > 0)).sum())
    invasion = jnp.where(
        fates.gone & (state.u > VANISHED) & system.chart.curved, averages.invasion, -np.inf
    )
    # Where an orbit sticks to an island for many rounds, the two halves differ by more.
    halves = [half.rates()[0] for half in (history.window.early, history.window.late)]
    errors = jnp.fmax(averages.errors, abs(halves[0] - halves[1]) / 2)
    spectrum = ranked(cell.exponents, jnp.concatenate([rates, invasion]), errors)
    outcome.rule, (outcome.spectrum, outcome.spectrum_error) = rule, spectrum

    late = history.window.late
    look.centre = jnp.where(gone, 0.0, system.chart.coordinates(late.integral / late.time))
    look.inputs.closeness = jnp.where(gone, 0.0, 1 / averages.extent)
    look.span = jnp.where(gone, 0.0, (late.high - late.low) / orbit.scale).max()
    look.clear = fates.clear
    steps = EXTENSION * state.steps
    steps = jnp.minimum(
        jnp.where(full | (2 * steps < plan.first_run), steps, plan.first_run), budget
    )
    longer = Window.opened(orbit, np.array(True), plan.duration, steps, np.zeros(()))
    history.window = select(tries, history.window, longer)
    return cell._replace(outcome=outcome), first_of(
        (rule != 0, Stage.FINISH),
        (attempt == int(Attempt.LOOK), Stage.BEGIN_LOOK),
        (tries, Stage.AIM),
        otherwise=Stage.RESUME,
    )


def finish(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """An angle may make whole turns in each step even at a fixed point."""
    rate, turn = cell.outcome.turning_rate, cell.orbit.inputs.turn
    outcome = concluded(cell.outcome, system, cell.orbit)
    outcome.stiff = cell.state.jitter != 1
    if len(turn):
        fixed = (outcome.regime == int(Regime.EQUILIBRIUM)) & (turn < np.inf)
        outcome.turning_rate = jnp.where(fixed, rate, outcome.turning_rate)
        turns = outcome.turning_rate / turn
        known = jnp.where((abs(turns) < np.inf).any(), 0.0, np.nan)
        outcome.rotation = first_of(*zip(abs(turns) > 0, turns, strict=True), otherwise=known)
    return cell._replace(outcome=outcome), DONE
