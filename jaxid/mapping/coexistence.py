"""Coexisting attractors: many starts in each cell, and then what its neighbours have found.

Cells learn from their neighbours in passes over the whole grid, each of which sees only the passes
before it. So the result depends on neither the tiles nor the threads.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxid.attractors.initial_conditions import StateSpace, sample_starts
from jaxid.attractors.matching import Features
from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.settling import settle
from jaxid.batch import Batch, Flags, Numbers, Scalars, Vectors, batch
from jaxid.grouping import leaders
from jaxid.mapping.dataset import PER_ATTRACTOR, columns, side_by_side
from jaxid.mapping.execution import tiles
from jaxid.mapping.execution.executor import Columns, Executor, Progress, Worker, fill, tile_size
from jaxid.mapping.grid import Grid

# A cell with this many attractors takes no more from its neighbours.
CROWDED = 16
# About how many starts lie beside a cell's equilibria, for sizing tiles.
BESIDE = 4


@batch
@dataclass
class _Arrivals(Batch):
    """Where some starts ended."""

    cell: Numbers
    outcome: Outcome
    size: Vectors
    hits: Scalars  # how many sampled initial states ended there
    fresh: Flags  # not yet offered to the neighbours

    def features(self) -> Features:
        found = self.outcome
        ranges = found.minimum, found.maximum, found.mean, found.extinct, self.size
        tori = found.turn, found.turning_rate, found.nested
        resting = found.regime == Regime.EQUILIBRIUM
        return Features(resting, found.period, found.spectrum[0], found.floquet, *ranges, *tori)

    def doubtful(self) -> np.ndarray:
        return np.isin(self.outcome.regime, (Regime.UNDECIDED, Regime.FAILED))

    def distinct(self) -> "_Arrivals":
        """The first arrival at each attractor, by ascending cell."""
        found = self[~self.doubtful() & (self.outcome.regime != Regime.DIVERGED)]
        found = found[np.argsort(found.cell, kind="stable")]
        first = leaders(found.cell, found.features().alike)
        found.hits = np.bincount(first, found.hits, len(found))
        return found[first == np.arange(len(found))]


def survey(worker: Worker, numbers: np.ndarray) -> tuple[Columns, Columns]:
    """Some cells' results from their default initial state, and notes on where all starts end."""
    systems, settings = worker.systems, worker.settings
    x, params = worker.grid.cells(numbers)
    own, space = settle(systems, x, params, settings), StateSpace.of(systems.field, x, params)
    cell, starts = sample_starts(systems.field, space, params, own, settings.starts, settings.seed)
    report = _in_proportion(worker.progress, len(numbers), len(cell))
    outcome = own.join(settle(systems, starts, params[:, cell], settings, report))
    hits = np.zeros(len(outcome))
    hits[len(own) : len(own) * (1 + settings.starts)] = 1
    cell = np.concatenate([np.arange(len(own)), cell])
    ends = _Arrivals(numbers[cell], outcome, space.size[:, cell], hits, np.ones(len(cell), bool))
    found = worker.describe(own, params)
    return found, _named(ends.distinct()) | {"doubtful": ends.cell[ends.doubtful()]}


def _in_proportion(progress: Progress, cells: int, starts: int) -> Progress:
    """Report finished starts as their share of the cells, so that a slow tile shows life."""
    finished = 0

    def report(count: int) -> None:
        nonlocal finished
        before, finished = finished, finished + count
        if more := finished * cells // starts - before * cells // starts:
            progress(more)

    return report


def _named(arrivals: _Arrivals) -> Columns:
    leaves = jax.tree.leaves_with_path(arrivals)
    return {".".join(key.name for key in path): values for path, values in leaves}


def _with_tori(tile: Columns) -> Columns:
    """A store may hold notes that say nothing of angles or nested tori."""
    shape = tile["size"].shape
    return {
        "outcome.turn": np.full(shape, np.inf),
        "outcome.turning_rate": np.full(shape, np.nan),
        "outcome.nested": np.zeros(shape[1], bool),
    } | tile


