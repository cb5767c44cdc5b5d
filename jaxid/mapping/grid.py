"""The cells of a sweep: every combination of the values on its axes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.errors import InputError, unknown_name
from jaxid.models.definition import Model, check_start


@dataclass(frozen=True)
class Grid:
    """Cells are numbered in C order, and made only when asked for."""

    model: Model
    axes: Mapping[str, np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def free(self) -> list[str]:
        """The swept parameters, in the model's order so that the axes' order changes no code."""
        return [name for name in self.model.params if name in self.axes]

    def cells(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (state, cell) starts and (free parameter, cell) values of some cells."""
        places = np.unravel_index(numbers, self.shape) if self.axes else ()
        values = {name: self.axes[name][i] for name, i in zip(self.axes, places, strict=True)}
        starts = [
            values.get(name, np.full(len(numbers), v)) for name, v in self.model.state.items()
        ]
        params = np.array([values[name] for name in self.free]).reshape(-1, len(numbers))
        return np.array(starts), params


def make_grid(model: Model, axes: Any) -> Grid:
    if not isinstance(axes, Mapping):
        raise InputError(f"Give the axes as a dict, such as {{'K': [1, 2, 3]}}, not {axes!r}.")
    checked = {}
    for name, values in axes.items():
        if name not in model.params and name not in model.state:
            raise unknown_name("axis", name, [*model.params, *model.state])
        checked[name] = number_list(f"The axis {name!r}", values)
        if name in model.state:
            check_start(model, name, checked[name].min())
            check_start(model, name, checked[name].max())
    return Grid(model, checked)


def number_list(what: str, values: Any) -> np.ndarray:
    """A copy of `values` as a non-empty, finite, one-dimensional float array."""
    try:
        array = np.asarray(values)
        numeric = array.dtype.kind in "iufO"
        array = array.astype(float) if numeric else array
    except (TypeError, ValueError):
        numeric = False
    if not numeric or array.ndim != 1:
        raise InputError(
            f"{what} must be a flat list of real numbers, such as np.linspace(0, 1, 50)."
        )
    if not len(array):
        raise InputError(f"{what} is empty. Give it at least one value.")
    if not np.isfinite(array).all():
        place = int(np.flatnonzero(~np.isfinite(array))[0])
        raise InputError(f"{what} has {array[place]} at position {place}. Use finite values only.")
    return array
