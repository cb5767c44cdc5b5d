"""Conserved totals, and the smaller model that lives on the level set of the initial values.

A total `c @ x` is conserved if `c @ f = 0` at all states, times and parameters of the window. The
weights `c` are the null vectors of the rates at many scattered points.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.cycles.collocation import Mesh
from jaxid.bifurcation.equations import ROUNDING, SPAN, Window
from jaxid.bifurcation.problem import Facts, Node
from jaxid.integration.field import Field, scatter
from jaxid.integration.system import lower_limits
from jaxid.invariants.sampling import faces_of, sizes, stays_positive
from jaxid.models.arrays import Named
from jaxid.models.definition import Model
from jaxid.models.graph import Value

_SAMPLES = 4096
# A total whose rate is below this share of the terms that make it up is conserved.
_LEAK = 1e-12
# A scaled weight below this is the rounding of a zero.
_NO_WEIGHT = 1e-8
# A cycle is a polynomial in its coordinates, but not in a sum of states. That gets a finer mesh.
_FINER = 3


@dataclass(frozen=True)
class LevelSet:
    """Where `weights @ x` has its initial values. Arrays are (state, point)."""

    field: Field  # of the whole model
    window: Window
    weights: np.ndarray  # (total, state); the columns of the `eliminated` are the identity
    eliminated: list[int]
    populations: list[int]  # those of them that have a face at zero

    @property
    def start(self) -> np.ndarray:
        return np.array(list(self.field.model.state.values()))

    @property
    def kept(self) -> list[int]:
        return [i for i in range(len(self.start)) if i not in self.eliminated]

    @property
    def reduced(self) -> Model:
        """The model without the eliminated states."""
        model, names = self.field.model, list(self.field.model.state)
        state = {names[i]: model.state[names[i]] for i in self.kept}
        laws = list(zip(self.eliminated, self.weights, self.weights @ self.start, strict=True))

        def rhs(t: Value, s: Named, p: Named) -> Mapping[str, Value]:
            values = {name: s[name] for name in state}
            for i, row, total in laws:
                values[names[i]] = total - sum(row[k] * s[names[k]] for k in self.kept if row[k])
            rates = model.rhs(t, Named("state", {name: values[name] for name in names}), p)
            return {name: rates[name] for name in state}

        bounds = {name: ends for name, ends in model.bounds.items() if name in state}
        traits = tuple(name for name in model.traits if name in state)
        return replace(model, rhs=rhs, state=state, bounds=bounds, traits=traits, observed={})

    @property
    def note(self) -> str:
        names, totals = list(self.field.model.state), []
        for row in self.weights:
            row = row * np.sign(row[row != 0][0])
            terms = [
                ("- " if c < 0 else "+ ") + (name if abs(c) == 1 else f"{abs(c):.6g} {name}")
                for c, name in zip(row, names, strict=True)
                if c
            ]
            totals.append(f"{' '.join(terms)[2:]} = {row @ self.start:.6g}")
        return f"Conserved, and held at the initial value: {'; '.join(totals)}."

    def moved(self, change: np.ndarray) -> np.ndarray:
        """How all states change when the kept ones do."""
        found = np.zeros((len(self.start), change.shape[1]), change.dtype)
        found[self.kept], found[self.eliminated] = change, -self.weights[:, self.kept] @ change
        return found

    def restored(self, x: np.ndarray) -> np.ndarray:
        """All states, from the kept ones."""
        found = self.moved(x)
        found[self.eliminated] += (self.weights @ self.start)[:, None]
        return found

    def margins(self, scale: np.ndarray) -> np.ndarray:
        """How far each state may miss a bound by rounding, given the kept states' sizes."""
        found = np.zeros(len(self.start))
        found[self.kept], found[self.eliminated] = scale, np.abs(self.weights[:, self.kept]) @ scale
        return ROUNDING * found

    def beyond(self, x: np.ndarray, q: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """`out_of_reach` for points of the reduced model."""
        return self.out_of_reach(np.array([self.restored(x)] * 2), q, scale)

    def out_of_reach(self, extremes: np.ndarray, q: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The points whose (2, state, point) range leaves what the model's orbits keep to."""
        field, (least, most), margin = self.field, extremes, self.margins(scale)[:, None]
        start, params = self.start[:, None].repeat(q.shape[1], axis=1), self.window.values(q)
        positive = stays_positive(field, start, params)
        low = np.where(positive, np.maximum(field.low, 0), field.low)
        return ((least < low - margin) | (most > field.high + margin)).any(axis=0)


def level_set(model: Model, window: Window) -> LevelSet | None:
    """The model's conserved totals, if it has any."""
    field, start = Field(model, list(window.ranges)), np.array([*model.state.values()])[:, None]
    params = window.values(np.full((len(window.ranges), 1), SPAN / math.e))
    faces = faces_of(field, start, params)
    proved = lower_limits(field, faces.swapaxes(0, 1).reshape(-1, 1), start, params)
    rates, terms = _sampled(field, window, start, np.maximum(proved, faces[0]))
    # A state that never moves is held by `Equations`, and an angle's total is not single-valued.
    moving = np.flatnonzero(rates.any(axis=1) & ~field.angles[:, 0])
    if len(moving) < 2 or rates.shape[1] < _SAMPLES // 16:
        return None
    terms = terms[moving]
    unit = np.array([np.median(row[row > 0]) for row in terms])
    scaled = rates[moving].T / unit / ((terms.T / unit).max(axis=1, keepdims=True) + 1e-300)
    directions = np.linalg.svd(scaled, full_matrices=False)[2]
    null = directions[np.abs(scaled @ directions.T).max(axis=0) < _LEAK]
    if not 0 < len(null) < len(moving):
        return None
    # Populations keep their faces if they can. Of the rest, a large state loses least to rounding.
    faced = np.isfinite(faces).any(axis=0)[:, 0]
    pivots = _independent(null, np.lexsort((-np.abs(start[moving, 0]), faced[moving])))
    rows = np.linalg.solve(null[:, pivots], null)
    rows = np.where(np.abs(rows) < _NO_WEIGHT, 0, rows) * unit[pivots, None] / unit
    short = np.array([[float(f"{c:.6g}") for c in row] for row in rows])
    weights = np.zeros((len(rows), len(start)))
    weights[:, moving] = np.where(np.abs(rows - short) < 1e-10 * np.abs(rows), short, rows)
    eliminated = moving[pivots].tolist()
    return LevelSet(field, window, weights, eliminated, [i for i in eliminated if faces[0, i] == 0])


def whole_facts(level: LevelSet, node: Node) -> Facts:
    """The node's facts with the eliminated states put back. `lost` names those that are absent."""
    problem, facts = node.problem, node.facts.copy()
    facts["x"] = x = level.restored(facts["x"][:, None])[:, 0]
    extremes = np.array([x, x])
    if isinstance(problem, Cycles):
        edges = problem.mesh.edges
        places = np.arange(_FINER * (len(edges) - 1) + 1) / _FINER
        mesh = Mesh(np.interp(places, np.arange(len(edges)), edges))
        orbit = problem.setting.states(problem.mesh.sample(problem.orbit(node.z), mesh.times))
        extremes = mesh.extremes(level.restored(orbit).T)
    if "orbit" in facts:
        facts["orbit"] = level.restored(facts["orbit"].T).T
        extremes = np.sort(facts["orbit"], axis=0)[[0, -1]]
    if "extremes" in facts:
        extremes[:, level.kept] = facts["extremes"]
    if form := facts.get("hopf"):  # the coefficient is for a vector of length 1 over all states
        vector = np.zeros((len(level.kept), 1), complex)
        vector[problem.part.free, 0] = form.vector
        square = np.linalg.norm(level.moved(vector)) ** 2
        facts["hopf"] = replace(
            form, coefficient=form.coefficient / square, noise=form.noise / square
        )
    empty = np.abs(extremes).max(axis=0) <= level.margins(problem.equations.scale)
    names = list(level.field.model.state)
    return facts | {"extremes": extremes, "lost": [names[i] for i in level.populations if empty[i]]}


def _sampled(
    field: Field, window: Window, start: np.ndarray, low: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (state, point) rates, and the size of their terms, where the model is defined."""
    count, size = len(start), sizes(field, start)
    draws = scatter(_SAMPLES, 2 * count + len(window.ranges) + 2)
    spread, sides, (common, time), q = np.split(draws, [count, 2 * count, 2 * count + 2])
    # The states of one point are of like size, or the small ones' terms would drown in rounding.
    reach = 1e-3 * size.min() * (1e6 * size.max() / size.min()) ** common * 100 ** (spread - 0.5)
    x = np.where(np.isfinite(field.high), field.high - reach, np.where(sides < 0.2, -reach, reach))
    x = np.where(np.isfinite(low), low + reach, x)
    x = np.where(np.isfinite(field.high - low), low + (field.high - low) * spread, x)
    rates, slopes = field.linearize(10 ** (6 * time - 2), x, window.values(SPAN * q))
    terms = np.abs(rates) + (np.abs(slopes) * np.abs(x)).sum(axis=1)
    defined = np.isfinite(terms).all(axis=0)
    return rates[:, defined], terms[:, defined]


def _independent(matrix: np.ndarray, order: np.ndarray) -> list[int]:
    """The first columns, in this order, that span the others."""
    chosen: list[int] = []
    for i in order:
        if np.linalg.matrix_rank(matrix[:, [*chosen, i]], _NO_WEIGHT) > len(chosen):
            chosen.append(int(i))
    return chosen