def attractors(executor: Executor, notes: Sequence[Columns]) -> Columns:
    """The variables of every attractor of the grid, from the notes of all its tiles."""
    grid = executor.grid
    notes = [_with_tori(tile) for tile in notes]
    joined = {name: np.concatenate([tile[name] for tile in notes], axis=-1) for name in notes[0]}
    doubts = np.bincount(joined["doubtful"], minlength=grid.size).astype(np.int32)
    none = np.zeros(0)
    blank = _Arrivals(none, Outcome.blank(1, 1, 0), none, none, none)
    known = jax.tree.unflatten(jax.tree.structure(blank), [joined[name] for name in _named(blank)])
    known = known[np.argsort(known.cell, kind="stable")]
    for _ in range(2 * sum(grid.shape)):
        cell, x = _offers(grid, known)
        if not len(cell):
            break
        ends = _take_up(executor, cell, x)
        known.fresh[:] = False
        touched = np.isin(known.cell, cell)
        known = known[~touched].join(known[touched].join(ends).distinct())
        known = known[np.argsort(known.cell, kind="stable")]
        doubts += np.bincount(cell[ends.doubtful()], minlength=grid.size).astype(np.int32)
    count = np.bincount(known.cell, minlength=grid.size).astype(np.int32)
    return {"attractors": count, "undecided_starts": doubts} | _described(executor, known)


def _offers(grid: Grid, known: _Arrivals) -> tuple[np.ndarray, np.ndarray]:
    """Cells beside a fresh attractor that they seem to lack, and a point on it for each."""
    features, regime = known.features(), known.outcome.regime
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
                lacking[has] &= ~features.alike(giver[has], first[cell[has]] + k, roughly=True)
            lacking |= of_regime[known.cell[giver], regime[giver]] > of_regime[cell, regime[giver]]
            lacking &= count[cell] < CROWDED
            cells.append(cell[lacking])
            offered.append(giver[lacking])
    return np.concatenate(cells), known.outcome.point[:, np.concatenate(offered)]


def _take_up(executor: Executor, cell: np.ndarray, x: np.ndarray) -> _Arrivals:
    """Where the starts `x` end in their cells, in the same order."""
    parts = tiles.interleaved(len(cell), tile_size(executor, len(cell)))
    offers = ((part, cell[part], x[:, part]) for part in parts)
    taken, ends = zip(*executor.share(_follow, offers), strict=True)
    return ends[0].join(*ends[1:])[np.argsort(np.concatenate([part for part, *_ in taken]))]


def _follow(worker: Worker, offer: tuple[np.ndarray, ...]) -> _Arrivals:
    _, cell, x = offer
    own, params = worker.grid.cells(cell)
    space = StateSpace.of(worker.systems.field, own, params)
    outcome = settle(
        worker.systems, space.released(worker.systems.field, x, params), params, worker.settings
    )
    return _Arrivals(cell, outcome, space.size, np.zeros(len(cell)), np.ones(len(cell), bool))


def _describe(worker: Worker, some: tuple[np.ndarray, _Arrivals]) -> Columns:
    _, known = some
    return worker.describe(known.outcome, worker.grid.cells(known.cell)[1])


def _described(executor: Executor, known: _Arrivals) -> Columns:
    grid, settings = executor.grid, executor.settings
    found = columns(grid.model, known.outcome, executor.angles)
    if settings.maxima:
        found["local_maxima"] = np.empty((len(known), len(known.size), settings.maxima))
        parts = tiles.interleaved(len(known), tile_size(executor, max(len(known), 1)))
        for (part, _), described in executor.share(_describe, ((p, known[p]) for p in parts)):
            fill(found, len(known), part, described)
    listed = {name: found[name] for name in PER_ATTRACTOR if name in found}
    listed["share"], listed["point"] = known.hits / settings.starts, known.outcome.point.T
    listed["neutral"] = known.features().neutral
    named = {f"attractor_{name}": values for name, values in listed.items()}
    return side_by_side(known.cell, named, grid.size)
