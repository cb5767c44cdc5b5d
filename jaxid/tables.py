"""Reading CSV, TSV and xlsx files, as people save them, into rows of text."""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from jaxid.errors import InputError, unknown_name
from jaxid.files import read_text

Row = tuple[int, list[str]]
# In order of precedence: a file with semicolons is full of commas too, if they are decimal.
DELIMITERS = "\t;|,"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A spreadsheet's error values start with # as well.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|[A-Z/0]+[!?])|//|```)')
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Table(NamedTuple):
    rows: list[Row]
    comments: list[Row]  # without their mark, since a header may be written as one
    delimiter: str  # a space for aligned columns, and empty for a workbook


def read_rows(path: Path) -> list[Row]:
    """The line number and trimmed cells of each row that is neither blank nor a comment."""
    return read_table(path).rows


def read_table(path: Path, sheet: str | None = None) -> Table:
    """Of a workbook, this reads `sheet`, or else the first visible one that holds anything."""
    path = Path(path)
    try:
        content = path.read_bytes()
    except OSError:
        content = read_text(path).encode()  # raises, with the cause
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    if content.startswith(_ZIP):
        return _workbook(path, content, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    return _delimited(path, _decoded(path).translate(_INVISIBLE))


def _decoded(path: Path) -> str:
    try:
        text = read_text(path)
    except InputError as error:
        cause = error.__cause__
        if not isinstance(cause, UnicodeDecodeError) or cause.encoding != "utf-8":
            raise
        # Digits and delimiters are the same in every code page, so only a name can come out wrong.
        # Each cell is decoded alone, for a UTF-8 file with something pasted into it.
        parts = re.split(rb"([\t;,\n])", re.sub(rb"\r\n?", b"\n", cause.object))
        text = "".join(map(_either_encoding, parts))
    if "\0" in text:
        raise InputError(f"{path} is not a table. Give a CSV, TSV or xlsx file.")
    return text


def _either_encoding(part: bytes) -> str:
    try:
        return part.decode()
    except UnicodeDecodeError:
        return part.decode("cp1252", "replace")


def _delimited(path: Path, text: str) -> Table:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    remarks = {n: line for n, line in enumerate(lines, 1) if _COMMENT.match(line)}
    lines = ["" if n in remarks else line for n, line in enumerate(lines, 1)]
    delimiter = declared[1] if declared else _delimiter([line for line in lines if line.strip()])
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    try:
        for cells in reader:
            # Only the reader's own end of input closes a quote that was left open.
            spanned = "".join(lines[start - 1 : reader.line_num])
            if reader.line_num > start and (spanned.count('"') % 2):
                raise InputError(f"{path}, line {start}: a quote is never closed. Close it.")
            rows.append((start, [cell.strip() for cell in cells]))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Check its quotes.") from error
    split = None if delimiter == " " else delimiter
    comments = [
        (n, [cell.strip().strip('"') for cell in line.lstrip('#/" \t').split(split)])
        for n, line in remarks.items()
    ]
    return Table([row for row in rows if any(row[1])], comments, delimiter)


def _delimiter(lines: list[str]) -> str:
    # Quoted text may hold any delimiter, and a tab beside another one is only padding.
    bare = [re.sub(r"[ \t]*([,;])[ \t]*", r"\1", re.sub(r'"[^"]*"', "x", line)) for line in lines]
    counts = {mark: sum(mark in line.strip() for line in bare) for mark in DELIMITERS}
    most = max(counts.values())
    if 2 * most < len(lines) and 2 * sum(len(line.split()) > 1 for line in bare) > len(lines):
        return " "
    enough = max(most - 3, 0.6 * most, 1)  # a title may hold a comma
    return next((mark for mark in DELIMITERS if counts[mark] >= enough), ",")


def _workbook(path: Path, content: bytes, sheet: str | None) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            book, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), data_only=values)
                for values in (True, False)
            )
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is not a readable workbook. Save it as .xlsx or CSV.") from error
    pages = {page.title: page for page in book.worksheets}
    if sheet is not None and sheet not in pages:
        raise unknown_name(f"sheet of {path}:", sheet, pages)
    visible = [page for page in pages.values() if page.sheet_state == "visible"]
    for page in visible if sheet is None else [pages[sheet]]:
        rows = []
        for n, cells in enumerate(page.iter_rows(), 1):
            for cell in cells:
                # A formula whose result is empty text has been calculated, and is typed as text.
                blank = cell.value is None and cell.data_type == "n"
                if blank and formulas[page.title][cell.coordinate].data_type == "f":
                    raise InputError(
                        f"{path}, cell {cell.coordinate}: this formula has no saved value. Open "
                        "the workbook in a spreadsheet program and save it again."
                    )
            texts = ["" if cell.value is None else str(cell.value).strip() for cell in cells]
            if any(texts) and not _COMMENT.match(texts[0]):
                rows.append((n, texts))
        if rows:
            return Table(rows, [], "")
    return Table([], [], "")
