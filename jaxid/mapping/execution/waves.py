"""Computing a store's tiles several at a time.

A store's tiles are rectangles, and one in a chaotic zone may cost twenty times as much as another.
So a few scattered ones form a wave, whose cells are dealt out evenly to the threads. Threads then
end together. If the waves are few, a sample of each goes first, to tell what it will cost.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from jaxid.mapping.execution.executor import Columns, Executor, Progress, Worker, fill
from jaxid.mapping.execution.forecast import Forecast, Listener
from jaxid.mapping.execution.tiles import PILOT_SHARE, interleaved

# More waves than this even out by themselves.
FEW_WAVES = 16


@dataclass
class _Wave:
    tiles: list[np.ndarray]
    region: int = 0  # for the forecast
    found: Columns = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.cells = np.sort(np.concatenate(self.tiles))
        self.missing, self.unsent = len(self.cells), self.cells

    def sample(self) -> np.ndarray:
        places = next(interleaved(len(self.cells), int(PILOT_SHARE * len(self.cells)) + 1))
        self.unsent = np.delete(self.cells, places)
        return self.cells[places]

    def rest(self, threads: int) -> Iterator[np.ndarray]:
        count = len(self.unsent)
        return (self.unsent[places] for places in interleaved(count, -(-count // threads) or 1))


def in_waves(
    executor: Executor,
    work: Callable[[Worker, np.ndarray], tuple[Columns, Any]],
    tiles: Iterable[np.ndarray],
    per_wave: int,
    cells: int,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, Columns]]:
    """Each tile with its result variables. It keeps no notes.

    `cells` is the number in all the tiles.
    """
    waiting, owners = iter(tiles), dict[int, _Wave]()
    later = map(_Wave, iter(lambda: list(islice(waiting, per_wave)), []))
    first = list(islice(later, FEW_WAVES))
    few = isinstance(progress, Listener) and executor.lanes == 1
    few &= sum(wave.missing for wave in first) == cells
    for region, wave in enumerate(first if few else []):
        wave.region = region
    sizes = [wave.missing for wave in first] if few else [cells]

    def parts() -> Iterator[np.ndarray]:
        samples = [(wave, wave.sample()) for wave in first if few]
        rest = (
            (wave, part) for wave in chain(first, later) for part in wave.rest(executor.threads)
        )
        for wave, part in chain(samples, rest):
            owners[part[0]] = wave
            yield part

    forecast = Forecast(progress, executor.threads, sizes, lambda part: owners[part[0]].region)
    for part, (found, _) in executor.share(work, parts(), forecast):
        wave = owners.pop(part[0])
        fill(wave.found, len(wave.cells), np.searchsorted(wave.cells, part), found)
        wave.missing -= len(part)
        if not wave.missing:
            for tile in wave.tiles:
                rows = np.searchsorted(wave.cells, tile)
                yield tile, {name: values[rows] for name, values in wave.found.items()}
            wave.found.clear()
