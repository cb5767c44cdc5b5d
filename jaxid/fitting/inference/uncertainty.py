"""What the curvature at the best fit says about the estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import fdtri, stdtrit

from jaxid.errors import InputError

LEVEL = 0.95
# With the Jacobian's columns at unit length, a singular value below this is a flat direction.
FLAT = 1e-7
# An estimate is all but confounded if its error exceeds its size, and is this many times what it
# would be with the others known.
INFLATED = 100
# The degrees of freedom where no size of noise is estimated, which make Student's t normal.
KNOWN_NOISE = 10**9


@dataclass(frozen=True)
class Uncertainty:
    names: list[str]
    values: np.ndarray
    bounds: np.ndarray  # (2, estimate)
    covariance: np.ndarray  # meaningless for the confounded
    confounded: list[list[str]]
    dof: int
    unused: np.ndarray  # by observation, the share of its series' residuals that is left for noise

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isin(self.names, [name for group in self.confounded for name in group])

    @cached_property
    def stderr(self) -> np.ndarray:
        return np.where(self.known, np.sqrt(np.diag(self.covariance)), np.inf)

    @property
    def correlation(self) -> np.ndarray:
        errors = np.where(self.known & (self.stderr > 0), self.stderr, np.nan)
        return self.covariance / errors / errors[:, None]

    @property
    def quantile(self) -> float:
        return float(stdtrit(self.dof, (1 + LEVEL) / 2))

    @property
    def logged(self) -> np.ndarray:
        """The estimates that are clearly positive."""
        return (self.bounds[0] >= 0) & (self.stderr < 0.5 * self.values)

    def _moved(self, offsets: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Estimates plus offsets; on the log scale for those that are `logged`."""
        values, logged = self.values[which], self.logged[which]
        ratio = np.where(logged, offsets, 0) / np.where(logged, values, 1)
        return np.where(logged, values * np.exp(ratio), values + offsets)

    @property
    def intervals(self) -> np.ndarray:
        reach = np.outer([-1, 1], self.quantile * self.stderr)
        return np.clip(self._moved(reach, np.arange(len(self.names))), *self.bounds)

    def _root(self, which: np.ndarray) -> np.ndarray:
        """A square root of these estimates' covariance."""
        if unknown := [self.names[i] for i in which if not self.known[i]]:
            raise InputError(
                f"The data do not determine {', '.join(unknown)}, so there is no confidence "
                "region. Fix one of each confounded group, and fit again."
            )
        sizes, axes = np.linalg.eigh(np.nan_to_num(self.correlation[np.ix_(which, which)]))
        return self.stderr[which, None] * axes * np.sqrt(np.maximum(sizes, 0))

    def outline(self, names: list[str]) -> np.ndarray:
        """The (point, 2) edge of the joint confidence region of two estimates."""
        which = np.array([self.names.index(name) for name in names])
        angle = np.linspace(0, 2 * np.pi, 181)
        circle = np.sqrt(2 * fdtri(2, self.dof, LEVEL)) * np.c_[np.cos(angle), np.sin(angle)]
        return np.clip(self._moved(circle @ self._root(which).T, which), *self.bounds[:, which])

    def draws(self, count: int, seed: int) -> np.ndarray:
        """(draw, estimate) from Student's t about the estimates, within their bounds."""
        every, random = np.arange(len(self.names)), np.random.default_rng(seed)
        root, kept = self._root(every), np.zeros((0, len(self.names)))
        for _ in range(1000):
            widths = np.sqrt(self.dof / random.chisquare(self.dof, (count, 1)))
            found = self._moved(random.normal(size=(count, len(every))) @ root.T * widths, every)
            inside = ((found > self.bounds[0]) & (found < self.bounds[1])).all(axis=1)
            if len(kept := np.vstack([kept, found[inside]])) >= count:
                return kept[:count]
        raise InputError("The bounds are far narrower than the errors. Widen them, or fix values.")


def assess(
    names: list[str],
    values: np.ndarray,
    bounds: np.ndarray,
    jacobian: np.ndarray,
    idle: np.ndarray,
    groups: list[tuple[np.ndarray, np.ndarray, np.ndarray]],
) -> Uncertainty:
    """`jacobian` is of the working residuals, in the estimates' own units. The `idle` move none.

    Each of the `groups` has an estimated size of noise. It is its rows, those of them that are not
    below a limit, and their coupling to the size.
    """
    lengths = np.where(idle, 1, np.linalg.norm(jacobian, axis=0))
    left, sizes, axes = np.linalg.svd(np.where(idle, 0, jacobian) / lengths, full_matrices=False)
    flat = sizes < FLAT
    left = left[:, ~flat]
    # A size at its most likely is too small, by the share of its residuals that the fit has used.
    weights, shared = np.ones(len(left)), np.zeros((left.shape[1], len(groups)))
    for rows, shown, _ in groups:
        weights[rows] = max(1 - (left[shown] ** 2).sum() / len(shown), 1e-6)
    for k, (rows, _, coupling) in enumerate(groups):
        shared[:, k] = left[rows].T @ (coupling * np.sqrt(weights[rows]))
    information = (left.T * weights) @ left - shared @ shared.T
    counted = len(left) - sum(len(rows) - len(shown) for rows, shown, _ in groups)
    dof = max(counted - left.shape[1], 1) if groups else KNOWN_NOISE
    root = axes[~flat].T / sizes[~flat]
    inverse = root @ root.T
    covariance = root @ np.linalg.solve(information, root.T) / lengths / lengths[:, None]
    linked = np.abs(axes[flat].T @ axes[flat]) > 1e-6
    inflation = np.sqrt(np.diag(inverse))
    vague = (np.sqrt(np.diag(covariance)) > np.abs(values)) & (inflation > INFLATED)
    linked |= np.outer(vague, vague) & (np.abs(inverse) > 0.9 * np.outer(inflation, inflation))
    group, lost = connected_components(linked)[1], np.diag(linked)
    confounded = [
        [names[i] for i in np.flatnonzero(lost & (group == g))] for g in np.unique(group[lost])
    ]
    return Uncertainty(names, values, bounds, covariance, confounded, dof, weights)
