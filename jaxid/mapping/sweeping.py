"""The long-run behaviour of every cell of a grid, in memory or in a store."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jaxid.attractors.settings import Settings
from jaxid.attractors.settling import settle
from jaxid.compiler.kernel import failure_since
from jaxid.errors import InputError
from jaxid.mapping.capacity import FEWEST_STORED_CELLS, check_sweep_fits, thread_count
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
from jaxid.mapping.execution.tile_groups import in_groups
from jaxid.mapping.execution.tiles import LARGEST_TILE, interleaved
from jaxid.mapping.grid import Grid
from jaxid.mapping.multistability.coexistence import BESIDE, survey
from jaxid.mapping.multistability.hysteresis import check_hysteresis, up_and_down
from jaxid.mapping.multistability.neighbours import attractors
from jaxid.mapping.storage.identity import identity

if TYPE_CHECKING:
    from distributed import Client

    from jaxid.mapping.storage.filling import Encoder, Files, Tiles
    from jaxid.mapping.storage.tiling import Index

# A store is written in about this many groups of tiles.
GROUPS, TILES_PER_THREAD = 3, 8
# A cluster may grow at any time, so its store has enough tiles for many workers.
FEWEST_CLUSTER_TILES, SMALLEST_CLUSTER_TILE = 256, 512
# A smaller result is read from its store at once, so that it stays whole if the store is moved.
LARGEST_LOADED = 2**25


def sweep_grid(
    grid: Grid,
    settings: Settings,
    *,
    hysteresis: str | None = None,
    device: Device = None,
    threads: int | None = None,
    store: str | os.PathLike[str] | None = None,
    tile: int | None = None,
    client: Client | None = None,
    progress: Callable[[int], None] | bool | None = None,
) -> xr.Dataset:
    """The keywords are those of `jaxid.sweep`."""
    model = grid.model
    if hysteresis is not None:
        check_hysteresis(grid, hysteresis, settings.starts, store is not None)
        # Its cells come one row at a time, which is too few for a card.
        device = "cpu" if device in (None, "auto") else device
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
    return result


def settings_in(given: Mapping[str, Any]) -> Settings:
    """From keywords of a sweep, some of which may be of another kind."""
    return Settings(**{f.name: given[f.name] for f in fields(Settings) if f.name in given})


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


def _encoded(encoder: Encoder, worker: Worker, numbers: np.ndarray) -> dict[Index, Files]:
    return encoder(numbers, *_compute(worker, numbers))


def _files(
    executor: Executor, tiles: Tiles, singly: bool, progress: Progress
) -> Iterator[dict[Index, Files]]:
    """The files of the tiles that are left, as they are computed."""
    size, each = executor.grid.size, math.prod(tiles.tiling.chunk)
    left, pending = size - tiles.finished, tiles.pending()
    most = executor.threads * tile_size(executor, size) // each
    per_group = min(math.ceil(size / each / (GROUPS if executor.lanes == 1 else 1)), most)
    if per_group > 1 and not singly and not executor.remote:
        for numbers, found in in_groups(executor, _compute, pending, per_group, left, progress):
            yield tiles.encoder(numbers, found, {})
        return

    def tasks() -> Iterator[np.ndarray]:
        """Several tiles to a task, and fewer as more workers come or the end draws near."""
        unsent = left
        while some := list(
            islice(pending, max(tile_size(executor, unsent // QUEUED + 1) // each, 1))
        ):
            unsent -= len(cells := np.concatenate(some))
            yield cells

    work, forecast = partial(_encoded, tiles.encoder), Forecast(progress, executor.threads, [left])
    for _, files in executor.share(work, pending if singly else tasks(), forecast):
        yield files


def _in_store(
    executor: Executor, path: Path, blank: xr.Dataset, tile: int | None, progress: Progress
) -> xr.Dataset:
    # Zarr is slow to import.
    from jaxid.mapping.storage import filling, search_state, store, zarr_arrays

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
                search_state.add_attractors(executor, path, tiles.tiling)
        except BaseException as error:
            error.add_note(
                f"{tiles.finished:,} of {grid.size:,} cells are safe in {path}. Run the same "
                "sweep again to resume."
            )
            raise
    result = zarr_arrays.read(path)
    return result.load() if result.nbytes <= LARGEST_LOADED else result
