"""`sweep`: the long-run behaviour of every cell of a grid."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxid.attractors.settings import DEFAULT_RTOL, Settings
from jaxid.attractors.settling import settle
from jaxid.compiler.kernel import failure_since
from jaxid.errors import InputError
from jaxid.mapping.capacity import FEWEST_STORED_CELLS, check_sweep_fits, thread_count
from jaxid.mapping.curves import add_curves, check_curves
from jaxid.mapping.dataset import backend, provenance, sweep_dataset, unfinished_dataset
from jaxid.mapping.execution.cluster import QUEUED, DaskExecutor
from jaxid.mapping.execution.devices import Device
from jaxid.mapping.execution.executor import (
    Columns,
    Executor,
    LocalExecutor,
    Progress,
    Worker,
    fill,
    tile_size,
)
from jaxid.mapping.execution.forecast import Forecast, Listener
from jaxid.mapping.execution.progress import reporter
from jaxid.mapping.execution.tiles import LARGEST_TILE, interleaved
from jaxid.mapping.execution.waves import in_waves
from jaxid.mapping.grid import axis_names, make_grid
from jaxid.mapping.multistability.coexistence import BESIDE, survey
from jaxid.mapping.multistability.hysteresis import check_hysteresis, up_and_down
from jaxid.mapping.multistability.neighbours import attractors
from jaxid.mapping.storage.identity import identity
from jaxid.models.definition import Model
from jaxid.models.expressions import Observe, Thresholds, prepared

# A store is written in about this many waves of tiles.
WAVES, TILES_PER_THREAD = 3, 8
# A cluster may grow at any time, so its store has enough tiles for many workers.
FEWEST_CLUSTER_TILES, SMALLEST_CLUSTER_TILE = 256, 512
# A smaller result is read from its store at once, so that it stays whole if the store is moved.
LARGEST_LOADED = 2**25


def sweep(
    model: Model,
    axes: Mapping[str, ArrayLike] | pd.DataFrame,
    *,
    params: Mapping[str, ArrayLike] | None = None,
    initial: Mapping[str, ArrayLike] | None = None,
    observe: Observe = None,
    peak_threshold: Thresholds = None,
    transient: float | None = None,
    duration: float | None = None,
    rtol: float = DEFAULT_RTOL,
    early_exit: bool = True,
    exponents: int = 1,
    starts: int = 1,
    seed: int = 0,
    maxima: int = 0,
    minima: int = 0,
    hysteresis: str | None = None,
    curves: bool | str = False,
    max_steps: int | None = None,
    solver: str = "auto",
    device: Device = None,
    threads: int | None = None,
    store: str | os.PathLike[str] | None = None,
    tile: int | None = None,
    client: Any = None,
    progress: Callable[[int], None] | bool | None = None,
) -> xr.Dataset:
    """Map what a model does in the long run.

    Args:
        model: From `@jaxid.model` or `jaxid.load_model`.
        axes: The values of each swept parameter, or the initial values of a swept state. Every
            combination is a cell; `{}` is one cell. A DataFrame gives one cell for each row
            instead, along the dimension `sample`.
        params: Fixed parameters to override, by name. Text such as `"2*m1"` ties a parameter to
            others, or to an axis that is no parameter of the model.
        initial: Initial values to override, by name.
        observe: Quantities whose statistics over the attractor are wanted. Give a list of names or
            expressions, or a dict from names to expressions or to functions of `(t, s, p)`.
        peak_threshold: Only peaks above this value are counted. It may be a dict, by quantity.
        transient: Time to discard. By default it follows from the model's own time scales.
        duration: Time to average over. By default it follows from the model's own time scales,
            and undecided cells get longer until `max_steps` is spent.
        rtol: The solver's relative tolerance, on the state and on the tangent vectors.
        early_exit: Stop a cell once it is proved to be on an equilibrium or a cycle.
        exponents: How many leading Lyapunov exponents to find.
        starts: Above 1, look for coexisting attractors: from this many sampled initial states, from
            beside the equilibria, and from the attractors of neighbouring cells. They are counted
            in `attractors`; the other variables still describe the default initial state.
        seed: Chooses the sampled initial states.
        maxima: How many successive local maxima of each state to keep, for an orbit diagram.
        minima: The same, of local minima.
        hysteresis: A swept parameter to run up and then down, with each cell starting where the
            last one ended. The result gains the dimension `direction`.
        curves: Add the bifurcation curves of a map of two parameters. With "equilibria", only
            those of equilibria are traced, which is much faster.
        max_steps: The most solver steps for one cell. At the default `rtol` it is 2**18, or 2**24
            if `transient` or `duration` is given.
        solver: "tsit5" (explicit), "kvaerno5" (implicit), or "auto" to move stiff cells from the
            first to the second.
        device: "cpu", "gpu", "gpu:1", a JAX device, or a list of these. By default the CPU, and
            the GPUs that should make it faster.
        threads: By default one for each core, or as many as the chosen GPUs keep busy.
        store: A folder, such as "map.zarr", that takes each tile as it finishes. The same call
            resumes it. A large result is read from there only as it is used.
        tile: The most cells in a tile, which is the most that a thread loses when interrupted.
        client: A `dask.distributed.Client` whose workers do the computing.
        progress: True for a bar, or a function that is called, from any thread, with
            the number of cells that have just finished.

    Returns:
        A Dataset with a dimension for each axis. A cell that cannot be decided, or cannot be
        integrated, says so in `regime` and `reason`; only bad input raises.
    """
    model = prepared(model, params, initial, axis_names(axes), observe, peak_threshold)
    grid = make_grid(model, axes)
    settings = Settings(
        transient,
        duration,
        rtol,
        early_exit,
        exponents,
        max_steps,
        solver,
        starts,
        seed,
        maxima,
        minima,
    )
    if curves:
        check_curves(grid, curves)
    if hysteresis is not None:
        check_hysteresis(grid, hysteresis, starts, store is not None)
    settings.check_for(model)
    if store is not None and not (isinstance(store, str | os.PathLike) and os.fspath(store)):
        raise InputError(f"store must be the path of a folder, such as 'map.zarr', not {store!r}.")
    if store is not None and "://" in os.fspath(store):
        raise InputError(f"A store must be a folder on a mounted disk, not {store!r}.")
    if client is not None and threads is not None:
        raise InputError("With a cluster, each worker has its own threads. Drop `threads`.")
    check_sweep_fits(
        grid.size,
        len(model.state),
        settings.recorded() | {"observed": len(model.observed), "threads": threads, "tile": tile},
        stored=store is not None,
    )
    threads = None if threads is None else thread_count(threads)
    executor: Executor = (
        LocalExecutor(grid, settings, device, threads)
        if client is None
        else DaskExecutor(grid, settings, device, client)
    )
    recorded = settings.recorded() | ({"hysteresis": hysteresis} if hysteresis else {})
    attrs = provenance(model, "sweep", recorded, executor.device) | backend(executor.obstacle)
    blank = unfinished_dataset(grid, settings, executor.drifting, attrs)
    began = time.monotonic()
    with reporter(progress, model.name, grid.size) as report:
        if hysteresis is not None:
            result = up_and_down(executor, hysteresis, attrs, report)
        elif store is None:
            result = sweep_dataset(grid, _in_memory(executor, tile, report), attrs)
        else:
            blank = blank.assign_attrs(identity(grid))
            result = _in_store(executor, Path(store).expanduser(), blank, tile, report)
    if not executor.obstacle and (failure := failure_since(began)):
        result.attrs |= backend(failure)
    return add_curves(result, model, curves, threads, store) if curves else result


def _compute(worker: Worker, numbers: np.ndarray) -> tuple[Columns, Columns]:
    """The result variables of some cells, and any notes for the search of attractors."""
    if worker.settings.starts > 1:
        return survey(worker, numbers)
    x, params = worker.grid.cells(numbers)
    outcome = settle(worker.systems, x, params, worker.settings, worker.progress)
    return worker.describe(outcome, params), {}


def _orbits_per_cell(settings: Settings) -> int:
    return settings.starts + BESIDE if settings.starts > 1 else 1


def _in_memory(executor: Executor, tile: int | None, progress: Progress) -> Columns:
    cells, notes = executor.grid.size, []
    size = tile or tile_size(executor, cells, _orbits_per_cell(executor.settings))
    # Small tiles cost a little time, and a GPU has no lanes to spare for them.
    foretold = isinstance(progress, Listener) and executor.lanes == 1
    parts = interleaved(cells, size, pilots=executor.threads if foretold else 0)
    arrays: Columns = {}
    for numbers, (found, noted) in executor.share(
        _compute, parts, Forecast(progress, executor.threads, [cells])
    ):
        fill(arrays, cells, numbers, found)
        notes.append(noted)
    return arrays | attractors(executor, notes) if executor.settings.starts > 1 else arrays


def _stored_tile(executor: Executor) -> int:
    """The cells in a tile of a new store. It keeps them, whatever resumes it."""
    grid, orbits = executor.grid, _orbits_per_cell(executor.settings)
    largest = tile_size(executor, grid.size, orbits)
    if executor.lanes > 1 and orbits > 1:  # these are computed one by one, and must fill the GPU
        return largest
    if executor.remote:
        count, fewest = max(QUEUED * executor.threads, FEWEST_CLUSTER_TILES), SMALLEST_CLUSTER_TILE
    else:
        count, fewest = TILES_PER_THREAD * executor.threads, FEWEST_STORED_CELLS
    return min(max(grid.size // count, fewest // orbits, 1), largest, LARGEST_TILE)


def _encoded(encoder: Any, worker: Worker, numbers: np.ndarray) -> Any:
    return encoder(numbers, *_compute(worker, numbers))


def _files(executor: Executor, tiles: Any, singly: bool, progress: Progress) -> Iterator[Any]:
    """The files of the tiles that are left, as they are computed."""
    size, each = executor.grid.size, math.prod(tiles.tiling.chunk)
    left, pending = size - tiles.finished, tiles.pending()
    most = executor.threads * tile_size(executor, size) // each
    per_wave = min(math.ceil(size / each / (WAVES if executor.lanes == 1 else 1)), most)
    if per_wave > 1 and not singly and not executor.remote:
        for numbers, found in in_waves(executor, _compute, pending, per_wave, left, progress):
            yield tiles.encoder(numbers, found, {})
        return

    def groups() -> Iterator[np.ndarray]:
        """Several tiles to a task, and fewer as more workers come or the end draws near."""
        unsent = left
        while some := list(
            islice(pending, max(tile_size(executor, unsent // QUEUED + 1) // each, 1))
        ):
            unsent -= len(cells := np.concatenate(some))
            yield cells

    work, forecast = partial(_encoded, tiles.encoder), Forecast(progress, executor.threads, [left])
    for _, files in executor.share(work, pending if singly else groups(), forecast):
        yield files


def _in_store(
    executor: Executor, path: Path, blank: xr.Dataset, tile: int | None, progress: Progress
) -> xr.Dataset:
    from jaxid.mapping.storage import filling, ledger, store, zarr_arrays  # Zarr is slow to import

    grid, several = executor.grid, executor.settings.starts > 1
    if not store.check_store(path, blank.attrs):
        store.create(path, blank, tile or _stored_tile(executor))
    with store.locked(path):
        tiles = filling.Tiles(path, blank, noted=several)
        if tiles.finished:
            progress(tiles.finished)
        try:
            for files in _files(executor, tiles, bool(tile) or several, progress):
                tiles.put(files)
            if several and not all(store.holds(path, n) for n in ("attractor", "undecided_starts")):
                ledger.add_attractors(executor, path, tiles.tiling)
        except BaseException as error:
            error.add_note(
                f"{tiles.finished:,} of {grid.size:,} cells are safe in {path}. Run the same "
                "sweep again to resume."
            )
            raise
    result = zarr_arrays.read(path)
    return result.load() if result.nbytes <= LARGEST_LOADED else result
