"""Finding the observations in a file or a DataFrame. It does not import JAX."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxid.errors import InputError, unknown_name
from jaxid.fitting.observations.spelling import Cell, dates, decimal_mark, number, readings
from jaxid.tables import Row, Table, read_table

TIME_NAMES = ("time", "t", "date", "year", "day")
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_SECONDS |= {"month": 2629800, "year": 31557600}
_SECONDS |= {"s": 1, "min": 60, "h": 3600, "d": 86400, "yr": 31557600}
_CODES_FOR_MISSING = (-99, -999, -9999, -99999, -99.9, -999.9)


@dataclass(frozen=True)
class Data:
    """Rows in order of experiment and time."""

    columns: Mapping[str, str]  # by observed state
    time_label: str
    experiments: list[str]  # [""] if there is no such column
    experiment: np.ndarray
    time: np.ndarray
    values: np.ndarray  # (row, observed state), NaN where missing
    places: Sequence[str]
    below: np.ndarray
    covariates: Mapping[str, list[tuple[np.ndarray, np.ndarray]]]
    start: np.ndarray | None
    used: list[str]


def read_data(
    source: Any,
    states: Sequence[str],
    time: Any = None,
    observe: Mapping[str, str] | None = None,
    experiment: str | None = None,
    *,
    time_unit: str = "",
    decimal: str | None = None,
    sheet: str | None = None,
    long: Sequence[str] | None = None,
    covariates: Mapping[str, str] | None = None,
    start: Any = None,
    encoding: str | None = None,
) -> Data:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    if observe is not None and not (isinstance(observe, Mapping) and observe):
        raise InputError("`observe` must name a column for each state, as {'prey': 'Hare'}.")
    if isinstance(source, str | os.PathLike):
        name, table = str(source), read_table(Path(source), sheet)
        where = f"{name}, {'line' if table.delimiter else 'row'}"
    else:
        name, where, table = "the data", "The data, row", _frame_table(source)
    wanted = [*(observe.values() if observe else states), *([time] if time else TIME_NAMES)]
    line, header = _header(name, table, {_folded(text) for text in wanted})
    known = set(map(_folded, header))
    observe = observe or {state: state for state in states if _folded(state) in known}
    if time is None:
        time = next((t for t in TIME_NAMES if t in known - set(map(_folded, states))), None)
    if not observe or time is None:
        option = "time" if observe else "observe"
        raise InputError(
            f"Name the {'column of times' if observe else 'column of each observed state'} with "
            f"--{option}, or `{option}` in Python. The columns of {name} are: {', '.join(header)}."
        )
    asked = [time, *observe.values(), *([] if experiment is None else [experiment])]
    used = [_column(name, header, str(text)) for text in asked]
    if len(set(used)) < len(used):
        raise InputError(f"The column {header[max(used, key=used.count)]!r} is used twice.")
    rows = _body(where, table, line, header, used)
    if not rows:
        raise InputError(f"There are no rows of values in {name}.")
    clock, *cells = (
        [Cell(row[i], f"{where} {n}, column {header[i]}") for n, row in rows] for i in used
    )
    groups = [Cell("", "")] * len(rows) if experiment is None else cells.pop()
    for cell in clock + (groups if experiment is not None else []):
        if cell.missing:
            raise InputError(f"{cell.place}: this is missing. Fill it in, or remove the row.")
    mark = decimal or decimal_mark([c for part in (clock, *cells) for c in part], table.delimiter)
    times, label = _times(clock, mark, header[used[0]], time_unit)
    values = np.array(
        [_series(column, mark, name, header[i]) for column, i in zip(cells, used[1:], strict=False)]
    )
    labels = _labels([cell.text for cell in groups])
    experiments = sorted(set(labels), key=lambda text: (len(text) * text.isdigit(), text))
    group = np.array([experiments.index(text) for text in labels])
    order = np.lexsort((*values, times, group))
    columns = {state: header[i] for state, i in zip(observe, used[1:], strict=False)}
    places = [f"{where} {rows[k][0]}" for k in order]
    starts = None if start is None else np.full(len(experiments), float(start))
    rows_in_order = group[order], times[order], values.T[order]
    below = np.zeros(values.T.shape, bool)
    return Data(columns, label, experiments, *rows_in_order, places, below, {}, starts, [])


def _frame_table(source: Any) -> Table:
    import pandas as pd

    try:
        frame = source.to_dataframe() if hasattr(source, "to_dataframe") else source
        frame = pd.DataFrame(frame) if isinstance(frame, Mapping) else frame
    except ValueError as error:
        raise InputError(f"The data are not a table: {error}.") from error
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a DataFrame or the path of a file, not a {type(source).__name__}."
        )
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(named)
    rows = [frame.columns, *frame.itertuples(index=False)]
    return Table([(n, [str(cell).strip() for cell in row]) for n, row in enumerate(rows)], [], "")


def _folded(text: object) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(text))).strip().casefold()


def _header(name: str, table: Table, wanted: set[str]) -> Row:
    """The first row that names the most of the wanted columns; failing that, the likeliest."""
    if not table.rows:
        raise InputError(f"There are no rows of values in {name}.")

    def rank(row: Row) -> tuple[int, bool]:
        return len(wanted & set(map(_folded, row[1]))), sum(map(bool, row[1])) > 1

    return max(table.rows + table.comments, key=rank)


def _column(name: str, header: list[str], wanted: str) -> int:
    found = [i for i, text in enumerate(header) if text == wanted]
    found = found or [i for i, text in enumerate(header) if _folded(text) == _folded(wanted)]
    if len(found) > 1:
        raise InputError(f"There are {len(found)} columns {wanted!r} in {name}. Rename one.")
    if not found:
        hint = "" if "".join(header).isascii() else " If those look garbled, save it as UTF-8."
        if all(readings(Cell(text, "")) for text in header if text):
            hint = " It seems to lack a row of column names: add one."
        raise InputError(
            f"{unknown_name(f'column of {name}:', wanted, filter(None, header))}{hint}"
        )
    return found[0]


def _body(where: str, table: Table, line: int, header: list[str], used: list[int]) -> list[Row]:
    """The rows under the header, without repeats of it, a row of units or notes at the foot."""
    rows = [row for row in table.rows if row[0] > line and row[1] != header]
    while rows and sum(map(bool, rows[-1][1])) == 1 and re.match(r"\W*[^\W\d]", max(rows[-1][1])):
        rows.pop()
    if rows and not any(re.match(r"[^\w(\[]*\d|.*\d{4}", text) for text in rows[0][1]):
        rows.pop(0)
    width = max(i for i, text in enumerate(header) if text) + 1
    for n, cells in rows:
        if any(cells[width:]) or (table.delimiter == " " and len(cells) < width):
            raise InputError(
                f"{where} {n}: there are {len(cells)} cells under {width} column names. Name "
                "every column, write NA in gaps, and quote any value that holds the delimiter."
            )
    padded = [(n, cells + [""] * (width - len(cells))) for n, cells in rows]
    return [(n, cells) for n, cells in padded if not all(Cell(cells[i], "").missing for i in used)]


def _times(cells: list[Cell], mark: str | None, name: str, unit: str) -> tuple[np.ndarray, str]:
    found = dates(cells)
    if found is None:
        return np.array([number(cell, mark) for cell in cells]), name
    unit, first = unit or "days", min(found)
    seconds = _SECONDS.get(unit.lower()) or _SECONDS.get(unit.lower().removesuffix("s"))
    if seconds is None:
        raise cells[0].error(f"is a date, but the model counts time in {unit!r}. Give numbers.")
    label = f"{unit} since {first.isoformat(' ').removesuffix(' 00:00:00')}"
    return np.array([(date - first).total_seconds() / seconds for date in found]), label


def _series(cells: list[Cell], mark: str | None, name: str, column: str) -> np.ndarray:
    values = np.array([number(cell, mark) for cell in cells])
    if np.isnan(values).all():
        raise InputError(f"The column {column!r} of {name} holds no values. Do not observe it.")
    coded = np.isin(values, _CODES_FOR_MISSING)
    if coded.any() and not (values[~coded] < 0.1 * values[coded].max()).any():
        raise cells[coded.argmax()].error("looks like a code for a missing value. Write NA.")
    return values


def _labels(texts: list[str]) -> list[str]:
    """One spelling for labels that differ only in case or spaces."""
    spelling = {_folded(text): text for text in sorted(texts, reverse=True)}
    return [spelling[_folded(text)] for text in texts]
