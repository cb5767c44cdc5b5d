"""Newton's method for the equilibria of many cells at once."""

from typing import Any

import numpy as np

from jaxid.batch import matmul, solve
from jaxid.integration.field import Field

CONVERGED = 1e-9  # a step this small leaves an error of about its square
# Newton's matrix is shifted by this share of the fastest rate. That is an implicit Euler step of
# huge length: it stays finite on a line of equilibria, and keeps conserved quantities as they are.
SHIFT = 1e-9
# The right-hand side is evaluated this near a bound at zero, where it may be 0/0 or 0 log 0.
BESIDE_ZERO = 1e-150
_ROUNDING = 8 * np.finfo(float).eps


def fastest_rate(jacobian: np.ndarray) -> np.ndarray:
    """The size of the Jacobian, measured so that the units of the states do not matter."""
    return np.sqrt(np.abs(jacobian * jacobian.swapaxes(0, 1)).max(axis=(0, 1)))


def newton_step(jacobian: np.ndarray, residual: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The correction, in `unit`s, for one residual or for a (state, several, cell) stack."""
    scaled = jacobian * (unit[None] / unit[:, None])
    shift = SHIFT * fastest_rate(jacobian) + 1e-290
    sides = residual / (unit if residual.ndim == 2 else unit[:, None])
    return solve(shift * np.eye(len(unit))[:, :, None] - scaled, sides)


def beside(x: np.ndarray, low: Any) -> np.ndarray:
    return np.where((x == 0) & (low == 0), BESIDE_ZERO, x)


def polish(
    field: Field,
    time: np.ndarray,
    start: np.ndarray,
    params: np.ndarray,
    unit: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    reach: np.ndarray,
    iterations: int = 12,
) -> tuple[np.ndarray, np.ndarray]:
    """The roots, and which cells converged to one without straying `reach` from the start."""
    x, converged = start.copy(), np.zeros(start.shape[1], bool)
    cells = np.arange(start.shape[1])
    for _ in range(iterations):
        if not len(cells):
            break
        here, scale = x[:, cells], unit[:, cells]
        rates, jacobian = field.linearize(time[cells], beside(here, box[0]), params[:, cells])
        noise = _ROUNDING * matmul(np.abs(jacobian), np.abs(here))
        exact = (np.abs(rates) <= noise).all(axis=0)
        step = np.where(exact, 0, newton_step(jacobian, rates, scale))
        x[:, cells] = here = np.clip(here + step * scale, *box)
        near = (np.abs(here - start[:, cells]) <= reach[:, cells]).all(axis=0)
        done = (np.abs(step) < CONVERGED).all(axis=0)
        converged[cells[near & done]] = True
        cells = cells[near & ~done]
    return x, converged
