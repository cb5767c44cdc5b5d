"""The compiled part of following an orbit: round after round, until the host is needed.

A round is a stretch of steps. At its end come the cheap tests and the running sums. Only an orbit
that one of those tests picks out leaves the kernel. Between the steps the records keep an axis of
one cell, so that they read as they do on the host.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxid.attractors import schedule
from jaxid.attractors.averages import Sums
from jaxid.attractors.history import History, Triggers
from jaxid.attractors.recurrence import promising, review
from jaxid.attractors.schedule import Plan
from jaxid.attractors.verdicts import divergence, equilibrium
from jaxid.batch import jnp, lax, select
from jaxid.integration.ensemble import rescale
from jaxid.integration.saddle_passage import returning, waiting
from jaxid.integration.stepper import Stepper
from jaxid.integration.system import System


def run_rounds(system: System, history: History, chosen: np.ndarray, plan: Plan) -> History:
    """Follow the `chosen` cells some way, or until they call for the host. `history` is used up."""
    shared = system.constants, plan, (system.low, system.field.high), system.field.low
    stiff = history.ensemble.inputs.implicit[chosen]
    for implicit in (False, True):
        rounds = _Rounds(system.stepper(False, implicit, schedule.ATTEMPTS))
        history = system.run(rounds, history, (), shared, chosen[stiff == implicit], finish=False)
    return history


def _with_axis(record: Any) -> Any:
    return jax.tree.map(lambda leaf: lax.reshape(leaf, (*leaf.shape, 1)), record)


def _without_axis(record: Any) -> Any:
    return jax.tree.map(lambda leaf: lax.reshape(leaf, leaf.shape[:-1]), record)


@dataclass(frozen=True)
class _Rounds:
    stepper: Stepper

    @property
    def name(self) -> str:
        return f"rounds-{self.stepper.name}"

    def __call__(self, cell: History, given: Any, shared: Any) -> tuple[History, Any]:
        (constants, plan, bounds, declared), chart = shared, self.stepper.chart
        history = lax.cond(cell.under_way, lambda c: c, lambda c: _begin(c, plan), _with_axis(cell))
        ensemble = history.ensemble
        # A crawl past a saddle looks stiff too, but it ends.
        allowed = jnp.asarray(~returning(chart, ensemble).any())
        orbit, inputs = _without_axis((ensemble.orbit, ensemble.inputs))
        orbit, running, solver = self.stepper.with_review(orbit, inputs, constants, allowed)
        ensemble.orbit, ended = _with_axis(orbit), ~running
        if self.stepper.implicit:
            ended |= (inputs.epoch > 0) & (orbit.time > schedule.LONGEST_SPAN * inputs.epoch)
        ensemble.inputs.solver = _with_axis(solver)
        history.triggers.solver = ensemble.inputs.implicit != self.stepper.implicit
        if chart.curved.any() and not (self.stepper.forced or self.stepper.pieces.directions):
            seen = history.triggers.waiting
            history.triggers.waiting = ended & plan.early_exit & ~seen & waiting(chart, ensemble)
            ended &= ~history.triggers.waiting[0]
        cell = _without_axis(
            lax.cond(ended, lambda c: self._end(c, plan, bounds, declared), lambda c: c, history)
        )
        return cell, ~jnp.stack(jax.tree.leaves(cell.triggers)).any()

    def _end(
        self,
        history: History,
        plan: Plan,
        bounds: tuple[np.ndarray, np.ndarray],
        declared: np.ndarray,
    ) -> History:
        chart, ensemble, window = self.stepper.chart, history.ensemble, history.window
        orbit, start = ensemble.orbit, ensemble.earlier_points[0, 1:]
        drift = orbit.u - start  # of an absent state, its invasion rate; the state itself stays put
        orbit.u, orbit.low, orbit.high = (
            jnp.where(ensemble.absent, start, u) for u in (orbit.u, orbit.low, orbit.high)
        )
        ensemble.lowest_ever = jnp.minimum(ensemble.lowest_ever, orbit.low)
        ensemble.highest_ever = jnp.maximum(ensemble.highest_ever, orbit.high)
        window.add(ensemble, Sums.of_round(orbit, drift, orbit.returns - history.began[1]))
        extremes = chart.states(orbit.low), chart.states(orbit.high)
        ends = jnp.minimum(*extremes), jnp.maximum(*extremes)
        diverged, reason = divergence.detect(ensemble, window, ends, bounds, plan)
        size = jnp.maximum(abs(ends[0]), abs(ends[1]))
        rescale(chart, ensemble, declared, size, shrink=~window.averaging)
        recurrence = review(chart, ensemble, history.recurrence)
        history.dips.follow(chart, ensemble)
        window.cut_short(ensemble, history.dips.endless)
        over = window.over(ensemble)
        # Forcing with no period may yet wake an orbit at rest, so that one runs its full time.
        quiet = equilibrium.is_quiet(ensemble, ends) & (not self.stepper.forced)
        triggers = Triggers(
            lost=diverged | (reason != 0),
            waiting=history.triggers.waiting,
            solver=history.triggers.solver,
            quiet=plan.early_exit & quiet & (orbit.steps >= history.next_newton),
            suspected=plan.early_exit & promising(recurrence),
            last=over & window.averaging,
        )
        following = schedule.averaging_window(chart, ensemble, plan)
        window = select(over & ~window.averaging, following, window)
        under_way = jnp.zeros(1, bool)
        return replace(
            history,
            recurrence=recurrence,
            window=window,
            triggers=triggers,
            reason=reason,
            under_way=under_way,
        )


def _begin(history: History, plan: Plan) -> History:
    ensemble = history.ensemble
    old, inputs = ensemble.orbit, ensemble.inputs
    inputs.epoch = inputs.epoch + old.time
    inputs.anchor_time = inputs.anchor_time - old.time
    here, due = jnp.concatenate([inputs.epoch[None], old.u]), old.steps >= ensemble.next_point
    doubled = jnp.where(
        due, jnp.stack([here, ensemble.earlier_points[1]]), ensemble.earlier_points[1:]
    )
    ensemble.earlier_points = jnp.concatenate([here[None], doubled])
    ensemble.next_point = jnp.where(due, 2 * old.steps, ensemble.next_point)
    ensemble.orbit = replace(
        old,
        time=np.zeros(1),
        until=history.window.deadline - inputs.epoch,
        last_step=old.steps + schedule.round_length(old.steps, plan),
        growth=np.zeros(old.growth.shape),
        integral=np.zeros(old.integral.shape),
        low=old.u,
        high=old.u,
    )
    triggers, began = Triggers(*np.zeros((6, 1), bool)), jnp.stack([old.steps, old.returns])
    return replace(history, triggers=triggers, under_way=np.ones(1, bool), began=began)
