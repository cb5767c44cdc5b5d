"""Keeping tangent vectors at unit size, and adding up the growth that is taken out of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxid.batch import jnp, lax
from jaxid.compiler.rules.elementwise import moderate_exp
from jaxid.integration.solver_state import SolverState

# Once a return map has contracted by this log, only the rate of contraction still matters.
FLATTENED, FLATTENED_RTOL = -40.0, 1e-4
# A smaller number is dropped, since subnormal numbers slow some processors down.
NEGLIGIBLE = 1e-300
LOG_2 = float(np.log(2))


def power_of_two(size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A factor that takes a `size` to between 1 and 2 without rounding, and the doublings in it."""
    exponent = lax.shift_right_logical(lax.bitcast_convert_type(size, np.int64), np.int64(52))
    factor = lax.bitcast_convert_type(lax.shift_left(2046 - exponent, np.int64(52)), np.float64)
    return factor, exponent - 1023


def _orthogonal(rows: np.ndarray, dot: Callable[..., np.ndarray]) -> np.ndarray:
    ranks = np.arange(len(rows), dtype=np.uint64)

    def without(rows: np.ndarray, j: Any) -> Any:
        vector = lax.dynamic_index_in_dim(rows, j, 0, False)
        overlap = dot(rows, vector) * (1 / (dot(vector, vector) + 1e-300))
        return jnp.where(ranks[:, None] > j, rows - overlap[:, None] * vector, rows), None

    return lax.scan(without, rows, ranks[:-1])[0]


def orthonormal(rows: np.ndarray) -> np.ndarray:
    """A row of zeros stays so."""
    rows = _orthogonal(rows, lambda a, b: (a * b).sum(axis=-1))
    return rows * (1 / jnp.sqrt((rows * rows).sum(axis=1, keepdims=True) + 1e-300))


def normalized[State: SolverState](
    new: State, weight: np.ndarray, *, monodromy: bool, forced: bool
) -> tuple[State, np.ndarray]:
    """`new` with its tangent vectors back at unit size, and the factors that scaled them."""
    tangent, shift, flow = new.tangent, new.shift, new.slope

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return ((weight * a) * (weight * b)).sum(axis=-1)

    if monodromy:
        if not forced:
            along = dot(tangent, flow) * (1 / (dot(flow, flow) + 1e-300))
            tangent = tangent - along[:, None] * flow
            shift = shift + along * moderate_exp(jnp.clip(new.growth[0], -700.0, 700.0))
        tangent = jnp.where(weight > 0, tangent, 0.0)
    elif len(tangent) > 1:
        tangent = _orthogonal(tangent, dot)
    square = dot(tangent, tangent)
    square = (square.sum(keepdims=True) if monodromy else square) + 1e-300
    factor = 1 / jnp.sqrt(square)[:, None]
    tangent = tangent * factor
    growth = new.growth + 0.5 * jnp.log(square)
    return replace(new, tangent=tangent, growth=growth, shift=shift), factor


def with_stiff_growth(
    old: SolverState,
    new: SolverState,
    h: np.ndarray,
    f0: np.ndarray,
    f1: np.ndarray,
    weight: np.ndarray,
) -> SolverState:
    """An implicit step damps a fast decay by its own factor. Take the model's rate instead."""
    change = 0.5 * h * (weight * weight * (old.tangent * f0 + new.tangent * f1)).sum()
    unresolved = (old.growth[0] < FLATTENED) & (change < -0.5)
    return replace(new, growth=jnp.where(unresolved, old.growth + change, new.growth))
