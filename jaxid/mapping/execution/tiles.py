"""Working through a grid tile by tile on a pool of threads."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

import numpy as np

# The most cells in a tile, and the most numbers in its Jacobians. They bound a thread's memory.
LARGEST_TILE = 16384
LARGEST_TILE_NUMBERS = 2**19
SMALLEST_TILE = 64
# Even a few cells of a large model are worth a thread of their own.
LARGE_MODEL, SMALLEST_LARGE_TILE = 16, 8  # in states, and in cells
# These shares of a sweep go first and last, in tiles of their own. The first tiles tell how long
# the rest will take, and the last let the threads end together.
PILOT_SHARE, CLOSING_SHARE = 0.08, 0.3


class Abandoned(Exception):
    """Raised inside a worker whose results are no longer wanted."""


class Stop(threading.Event):
    def check(self) -> None:
        if self.is_set():
            raise Abandoned


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tile_size(cells: int, states: int, threads: int, lanes: int) -> int:
    """As large as memory allows, since each tile ends with a few slow cells in half-empty lanes."""
    largest = max(min(LARGEST_TILE, LARGEST_TILE_NUMBERS // states**2), SMALLEST_TILE, lanes)
    tiles = threads * -(-cells // (largest * threads))
    return max(-(-cells // tiles), SMALLEST_TILE if states <= LARGE_MODEL else SMALLEST_LARGE_TILE)


def interleaved(cells: int, size: int, pilots: int = 0) -> Iterator[np.ndarray]:
    """Tiles of at most `size` cells that each sample the whole grid, so that all cost the same.

    The first and the last `pilots` of them are smaller, if there are enough cells for that.
    """
    early, late = (
        [int(share * cells / pilots)] * pilots if pilots else []
        for share in (PILOT_SHARE, CLOSING_SHARE)
    )
    if not early or not SMALLEST_TILE <= early[0] < size:
        early = late = []
    late = [min(length, size) for length in late]
    between = cells - sum(early) - sum(late)
    count = -(-between // size)
    count += -count % max(len(early), 1)
    each, extra = divmod(between, max(count, 1))
    stride, first = golden_stride(cells), 0
    for length in early + [each + (k < extra) for k in range(count)] + late:
        yield np.sort(np.arange(first, first + length) * stride % cells)
        first += length


def golden_stride(count: int) -> int:
    """Steps of this length around a ring visit each of `count` places once, evenly at any time."""
    stride = round(count * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, count) > 1:
        stride += 1
    return stride


def in_parallel[Tile, Result](
    work: Callable[[Tile], Result],
    tiles: Iterable[Tile],
    threads: int,
    stop: Stop,
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[tuple[Tile, Result]]:
    """Results as they finish. Leaving early, by Ctrl-C too, sets `stop` for the workers to see."""
    waiting = iter(tiles)
    running: dict[Future[Result], Tile] = {}
    pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxid")
    try:
        while True:
            running |= {
                pool.submit(work, t): t for t in islice(waiting, threads + 1 - len(running))
            }
            if not running:
                return
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            meanwhile()
    finally:
        if running:
            stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
