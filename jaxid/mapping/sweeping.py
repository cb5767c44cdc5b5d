"""`sweep`: the long-run behaviour of every cell of a grid."""

from collections.abc import Callable, Mapping
from dataclasses import asdict

import xarray as xr
from numpy.typing import ArrayLike

from jaxid.dynamics.settings import DEFAULT_RTOL, Settings
from jaxid.mapping.coexistence import with_attractors
from jaxid.mapping.dataset import provenance, sweep_dataset
from jaxid.mapping.devices import Device
from jaxid.mapping.engine import Columns, Engine, fill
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
    starts: int = 1,
    seed: int = 0,
    maxima: int = 0,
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
        starts: Above 1, look for coexisting attractors: from this many well-spread starts, from
            beside the equilibria, and from the attractors of neighbouring cells. They are counted
            in `attractors`; the other variables still describe the model's own start.
        seed: Chooses the spread starts.
        maxima: How many successive local maxima of each state to keep, for an orbit diagram.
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
    settings = Settings(
        transient, duration, rtol, early_exit, exponents, max_steps, solver, starts, seed, maxima
    )
    settings.check_for(model)
    engine = Engine(grid, settings, device, threads)
    arrays = (with_attractors if starts > 1 else _own_starts)(engine, progress)
    return sweep_dataset(grid, arrays, provenance(model, "sweep", asdict(settings), engine.device))


def _own_starts(engine: Engine, progress: Callable[[int], None] | None) -> Columns:
    grid = engine.grid
    arrays: Columns = {}
    for numbers, found in engine.run(interleaved(grid.size, engine.tile_size), progress):
        fill(arrays, grid.size, numbers, found)
    return arrays
