"""The covariance of the estimates and the flat directions, found one experiment at a time.

Each experiment's own columns of the Jacobian are decomposed on their own. What they cannot
explain of the shared columns is then decomposed for all experiments together.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxid.fitting.problem.blocks import Blocks

# With the Jacobian's columns at unit length, a singular value below this is a flat direction.
FLAT = 1e-7


@dataclass(frozen=True)
class Factored:
    """`common @ middle @ common.T`, plus `own @ own.T` between estimates of one `owner`."""

    owner: np.ndarray
    own: np.ndarray
    common: np.ndarray
    middle: np.ndarray

    def diagonal(self) -> np.ndarray:
        return (self.own**2).sum(axis=1) + (self.common @ self.middle * self.common).sum(axis=1)

    def among(self, which: np.ndarray) -> np.ndarray:
        owner, own, common = self.owner[which], self.own[which], self.common[which]
        return common @ self.middle @ common.T + own @ own.T * (owner == owner[:, None])


class _Own(NamedTuple):
    """Of one experiment's own columns, without their flat directions."""

    rows: np.ndarray
    columns: np.ndarray
    left: np.ndarray  # (row, direction), orthonormal
    root: np.ndarray  # (column, direction), which the Jacobian takes to `left`


class Decomposition:
    """Of a Jacobian whose columns are scaled to unit length, from their `lengths`."""

    def __init__(self, blocks: Blocks, jacobian: np.ndarray, least: float) -> None:
        """A column whose squared length is no more than `least` counts as zero."""
        self._owner, shared, g = blocks.owner, blocks.shared, len(blocks.shared)
        hessian = blocks.normal_equations(np.zeros((1, len(jacobian))), jacobian[None])[1]
        squares = blocks.diagonal(hessian)[0]
        self.lengths = np.where(squares <= least, 1, np.sqrt(squares))
        widest = max(columns.shape[1] for _, columns in blocks.stacks) - g
        null, root = np.zeros((2, len(squares), widest))
        # A move of each shared estimate, with those of the others that best make up for it.
        moves, unexplained = np.zeros((len(squares), g)), np.zeros((len(jacobian), g))
        moves[shared], self._parts = np.eye(g), []
        for stack, matrices in zip(blocks.stacks, blocks.matrices(jacobian[None]), strict=True):
            for rows, columns, matrix in zip(*stack, matrices[0], strict=True):
                matrix = np.where(squares[columns] <= least, 0, matrix / self.lengths[columns])
                matrix, rows, own = matrix[rows >= 0], rows[rows >= 0], columns[g:]
                left, inverse, flat = _decomposed(matrix[:, g:])
                root[own, : inverse.shape[1]], null[own, : flat.shape[1]] = inverse, flat
                explained = left.T @ matrix[:, :g]
                moves[own] = -inverse @ explained
                unexplained[rows] = matrix[:, :g] - left @ explained
                self._parts.append(_Own(rows, own, left, inverse))
        basis, triangle = np.linalg.qr(moves)
        self._left, inverse, flat = _decomposed(unexplained @ np.linalg.inv(triangle))
        self._root = basis @ inverse
        self.rank = inverse.shape[1] + sum(part.left.shape[1] for part in self._parts)
        # The inverse of the scaled curvature, and the projection on its flat directions.
        self.inverse = Factored(self._owner, root, self._root, np.eye(inverse.shape[1]))
        self.flat = Factored(self._owner, null, basis @ flat, np.eye(flat.shape[1]))

    def leverage(self) -> np.ndarray:
        """The share of each residual that the fit has used."""
        found = (self._left**2).sum(axis=1)
        for part in self._parts:
            found[part.rows] += (part.left**2).sum(axis=1)
        return found

    def covariance(self, weights: np.ndarray, couplings: np.ndarray, units: np.ndarray) -> Factored:
        """With weighted residuals that share (residual, size) `couplings` with sizes of noise.

        The sizes count as further shared estimates. `units` are those of the Jacobian's columns.
        """
        rank, sizes = self._left.shape[1], couplings.shape[1]
        border = np.hstack([self._left * weights[:, None], couplings])
        top = self._left.T @ border
        corner = np.block([[top], [top[:, rank:].T, np.eye(sizes)]])
        own, common = np.zeros(self.inverse.own.shape), np.pad(self._root, ((0, 0), (0, sizes)))
        for rows, columns, left, root in self._parts:
            whitening = np.linalg.inv(np.linalg.cholesky((left.T * weights[rows]) @ left))
            passed, root = whitening @ left.T @ border[rows], root @ whitening.T
            corner -= passed.T @ passed
            common[columns] -= root @ passed
            own[columns, : root.shape[1]] = root
        scale = (units / self.lengths)[:, None]
        middle = np.linalg.inv(corner)
        return replace(self.inverse, own=own * scale, common=common * scale, middle=middle)


def _decomposed(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A basis of the range, the directions that the matrix takes to it, and the flat ones."""
    left, sizes, axes = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank = int((sizes >= FLAT).sum())
    return left[:, :rank], axes[:rank].T / sizes[:rank], axes[rank:].T
