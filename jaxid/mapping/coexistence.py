"""Coexisting attractors: many starts in each cell, and then what its neighbours have found.

Cells learn from their neighbours in passes over the whole grid, each of which sees only the passes
before it. So the result depends on neither the tiles nor the threads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.launching import Ground, launch
from jaxid.dynamics.likeness import Portraits, leaders
from jaxid.dynamics.outcome import Outcome, Regime
from jaxid.dynamics.settling import settle
from jaxid.dynamics.system import Systems
from jaxid.mapping import tiles
from jaxid.mapping.dataset import PER_ATTRACTOR, columns, side_by_side
from jaxid.mapping.engine import Columns, Engine, fill
from jaxid.mapping.grid import Grid

# A cell with this many attractors takes no more from its neighbours. Nested tori have no end.
CROWDED = 16
# About how many starts lie beside a cell's equilibria, for sizing tiles.
BESIDE = 4


@batch
@dataclass
class _Arrivals(Batch):
    """Where some starts ended."""

    cell: Any
    outcome: Outcome
    size: Any  # (state, start)
    hits: Any  # how many spread starts ended there
    fresh: Any  # not yet offered to the neighbours

    def portraits(self) -> Portraits:
        found = self.outcome
        ranges = found.minimum, found.maximum, found.mean, found.extinct, self.size
        resting = found.regime == Regime.EQUILIBRIUM
        return Portraits(resting, found.period, found.spectrum[0], found.floquet, *ranges)

    def doubtful(self) -> np.ndarray:
        return np.isin(self.outcome.regime, (Regime.UNDECIDED, Regime.FAILED))

    def distinct(self) -> "_Arrivals":
        """The first arrival at each attractor, by ascending cell."""
        found = self[~self.doubtful() & (self.outcome.regime != Regime.DIVERGED)]
        found = found[np.argsort(found.cell, kind="stable")]
        first = leaders(found.cell, found.portraits().alike)
        found.hits = np.bincount(first, found.hits, len(found))
        return found[first == np.arange(len(found))]


def with_attractors(engine: Engine, progress: Callable[[int], None] | None) -> Columns:
    """The result variables of the whole grid, those of every attractor included."""
    grid, settings = engine.grid, engine.settings
    doubts = np.zeros(grid.size, np.int32)

    def survey(systems: Systems, numbers: np.ndarray) -> tuple[Columns, _Arrivals]:
        x, params = grid.cells(numbers)
        own, ground = settle(systems, x, params, settings), Ground.of(systems.field, x, params)
        cell, starts = launch(systems.field, ground, params, own, settings.starts, settings.seed)
        outcome = own.join(settle(systems, starts, params[:, cell], settings))
        hits = np.zeros(len(outcome))
        hits[len(own) : len(own) * (1 + settings.starts)] = 1
        cell = np.concatenate([np.arange(len(own)), cell])
        ends = _Arrivals(
            numbers[cell], outcome, ground.size[:, cell], hits, np.ones(len(cell), bool)
        )
        doubts[numbers] = np.bincount(cell[ends.doubtful()], minlength=len(own))
        return engine.describe(systems, own, params), ends.distinct()

    arrays: Columns = {}
    parts = []
    size = _tile_size(engine, grid.size, settings.starts + BESIDE)
    for numbers, (own, found) in engine.share(survey, tiles.interleaved(grid.size, size)):
        fill(arrays, grid.size, numbers, own)
        parts.append(found)
        if progress:
            progress(len(numbers))
    known = parts[0].join(*parts[1:])
    known = known[np.argsort(known.cell, kind="stable")]
    for _ in range(2 * sum(grid.shape)):
        cell, x = _offers(grid, known)
        if not len(cell):
            break
        ends = _take_up(engine, cell, x)
        known.fresh[:] = False
        touched = np.isin(known.cell, cell)
        known = known[~touched].join(known[touched].join(ends).distinct())
        known = known[np.argsort(known.cell, kind="stable")]
        doubts += np.bincount(cell[ends.doubtful()], minlength=grid.size).astype(np.int32)
    count = np.bincount(known.cell, minlength=grid.size).astype(np.int32)
    return arrays | {"attractors": count, "undecided_starts": doubts} | _described(engine, known)


def _tile_size(engine: Engine, count: int, starts: int = 1) -> int:
    states = len(engine.grid.model.state)
    return max(tiles.tile_size(count * starts, states, engine.threads, engine.lanes) // starts, 1)


def _offers(grid: Grid, known: _Arrivals) -> tuple[np.ndarray, np.ndarray]:
    """Cells beside a fresh attractor that they seem to lack, and a point on it for each."""
    portraits, regime = known.portraits(), known.outcome.regime
    count = np.bincount(known.cell, minlength=grid.size)
    first = np.cumsum(count) - count
    of_regime = np.zeros((grid.size, len(Regime)), np.int16)
    np.add.at(of_regime, (known.cell, regime), 1)
    fresh = np.flatnonzero(known.fresh)
    cells, offered = [fresh[:0]], [fresh[:0]]
    for axis, values in enumerate(grid.axes.values()):
        order, stride = np.argsort(values, kind="stable"), int(np.prod(grid.shape[axis + 1 :]))
        place = known.cell[fresh] // stride % len(values)
        for step in (-1, 1):
            rank = np.argsort(order)[place] + step
            inside = (rank >= 0) & (rank < len(values))
            giver = fresh[inside]
            cell = known.cell[giver] + (order[rank[inside]] - place[inside]) * stride
            lacking = np.ones(len(giver), bool)
            for k in range(min(int(count.max()), CROWDED)):
                has = np.flatnonzero(count[cell] > k)
                lacking[has] &= ~portraits.alike(giver[has], first[cell[has]] + k, roughly=True)
            lacking |= of_regime[known.cell[giver], regime[giver]] > of_regime[cell, regime[giver]]
            lacking &= count[cell] < CROWDED
            cells.append(cell[lacking])
            offered.append(giver[lacking])
    return np.concatenate(cells), known.outcome.point[:, np.concatenate(offered)]


def _take_up(engine: Engine, cell: np.ndarray, x: np.ndarray) -> _Arrivals:
    """Where the starts `x` end in their cells, in the same order."""

    def follow(systems: Systems, part: np.ndarray) -> _Arrivals:
        own, params = engine.grid.cells(cell[part])
        ground = Ground.of(systems.field, own, params)
        outcome = settle(systems, ground.released(x[:, part]), params, engine.settings)
        return _Arrivals(cell[part], outcome, ground.size, 0.0 * part, np.ones(len(part), bool))

    parts = tiles.interleaved(len(cell), _tile_size(engine, len(cell)))
    numbers, ends = zip(*engine.share(follow, parts), strict=True)
    return ends[0].join(*ends[1:])[np.argsort(np.concatenate(numbers))]


def _described(engine: Engine, known: _Arrivals) -> Columns:
    grid, settings = engine.grid, engine.settings
    found = columns(grid.model, known.outcome)
    if settings.maxima:
        found["local_maxima"] = np.empty((len(known), len(known.size), settings.maxima))

        def describe(systems: Systems, part: np.ndarray) -> Columns:
            return engine.describe(systems, known.outcome[part], grid.cells(known.cell[part])[1])

        parts = tiles.interleaved(len(known), _tile_size(engine, max(len(known), 1)))
        for part, described in engine.share(describe, parts):
            fill(found, len(known), part, described)
    listed = {name: found[name] for name in PER_ATTRACTOR if name in found}
    listed["share"], listed["point"] = known.hits / settings.starts, known.outcome.point.T
    listed["neutral"] = known.portraits().neutral
    named = {f"attractor_{name}": values for name, values in listed.items()}
    return side_by_side(known.cell, named, grid.size)
