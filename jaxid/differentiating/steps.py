"""One Runge-Kutta step of a problem with its derivatives, and the size of its error.

Every component is held to a *relative* tolerance, so a compartment at 1e-20 and a derivative at an
equilibrium are as accurate as the rest. The only floor is the rounding error of its own rate.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import diffrax as dx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxid.differentiating.sensitivities import Problem, Sensitivities
from jaxid.integration.stepping.solvers import solver_for

# The relative change of each sum by which the rounding error of the rates is measured. In
# one random pattern the changes may cancel by chance, so there are several.
JITTER, PATTERNS = 1e-14, 3
# Below this, numbers are about to underflow.
SMALLEST = 1e-290
# A component that leaves zero like t**6 has the same relative error in a step of any length. So in
# a step below the first share of the interval, it is compared with the largest state. Below the
# second share of the time it is not checked, and one that is reaching zero, as a draining tank
# does, is compared with its own peak.
SHORT, NEGLIGIBLE = 1e-6, 1e-13


class Point(NamedTuple):
    time: Array
    y: Array
    slope: Array


@dataclass(frozen=True)
class Stepper:
    """Its `y` is a (row, state) matrix: the states, and then all their derivatives."""

    model: Problem
    problem: Problem | Sensitivities
    inputs: Array
    rtol: Array
    solver: str

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return jax.eval_shape(self.problem.initial, self.inputs).shape

    def packed(self, y: Array) -> Array:
        """The implicit solver asks for a Jacobian with one row more than there are states.

        A row of zeros tells `y` from that request, where their shapes would be the same.
        """
        rows = y.reshape(-1, y.shape[-1])
        return jnp.pad(rows, ((0, int(len(rows) == y.shape[-1] + 1)), (0, 0)))

    def unpacked(self, rows: Array) -> Array:
        return rows[: math.prod(self.shape[:-1])].reshape(self.shape)

    def rates(self, time: Array, y: Array, mode: Array, jitter: Any = None) -> Array:
        return self.packed(self.problem.rates(time, self.unpacked(y), self.inputs, mode, jitter))

    def pushed(self, time: Array, state: Array, mode: Array, vector: Array) -> Array:
        """The model's Jacobian times a vector."""
        return jax.jvp(lambda x: self.model.rates(time, x, self.inputs, mode), (state,), (vector,))[
            1
        ]

    def step(
        self, point: Point, h: Array, mode: Array, stiff: Array, gap: Array, peak: Array
    ) -> tuple[Array, Array, Array]:
        """The new `y`, its slope, and the error in tolerances. Outputs here are `gap` apart."""
        time, y, slope = point
        rates = jax.jit(self.rates)  # traced once for both solvers

        def transposed_jacobian(vectors: Array) -> Array:
            return jax.vmap(lambda vector: self.pushed(time, y[0], mode, vector))(vectors)

        def field(offset: Any, rows: Any, _: Any) -> Array:
            if rows.shape != y.shape:
                return jnp.concatenate([slope[:1], transposed_jacobian(rows[1:])])
            return rates(time + offset, rows, mode)

        def by(implicit: bool) -> tuple[Array, ...]:
            new, error, _, end, _ = solver_for(implicit, integrals=0).step(
                dx.ODETerm(field), 0.0, h, y, None, slope, False
            )
            # Rounding errors add up over the step, or until a fast state has forgotten them.
            decay = jnp.diag(transposed_jacobian(jnp.eye(y.shape[1]))) if implicit else 0 * y[0]
            return new, end, error, h / (1 + h * abs(decay))

        if self.solver == "auto":
            new, end, error, memory = lax.cond(stiff, lambda: by(True), lambda: by(False))
        else:
            new, end, error, memory = by(self.solver == "kvaerno5")
        jitters = JITTER * jnp.eye(1 + PATTERNS)[:, 1:]
        tried = lax.map(lambda jitter: self.rates(time + h, new, mode, jitter), jitters)
        noise = abs(tried[1:] - tried[0]).max(axis=0)
        negligible = h <= NEGLIGIBLE * (abs(self.inputs[0]) + time)
        size = jnp.maximum(jnp.where(negligible, peak, abs(y)), abs(new))
        size = jnp.where((y == 0) & (h <= SHORT * gap), size.max(axis=1, keepdims=True), size)
        allowed = self.rtol * size + memory * jnp.where(noise < jnp.inf, noise, 0.0) + SMALLEST
        worst = jnp.where((y == 0) & negligible, 0.0, abs(error) / allowed).max()
        sound = jnp.isfinite(new).all() & jnp.isfinite(error).all()
        return new, end, jnp.where(sound, worst, jnp.inf)
