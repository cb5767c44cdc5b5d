"""Diffrax's Tsit5, with its stages unrolled for SIMD."""

from collections.abc import Sequence
from typing import Any, ClassVar

import diffrax as dx
import jax


def combine(weights: Any, stages: Sequence[Any]) -> Any:
    """The weighted sum of pytrees, leaving out the zero weights."""

    def weighted(*slopes: Any) -> Any:
        terms = [float(w) * slope for w, slope in zip(weights, slopes, strict=False) if w != 0]
        return sum(terms[1:], terms[0])

    return jax.tree.map(weighted, *stages)


class UnrolledTsit5(dx.AbstractAdaptiveSolver):
    """`diffrax.Tsit5` without the loop over stages, whose buffers keep XLA from vectorising.

    The solver state is the slope at the start of the step (first same as last).
    """

    term_structure: ClassVar = dx.AbstractTerm
    interpolation_cls: ClassVar = dx.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        tableau, h, stages = dx.Tsit5.tableau, t1 - t0, [solver_state]
        for row, fraction in zip(tableau.a_lower, tableau.c, strict=True):
            y1 = jax.tree.map(lambda y, slope: y + h * slope, y0, combine(row, stages))
            stages.append(terms.vf(t0 + float(fraction) * h, y1, args))
        error = jax.tree.map(lambda slope: h * slope, combine(tableau.b_error, stages))
        return y1, error, {"y0": y0, "y1": y1}, stages[-1], dx.RESULTS.successful
