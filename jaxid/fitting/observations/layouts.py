"""Which column of a wide or a long table holds each thing that was asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.errors import InputError, unknown_name
from jaxid.tables.columns import Column, folded, is_missing, matches, option, spaced
from jaxid.tables.dates import time_role
from jaxid.tables.grids import Grid
from jaxid.tables.numbers import is_value


class Key(NamedTuple):
    name: str
    is_covariate: bool = False


@dataclass(frozen=True)
class Request:
    """What to look for in each table."""

    wanted: Mapping[Key, str]
    states: Sequence[str]
    by_default: bool  # the observed names are those of the states, and any may be absent
    time: Sequence[str]
    experiment: str | None
    long: Sequence[str]
    decimal: str | None
    alone: bool  # there is no other table to hold what this one lacks

    @property
    def names(self) -> list[str]:
        return [*self.wanted.values(), *self.time, *self.long, *filter(None, [self.experiment])]


class Series(NamedTuple):
    label: str
    column: int
    rows: np.ndarray | None = None  # in a long table, those that belong to it


class Layout(NamedTuple):
    series: dict[Key, Series]
    time: list[int]  # empty if it is still to be chosen
    experiment: int | None
    names: int | None  # the column of names of a long table
    spare: list[int]


def find_layout(grid: Grid, request: Request) -> Layout:
    time = _named_times(grid, request)
    experiment = None
    if request.experiment is not None:
        experiment = (grid.index if request.alone else grid.find)(request.experiment)
    taken = [*time, *([] if experiment is None else [experiment])]
    pair = []
    if request.long and (request.alone or grid.find(request.long[0]) is not None):
        pair = [grid.index(name) for name in request.long]
    series = _wide(grid, request, taken + pair)
    if len(series) == 1 and _lists_all(grid, series, request, taken):
        series = {}
    taken += {found.column for found in series.values()}
    absent = {key: name for key, name in request.wanted.items() if key not in series}
    if request.by_default and not pair and any(not key.is_covariate for key in series):
        absent = {key: name for key, name in absent.items() if key.is_covariate}
    pair = pair or _long_columns(grid, list(absent.values()), taken, bool(time))
    if pair:
        series |= _long(grid, absent, *pair)
    _check_found(grid, request, series, grid.columns[pair[0]] if pair else None)
    taken += pair
    if len(set(taken)) < len(taken):
        raise InputError(f"The column {grid.header[max(taken, key=taken.count)]!r} is used twice.")
    states = set(request.states)
    spare = [i for i, name in enumerate(grid.header) if i not in taken and name not in states]
    ordered = {key: series[key] for key in request.wanted if key in series}
    return Layout(ordered, time, experiment, pair[0] if pair else None, spare)


def _named_times(grid: Grid, request: Request) -> list[int]:
    names = request.time
    if len(names) == 1 and grid.find(names[0]) is None:
        names = [name.strip() for name in names[0].split(",")]
    if not request.alone and any(grid.find(name) is None for name in names):
        return []
    return [grid.index(name) for name in names]


def _wide(grid: Grid, request: Request, taken: list[int]) -> dict[Key, Series]:
    series: dict[Key, Series] = {}
    clocks = [i for i, name in enumerate(grid.header) if time_role(name)]
    for key, name in request.wanted.items():
        if (i := grid.find(name)) is None:
            continue
        heading = grid.header[i]
        if request.by_default and not key.is_covariate:
            # The column t is not the state T, if it is needed as the time or for a state t.
            needed = (clocks == [i] and not request.time) or heading in request.wanted.values()
            if i in taken or (heading != name and needed):
                continue
        if request.long and i in taken:
            continue
        if not key.is_covariate and any(
            found.column == i and not other.is_covariate for other, found in series.items()
        ):
            raise InputError(f"The column {heading!r} is used twice.")
        series[key] = Series(heading, i)
    return series


def _lists_all(grid: Grid, series: dict[Key, Series], request: Request, taken: list[int]) -> bool:
    """Whether the one match is by chance, as a column n of counts is for the series N and P."""
    ((key, found),) = series.items()
    for i, column in enumerate(grid.columns):
        if i not in (*taken, found.column):
            listed = set(request.wanted.values()) & set(_entries(column))
            if request.wanted[key] in listed and len(listed) > 1:
                return True
    return False


def _entries(column: Column) -> list[str]:
    return [] if column.is_numeric else list(dict.fromkeys(column.texts))


def _holds_values(column: Column) -> bool:
    if column.is_numeric:
        return True
    filled = [text for text in column.texts[:1000] if not is_missing(text)]
    return 2 * sum(map(is_value, filled)) > len(filled)


def _long_columns(grid: Grid, names: list[str], taken: list[int], timed: bool) -> list[int]:
    """The columns of names and of values, if the table is plainly a long one."""
    if not names:
        return []
    free = [i for i, name in enumerate(grid.header) if i not in taken and name]
    values = [i for i in free if _holds_values(grid.columns[i])]
    wanted = set(map(folded, names))
    holders = [
        i for i in free if i not in values and wanted & set(map(folded, _entries(grid.columns[i])))
    ]
    if not holders:
        return []
    values = [i for i in values if timed or not time_role(grid.header[i])]
    values = [i for i in values if folded(grid.header[i]) in ("value", "values")] or values
    if len(holders) > 1 or len(values) != 1:
        example = ",".join(grid.header[i] for i in holders[:1] + values[-1:])
        raise InputError(
            f"{grid.name} seems to be a long table, but it is not clear which columns hold the "
            f"names and the values. Name the two, such as {example}, with {option('long')}."
        )
    return [holders[0], values[0]]


def _long(grid: Grid, wanted: Mapping[Key, str], names: int, values: int) -> dict[Key, Series]:
    column = grid.columns[names]
    entries = list(dict.fromkeys(column.texts))
    column.require(column.missing() & (column.cells == "") & ~grid.columns[values].missing())
    exact = set(map(spaced, wanted.values()))
    series = {}
    for key, name in wanted.items():
        found = [entries[i] for i in matches(entries, name)]
        found = [
            text for text in found if spaced(text) == spaced(name) or spaced(text) not in exact
        ]
        if not found:
            continue
        # "Hare" among rows of "hare" is a slip, but X among rows of x may be another series.
        alike = [e for e in entries if folded(e) == folded(name) and spaced(e) not in exact]
        found += [e for e in entries if spaced(e) == spaced(name) or (e in alike and len(e) > 2)]
        spellings = set(found)
        if len({spaced(text) for text in spellings}) > 1:
            listed = " and ".join(map(repr, sorted(spellings)))
            grid.notes.append(f"The names {listed} in {grid.name} were taken as one.")
        rows = np.array([text in spellings for text in column.texts])
        series[key] = Series(found[0], values, rows)
    return series


def _check_found(
    grid: Grid, request: Request, series: dict[Key, Series], names: Column | None
) -> None:
    observed = any(not key.is_covariate for key in series)
    if series and not request.alone:
        return
    for key, name in request.wanted.items():
        if key not in series and (key.is_covariate or not request.by_default):
            if names is None:
                raise grid.unknown(name)
            grid.table.check_legible(names.texts)
            kind = f"name in the column {names.name} of {grid.name}:"
            raise unknown_name(kind, name, sorted(set(names.texts) - {""})[:30])
        if key not in series and not observed:
            grid.table.check_legible(grid.header)
            listed = f"The columns of {grid.name} are: {', '.join(grid.header)}."
            if names is not None:
                listed = f"The names in {grid.name} are: {', '.join(_entries(names)[:30])}."
            raise InputError(
                f"Name the column of each observed state with {option('observe')}. {listed}"
            )
