"""A model as continuation sees it: over a window of parameters, with its faces divided out.

A state with a face has `x' = w(x) g(x)`, where `w` vanishes on the face. Solving `g = 0` for the
species present, with the others pinned, keeps every branch regular where it meets another.
"""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxid.integration.field import Evaluator, scatter
from jaxid.integration.frozen import frozen_states
from jaxid.integration.system import Systems
from jaxid.invariants.refinement import beside
from jaxid.invariants.sampling import stays_positive
from jaxid.invariants.search import STARTS, find_roots
from jaxid.models.definition import Model
from jaxid.models.structure.kinks import Kinks
from jaxid.stepping.chart import Chart

# The window's width in the units of arclength, in which a state changes e-fold in about 1.
SPAN = 10.0
# A positive range is walked in logarithms from this ratio of its ends.
DECADES = 100.0
# Where `g` is a true quotient, it is extrapolated within this share of a state's scale of the face.
_CANCELLING = 1e-5
# A point that is located on a face may miss it by this share of a state's scale.
ROUNDING = 1e-7

Times = np.ndarray | float  # one for each point, or the same for all
# The states that are held fixed, with their values.
Pinned = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class Window:
    """The ranges of the parameters. Their coordinates `q` run from 0 to `SPAN`."""

    ranges: Mapping[str, tuple[float, float]]

    def values(self, q: np.ndarray) -> np.ndarray:
        found = np.empty(q.shape)
        for i, (low, high) in enumerate(self.ranges.values()):
            share = q[i] / SPAN
            wide = logarithmic(low, high)
            found[i] = low * (high / low) ** share if wide else low + (high - low) * share
        return found

    def describe(self, q: np.ndarray) -> str:
        return ", ".join(map("{} = {:.6g}".format, self.ranges, self.values(q)))


def logarithmic(low: float, high: float) -> bool:
    return low > 0 and high >= DECADES * low


