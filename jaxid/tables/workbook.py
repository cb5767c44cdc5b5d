"""The sheets of an xlsx workbook, at a cost that follows their filled cells."""

import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from jaxid.errors import InputError, unknown_name
from jaxid.tables.comments import split_comments, with_labelled_rows
from jaxid.tables.rows import Row, Stored, Table


def sheets(path: Path, content: bytes, sheet: str | None) -> Iterator[Table]:
    """The sheet named, or else each visible one that holds anything."""
    import openpyxl

    with _explained(path):
        book, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
            for values in (True, False)
        )
    pages = {page.title: page for page in book.worksheets}
    if sheet is not None and sheet not in pages:
        raise unknown_name(f"sheet of {path}:", sheet, pages)
    visible = [page for page in pages.values() if page.sheet_state == "visible"]
    for page in visible if sheet is None else [pages[sheet]]:
        with _explained(path):
            rows, comments = split_comments(_rows(path, page, formulas[page.title]))
        table = with_labelled_rows(Table(rows, comments, "", sheet=page.title))
        if table.rows:
            yield table


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is not a readable workbook. Save it as .xlsx or CSV.") from error


def _stored_rows(page: Any) -> Iterator[tuple[int, list[Any]]]:
    from openpyxl.cell.read_only import EMPTY_CELL

    page.reset_dimensions()  # the declared size counts cells that are only formatted
    for n, cells in enumerate(page.iter_rows(), 1):
        if cells:
            yield n, [cell for cell in cells if cell is not EMPTY_CELL]


def _rows(path: Path, page: Any, formulas: Any) -> list[Row]:
    filled, blank = [], set()
    for n, cells in _stored_rows(page):
        # A formula whose result is empty text has been calculated, and is typed as text.
        blank |= {(n, c.column) for c in cells if c.value is None and c.data_type == "n"}
        texts = {c.column: text for c in cells if c.value is not None and (text := _text(c))}
        if texts:
            filled.append((n, texts))
    for n, cells in _stored_rows(formulas) if blank else ():
        for cell in cells:
            if cell.data_type == "f" and (n, cell.column) in blank:
                raise InputError(
                    f"{path}, cell {cell.coordinate}: this formula has no saved value. Open the "
                    "workbook in a spreadsheet program and save it again."
                )
    # Rows are padded to the usual width, which a stray note far to the right does not set.
    width = sorted(max(texts) for _, texts in filled)[len(filled) // 2] if filled else 0
    return [(n, [texts.get(j + 1, "") for j in range(max(width, *texts))]) for n, texts in filled]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float):
        return Stored(value)
    # A time of 24 hours or more comes back as a date in 1900, unless its format is [h]:mm.
    early = isinstance(value, datetime) and value.year == 1900
    if early and not re.search("[yd]", cell.number_format, re.IGNORECASE):
        from openpyxl.utils.datetime import from_excel, to_excel

        value = from_excel(to_excel(value), timedelta=True)
    return unicodedata.normalize("NFC", str(value)).strip()
