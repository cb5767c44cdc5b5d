"""Ending steps at switches and events, and passing through them."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxid.differentiating.sensitivities import RESOLUTION
from jaxid.differentiating.steps import Stepper
from jaxid.integration.forcing import STEPS_PER_PERIOD

# Within this share of a step's end, a cubic through both ends is as accurate as the step.
NEAR_END = 1e-3
# The share of a step by which the side of a switch is judged just after a jump.
BLIND = 1e-9
# A level that turns back near zero is approached down to steps of this share of the time.
GRAZING = 1e-9


class Point(NamedTuple):
    time: Array
    y: Array
    slope: Array


def _along(stepper: Stepper, point: Point, mode: Array) -> Any:
    """The model's values at a point, and their rates of change along the orbit."""
    return jax.jvp(
        lambda time, x: stepper.model.evaluate(time, x, stepper.inputs, mode),
        (point.time, point.y[0]),
        (jnp.ones(()), point.slope[0]),
    )


def longest_step(stepper: Stepper, point: Point, mode: Array) -> Array:
    """So that an orbit at rest does not stride over a periodic input."""
    speeds = abs(_along(stepper, point, mode)[1].phases)
    return 2 * math.pi / STEPS_PER_PERIOD / jnp.where(speeds < jnp.inf, speeds, 0).max(initial=0.0)


def locate(stepper: Stepper, a: Point, b: Point, h: Array, mode: Array) -> tuple[Point, Any, Array]:
    """Where a step from `a` to `b` ends, whether at a crossing, and any share of it to retake."""

    def at(share: Array) -> Point:
        change = b.y - a.y
        bend = (1 - share) * (h * a.slope - change) - share * (h * b.slope - change)
        y = a.y + share * (change + (1 - share) * bend)
        time = a.time + share * h
        return Point(jnp.where(share < 1, time, b.time), jnp.where(share < 1, y, b.y), b.slope)

    def changed(point: Point) -> Array:
        return (stepper.model.mode_at(point.time, point.y[0], stepper.inputs, mode) != mode).any()

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = 0.5 * (ends[0] + ends[1])
        past = changed(at(middle))
        return jnp.where(past, ends[0], middle), jnp.where(past, middle, ends[1])

    crosses = changed(b)
    ends = jnp.where(crosses, 0.0, 1.0), jnp.ones(())
    share = lax.while_loop(lambda ends: ends[1] - ends[0] > RESOLUTION / 8, halve, ends)[1]
    now = abs(stepper.inputs[0]) + b.time
    near = (share < NEAR_END) | (share > 1 - NEAR_END) | (h < 1e3 * RESOLUTION * now)
    # A level that turns back within the step may have crossed zero twice.
    (first, d0), (last, d1) = (_along(stepper, point, mode) for point in (a, b))
    g0, g1, d0, d1 = first.levels, last.levels, h * d0.levels, h * d1.levels
    turns = (g0 * d0 < 0) & (g1 * d1 > 0) & (g0 * g1 > 0) & (abs(g0) < 2 * (abs(d0) + abs(d1)))
    retake = jnp.where(near, 0.0, share * (1 + NEAR_END / 2))
    return at(share), crosses, jnp.where(turns.any() & (h > GRAZING * now), 0.5, retake)


def cross(stepper: Stepper, point: Point, mode: Array, h: Array) -> tuple[Point, Array]:
    """Pass through each switch and event that is due at a point, in their order."""
    time, inputs = point.time, stepper.inputs

    def due(y: Array, now: Array) -> Array:
        # An entry changes once here: what is left of its level may be rounding.
        return (stepper.model.mode_at(time, y[0], inputs, now) != now) & (now == mode)

    def through(carry: Any) -> Any:
        y, now, left, done = carry
        entry = left.argmax()
        y, now = stepper.problem.cross(time, stepper.unpacked(y), inputs, now, entry, BLIND * h)
        y, done = stepper.packed(y), done.at[entry].set(True)
        return y, now, left & due(y, now) & ~done, done

    start = point.y, mode, due(point.y, mode), jnp.zeros(len(mode), bool)
    y, after, _, _ = lax.while_loop(lambda carry: carry[2].any(), through, start)
    return Point(time, y, stepper.rates(time, y, after)), after
