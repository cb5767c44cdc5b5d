"""Making the equilibria of many cells exact, from points near them."""

import numpy as np

from jaxid.batch import matmul, solve
from jaxid.integration.field import Field
from jaxid.invariants.newton import Cells, Step, Stopping, newton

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


def beside(x: np.ndarray, low: np.ndarray) -> np.ndarray:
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

    def step(x: np.ndarray, cells: Cells) -> Step:
        rates, jacobian = field.linearize(time[cells], beside(x, box[0]), params[:, cells])
        exact = (np.abs(rates) <= _ROUNDING * matmul(np.abs(jacobian), np.abs(x))).all(axis=0)
        scale = unit[:, cells]
        return Step.scaled(np.where(exact, 0, newton_step(jacobian, rates, scale)), scale)

    def within_reach(x: np.ndarray, cells: Cells) -> np.ndarray:
        x = np.clip(x, *box)
        return np.where(np.abs(x - start[:, cells]) <= reach[:, cells], x, np.nan)

    return newton(step, start, Stopping(iterations), within_reach)[:2]
