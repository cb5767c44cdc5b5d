"""The free parameters and initial states, their bounds, and the scale they are searched on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.errors import InputError, finite_number, unknown_name
from jaxid.models.definition import Model, limits, with_values

# A positive parameter is searched as asinh(value / (KNEE * guess)). That is its log, except near
# zero, which it can therefore reach and leave again.
KNEE = 1e-3


@dataclass(frozen=True)
class Unknowns:
    params: list[str]
    states: list[str]
    bounds: Mapping[str, tuple[float, float]]
    knee: np.ndarray

    def searched(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of parameter values, which lie along the last axis."""
        return np.arcsinh(values / self.knee)

    def values(self, z: np.ndarray) -> np.ndarray:
        return self.knee * np.sinh(z)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        return self.knee * np.cosh(z)

    @property
    def box(self) -> np.ndarray:
        """The parameters' lowest and highest coordinates."""
        return self.searched(np.reshape([self.bounds[name] for name in self.params], (-1, 2)).T)


def choose(model: Model, free: Any, bounds: Any) -> tuple[Model, Unknowns]:
    """The unknowns, and the model with its guesses moved inside their bounds."""
    names = checked_names("free", free, [*model.params, *model.state], "parameter or state")
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"Give bounds by name, such as {{'K': (1, 10)}}, not {bounds!r}.")
    guesses = {**model.params, **model.state}
    ends = {
        name: limits(model, name)
        if name in model.state
        else (0.0 if guesses[name] > 0 else -math.inf, math.inf)
        for name in names
    }
    for name, pair in (bounds or {}).items():
        if name not in names:
            raise unknown_name("free name to bound:", name, names)
        low, high = ends[name] = _pair(name, pair, limits(model, name))
        if not low <= guesses[name] <= high:
            nearest = min(max(guesses[name], low), high)
            inward = min(0.1 * (high - low), 0.1 * (abs(nearest) or abs(guesses[name])))
            guesses[name] = nearest + (inward if nearest == low else -inward)
    params = [name for name in model.params if name in names]
    knee = [
        KNEE * guesses[name]
        if ends[name][0] >= 0 and guesses[name]
        else abs(guesses[name]) or min(1, 0.1 * (ends[name][1] - ends[name][0]))
        for name in params
    ]
    model = with_values(model, *({n: guesses[n] for n in of} for of in (model.params, model.state)))
    return model, Unknowns(params, [n for n in model.state if n in names], ends, np.array(knee))


def checked_names(argument: str, given: Any, known: Sequence[str], kind: str) -> list[str]:
    try:
        names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    except TypeError:
        names = []
    if not names:
        raise InputError(f"`{argument}` must list at least one of: {', '.join(known)}.")
    for name in names:
        if name not in known:
            raise unknown_name(kind, name, known)
    return names


def _pair(name: str, pair: Any, widest: tuple[float, float]) -> tuple[float, float]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"The bounds of {name!r} must be (low, high), with None for no limit.")
    low, high = (
        none if end in (None, none) else finite_number(f"A bound of {name!r}", end)
        for end, none in zip(pair, (-math.inf, math.inf), strict=True)
    )
    low, high = max(low, widest[0]), min(high, widest[1])
    if low >= high:
        raise InputError(
            f"The bounds {tuple(pair)} leave {name!r} no room. Give low < high, or fix it by "
            "leaving it out of `free`."
        )
    return low, high
