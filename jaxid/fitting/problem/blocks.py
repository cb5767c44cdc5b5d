"""The block structure of a fit's Jacobian, which keeps its cost in proportion to the experiments.

A residual depends on the shared unknowns, and on those of its own experiment. So the Hessian is a
sum of one small matrix for each experiment, and each experiment's own unknowns can be eliminated
from a linear system on their own (a Schur complement).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxid.grouping import members, ranks

# Up to this many unknowns of single experiments, one dense matrix is quicker than the blocks.
FEW_UNKNOWNS = 32


class Stack(NamedTuple):
    """Experiments of about one size, whose matrices are stacked."""

    rows: np.ndarray  # (experiment, residual), padded with -1
    columns: np.ndarray  # (experiment, unknown): the shared ones, and then its own


class Blocks:
    """Unknowns are numbered among the `moving` coordinates of a point.

    A Jacobian is given as (point, residual, entry), and a Hessian as (point, entry).
    """

    def __init__(
        self, columns: np.ndarray, experiment: np.ndarray, owner: np.ndarray, moving: np.ndarray
    ) -> None:
        """`columns` are the (residual, entry) coordinates, and `experiment` is by residual.

        `owner` is each coordinate's experiment. In `columns` and `owner`, -1 stands for none.
        """
        count, self.moving, owner = owner.max() + 1, np.flatnonzero(moving), owner[moving]
        if count == 1 or (owner >= 0).sum() <= FEW_UNKNOWNS:
            count, owner, experiment = 1, np.full_like(owner, -1), np.zeros_like(experiment)
        self.owner, self.shared = owner, np.flatnonzero(owner < 0)
        rows, own = members(experiment, count), members(owner, count)
        alike: dict[tuple[int, int], list[int]] = {}
        for e in range(count):
            alike.setdefault((len(rows[e]).bit_length(), len(own[e])), []).append(e)
        self.stacks, begins, self.entries = [], np.empty(len(experiment), int), 0
        for chosen in alike.values():
            wanted = np.array([np.r_[self.shared, own[e]] for e in chosen])
            padded = np.full((len(chosen), max(len(rows[e]) for e in chosen)), -1)
            for k, e in enumerate(chosen):
                padded[k, : len(rows[e])] = rows[e]
            real = np.flatnonzero(padded >= 0)
            begins[padded.flat[real]] = self.entries + real * wanted.shape[1]
            self.entries += padded.size * wanted.shape[1]
            self.stacks.append(Stack(padded, wanted))
        order, place = np.argsort(owner, kind="stable"), np.full(len(moving) + 1, -1)
        place[self.moving[order]] = ranks(owner[order]) + len(self.shared) * (owner[order] >= 0)
        # Entries for what does not move all go to one spare place at the end.
        self._places = np.where(place[columns] < 0, -1, begins[:, None] + place[columns])
        self.hessian_entries = sum(c.size * c.shape[1] for _, c in self.stacks)

    def matrices(self, jacobian: np.ndarray) -> Iterator[np.ndarray]:
        """For each stack, the (point, experiment, residual, unknown) Jacobians."""
        flat, at = np.zeros((len(jacobian), self.entries + 1)), 0
        flat[:, self._places] = jacobian
        for rows, columns in self.stacks:
            shape = len(flat), *rows.shape, columns.shape[1]
            yield flat[:, at : (at := at + rows.size * shape[-1])].reshape(shape)

    def normal_equations(
        self, residual: np.ndarray, jacobian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Gauss-Newton Hessian of half the sum of squares."""
        slopes, squares = [], []
        for (rows, _), matrix in zip(self.stacks, self.matrices(jacobian), strict=True):
            slopes.append((residual[:, rows][:, :, None] @ matrix)[:, :, 0])
            squares.append((matrix.swapaxes(2, 3) @ matrix).reshape(len(matrix), -1))
        return self._summed(slopes), squares[0] if len(squares) == 1 else np.hstack(squares)

    def hold(self, hessian: np.ndarray, held: np.ndarray) -> None:
        """Clear the rows and columns of the (point, unknown) `held`."""
        for columns, square in self._squares(hessian):
            loose = ~held[:, columns]
            square *= loose[..., None] & loose[..., None, :]

    def diagonal(self, hessian: np.ndarray) -> np.ndarray:
        return self._summed([square.diagonal(0, 2, 3) for _, square in self._squares(hessian)])

    def matvec(self, hessian: np.ndarray, vector: np.ndarray) -> np.ndarray:
        squares = self._squares(hessian)
        return self._summed([(one @ vector[:, own, None])[..., 0] for own, one in squares])

    def solve(self, hessian: np.ndarray, damping: np.ndarray, side: np.ndarray) -> np.ndarray:
        """With the (point, unknown) `damping` added to the diagonal."""
        g, eliminated = len(self.shared), []
        corner, rest = damping[:, self.shared, None] * np.eye(g), side[:, self.shared, None]
        for columns, square in self._squares(hessian):
            corner += square[:, :, :g, :g].sum(axis=1)
            if (own := columns[:, g:]).size:
                block = square[:, :, g:, g:] + damping[:, own, None] * np.eye(own.shape[1])
                sides = np.concatenate([square[:, :, g:, :g], side[:, own, None]], axis=-1)
                solved = np.linalg.solve(block, sides)
                passed = (square[:, :, :g, g:] @ solved).sum(axis=1)
                corner, rest = corner - passed[..., :g], rest - passed[..., g:]
                eliminated.append((own, solved))
        found, common = np.empty(side.shape), np.linalg.solve(corner, rest)
        found[:, self.shared] = common[..., 0]
        for own, solved in eliminated:
            found[:, own] = solved[..., g] - (solved[..., :g] @ common[:, None])[..., 0]
        return found

    def _squares(self, hessian: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each stack's columns, and a (point, experiment, unknown, unknown) view of its part."""
        at = 0
        for _, columns in self.stacks:
            shape = len(hessian), *columns.shape, columns.shape[1]
            yield columns, hessian[:, at : (at := at + columns.size * shape[-1])].reshape(shape)

    def _summed(self, parts: list[np.ndarray]) -> np.ndarray:
        """(point, unknown) from each stack's (point, experiment, unknown)."""
        if (g := len(self.shared)) == len(self.owner):
            return parts[0][:, 0]
        found = np.zeros((len(parts[0]), len(self.owner)))
        for (_, columns), part in zip(self.stacks, parts, strict=True):
            found[:, self.shared] += part[..., :g].sum(axis=1)
            found[:, columns[:, g:]] = part[..., g:]
        return found
