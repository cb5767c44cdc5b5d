"""Landing on events, and carrying the tangent vectors across their jumps. In JAX, for one cell.

A step that passes an event is taken again, as far as the root of a cubic through its ends. What
little then remains is covered along the flow.

Source: the saltation matrix, as in di Bernardo, Budd, Champneys and Kowalczyk, Piecewise-smooth
Dynamical Systems (2008).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxid.batch import jnp, lax
from jaxid.integration.chart import Chart
from jaxid.integration.solver_state import EventLog, Halt, SolverInputs
from jaxid.integration.stepping.jumps import RESOLUTION
from jaxid.integration.stepping.step_control import hermite
from jaxid.integration.variational import evaluate
from jaxid.models.program import Program

# A step has landed if it misses the event by this share of itself, or less at a fine tolerance.
LANDED = 3e-4
# Just after an event, each condition counts as it will stand this share of a step later.
BLIND = 1e-6
# The step after an event is at most this share of the last interval, so that some end between two.
FIRST_STEP = 0.3
BISECTIONS, CASCADES = 12, 2
# Events pile up once they follow each other this much sooner than they ever have.
# Bounces that have only become too small to follow count too, if they have shrunk to the second.
PILING, SHRUNK = 1e-7, 0.1
# A crossing grazes if at its speed, in the time since the last event, it would have moved fewer
# tolerances than this. An orbit sticks if the jump leaves this share of that speed.
GRAZING, STICKING = 100, 1e-6


class Approach(NamedTuple):
    """How a step stands to the events. Flags and speeds are for each of them."""

    fires: Any
    delay: Any  # from the end of the step to the event
    aim: Any  # the length of the step to take instead, or 0
    first: Any  # the event that sets the time
    due: Any  # those that fire then
    armed: Any
    side: Any
    value: Any
    speed: Any


@dataclass(frozen=True)
class Events:
    """`program` gives each event's condition, and then the new values of its `targets`.

    For a state that is integrated as a logarithm, it gives the factor in place of the new value.
    """

    program: Program
    directions: tuple[int, ...]
    targets: tuple[tuple[int, ...], ...]
    chart: Chart

    def _conditions(self, time: Any, x: Any, given: Any) -> Any:
        return evaluate(self.program, time, x, *given)[: len(self.directions)]

    def _moving(self, time: Any, u: Any, dt: Any, du: Any, inputs: SolverInputs, given: Any) -> Any:
        """The conditions, and their derivatives along `(dt, du)`."""
        x, stretch = self.chart.traced_states(u, inputs.lowest, inputs.highest)
        along = jnp.asarray(dt, float), stretch * du
        return jax.jvp(lambda t, x: self._conditions(t, x, given), (time, x), along)

    def approach(
        self,
        log: EventLog,
        now: Any,
        h: Any,
        room: Any,
        ends: Any,
        step: Any,
        inputs: SolverInputs,
        given: Any,
    ) -> Approach:
        """`ends` holds the step's `(u, slope)` at both ends, and it may grow by `room`."""
        (g0, d0), (g1, d1) = (
            self._moving(now + offset, u, 1.0, f, inputs, given)
            for offset, (u, f) in zip((-0.0, h), ends, strict=True)
        )
        ahead = g0 + d0 * log.blind
        side = jnp.where(jnp.where(ahead == 0, d0, ahead) > 0, 1.0, -1.0)
        armed = np.array(self.directions) * side <= 0
        y0, y1, e0, e1 = side * g0, side * g1, side * d0 * h, side * d1 * h
        close = jnp.minimum(LANDED, 0.3 * jnp.sqrt(inputs.rtol))
        near, crossed = armed & (abs(y1) < -close * e1), armed & (y1 < 0)
        turns = (e0 < 0) & (e1 > 0) & (y1 > 0) & (y0 < -e0 + e1)
        none = jnp.zeros(len(side), bool)

        def located() -> tuple[Any, ...]:
            least = RESOLUTION * abs(now) + 1e-200
            lands = near | (crossed & (h < 8 * least))
            delays = jnp.where(lands, jnp.where(near, -y1 / e1 * h, 0.0), np.inf)
            delay, lowest = delays.min(), e0 / (e0 - e1)
            dips = turns & (hermite(lowest, 1.0, y0, y1, e0, e1) < 0)
            shares = jnp.where(
                crossed & ~lands, _root(y0, y1, e0, e1), jnp.where(dips, lowest, np.inf)
            )
            aim = jnp.where(shares.min() < 1, jnp.maximum(shares.min() * h, least), 0.0)
            fires = (aim == 0) & (delay <= room + 8 * least)
            first = delays == delay
            due = first | (armed & (y1 + e1 / h * (delay + 2 * _blind(log, now, step)) < 0))
            return fires, jnp.where(fires, delay, 0.0), aim, first, due

        idle = np.False_, np.float64(0), np.float64(0), none, none
        found = lax.cond((near | crossed | turns).any(), located, lambda: idle)
        fires, delay, aim, first, due = found
        return Approach(fires, delay, aim, first, due, armed, side, g1, d1 + delay / h * (d1 - d0))

    def _jump(self, time: Any, x: Any, at: Approach, given: Any) -> tuple[Any, Any]:
        """The new states, and the log of each one's factor. One jump may set off others."""
        curved, logs, fired, due = self.chart.curved[:, 0], jnp.zeros(len(x)), at.due, at.due
        for turn in range(1 + CASCADES * (len(self.directions) > 1)):
            if turn:
                due = at.armed & ~fired & (at.side * self._conditions(time, x, given) < 0)
                fired |= due
            row = len(self.directions)
            for k, targets in enumerate(self.targets):
                values, xs, ls = (
                    evaluate(self.program, time, x, *given),
                    list[Any](x),
                    list[Any](logs),
                )
                for i, value in zip(targets, values[row:], strict=False):
                    xs[i] = jnp.where(due[k], x[i] * value if curved[i] else value, x[i])
                    if curved[i]:
                        ls[i] = ls[i] + jnp.where(due[k], jnp.log(value), 0.0)
                x, logs, row = jnp.stack(xs), jnp.stack(ls), row + len(targets)
        return x, logs

    def fire(
        self,
        log: EventLog,
        at: Approach,
        now: Any,
        state: tuple[Any, Any, Any],
        step: Any,
        flow: Callable[[Any], Any],
        inputs: SolverInputs,
        given: Any,
    ) -> tuple[Any, Any, EventLog]:
        """The coordinates and tangents after the jump. `state` holds both, and the slope before."""
        (u, tangent, slope), curved = state, self.chart.curved[:, 0]
        x, stretch = self.chart.traced_states(u, inputs.lowest, inputs.highest)

        def own(values: Any) -> Any:
            return jnp.where(at.first, values, 0.0).sum() / jnp.where(at.first, 1.0, 0.0).sum()

        def jump(time: Any, x: Any) -> Any:
            return self._jump(time, x, at, given)

        moved, logs = jump(now, x)
        after, speed = jnp.where(curved, u + logs, moved), own(at.speed)
        onwards = flow(after)

        def carried(vector: Any) -> Any:
            later = -own(self._moving(now, u, 0.0, vector, inputs, given)[1]) / speed
            later = jnp.where(abs(later) < np.inf, later, 0.0)
            vector = vector + slope * later
            dx, dlogs = jax.jvp(jump, (now, x), (later, stretch * vector))[1]
            return jnp.where(curved, vector + dlogs, dx) - onwards * later

        number = own(np.arange(1.0, len(self.directions) + 1))
        since = jnp.where(log.last > 0, now - log.time, abs(now))
        soon = (log.last > 0) & (since < PILING * log.calm)
        streak = jnp.where(soon, log.streak + 1, 0.0)
        piles = soon & ((number == log.last) | (streak > 2 * len(self.directions) + 4))
        sizes = (1 + 0.37 * np.arange(len(u)) / len(u)) / jnp.where(
            inputs.weight > 0, inputs.weight, np.inf
        )
        noise = GRAZING * inputs.rtol * abs(own(self._moving(now, u, 0.0, sizes, inputs, given)[1]))
        grazes = (abs(speed) * jnp.maximum(since, step) < noise) & (abs(own(at.value)) < noise)
        value, leaving = map(own, self._moving(now, after, 1.0, onwards, inputs, given))
        sticks = (abs(value) < LANDED * abs(speed) * step) & (abs(leaving) < STICKING * abs(speed))
        nudged = after + LANDED * step * onwards  # it may yet speed up, back the way it came
        sticks &= own(at.side * self._moving(now, nudged, 1.0, flow(nudged), inputs, given)[1]) <= 0
        piles |= grazes & (number == log.last) & (since < SHRUNK * log.calm)
        halt = jnp.where(sticks, Halt.SLIDING, jnp.where(grazes, Halt.GRAZING, 0))
        log = log._replace(
            blind=_blind(log, now, step),
            aim=jnp.where(number == log.last, FIRST_STEP * since, 0.0),
            time=now,
            last=number,
            streak=streak,
            calm=jnp.maximum(log.calm, jnp.where(log.last > 0, since, 0.0)),
            halt=jnp.where(piles, Halt.CHATTERING, halt).astype(float),
        )
        return after, lax.map(carried, tangent) if len(tangent) else tangent, log


def _blind(log: EventLog, now: Any, step: Any) -> Any:
    recent = jnp.where(log.last > 0, jnp.minimum(step, now - log.time), step)
    return BLIND * jnp.maximum(recent, 0.0) + 32 * RESOLUTION * abs(now) + 1e-200


def _root(y0: Any, y1: Any, e0: Any, e1: Any) -> Any:
    """Where a cubic that starts above zero falls through it, as a share of the step."""

    def halve(ends: Any, _: None) -> Any:
        low, high, above, below = ends
        middle = 0.5 * (low + high)
        value = hermite(middle, 1.0, y0, y1, e0, e1)
        past = value < 0
        lower = jnp.where(past, low, middle), jnp.where(past, middle, high)
        return (*lower, jnp.where(past, above, value), jnp.where(past, value, below)), None

    start = jnp.zeros(len(y0)), jnp.ones(len(y0)), y0, y1
    low, high, above, below = lax.scan(halve, start, length=BISECTIONS)[0]
    root = jnp.clip(low + (high - low) * above / (above - below), 0.0, 1 - 1e-9)
    # So near the start, the step is only shortened, and the root is then sought afresh.
    return jnp.where(low == 0, high, root)
