"""Newton's step in one cell, for a matrix that may be singular: Gram-Schmidt on its rows, in JAX.

The normal equations would square the condition number, and so lose a mode that is 1e7 times slower
than the others.
"""

from typing import NamedTuple

import numpy as np

from jaxid.batch import jnp, lax
from jaxid.integration.field import scatter

type Arrays = tuple[np.ndarray, ...]


class Factors(NamedTuple):
    """For each equation, once the earlier ones have been taken out of it."""

    row: np.ndarray
    dual: np.ndarray  # the row over its damped square
    side: np.ndarray
    shares: np.ndarray  # of this row, that are taken out of each other one
    size: np.ndarray  # of what has been added up in the row, and so of its rounding
    damped: np.ndarray  # the share of the side that the step leaves
    weight: np.ndarray  # of each column


def shortest_step(
    matrix: np.ndarray, residual: np.ndarray, damping: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Factors]:
    """The damped solution of `matrix @ step = -residual`, and the smallest pivot, as a square.

    Columns are scaled to length 1, unless their square is below `least`.
    """
    squares, count = (matrix * matrix).sum(axis=0), len(matrix)
    weight = 1 / jnp.sqrt(squares + least)

    def project(carry: Arrays, k: np.ndarray) -> tuple[Arrays, Arrays]:
        rows, sides, sizes, smallest = carry
        row, side, size = (lax.dynamic_index_in_dim(values, k, 0, False) for values in carry[:3])
        square, own = (row * row).sum(), damping * size * size
        dual = row * (inverse := 1 / (square + own))
        shares = (rows * dual).sum(axis=1)
        return (
            rows - shares[:, None] * row,
            sides - shares * side,
            jnp.maximum(sizes, jnp.abs(shares) * size),
            jnp.minimum(smallest, square / (size * size)),
        ), (row, dual, side, shares, size, own * inverse)

    def satisfy(step: np.ndarray, equation: Arrays) -> tuple[np.ndarray, None]:
        """From the last row back, which makes up for their loss of orthogonality."""
        row, dual, side = equation
        return step - dual * (side + (row * step).sum()), None

    # The weights would hide a column that is nothing but rounding.
    start = matrix * weight, residual, np.ones(count), 1e10 * squares.min()
    (*_, pivot), found = lax.scan(project, start, np.arange(count, dtype=np.uint64))
    step = lax.scan(satisfy, np.zeros(count), found[:3], reverse=True)[0]
    return step * weight, pivot, Factors._make((*found, weight))


def doubts(factors: Factors, rounding: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three measures of a step whose residual has this `rounding`.

    They are how much the rounding may add to it; each state's part, up to 1, in the directions that
    the matrix loses; and the most that the step leaves of a residual, beyond its rounding.
    """
    count, weight = len(rounding), factors.weight

    def follow(carry: Arrays, equation: Arrays) -> tuple[Arrays, None]:
        errors, noise, unseen, left = carry
        k, row, dual, side, shares, size, damped = equation
        error = lax.dynamic_index_in_dim(errors, k, 0, False)
        return (
            errors + jnp.abs(shares) * error,
            noise + jnp.abs(dual) * error,
            unseen - dual * (row * unseen).sum(),
            jnp.maximum(left, (jnp.abs(side) * damped - 4 * error) / size),
        ), None

    start = rounding, np.zeros(count), (1 + scatter(1, count)[:, 0]) / 2, np.zeros(())
    equations = np.arange(count, dtype=np.uint64), *factors[:-1]
    _, noise, unseen, left = lax.scan(follow, start, equations)[0]
    unseen = jnp.abs(unseen)
    return (
        noise * weight,
        unseen * weight * (unseen.max() / ((unseen * weight).max() + 1e-100)),
        left,
    )