class Equations:
    """Arrays are (state, point) and (parameter, point).

    A reduced model does not know the limits of the states it lacks. `beyond(x, q, scale)` does.
    """

    def __init__(
        self, model: Model, window: Window, beyond: Callable[..., np.ndarray] | None = None
    ) -> None:
        self._beyond = beyond
        self.on_branch: Callable[[], None] = lambda: None  # called after each has been followed
        self.model, self.window, self.names = model, window, list(model.state)
        self.count = len(window.ranges)
        # In the model's order, as in a sweep, so that the two share compiled code.
        free = [name for name in model.params if name in window.ranges]
        self._order = [list(window.ranges).index(name) for name in free]
        self.systems = Systems(model, free)
        self.field, self.dynamics = self.systems.field, self.systems.field.dynamics
        self.start = np.array(list(model.state.values()))
        inside = self.params(np.full((self.count, 1), SPAN / math.e))
        self.chart, self._linearize = self._charted(inside)
        self.faces = np.array(self.chart.faces)
        self.bounds = np.hstack([self.field.low, self.field.high])
        self.frozen = np.flatnonzero(frozen_states(self.field)).tolist()
        self._quotients = self._true_quotients()
        self.scale = np.where(self.start != 0, np.abs(self.start), np.abs(self.start).max() or 1)
        self.typical = np.ones(len(self.names))  # the size of the terms of each `g`

    def _charted(self, params: np.ndarray) -> tuple[Chart, Callable[..., Any]]:
        """The faces, and the function that gives `g` with its Jacobian."""
        ((system, _, _),) = self.systems.split(self.start[:, None], params)
        return system.chart, system.linearize

    @property
    def kink_count(self) -> int:
        return len(self.kinks)

    @cached_property
    def kinks(self) -> Kinks:
        """Those of `g`."""
        traced = self.field.traced
        rates = self.chart.rates(traced.graph, traced.state, self.field.residual)
        return Kinks(traced, rates, of_params=True)

    @cached_property
    def _pieces(self) -> Evaluator:
        """`g` and then the gaps of the kinks, with the sides as further parameters."""
        program = self.kinks.program([*self.kinks.outputs, *self.kinks.gaps])
        return Evaluator(*program, True, self.field.target)

    def _on_sides(
        self, sides: np.ndarray, rows: slice, time: Times, x: np.ndarray, params: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        given = np.vstack([params, sides[:, None].repeat(x.shape[1], axis=1)])
        values, slopes = self._pieces(time, x, given)
        return values[rows], slopes[rows]

    def on_piece(self, sides: np.ndarray) -> Equations:
        """The smooth equations that hold on these sides of the kinks, continued beyond them."""
        piece = copy.copy(self)
        piece._linearize = partial(self._on_sides, sides, slice(len(self.names)))
        return piece

    def kink_gaps(self, x: np.ndarray, q: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """The (kink, point) values whose signs say on which side of each kink a point lies."""
        x, rows = beside(x, self.faces[:, :1]), slice(len(self.names), None)
        return self._on_sides(sides, rows, 0.0, x, self.params(q))[0]

    def _true_quotients(self) -> list[tuple[int, float, float]]:
        """Each (state, face, inward sign) whose gap is no factor of the state's derivative."""
        traced, found = self.field.traced, []
        for i, side in np.argwhere(np.isfinite(self.faces)).tolist():
            ends = traced.state[i], self.faces[i, side]
            gap = traced.graph.sub(*(ends[::-1] if side else ends))
            if traced.graph.quotient(self.field.residual[i], gap) is None:
                found.append((i, self.faces[i, side], -1.0 if side else 1.0))
        return found

    def calibrate(self, equilibria: np.ndarray) -> None:
        """Take each state's typical size from some equilibria."""
        for i, sizes in enumerate(np.abs(equilibria)):
            if len(sizes := sizes[sizes > 1e-12 * self.scale[i]]):
                guessed = 0 if self.chart.curved[i, 0] else abs(self.start[i])
                self.scale[i] = max(np.median(sizes), guessed)
        draws = scatter(16, len(self.names) + self.count)
        x = np.clip(self.scale[:, None] * draws[self.count :], *self.bounds.T[:, :, None])
        g, slopes = self.growth(x, SPAN * draws[: self.count])
        for i, sizes in enumerate(np.abs(g) + self.scale @ np.abs(slopes)):
            if len(sizes := sizes[np.isfinite(sizes) & (sizes > 0)]):
                self.typical[i] = np.median(sizes)

    def params(self, q: np.ndarray) -> np.ndarray:
        """The field's free parameters."""
        return self.window.values(q)[self._order]

    def cells(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The initial states and the free parameters at each column of `q`."""
        return self.start[:, None].repeat(q.shape[1], axis=1), self.params(q)

    def equilibria(
        self, q: np.ndarray, starts: int = STARTS, by_piece: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (state, equilibrium) values at the cells `q`, and the cell of each.

        If `by_piece`, each smooth piece of a model with kinks is searched.
        """
        kinks = Kinks(self.field.traced, self.field.residual) if by_piece else None
        roots, _ = find_roots(self.field, *self.cells(q), starts, held=self.frozen, kinks=kinks)
        return roots.x, roots.cell

    def out_of_reach(self, x: np.ndarray, q: np.ndarray) -> np.ndarray:
        """The points that lie below zero, where the model's orbits cannot."""
        if self._beyond:
            return self._beyond(x, q, self.scale)
        positive = stays_positive(self.field, *self.cells(q))
        return positive & (x < -ROUNDING * self.scale[:, None]).any(axis=0)

    def growth(
        self, x: np.ndarray, q: np.ndarray, time: Times = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """`g`, and its (rate, state, point) Jacobian."""
        return self._growth(beside(x, self.faces[:, :1]), self.params(q), time, 0)

    def _growth(
        self, x: np.ndarray, params: np.ndarray, time: Times, done: int
    ) -> tuple[np.ndarray, np.ndarray]:
        if done == len(self._quotients):
            return self._linearize(time, x, params)
        i, face, inward = self._quotients[done]
        reach = inward * _CANCELLING * self.scale[i]
        depth = (x[i] - face) / reach
        near, count = np.flatnonzero(np.abs(depth) < 1), x.shape[1]
        columns = np.r_[np.arange(count), near, near]
        x = x[:, columns]
        x[i, count:] = face + reach * np.repeat([1, 2], len(near))
        g, slopes = self._growth(
            x, params[:, columns], np.broadcast_to(time, count)[columns], done + 1
        )
        for row in (g[i], slopes[i]):
            first, second = np.split(row[..., count:], 2, axis=-1)
            row[..., near] = first + (depth[near] - 1) * (second - first)
        return g[:, :count], slopes[..., :count]

    def gaps(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`w` and its derivative."""
        constant, linear, square, low, high = self._gap_terms
        above, below = x - low, high - x
        return constant + above * (linear + square * below), linear + square * (below - above)

    @cached_property
    def _gap_terms(self) -> np.ndarray:
        """`w` is 1 with no face, `x - face` with one, and a parabola through two."""
        terms = []
        for low, high in self.chart.faces:
            if math.isfinite(high - low):
                terms.append((0, 0, 1 / (high - low), low, high))
            elif math.isfinite(low) or math.isfinite(high):
                terms.append((0, 1, 0, low if math.isfinite(low) else high, 0))
            else:
                terms.append((1, 0, 0, 0, 0))
        return np.array(terms, float).T[:, :, None]

    def jacobian(self, x: np.ndarray, g: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The (point, rate, state) Jacobian in the model's own variables."""
        w, slope = self.gaps(x)
        found = np.where(w[:, None] == 0, 0, w[:, None] * slopes).transpose(2, 0, 1)
        diagonal = np.arange(len(x))
        found[:, diagonal, diagonal] += (slope * g).T
        return found

    def pinned_at(self, x: np.ndarray, tolerance: float = 1e-12) -> Pinned:
        """The states that never change, and those on a face at one point or at all of several."""
        gaps = np.abs(np.atleast_2d(x)[..., None] - self.faces)
        on = (gaps <= tolerance * self.scale[:, None]).all(axis=0)
        found = {int(i): float(self.faces[i, side]) for i, side in np.argwhere(on)}
        return tuple(sorted((found | {i: float(self.start[i]) for i in self.frozen}).items()))


class Subsystem:
    """The states that move while the `pinned` ones stay put."""

    def __init__(self, equations: Equations, pinned: Pinned) -> None:
        self.equations, self.pinned, held = equations, pinned, dict(pinned)
        self.free = np.array([i for i in range(len(equations.names)) if i not in held], int)
        self.invaders = np.array([i for i in held if i not in equations.frozen], int)
        self.rest = np.array([held.get(i, value) for i, value in enumerate(equations.start)])

    def released(self, state: int) -> Subsystem:
        return Subsystem(self.equations, tuple(pin for pin in self.pinned if pin[0] != state))

    def filled(self, free: np.ndarray) -> np.ndarray:
        """All states, from the (state, point) values of the free ones."""
        x = self.rest[:, None].repeat(free.shape[1], axis=1)
        x[self.free] = free
        return x

    def block(self, matrices: np.ndarray) -> np.ndarray:
        return matrices[..., self.free[:, None], self.free]

    @property
    def absent(self) -> str:
        """The missing species, and the traits at a limit."""
        names, traits = self.equations.names, self.equations.model.traits
        return ", ".join(
            f"{names[i]}={self.rest[i]:g}" if names[i] in traits or self.rest[i] else names[i]
            for i in self.invaders
        )
