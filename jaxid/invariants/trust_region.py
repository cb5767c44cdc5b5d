"""Newton's method from afar: many starts for each cell, most of which lead nowhere.

A free state's derivative is divided by its distance from its faces, so that the equilibria on
them do not draw every start. Steps are least-squares ones, which stay finite on a line of
equilibria, and are cut short by a trust radius that shrinks whenever they swing back.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.batch import Batch, Numbers, Params, Scalars, StateFlags, Vectors, batch, jnp, lax
from jaxid.compiler.kernel import kernel_for
from jaxid.integration.field import Field
from jaxid.invariants.newton import CONVERGED
from jaxid.invariants.refinement import BESIDE_ZERO
from jaxid.models.program import Program
from jaxid.stepping.variational import linearized

Arrays = tuple[np.ndarray, ...]

RUNNING, FOUND, LOST = 0.0, 1.0, 2.0
# Only starts that are closing in get more than the first iterations. A multiple root needs them.
FIRST_ITERATIONS, MOST_ITERATIONS = 32, 80
CLOSING_IN = 1e-3
# A residual this small, beside the terms that it is made of, is rounding.
EXACT = 1e-14
DAMPING = 4e-15
# The damping stalls the approach to a multiple root. If the residual is below this by then, the
# root counts, and its pivot is set to BLURRED.
STALLED, BLURRED = 1e-10, -1.0
# In one step, the distance from a face changes by at most 1 + this factor.
WIDEST_RADIUS = 7.0
# A state this many times larger than its size, or nearer to a face, is heading for no root.
ASTRAY = 1e13
# So is one this near a face, as a share of its size, whose step is this many times too long.
CORNERED, OVERSHOOT = 1e-5, 1e3
# Rates below this are those of a state held at BESIDE_ZERO.
NOTHING = 1e-100


@batch
@dataclass
class Iterates(Batch):
    """Starts, and what has become of them. Arrays are (state, trial) unless noted."""

    cell: Numbers
    x: Vectors
    params: Params
    size: Vectors  # typical of each state
    pinned: StateFlags  # on a face
    low: Vectors  # the faces that a free state stays between; infinite where there is none
    high: Vectors
    pivot: Scalars  # near 0 where the Jacobian is singular

    @property
    def unit(self) -> np.ndarray:
        """The distance from the nearer face, or the state's size where it has none."""
        gap = np.minimum(self.x - self.low, self.high - self.x)
        return np.where(np.isfinite(gap), gap, np.abs(self.x) + self.size)


def _largest(values: np.ndarray) -> np.ndarray:
    return jnp.abs(values).max()


