"""Diffrax's Tsit5 and Kvaerno5 in a form that suits SIMD lanes.

These take Diffrax's tableaux through its solver interface. Its own classes branch on each orbit's
progress and call LAPACK. The state is a matrix with a column for each state of the model. Its rows
are the coordinates, then the tangent vectors, then any integrals.
"""

from typing import Any, ClassVar

import diffrax as dx
import numpy as np

from jaxid.batch import jnp, lax

CHORD_ITERATIONS = 5
Arrays = tuple[np.ndarray, ...]


def _combined(weights: np.ndarray, stages: np.ndarray) -> np.ndarray:
    return (weights[:, None, None] * stages).sum(axis=0)


def _stages(
    tableau: dx.ButcherTableau, first: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Room for the stages' slopes, and each later stage's number, weights and share of the step.

    A stage that is not yet known is 0 and has the weight -0. Adding their product changes no
    number, so the compiler drops those terms.
    """
    count = len(tableau.a_lower) + 1
    weights = [np.pad(row, (0, count - len(row)), constant_values=-0.0) for row in tableau.a_lower]
    stages = jnp.concatenate([first[None], np.zeros((count - 1, *first.shape))])
    return stages, (np.arange(1, count, dtype=np.uint64), np.array(weights), np.array(tableau.c))


class _FifthOrder(dx.AbstractAdaptiveSolver):
    """The solver state is the slope at the start of the step (first same as last)."""

    term_structure: ClassVar = dx.AbstractTerm
    interpolation_cls: ClassVar = dx.LocalLinearInterpolation

    def order(self, terms: dx.AbstractTerm) -> int:
        return 5

    def func(self, terms: dx.AbstractTerm, t0: Any, y0: np.ndarray, args: None) -> np.ndarray:
        return terms.vf(t0, y0, args)

    def init(
        self, terms: dx.AbstractTerm, t0: Any, t1: Any, y0: np.ndarray, args: None
    ) -> np.ndarray:
        return terms.vf(t0, y0, args)


class Tsit5(_FifthOrder):
    def step(
        self,
        terms: dx.AbstractTerm,
        t0: Any,
        t1: Any,
        y0: np.ndarray,
        args: None,
        solver_state: np.ndarray,
        made_jump: Any,
    ) -> Any:
        tableau, h = dx.Tsit5.tableau, t1 - t0

        def stage(carry: Arrays, given: Arrays) -> tuple[Arrays, None]:
            number, weights, share = given
            y = y0 + h * _combined(weights, carry[1])
            slope = terms.vf(t0 + share * h, y, args)
            return (y, lax.dynamic_update_index_in_dim(carry[1], slope, number, 0)), None

        stages, later = _stages(tableau, solver_state)
        (y1, stages), _ = lax.scan(stage, (y0, stages), later)
        error = h * _combined(tableau.b_error, stages)
        return y1, error, {"y0": y0, "y1": y1}, stages[-1], dx.RESULTS.successful


class ChordKvaerno5(_FifthOrder):
    """L-stable. Each stage takes a fixed number of chord iterations, so lanes never diverge.

    The last correction is added to the error, which rejects a step that has not converged.
    """

    jacobian: (
        Any  # at the start of the step; transposed, as the vectors that it multiplies are rows
    )
    integrals: int  # the last rows, on which nothing depends

    def step(
        self,
        terms: dx.AbstractTerm,
        t0: Any,
        t1: Any,
        y0: np.ndarray,
        args: None,
        solver_state: np.ndarray,
        made_jump: Any,
    ) -> Any:
        tableau, h, basis = dx.Kvaerno5.tableau, t1 - t0, np.eye(y0.shape[1])
        diagonal, coupled = float(tableau.a_diagonal[-1]) * h, len(y0) - self.integrals  # type: ignore[index]
        inverse = _inverse(basis - diagonal * self.jacobian)

        def stage(carry: Arrays, given: Arrays) -> tuple[Arrays, None]:
            (_, slope, stages, unconverged), (number, weights, share) = carry, given
            base = y0 + h * _combined(weights, stages)

            def iterate(carry: Arrays, _: None) -> tuple[Arrays, None]:
                miss = base + diagonal * terms.vf(t0 + share * h, carry[0], args) - carry[0]
                change = (miss[:coupled, :, None] * inverse).sum(axis=1)
                change = jnp.concatenate([change, miss[coupled:]])
                return (carry[0] + change, change), None

            guess = base + diagonal * slope
            (y, change), _ = lax.scan(iterate, (guess, guess), length=CHORD_ITERATIONS)
            # Not `vf(y)`, which would magnify what error is left by the stiff rates.
            slope = (y - base) * (1 / diagonal)
            stages = lax.dynamic_update_index_in_dim(stages, slope, number, 0)
            return (y, slope, stages, unconverged + jnp.abs(change)), None

        stages, later = _stages(tableau, solver_state)
        start = y0, solver_state, stages, jnp.zeros_like(y0)
        (y1, slope, stages, unconverged), _ = lax.scan(stage, start, later)
        error = jnp.abs(h * _combined(tableau.b_error, stages)) + unconverged
        return y1, error, {"y0": y0, "y1": y1}, slope, dx.RESULTS.successful


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination.

    There is no pivoting: a poor inverse only fails the iteration, and the step is then shortened.
    """
    places = np.arange(len(matrix), dtype=np.uint64)

    def eliminate(matrix: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, None]:
        row, column = (lax.dynamic_index_in_dim(matrix, k, axis, False) for axis in (0, 1))
        here = places == k
        pivot = jnp.where(here, 1.0, row) * (1 / lax.dynamic_index_in_dim(row, k, 0, False))
        rest = jnp.where(here, 0.0, matrix) - column[:, None] * pivot
        return jnp.where(here[:, None], pivot, rest), None

    return lax.scan(eliminate, matrix, places)[0]
