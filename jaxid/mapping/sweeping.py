"""`sweep`: the long-run behaviour of every cell of a grid."""

from collections.abc import Callable, Mapping
from dataclasses import asdict

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxid.dynamics.settings import DEFAULT_RTOL, Settings, check_count
from jaxid.dynamics.settling import settle
from jaxid.dynamics.system import Systems
from jaxid.errors import InputError
from jaxid.mapping import tiles
from jaxid.mapping.dataset import columns, provenance, sweep_dataset
from jaxid.mapping.grid import make_grid
from jaxid.models.definition import Model, with_values


def sweep(
    model: Model,
    axes: Mapping[str, ArrayLike],
    *,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    transient: float | None = None,
    duration: float | None = None,
    rtol: float = DEFAULT_RTOL,
    early_exit: bool = True,
    exponents: int = 1,
    max_steps: int | None = None,
    threads: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> xr.Dataset:
    """Map what a model does in the long run.

    Args:
        model: From `@jaxid.model` or `jaxid.load_model`.
        axes: The values of each swept parameter, or the initial values of a swept state. Every
            combination is a cell; `{}` is one cell.
        params: Fixed parameters to override, by name.
        initial: Initial values to override, by name.
        transient: Time to discard. By default it follows from the model's own time scales.
        duration: Time to average over. By default it follows from the model's own time scales,
            and undecided cells get longer until `max_steps` is spent.
        rtol: The solver's relative tolerance, on the state and on the tangent vectors.
        early_exit: Stop a cell once it is proved to be on an equilibrium or a cycle.
        exponents: How many leading Lyapunov exponents to find.
        max_steps: The most solver steps for one cell. At the default `rtol` it is 2**20, or 2**24
            if `transient` or `duration` is given.
        threads: By default one for each core.
        progress: Called, from any thread, with the number of cells that have just finished.

    Returns:
        A Dataset with a dimension for each axis. A cell that cannot be decided, or cannot be
        integrated, says so in `regime` and `reason`; only bad input raises.
    """
    model = with_values(model, params, initial)
    grid = make_grid(model, axes)
    settings = Settings(transient, duration, rtol, early_exit, exponents, max_steps)
    if exponents > len(model.state):
        raise InputError(
            f"exponents is {exponents}, but {model.name} has only {len(model.state)} states, and "
            "one exponent for each."
        )
    threads = tiles.usable_cores() if threads is None else threads
    check_count("threads", threads)
    stop = tiles.Stop()
    systems = Systems(model, grid.free, checkpoint=stop.check)

    def work(numbers: np.ndarray) -> dict[str, np.ndarray]:
        outcome = settle(systems, *grid.cells(numbers), settings, progress or (lambda cells: None))
        return columns(model, outcome)

    arrays: dict[str, np.ndarray] = {}
    parts = tiles.interleaved(grid.size, tiles.tile_size(grid.size, len(model.state), threads))
    for numbers, found in tiles.in_parallel(work, parts, threads, stop):
        for name, values in found.items():
            if name not in arrays:
                arrays[name] = np.empty((grid.size, *values.shape[1:]), values.dtype)
            arrays[name][numbers] = values
    return sweep_dataset(grid, arrays, provenance(model, "sweep", asdict(settings), "cpu"))
