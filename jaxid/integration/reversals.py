"""Counting the peaks of a cycle by how often each state reverses its direction."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxid.batch import batch, jnp
from jaxid.integration.solver_state import SolverState

# A peak must stand out by this share of the range.
PROMINENCE = 1e-4


class Reversals(NamedTuple):
    """Each state drags a follower with some backlash, so that jitter does not turn it round."""

    follower: np.ndarray
    direction: np.ndarray  # of its last move: 1, -1, or 0 before the first
    number: np.ndarray  # the first move counts as one

    @classmethod
    def none(cls, u: np.ndarray) -> Reversals:
        return cls(u, np.zeros(len(u)), np.zeros(len(u)))

    @property
    def peaks(self) -> np.ndarray:
        """Of a closed lap. If the number is odd, the first move only continued the last."""
        return jnp.floor(0.5 * self.number)

    def reaching(self, u: np.ndarray, backlash: np.ndarray, weight: Any = 1.0) -> Reversals:
        """After the states have gone straight to `u`. A reversal counts for `weight`."""
        below, above = u - 0.5 * backlash, u + 0.5 * backlash
        up, down = below > self.follower, above < self.follower
        direction = jnp.where(up, 1.0, jnp.where(down, -1.0, self.direction))
        return Reversals(
            jnp.where(up, below, jnp.where(down, above, self.follower)),
            direction,
            self.number + jnp.where(direction != self.direction, weight, 0.0),
        )

    def after_step(
        self, old: SolverState, new: SolverState, h: np.ndarray, backlash: np.ndarray
    ) -> Reversals:
        """By way of both turns of the cubic through its ends, as a slight peak fits in one step."""
        linear, rise = h * old.slope, new.u - old.u
        cubic = linear + h * new.slope - 2 * rise
        square = rise - linear - cubic
        spread = square * square - 3 * cubic * linear
        root = jnp.sqrt(jnp.where(spread > 0, spread, 0.0))
        q = -square - jnp.where(square < 0, -root, root)
        a, b = (
            jnp.where(s > 0, jnp.where(s < 1, s, 1.0), 0.0) for s in (q / (3 * cubic), linear / q)
        )
        reversals = self
        for s in (jnp.where(a < b, a, b), jnp.where(a < b, b, a)):
            reversals = reversals.reaching(
                old.u + s * (linear + s * (square + s * cubic)), backlash
            )
        return reversals.reaching(new.u, backlash)


@batch
@dataclass
class Lap(SolverState):
    reversals: Reversals

    @classmethod
    def starting(cls, state: SolverState) -> Lap:
        return cls(**vars(state), reversals=Reversals.none(state.u))
