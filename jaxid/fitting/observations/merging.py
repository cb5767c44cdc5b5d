"""Putting the series of all tables into rows, and the covariates into curves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.observations.blocks import Block
from jaxid.fitting.observations.layouts import Key
from jaxid.grouping import ranks


class Placed(NamedTuple):
    """A block, with each row's experiment (-1 for one that is not observed) and time."""

    block: Block
    experiment: np.ndarray | None
    time: np.ndarray
    is_observation: np.ndarray


@dataclass(frozen=True)
class Places:
    """Where each row came from, put into words only when it is asked for."""

    tables: list[str]
    origins: np.ndarray  # (row, series, 2): the table, or -1, and the line

    def __getitem__(self, row: int | np.integer) -> str:
        places = (f"{self.tables[t]} {line}" for t, line in self.origins[row].tolist() if t >= 0)
        return " and ".join(dict.fromkeys(places))


class Rows(NamedTuple):
    experiment: np.ndarray
    time: np.ndarray
    values: np.ndarray
    below: np.ndarray
    origins: np.ndarray


def observation_rows(blocks: list[Placed], keys: list[Key]) -> Rows:
    """Series share a row where they share a time. Each replicate has a row of its own."""
    parts = []
    for j, key in enumerate(keys):
        for t, (block, experiment, time, is_observation) in enumerate(blocks):
            if key in block.series and experiment is not None:
                found = block.series[key]
                kept = is_observation[found.rows]
                rows = found.rows[kept]
                same = np.full(len(rows), j), np.full(len(rows), t), block.lines[rows]
                parts.append(
                    (experiment[rows], time[rows], found.values[kept], found.below[kept], *same)
                )
    experiment, time, value, is_below, series, table, line = map(
        np.concatenate, zip(*parts, strict=True)
    )
    order = np.lexsort((series, time, experiment))
    moment = np.cumsum(_changes(experiment[order], time[order])) - 1
    replicate = ranks(np.cumsum(_changes(moment, series[order])))
    heights = np.maximum.reduceat(replicate, np.flatnonzero(_changes(moment))) + 1
    row = np.empty_like(order)
    row[order] = (np.cumsum(heights) - heights)[moment] + replicate
    size = heights.sum()
    rows_found = Rows(
        np.zeros(size, int),
        np.zeros(size),
        np.full((size, len(keys)), np.nan),
        np.zeros((size, len(keys)), bool),
        np.full((size, len(keys), 2), -1, np.int32),
    )
    rows_found.experiment[row], rows_found.time[row] = experiment, time
    rows_found.values[row, series], rows_found.below[row, series] = value, is_below
    rows_found.origins[row, series] = np.column_stack([table, line])
    if (heights == 1).all():
        return rows_found
    # Sorting replicates by value makes a fit independent of the order of the file.
    order = np.lexsort((*rows_found.values.T, rows_found.time, rows_found.experiment))
    return Rows(*(part[order] for part in rows_found))


def _changes(*keys: np.ndarray) -> np.ndarray:
    """Where a run of equal keys begins."""
    return np.r_[True, np.any([key[1:] != key[:-1] for key in keys], axis=0)]


def covariate_curves(
    blocks: list[Placed], key: Key, experiments: list[str], notes: list[str]
) -> list[tuple[np.ndarray, np.ndarray]]:
    curves, averaged = [], False
    for e, label in enumerate(experiments):
        points = [np.empty((2, 0))]
        for block, experiment, time, _ in blocks:
            if found := block.series.get(key):
                own = True if experiment is None else experiment[found.rows] == e
                kept = own & ~np.isnan(found.values)
                points.append(np.array([time[found.rows], found.values])[:, kept])
        # Without repeats, since a long table writes a covariate once for each series.
        times, values = np.unique(np.concatenate(points, axis=1), axis=1)
        if not len(times):
            whose = f" in the experiment {label!r}" if label else ""
            raise InputError(f"The covariate {key.name} has no values{whose}. Add at least one.")
        distinct, slot = np.unique(times, return_inverse=True)
        averaged |= len(distinct) < len(times)
        curves.append((distinct, np.bincount(slot, values) / np.bincount(slot)))
    if averaged:
        notes.append(f"Where {key.name} has different values at one time, their mean was taken.")
    return curves
