"""Computing tiles of a grid on this machine's devices."""

import queue
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from jaxid.attractors.maxima import local_extremes
from jaxid.attractors.observables import observe
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.settings import Settings, check_count
from jaxid.integration.system import Systems
from jaxid.mapping.dataset import columns
from jaxid.mapping.execution import devices, tiles
from jaxid.mapping.execution.forecast import Forecast
from jaxid.mapping.grid import Grid

Columns = dict[str, np.ndarray]
Progress = Callable[[int], None]
Part = TypeVar("Part")
Result = TypeVar("Result")
# One thread judges orbits on the host while the other keeps the GPU busy.
THREADS_PER_GPU = 2


def unreported(cells: int) -> None:
    """The progress of work that nobody watches."""


def fill(arrays: Columns, rows: int, numbers: np.ndarray, found: Columns) -> None:
    """Put the variables of some rows into those of all."""
    for name, values in found.items():
        if name not in arrays:
            arrays[name] = np.empty((rows, *values.shape[1:]), values.dtype)
        arrays[name][numbers] = values


@dataclass(frozen=True)
class Worker:
    """What one thread has at hand, on this machine or on a cluster's worker."""

    grid: Grid
    settings: Settings
    systems: Systems
    progress: Progress

    def describe(self, outcome: Outcome, params: np.ndarray) -> Columns:
        """The result variables of some outcomes."""
        given = self.systems, outcome, params, self.settings
        found = columns(self.grid.model, outcome, self.systems.field.drifting)
        if self.settings.maxima:
            found["local_maxima"] = local_extremes(*given, 1)
        if self.settings.minima:
            found["local_minima"] = local_extremes(*given, -1)
        if self.grid.model.observed:
            found |= {f"observed_{name}": values.T for name, values in observe(*given).items()}
        return found


class Executor(Protocol):
    """Threads that share a sweep's work."""

    grid: Grid
    settings: Settings
    device: str
    obstacle: str  # to native code, if there is one
    drifting: dict[str, np.ndarray]  # as `Field.drifting` gives it
    threads: int
    lanes: int  # the cells that fill a GPU, or 1
    remote: bool  # whether it is a cluster

    def share(
        self,
        work: Callable[[Worker, Part], Result],
        parts: Iterable[Part],
        progress: Progress = unreported,
    ) -> Iterator[tuple[Part, Result]]:
        """Each part with the result of `work` on it, as they finish. All of them must pickle."""


def tile_size(executor: Executor, cells: int, starts: int = 1) -> int:
    """The cells in a tile, if each has so many starts."""
    states = len(executor.grid.model.state)
    return max(
        tiles.tile_size(cells * starts, states, executor.threads, executor.lanes) // starts, 1
    )


class LocalExecutor:
    """This machine's threads. Making one traces the model, so its mistakes show before any work."""

    remote = False

    def __init__(
        self, grid: Grid, settings: Settings, device: devices.Device, threads: int | None
    ) -> None:
        found, states = (
            devices.find_devices(device, grid.size * settings.starts),
            len(grid.model.state),
        )
        self._stop = tiles.Stop()

        def prepared(one: Any) -> Systems:
            place = devices.target(
                one, states, grid.size // (threads or THREADS_PER_GPU * len(found))
            )
            return Systems(grid.model, grid.free, place, self._stop.check)

        if threads is not None:
            check_count("threads", threads)
        systems = [prepared(one) for one in found]
        self.obstacle = systems[0].field.obstacle()
        if self.obstacle and systems[0].field.target.gpu:  # such a model runs on the CPU
            found = devices.find_devices("cpu")
            systems = [prepared(found[0])]
        if threads is None:
            wide = any(map(devices.is_accelerator, found))
            threads = THREADS_PER_GPU * len(found) if wide else tiles.usable_cores()
        self.grid, self.settings, self.device = grid, settings, devices.describe(found)
        self.threads = max(threads, len(found))
        self.lanes = devices.lanes(found[0], states, grid.size * settings.starts // self.threads)
        self.drifting = systems[0].field.drifting
        self._idle: queue.SimpleQueue[Systems] = queue.SimpleQueue()
        for thread in range(self.threads):
            self._idle.put(systems[thread % len(systems)])

    def do(
        self, work: Callable[[Worker, Part], Result], part: Part, progress: Progress = unreported
    ) -> Result:
        """Work on one part in the calling thread, as soon as a device is idle."""
        systems = self._idle.get()
        try:
            return work(Worker(self.grid, self.settings, systems, progress), part)
        finally:
            self._idle.put(systems)

    def share(
        self,
        work: Callable[[Worker, Part], Result],
        parts: Iterable[Part],
        progress: Progress = unreported,
    ) -> Iterator[tuple[Part, Result]]:
        forecast = progress if isinstance(progress, Forecast) else None

        def timed(part: Any) -> Result:
            with forecast.timing(part) if forecast else nullcontext():
                return self.do(work, part, progress)

        meanwhile = forecast.publish if forecast else lambda: None
        return tiles.in_parallel(timed, parts, self.threads, self._stop, meanwhile)
