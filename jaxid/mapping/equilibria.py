"""`equilibria`: every equilibrium of every cell of a grid, with its stability."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxid.errors import InputError, check_count
from jaxid.integration.field import Field
from jaxid.invariants.listing import list_equilibria
from jaxid.invariants.search import STARTS, trials_per_start
from jaxid.invariants.stability import Stability
from jaxid.mapping.capacity import check_count_fits, check_equilibria_fit, thread_count
from jaxid.mapping.curves import add_curves, check_curves
from jaxid.mapping.dataset import flags, grid_dataset, provenance, side_by_side
from jaxid.mapping.execution import tiles
from jaxid.mapping.execution.progress import reporter
from jaxid.mapping.grid import Grid, axis_names, make_grid
from jaxid.models.definition import Model, refuse_events
from jaxid.models.expressions import prepared

# Cells in a tile: a fraction of a second's work, so that progress shows and Ctrl-C is answered.
TILE = 2048


def equilibria(
    model: Model,
    axes: Mapping[str, ArrayLike] | pd.DataFrame,
    *,
    params: Mapping[str, ArrayLike] | None = None,
    initial: Mapping[str, ArrayLike] | None = None,
    curves: bool | str = False,
    starts: int = STARTS,
    threads: int | None = None,
    progress: Callable[[int], None] | bool | None = None,
) -> xr.Dataset:
    """Find the equilibria within a model's bounds, stable or not, and with any species absent.

    Args:
        model: From `@jaxid.model` or `jaxid.load_model`. It must not depend on time.
        axes: The values of each swept parameter. Every combination is a cell; `{}` is one cell.
            A DataFrame gives one cell for each row instead.
        params: Fixed parameters to override, by name. Text ties a parameter to others.
        initial: Initial values to override, by name. They set the scale of the search.
        curves: Add the bifurcation curves of a map of two parameters. With "equilibria", only
            those of equilibria are traced, which is much faster.
        starts: Starts of Newton's method for each state that is free, on each face of the state
            space. Raise it to check that nothing was missed.
        threads: By default one for each core.
        progress: True for a bar, or a function to call with each count of finished cells.

    Returns:
        A Dataset with a dimension for each axis. `equilibria` counts those of a cell, and their
        places, eigenvalues, classes and invasion rates lie along `equilibrium`.
    """
    model = prepared(model, params, initial, axis_names(axes))
    grid = make_grid(model, axes)
    if curves:
        check_curves(grid, curves)
    threads = thread_count(threads)
    check_count("starts", starts)
    check_equilibria_fit(grid.size, len(model.state))
    field = autonomous_field(grid)
    if starts > STARTS:
        trials = trials_per_start(field, *grid.cells(np.array([0, grid.size - 1])))
        each = min(threads, grid.size) * trials * 128 * (len(model.state) + 1)
        check_count_fits("starts", starts, each)
    size = min(max(TILE >> max(len(model.state) - 3, 0), 1), -(-grid.size // threads))
    complete, parts = np.empty(grid.size, bool), []
    with reporter(progress, model.name, grid.size) as report:
        for numbers, (found, ended) in tiles.in_parallel(
            lambda numbers: list_equilibria(field, *grid.cells(numbers), starts),
            tiles.interleaved(grid.size, size),
            threads,
            tiles.Stop(),
        ):
            complete[numbers] = ended
            parts.append(found | {"cell": numbers[found["cell"]]})
            report(len(numbers))
    listed = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    arrays = side_by_side(listed.pop("cell"), listed, grid.size)
    kind = arrays["stability_class"]
    stable = np.isin(kind, (Stability.STABLE_NODE, Stability.STABLE_FOCUS))
    counts = {
        "equilibria": (kind != Stability.NONE).sum(axis=1, dtype=np.int32),
        "stable_equilibria": stable.sum(axis=1, dtype=np.int32),
        "search_complete": complete,
    }
    attrs = provenance(model, "equilibria", {"starts": starts}, "cpu")
    result = grid_dataset(grid, counts | arrays, attrs)
    result["stability_class"].attrs |= flags(Stability)
    return add_curves(result, model, curves, threads) if curves else result


def autonomous_field(grid: Grid) -> Field:
    refuse_events(grid.model, "the search for equilibria")
    field = Field(grid.model, grid.free)
    if field.forced:
        raise InputError(
            f"{grid.model.name} depends on time, so it has no equilibria to list. Switch the "
            "forcing off with a fixed parameter, or map its long-run behaviour with a sweep."
        )
    return field
