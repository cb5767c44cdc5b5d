"""Orbits with their derivatives in the start and the parameters, for many lanes at once.

The derivatives are forward-mode differentiation of Diffrax's Runge-Kutta step. The compiled code
depends on the model and its free parameters, and not on the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxid.compiler.kernel import kernel_for
from jaxid.integration.chart import Chart
from jaxid.integration.forcing import forcing_period
from jaxid.integration.system import Systems
from jaxid.integration.variational import evaluate
from jaxid.models.definition import Model, refuse_events
from jaxid.models.program import Program

# Times reported per call of the kernel.
STOPS = 8
MOST_STEPS = 2**17


@dataclass(frozen=True)
class _Leg:
    """Carry `u` and its tangents through STOPS times."""

    rates: Program
    chart: Chart
    implicit: bool

    def __call__(self, cell: Any, constants: Any) -> Any:
        u, tangent, time, step, stops, given = cell
        y, args = jnp.concatenate([u[None], tangent.T]), (given, constants)

        def reach(carry: Any, stop: Any) -> Any:
            carry = lax.while_loop(
                lambda c: (c[2] < stop) & (c[4] < given["budget"]),
                lambda c: self._step(c, stop, args),
                carry,
            )
            return carry, (carry[0][0], carry[0][1:].T, carry[2])

        start = y, self._field(time, y, args), time, step, jnp.zeros_like(time)
        carry, found = lax.scan(reach, start, stops)
        return *found, carry[1][0], *carry[3:]

    def _field(self, time: Any, y: Any, args: Any) -> Any:
        given, constants = args
        params = given["params"]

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


class Path(NamedTuple):
    u: np.ndarray  # (time, state, lane); NaN from where the solver stopped
    tangent: np.ndarray  # (time, state, start or parameter, lane)
    slope: np.ndarray  # (state, lane), at the end
    steps: np.ndarray  # per lane, the most that one call took; inf if the orbit broke down


class Flow:
    """A model in the chart that holds for general values of its `free` parameters."""

    def __init__(self, model: Model, free: Sequence[str]) -> None:
        x = np.array(list(model.state.values()))[:, None]
        values = np.array([model.params[name] for name in free]).reshape(-1, 1)
        # A guess such as no immigration would show a face that other values do not have.
        general = np.where(values == 0, 0.1, values) * (1 - 0.01 * np.cos(np.c_[: len(free)]))
        refuse_events(model, "a fit")
        ((self.system, _, _),) = Systems(model, free).split(x, general)
        self.chart, field = self.system.chart, self.system.field
        self.start, self.absent = self.chart.start(x)
        self.unit = self.chart.first_scale(x)
        self.implicit = False
        self._longest = forcing_period(field, x, np.where(values == 0, general, values))[1]

    def __call__(
        self, u: np.ndarray, params: np.ndarray, times: np.ndarray, rtol: float, budget: float
    ) -> Path:
        """From `u` at the first of the (time, lane) `times`, with `budget` steps to a call."""
        (states, lanes), system = u.shape, self.system
        kernel = kernel_for(_Leg(system.rates, self.chart, self.implicit), system.field.target)
        lowest, highest = self.chart.window(self.start, self.absent)
        given = {"params": params, "lowest": lowest, "highest": highest, "epoch": times[0]}
        given |= {"unit": np.where(self.chart.curved, 1, 0.01 * self.unit)}
        given |= {"rtol": np.r_[rtol], "budget": np.r_[budget], "longest": self._longest}
        given = {name: np.broadcast_to(v, (*v.shape[:-1], lanes)) for name, v in given.items()}
        count = len(times)
        elapsed = (times - times[0])[np.minimum(np.arange(count + STOPS), count - 1)]
        found = np.empty((len(elapsed), states, lanes))
        tangent = np.empty((len(elapsed), states, states + len(params), lanes))
        found[0], tangent[0] = u, np.eye(*tangent.shape[1:3])[:, :, None]
        step, most = np.minimum(0.01 * elapsed[-1] + 1e-300, self._longest), np.zeros(lanes)
        for k in range(0, max(count - 1, 1), STOPS):
            part = slice(k + 1, k + 1 + STOPS)
            alive = np.isfinite(found[k]).all(axis=0)
            given["budget"] = np.where(alive, budget, 0)
            cells = found[k], tangent[k], elapsed[k], step, elapsed[part], given
            there, tangent[part], reached, slope, step, steps = kernel(cells, system.constants)
            found[part] = np.where((reached >= elapsed[part])[:, None], there, np.nan)
            most = np.maximum(most, steps)
        return Path(found[:count], tangent[:count], slope, most)
