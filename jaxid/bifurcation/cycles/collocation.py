"""Periodic functions as piecewise polynomials, and Newton's equations for them."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.linalg import splu

# Even, so that a fast decay is never turned into a change of sign.
DEGREE = 6
FEWEST, MOST = 12, 400
# Intervals per unit of the error monitor. It puts the error between mesh points near 1e-7.
FINENESS = 1.1
# With up to this many unknowns at the mesh points, a dense solver is the faster.
DENSE = 260

_NODES = np.linspace(0, 1, DEGREE + 1)
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, DEGREE))
_GAUSS, _WEIGHTS = legendre.leggauss(DEGREE)


def _basis(places: np.ndarray, order: int = 0) -> np.ndarray:
    """Each node's polynomial, or a derivative of it, at places from 0 to 1: (place, node)."""
    series = legendre.legder(_TO_SERIES, order, scl=2) if order else _TO_SERIES
    return legendre.legvander(2 * places - 1, DEGREE - order) @ series


VALUES, SLOPES = (_basis((_GAUSS + 1) / 2, order) for order in (0, 1))
_NODE_SLOPES, _HIGHEST = _basis(_NODES[:-1], 1), _basis(_NODES[:1], DEGREE)[0]
_DENSE = _basis(np.linspace(0, 1, 49))
_TO_POWERS = np.linalg.inv(np.vander(2 * _NODES - 1))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Intervals of one period, scaled to 1. A function is its (node, state) values."""

    edges: np.ndarray

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> np.ndarray:
        return (self.edges[:-1, None] + self.widths[:, None] * _NODES[:-1]).ravel()

    @cached_property
    def gauss_times(self) -> np.ndarray:
        return (self.edges[:-1, None] + self.widths[:, None] * (_GAUSS + 1) / 2).ravel()

    @cached_property
    def shares(self) -> np.ndarray:
        """The time that each node stands for."""
        return np.repeat(self.widths / DEGREE, DEGREE)

    @cached_property
    def quadrature(self) -> np.ndarray:
        """The weights of the Gauss points."""
        return np.outer(self.widths, _WEIGHTS / 2).ravel()

    @cached_property
    def _members(self) -> np.ndarray:
        first = DEGREE * np.arange(len(self.widths))
        return (first[:, None] + np.arange(DEGREE + 1)) % len(self.times)

    def pieces(self, u: np.ndarray) -> np.ndarray:
        return u[self._members]

    def at_gauss(self, u: np.ndarray) -> np.ndarray:
        return (VALUES @ self.pieces(u)).reshape(u.shape)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        return (_NODE_SLOPES @ self.pieces(u) / self.widths[:, None, None]).reshape(u.shape)

    def sample(self, u: np.ndarray, times: np.ndarray) -> np.ndarray:
        """`u` may have more axes after its first."""
        times = times % 1
        piece = np.minimum(np.searchsorted(self.edges, times, "right"), len(self.widths)) - 1
        places = 2 * (times - self.edges[piece]) / self.widths[piece] - 1
        basis = np.vander(places, DEGREE + 1) @ _TO_POWERS
        values = basis[:, None] @ u.reshape(len(u), u[0].size)[self._members[piece]]
        return values.reshape(len(times), *u.shape[1:])

    def extremes(self, u: np.ndarray) -> np.ndarray:
        """The (2, state) minima and maxima, each the tip of a parabola through close samples."""
        dense = (_DENSE @ self.pieces(u)).reshape(len(self.widths) * len(_DENSE), u.shape[1])
        best = np.array([dense.argmin(axis=0), dense.argmax(axis=0)])
        place = best % len(_DENSE)
        middle = best - place + np.clip(place, 1, len(_DENSE) - 2)
        left, centre, right = (dense[middle + k, np.arange(u.shape[1])] for k in (-1, 0, 1))
        slope, bend = (right - left) / 2, left + right - 2 * centre
        shift = np.where(np.abs(slope) < 2 * np.abs(bend), -slope / bend, best - middle)
        return centre + shift * (slope + shift * bend / 2)

    def fitted(self, u: np.ndarray, breaks: np.ndarray | tuple[()] = ()) -> Mesh:
        """The mesh that spreads the error of `u` evenly, with as many intervals as that takes.

        The `breaks` are edges of this mesh at which `u` has a corner. They stay edges.
        """
        highest = _HIGHEST @ self.pieces(u) / self.widths[:, None] ** DEGREE
        before = np.arange(-1, len(highest) - 1)
        between = (self.widths + self.widths[before]) / 2
        jumps = np.abs(highest - highest[before]).max(axis=1, initial=0) / between
        monitor = jumps ** (1 / (DEGREE + 1))
        if len(breaks):
            corners = np.searchsorted(self.edges, np.append(0, breaks))
            monitor[corners] = np.minimum(monitor[corners - 1], monitor[(corners + 1) % len(jumps)])
        monitor = (monitor + np.append(monitor[1:], monitor[0])) / 2
        monitor += 0.15 * (monitor @ self.widths) + 1e-3
        total = np.append(0, np.cumsum(monitor * self.widths))
        count = min(max(math.ceil(FINENESS * total[-1]), FEWEST), MOST)
        return Mesh.through(total * count / total[-1], self.edges, breaks)

    @classmethod
    def through(cls, count: np.ndarray, times: np.ndarray, breaks: np.ndarray | tuple[()]) -> Mesh:
        """The mesh with about `count` intervals before each of the `times`, and these `breaks`."""
        ends, edges = [0.0, *breaks, 1.0], [np.zeros(1)]
        for (first, last), end in zip(
            pairwise(np.interp(ends, times, count)), ends[1:], strict=True
        ):
            pieces = max(round(last - first), 2)
            inside = first + (last - first) * np.arange(1, pieces) / pieces
            edges.append(np.append(np.interp(inside, count, times), end))
        return cls(np.concatenate(edges))


def slope_blocks(mesh: Mesh, jacobian: np.ndarray) -> np.ndarray:
    """The (..., interval, equation, unknown) slopes, from the Jacobians at the Gauss points."""
    (*lead, _, n, _), count = jacobian.shape, len(mesh.widths)
    scaled = jacobian.reshape(*lead, count, DEGREE, n, n) * mesh.widths[:, None, None, None]
    slopes, spreading = _patterns(n)
    return (
        (slopes - scaled.swapaxes(-3, -4) @ spreading)
        .swapaxes(-3, -4)
        .reshape(*lead, count, DEGREE * n, (DEGREE + 1) * n)
    )


@cache
def _patterns(n: int) -> tuple[np.ndarray, np.ndarray]:
    """By Gauss point, the (state, node and state) maps to a function's slope and its value."""
    slopes, values = (np.kron(table[:, None, None], np.eye(n)) for table in (SLOPES, VALUES))
    return slopes, values


