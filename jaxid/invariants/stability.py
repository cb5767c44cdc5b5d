"""What the Jacobian says of an equilibrium."""

from enum import IntEnum
from typing import NamedTuple, cast

import numpy as np

from jaxid.batch import eigenvalues, jnp, matrices, namespace
from jaxid.compiler.rules import linear
from jaxid.dynamics.interface import Dynamics
from jaxid.integration.field import Field
from jaxid.invariants.search import Roots
from jaxid.invariants.validation import direction, jacobian_at

# Growth rates below this share of the largest eigenvalue are zero.
NEUTRAL = 1e-11
# A multiple root is known to about this share of its unit. If so small a move changes the
# Jacobian's determinant by a good part of itself, one eigenvalue cannot be told from zero.
UNCERTAIN = 2e-7
# Rounding splits a double real eigenvalue into a complex pair of about this relative size.
REAL = 1e-7


class Stability(IntEnum):
    """The values are part of the file format."""

    NONE = 0
    STABLE_NODE = 1
    STABLE_FOCUS = 2
    UNSTABLE_NODE = 3
    UNSTABLE_FOCUS = 4
    SADDLE = 5
    NON_HYPERBOLIC = 6


class Complex(NamedTuple):
    """Native code has no complex numbers, so these stand in for them."""

    real: np.ndarray
    imag: np.ndarray

    def __radd__(self, number: float) -> Complex:
        return Complex(number + self.real, self.imag)

    def __abs__(self) -> np.ndarray:
        return jnp.hypot(*self)


class Modes(NamedTuple):
    """Of one cell's Jacobian, in JAX."""

    values: Complex
    sizes: np.ndarray  # their moduli
    rates: np.ndarray  # of growth
    noise: np.ndarray  # within which a rate is set to 0

    @classmethod
    def of(cls, dynamics: Dynamics, jacobian: np.ndarray) -> Modes:
        values = Complex(*linear.eigenvalues(jacobian))
        return cls(values, abs(values), *resolved_rates(dynamics, cast(np.ndarray, values)))


def diagonal(matrix: np.ndarray) -> np.ndarray:
    """Of one cell's matrix."""
    return matrix.ravel()[:: len(matrix) + 1]


def decoupled(jacobian: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """On a face the Jacobian is block triangular, so its blocks have the same eigenvalues."""
    others = ~np.eye(len(pinned), dtype=bool)[(..., *[None] * (pinned.ndim - 1))]
    return namespace(jacobian).where((pinned[:, None] | pinned[None]) & others, 0.0, jacobian)


def resolved_rates(dynamics: Dynamics, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The growth rates of (mode, ...) eigenvalues, and the noise within which they are set to 0."""
    rates, noise = dynamics.growth_rates(values), NEUTRAL * abs(values).max(axis=0, initial=0)
    return namespace(rates).where(abs(rates) <= noise, 0.0, rates), noise


def classify(field: Field, roots: Roots, params: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each root's class, its eigenvalues by falling growth rate, and the states' invasion rates."""
    jacobian = decoupled(jacobian_at(field, roots.x, params), roots.pinned)
    values = eigenvalues(jacobian)
    shift = np.where(roots.pinned, 0, UNCERTAIN * roots.unit * direction(len(roots.x)))
    nearby = jacobian_at(field, np.clip(roots.x + shift, field.low, field.high), params)
    here, there = (
        np.linalg.slogdet(matrices(matrix))
        for matrix in (jacobian, decoupled(nearby, roots.pinned))
    )
    singular = (here.sign != there.sign) | (np.abs(here.logabsdet - there.logabsdet) > 0.5)
    dynamics, size = field.dynamics, np.abs(values)
    zero = resolved_rates(dynamics, values)[0] == 0
    zero |= (singular | roots.multiple | roots.on_continuum) & (size == size.min(axis=0))
    rates, turning = dynamics.growth_rates(values), np.abs(values.imag) > REAL * size
    error = np.where(zero, rates, 0)
    rates, values = rates - error, values.real - error + 1j * np.where(turning, values.imag, 0)
    order = np.lexsort((-values.imag, -rates), axis=0)
    rates, values = (np.take_along_axis(array, order, 0) for array in (rates, values))
    stable, unstable = rates[0] < 0, rates[-1] > 0
    # Orbits arrive, or leave, along the slowest mode.
    focus = np.where(stable, values[0], values[-1]).imag != 0
    kind = np.select(
        [zero.any(axis=0) | np.isnan(values).any(axis=0), stable, unstable],
        [Stability.NON_HYPERBOLIC, Stability.STABLE_NODE + focus, Stability.UNSTABLE_NODE + focus],
        Stability.SADDLE,
    )
    invasion = dynamics.growth_rates(np.einsum("iic->ic", jacobian))
    return kind.astype(np.int8), dynamics.eigenvalues(values), invasion
