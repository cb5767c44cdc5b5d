"""`sweep`: the long-run behaviour of every cell of a grid."""

from collections.abc import Callable, Mapping
from dataclasses import asdict

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxid.dynamics.settings import DEFAULT_RTOL, Settings
from jaxid.mapping.dataset import provenance, sweep_dataset
from jaxid.mapping.devices import Device
from jaxid.mapping.engine import Engine
from jaxid.mapping.grid import make_grid
from jaxid.mapping.tiles import interleaved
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
    solver: str = "auto",
    device: Device = None,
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
        max_steps: The most solver steps for one cell. At the default `rtol` it is 2**18, or 2**24
            if `transient` or `duration` is given.
        solver: "tsit5" (explicit), "kvaerno5" (implicit), or "auto" to move stiff cells from the
            first to the second.
        device: "cpu", "gpu", "gpu:1", a JAX device, or a list of these. By default every GPU, or
            else the CPU.
        threads: By default one for each core, or two for each GPU.
        progress: Called, from any thread, with the number of cells that have just finished.

    Returns:
        A Dataset with a dimension for each axis. A cell that cannot be decided, or cannot be
        integrated, says so in `regime` and `reason`; only bad input raises.
    """
    model = with_values(model, params, initial)
    grid = make_grid(model, axes)
    settings = Settings(transient, duration, rtol, early_exit, exponents, max_steps, solver)
    settings.check_for(model)
    engine = Engine(grid, settings, device, threads)
    arrays: dict[str, np.ndarray] = {}
    for numbers, found in engine.run(interleaved(grid.size, engine.tile_size), progress):
        for name, values in found.items():
            if name not in arrays:
                arrays[name] = np.empty((grid.size, *values.shape[1:]), values.dtype)
            arrays[name][numbers] = values
    return sweep_dataset(grid, arrays, provenance(model, "sweep", asdict(settings), engine.device))
