"""Steps with no tangent vector, which add up the statistics of some quantities as they go."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxid.batch import Batch, Rows, Scalars, batch, jnp
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.integration.stepping.step_control import hermite
from jaxid.integration.stepping.stepper import Stepper
from jaxid.integration.variational import evaluate
from jaxid.models.program import Program

# A peak must stand out by this share of the quantity's range, and by this share of its size. Less
# is the solver's jitter.
PROMINENCE, JITTER = 1e-4, 1e-7


def _least(a: Any, b: Any) -> Any:
    """Cheaper than `minimum`, which must mind NaN and the signs of zeros."""
    return jnp.where(a < b, a, b)


def _most(a: Any, b: Any) -> Any:
    return jnp.where(a > b, a, b)


@batch
@dataclass
class Tally(Batch):
    """Arrays are (quantity, cell)."""

    origin: Rows  # the sums are of differences from this, so that no digits cancel
    total: Rows
    squares: Rows
    low: Rows
    high: Rows
    peaks: Rows
    rising: Rows  # 1 on the way to a peak, and -1 on the way to a trough
    turning: Rows  # the farthest value on that way
    threshold: Rows
    value: Rows  # at the end of the last step
    slope: Rows
    tolerance: Scalars  # of a quantity's shape within a step
    shortest: Scalars  # a step that is taken whatever the quantities do


def _passing(tally: Tally, inside: Any, end: Any) -> Tally:
    """The extremes and peaks after the quantities have gone by way of `inside` to `end`."""
    below, above = _least(inside, end), _most(inside, end)
    low, high = _least(tally.low, below), _most(tally.high, above)
    farthest = jnp.where(tally.rising > 0, above, below)
    turning = jnp.where(tally.rising * (farthest - tally.turning) > 0, farthest, tally.turning)
    turned = tally.rising * (turning - end) > PROMINENCE * (high - low) + JITTER * abs(turning)
    counts = turned & (tally.rising > 0) & (turning > tally.threshold)
    return replace(
        tally,
        low=low,
        high=high,
        peaks=tally.peaks + jnp.where(counts, 1.0, 0.0),
        rising=jnp.where(turned, -tally.rising, tally.rising),
        turning=jnp.where(turned, end, turning),
        value=end,
    )


@batch
@dataclass
class Observation(SolverState):
    tally: Tally


@dataclass(frozen=True)
class Observer(Stepper):
    """The constants of `quantities` come last."""

    quantities: Program

    @property
    def name(self) -> str:
        return f"observing-{super().name}"

    def __call__(self, orbit: Any, inputs: SolverInputs, constants: np.ndarray) -> tuple[Any, Any]:
        if self.quantities.outputs:
            slope = self._flow(0.0, orbit.u, (orbit.time, inputs, constants))
            now = self._measured(orbit.time, orbit.u, slope, inputs, constants)
            orbit = replace(orbit, tally=replace(orbit.tally, value=now[0], slope=now[1]))
        return super().__call__(orbit, inputs, constants)

    def _measured(self, time: Any, u: Any, du: Any, inputs: SolverInputs, constants: Any) -> Any:
        """The quantities, and their derivatives in time."""
        x, stretch = self.chart.traced_states(u, inputs.lowest, inputs.highest)
        own = constants[len(constants) - self.quantities.constants :]
        return jax.jvp(
            lambda t, x: evaluate(self.quantities, t, x, inputs.params, own),
            (inputs.epoch + time, x),
            (jnp.ones(()), stretch * du),
        )

    def _after_jump(self, new: Any, slope: Any, inputs: SolverInputs, constants: Any) -> Any:
        if not self.quantities.outputs:
            return new
        value, rate = self._measured(new.time, new.u, slope, inputs, constants)
        return replace(new, tally=replace(_passing(new.tally, value, value), slope=rate))

    def _recorded(
        self, old: Any, new: Any, h: Any, f0: Any, f1: Any, inputs: SolverInputs, constants: Any
    ) -> tuple[Any, Any, Any]:
        if not self.quantities.outputs:
            return new, -jnp.inf, 0.0
        tally, q0, d0 = old.tally, old.tally.value, old.tally.slope
        q1, d1 = self._measured(old.time + h, new.u, f1, inputs, constants)
        halfway = hermite(0.5, h, old.u, new.u, f0, f1)
        middle = self._measured(old.time + 0.5 * h, halfway, f1, inputs, constants)[0]
        d0, d1 = (jnp.where(abs(d) < np.inf, d, 0.0) for d in (d0, d1))
        bulge = middle - hermite(0.5, h, q0, q1, d0, d1)

        def integral(a: Any, b: Any, c: Any, slopes: Any) -> Any:
            """Exact for a quintic, from three values and the difference of two slopes."""
            return h * (7 / 30 * (a + c) + 8 / 15 * b + h / 60 * slopes)

        a, b, c = (q - tally.origin for q in (q0, middle, q1))
        theta = jnp.where(d0 * d1 < 0, d0 / (d0 - d1), 1.0)
        inside = hermite(theta, h, q0, q1, d0, d1) + 16 * (theta * (1 - theta)) ** 2 * bulge
        new.tally = replace(
            _passing(tally, inside, q1),
            total=tally.total + integral(a, b, c, d0 - d1),
            squares=tally.squares + integral(a * a, b * b, c * c, 2 * (a * d0 - c * d1)),
            slope=d1,
        )
        low, high = new.tally.low, new.tally.high
        miss = (bulge / (tally.tolerance * (high - low + 1e-2 * abs(q1)))) ** 2
        return new, -jnp.inf, jnp.where((miss > 0) & (h > tally.shortest), miss, 0.0).sum()
