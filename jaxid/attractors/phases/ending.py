"""The end of a run, and the last touches to an outcome."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxid.attractors.geometry.angles import onto_torus
from jaxid.attractors.measurements.rest import creeps_in_rounding
from jaxid.attractors.measurements.run import Averages
from jaxid.attractors.measurements.stretching import Look
from jaxid.attractors.measurements.survivors import Doubts, lost_trough
from jaxid.attractors.measurements.threshold import may_wait_at_saddle
from jaxid.attractors.measurements.transience import Chaos, Stretch
from jaxid.attractors.outcome import Outcome, Reason, Regime, Rule
from jaxid.attractors.phases.cell import Cell, Stage, first_of
from jaxid.attractors.phases.touring import by_way_of_tour
from jaxid.attractors.rules import decide, reason_of, regime_of
from jaxid.attractors.schedule import Plan, Window, may_extend
from jaxid.attractors.settings import EXTENSION
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp, select
from jaxid.compiler.signature import DONE
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit, log_tangent_length


def extended_budget(
    averages: Averages, stretch: Stretch, ended: np.ndarray, plan: Plan
) -> np.ndarray:
    """Where the chaos has `ended` or a state still drifts, a longer run is worth its cost."""
    afterwards = jnp.minimum(EXTENSION * stretch.steps, (1 + plan.open_ended) * plan.longest)
    budget = first_of((averages.drifting, plan.longest), (ended, afterwards), otherwise=0.0)
    return jnp.maximum(plan.budget, budget)


def end_run(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    """Ask the rules. If none holds, take a longer look, or else make the run longer."""
    orbit, history, notes, look = cell.orbit, cell.history, cell.notes, cell.history.look
    averages = Averages(system, orbit, history.window, history.dips)
    ended = history.stretch.ended(orbit)
    budget = extended_budget(averages, history.stretch, ended, plan)
    last = ~may_extend(orbit, plan, budget) | creeps_in_rounding(system, orbit)
    run = averages.measure(cell.start, history.on_unstable, ended, look, last, plan)
    looks = jnp.where(
        look.trend.taken,
        run.toroidal & look.trend.open & ~look.filling.taken,
        run.toroidal | run.weak,
    )
    saddle = last & ~(looks | look.saddle_sought) & may_wait_at_saddle(system, orbit)
    saddle &= ~run.deepening_dips
    rule = decide(run._replace(final=last & ~(looks | saddle)))
    outcome = averages.outcome(cell.exponents, regime_of(rule) != int(Regime.UNDECIDED))
    outcome.rule, weak = rule, (rule == int(Rule.RISING_STRETCH)) & (np.arange(cell.exponents) == 0)
    outcome.spectrum = jnp.where(weak, look.trend.rate, outcome.spectrum)
    outcome.spectrum_error = jnp.where(weak, look.trend.error, outcome.spectrum_error)
    outcome.nested = look.keeps_volume & run.toroidal

    notes.gone, notes.extent = run.survivors.gone, averages.extent
    notes.span = history.window.late.time * jnp.where(run.weak, TOL.weak_span, 1.0)
    steps = jnp.minimum(EXTENSION * orbit.state.steps, budget)
    length = log_tangent_length(system.chart, orbit)
    longer = Window.opened(orbit, np.array(True), plan.duration, steps, length), Look()
    kept = history.window, replace(look, saddle_sought=look.saddle_sought | saddle)
    history.window, history.look = select(looks | saddle, kept, longer)
    chaotic = regime_of(rule) == int(Regime.CHAOTIC)
    chaos = Chaos.of(system, orbit, averages.whole, outcome.spectrum[0], notes.gone)
    return cell._replace(outcome=outcome, chaos=chaos), first_of(
        (chaotic & ~history.doubted & may_extend(orbit, plan, plan.longest), Stage.KICK),
        (rule != 0, Stage.FINISH),
        (looks, Stage.BEGIN_LOOK),
        (saddle, Stage.THRESHOLD),
        otherwise=Stage.BEGIN_ROUND,
    )


def concluded(found: Outcome, system: CellSystem, orbit: Orbit) -> Outcome:
    """With the regime of its rule, unless there are doubts."""
    rule, regime = found.rule, regime_of(found.rule)
    found.minimum, found.maximum, found.mean, found.point = map(
        system.within_bounds, (found.minimum, found.maximum, found.mean, found.point)
    )
    blank = Outcome.blank(len(orbit.peak), len(found.spectrum))
    blank = replace(blank, rule=rule, regime=found.regime, reason=found.reason)
    outcome = select(regime >= int(Regime.DIVERGED), blank, found)
    moving = (regime >= int(Regime.PERIODIC)) & (regime <= int(Regime.CHAOTIC))
    doubts = Doubts(lost_trough=moving & lost_trough(system, outcome))
    outcome.rule = decide(doubts, otherwise=rule)
    outcome.period, outcome.floquet = (
        jnp.where(outcome.rule == rule, x, np.nan) for x in (outcome.period, outcome.floquet)
    )
    outcome.regime, outcome.reason = regime_of(outcome.rule), reason_of(outcome.rule)
    outcome.elapsed, outcome.stiff = orbit.now, orbit.inputs.implicit
    if len(orbit.inputs.turn):
        onto_torus(outcome, orbit.inputs.turn, np.array(system.declared_angles))
    return outcome


def finish(cell: Cell, system: CellSystem, plan: Plan) -> tuple[Cell, Any]:
    regime, outcome = regime_of(cell.outcome.rule), concluded(cell.outcome, system, cell.orbit)
    # What follows a crawl may come of the solver's error at a saddle. Cycles have their own check.
    sign = (regime != int(Regime.PERIODIC)) & (cell.history.pace.passed.share < TOL.crawl)
    sign = jnp.where(outcome.reason == int(Reason.HETEROCLINIC), plan.saddles, sign)
    return cell._replace(outcome=outcome), by_way_of_tour(cell, system, sign, DONE)
