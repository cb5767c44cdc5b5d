"""Newton's method near a solution, for one problem or for the problems of many cells at once.

It refines equilibria, and corrects the steps of continuation along equilibria, cycles and loops.
The search for equilibria from afar is in `trust_region`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from jaxid.batch import jnp, lax

CONVERGED = 1e-9  # a step this small leaves an error of about its square
_QUADRATIC = 3e-4  # below this size, steps shrink quadratically

# The numbers of the cells that are still being solved, or `...` for a single problem.
type Cells = np.ndarray | EllipsisType
type Size = np.ndarray | np.float64


class Step(NamedTuple):
    """The solution of the linearized equations. A size of NaN ends the iteration."""

    move: np.ndarray
    size: Size  # in a norm that suits the problem
    small_residual: bool = True  # False where a short step is no proof of a root
    null_vectors: tuple[np.ndarray, ...] = ()  # of the Jacobian, which continuation follows

    @classmethod
    def scaled(cls, move: np.ndarray, unit: np.ndarray | float) -> Step:
        """From a move that is measured in a `unit` for each unknown."""
        return cls(move * unit, abs(move).max(axis=0))


@dataclass(frozen=True)
class Stopping:
    """When to accept a solution, and when to give up."""

    iterations: int
    tolerance: float = CONVERGED  # for the size of a step
    longest: float = np.inf  # a step of this size has left the solution that was meant
    growth: float = np.inf  # so has one that is this many times the last
    # Saves an iteration, by accepting a step if quadratic convergence puts the next one below this.
    forecast: float = 0.0

    def after(self, step: Step, size: Size, last: Size) -> tuple[np.ndarray, np.ndarray]:
        """Whether a step of this `size` has found the solution, and whether to take another."""
        short = size < self.tolerance
        if self.forecast:
            short |= (size < _QUADRATIC) & (last < 1) & (size**3 < self.forecast * last**2)
        done = short & step.small_residual
        return done, ~done & (short | ((size < self.longest) & (size / self.growth < last)))  # type: ignore[return-value]


class Solution(NamedTuple):
    x: np.ndarray
    converged: np.ndarray
    last_step: Step


def newton(
    step: Callable[[np.ndarray, Cells], Step],
    start: np.ndarray,
    stopping: Stopping,
    constrain: Callable[[np.ndarray, Cells], np.ndarray] | None = None,
) -> Solution:
    """Iterate from a `start` of shape (unknown,) or (unknown, cell).

    `step` evaluates the residual and solves for the move, with any damping that the problem needs.
    `constrain` brings each new point back within its limits, or makes it NaN to give it up. A cell
    stops by its own test, so its result does not depend on the others.
    """
    roots, converged = start.copy(), np.zeros(start.shape[1:], bool)
    cells: Cells = np.arange(start.shape[1]) if start.ndim == 2 else ...
    x = start
    last: Size = np.float64(np.inf)
    for _ in range(stopping.iterations):
        found = step(x, cells)
        x, size = x + found.move, found.size
        if constrain:
            x = constrain(x, cells)
            size = np.where(np.isnan(x).any(axis=0), np.nan, size)[()]
        done, going = stopping.after(found, size, last)
        roots[:, cells], converged[cells] = x, done
        if not np.count_nonzero(going):
            break
        last = size
        if cells is not ...:
            x, cells, last = x[:, going], cells[going], np.asarray(size)[going]
    return Solution(roots, converged, found)


def newton_in_kernel(
    step: Callable[[np.ndarray], Step],
    start: np.ndarray,
    stopping: Stopping,
    constrain: Callable[[np.ndarray], np.ndarray] = lambda x: x,
) -> tuple[np.ndarray, np.ndarray]:
    """The same iteration for one cell in JAX. Gives the last point, and whether it converged."""

    def iterate(carry: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        x, last, count = carry[:3]
        x = constrain(x + (found := step(x)).move)
        size = jnp.where(jnp.isnan(x).any(), np.nan, found.size)
        done, going = stopping.after(found, size, last)
        return x, size, count + 1, done, going & (count < stopping.iterations)

    first = start, np.array(np.inf), np.array(1), np.False_, np.True_
    x, _, _, converged, _ = lax.while_loop(lambda carry: carry[-1], iterate, first)
    return x, converged
