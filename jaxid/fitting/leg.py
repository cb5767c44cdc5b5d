"""The kernel of a fit: one orbit with its derivatives in the start and the parameters.

The derivatives are forward-mode differentiation of Diffrax's Runge-Kutta step. The compiled code
depends on the model and its free parameters, and not on the data.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxid.integration.chart import Chart
from jaxid.integration.variational import evaluate
from jaxid.models.program import Program


@dataclass(frozen=True)
class Leg:
    """Carry `u` and its tangents through some stops, or as far as the budget of steps allows.

    The first parameters have tangents. The last `driven` ones are linear in time between
    the stops. A fit makes many short calls, so arguments and results are few arrays.
    """

    rates: Program
    chart: Chart
    driven: int
    implicit: bool

    def __call__(self, cell: Any, constants: Any) -> Any:
        """`here` holds the time, `u` and its tangents, and such a row is given for each stop.

        With those come the last slope, the rate of damping, the next step and the steps taken.
        `ahead` has a row for the leg's start and for each stop: the time, and the driven values.
        """
        here, ahead, settings, control = cell
        n = len(self.chart.faces)
        lowest, highest, unit, (epoch, rtol, longest), params = jnp.split(
            settings, [n, 2 * n, 3 * n, 3 * n + 3]
        )
        given = {"lowest": lowest, "highest": highest, "unit": unit, "params": params}
        given |= {"epoch": epoch, "rtol": rtol, "longest": longest, "budget": control[1]}
        given |= {"knots": ahead[:, 0], "levels": ahead[:, 1:]}
        time, y, args = here[0], here[1:].reshape(-1, n), (given, constants)

        def reach(carry: Any, stop: Any) -> Any:
            carry = lax.while_loop(
                lambda c: (c[2] < stop) & (c[4] < given["budget"]),
                lambda c: self._step(c, stop, args),
                carry,
            )
            return carry, jnp.append(carry[2], carry[0])

        start = y, self._field(time, y, args), time, control[0], jnp.zeros_like(time)
        (y, slopes, time, step, steps), found = lax.scan(reach, start, ahead[1:, 0])
        jacobian = self._field(time, jnp.concatenate([y[:1], np.eye(n)]), args)[1:]
        damping = -(jacobian * np.eye(n)).sum()
        return found, jnp.append(slopes[0], jnp.stack([damping, step, steps]))

    def _field(self, time: Any, y: Any, args: Any) -> Any:
        given, constants = args
        params = given["params"]
        if self.driven:
            knots, levels = given["knots"], given["levels"]
            passed = jnp.minimum(jnp.maximum(time, knots[:-1]), knots[1:]) - knots[:-1]
            share = passed / (knots[1:] - knots[:-1] + 1e-300)
            drivers = levels[0] + (share[:, None] * (levels[1:] - levels[:-1])).sum(axis=0)
            params = jnp.concatenate([params, drivers])

        def rates(u: Any, params: Any) -> Any:
            x = self.chart.traced_states(u, given["lowest"], given["highest"])[0]
            return evaluate(self.rates, given["epoch"] + time, x, params, constants)

        # The first tangents belong to the start, and each of the rest to one parameter.
        seeds = np.eye(len(params), len(y) - 1, y.shape[1]).T
        slopes, pushed = lax.map(lambda v: jax.jvp(rates, (y[0], params), v), (y[1:], seeds))
        return jnp.concatenate([slopes[:1], pushed])

    def _step(self, carry: Any, stop: Any, args: Any) -> Any:
        # Diffrax is slow to import, and kernels from the cache have no need of it.
        from diffrax import ODETerm

        from jaxid.integration.stepping.solvers import solver_for

        y, slopes, time, step, steps = carry
        given, states = args[0], y.shape[1]
        last = step >= stop - time
        h = jnp.where(last, stop - time, step)
        new, errors, _, ends, _ = solver_for(self.implicit, integrals=0).step(
            ODETerm(self._field), time, time + h, y, args, slopes, False
        )
        size = given["unit"] + jnp.where(self.chart.curved[:, 0], 0.0, jnp.abs(y[0]))
        # At rest the state alone would let the step grow until its derivatives were wrong.
        own = jnp.where(np.eye(states) > 0, (errors / (1 + jnp.abs(y)))[1 : 1 + states], 0.0)
        error = ((errors[0] / size) ** 2).sum() + ((0.01 * own) ** 2).sum()
        error = error / (states * given["rtol"] ** 2)
        accepted = error < 1
        # The eighth root is near enough to the ideal tenth, and far cheaper.
        factor = jnp.clip(0.8 / jnp.sqrt(jnp.sqrt(jnp.sqrt(error + 1e-30))), 0.2, 5)
        proposal = jnp.minimum(h * jnp.where(error < 1e30, factor, 0.2), given["longest"])
        y, slopes = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), (new, ends), (y, slopes))
        step = jnp.where(accepted & last, step, proposal)
        stalled = ~accepted & (proposal <= 1e-14 * stop)
        steps = jnp.where(stalled, jnp.inf, steps + 1)
        return y, slopes, jnp.where(accepted, jnp.where(last, stop, time + h), time), step, steps