def _least_squares(matrix: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The damped solution of `matrix @ step = -residual`, and the smallest pivot."""
    squares, places = (matrix * matrix).sum(axis=0), np.arange(len(matrix), dtype=np.uint64)
    weight = 1 / jnp.sqrt(squares + 1e-60)
    matrix = matrix * weight
    side = -(matrix * residual[:, None]).sum(axis=0)
    normal = (matrix[:, :, None] * matrix[:, None]).sum(axis=0) + DAMPING * np.eye(len(places))

    def eliminate(carry: Arrays, k: np.ndarray | np.ndarray) -> tuple[Arrays, None]:
        """The matrix is positive definite, so Gauss-Jordan needs no exchanges."""
        normal, side, smallest = carry
        row, column = (lax.dynamic_index_in_dim(normal, k, axis, False) for axis in (0, 1))
        pivot, own = (lax.dynamic_index_in_dim(values, k, 0, False) for values in (row, side))
        factor = (column - (places == k)) * (1 / pivot)
        return (
            normal - factor[:, None] * row,
            side - factor * own,
            jnp.minimum(smallest, pivot),
        ), None

    # The weights would hide a column that is nothing but rounding.
    start: Arrays = normal, side, 1e10 * squares.min()
    _, side, smallest = lax.scan(eliminate, start, places)[0]
    return side * weight, smallest


@dataclass(frozen=True)
class _Iteration:
    rates: Program

    def __call__(self, old: Arrays, given: Arrays, shared: Arrays) -> tuple[Arrays, np.ndarray]:
        x, last, radius, _, _, _, count = old
        params, size, pinned, low, high = given
        constants, floor, ceiling = shared
        basis, free = np.eye(len(x)), ~pinned
        at = jnp.where(x == 0, BESIDE_ZERO, x)
        rates, columns = linearized(self.rates, jnp.zeros(()), at, basis, params, constants)
        gap = jnp.minimum(x - low, high - x)
        unit = jnp.where(gap < jnp.inf, gap, jnp.abs(x) + size)
        pull = 1 / (x - low) - 1 / (high - x)
        own = columns - rates * pull
        own = jnp.where(jnp.abs(own) < EXACT * jnp.abs(columns), 0.0, own)
        rows = jnp.where(free, jnp.where(basis > 0, own, columns).T * unit, 0.0)
        scale = 1 / (jnp.abs(rows).sum(axis=1) + jnp.abs(rates) + NOTHING)
        residual = jnp.where(free, rates * scale, 0.0)
        step, pivot = _least_squares(
            jnp.where(free[:, None], rows * scale[:, None], basis), residual
        )
        error, length = _largest(residual), _largest(step)
        exact, still = error < EXACT, length < CONVERGED
        found = exact | (still & (error < 10 * CONVERGED))

        move = jnp.clip(step, -radius, radius)
        swung = (move * last).sum() < -0.5 * (last * last).sum()
        radius = jnp.where(swung, 0.4 * _largest(move), jnp.minimum(1.5 * radius, WIDEST_RADIUS))
        move = jnp.clip(step, -radius, radius)
        share = radius / (1 + radius)
        new = jnp.clip(x + move * unit, x - share * (x - low), x + share * (high - x))
        new = jnp.clip(new, x - 0.99 * (x - floor), x + 0.99 * (ceiling - x))
        new = jnp.where(found, jnp.clip(x + step * unit, floor, ceiling), new)
        new = jnp.where(free & ~exact, new, x)
        astray = _largest(jnp.where(free, unit / size + size / unit, 0.0))
        beyond = (jnp.abs(step) > OVERSHOOT) & (step * pull < 0) & (unit < CORNERED * size)
        lost = beyond.any() | still | ~(astray < ASTRAY) | ~(length < jnp.inf)
        count += 1
        lost |= (count == FIRST_ITERATIONS) & ~(error < CLOSING_IN)
        status = jnp.where(found, FOUND, jnp.where(lost, LOST, RUNNING))
        again = (status == RUNNING) & (count < MOST_ITERATIONS)
        return (new, move, radius, error, pivot, status, count), again


class TrustRegion:
    """Runs trials of one field."""

    def __init__(self, field: Field) -> None:
        self.field = field
        program, constants = field.program(field.residual)
        self._kernel = kernel_for(_Iteration(program), field.target)
        self._shared = constants, field.low[:, 0], field.high[:, 0]

    def __call__(self, iterates: Iterates, radius: float = 2.0) -> tuple[Iterates, np.ndarray]:
        """The trials where they ended, and which did so at a root. `radius` is the first step's."""
        numbers = (np.full(len(iterates), value, float) for value in (radius, 1, 1, RUNNING, 0))
        start = iterates.x.astype(float), np.zeros(iterates.x.shape), *numbers
        given = iterates.params, iterates.size, iterates.pinned != 0, iterates.low, iterates.high
        x, _, _, error, pivot, status, _ = self._kernel.iterate(start, given, self._shared)
        stalled = (status == RUNNING) & (error < STALLED)
        found = (status == FOUND) | stalled
        pivot = np.where(stalled, BLURRED, np.where(found, pivot, 1))
        return replace(iterates, x=np.where(found, x, iterates.x), pivot=pivot), found
