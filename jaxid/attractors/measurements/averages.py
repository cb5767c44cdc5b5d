"""Time averages over a stretch of orbit, with errors from the scatter between rounds."""

import operator
from dataclasses import dataclass

import jax
import numpy as np

from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp, lax
from jaxid.integration.solver_state import SolverState


@batch
@dataclass
class Sums:
    """`change` stacks the tangent vectors' growth on the coordinates' drift."""

    time: np.ndarray
    rounds: np.ndarray
    returns: np.ndarray
    change: np.ndarray
    scatter: np.ndarray  # the sum over rounds of change**2 / time
    integral: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def empty(cls, states: int, vectors: int) -> Sums:
        zero, change = np.zeros(()), np.zeros(vectors + states)
        integral, low, high = (np.full(states, value) for value in (0.0, np.inf, -np.inf))
        return cls(zero, zero, zero, change, change, integral, low, high)

    @classmethod
    def of_round(cls, state: SolverState, drift: np.ndarray, returns: np.ndarray) -> Sums:
        change, time = jnp.concatenate([state.growth, drift]), state.time
        scatter, rounds = jnp.where(some := time > 0, change**2 / time, 0.0), 1.0 * some
        return cls(time, rounds, returns, change, scatter, state.integral, state.low, state.high)

    def plus(self, other: Sums) -> Sums:
        total = jax.tree.map(operator.add, self, other)
        total.low, total.high = jnp.minimum(self.low, other.low), jnp.maximum(self.high, other.high)
        return total

    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean rate of each `change`, and its standard error."""
        rate = self.change / self.time
        scatter = jnp.maximum(self.scatter - rate * self.change, 0.0)
        variance = scatter / jnp.maximum(self.rounds - 1, 1.0)
        return rate, jnp.sqrt(variance / self.time + (TOL.swing / self.time) ** 2)


def without_zeros(rates: np.ndarray, count: np.ndarray) -> np.ndarray:
    """With -inf for the `count` rates that are nearest to zero.

    In log coordinates each absent species adds an exponent of 0, which is not the model's.
    """
    size, earlier = abs(rates), np.tri(len(rates), k=-1, dtype=bool)
    nearer = jnp.where(earlier, size <= size[:, None], size < size[:, None]).sum(axis=1)
    return jnp.where(nearer < count, -np.inf, rates)


def ranked(count: int, rates: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, ...]:
    """The `count` largest rates in falling order, and the values of `others` beside them."""
    places, keys = np.arange(len(rates)), jnp.where(rates > -np.inf, rates, -np.inf)

    def pick(left: np.ndarray, _: None) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        best = left & (keys == jnp.where(left, keys, -np.inf).max())
        first = places == jnp.where(best, places, len(places)).min()
        return left & ~first, tuple(jnp.where(first, x, -np.inf).max() for x in (rates, *others))

    if count == 1:
        return tuple(x[None] for x in pick(np.ones(len(rates), bool), None)[1])
    return lax.scan(pick, np.ones(len(rates), bool), length=count)[1]
