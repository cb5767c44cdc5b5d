"""Steps with no tangent vector, which add up the statistics of some quantities as they go."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxid.batch import batch, jnp
from jaxid.integration.reversals import PROMINENCE
from jaxid.integration.solver_state import SolverState
from jaxid.integration.stepper import Returns, Stepper, Tangents
from jaxid.models.program import Program
from jaxid.stepping.progress import Progress
from jaxid.stepping.step_control import hermite
from jaxid.stepping.variational import evaluate

# A peak must also stand out by this share of the quantity's size. Less is the solver's jitter.
JITTER = 1e-7
# The share of a step by which its end is sure to be short of a switch that it lands on.
_BEFORE = 1e-8


def _least(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Cheaper than `minimum`, which must mind NaN and the signs of zeros."""
    return jnp.where(a < b, a, b)


def _most(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return jnp.where(a > b, a, b)


@batch
@dataclass
class Tally:
    """Arrays have a number for each quantity."""

    origin: np.ndarray  # the sums are of differences from this, so that no digits cancel
    total: np.ndarray
    squares: np.ndarray
    low: np.ndarray
    high: np.ndarray
    peaks: np.ndarray
    rising: np.ndarray  # 1 on the way to a peak, and -1 on the way to a trough
    turning: np.ndarray  # the farthest value on that way
    threshold: np.ndarray
    value: np.ndarray  # at the end of the last step
    slope: np.ndarray
    tolerance: np.ndarray  # of a quantity's shape within a step
    shortest: np.ndarray  # a step that is taken whatever the quantities do


def _passing(tally: Tally, inside: np.ndarray, end: np.ndarray) -> Tally:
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

    def _recorder(self, equations: Tangents) -> Returns:
        return _Statistics(equations, self.quantities)


@dataclass(frozen=True)
class _Statistics(Returns):
    quantities: Program

    def _measured(
        self, time: np.ndarray, u: np.ndarray, du: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantities, and their derivatives in time."""
        field = self.equations.field
        x, stretch = field.states(u)
        own = field.constants[len(field.constants) - self.quantities.constants :]
        return jax.jvp(
            lambda t, x: evaluate(self.quantities, t, x, field.params, own),
            (field.epoch + time, x),
            (jnp.ones(()), stretch * du),
        )

    def begun(self, at: Progress) -> Progress:
        if not self.quantities.outputs:
            return at
        value, slope = self._measured(at.time, at.y[0], at.slope[0])
        return _tallied(at, replace(at.record.tally, value=value, slope=slope))

    def jumped(self, new: Progress) -> Progress:
        if not self.quantities.outputs:
            return new
        value, rate = self._measured(new.time, new.y[0], new.slope[0])
        return _tallied(new, replace(_passing(new.record.tally, value, value), slope=rate))

    def iterated(self, old: Progress, new: Progress) -> Progress:
        if not self.quantities.outputs:
            return new
        tally, value = old.record.tally, self._measured(new.time, new.y[0], new.slope[0])[0]
        total, squares = (
            tally.total + (value - tally.origin),
            tally.squares + (value - tally.origin) ** 2,
        )
        return _tallied(new, replace(_passing(tally, value, value), total=total, squares=squares))

    def stepped(
        self, old: Progress, new: Progress, h: np.ndarray
    ) -> tuple[Progress, np.ndarray | None]:
        if not self.quantities.outputs:
            return new, None
        tally, f1 = old.record.tally, new.slope[0]
        # A quantity may switch along with the rates. The step itself lies wholly before that.
        end = new.time - h * _BEFORE if len(old.mode) else old.time + h
        u1 = new.y[0] - h * _BEFORE * f1 if len(old.mode) else new.y[0]
        (q0, d0), (q1, d1) = (tally.value, tally.slope), self._measured(end, u1, f1)
        halfway = hermite(0.5, h, old.y[0], new.y[0], old.slope[0], f1)
        middle = self._measured(old.time + 0.5 * h, halfway, f1)[0]
        d0, d1 = (jnp.where(abs(d) < np.inf, d, 0.0) for d in (d0, d1))
        bulge = middle - hermite(0.5, h, q0, q1, d0, d1)

        def integral(a: np.ndarray, b: np.ndarray, c: np.ndarray, slopes: np.ndarray) -> np.ndarray:
            """Exact for a quintic, from three values and the difference of two slopes."""
            return h * (7 / 30 * (a + c) + 8 / 15 * b + h / 60 * slopes)

        a, b, c = (q - tally.origin for q in (q0, middle, q1))
        theta = jnp.where(d0 * d1 < 0, d0 / (d0 - d1), 1.0)
        inside = hermite(theta, h, q0, q1, d0, d1) + 16 * (theta * (1 - theta)) ** 2 * bulge
        later = replace(
            _passing(tally, inside, q1),
            total=tally.total + integral(a, b, c, d0 - d1),
            squares=tally.squares + integral(a * a, b * b, c * c, 2 * (a * d0 - c * d1)),
            slope=d1,
        )
        miss = (bulge / (tally.tolerance * (later.high - later.low + 1e-2 * abs(q1)))) ** 2
        return _tallied(new, later), jnp.where((miss > 0) & (h > tally.shortest), miss, 0.0).sum()


def _tallied(at: Progress, tally: Tally) -> Progress:
    return at._replace(record=replace(at.record, tally=tally))
