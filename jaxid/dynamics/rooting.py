"""Newton's method from afar: many starts for each cell, most of which lead nowhere.

A free state's derivative is divided by its distance from its faces, so that the equilibria on
them do not draw every start. Steps are least-squares ones, which stay finite on a line of
equilibria, and are cut short by a trust radius that shrinks whenever they swing back.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.field import Field, kernel_for
from jaxid.dynamics.kernel import HONOURS_BARRIERS, Layout
from jaxid.dynamics.newton import BESIDE_ZERO, CONVERGED
from jaxid.dynamics.stepping import linearized
from jaxid.models.program import Program

RUNNING, FOUND, LOST = 0.0, 1.0, 2.0
# Iterations between repackings of the lanes. Only starts that are closing in get the last lot,
# which a multiple root needs.
ROUNDS = (8, 8, 16, 48)
CLOSING_IN = 1e-3
# A residual this small, beside the terms that it is made of, is rounding.
EXACT = 1e-14
DAMPING = 4e-15
# The damping stalls the approach to a multiple root. If the residual is below this by then, the
# root counts, and its pivot is set to BLURRED.
STALLED, BLURRED = 1e-10, -1.0
# In one step, the distance from a face changes by at most 1 + this factor.
WIDEST_RADIUS = 7.0
# A state this many times larger than its size, or nearer to a face, is heading for no root.
ASTRAY = 1e13
# So is one this near a face, as a share of its size, whose step is this many times too long.
CORNERED, OVERSHOOT = 1e-5, 1e3
# Rates below this are those of a state held at BESIDE_ZERO.
NOTHING = 1e-100


@batch
@dataclass
class Trials(Batch):
    """Starts, and what has become of them. Arrays are (state, trial) unless noted."""

    cell: Any  # (trial,)
    x: Any
    params: Any
    size: Any  # typical of each state
    pinned: Any  # on a face
    low: Any  # the faces that a free state stays between; infinite where there is none
    high: Any
    pivot: Any  # (trial,): near 0 where the Jacobian is singular

    @property
    def unit(self) -> np.ndarray:
        """The distance from the nearer face, or the state's size where it has none."""
        gap = np.minimum(self.x - self.low, self.high - self.x)
        return np.where(np.isfinite(gap), gap, np.abs(self.x) + self.size)


def _total(rows: Any) -> Any:
    return reduce(jnp.add, [rows[i] for i in range(len(rows))])


def _largest(rows: Any) -> Any:
    return reduce(jnp.maximum, [jnp.abs(rows[i]) for i in range(len(rows))])


def _least_squares(matrix: list[Any], residual: list[Any]) -> tuple[Any, Any]:
    """The damped solution of `matrix @ step = -residual` by rows, and the smallest pivot."""
    count = len(matrix)
    squares = _total([row * row for row in matrix])
    weight = 1 / jnp.sqrt(squares + 1e-60)
    matrix = [row * weight for row in matrix]
    side = -_total([row * value for row, value in zip(matrix, residual, strict=True)])
    place = np.arange(count)[:, None]
    normal = _total([row[:, None] * row[None] for row in matrix])
    normal = normal + DAMPING * np.eye(count)[:, :, None]
    # The weights would hide a column that is nothing but rounding.
    smallest = reduce(jnp.minimum, list(1e10 * squares))
    for k in range(count):  # positive definite, so Gauss-Jordan needs no exchanges
        smallest = jnp.minimum(smallest, normal[k, k])
        factor = (normal[:, k] - (place == k)) * (1 / normal[k, k])
        normal, side = normal - factor[:, None] * normal[k][None], side - factor * side[k]
    return side * weight, smallest