def propagators(mesh: Mesh, jacobian: np.ndarray) -> np.ndarray:
    """For `v' = jacobian @ v`, the maps from each interval's first node to its later ones."""
    n, blocks = jacobian.shape[-1], slope_blocks(mesh, jacobian)
    return np.linalg.solve(blocks[..., n:], -blocks[..., :n])


class Linearization:
    """The collocation equations of `u' = f`, with the inside of each interval eliminated.

    All is given at the Gauss points: `f`, its Jacobian, and its (point, state, unknown) slopes in
    the unknowns that follow `u`.
    """

    def __init__(
        self, mesh: Mesh, u: np.ndarray, f: np.ndarray, jacobian: np.ndarray, extra: np.ndarray
    ) -> None:
        count, n = len(mesh.widths), u.shape[1]
        widths = mesh.widths[:, None, None]
        blocks = slope_blocks(mesh, jacobian)
        residual = SLOPES @ mesh.pieces(u) - widths * f.reshape(count, DEGREE, n)
        extra = widths * extra.reshape(count, DEGREE * n, extra.shape[-1])
        sides = np.concatenate(
            [-blocks[..., :n], extra, -residual.reshape(count, DEGREE * n, 1)], axis=2
        )
        # The change at an interval's later nodes, per (change at its first, other unknowns, 1).
        self._inside = np.linalg.solve(blocks[..., n:], sides)
        self._count, self._n = count, n

    def solve(self, rows: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Newton's move with `rows @ move = 0`, then null vectors with `rows @ vector = side`."""
        count, n, extras = self._count, self._n, len(rows)
        size, inner, last = count * n, self._inside[:, : -n or None], self._inside[:, -n:]
        split = rows[:, :-extras].reshape(extras, count, DEGREE * n)
        folded = (split[..., n:].swapaxes(0, 1) @ inner).swapaxes(0, 1)
        border = (split[..., :n] + folded[..., :n]).reshape(extras, size)
        corner = rows[:, -extras:] + folded[..., n:-1].sum(axis=1)
        border = np.hstack([border, corner])
        # Scaled down, the full rows are not taken as pivots early, which would fill the factors.
        shrink = 1e-6 / np.abs(border).max(axis=1, keepdims=True)
        own = np.arange(size)
        columns = np.empty((size, n + extras + 1), np.int32)
        columns[:, :n] = (own - own % n)[:, None] + np.arange(n)
        columns[:, n:-1], columns[:, -1] = size + np.arange(extras), (own + n) % size
        entries = last.reshape(size, last.shape[-1]).copy()
        entries[:, -1] = -1
        right = np.zeros((size + extras, 1 + len(sides)))
        right[:size, 0], right[size:, 0] = -last[..., -1].ravel(), -folded[..., -1].sum(axis=1)
        right[size:, 1:] = sides.T
        right[size:] *= shrink
        solver = _dense_solve if len(right) <= DENSE else sparse_solve
        found = solver(entries, columns, border * shrink, right)
        first, rest = found[:size].reshape(count, n, found.shape[1]), found[size:]
        later = inner[..., :n] @ first + inner[..., n:-1] @ rest
        later[..., 0] += inner[..., -1]
        nodes = np.concatenate([first, later], axis=1).reshape(size * DEGREE, found.shape[1])
        return np.concatenate([nodes, rest]).T


def _dense_solve(
    entries: np.ndarray, columns: np.ndarray, border: np.ndarray, right: np.ndarray
) -> np.ndarray:
    size, dense = len(entries), np.zeros((len(right), len(right)), order="F")
    dense[np.arange(size)[:, None], columns], dense[size:] = entries, border
    *_, found, singular = dgesv(dense, right, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError
    return found


def sparse_solve(
    entries: np.ndarray, columns: np.ndarray, border: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """The matrix has rows with `entries` in some `columns`, and then the full rows of `border`."""
    filled = border != 0
    lengths = np.r_[0, np.full(len(entries), columns.shape[1]), filled.sum(axis=1)]
    indices = np.append(columns, np.nonzero(filled)[1])
    parts = np.append(entries, border[filled]), indices, lengths.cumsum()
    matrix = sparse.csr_array(parts, shape=(len(right), len(right)))
    try:  # it is banded, so its own order is the best
        return splu(matrix.tocsc(), permc_spec="NATURAL").solve(right)
    except RuntimeError as error:  # which is how SuperLU says that it is singular
        raise np.linalg.LinAlgError(str(error)) from error
