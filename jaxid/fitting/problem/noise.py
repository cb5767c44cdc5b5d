"""The kinds of noise. Arrays are (point, observation), and a size is (point, 1).

Each gives minus twice the log-likelihood of the model's means, and *working residuals*: those of
the weighted least squares that has the likelihood's gradient and about its curvature.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

# Counts this near to zero are rounding and solver error.
SMALLEST_MEAN = 1e-12
# The range of the negative binomial's 1/k. At the first it is as good as Poisson.
LEAST_DISPERSION, MOST_DISPERSION = 1e-7, 1e4
_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class Gaussian:
    """Normal noise of the values, or of their logs. Its size is the standard deviation."""

    seen: np.ndarray  # the limit, for a value that is `below` it
    below: np.ndarray
    scale: np.ndarray  # of each observation's noise, relative to the size
    logged: bool
    sized = True

    def gaps(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the means lie above the data, and the slope of that."""
        if not self.logged:
            return (mean - self.seen) / self.scale, np.broadcast_to(1 / self.scale, mean.shape)
        mean = np.where(self.below, np.maximum(mean, 1e-300), mean)
        return np.log(mean / self.seen) / self.scale, 1 / (mean * self.scale)

    def _squares(self, gap: np.ndarray, rtol: float) -> np.ndarray:
        """With the solver's own error, so that an exact fit has a size of noise too."""
        error = 10 * rtol * (1 if self.logged else self.seen) / self.scale
        return (gap**2 + error**2)[:, ~self.below].sum(axis=1, keepdims=True) + 1e-300

    def size(self, mean: np.ndarray, rtol: float) -> np.ndarray:
        gap, count = self.gaps(mean)[0], (~self.below).sum()
        squares = self._squares(gap, rtol)
        if not self.below.any():
            return np.sqrt(squares / count)
        # Newton's method, on a likelihood that is concave in the reciprocal of the size.
        gap = gap[:, self.below]
        inverse = np.sqrt(count / (squares + (np.maximum(gap, 0) ** 2).sum(1, keepdims=True)))
        for _ in range(8):
            ratio, bend = _mills(-gap * inverse)
            slope = count / inverse - inverse * squares - (ratio * gap).sum(1, keepdims=True)
            curve = count / inverse**2 + squares + (bend * gap**2).sum(1, keepdims=True)
            inverse = np.maximum(inverse + slope / curve, 0.2 * inverse)
        return 1 / inverse

    def cost(self, mean: np.ndarray, size: np.ndarray, rtol: float) -> np.ndarray:
        gap, shown = self.gaps(mean)[0], ~self.below
        # The density is of the data themselves, so that AIC compares the kinds of noise.
        stretch = np.log((self.scale * (self.seen if self.logged else 1))[shown]).sum()
        own = shown.sum() * np.log(2 * math.pi * size**2) + self._squares(gap, rtol) / size**2
        return own[:, 0] + 2 * stretch - 2 * special.log_ndtr(-gap[:, self.below] / size).sum(1)

    def working(self, mean: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residual, slope = (part / size for part in self.gaps(mean))
        if self.below.any():
            ratio, bend = _mills(-residual[:, self.below])
            residual[:, self.below] = ratio / np.sqrt(bend + 1e-300)
            slope[:, self.below] *= np.sqrt(bend)
        return residual, slope


def _mills(score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first derivative of the log of the normal distribution function, and minus the second."""
    ratio = math.sqrt(2 / math.pi) / special.erfcx(-score / math.sqrt(2))
    return ratio, np.where(score < -1e4, 1, ratio * (ratio + score))


@dataclass(frozen=True)
class Counts:
    """Poisson counts, or if `sized` negative-binomial ones of variance mean + size * mean**2."""

    seen: np.ndarray  # the greatest possible count, for one that is `below` a limit
    below: np.ndarray
    sized: bool

    def _positive(self, mean: np.ndarray) -> np.ndarray:
        negative = mean < -1e-5 * (1 + self.seen.max())
        return np.where(negative, np.nan, np.maximum(mean, SMALLEST_MEAN))

    def pearson(self, mean: np.ndarray) -> np.ndarray:
        """How far the means lie above the counts, in standard deviations."""
        mean = self._positive(mean)
        return (mean - self.seen) / np.sqrt(mean * (1 + self.size(mean, 0) * mean))

    def _log_chances(self, mean: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each count exactly, and of what was seen."""
        y, most, mean = self.seen, self.seen[self.below], self._positive(mean)
        if self.sized:
            ways = np.where(y > 0, -np.log(y) - special.betaln(1 / size, y), 0)
            exact = ways + y * np.log(size * mean) - (y + 1 / size) * np.log1p(size * mean)
            fewer = special.betainc(1 / size, most + 1, 1 / (1 + size * mean[:, self.below]))
        else:
            exact = y * np.log(mean) - mean - special.gammaln(y + 1)
            fewer = special.pdtr(most, mean[:, self.below])
        seen = exact.copy()
        seen[:, self.below] = np.maximum(np.log(fewer), exact[:, self.below])
        return exact, seen

    def cost(self, mean: np.ndarray, size: np.ndarray, rtol: float = 0) -> np.ndarray:
        return -2 * self._log_chances(mean, size)[1].sum(axis=1)

    def size(self, mean: np.ndarray, rtol: float) -> np.ndarray:
        if not self.sized:
            return np.zeros((len(mean), 1))

        def cost(logs: np.ndarray) -> np.ndarray:
            means = mean.repeat(logs.shape[1], axis=0)
            return self.cost(means, np.exp(logs).reshape(-1, 1)).reshape(logs.shape)

        return np.exp(_least(cost, len(mean), *np.log([LEAST_DISPERSION, MOST_DISPERSION])))

    def working(self, mean: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y, held = self.seen, self._positive(mean)
        slope = np.sqrt((1 + size * y) / held) / (1 + size * held)
        residual = (held - y) / np.sqrt(held * (1 + size * y))
        if self.below.any():
            exact, seen = self._log_chances(mean, size)
            score = np.exp(exact - seen) * (1 + size * y) / (1 + size * held)
            bend = score + (y + 1) / held - (1 + size * (y + 1)) / (1 + size * held)
            root = np.sqrt(score * np.maximum(bend, 1e-6 * score))
            residual = np.where(self.below, score / (root + 1e-300), residual)
            slope = np.where(self.below, root, slope)
        return residual, np.where(mean > SMALLEST_MEAN, slope, 0)


def coupling(noise: Gaussian | Counts, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The information that one point's working residuals share with the size, per root of its own.

    It cancels at the best fit, unless values lie below a limit.
    """
    step = 0.02
    means, sizes = mean.repeat(3, axis=0), size * np.exp(step * np.c_[[-1, 0, 1]])
    residual, slope = noise.working(means, sizes)
    shared = np.diff((residual * slope)[::2], axis=0)[0] / (2 * step * slope[1] + 1e-300)
    own = np.diff(noise.cost(means, sizes, 0), 2)[0] / (2 * step**2)
    return shared / np.sqrt(max(own, 1e-2)) * noise.below.any()


def _least(
    cost: Callable[[np.ndarray], np.ndarray], count: int, low: float, high: float
) -> np.ndarray:
    """For each of `count` rows, the least of a coarse grid, refined by Newton's method."""
    grid = np.linspace(low, high, 14)
    at = grid[np.nan_to_num(cost(np.tile(grid, (count, 1))), nan=np.inf).argmin(axis=1), None]
    for reach in (1.0, 0.7, 0.5, 0.5, 0.5):
        before, here, after = cost(at + _DIFFERENCE * np.array([-1, 0, 1])).T[:, :, None]
        move = 0.5 * _DIFFERENCE * (before - after) / np.maximum(before - 2 * here + after, 1e-12)
        at = np.clip(at + np.clip(move, -reach, reach) * (at > low), low, high)
    return at
