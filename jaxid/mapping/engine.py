"""Computing tiles of a grid on this machine's devices."""

import queue
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from jaxid.dynamics.settings import Settings, check_count
from jaxid.dynamics.settling import settle
from jaxid.dynamics.system import Systems
from jaxid.mapping import devices, tiles
from jaxid.mapping.dataset import columns
from jaxid.mapping.grid import Grid

Columns = dict[str, np.ndarray]
# One thread judges orbits on the host while the other keeps the GPU busy.
THREADS_PER_GPU = 2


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
        self.tile_size = tiles.tile_size(grid.size, states, self.threads, places[0].lanes)
        self._idle: queue.SimpleQueue[Systems] = queue.SimpleQueue()
        for thread in range(self.threads):
            self._idle.put(systems[thread % len(systems)])

    def compute(
        self, numbers: np.ndarray, progress: Callable[[int], None] | None = None
    ) -> Columns:
        """The result variables of the cells with these numbers."""
        systems = self._idle.get()
        try:
            x, params = self.grid.cells(numbers)
            outcome = settle(systems, x, params, self.settings, progress or (lambda cells: None))
        finally:
            self._idle.put(systems)
        return columns(self.grid.model, outcome)

    def run(
        self, parts: Iterable[np.ndarray], progress: Callable[[int], None] | None
    ) -> Iterator[tuple[np.ndarray, Columns]]:
        """Each part with its results, as they finish."""
        return tiles.in_parallel(
            lambda numbers: self.compute(numbers, progress), parts, self.threads, self._stop
        )
