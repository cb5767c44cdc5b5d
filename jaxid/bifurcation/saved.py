"""A diagram from its saved tables, enough to draw it. Its model has names but no equations."""

import json
from typing import Any, NoReturn

import pandas as pd
import xarray as xr

from jaxid.bifurcation.diagram import Diagram
from jaxid.errors import InputError
from jaxid.models.definition import Model


def _no_equations(*args: Any) -> NoReturn:
    raise InputError("A saved diagram does not hold its model. Load that with load_model.")


def restored(saved: xr.Dataset) -> Diagram:
    attrs = saved.attrs
    words = json.loads(attrs["labels"])
    model = Model(
        attrs["model"],
        _no_equations,
        json.loads(attrs["initial"]),
        json.loads(attrs["params"]),
        traits=tuple(words["traits"]),
        preset=attrs["preset"] or None,
        descriptions=words["descriptions"],
        units=words["units"],
        symbols=json.loads(attrs.get("symbols", "{}")),
        time_unit=attrs["time_unit"],
    )
    points, branches, solutions = (
        pd.DataFrame(
            {
                str(name).removeprefix(f"{row}_"): values.values
                for name, values in saved.data_vars.items()
                if values.dims == (row,)
            }
        )
        for row in ("point", "branch", "solution")
    )
    ranges = {name: tuple(ends) for name, ends in json.loads(attrs["ranges"]).items()}
    settings, notes = json.loads(attrs["settings"]), tuple(attrs["notes"].splitlines())
    return Diagram(model, ranges, settings, points, branches, solutions, notes)
