"""Carrying the tangent vectors across a seam, where the right-hand side jumps in the state.

The step that crosses one must be so short that the jump is within the tolerance. Neighbouring
orbits cross it a little sooner or later, and so are moved apart by the jump in the flow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax

from jaxid.batch import jnp, lax
from jaxid.integration.chart import Chart
from jaxid.integration.solver_state import EventLog, Halt, SolverInputs
from jaxid.integration.stepping.jumps import RESOLUTION
from jaxid.integration.variational import evaluate
from jaxid.models.program import Program

BISECTIONS, BEYOND = 22, 1e-6
# An orbit slides once it has crossed this many seams in a row only to be sent straight back.
REBOUNDS = 16
# A step that moves no state by more than this share of its scale may be hovering at a seam.
HOVERING = 1e-3


@dataclass(frozen=True)
class Seams:
    """`program` gives `signs` functions whose sign matters, then those whose whole part does."""

    program: Program
    signs: int
    chart: Chart

    def setting(self, time: Any, u: Any, inputs: SolverInputs, given: Any) -> Any:
        x = self.chart.traced_states(u, inputs.lowest, inputs.highest)[0]
        found = evaluate(self.program, time, x, *given).astype(float)
        whole = jnp.floor(found[self.signs :])
        signs = jnp.where(found > 0, 1.0, jnp.where(found < 0, -1.0, 0.0))[: self.signs]
        return jnp.concatenate([signs, jnp.where(whole == whole, whole, 0.0)])

    def cross(
        self,
        log: EventLog,
        now: Any,
        h: Any,
        state: tuple[Any, Any, Any],
        flow: Callable[[Any, Any], Any],
        inputs: SolverInputs,
        given: Any,
    ) -> tuple[Any, EventLog, Any]:
        """The tangents after a step across one, and its error. `state` is its ends and tangents."""
        u0, u1, tangent = state

        def point(share: Any) -> tuple[Any, Any]:
            return now + share * h, u0 + share * (u1 - u0)

        def halve(ends: Any, _: None) -> Any:
            middle = 0.5 * (ends[0] + ends[1])
            past = (self.setting(*point(middle), inputs, given) != start).any()
            return (jnp.where(past, ends[0], middle), jnp.where(past, middle, ends[1])), None

        start = self.setting(now, u0, inputs, given)
        low, high = lax.scan(halve, (jnp.zeros(()), jnp.ones(())), length=BISECTIONS)[0]
        low, high = jnp.maximum(low - BEYOND, 0.0), jnp.minimum(high + BEYOND, 1.0)
        changed = self.setting(*point(high), inputs, given) != start
        first = changed & (jnp.cumsum(changed) == 1)
        (time, u), before, after = point(low), *(flow(s * h, point(s)[1]) for s in (low, high))
        x, stretch = self.chart.traced_states(u, inputs.lowest, inputs.highest)

        def rate(dt: float, du: Any) -> Any:
            along = jnp.asarray(dt, float), stretch * du
            rates = jax.jvp(
                lambda t, x: evaluate(self.program, t, x, *given).astype(float), (time, x), along
            )[1]
            return jnp.where(first, rates, 0.0).sum()

        def carried(vector: Any) -> Any:
            change = (after - before) * (rate(0.0, vector) / arriving)
            return vector + jnp.where(abs(change) < jnp.inf, change, 0.0)

        arriving = rate(1.0, before)
        error = (h * abs((after - before) * inputs.weight).max() / inputs.rtol) ** 2
        error = jnp.where((h > 8 * RESOLUTION * now) & (error > 0), error, 0.0)
        rebounds = jnp.where(
            rate(1.0, after) * arriving < -1e-6 * arriving**2, log.rebounds + 1, 0.0
        )
        log = log._replace(
            rebounds=rebounds, halt=jnp.where(rebounds > REBOUNDS, Halt.SLIDING, log.halt)
        )
        return lax.map(carried, tangent) if len(tangent) else tangent, log, error
