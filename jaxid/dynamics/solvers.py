"""Diffrax's Tsit5 and Kvaerno5, laid out for SIMD.

Diffrax's own classes keep their stages in buffers and solve linear systems with LAPACK, which stops
XLA from vectorising across cells. These take the same tableaux through the same solver interface.
A state is `(coordinates, tangent vectors, integrals)`, each a list with one array per model state.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax as dx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxid.dynamics.kernel import split_rows

CHORD_ITERATIONS = 5


def combine(weights: Any, stages: Sequence[Any]) -> Any:
    """The weighted sum of pytrees, leaving out the zero weights."""

    def weighted(*slopes: Any) -> Any:
        terms = [float(w) * slope for w, slope in zip(weights, slopes, strict=False) if w != 0]
        return sum(terms[1:], terms[0])

    return jax.tree.map(weighted, *stages)


class _FifthOrder(dx.AbstractAdaptiveSolver):
    """The solver state is the slope at the start of the step (first same as last)."""

    term_structure: ClassVar = dx.AbstractTerm
    interpolation_cls: ClassVar = dx.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


class UnrolledTsit5(_FifthOrder):
    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        tableau, h, stages = dx.Tsit5.tableau, t1 - t0, [solver_state]
        for row, fraction in zip(tableau.a_lower, tableau.c, strict=True):
            y1 = jax.tree.map(lambda y, slope: y + h * slope, y0, combine(row, stages))
            stages.append(terms.vf(t0 + float(fraction) * h, y1, args))
        error = jax.tree.map(lambda slope: h * slope, combine(tableau.b_error, stages))
        return y1, error, {"y0": y0, "y1": y1}, stages[-1], dx.RESULTS.successful


class RolledTsit5(_FifthOrder):
    """The same step as one array in a loop, which holds one copy of the model instead of six."""

    planned: Callable[[Any], Any]  # applied to the body of the loop

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        tableau, h = dx.Tsit5.tableau, t1 - t0
        leaves, structure = jax.tree.flatten(y0)
        size, shapes = len(tableau.a_lower), [leaf.shape[:-1] for leaf in leaves]
        weights = np.array([np.pad(row, (0, size - len(row))) for row in tableau.a_lower])

        def pack(y: Any) -> Any:
            return jnp.concatenate([leaf.reshape(-1, len(h)) for leaf in jax.tree.leaves(y)])

        def unpack(rows: Any) -> Any:
            return jax.tree.unflatten(structure, split_rows(rows, shapes))

        def slope(rows: Any, t: Any, args: Any) -> Any:
            return terms.vf(t, unpack(rows), args)

        def stage(index: Any, carry: Any) -> Any:
            row, stages = jnp.asarray(weights)[index], carry[1]
            rows = lax.optimization_barrier(
                start + h * sum(row[j] * stages[j] for j in range(size))
            )
            found = self.planned(slope)(rows, t0 + jnp.asarray(tableau.c)[index] * h, args)
            found = lax.optimization_barrier(pack(lax.optimization_barrier(found)))
            return rows, lax.dynamic_update_index_in_dim(stages, found, index + 1, 0)

        start, first = lax.optimization_barrier((pack(y0), pack(solver_state)))
        stages = jnp.broadcast_to(first, (size + 1, *first.shape))
        rows, stages = lax.fori_loop(0, size, stage, (start, stages))
        y1, error = unpack(rows), unpack(h * combine(tableau.b_error, list(stages)))
        return y1, error, {"y0": y0, "y1": y1}, unpack(stages[-1]), dx.RESULTS.successful


class ChordKvaerno5(_FifthOrder):
    """L-stable. Each stage takes a fixed number of chord iterations, so lanes never diverge.

    The last correction is added to the error, which rejects a step that has not converged.
    """

    planned: Callable[[Any], Any]  # applied to the body of the inner loop

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        tableau, h, count = dx.Kvaerno5.tableau, t1 - t0, len(y0[0])
        gamma = float(tableau.a_diagonal[-1])  # type: ignore[index]
        basis = [jnp.broadcast_to(row[:, None], (count, len(h))) for row in np.eye(count)]
        jacobian = terms.vf(t0, (y0[0], basis, y0[2]), args)[1]
        inverse = _inverse([e - gamma * h * row for e, row in zip(basis, jacobian, strict=True)])

        def iterate(y: Any, base: Any, t: Any, h: Any, inverse: Any, args: Any) -> Any:
            miss = jax.tree.map(
                lambda b, f, z: b + gamma * h * f - z, base, terms.vf(t, y, args), y
            )
            change = _times(inverse, miss[0]), _times(inverse, miss[1]), miss[2]
            return jax.tree.map(jnp.add, y, change), change

        def stage(index: Any, carry: Any) -> Any:
            """`stages` is a shift register, newest first, and `weights` are in that order."""
            _, stages, unconverged = carry
            row = jnp.asarray(weights)[index]
            base = jax.tree.map(
                lambda y, *slopes: y + h * sum(row[j] * k for j, k in enumerate(slopes)),
                y0,
                *stages[:-1],
            )
            t = t0 + jnp.asarray(tableau.c)[index] * h
            guess = jax.tree.map(lambda b, k: b + gamma * h * k, base, stages[0])
            y, change = lax.fori_loop(
                0,
                CHORD_ITERATIONS,
                lambda _, carry: self.planned(iterate)(carry[0], base, t, h, inverse, args),
                (guess, guess),
            )
            # Not `vf(y)`, which would magnify what error is left by the stiff rates.
            slope = jax.tree.map(lambda z, b: (z - b) * (1 / (gamma * h)), y, base)
            unconverged = jax.tree.map(lambda a, b: a + jnp.abs(b), unconverged, change)
            return y, [slope, *stages[:-1]], unconverged

        size = len(tableau.a_lower)
        weights = np.array([np.pad(row[::-1], (0, size - len(row))) for row in tableau.a_lower])
        start = y0, [solver_state] * (size + 1), jax.tree.map(jnp.zeros_like, y0)
        y1, stages, unconverged = lax.fori_loop(0, size, stage, start)
        embedded = combine(tableau.b_error, stages[::-1])
        error = jax.tree.map(lambda e, left: jnp.abs(h * e) + left, embedded, unconverged)
        return y1, error, {"y0": y0, "y1": y1}, stages[0], dx.RESULTS.successful


def _inverse(rows: list[Any]) -> list[Any]:
    """Gauss-Jordan on rows of shape (column, cell).

    There is no pivoting: a poor inverse only fails the iteration, and the step is then shortened.
    """
    matrix, places = jnp.stack(rows), np.arange(len(rows))
    for k in places:
        scale = 1 / matrix[k, k]
        pivot = jnp.where((places == k)[:, None], 1.0, matrix[k]) * scale
        rest = jnp.where((places == k)[:, None], 0.0, matrix) - matrix[:, k, None] * pivot
        matrix = jnp.where((places == k)[:, None, None], pivot, rest)
    return list(matrix)


def _times(rows: list[Any], vector: list[Any]) -> list[Any]:
    return [sum(row[j] * entry for j, entry in enumerate(vector)) for row in rows]
