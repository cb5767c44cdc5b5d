"""Items that fall into groups, such as the equilibria of each cell."""

from collections.abc import Callable

import numpy as np


def leaders(group: np.ndarray, alike: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """For each item, the first of its `group` that it is `alike`, which may be itself."""
    found = np.arange(len(group))
    left = np.argsort(group, kind="stable")
    while len(left):
        first = np.diff(group[left], prepend=-1) != 0
        heads = left[first][np.cumsum(first) - 1]
        left, heads = left[~first], heads[~first]
        same = alike(left, heads)
        found[left[same]] = heads[same]
        left = left[~same]
    return found


def ranks(group: np.ndarray) -> np.ndarray:
    """Each item's place within its group, for ascending `group`."""
    return np.arange(len(group)) - np.searchsorted(group, group)


def members(group: np.ndarray, count: int) -> list[np.ndarray]:
    """The items in each of the groups from 0 to `count` - 1. Those in a lower one are left out."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.searchsorted(group[order], np.arange(count + 1)))[1:-1]


def in_proportion(progress: Callable[[int], None], cells: int, parts: int) -> Callable[[int], None]:
    """Report finished parts as their share of the cells, so that a slow tile shows life."""
    finished = 0

    def report(count: int) -> None:
        nonlocal finished
        before, finished = finished, finished + count
        if more := finished * cells // parts - before * cells // parts:
            progress(more)

    return report
