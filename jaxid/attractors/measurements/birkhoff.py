"""Weighted Birkhoff averages, which tell a map's invariant circles from weak chaos and transients.

With a weight that vanishes smoothly at both ends, averages over a quasiperiodic orbit converge
faster than any power of its length. Two stretches of it then agree to many digits, where those of
a chaotic or a drifting orbit agree to a few.

Sources: Sander and Meiss, Physica D 411 (2020), and Duignan and Meiss, arXiv 2212.10783.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp
from jaxid.integration.orbit import generic_vectors


@batch
@dataclass
class Birkhoff:
    """Weighted sums over one stretch."""

    weight: np.ndarray
    shape: np.ndarray  # (2, state): two smooth functions of each state, of about unit size
    mean: np.ndarray  # of the states
    growth: np.ndarray  # of each tangent vector
    advance: np.ndarray  # of each coordinate
    swept: np.ndarray  # the turns about the orbit's centre

    @classmethod
    def empty(cls, states: int, vectors: int) -> Birkhoff:
        zero, zeros = np.zeros(()), np.zeros(states)
        return cls(zero, np.zeros((2, states)), zeros, np.zeros(vectors), zeros, zero)


def bump(share: np.ndarray) -> np.ndarray:
    """The weight at this share of the stretch."""
    return jnp.exp(4 - 1 / (share * (1 - share)))


def shape(offset: np.ndarray, u: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """From each state's `offset` from the centre, as a share of its range."""
    found = jnp.stack([offset, offset * offset])
    if not len(turn):
        return found
    phase = u * (math.tau / turn)
    return jnp.where(turn < np.inf, jnp.stack([jnp.sin(phase), jnp.cos(phase)]), found)


def swept(before: np.ndarray, after: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    """The share of a turn between two offsets from the centre, within a half of the `usual` one.

    More than two states are seen in a plane that lies along no axis.
    """
    if len(before) < 2:
        return np.array(np.nan)
    plane = np.eye(2) if len(before) == 2 else generic_vectors(np.ones(len(before)), 2).T
    (a, b), (c, d) = ((plane * offset).sum(axis=1) for offset in (before, after))
    share = jnp.arctan2(a * d - b * c, a * c + b * d) * (1 / math.tau)
    return share - jnp.floor(share - usual + 0.5)


def folded(turns: np.ndarray) -> np.ndarray:
    """A rotation number with no sense of direction. An orbit that does not go round has none."""
    turns = abs(turns - jnp.floor(turns + 0.5))
    return jnp.where(turns > TOL.same_average, turns, np.nan)


class Circle(NamedTuple):
    """Of the last two stretches."""

    disagreement: np.ndarray  # between their averages
    exponent: np.ndarray  # in the last
    earlier_exponent: np.ndarray
    age: np.ndarray  # of the tangent vector, or of that of a full run if this one is short
    gap: np.ndarray  # of the best return in the last, as a share of the range
    gap_time: np.ndarray
    span: np.ndarray  # the widest range, as a share of its state's scale
    aperiodic: np.ndarray  # it is forced, with no period
    waves: np.ndarray  # that forcing is made of periodic terms
    clear: np.ndarray  # no species' fate is in doubt

    @property
    def regular(self) -> np.ndarray:
        """Shear stretches a tangent vector in proportion to time, and nothing else does."""
        sheared = jnp.maximum(self.exponent, self.earlier_exponent) * self.age < TOL.sheared
        return self.clear & (self.disagreement < TOL.same_average) & sheared
