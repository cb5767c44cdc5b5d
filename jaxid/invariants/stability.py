"""What the Jacobian says of an equilibrium."""

from enum import IntEnum
from typing import NamedTuple, cast

import numpy as np

from jaxid.batch import eigenvalues, jnp, matmul, matrices, namespace, solve, total
from jaxid.compiler.rules import linear
from jaxid.dynamics.interface import Dynamics
from jaxid.integration.field import Field
from jaxid.invariants.rounding import EPSILON, all_terms
from jaxid.invariants.search import Roots
from jaxid.invariants.validation import direction, jacobian_at

# Growth rates below this share of the largest eigenvalue are zero.
NEUTRAL = 1e-11
# A root is known to this share of its unit, or to its blur. If so small a move changes the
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


def _jacobian(
    field: Field, roots: Roots, params: np.ndarray, shift: np.ndarray | float = 0.0
) -> np.ndarray:
    """At the roots, once their free states have moved by `shift` in their units."""
    x = np.clip(roots.x + np.where(roots.pinned, 0, shift * roots.unit), field.low, field.high)
    return decoupled(jacobian_at(field, x, params), roots.pinned)


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether the determinants of two Jacobians differ by a good part of themselves."""
    here, there = np.linalg.slogdet(matrices(one)), np.linalg.slogdet(matrices(other))
    return (here.sign != there.sign) | (np.abs(here.logabsdet - there.logabsdet) > 0.5)


def _weakest(roots: Roots, jacobian: np.ndarray) -> np.ndarray:
    """The direction, in units, in which each root is least well determined."""
    unit = np.where(roots.pinned, 0, roots.unit)
    move = solve(jacobian, matmul(np.abs(jacobian), unit) * direction(len(unit)))
    move = np.where(roots.pinned, 0, move / roots.unit)
    return move / np.abs(move).max(axis=0)


def is_singular(field: Field, roots: Roots, params: np.ndarray) -> np.ndarray:
    """Whether each root is multiple, or one of a continuum."""
    jacobian = _jacobian(field, roots, params)
    reach = np.maximum(UNCERTAIN, roots.blur.max(axis=0))
    found = _differ(jacobian, _jacobian(field, roots, params, reach * direction(len(jacobian))))
    # A move off a slow manifold changes the fast terms, but is not one that the root could make.
    if len(i := np.flatnonzero(found)):
        shift = reach[i] * _weakest(roots[i], jacobian[..., i])
        there = _jacobian(field, roots[i], params[:, i], shift)
        found[i] = _differ(jacobian[..., i], there) | ~np.isfinite(there).all(axis=(0, 1))
    return found | roots.on_continuum


def _errors(
    field: Field, roots: Roots, params: np.ndarray, jacobian: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """How far each eigenvalue may be from the truth, to first order, or NaN if it is defective.

    The error of each entry is weighed by the eigenvectors, so a slow mode does not inherit that of
    the fast ones.
    """
    count = len(jacobian)
    own, right = (np.moveaxis(a, 0, -1).astype(complex) for a in np.linalg.eig(matrices(jacobian)))
    left = solve(right, np.eye(count)[:, :, None] * np.ones(len(roots), complex))

    def weighed(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.abs(total(rows * matrix.swapaxes(0, 1), axis=1))

    # The terms of an entry are about the slope of the terms of its rate.
    steps = UNCERTAIN * np.where(roots.pinned, np.abs(roots.x) + EPSILON, roots.unit)
    steps = np.where(roots.x + steps > field.high, -steps, steps)
    here = all_terms(field, roots.x, params)
    terms = [
        all_terms(field, roots.x + one[:, None] * steps, params) - here for one in np.eye(count)
    ]
    slopes = decoupled(np.abs(np.stack(terms, axis=1) / steps), roots.pinned)
    rounding = EPSILON * (np.abs(jacobian) + slopes)
    shift = np.nan_to_num(roots.blur.max(axis=0) * _weakest(roots, jacobian))
    errors = weighed(np.abs(left), matmul(rounding, np.abs(right)))
    errors += weighed(left, matmul(jacobian, right) - right * own)
    errors += weighed(left, matmul(_jacobian(field, roots, params, shift) - jacobian, right))
    nearest = np.abs(values[:, None] - own).argmin(axis=1)
    errors = np.take_along_axis(errors, nearest, 0)
    errors += np.abs(values - np.take_along_axis(own, nearest, 0))
    return 2 * errors


def _is_on_kink(field: Field, roots: Roots, params: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whether the number of growing modes is another on some side of the root."""
    found, count = np.zeros(len(roots), bool), len(values)
    growing = (resolved_rates(field.dynamics, values)[0] > 0).sum(axis=0)
    reach = np.maximum(UNCERTAIN, roots.blur.max(axis=0))
    jacobian = _jacobian(field, roots, params)
    for way in (*np.eye(count), *-np.eye(count)):
        there = _jacobian(field, roots, params, reach * way[:, None])
        change = np.abs(there - jacobian) * roots.unit
        size = matmul(np.abs(jacobian), roots.unit)[:, None]
        if len(i := np.flatnonzero((change > np.sqrt(reach) * size).any(axis=(0, 1)))):
            rates = resolved_rates(field.dynamics, eigenvalues(there[..., i]))[0]
            found[i] |= ((rates > 0).sum(axis=0) != growing[i]) | (rates == 0).any(axis=0)
    return found


def classify(
    field: Field, roots: Roots, params: np.ndarray, kinked: bool
) -> tuple[np.ndarray, ...]:
    """Each root's class, its eigenvalues by falling growth rate, and the states' invasion rates."""
    jacobian = _jacobian(field, roots, params)
    dynamics, values = field.dynamics, eigenvalues(jacobian)
    size, zero = np.abs(values), resolved_rates(dynamics, values)[0] == 0
    singular = is_singular(field, roots, params)
    if len(
        slow := np.flatnonzero(
            (zero & (dynamics.growth_rates(values) != 0)).any(axis=0) & ~singular
        )
    ):
        errors = _errors(field, roots[slow], params[:, slow], jacobian[..., slow], values[:, slow])
        zero[:, slow] &= ~(np.abs(dynamics.growth_rates(values[:, slow])) > errors)
    zero |= singular & (size == size.min(axis=0))
    undecided = zero.any(axis=0) | np.isnan(values).any(axis=0)
    if kinked:
        undecided |= _is_on_kink(field, roots, params, values)
    rates, turning = dynamics.growth_rates(values), np.abs(values.imag) > REAL * size
    error = np.where(zero, rates, 0)
    rates, values = rates - error, values.real - error + 1j * np.where(turning, values.imag, 0)
    order = np.lexsort((-values.imag, -rates), axis=0)
    rates, values = (np.take_along_axis(array, order, 0) for array in (rates, values))
    stable, unstable = rates[0] < 0, rates[-1] > 0
    # Orbits arrive, or leave, along the slowest mode.
    focus = np.where(stable, values[0], values[-1]).imag != 0
    kind = np.select(
        [undecided, stable, unstable],
        [Stability.NON_HYPERBOLIC, Stability.STABLE_NODE + focus, Stability.UNSTABLE_NODE + focus],
        Stability.SADDLE,
    )
    invasion = dynamics.growth_rates(np.einsum("iic->ic", jacobian))
    return kind.astype(np.int8), dynamics.eigenvalues(values), invasion
