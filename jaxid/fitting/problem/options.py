"""The options of a fit that are given by series: the kind of noise, its scale, and limits."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxid.errors import InputError, finite_number, known_names, unknown_name
from jaxid.fitting.observations.reading import Data
from jaxid.fitting.problem.likelihood import COUNTED, NOISES

ESTIMATE = "estimate"


def _by_series(data: Data, given: object, default: object) -> list[object]:
    """A series may be named by what it observes, or by its column."""
    if not isinstance(given, Mapping):
        return [default if given is None else given] * len(data.columns)
    for name in given:
        if name not in data.columns and name not in data.columns.values():
            raise unknown_name("observed state", name, data.columns)
    return [given.get(key, given.get(column, default)) for key, column in data.columns.items()]


def noise_kinds(data: Data, noise: object) -> list[str]:
    kinds = [re.sub("[- ]", "_", str(kind)) for kind in _by_series(data, noise, "normal")]
    known_names("noise", kinds, NOISES)
    return kinds


def noise_scales(data: Data, given: object, kinds: list[str]) -> np.ndarray | None:
    """None if each series' is to be estimated."""
    if isinstance(given, str) and given == ESTIMATE:
        return None
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"Give noise_scale by state, such as {{'prey': 10}}, or as {ESTIMATE!r}, not {given!r}."
        )
    found = _by_series(data, given, 1)
    for name, value, kind in zip(data.columns, found, kinds, strict=True):
        if finite_number(f"The noise scale of {name!r}", value) <= 0:
            raise InputError(f"The noise scale of {name!r} must be above zero, not {value!r}.")
        if value != 1 and kind in COUNTED:
            raise InputError(f"{name!r} is a count, so its noise has no scale to set.")
    return np.array(found, float)


def with_limits(data: Data, given: object) -> Data:
    """The data with each value under its series' detection limit marked as `below` that."""
    values, below = data.values.copy(), data.below.copy()
    for j, limit in enumerate(_by_series(data, given, None)):
        if limit is not None:
            limit = finite_number("A detection limit", limit)
            under = np.where(below[:, j], np.isinf(values[:, j]), values[:, j] < limit)
            values[under, j], below[under, j] = limit, True
    for row, j in np.argwhere(np.isinf(values)).tolist():
        raise InputError(
            f"{data.places[row]}: {list(data.columns.values())[j]} is below a limit that is not "
            "given. Give it as `detection_limit`, or write it in the cell, as in <0.5."
        )
    return replace(data, values=values, below=below)
