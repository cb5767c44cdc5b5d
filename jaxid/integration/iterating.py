"""The hot loop of a map's sweep: iterations of one orbit with its tangent vectors, in pure JAX."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxid.batch import batch, jnp, lax
from jaxid.dynamics.map import iterated
from jaxid.integration.orbit import generic_vectors
from jaxid.integration.recording import CLOSER
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.integration.tangents import LOG_2, NEGLIGIBLE, normalized, power_of_two
from jaxid.stepping.chart import whole_turns
from jaxid.stepping.equations import Variational
from jaxid.stepping.piecewise import Piecewise, VectorField

# A return this close, in the units of the states, is taken as the first and not replaced.
SAME_POINT = 1e-7
# A critical point maps every tangent vector to zero. This much of a new one is added at each step.
REVIVAL = 1e-140
# A map of at most so many operations takes this many steps between two pieces of bookkeeping.
SHORT_PROGRAM, TOGETHER = 40, 4


@batch
@dataclass
class Iteration(SolverState):
    turned: np.ndarray  # the whole turns that have been taken off each angle
    live: np.ndarray  # 0 for a state that has died out, which the tangent vectors leave out
    jitter: np.ndarray  # each iteration multiplies the coordinates by this


class Step(NamedTuple):
    u: np.ndarray
    tangent: np.ndarray  # vectors are rows
    x: np.ndarray  # the states before it
    turned: np.ndarray


@dataclass(frozen=True)
class Iterator:
    """Of one cell from some time on. The `pieces` take no whole turns off an angle."""

    pieces: Piecewise
    inputs: SolverInputs
    constants: np.ndarray
    time: np.ndarray  # since the epoch of the inputs

    def __call__(self, later: np.ndarray, u: np.ndarray, tangent: np.ndarray) -> Step:
        inputs, turn = self.inputs, self.inputs.turn
        # Within the first period of the forcing, the time keeps its precision.
        now = inputs.epoch + self.time
        phase = now - jnp.where(
            inputs.forcing < np.inf, inputs.forcing * jnp.floor(now / inputs.forcing), 0.0
        )
        window = inputs.lowest, inputs.highest
        field = VectorField(self.pieces, phase, inputs.params, self.constants, window)
        y = lax.concatenate([u[None], tangent, jnp.full((1, len(u)), -0.0)], 0)
        y = iterated(Variational(field, inputs.rtol, 1, 0), later, y)
        if not len(turn):
            return Step(y[0], y[1:-1], y[-1], np.full(len(u), -0.0))
        turned = jnp.where(abs(y[0]) > 2 * turn, whole_turns(y[0], turn), 0.0)
        return Step(y[0] - turned, y[1:-1], y[-1], turned)


def distance(inputs: SolverInputs, u: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """Its square, in the metric of the returns."""
    gap = u - anchor
    gap = gap - whole_turns(gap, inputs.turn) if len(inputs.turn) else gap
    return lax.square(inputs.closeness * gap).sum()


def revived(tangent: np.ndarray, live: np.ndarray, size: float) -> np.ndarray:
    fresh = generic_vectors(np.ones(len(live)), len(tangent)).T * (size * live)
    return tangent * live + fresh


def with_point(orbit: Iteration, step: Step) -> Iteration:
    """With the ranges and sums that include the point before the `step`, and at the one after."""
    return replace(
        orbit,
        u=step.u,
        low=jnp.where(orbit.u < orbit.low, orbit.u, orbit.low),
        high=jnp.where(orbit.u > orbit.high, orbit.u, orbit.high),
        integral=orbit.integral + step.x,
        turned=orbit.turned + step.turned,
    )


def with_returns(
    orbit: Iteration, inputs: SolverInputs, points: list[np.ndarray], age: np.ndarray, forced: bool
) -> Iteration:
    """With the best return to the anchor, after some successive `points` from that `age` on.

    Under forcing, only whole periods count.
    """
    gaps = [distance(inputs, u, inputs.anchor) for u in points]
    enough = jnp.where(inputs.exhaustive > 0, 0.0, SAME_POINT**2)
    if forced:
        periods = [jnp.floor((age + k) * (1 / inputs.forcing) + 0.5) for k in range(len(gaps))]
        gaps = [
            jnp.where(age + k == inputs.forcing * periods[k], gap, np.inf)
            for k, gap in enumerate(gaps)
        ]

    def improves(gap: np.ndarray, best: np.ndarray) -> np.ndarray:
        return (gap < CLOSER**2 * best) & (best > enough)

    def best() -> tuple[np.ndarray, np.ndarray]:
        found, when = orbit.gap, orbit.gap_time
        for k, gap in enumerate(gaps):
            better = improves(gap, found)
            found, when = jnp.where(better, gap, found), jnp.where(better, age + k, when)
        return found, when

    least = reduce(lambda a, b: jnp.where(a < b, a, b), gaps)
    found = lax.cond(improves(least, orbit.gap), best, lambda: (orbit.gap, orbit.gap_time))
    return replace(orbit, gap=found[0], gap_time=found[1])


def advanced(orbit: Iteration, iterate: Iterator, count: int, forced: bool) -> Iteration:
    """After so many iterations."""
    inputs, single = iterate.inputs, len(orbit.growth) == 1
    short = single and count > 1 and len(iterate.pieces.rates.nodes) <= SHORT_PROGRAM
    together = TOGETHER if short else 1

    def some(carry: tuple[Iteration, np.ndarray, np.ndarray], _: None) -> tuple[object, None]:
        (new, later, doublings), points = carry, list[np.ndarray]()
        for k in range(together):
            step = iterate(later + k if k else later, new.u, new.tangent)
            new = with_point(new, step._replace(u=step.u * orbit.jitter))
            new.tangent, points = step.tangent, [*points, new.u]
        if single:  # which spares a root and a logarithm
            new.tangent = revived(new.tangent, orbit.live, REVIVAL**2)
            factor, exponent = power_of_two(abs(new.tangent).sum())
            new.tangent, doublings = new.tangent * factor, doublings + exponent
        else:
            new.tangent = revived(new.tangent, orbit.live, REVIVAL)
            new = normalized(new, inputs.weight, monodromy=False, forced=True)[0]
        age = (orbit.time - inputs.anchor_time + 1) + later
        return (with_returns(new, inputs, points, age, forced), later + together, doublings), None

    first = replace(orbit, tangent=orbit.tangent.T), np.zeros(()), np.zeros((), np.int64)
    new, _, doublings = lax.scan(some, first, length=count // together)[0]
    if single:
        new.growth = new.growth + LOG_2 * doublings
        new = normalized(new, inputs.weight, monodromy=False, forced=True)[0]
    tiny = (abs(new.u) < NEGLIGIBLE) & ~iterate.pieces.chart.curved[:, 0]
    return replace(
        new,
        u=jnp.where(tiny, 0.0, new.u),
        tangent=new.tangent.T,
        slope=(new.u - orbit.u) * (1 / count),
        time=orbit.time + count,
        steps=orbit.steps + count,
    )
