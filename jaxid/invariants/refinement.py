"""Making an equilibrium exact, from a point near it. In JAX, for one cell."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.batch import jnp, namespace
from jaxid.compiler.kernel import kernel_for
from jaxid.compiler.rules.linear import solve
from jaxid.integration.field import Field
from jaxid.invariants.newton import Step, Stopping, newton_in_kernel
from jaxid.models.program import Program
from jaxid.stepping.variational import with_jacobian

# Newton's matrix is shifted by this share of the fastest rate. That is an implicit Euler step of
# huge length: it stays finite on a line of equilibria, and keeps conserved quantities as they are.
SHIFT = 1e-9
# The right-hand side is evaluated this near a bound at zero, where it may be 0/0 or 0 log 0.
BESIDE_ZERO = 1e-150
_SPANS = 100
_ROUNDING = 8 * np.finfo(float).eps


def fastest_rate(jacobian: np.ndarray) -> np.ndarray:
    """The size of the Jacobian, measured so that the units of the states do not matter."""
    return namespace(jacobian).sqrt(abs(jacobian * jacobian.swapaxes(0, 1)).max(axis=(0, 1)))


def newton_step(
    jacobian: np.ndarray, residual: np.ndarray, unit: np.ndarray, span: np.ndarray | float = 0.0
) -> np.ndarray:
    """The correction, in `unit`s, for one residual or for each column of several.

    The Euler step is longer if a slow mode has had a longer `span` of time to show.
    """
    fastest, down = fastest_rate(jacobian), unit[:, None]
    shift = fastest / jnp.clip(_SPANS * span * fastest, 1 / SHIFT, 1 / _ROUNDING) + 1e-290
    sides = residual / (unit if residual.ndim == 1 else down)
    return solve(shift * np.eye(len(unit)) - jacobian * (unit / down), sides)


def beside(x: np.ndarray, low: np.ndarray) -> np.ndarray:
    if not (zero := low == 0).any():
        return x
    return namespace(x).where((x == 0) & zero, BESIDE_ZERO, x)


def polish(
    linearize: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    unit: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    reach: np.ndarray | float,
    iterations: int,
    span: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The root, and whether it was found without straying `reach` from the start."""

    def step(x: np.ndarray) -> Step:
        rates, jacobian = linearize(beside(x, box[0]))
        exact = (abs(rates) <= _ROUNDING * (abs(jacobian) @ abs(x))).all()
        return Step.scaled(jnp.where(exact, 0.0, newton_step(jacobian, rates, unit, span)), unit)

    def within_reach(x: np.ndarray) -> np.ndarray:
        x = jnp.clip(x, *box)
        return jnp.where(abs(x - start) <= reach, x, np.nan)

    return newton_in_kernel(step, start, Stopping(iterations), within_reach)


@dataclass(frozen=True)
class _Polishing:
    program: Program
    box: tuple[tuple[float, ...], ...]
    iterations: int

    def __call__(self, cell: Any, constants: np.ndarray) -> Any:
        (x, params), (low, high) = cell, np.array(self.box)

        def linearize(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return with_jacobian(self.program, jnp.zeros(()), x, params, constants)

        unit = jnp.where(x == 0, 1.0, abs(x))
        return polish(linearize, x, unit, (low, high), np.inf, self.iterations)


def equilibria_near(
    field: Field, x: np.ndarray, params: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """For many cells, the root that Newton's method finds from `x`, and whether it found one."""
    program, constants = field.program(field.residual)
    box = tuple(tuple(ends[:, 0].tolist()) for ends in (field.low, field.high))
    roots, found = kernel_for(_Polishing(program, box, iterations), field.target)(
        (x, params), constants
    )
    return roots, found
