"""Columns of numbers with no gaps, found by name: samples, and the points of a function."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxid.errors import InputError, unknown_name
from jaxid.garbage import collector_paused
from jaxid.tables import totals
from jaxid.tables.columns import Column, folded, is_missing
from jaxid.tables.grids import PREAMBLE, Grid, find_header, is_datum, table_grid
from jaxid.tables.headings import assigned, without_unit
from jaxid.tables.numbers import check_codes, check_mark, decimal_mark, mark_note, numbers, readings
from jaxid.tables.reading import first_fitting
from jaxid.tables.rows import Row, Table

# An error value, or a number that stands alone, as no exponent and no 1/ does.
_FAULTY = re.compile(
    r"^#.|^[-+−]?(inf(inity)?|∞)$|\d[.,]\d|(?<![\w^/*)\[−-])[-−]?\d+(?![\d/^])", re.I
)
_RESAVE = "Save the file as UTF-8."


@dataclass(frozen=True)
class Named:
    values: dict[str, np.ndarray]  # by name, in the order of the file
    columns: dict[str, Column]
    others: list[Column]
    table: Table
    notes: list[str]  # sentences that say what was inferred or skipped

    def legible(self, column: Column) -> list[str]:
        self.table.check_legible(column.texts, _RESAVE)
        return list(map(str, column.texts))


def read_named(
    path: Path, name: str, wanted: Collection[str], decimal: str | None, *, ordered: bool = False
) -> Named:
    """The columns for those of `wanted` that the file has, which messages call `name`.

    An `ordered` table is a record: it has all the columns, and the first orders its rows.
    """
    check_mark(decimal)
    with collector_paused():
        (grid, places), notes = first_fitting(
            path, name, lambda table: _found(table, name, wanted, ordered), expected=wanted
        )
    grid.columns = [replace(column, mark_option="the key `decimal`") for column in grid.columns]
    _drop_units(grid, places.values())
    _check_foot(grid, places.values())
    own = [grid.columns[i] for i in places.values()]
    mark = decimal or _mark(own, grid.table.delimiter)
    _drop_total(grid, places.values(), mark)
    columns = {key: grid.columns[i] for key, i in places.items()}
    others = [column for i, column in enumerate(grid.columns) if i not in places.values()]
    own = list(columns.values())
    if not len(own[0].cells):
        raise InputError(f"There are no rows of values in {name}.")
    values = np.column_stack([numbers(column, mark) for column in own])
    for column, found in zip(own, values.T, strict=True):
        column.require(np.isnan(found))
        if ordered:
            check_codes(column, found, "Fill it in, or remove the row.")
    for column in others:
        totals.check_labelled(column, values)
    apart = any(not c.texts[-1] and all(c.texts[:-1]) for c in others)
    totals.check_unlabelled(own, values, ordered=ordered, set_apart=apart and not ordered)
    notes += grid.notes + grid.comment_notes() + ([] if decimal else mark_note(name, own, mark))
    return Named(dict(zip(columns, values.T, strict=True)), columns, others, grid.table, notes)


def _found(
    table: Table, name: str, wanted: Collection[str], ordered: bool
) -> tuple[Grid, dict[str, int]]:
    if not table.rows:
        raise InputError(f"There are no rows of values in {name}.")
    header = _header(table, name, wanted)
    place = f"{table.where(name)} {header[0]}"
    grid = table_grid(table, name, header, assigned(header[1], wanted, place).values())
    places = assigned(grid.header, wanted, place)
    if not ordered:
        return grid, places
    if header[1][0] and not grid.header[0] and not table.quoted:
        # A record's own first column often runs 1, 2, 3, as the names of rows do.
        raise InputError(f"{place}: the rows have one cell more than there are names. Add a name.")
    for key in (key for key in wanted if key not in places):
        table.check_legible(grid.header, _RESAVE)
        raise unknown_name(f"column of {name}:", key, filter(None, grid.header))
    return grid, {key: places[key] for key in wanted}


def _header(table: Table, name: str, wanted: Collection[str]) -> Row:
    names = set(map(folded, wanted))
    rows, where = table.rows[:PREAMBLE], table.where(name)
    cells = {cell for _, row in rows + table.comments[:PREAMBLE] for cell in row}
    names |= {folded(cell) for cell in cells if folded(without_unit(cell)) in names}

    def is_header(row: list[str]) -> bool:
        hits = sum(folded(cell) in names for cell in row)
        return hits > 1 or (hits == 1 and not any(map(is_datum, row)))

    # A comment may list names for any reason, so it is the header only for want of another.
    for source in (table._replace(comments=[]), table):
        line, header = find_header(source, names, timed=False)
        if is_header(header):
            break
    else:
        raise _no_header(table, where, wanted)
    for (n, row), (_, below) in pairwise(rows):
        if n < line and is_header(row) and ((all(row) and row[1:]) or is_datum(below[0])):
            raise InputError(
                f"{where} {n}: both {', '.join(row)!r} and {', '.join(header)!r} below it could "
                "be the column names. Keep one table, with one row of names."
            )
    return line, header


def _no_header(table: Table, where: str, wanted: Collection[str]) -> InputError:
    rows = table.rows[:PREAMBLE]
    first = next((i for i, (_, cells) in enumerate(rows) if any(map(readings, cells))), len(rows))
    if not first:
        return InputError(
            f"{where} {rows[0][0]}: expected column names, not {', '.join(rows[0][1])[:60]!r}. Add "
            f"a row of them, from: {', '.join(wanted)}."
        )
    line, header = max(reversed(rows[:first]), key=lambda row: sum(map(str.isalnum, row[1])))
    table.check_legible(header, _RESAVE)
    below = rows[first][1] if first < len(rows) else []
    numeric = [text for text, cell in zip(header, below, strict=False) if text and readings(cell)]
    heading = next(filter(None, numeric + header))
    return InputError(f"{where} {line}: {unknown_name('column', heading, wanted)}")


def _mark(columns: list[Column], delimiter: str) -> str | None:
    """Semicolons separate cells where commas are decimal, so 3,426 alone needs no other proof."""
    mark = decimal_mark(columns, delimiter)
    if mark is None and delimiter == ";":
        signs = set("".join(text for column in columns for text in column.texts))
        return "," if signs & {",", "."} == {","} else None
    return mark


def _is_faulty(text: str) -> bool:
    """Whether this was meant as a value. A dash is what a quantity with no unit gets."""
    return bool(_FAULTY.search(text)) or (is_missing(text) and text.strip("-–—") != "")


def _drop_units(grid: Grid, places: Collection[int]) -> None:
    """Every row counts here, so one that is merely faulty must stay, to be refused."""
    for _ in range(2):
        cells = [text for i in places for text in grid.columns[i].cells[:1]]
        if any(is_datum(text) or _FAULTY.search(text) for text in cells):
            return
        if not any(text and not _is_faulty(text) for text in cells):
            return
        grid.drop_units(noted=True)


def _check_foot(grid: Grid, places: Collection[int]) -> None:
    for line, cells in grid.footnotes:
        text = " ".join(filter(None, cells))
        place = f"{grid.columns[0].where} {line}"
        alone = len(places) == 1 and any(cells[i] == text for i in places if i < len(cells))
        if alone and _is_faulty(text) and len(text.split()) < 3 and ":" not in text:
            raise InputError(f"{place}: {text!r} is not a number. Correct it, or remove the row.")
        grid.notes.append(f"{place} was skipped as a note: {text[:40]!r}.")


def _drop_total(grid: Grid, places: Collection[int], mark: str | None) -> None:
    """Skip a last row that is called a total, and is one."""
    last = [text for column in grid.columns for text in column.cells[-1:]]
    if len(grid.columns[0].cells) < 3 or not any(map(totals.is_total, last)):
        return
    summed = [numbers(grid.columns[i], mark) for i in places if readings(last[i])]
    if summed and totals.adds_up(np.column_stack(summed)):
        first = grid.columns[0]
        grid.notes.append(f"{first.where} {first.lines[-1]} was skipped as a row of totals.")
        grid.columns = [column.take(slice(-1)) for column in grid.columns]
