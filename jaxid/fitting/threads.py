"""Sharing a batch among the cores, once it is slow enough for that to pay."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

# Seconds of work that make up for starting a thread.
WORTH_A_THREAD = 3e-3


class Shares:
    """For one kind of work, which it times. What an item gives must not depend on its share."""

    def __init__(self, threads: int, grain: int = 1) -> None:
        self.threads, self._grain, self._seconds = threads, grain, 0.0

    def __call__(self, work: Callable[[slice], tuple[np.ndarray, ...]], count: int) -> list[tuple]:
        """What `work` gives for consecutive slices of `count` items."""

        def timed(part: slice) -> tuple[tuple[np.ndarray, ...], float]:
            began = time.perf_counter()
            with np.errstate(all="ignore"):
                return work(part), time.perf_counter() - began

        grains = -(-count // self._grain)
        shares = max(min(self.threads, grains, int(grains * self._seconds / WORTH_A_THREAD)), 1)
        cuts = [min(grains * k // shares * self._grain, count) for k in range(shares + 1)]
        first, *others = (slice(*ends) for ends in pairwise(cuts))
        if others:
            with ThreadPoolExecutor(len(others)) as pool:
                later = pool.map(timed, others)
                found = [timed(first), *later]
        else:
            found = [timed(first)]
        self._seconds = sum(seconds for _, seconds in found) / max(grains, 1)
        return [result for result, _ in found]


def joined(parts: list[tuple], axis: int) -> tuple[np.ndarray, ...]:
    if len(parts) == 1:
        return tuple(parts[0])
    return tuple(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True))
