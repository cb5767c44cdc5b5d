"""Computing tiles of a grid on this machine's devices."""

import queue
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from jaxid.dynamics.maxima import local_maxima
from jaxid.dynamics.outcome import Outcome
from jaxid.dynamics.settings import Settings, check_count
from jaxid.dynamics.settling import settle
from jaxid.dynamics.system import Systems
from jaxid.mapping import devices, tiles
from jaxid.mapping.dataset import columns
from jaxid.mapping.grid import Grid

Columns = dict[str, np.ndarray]
_Result = TypeVar("_Result")
# One thread judges orbits on the host while the other keeps the GPU busy.
THREADS_PER_GPU = 2


def fill(arrays: Columns, rows: int, numbers: np.ndarray, found: Columns) -> None:
    """Put the variables of some rows into those of all."""
    for name, values in found.items():
        if name not in arrays:
            arrays[name] = np.empty((rows, *values.shape[1:]), values.dtype)
        arrays[name][numbers] = values


class Engine:
    """Making one traces the model, so that its mistakes show before any work starts."""

    def __init__(
        self, grid: Grid, settings: Settings, device: devices.Device, threads: int | None
    ) -> None:
        found, states = devices.find_devices(device), len(grid.model.state)
        if threads is None:
            wide = any(map(devices.is_accelerator, found))
            threads = THREADS_PER_GPU * len(found) if wide else tiles.usable_cores()
        check_count("threads", threads)
        self.grid, self.settings, self.device = grid, settings, devices.describe(found)
        self.threads, self._stop = max(threads, len(found)), tiles.Stop()
        places = [devices.placement(one, states, grid.size // self.threads) for one in found]
        systems = [Systems(grid.model, grid.free, place, self._stop.check) for place in places]
        self.lanes = places[0].lanes
        self.tile_size = tiles.tile_size(grid.size, states, self.threads, self.lanes)
        self._idle: queue.SimpleQueue[Systems] = queue.SimpleQueue()
        for thread in range(self.threads):
            self._idle.put(systems[thread % len(systems)])

    def share(
        self, work: Callable[[Systems, np.ndarray], _Result], parts: Iterable[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, _Result]]:
        """Each part with the result of `work` on it, as they finish."""

        def on_idle_device(part: np.ndarray) -> _Result:
            systems = self._idle.get()
            try:
                return work(systems, part)
            finally:
                self._idle.put(systems)

        return tiles.in_parallel(on_idle_device, parts, self.threads, self._stop)

    def describe(self, systems: Systems, outcome: Outcome, params: np.ndarray) -> Columns:
        """The result variables of some outcomes."""
        found = columns(self.grid.model, outcome)
        if self.settings.maxima:
            found["local_maxima"] = local_maxima(systems, outcome, params, self.settings)
        return found

    def run(
        self, parts: Iterable[np.ndarray], progress: Callable[[int], None] | None
    ) -> Iterator[tuple[np.ndarray, Columns]]:
        """The numbers of some cells with their result variables, as they finish."""

        def compute(systems: Systems, numbers: np.ndarray) -> Columns:
            x, params = self.grid.cells(numbers)
            outcome = settle(systems, x, params, self.settings, progress or (lambda cells: None))
            return self.describe(systems, outcome, params)

        return self.share(compute, parts)
