"""The likelihood of all the observations, with each size of noise at its best for the means."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxid.fitting.problem.noise import Counts, Gaussian

NOISES = ("normal", "lognormal", "poisson", "negative_binomial")
COUNTED = NOISES[2:]


class Misfit(NamedTuple):
    cost: np.ndarray  # (point): minus twice the log-likelihood
    residual: np.ndarray  # (point, observation): the working residuals
    slope: np.ndarray  # of those in the means, or their Jacobian, as `Blocks` takes it
    floor: np.ndarray  # (point): the cost that the solver's own error amounts to


class Likelihood:
    """`kinds` and `scale` are by series. With no `scale`, each has a size of noise of its own."""

    def __init__(
        self,
        series: np.ndarray,
        seen: np.ndarray,
        below: np.ndarray,
        kinds: Sequence[str],
        scale: np.ndarray | None,
    ) -> None:
        self.series, self.seen, self.below, self.kinds = series, seen, below, list(kinds)
        self.scale = np.ones(len(kinds)) if scale is None else scale
        self.logged = np.isin(kinds, "lognormal")[series]
        self.counted = np.isin(kinds, COUNTED)[series]
        apart = [scale is None or kind in COUNTED for kind in kinds]
        leader = np.array([j if apart[j] else self.kinds.index(k) for j, k in enumerate(kinds)])
        self.groups: list[tuple[np.ndarray, Gaussian | Counts]] = []
        for j in np.unique(leader[series]):
            own = np.flatnonzero(leader[series] == j)
            if kinds[j] in COUNTED:
                most = np.where(below[own], np.ceil(seen[own]) - 1, seen[own])
                self.groups.append((own, Counts(most, below[own], kinds[j] != "poisson")))
            else:
                sizes, logged = self.scale[series[own]], kinds[j] == "lognormal"
                self.groups.append((own, Gaussian(seen[own], below[own], sizes, logged)))
        self.sizes = sum(noise.sized for _, noise in self.groups)

    def __call__(self, mean: np.ndarray, rtol: float) -> Misfit:
        cost, (residual, slope) = np.zeros(len(mean)), np.empty((2, *mean.shape))
        for own, noise in self.groups:
            size = noise.size(mean[:, own], rtol)
            cost += noise.cost(mean[:, own], size, rtol)
            residual[:, own], slope[:, own] = noise.working(mean[:, own], size)
        error = 10 * rtol * np.where(self.logged | self.counted, mean, self.seen) * slope
        return Misfit(cost, residual, slope, (error**2).sum(axis=1))

    def steadied(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values on a scale where their noise is about even, and the slope of that scale."""
        found, slope = values, np.ones(values.shape)
        if self.logged.any():
            held = np.where(self.below, np.maximum(values, 0.5 * self.seen), values)
            found = np.where(self.logged, np.log(held), found)
            slope = np.where(self.logged, 1 / held, slope)
        if self.counted.any():
            found = np.where(self.counted, np.arcsinh(values), found)
            slope = np.where(self.counted, 1 / np.hypot(1, values), slope)
        return found, slope

    @cached_property
    def target(self) -> np.ndarray:
        return self.steadied(self.seen)[0]

    @cached_property
    def _spread(self) -> np.ndarray:
        """How much each observation's series varies on that scale."""
        found = np.ones(len(self.seen))
        for j in np.unique(self.series):
            part = self.target[own := self.series == j]
            least = 0.05 * (np.abs(part).max() if self.kinds[j] == "normal" else 1)
            found[own] = max(part.std(), least) or 1
        return found

    def rough(self, mean: np.ndarray, rtol: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Residuals that forgive a poor guess, their slopes, and the solver's sum of squares."""
        found, slope = self.steadied(mean)
        counts = ~(self.below & (found < self.target))
        error = 10 * rtol * np.where(self.logged | self.counted, 1, self.seen) / self._spread
        weight = counts / self._spread
        return (found - self.target) * weight, slope * weight, float(error @ error) + 1e-300
