"""`curves=True`: asking continuation for the curves of a map."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from jaxid.errors import InputError
from jaxid.integration.field import Field
from jaxid.integration.forcing import forcing_period
from jaxid.mapping.capacity import thread_count
from jaxid.mapping.grid import Grid
from jaxid.models.definition import Model, refuse_events


def check_curves(grid: Grid, curves: bool | str) -> None:
    if isinstance(curves, str) and curves != "equilibria":
        raise InputError(f"curves must be true, false or 'equilibria', not {curves!r}.")
    if len(grid.free) != 2 or len(grid.shape) != 2 or min(grid.shape) < 2:
        raise InputError(
            "Bifurcation curves need exactly two axes, both parameters with several values. "
            "For one parameter, use `jaxid continue`."
        )
    refuse_events(grid.model, "bifurcation curves")
    field = Field(grid.model, grid.free)
    if field.forced and curves == "equilibria":
        raise InputError(f"{grid.model.name} is forced, so it has curves of cycles only.")
    x, params = grid.cells(np.array([grid.size - 1, grid.size // 3]))
    if field.forced and field.dynamics.discrete:
        from jaxid.bifurcation.maps.iterate import whole_period

        whole_period(field, x, params)
    elif field.forced and np.isinf(forcing_period(field, x, params).period).all():
        raise InputError(
            f"{grid.model.name} depends on time and does not repeat, so it has no curves. "
            "Drop `curves`."
        )


def add_curves(
    result: xr.Dataset,
    model: Model,
    curves: bool | str,
    threads: int | None,
    folder: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """The map with its curves. They go into its store too, if it has one."""
    from jaxid.bifurcation.overlay import with_curves  # a plain map need not wait for this

    threads = None if threads is None else thread_count(threads)
    if folder is None:
        return with_curves(result, model, curves, threads)
    from jaxid.mapping.storage import store

    with store.locked(path := Path(folder).expanduser()):
        return store.with_curves(
            path, result, curves, lambda r: with_curves(r, model, curves, threads)
        )
