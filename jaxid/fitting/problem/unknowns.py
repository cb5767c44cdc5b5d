"""The values of a fit, known or free, in each experiment; and the scale they are searched on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxid.models.definition import Model

# A positive parameter is searched as asinh(value / (KNEE * guess)). That is its log, except near
# zero, which it can therefore reach and leave again.
KNEE = 1e-3

Key = tuple[str, int | None]  # a name of the model, and its experiment if it has just one


def in_experiment(name: str, experiment: str) -> str:
    return f"{name}[{experiment}]" if experiment else name


@dataclass(frozen=True)
class Unknowns:
    """The estimates are the free parameters, and then each experiment's free initial values."""

    model: Model  # with the values that hold unless an experiment has its own
    experiments: list[str]
    free: list[Key]
    bounds: Mapping[Key, tuple[float, float]]
    values: Mapping[Key, float]  # guesses, and what is known of single experiments
    driven: list[str]  # the parameters that follow a covariate

    def name(self, key: Key) -> str:
        return key[0] if key[1] is None else in_experiment(key[0], self.experiments[key[1]])

    @cached_property
    def params(self) -> list[Key]:
        return [key for key in self.free if key[0] in self.model.params]

    @cached_property
    def differentiated(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.params))

    @cached_property
    def varied(self) -> list[str]:
        """The parameters that are not one number throughout, but for the driven ones."""
        own = [name for name, _ in self.values if name in self.model.params]
        return list(dict.fromkeys([*self.differentiated, *own]))

    def table(self, names: Sequence[str]) -> np.ndarray:
        """(name, experiment): the known values and the guesses."""
        shared, every = {**self.model.params, **self.model.state}, range(len(self.experiments))
        found = [[self.values.get((name, e), shared[name]) for e in every] for name in names]
        return np.reshape(found, (len(names), len(every)))

    @cached_property
    def holder(self) -> np.ndarray:
        """(differentiated parameter, experiment): the free one that holds there, or -1."""
        place, every = {key: k for k, key in enumerate(self.params)}, range(len(self.experiments))
        found = [
            [place.get((name, e if (name, e) in self.values else None), -1) for e in every]
            for name in self.differentiated
        ]
        return np.array(found, int).reshape(-1, len(every))

    @cached_property
    def places(self) -> dict[Key, int]:
        """The number of each estimate."""
        return {key: k for k, key in enumerate(self.free)}

    @cached_property
    def guess(self) -> np.ndarray:
        return np.array([self.values[key] for key in self.params])

    @cached_property
    def _knee(self) -> np.ndarray:
        low, high = self._ends
        signed = np.where(self.guess, np.abs(self.guess), np.minimum(1, 0.1 * (high - low)))
        return np.where((low >= 0) & (self.guess != 0), KNEE * self.guess, signed)

    @cached_property
    def _ends(self) -> np.ndarray:
        return np.reshape([self.bounds[key] for key in self.params], (-1, 2)).T

    def searched(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of the free parameters' values, which lie along the last axis."""
        return np.arcsinh(values / self._knee)

    def natural(self, z: np.ndarray) -> np.ndarray:
        return self._knee * np.sinh(z)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        return self._knee * np.cosh(z)

    @property
    def box(self) -> np.ndarray:
        """The free parameters' lowest and highest coordinates."""
        return self.searched(self._ends)

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """(varied parameter, point, experiment) from (point, free parameter)."""
        found = self._known[:, None].repeat(len(values), axis=1)
        name, experiment = np.nonzero(self.holder >= 0)
        found[name, :, experiment] = values.T[self.holder[name, experiment]]
        return found

    @cached_property
    def _known(self) -> np.ndarray:
        return self.table(self.varied)
