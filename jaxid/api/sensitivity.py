"""How much of a map changes when each fixed parameter is moved up and down."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxid.api.maps import sweep
from jaxid.errors import InputError, known_names
from jaxid.models.definition import Model
from jaxid.plotting.categories import Category, categories

DIRECTIONS = {"down": -1, "up": 1}
# Only the regime and the survivors of the default initial state are compared.
_LEAN = {"starts": 1, "exponents": 1, "maxima": 0, "store": None}


def movable(model: Model, axes: Iterable[str], only: Sequence[str] = ()) -> list[str]:
    """The fixed parameters that a fraction moves, which leaves out those at 0."""
    fixed = [name for name in model.params if name not in axes]
    for name in known_names("fixed parameter", only, fixed):
        if not model.params[name]:
            raise InputError(f"{name} is 0, which no fraction moves. Set it, or make it an axis.")
    if not (found := list(dict.fromkeys(only)) or [n for n in fixed if model.params[n]]):
        raise InputError("There is nothing to vary: every parameter is an axis, or is 0.")
    return found


def changes(
    model: Model,
    axes: Mapping[str, np.ndarray],
    names: Sequence[str],
    vary: float,
    settings: Mapping[str, Any],
    progress: Callable[[int], None] | None = None,
) -> pd.DataFrame:
    """A row for each parameter and direction, with shares of all cells. The largest come first."""
    options = {**settings, **_LEAN, "progress": progress}
    base, rows = sweep(model, axes, **options), []
    for name in names:
        for direction, sign in DIRECTIONS.items():
            value = model.params[name] * (1 + sign * vary)
            shares = _compared(base, sweep(model, axes, params={name: value}, **options))
            rows.append({"parameter": name, "direction": direction, "value": value, **shares})
    table = pd.DataFrame(rows)
    largest = table.groupby("parameter")["changed"].transform("max")
    return table.iloc[np.argsort(-largest.to_numpy(), kind="stable")].reset_index(drop=True)


def _compared(first: xr.Dataset, second: xr.Dataset) -> dict[str, float]:
    """A cell with no answer in either map is not counted as changed."""
    shown = np.stack([categories(first), categories(second)])
    known = ~np.isin(shown, [Category.UNDECIDED, Category.FAILED]).any(axis=0)
    regime = known & (shown[0] != shown[1])
    # Near a cycle of saddles the species neither persist nor die out.
    settled = known & (shown != Category.HETEROCLINIC).all(axis=0)
    survivors = settled & (first["alive"].values != second["alive"].values).any(axis=-1)
    cells = {"changed": regime | survivors, "regime": regime, "survivors": survivors}
    return {key: float(np.mean(mask)) for key, mask in (cells | {"undecided": ~known}).items()}
