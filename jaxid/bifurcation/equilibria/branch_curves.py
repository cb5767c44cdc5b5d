"""Curves of branch points that lie on no face.

Two branches cross along a whole curve only if the model has some structure: a symmetry, or states
that vanish together. That structure need not be known. At any branch point the Jacobian is singular
and no parameter moves the rates out of its range. These are more equations than a curve has room
for, but they agree, so Gauss-Newton steps converge as Newton's do.
"""

import numpy as np

from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.equilibria.curves import FoldCurve
from jaxid.bifurcation.problem import Facts, Node, Places

# The step of the differences in the parameters, which are part of the residual.
_STEP = 5e-5
_SHIFTS = _STEP * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
# A least-squares solution that leaves more than this of the scaled residual is no branch point.
_CONSISTENT = 1e-8


class BranchCurve(FoldCurve):
    """`zeros` eigenvalues vanish together: more than one if three or more parts are alike."""

    kind, at_kink = "branch", ""

    def __init__(self, part: Subsystem, zeros: int = 1) -> None:
        super().__init__(part)
        self.zeros = zeros

    def residuals(self, z: np.ndarray) -> np.ndarray:
        """Scaled as at the first point, and projected on the null vectors there."""
        free, size, count = self.part.free, self.size, z.shape[1]
        x, q = self.states(z), z[size:]
        shifted = np.hstack([q, *(q + shift[:, None] for shift in _SHIFTS.T)])
        g, slopes = self.equations.growth(np.tile(x, 5), shifted)
        unit = (np.abs(x[:, 0]) + self.equations.scale)[free]
        blocks = self.part.block(slopes[..., :count].transpose(2, 0, 1)) * unit
        sizes = (np.abs(blocks[0]).sum(axis=1) + self.equations.typical[free])[:, None]
        g, blocks = (g[free] / sizes).reshape(size, 5, count), blocks / sizes
        left, _, right = np.linalg.svd(blocks[0])
        bordered = np.zeros((count, size + self.zeros, size + self.zeros))
        bordered[:, :size, :size] = blocks
        bordered[:, :size, size:] = left[:, -self.zeros :]
        bordered[:, size:, :size] = right[-self.zeros :]
        inverse = np.linalg.inv(bordered)[:, size:]
        pushes = (g[:, 1::2] - g[:, 2::2]).transpose(2, 0, 1) / (2 * _STEP)
        conditions = np.concatenate([inverse[..., size:], inverse[..., :size] @ pushes], axis=2)
        return np.vstack([g[:, 0], conditions.reshape(count, -1).T])

    def newton_step(self, residual: np.ndarray, slopes: np.ndarray, row: np.ndarray) -> np.ndarray:
        matrix, sides = np.vstack([slopes, row]), np.zeros((len(residual) + 1, 2))
        sides[:-1, 0], sides[-1, 1] = -residual, 1
        return np.linalg.lstsq(matrix, sides, rcond=None)[0].T

    def row_sizes(self, slopes: np.ndarray) -> np.ndarray:
        return np.ones(len(slopes))

    def solved(self, residual: np.ndarray, slopes: np.ndarray) -> bool:
        return bool(np.abs(residual).max() < _CONSISTENT)

    def critical(self, node: Node, facts: Facts) -> Places:
        return np.argsort(np.abs(facts["eigenvalues"]))[: self.zeros]

    def tests(self, node: Node, facts: Facts) -> tuple[list[float], list[float]]:
        """That of a Bogdanov-Takens point alone: there is no cusp."""
        second = super().tests(node, facts)[0][0] if self.zeros == 1 else 1.0
        return [second, 1.0, 1.0], [facts["noise"], 0, 0]
