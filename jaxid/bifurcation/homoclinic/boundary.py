"""Newton's equations for a loop: collocation, with projection conditions at its ends.

See Beyn (1990), The numerical computation of connecting orbits in dynamical systems.
"""

import numpy as np
from scipy import linalg

from jaxid.bifurcation.cycles.collocation import DEGREE, SLOPES, VALUES, slope_blocks, sparse_solve
from jaxid.bifurcation.cycles.setting import Setting
from jaxid.bifurcation.equations import SPAN
from jaxid.bifurcation.homoclinic.loop import Loop

_DIFFERENCE = 1e-7


def growth_rates(matrices: np.ndarray) -> np.ndarray:
    """The eigenvalues' real parts, largest first."""
    return -np.sort(-np.linalg.eigvals(matrices).real, axis=-1)


def _projection(
    matrix: np.ndarray, changes: np.ndarray, count: int, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normals to the span of the `count` fastest-growing directions of a matrix.

    Also how their products with `offset` vary with each of the matrix's `changes`.
    """
    n = len(matrix)
    if count == n:
        return np.zeros((0, n)), np.zeros((0, len(changes)))
    cut = growth_rates(matrix)[count - 1 : count + 1].mean()
    form, basis, found = linalg.schur(matrix - cut * np.eye(n), sort="rhp", check_finite=False)
    if found != count:
        raise np.linalg.LinAlgError("The eigenvalues do not split.")
    inside, normals = basis[:, :count], basis[:, count:].T
    sylvester = np.kron(form[count:, count:], np.eye(count))
    sylvester -= np.kron(np.eye(n - count), form[:count, :count].T)
    tilts = np.linalg.solve(sylvester, (normals @ changes @ inside).reshape(len(changes), -1).T)
    return normals, (offset @ inside) @ tilts.reshape(n - count, count, -1)


def _end_conditions(
    loop: Loop, f: np.ndarray, jacobians: np.ndarray, moves: np.ndarray, spans: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals and rows, from the flow at the equilibrium and after each of the `moves`."""
    n, size = len(loop.saddle), loop.u.size
    rows, residual = np.zeros((2 * n, len(loop.z))), np.zeros(2 * n)
    varied = np.delete(np.arange(size, rows.shape[1]), n)  # all but the duration
    changes = (jacobians[1:] - jacobians[0]) / moves[:, None, None]
    residual[:n], rows[:n, varied] = f[0], (f[1:] - f[0]).T / moves
    rows[:n, size : size + n] = jacobians[0]
    done = n
    for sign, count, first in zip((1, -1), spans, (0, size - n), strict=True):
        offset = loop.u.ravel()[first : first + n] - loop.saddle
        normals, slopes = _projection(sign * jacobians[0], sign * changes, count, offset)
        own = slice(done, done := done + len(normals))
        residual[own], rows[own, varied] = normals @ offset, slopes
        rows[own, first : first + n] = normals
        rows[own, size : size + n] -= normals
    if done < 2 * n:  # the two spans share a direction, whose eigenvalue is zero
        centre = growth_rates(jacobians)[:, spans[0] - 1]
        residual[-1], rows[-1, varied] = centre[0], (centre[1:] - centre[0]) / moves
    return residual, rows


def newton_move(
    setting: Setting, loop: Loop, spans: tuple[int, int], rows: np.ndarray
) -> np.ndarray:
    """The move with `rows @ move = 0`, and the null vector whose product with the last row is 1.

    `spans` are the dimensions of the manifolds along which the loop leaves and arrives.
    """
    n, count, pieces = len(loop.saddle), len(loop.q), len(loop.mesh.widths)
    members = DEGREE * np.arange(pieces)[:, None] + np.arange(DEGREE + 1)
    gauss = (VALUES @ loop.u[members]).reshape(-1, n)
    moves = _DIFFERENCE * np.r_[np.ones(n), np.where(loop.q > SPAN / 2, -1, 1)]
    around = np.r_[loop.saddle, loop.q] + np.vstack([0 * moves, np.diag(moves)])
    shifted = np.delete(around, np.s_[1 : n + 1], axis=0)[:, n:].repeat(len(gauss), axis=0)
    points = np.vstack([np.tile(gauss, (1 + count, 1)), around[:, :n]])
    f, jacobians, _ = setting.rates(points, np.vstack([shifted, around[:, n:]]).T)
    if not (np.isfinite(f).all() and np.isfinite(jacobians).all()):
        raise np.linalg.LinAlgError("The model is undefined on the loop.")
    last = len(shifted)
    misses, ends = _end_conditions(loop, f[last:], jacobians[last:], moves, spans)

    steps = loop.duration * loop.mesh.widths.repeat(DEGREE)[:, None]
    flow = (steps * f[:last].reshape(1 + count, -1, n)).reshape(1 + count, -1).T
    residual = (SLOPES @ loop.u[members]).ravel() - flow[:, 0]
    flow[:, 1:] = (flow[:, 1:] - flow[:, :1]) / moves[n:]
    blocks = slope_blocks(loop.mesh, loop.duration * jacobians[: len(gauss)])
    width, unknowns = blocks.shape[2], rows.shape[1]
    columns = np.empty((len(flow), width + 1 + count), np.int32)
    columns[:, :width] = n * members[:, :1].repeat(DEGREE * n, axis=0) + np.arange(width)
    columns[:, width:] = np.arange(unknowns - 1 - count, unknowns)
    entries = np.hstack([blocks.reshape(-1, width), -flow])

    border = np.vstack([ends, rows])
    scale = 1 / (np.abs(border).max(axis=1) + 1e-300)
    scale[len(ends) :] *= 1e-6  # or the full rows are early pivots, and fill the factors
    border *= scale[:, None]
    sides = np.zeros((unknowns, 2))
    sides[: -len(rows), 0] = -np.r_[residual, misses * scale[: len(ends)]]
    sides[-1, 1] = scale[-1]
    return sparse_solve(entries, columns, border, sides).T
