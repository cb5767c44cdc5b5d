"""Coexisting attractors: where many starts of each cell end."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np

from jaxid.attractors.clouds import clouds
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
    point: Vectors  # on the attractor, at the phase that any forcing has at time 0
    cloud: np.ndarray  # (point, state, start): where the attractor lies

    @classmethod
    def of(
        cls,
        worker: Worker,
        cell: np.ndarray,
        outcome: Outcome,
        params: np.ndarray,
        size: np.ndarray,
    ) -> Endpoints:
        """To follow a delay equation on is too dear, so its attractors have no clouds."""
        point, cloud = outcome.point, np.zeros((0, *outcome.point.shape))
        if not worker.systems.field.lags:
            cloud = clouds(worker.systems, outcome, params, worker.settings)
            point = np.where(np.isnan(cloud[0]), point, cloud[0])
        return cls(cell, outcome, size, np.zeros(len(cell)), np.ones(len(cell), bool), point, cloud)

    @property
    def starts(self) -> np.ndarray:
        """The rows of each point, and then those of its past."""
        return np.r_[self.point, self.outcome.past]

    def join(self, *others: Self) -> Self:
        """Those from an older store have no clouds, and unknown ones match any."""
        points = max(len(one.cloud) for one in (self, *others))
        first, *rest = (
            one
            if len(one.cloud)
            else replace(one, cloud=np.full((points, *one.point.shape), np.nan))
            for one in (self, *others)
        )
        return Batch.join(first, *rest)

    def features(self) -> Features:
        found = self.outcome
        ranges = found.minimum, found.maximum, found.mean, found.extinct, self.size
        tori = found.turn, found.turning_rate, found.nested
        resting = found.regime == Regime.EQUILIBRIUM
        rates = found.period, found.spectrum[0], found.floquet
        return Features(resting, *rates, *ranges, *tori, self.cloud)

    def doubtful(self) -> np.ndarray:
        return np.isin(self.outcome.regime, (Regime.UNDECIDED, Regime.FAILED))

    def grouped(self) -> tuple[Endpoints, np.ndarray]:
        """The first endpoint on each attractor, by ascending cell, and each one's place there."""
        kept = np.flatnonzero(~self.doubtful() & (self.outcome.regime != Regime.DIVERGED))
        found = self[kept := kept[np.argsort(self.cell[kept], kind="stable")]]
        first = leaders(found.cell, found.features().alike)
        found.hits = np.bincount(first, found.hits, len(found))
        leading, places = first == np.arange(len(found)), np.full(len(self), -1)
        places[kept] = (np.cumsum(leading) - 1)[first]
        return found[leading], places

    def distinct(self) -> Endpoints:
        return self.grouped()[0]

    def places_of(self, others: Endpoints) -> np.ndarray:
        """Which of these distinct attractors each of the `others` is, or -1."""
        both, places = self.join(others).grouped()
        own = np.full(len(both) + 1, -1)
        own[places[: len(self)]] = np.arange(len(self))
        return own[places[len(self) :]]


def survey(worker: Worker, numbers: np.ndarray) -> tuple[Columns, Columns]:
    """Some cells' results from their default initial state, and notes on where all starts end."""
    systems, settings = worker.systems, worker.settings
    x, params = worker.grid.cells(numbers)
    share = len(numbers) // (1 + settings.starts + BESIDE)  # of the reported progress
    own = settle(systems, x, params, settings, in_proportion(worker.progress, share, len(numbers)))
    space = StateSpace.of(systems.field, x, params)
    cell, starts = sample_starts(systems.field, space, params, own, settings.starts, settings.seed)
    report = in_proportion(worker.progress, len(numbers) - share, len(cell))
    past = Past.constant(systems.field, len(cell))
    outcome = own.join(settle(systems, starts, params[:, cell], settings, report, past))
    cell = np.concatenate([np.arange(len(own)), cell])
    size = space.compared(systems.field)[:, cell]
    ends = Endpoints.of(worker, numbers[cell], outcome, params[:, cell], size)
    ends.hits[len(own) : len(own) * (1 + settings.starts)] = 1
    found = worker.describe(own, params)
    return found, named(ends.distinct()) | {"doubtful": ends.cell[ends.doubtful()]}


def named(endpoints: Endpoints) -> Columns:
    leaves = jax.tree.leaves_with_path(endpoints)
    return {".".join(key.name for key in path): values for path, values in leaves}
