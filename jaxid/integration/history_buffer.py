"""A delay equation in equal steps, with its recent past in a ring buffer. In JAX, for one cell.

The longest delay is a whole number of steps, so the kinks that spread from the start fall between
steps. Each step is the classical one of Runge and Kutta, and leaves its middle and its end in the
buffer. One pass goes once round it, so all lanes write to the same place, whatever their steps.

The states alone do not tell where an orbit is. So each delayed state also feeds two running
averages, one after the other, which count as further coordinates when a return is measured.

Source: Bellen and Zennaro, Numerical Methods for Delay Differential Equations (2003).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from jaxid.batch import batch, jnp, lax
from jaxid.integration.recording import with_ranges, with_return
from jaxid.integration.reversals import PROMINENCE, Reversals
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.models.program import Program
from jaxid.stepping.step_control import extreme
from jaxid.stepping.variational import linearized

# One follows the flow, and the other then shows how a cycle attracts.
VECTORS = 2
# The steps that a buffer holds beyond the longest delay, to interpolate there.
SPARE_STEPS = 2
# A tangent's length takes in at least this share of a pass, and so swings less along a cycle.
NORM_SHARE = 0.4
# After so many delays, the kinks are in higher derivatives than a step can feel.
KINKED_DELAYS = 5
# The running averages reach back by this share of the longest delay, and by at least so many steps.
MEMORY, SHORTEST_MEMORY = 0.25, 4
# The error of a cubic, as a share of the change in its last coefficient from one step to the next.
_CUBIC_ERROR = 1 / 64


class Weighted(NamedTuple):
    """Sums over a stretch of steps. Their weights fade at both ends, so they converge fast."""

    first: np.ndarray  # step
    length: np.ndarray
    weight: np.ndarray
    states: np.ndarray
    passes: np.ndarray  # the weight of the growths, each of which spans a pass
    growth: np.ndarray

    @classmethod
    def empty(cls, first: Any, length: Any, states: int) -> Weighted:
        zero = np.zeros(())
        return cls(first, length, zero, np.zeros(states), zero, np.zeros(VECTORS))

    def arch(self, step: np.ndarray) -> np.ndarray:
        """Weights are its powers: a high one for the many steps, and a low one for the passes."""
        share = (step - self.first) * (1 / self.length)
        arch = share * (1 - share)
        return jnp.where(arch > 0, arch, 0.0)


@batch
@dataclass
class Buffered(SolverState):
    past: np.ndarray  # (half step, lag, row): the rows are the state and its tangents
    resolution: np.ndarray  # the steps in the longest delay
    roughness: np.ndarray  # (2, state): the largest error of a cubic, and that over the state
    cubic: np.ndarray  # each state's last coefficient in the last step
    sums: Weighted
    reversals: Reversals  # counted with the weights of the sums

    @property
    def capacity(self) -> int:
        return len(self.past) // 2


@dataclass(frozen=True)
class Buffer:
    """The shape of a model's past."""

    states: int
    lagged: tuple[int, ...]  # the state of each lag
    aligned: bool  # all delays are equal
    capacity: int  # in steps: a power of two

    @cached_property
    def averaged(self) -> list[int]:
        return sorted(set(self.lagged))

    @property
    def coordinates(self) -> int:
        return self.states + 2 * len(self.averaged)

    @property
    def shape(self) -> tuple[int, int, int]:
        return 2 * self.capacity, len(self.lagged), 1 + VECTORS

    @property
    def ages(self) -> np.ndarray:
        """Of the values between two passes, in steps."""
        return np.arange(2 * self.capacity)[::-1] / 2

    def with_averages(self, x: np.ndarray) -> np.ndarray:
        """Of a constant past, in NumPy."""
        return np.concatenate([x, *[x[self.averaged]] * 2])

    def filled(self, history: Any, step: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """`history(age)` gives each lag's state at so long before the start."""
        sizes = jnp.stack([scale[i] for i in self.lagged])

        def values(age: np.ndarray) -> np.ndarray:
            return jnp.stack([history(age * step), sizes, age * sizes], axis=1)

        return lax.map(values, self.ages)

    def _stored(self, past: np.ndarray, place: np.ndarray, lag: int) -> np.ndarray:
        start = place & (len(past) - 1), *np.array([lag, 0])
        block = lax.dynamic_slice(past, start, (1, 1, 1 + VECTORS), allow_negative_indices=False)
        return block[0, 0]

    def read(self, past: np.ndarray, latest: Any, age: np.ndarray, lag: int, whole: bool) -> Any:
        """A lag's rows, so many steps before the `latest` place. It may be `whole` half steps."""
        back = jnp.maximum(jnp.ceil(2 * age), 0.0 if whole else 2.0)
        place, s = latest - back.astype(np.int64), back - 2 * age
        if whole:
            return self._stored(past, place, lag)
        outer, inner = s * (s - 1) / 6, (s + 1) * (s - 2) / 2
        weights = outer * (2 - s), inner * (s - 1), -inner * s, outer * (s + 1)
        return sum(w * self._stored(past, place + (k - 1), lag) for k, w in enumerate(weights))


@dataclass(frozen=True)
class BufferedSteps:
    """One pass. The `rates` read the states and then the lags."""

    buffer: Buffer
    rates: Program

    def __call__(
        self,
        orbit: Buffered,
        inputs: SolverInputs,
        given: tuple[np.ndarray, np.ndarray, np.ndarray],
        constants: np.ndarray,
    ) -> Buffered:
        """It is `given` the delays, the initial state, and the peaks, which are the units."""
        (delays, initial, peak), buffer, h = given, self.buffer, orbit.step
        count, behind = buffer.states, delays / delays.max() * orbit.resolution
        fading = 1 / (h * jnp.maximum(MEMORY * orbit.resolution, SHORTEST_MEMORY))

        def lags(past: np.ndarray, latest: Any, share: float) -> np.ndarray:
            """(row, lag), at this share of the step after the `latest` place."""
            ages = list(enumerate(jnp.unstack(behind - share)))
            found = [buffer.read(past, latest, age, k, buffer.aligned) for k, age in ages]
            return jnp.stack(found, axis=1)

        def slopes(y: np.ndarray, then: np.ndarray) -> np.ndarray:
            """Rows are the coordinates and their tangents, of which the averages have none."""
            wide = jnp.concatenate([y[:, :count], then], axis=1)
            point = self.rates, inputs.epoch, wide[0], wide[1:], inputs.params, constants
            own, turned = linearized(*point)
            sources = [*buffer.averaged, *range(count, count + len(buffer.averaged))]
            averages = fading * (jnp.stack([y[0, i] for i in sources]) - y[0, count:])
            rest = jnp.concatenate([averages[None], np.zeros((VECTORS, len(averages)))])
            return jnp.concatenate([jnp.concatenate([own[None], turned]), rest], axis=1)

        def rows(at: Buffered) -> np.ndarray:
            own = np.arange(len(at.u)) < count
            return jnp.concatenate([at.u[None], jnp.where(own, at.tangent.T, 0.0)])

        def after_jump(at: Buffered, latest: np.ndarray) -> np.ndarray:
            """The initial state need not be where the history ends."""
            first = jnp.stack([initial[i] for i in buffer.lagged])
            return slopes(rows(at), jnp.concatenate([first[None], lags(at.past, latest, 0)[1:]]))

        def step(carry: tuple[Buffered, np.ndarray], latest: np.ndarray) -> tuple[Any, None]:
            (old, k1), y = carry, rows(carry[0])
            if buffer.aligned:
                due = old.steps == orbit.resolution
                k1 = lax.cond(due, lambda: after_jump(old, latest), lambda: carry[1])
            middle, end = (lags(old.past, latest, share) for share in (0.5, 1))
            k2 = slopes(y + (0.5 * h) * k1, middle)
            k3 = slopes(y + (0.5 * h) * k2, middle)
            change = (h / 6) * (k1 + slopes(y + h * k3, end) + 2 * (k2 + k3))
            last = slopes(y + change, end)
            both = jnp.stack([y + 0.5 * change + (h / 8) * (k1 - last), y + change])
            block = jnp.stack([both[:, :, i] for i in buffer.lagged], axis=1)
            start = latest + 1, *np.zeros(2, int)
            past = lax.dynamic_update_slice(old.past, block, start, allow_negative_indices=False)
            new = replace(old, u=both[1, 0], slope=last[0], tangent=both[1, 1:].T, past=past)
            return (_noted(replace(old, slope=k1[0]), new, h, inputs), last), None

        first = slopes(rows(orbit), lags(orbit.past, np.array(-1), 0))
        found = lax.scan(step, (orbit, first), 2 * np.arange(buffer.capacity) - 1)[0][0]
        return self._normalized(found, peak)

    def _normalized(self, orbit: Buffered, peak: np.ndarray) -> Buffered:
        """With orthonormal tangent vectors, whose lengths take in the longest delay."""
        weight = jnp.where(peak > 0, 1 / peak, 1.0)
        own = jnp.stack([weight[i] for i in self.buffer.lagged])
        reach = jnp.maximum(orbit.resolution, NORM_SHARE * self.buffer.capacity)

        def dot(a: Any, b: Any) -> np.ndarray:
            """Of two combinations of the vectors."""

            def product(rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
                return ((weight * (rows * a).sum(axis=1)) * (weight * (rows * b).sum(axis=1))).sum()

            def add(total: np.ndarray, value: tuple[np.ndarray, ...]) -> tuple[np.ndarray, None]:
                term = product(value[0][:, 1:], own)
                return total + jnp.where(value[1] <= reach, term, 0.0), None

            steps = orbit.past[1::2], self.buffer.ages[1::2]
            return lax.scan(add, product(orbit.tangent, weight), steps)[0]

        first, second = np.eye(VECTORS)
        square = dot(first, first)
        across = second - dot(first, second) / square * first
        # What is left of the second vector may be rounding, or nothing.
        squares = jnp.stack([square, dot(across, across) + np.finfo(float).eps ** 3 * square])
        scales, growth = 1 / jnp.sqrt(squares), 0.5 * jnp.log(squares)

        def turned(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
            return [a * scales[0], (b + across[0] * a) * scales[1]]

        def values(block: np.ndarray) -> np.ndarray:
            states, *vectors = jnp.unstack(block, axis=1)
            return jnp.stack([states, *turned(*vectors)], axis=1)

        sums, weight = orbit.sums, orbit.sums.arch(orbit.steps - self.buffer.capacity / 2) ** 2
        return replace(
            orbit,
            tangent=jnp.stack(turned(*jnp.unstack(orbit.tangent, axis=1)), axis=1),
            past=lax.map(values, orbit.past),
            growth=orbit.growth + growth,
            sums=sums._replace(passes=sums.passes + weight, growth=sums.growth + weight * growth),
        )


def _noted(old: Buffered, new: Buffered, h: np.ndarray, inputs: SolverInputs) -> Buffered:
    """With the time, the sums, the ranges, the reversals and the returns after a step."""
    count, sums, weight = len(old.cubic), old.sums, old.sums.arch(old.steps) ** 8
    new.time, new.steps, new.integral = old.time + h, old.steps + 1, old.integral + h * new.u
    new.sums = sums._replace(
        weight=sums.weight + weight, states=sums.states + weight * new.u[:count]
    )
    new.cubic = (h * (old.slope + new.slope) - 2 * (new.u - old.u))[:count]
    error = abs(new.cubic - old.cubic) * _CUBIC_ERROR
    error = jnp.stack([error, error / abs(new.u[:count])])
    counts = (error > old.roughness) & (old.steps > KINKED_DELAYS * old.resolution)
    new.roughness = jnp.where(counts, error, old.roughness)
    rough, own = with_ranges(old, new, h, None, monodromy=False), np.arange(len(new.u)) < count
    turns = (own & (old.slope * new.slope < 0)).any()

    def exact() -> tuple[np.ndarray, np.ndarray, Reversals]:
        found = with_ranges(old, new, h, None, monodromy=True)
        turning = extreme(h, old.u, new.u, old.slope, new.slope, None)
        farthest = jnp.where(old.slope * new.slope < 0, turning, new.u)[:count]
        reversals = old.reversals.reaching(farthest, PROMINENCE / inputs.closeness[:count], weight)
        return (
            jnp.where(own, found.low, rough.low),
            jnp.where(own, found.high, rough.high),
            reversals,
        )

    new.low, new.high, new.reversals = lax.cond(
        turns, exact, lambda: (rough.low, rough.high, old.reversals)
    )
    straight = np.full(len(new.u), -0.0)
    returned = with_return(old, new, h, straight, inputs, forced=False, piecewise=False)[0]
    return cast(Buffered, returned)
