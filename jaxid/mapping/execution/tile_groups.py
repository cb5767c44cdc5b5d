"""Computing a store's tiles several at a time.

A store's tiles are rectangles, and one in a chaotic zone may cost twenty times as much as another.
So a few scattered ones form a group, whose cells are dealt out evenly to the threads. Threads then
end together. If the groups are few, a sample of each goes first, to tell what it will cost.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from jaxid.mapping.execution.executor import Columns, Executor, Progress, Worker, fill
from jaxid.mapping.execution.forecast import Forecast, Listener
from jaxid.mapping.execution.tiles import PILOT_SHARE, interleaved

# More groups than this even out by themselves.
FEW_GROUPS = 16


@dataclass
class _Group:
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


def in_groups(
    executor: Executor,
    work: Callable[[Worker, np.ndarray], tuple[Columns, Columns]],
    tiles: Iterable[np.ndarray],
    per_group: int,
    cells: int,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, Columns]]:
    """Each tile with its result variables. It keeps no notes.

    `cells` is the number in all the tiles.
    """
    waiting, owners = iter(tiles), dict[int, _Group]()
    later = map(_Group, iter(lambda: list(islice(waiting, per_group)), []))
    first = list(islice(later, FEW_GROUPS))
    few = isinstance(progress, Listener) and executor.lanes == 1
    few &= sum(group.missing for group in first) == cells
    for region, group in enumerate(first if few else []):
        group.region = region
    sizes = [group.missing for group in first] if few else [cells]

    def parts() -> Iterator[np.ndarray]:
        samples = [(group, group.sample()) for group in first if few]
        rest = (
            (group, part) for group in chain(first, later) for part in group.rest(executor.threads)
        )
        for group, part in chain(samples, rest):
            owners[part[0]] = group
            yield part

    forecast = Forecast(progress, executor.threads, sizes, lambda part: owners[part[0]].region)
    for part, (found, _) in executor.share(work, parts(), forecast):
        group = owners.pop(part[0])
        fill(group.found, len(group.cells), np.searchsorted(group.cells, part), found)
        group.missing -= len(part)
        if not group.missing:
            for tile in group.tiles:
                rows = np.searchsorted(group.cells, tile)
                yield tile, {name: values[rows] for name, values in group.found.items()}
            group.found.clear()
