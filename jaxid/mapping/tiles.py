"""Working through a grid tile by tile on a pool of threads."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import TypeVar

import numpy as np

_Tile = TypeVar("_Tile")
_Result = TypeVar("_Result")

# The most cells in a tile, and the most numbers in its Jacobians. They bound a thread's memory.
LARGEST_TILE = 32768
LARGEST_TILE_NUMBERS = 2**19
SMALLEST_TILE = 64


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
    return max(-(-cells // tiles), SMALLEST_TILE)


def interleaved(cells: int, size: int) -> Iterator[np.ndarray]:
    """Tiles that each sample the whole grid, so that all cost about the same."""
    count = -(-cells // size)
    return (np.arange(first, cells, count) for first in range(count))


def in_parallel(
    work: Callable[[_Tile], _Result], tiles: Iterable[_Tile], threads: int, stop: Stop
) -> Iterator[tuple[_Tile, _Result]]:
    """Results as they finish. Leaving early, by Ctrl-C too, sets `stop` for the workers to see."""
    waiting = iter(tiles)
    running: dict[Future[_Result], _Tile] = {}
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
    finally:
        if running:
            stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
