"""The times, labels and values of one file or DataFrame."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.observations.labels import check_labels
from jaxid.fitting.observations.layouts import Key, Layout, Request, find_layout
from jaxid.fitting.observations.time_columns import choose_times
from jaxid.fitting.observations.times import Times, read_times
from jaxid.tables import Table
from jaxid.tables.columns import Column, option
from jaxid.tables.grids import Grid, find_header, frame_grid, table_grid, without_units
from jaxid.tables.numbers import decimal_mark, mark_note, measurements, numbers
from jaxid.tables.reading import first_fitting
from jaxid.tables.totals import check_unlabelled

_HALF_DAY = 43200


@dataclass(frozen=True)
class Readings:
    """One series, or one covariate."""

    label: str
    rows: np.ndarray  # of its block
    values: np.ndarray
    below: np.ndarray


@dataclass
class Block:
    name: str
    where: str
    lines: np.ndarray
    times: Times
    labels: np.ndarray | None  # of experiments; None if the rows apply to all
    series: dict[Key, Readings]
    notes: list[str]

    @property
    def observed(self) -> set[Key]:
        return {key for key in self.series if not key.is_covariate}


def read_block(
    source: object, name: str, request: Request, sheet: str | None, encoding: str | None
) -> Block:
    """Of a workbook, this reads `sheet`, or else the first one that has the columns."""
    if not isinstance(source, str | os.PathLike):
        grid = frame_grid(source, name)
        return _block(grid, find_layout(grid, request), request)

    def find(table: Table) -> tuple[Grid, Layout]:
        if not table.rows:
            raise InputError(f"There are no rows of values in {name}.")
        grid = without_units(table_grid(table, name, find_header(table, request.names, timed=True)))
        return grid, find_layout(grid, request)

    (grid, layout), notes = first_fitting(Path(source), name, find, sheet, encoding, request.names)
    grid.notes[:0] = notes
    return _block(grid, layout, request)


def _block(grid: Grid, layout: Layout, request: Request) -> Block:
    if not len(grid.columns[0].cells):
        raise InputError(f"There are no rows of values in {grid.name}.")
    kept = _wanted_rows(grid, layout)
    clocks = [grid.columns[i] for i in layout.time] or _default_times(grid, layout, kept)
    measured = [grid.columns[i] for i in dict.fromkeys(s.column for s in layout.series.values())]
    kept &= ~np.all([column.missing() for column in clocks + measured], axis=0)
    if not kept.any():
        raise InputError(f"There are no rows of values in {grid.name}.")
    clocks = [column.take(kept) for column in clocks]
    columns = {
        key: grid.columns[found.column].take(kept if found.rows is None else kept & found.rows)
        for key, found in layout.series.items()
    }
    written = [*clocks, *columns.values()]
    mark = request.decimal or decimal_mark(written, grid.table.delimiter)
    times = read_times(clocks, mark)
    labels = None
    if layout.experiment is not None:
        column = grid.columns[layout.experiment].take(kept)
        check_labels(column, grid.table, layout.experiment == 0)
        labels = np.array([str(text) for text in column.texts], object)
    if times.kind == "durations" and len(clocks) == 1:
        _check_midnight(clocks[0], times.values, labels)
    series = {}
    for key, found in layout.series.items():
        values, below = measurements(columns[key], mark)
        if key.is_covariate:
            values = numbers(columns[key], mark)
        rows = np.arange(len(values)) if found.rows is None else np.flatnonzero(found.rows[kept])
        series[key] = Readings(found.label, rows, values, below)
    if times.kind == "numbers" and layout.names is None:
        values = np.column_stack([times.values, *(one.values for one in series.values())])
        check_unlabelled(written, np.where(np.isinf(values), np.nan, values), ordered=True)
    notes = [_summary(grid, layout, clocks), *grid.notes, *filter(None, [times.note])]
    if not request.decimal:
        notes += mark_note(grid.name, written, mark)
    notes += grid.comment_notes()
    return Block(grid.name, clocks[0].where, clocks[0].lines, times, labels, series, notes)


def _wanted_rows(grid: Grid, layout: Layout) -> np.ndarray:
    """All rows, but for those of a long table that hold other series."""
    everything = np.ones(len(grid.columns[0].cells), bool)
    return np.any([everything if s.rows is None else s.rows for s in layout.series.values()], 0)


def _default_times(grid: Grid, layout: Layout, kept: np.ndarray) -> list[Column]:
    measured = [grid.columns[found.column] for found in layout.series.values()]
    filled = kept & ~np.all([column.missing() for column in measured], axis=0)
    filled = filled if filled.any() else kept
    groups = np.zeros(filled.sum(), int)
    if layout.experiment is not None:
        texts = grid.columns[layout.experiment].take(filled).texts
        groups = np.unique(texts, return_inverse=True)[1]
    spare = [grid.columns[i].take(filled) for i in layout.spare]
    chosen = choose_times(spare, groups, grid.name)
    if not chosen:
        raise InputError(
            f"Name the column of times with {option('time')}. The columns of {grid.name} are: "
            f"{', '.join(grid.header)}."
        )
    return [grid.columns[grid.index(column.name)] for column in chosen]


def _check_midnight(column: Column, seconds: np.ndarray, labels: np.ndarray | None) -> None:
    """Refuse times of day that run past midnight, which sorting would put first."""
    if seconds.max() >= 2 * _HALF_DAY:
        return
    groups = np.zeros(len(seconds)) if labels is None else labels
    for label in dict.fromkeys(groups.tolist()):
        rows = np.flatnonzero(groups == label)
        own = seconds[rows]
        drops = np.flatnonzero((np.diff(own) < -_HALF_DAY) & (own[1:] < own[0]))
        if len(drops) and (np.diff(own) > 0).any():
            raise column.error(
                rows[drops[0] + 1],
                "seems to be on the next day. Add a column of dates, or count on as 25:00:00.",
            )


def _summary(grid: Grid, layout: Layout, clocks: list[Column]) -> str:
    parts = [f"the time is {' with '.join(repr(column.name) for column in clocks)}"]
    for key, found in layout.series.items():
        what = f"the covariate {key.name}" if key.is_covariate else key.name
        if found.rows is None or layout.names is None:
            parts.append(f"{what} is {found.label!r}")
        else:
            values, names = grid.header[found.column], grid.header[layout.names]
            parts.append(f"{what} is {values!r} where {names!r} is {found.label!r}")
    if layout.experiment is not None:
        parts.append(f"the experiment is {grid.header[layout.experiment]!r}")
    return f"In the columns of {grid.name}, {', '.join(parts[:-1])}, and {parts[-1]}."
