"""Which cycles are so alike, and so near in the parameters, that they lie on one sheet."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxid.batch import Batch, Numbers, Scalars, Vectors, batch
from jaxid.bifurcation.equations import Subsystem
from jaxid.bifurcation.notes import Place
from jaxid.bifurcation.problem import Node

# Neighbours lie within this distance in the coordinates of the parameters, and their extremes and
# their periods differ by less than this share.
NEAR, ALIKE = 1.0, 0.1
# At the same parameters, two cycles that differ by less than this are one.
SAME = 0.01
# This share of a state's size is added to its swing, so that small cycles have neighbours too.
_LEAST_SWING = 0.3
# A trend is taken from cycles up to this many times as far away, and as different.
_TREND, _STEEPEST = 2, 6
_PAIRS_AT_ONCE = 2**20


class Outline(NamedTuple):
    """What a map and a branch both know of a cycle."""

    part: Subsystem
    place: Place
    extremes: np.ndarray  # (2, state)


def outline_of(node: Node) -> Outline:
    """A map's period is a multiple of one iteration. The range of its angles says nothing."""
    if "orbit" in node.facts:
        part, period = node.problem.part, len(node.facts["orbit"])
        extremes = np.where(part.equations.angles, 0, node.facts["extremes"])
        return Outline(part, Place(period, period, node.q), extremes)
    setting, facts = node.problem.setting, node.facts
    multiple = setting.multiple if setting.forcing else None
    return Outline(setting.part, Place(facts["period"], multiple, node.q), facts["extremes"])


@batch
@dataclass
class Outlines(Batch):
    """Those of many cycles, which lie along the last axis."""

    species: Numbers  # the same for cycles that lack the same states
    multiple: Numbers  # of the forcing's period, or 0
    log_period: Scalars  # 0 under forcing, where the multiple says it all
    q: Vectors
    low: Vectors
    high: Vectors

    @classmethod
    def of(cls, outlines: Iterable[Outline]) -> Outlines:
        """There must be at least one."""
        parts, places, extremes = zip(*outlines, strict=True)
        periods, multiples, q = zip(*places, strict=True)
        multiple = np.array([count or 0 for count in multiples])
        species = np.array([hash(part.pinned) for part in parts])
        low, high = np.stack(extremes, axis=-1)
        log_period = np.where(multiple, 0, np.log(periods))
        return cls(species, multiple, log_period, np.array(q).T, low, high)

    def towards(self, other: Outlines, share: float) -> Outlines:
        """The cycles on the chords from these to as many others."""
        names = "log_period", "q", "low", "high"
        mixed = ((1 - share) * getattr(self, k) + share * getattr(other, k) for k in names)
        return Outlines(self.species, self.multiple, *mixed)

    def range_gap(self, other: Outlines) -> np.ndarray:
        """Pair by pair, how far the extremes differ, as a share of the larger swing."""
        swing = np.maximum(self.high - self.low, other.high - other.low)
        size = np.maximum(np.abs(self.low), np.abs(self.high))
        apart = np.maximum(np.abs(self.low - other.low), np.abs(self.high - other.high))
        gap = (apart / (swing + _LEAST_SWING * size + 1e-300)).max(axis=0)
        return np.where(self.species == other.species, gap, np.inf)

    def gap(self, other: Outlines) -> np.ndarray:
        """The same, or how far the periods differ if that is more."""
        gap = np.maximum(self.range_gap(other), np.abs(self.log_period - other.log_period))
        return np.where(self.multiple == other.multiple, gap, np.inf)

    def beside(self, others: Outlines) -> np.ndarray:
        """Which of these have a neighbour among the others."""
        found = np.zeros(len(self), bool)
        stride = max(_PAIRS_AT_ONCE // max(len(self), 1), 1)
        for first in range(0, len(others), stride):
            some = others[np.arange(first, min(first + stride, len(others)))]
            left = np.flatnonzero(~found)
            q = self.q[:, left]
            squares = (q**2).sum(axis=0)[:, None] + (some.q**2).sum(axis=0) - 2 * q.T @ some.q
            near = (squares < NEAR**2) & (self.multiple[left, None] == some.multiple)
            own, other = np.nonzero(near)
            found[left[own[self[left[own]].gap(some[other]) < ALIKE]]] = True
        return found

    def linked(self, anchors: Outlines, among: np.ndarray) -> np.ndarray:
        """Which of the cycles `among` these a chain of neighbours joins to one of the anchors."""
        found = np.zeros(len(self), bool)
        while len(anchors) and len(left := np.flatnonzero(among & ~found)):
            reached = left[self[left].beside(anchors)]
            found[reached], anchors = True, self[reached]
        return found

    def lead_to(self, one: Outlines) -> bool:
        """Whether the trend of those around it predicts this cycle, as on a steep sheet."""
        offsets = self.q - one.q
        distance = np.hypot(*offsets)
        around = np.flatnonzero((distance < _TREND * NEAR) & (self.gap(one) < _STEEPEST * ALIKE))
        if not len(around):
            return False
        weights = (distance[around, None] + NEAR / 10) ** -2.0
        design = np.c_[np.ones(len(around)), offsets[:, around].T]
        # Beside a Hopf curve, it is the square of the swing that grows linearly.
        shape = (self.high + self.low) / 2, ((self.high - self.low) / 2) ** 2
        values = np.vstack([self.log_period, *shape])[:, around].T
        period, *rest = np.linalg.lstsq(weights * design, weights * values, rcond=1e-3)[0][0]
        middle, square = np.reshape(rest, (2, -1, 1))
        low, high = (middle + side * np.sqrt(np.maximum(square, 0)) for side in (-1, 1))
        return bool(replace(one, log_period=period, low=low, high=high).gap(one)[0] < ALIKE)

    def thinned(self) -> np.ndarray:
        """The indices of enough of them that each of the rest has a neighbour among those."""
        swing = self.high - self.low + _LEAST_SWING * np.maximum(-self.low, self.high) + 1e-300
        shape = np.vstack([np.log(swing), self.low / swing, self.log_period[None]]) / ALIKE
        bins = np.floor(np.vstack([shape, 2 * self.q / NEAR])).astype(np.int64)
        rows = np.vstack([bins, self.species[None], self.multiple[None]])
        # Sorting one number for each cycle is many times faster than sorting the columns.
        mixer = np.random.default_rng(0).integers(2**62, size=len(rows)) | 1
        return np.sort(np.unique(mixer @ rows, return_index=True)[1])
