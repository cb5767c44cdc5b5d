"""Finding the header and the body of a table, in a file or a DataFrame."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxid.errors import InputError, unknown_name
from jaxid.tables.columns import Column, folded, is_missing, matches
from jaxid.tables.comments import unmarked
from jaxid.tables.dates import duration, time_role, unit_of
from jaxid.tables.numbers import is_value, readings
from jaxid.tables.rows import Row, Stored, Table

PREAMBLE = 2000  # rows in which the header is sought
_DATE = re.compile(
    r"\d{4}[-/.WQM]\w|.*\b\d\d?[-/. ]\w+[-/., ]+\d\d|[A-Za-z]{3,9}[-., ]+[\d, ]*\d{4}$"
)


@dataclass
class Grid:
    """Named columns of equal length."""

    name: str
    columns: list[Column]
    table: Table
    notes: list[str] = field(default_factory=list)
    footnotes: list[Row] = field(default_factory=list)

    @property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    def find(self, wanted: str) -> int | None:
        found = matches(self.header, wanted)
        if len(found) > 1:
            raise InputError(
                f"There are {len(found)} columns {wanted!r} in {self.name}. Rename one."
            )
        return found[0] if found else None

    def unknown(self, wanted: str) -> InputError:
        self.table.check_legible(self.header)
        hint = ""
        if all(readings(text) for text in self.header if text):
            hint = " It seems to lack a row of column names: add one."
        elif self.table.encoding:
            hint = " If those look garbled, name the encoding with --encoding."
        known = filter(None, self.header)
        return InputError(f"{unknown_name(f'column of {self.name}:', wanted, known)}{hint}")

    def index(self, wanted: str) -> int:
        if (found := self.find(wanted)) is None:
            raise self.unknown(wanted)
        return found

    def drop_units(self, noted: bool) -> None:
        """Take the first row as the units of the columns."""
        if noted:
            first = self.columns[0]
            self.notes.append(f"{first.where} {first.lines[0]} was taken as a row of units.")
        self.columns = [
            replace(c.take(slice(1, None)), unit=c.unit or c.take(slice(1)).texts[0])
            for c in self.columns
        ]

    def comment_notes(self) -> list[str]:
        if not (skipped := [str(line) for line, _ in self.table.lookalikes]):
            return []
        lines = ", ".join(skipped[:5]) + (f" and {len(skipped) - 5} more" if skipped[5:] else "")
        return [
            f"Rows that start with # were skipped as comments: {self.columns[0].where} {lines}."
        ]


def frame_grid(source: object, name: str) -> Grid:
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
    elif isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and not any(
        time_role(str(heading)) for heading in frame.columns
    ):
        frame = frame.rename_axis("time").reset_index()
    lines, columns = np.arange(1, len(frame) + 1), []
    for heading, series in frame.items():
        if series.dtype.kind in "iuf" and series.to_numpy().dtype != object:
            cells = series.to_numpy()
        else:
            texts = (Stored(c) if isinstance(c, float) else str(c).strip() for c in series)
            cells = np.fromiter(texts, object, len(series))
            cells[series.isna().to_numpy()] = ""
        columns.append(Column(str(heading).strip(), cells, lines, f"{name.capitalize()}, row"))
    return without_units(Grid(name, columns, Table([], [], "")))


def table_grid(table: Table, name: str, heading: Row, numeric: Collection[int] = ()) -> Grid:
    """The rows under `heading`, of whose cells those at `numeric` are known to head numbers."""
    where, (line, header) = table.where(name), heading
    rows = [row for row in table.rows if row[0] > line and row[1] != header]
    notes, footnotes = [], list[Row]()
    while rows and _is_footnote(rows[-1][1], table.delimiter):
        footnotes.insert(0, rows.pop())
    if 0 in numeric and not any(header[1:]) and table.delimiter in (",", " ") and not table.quoted:
        rows = _rejoined(rows, table.delimiter, where)
    if table.has_row_names(header, rows, 0 in numeric):
        header, numeric = ["", *header], [i + 1 for i in numeric]
        notes.append(f"The first cell of each row of {name} was taken as its name, as R writes it.")
    width = _width(header)
    for n, cells in (row for row in rows if len(row[1]) != width):
        if any(cells[width:]) or (table.delimiter == " " and len(cells) < width):
            if n == rows[0][0] and not any(map(is_datum, cells)):
                continue  # units, whose spaces may have split them
            remark = " ".join(cells[width:]).strip()
            if width - 1 in numeric and table.delimiter != " " and _is_remark(remark):
                continue
            raise InputError(
                f"{where} {n}: there are {len(cells)} cells under {width} column names, in "
                f"{(table.delimiter or ', ').join(cells)[:60]!r}. Name every column, fill in any "
                "gaps, and quote any value that holds the delimiter, such as a decimal comma."
            )
    lines = np.array([n for n, _ in rows], int)
    columns = [
        Column(
            header[i],
            np.fromiter((c[i] if i < len(c) else "" for _, c in rows), object, len(rows)),
            lines,
            where,
        )
        for i in range(width)
    ]
    return Grid(name, columns, table, notes, footnotes)


def _width(cells: list[str]) -> int:
    return max(i for i, text in enumerate(cells) if text) + 1


def _rejoined(rows: list[Row], delimiter: str, where: str) -> list[Row]:
    """The rows of a single column, whose commas or spaces are parts of numbers such as 0,5."""
    parts = [cells[: _width(cells)] for _, cells in rows]
    split = [cells for cells in parts if len(cells) > 1]
    if not split or not any(readings(delimiter.join(cells)) for cells in split):
        return rows
    firsts = [cells[0] for cells in split]
    counted = firsts in ([str(i + start) for i in range(len(rows))] for start in (0, 1))
    if counted and len({cells[1] for cells in split}) > 1:
        raise InputError(
            f"{where} {rows[0][0]}: {delimiter.join(split[0])!r} could be one number, or the "
            "number of the row and a value. Write numbers as 1200.5, or name both columns."
        )
    return [(n, [delimiter.join(cells)]) for (n, _), cells in zip(rows, parts, strict=True)]


def find_header(table: Table, names: Collection[str], timed: bool) -> Row:
    """The first row that has the most of `names`, and of a time; failing that, the likeliest."""
    wanted = set(map(folded, names))
    comments = table.comments[:PREAMBLE]
    candidates = table.rows[:PREAMBLE] + [(n, unmarked(cells)) for n, cells in comments] + comments
    usual = len(table.rows[len(table.rows) // 2][1])

    def rank(row: Row) -> tuple[int, bool, bool, bool]:
        cells = [cell for cell in row[1] if cell]
        hits = len(wanted & set(map(folded, cells)))
        hits += timed and any(time_role(cell) for cell in cells if folded(cell) not in wanted)
        # One name beside a value is a row of a long table, or a line such as "Date, 2024-01-31".
        if hits == 1 and any(is_datum(cell) for cell in cells if folded(cell) not in wanted):
            hits = 0
        # Of the two readings of a comment, one fits the rows.
        fits = not hits or row[0] not in marked or len(row[1]) == usual
        return hits, len(cells) > 1, bool(cells), fits

    marked = {n for n, _ in comments}
    return max(candidates, key=rank)


def is_datum(text: str) -> bool:
    return is_value(text) or bool(_DATE.match(text)) or duration(text) is not None


def _is_remark(text: str) -> bool:
    return text[:1].isalpha() and not is_missing(text) and not any(map(is_datum, text.split()[:1]))


def _is_footnote(cells: list[str], delimiter: str) -> bool:
    filled = [cell for cell in cells if cell]
    if not re.match(r"\W*[^\W\d]", filled[0]):
        return False
    introduced = re.match(r"[*†‡]|(?i:notes?|sources?):", filled[0])
    if len(filled[0].split()) > 2 and not any(is_datum(c) or is_missing(c) for c in filled):
        return True  # a sentence, split at its commas
    return len(filled) == 1 or bool(introduced and (delimiter == " " or " " in filled[0]))


def without_units(grid: Grid) -> Grid:
    """Take a row of units, and a second one such as a logger adds, from under the header."""
    for _ in range(2):
        if not grid.columns or not len(grid.columns[0].cells):
            break
        first = [column.take(slice(1)).texts[0] for column in grid.columns]
        timed = [text for text, name in zip(first, grid.header, strict=True) if time_role(name)]
        # A row's name, as pandas adds one, is no value.
        cells = [text for text, name in zip(first, grid.header, strict=True) if name]
        if any(map(is_datum, timed)) or (
            any(map(is_datum, cells)) and not any(map(unit_of, timed))
        ):
            break
        grid.drop_units(noted=not all(map(is_missing, cells)))
    return grid
