"""Ending steps at switches and events, and passing through them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxid.differentiating.sensitivities import RESOLUTION
from jaxid.differentiating.steps import Point, Stepper
from jaxid.integration.forcing import STEPS_PER_PERIOD

# Within this share of a step's end, a cubic through both ends is as accurate as the step.
NEAR_END = 1e-3
# The share of a step by which the side of a switch is judged just after a jump.
BLIND = 1e-9
# A level that turns back near zero is approached down to steps of this share of the time.
GRAZING = 1e-9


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
    """Where a step from `a` to `b` ends, the mode due there, and any share of it to retake."""

    def at(share: Array) -> Point:
        change = b.y - a.y
        bend = (1 - share) * (h * a.slope - change) - share * (h * b.slope - change)
        y = a.y + share * (change + (1 - share) * bend)
        time = a.time + share * h
        return Point(jnp.where(share < 1, time, b.time), jnp.where(share < 1, y, b.y), b.slope)

    def due(point: Point) -> Array:
        return stepper.model.mode_at(point.time, point.y[0], stepper.inputs, mode)

    # The mode is carried along, since evaluating it again might round the other way.
    def halve(ends: Any) -> Any:
        low, high, seen = ends
        middle = 0.5 * (low + high)
        past = ((there := due(at(middle))) != mode).any()
        low, high = jnp.where(past, low, middle), jnp.where(past, middle, high)
        return low, high, jnp.where(past, there, seen)

    seen = due(b)
    ends = jnp.where((seen != mode).any(), 0.0, 1.0), jnp.ones(()), seen
    _, share, seen = lax.while_loop(lambda ends: ends[1] - ends[0] > RESOLUTION / 8, halve, ends)
    now = abs(stepper.inputs[0]) + b.time
    near = (share < NEAR_END) | (share > 1 - NEAR_END) | (h < 1e3 * RESOLUTION * now)
    # A level that turns back within the step may have crossed zero twice.
    (first, d0), (_, d1) = (_along(stepper, point, mode) for point in (a, b))
    g0, d0, d1 = first.levels, h * d0.levels, h * d1.levels
    turns = (g0 * d0 < 0) & (d0 * d1 < 0) & (abs(g0) < 2 * (abs(d0) + abs(d1)))
    retake = jnp.where(near, 0.0, share * (1 + NEAR_END / 2))
    return at(share), seen, jnp.where(turns.any() & (h > GRAZING * now), 0.5, retake)


def cross(
    stepper: Stepper, point: Point, mode: Array, seen: Array, h: Array
) -> tuple[Point, Array]:
    """Pass through each switch and event that is due at a point, in their order."""
    time, inputs = point.time, stepper.inputs

    def through(carry: Any) -> Any:
        y, now, left = carry
        entry = left.argmax()
        change = entry, seen[entry]
        y, now = stepper.problem.cross(time, stepper.unpacked(y), inputs, now, change, BLIND * h)
        # Others may have changed along with this one, or been called off by its jump.
        y = stepper.packed(y)
        still = (stepper.model.mode_at(time, y[0], inputs, now) == seen) & (now == mode)
        return y, now, left.at[entry].set(False) & still

    y, after, _ = lax.while_loop(
        lambda carry: carry[2].any(), through, (point.y, mode, seen != mode)
    )
    return Point(time, y, stepper.rates(time, y, after)), after
