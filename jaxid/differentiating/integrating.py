"""The loop that steps a problem through the times asked for."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxid.differentiating.crossings import BLIND, cross, locate, longest_step
from jaxid.differentiating.steps import SHORT, Point, Stepper
from jaxid.integration.chart import LARGEST
from jaxid.integration.field import scatter

# "auto" chooses its solver anew after this many steps, by the step times the fastest rate. It turns
# implicit above the first value, if that many steps remain, and explicit again below the second.
REVIEW, STIFF, WORTHWHILE, NOT_STIFF = 40, 1.0, 300, 4.0
# An orbit slides or chatters if this many crossings in a row come within this share of the time.
STREAK, PILING = 12, 1e-7


class Stiffness(NamedTuple):
    implicit: Array
    vector: Array  # of a power iteration with the Jacobian
    total: Array  # of log(step times the fastest rate), since the last review


class Progress(NamedTuple):
    point: Point
    mode: Array
    h: Array
    aim: Array  # a shorter step to take first, or inf
    steps: Array
    failed: Array
    stiffness: Stiffness
    crossed_at: Array
    streak: Array
    peak: Array  # the largest size of each component so far


def _chosen(which: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(which, a, b), one, other)


def _reviewed(stepper: Stepper, now: Progress, h: Array, end: Array) -> Stiffness:
    (implicit, vector, total), (time, y, _) = now.stiffness, now.point
    vector = stepper.pushed(time, y[0], now.mode, vector)
    rate = abs(vector).max()
    usable = (rate > 0) & (rate < jnp.inf)
    vector = jnp.where(usable, vector / rate, scatter(1, len(vector))[:, 0] - 0.5)
    total += jnp.log(jnp.where(usable, h * rate, 1e-3))
    stiff = total > REVIEW * jnp.log(jnp.where(implicit, NOT_STIFF, STIFF))
    stiff &= implicit | (end - time > WORTHWHILE * h)
    due = now.steps % REVIEW == REVIEW - 1
    return Stiffness(jnp.where(due, stiff, implicit), vector, jnp.where(due, 0.0, total))


def _advanced(stepper: Stepper, now: Progress, stop: Array, gap: Array, end: Array) -> Progress:
    """After one attempt at a step towards `stop`."""
    time, mode, pieces = now.point.time, now.mode, stepper.model.pieces
    h = jnp.minimum(now.h, now.aim)
    if pieces.phases:
        h = jnp.minimum(h, longest_step(stepper, now.point, mode))
    last = h >= stop - time
    h = jnp.where(last, stop - time, h)
    new, ends, error = stepper.step(now.point, h, mode, now.stiffness.implicit, gap, now.peak)
    point, accepted = Point(jnp.where(last, stop, time + h), new, ends), error <= 1
    proposal = h * jnp.clip(0.85 * error**-0.2, 0.1, 6)
    proposal = jnp.where(accepted & (h < now.h), jnp.maximum(proposal, now.h), proposal)
    failed = time + proposal * 0.5 <= time
    failed |= (proposal < 1e-200) | (accepted & (abs(new[0]).max() > LARGEST))
    if stepper.solver == "auto":
        now = now._replace(stiffness=_reviewed(stepper, now, h, end))
    if pieces.entries:
        point, seen, retake = locate(stepper, now.point, point, h, mode)
        aim = jnp.where(accepted & (retake > 0), retake * h, jnp.inf)
        accepted &= retake == 0
        crosses = accepted & (seen != mode).any()
        point, mode = lax.cond(
            crosses, lambda: cross(stepper, point, mode, seen, h), lambda: (point, mode)
        )
        soon = point.time - now.crossed_at < PILING * jnp.maximum(point.time, gap * SHORT)
        streak = jnp.where(crosses, jnp.where(soon, now.streak + 1, 0), now.streak)
        crossed_at = jnp.where(crosses, point.time, now.crossed_at)
        now = now._replace(aim=aim, streak=streak, crossed_at=crossed_at, mode=mode)
        failed |= streak > STREAK + pieces.entries
    point = _chosen(accepted, point, now.point)
    peak = jnp.maximum(now.peak, abs(point.y))
    return now._replace(point=point, peak=peak, h=proposal, steps=now.steps + 1, failed=failed)


def integrate(stepper: Stepper, elapsed: Array, max_steps: Array) -> Array:
    """The problem's output at each time since the start, and NaN from where the solver stops."""
    model, problem, inputs = stepper.model, stepper.problem, stepper.inputs
    gaps, (low, high) = jnp.diff(elapsed, prepend=0.0), np.array(model.pieces.bounds).T
    given = inputs[1 : 1 + len(low)]
    valid = jnp.isfinite(inputs).all() & jnp.isfinite(elapsed).all() & (gaps >= 0).all()
    valid &= ((low <= given) & (given <= high)).all()
    zero, y = jnp.zeros(()), stepper.packed(problem.initial(inputs))
    h = SHORT * jnp.where(gaps > 0, gaps, 1 + elapsed[-1]).min()
    mode = model.mode_after(zero, y[0], inputs, jnp.zeros(model.pieces.entries), False, BLIND * h)
    stiffness = Stiffness(jnp.array(False), jnp.zeros(len(low)), zero)
    point, count = Point(zero, y, stepper.rates(zero, y, mode)), jnp.zeros((), int)
    start = Progress(point, mode, h, zero + jnp.inf, count, ~valid, stiffness, zero, count, abs(y))

    def reach(now: Progress, target: tuple[Array, Array]) -> tuple[Progress, Array]:
        def unfinished(now: Progress) -> Array:
            return (now.point.time < target[0]) & ~now.failed & (now.steps < max_steps + len(gaps))

        now = lax.while_loop(unfinished, lambda n: _advanced(stepper, n, *target, elapsed[-1]), now)
        found = problem.output(target[0], stepper.unpacked(now.point.y), inputs, now.mode)
        return now, jnp.where((now.point.time >= target[0]) & ~now.failed, found, jnp.nan)

    return lax.scan(reach, start, (elapsed, gaps))[1]