@dataclass(frozen=True)
class _Iteration:
    rates: Program
    layout: Layout

    def __call__(self, cells: Any, shared: Any) -> Any:
        moving, given = cells
        *shared, iterations = shared
        step = self.layout.planned(self._step)
        return lax.while_loop(
            lambda carry: (carry[0] < iterations) & jnp.any(carry[1][-1] == RUNNING),
            lambda carry: (carry[0] + 1, step(carry[1], given, shared)),
            (0, moving),
        )[1]

    def _step(self, old: Any, given: Any, shared: Any) -> Any:
        x, last, radius, _, _, status = old
        params, size, pinned, low, high = given
        constants, floor, ceiling = shared
        count, free = len(x), pinned == 0
        place = np.arange(count)[:, None]
        basis = [jnp.broadcast_to(1.0 * (place == i), x.shape) for i in range(count)]
        at = list(jnp.where(x == 0, BESIDE_ZERO, x))
        rates, rows = linearized(
            self.rates, at, basis, jnp.zeros_like(radius), list(params), list(constants)
        )
        gap = jnp.minimum(x - low, high - x)
        faced = gap < jnp.inf
        unit = jnp.where(faced, gap, jnp.abs(x) + size)
        pull = 1 / (x - low) - 1 / (high - x)
        matrix, residual = [], []
        for i, (rate, row) in enumerate(zip(rates, rows, strict=True)):
            own = row[i] - rate * pull[i]
            own = jnp.where(jnp.abs(own) < EXACT * jnp.abs(row[i]), 0.0, own)
            row = jnp.where(free, jnp.where(place == i, own, row) * unit, 0.0)
            scale = 1 / (_total(jnp.abs(row)) + jnp.abs(rate) + NOTHING)
            matrix.append(jnp.where(free[i], row * scale, 1.0 * (place == i)))
            residual.append(jnp.where(free[i], rate * scale, 0.0))
        step, pivot = _least_squares(matrix, residual)
        error, length = _largest(residual), _largest(step)
        exact, still = error < EXACT, length < CONVERGED
        found = exact | (still & (error < 10 * CONVERGED))

        move = jnp.clip(step, -radius, radius)
        swung = _total(move * last) < -0.5 * _total(last * last)
        radius = jnp.where(swung, 0.4 * _largest(move), jnp.minimum(1.5 * radius, WIDEST_RADIUS))
        move = jnp.clip(step, -radius, radius)
        share = radius / (1 + radius)
        new = jnp.clip(x + move * unit, x - share * (x - low), x + share * (high - x))
        new = jnp.clip(new, x - 0.99 * (x - floor), x + 0.99 * (ceiling - x))
        new = jnp.where(found, jnp.clip(x + step * unit, floor, ceiling), new)
        new = jnp.where(free & ~exact, new, x)
        astray = _largest(jnp.where(free, unit / size + size / unit, 0.0))
        beyond = (jnp.abs(step) > OVERSHOOT) & (step * pull < 0) & (unit < CORNERED * size)
        lost = (_largest(1.0 * beyond) > 0) | still | ~(astray < ASTRAY) | ~(length < jnp.inf)
        verdict = jnp.where(found, FOUND, jnp.where(lost, LOST, RUNNING))
        fresh = new, move, radius, error, pivot, verdict
        return tuple(jnp.where(status == RUNNING, a, b) for a, b in zip(fresh, old, strict=True))


class Rooter:
    """Runs trials of one field."""

    def __init__(self, field: Field) -> None:
        self.field = field
        program, constants = field.program(field.traced.rates)
        layout = field.layout
        if not HONOURS_BARRIERS:  # as one function it would take minutes to compile
            layout = Layout(layout.device, layout.lanes, layout.blocks, native=False)
        self._kernel = kernel_for(_Iteration(program, layout))
        self._shared = constants, field.low, field.high

    def __call__(self, trials: Trials, radius: float = 2.0) -> tuple[Trials, np.ndarray]:
        """The trials where they ended, and which did so at a root. `radius` is the first step's."""
        count = len(trials)
        x, pivot, found = trials.x.copy(), np.ones(count), np.zeros(count, bool)
        going = np.arange(count)
        moving = [
            x,
            np.zeros_like(x),
            np.full(count, radius),
            pivot,
            pivot,
            np.full(count, RUNNING),
        ]
        given = [trials.params, trials.size, trials.pinned, trials.low, trials.high]
        for iterations in ROUNDS:
            if not len(going):
                break
            moving = self._kernel((tuple(moving), given), (*self._shared, np.int64(iterations)))
            here, _, _, error, pivots, status = moving
            stalled = (status == RUNNING) & (error < STALLED) & (iterations == ROUNDS[-1])
            pivots = np.where(stalled, BLURRED, pivots)
            done = np.flatnonzero((status == FOUND) | stalled)
            ended = going[done]
            x[:, ended], pivot[ended], found[ended] = here[:, done], pivots[done], True
            hopeful = (error < CLOSING_IN) | (iterations != ROUNDS[-2])
            kept = np.flatnonzero((status == RUNNING) & hopeful)
            going = going[kept]
            moving, given = ([a.take(kept, axis=-1) for a in part] for part in (moving, given))
        return replace(trials, x=x, pivot=pivot), found
