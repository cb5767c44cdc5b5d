"""Coexisting attractors: where many starts of each cell end."""

from dataclasses import dataclass

import jax
import numpy as np

from jaxid.attractors.initial_conditions import StateSpace, sample_starts
from jaxid.attractors.matching import Features
from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.settling import settle
from jaxid.batch import Batch, Flags, Numbers, Scalars, Vectors, batch
from jaxid.grouping import in_proportion, leaders
from jaxid.integration.delay_lines import Past
from jaxid.mapping.execution.executor import Columns, Worker

# About how many starts lie beside a cell's equilibria, for sizing tiles.
BESIDE = 4


@batch
@dataclass
class Endpoints(Batch):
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

    def distinct(self) -> Endpoints:
        """The first endpoint on each attractor, by ascending cell."""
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
    report = in_proportion(worker.progress, len(numbers), len(cell))
    past = Past.constant(systems.field, len(cell))
    outcome = own.join(settle(systems, starts, params[:, cell], settings, report, past))
    hits = np.zeros(len(outcome))
    hits[len(own) : len(own) * (1 + settings.starts)] = 1
    cell = np.concatenate([np.arange(len(own)), cell])
    ends = Endpoints(
        numbers[cell],
        outcome,
        space.compared(systems.field)[:, cell],
        hits,
        np.ones(len(cell), bool),
    )
    found = worker.describe(own, params)
    return found, named(ends.distinct()) | {"doubtful": ends.cell[ends.doubtful()]}


def named(endpoints: Endpoints) -> Columns:
    leaves = jax.tree.leaves_with_path(endpoints)
    return {".".join(key.name for key in path): values for path, values in leaves}
