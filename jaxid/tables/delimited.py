"""Splitting text into rows and cells."""

import csv
import re
import unicodedata
from pathlib import Path

from jaxid.errors import InputError
from jaxid.tables.comments import COMMENT, with_labelled_rows
from jaxid.tables.rows import Row, Table

# In order of precedence: a file with semicolons is full of commas too, if they are decimal.
DELIMITERS = "\t;|,"
_SAMPLE = 5000  # lines that decide the delimiter
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


def delimited(path: Path, text: str) -> Table:
    if "\0" in text:
        raise InputError(f"{path} is not a table. Give a CSV, TSV or xlsx file.")
    lines = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    sample = [
        line
        for line in lines[:: 1 + len(lines) // _SAMPLE]
        if line.strip() and (not COMMENT.match(line) or re.match(r'"?#\d', line))
    ]
    delimiter = declared[1] if declared else _delimiter(sample)
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    comments = []
    for i, line in enumerate(lines):
        if COMMENT.match(line):
            comments.append((i + 1, _comment_cells(line, delimiter)))
            lines[i] = ""
    quoted = 2 * sum(line.startswith('"') for line in sample[1:]) > len(sample[1:])
    rows = _rows(path, lines, delimiter)
    return with_labelled_rows(Table(rows, comments, delimiter, quoted=quoted))


def _comment_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip().strip('"') for cell in cells]


def _rows(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    try:
        for cells in reader:
            end = reader.line_num
            # Only the reader's own end of input closes a quote that was left open.
            if end > start and "".join(lines[start - 1 : end]).count('"') % 2:
                raise InputError(f"{path}, line {start}: a quote is never closed. Close it.")
            cells[:] = map(str.strip, cells)
            if any(cells):
                rows.append((start, cells))
            start = end + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Check its quotes.") from error
    return rows


def _delimiter(lines: list[str]) -> str:
    if lines and re.fullmatch(r'"[^"]*"( "[^"]*")+', lines[0].strip()):  # R's write.table
        return " "
    # Quoted text may hold any delimiter, and a tab beside another one is only padding.
    bare = [re.sub(r"[ \t]*([,;])[ \t]*", r"\1", re.sub(r'"[^"]*"', "x", line)) for line in lines]
    counts = {mark: sum(mark in line.strip() for line in bare) for mark in DELIMITERS}
    most = max(counts.values())
    if 2 * most < len(lines) and 2 * sum(len(line.split()) > 1 for line in bare) > len(lines):
        return " "
    enough = max(most - 3, 0.6 * most, 1)  # a title may hold a comma
    return next((mark for mark in DELIMITERS if counts[mark] >= enough), ",")
