"""Telling comments from rows whose first cell is a label such as #1."""

import re
from collections import Counter

from jaxid.tables.rows import Row, Table

# A spreadsheet's error values start with # as well.
COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|[A-Z/0]+[!?])|//|```)')
_VALUE = re.compile(r"[-+−–]|[-+−<]?[.,]?\d[\d.,:/ eET+-]*")
_NUMERAL = re.compile(r"[-+−]?[.,]?\d[\d.,:/ eET+-]*")


def unmarked(cells: list[str]) -> list[str]:
    """A comment's cells without its mark."""
    first = cells[0].lstrip('#/" \t')
    return [first, *cells[1:]] if first else cells[1:]


def with_labelled_rows(table: Table) -> Table:
    """Return to the rows those comments whose # is part of a label."""
    marked = [row for row in table.comments if row[1][0].startswith("#") and _has_value(row[1])]
    if not marked:
        return table
    body = [cells for _, cells in table.rows if _has_value(cells)]
    if body:
        width = Counter(map(len, body)).most_common(1)[0][0]
        words = {j for cells in body for j, cell in enumerate(cells) if not _VALUE.fullmatch(cell)}
        marked = [row for row in marked if _fits(row[1], width, words)]
    firsts = {cells[0] for cells in body}
    # Most of them, since a line such as "Temperature, 25" may stand above the header.
    numbered = 2 * sum(bool(_NUMERAL.fullmatch(cells[0])) for cells in body) > len(body)
    elsewhere = {cell for _, cells in table.rows + marked for cell in cells[1:]}
    top = table.rows[0][0] if table.rows else 0

    def is_label(line: int, text: str) -> bool:
        bare = text.lstrip("# ")
        if not bare or bare in firsts:
            return False
        if text in elsewhere:
            return True
        if line < top:
            return False
        return not body or (not numbered and (bare.isdecimal() or _is_quoted(table, text)))

    labels = {cells[0] for n, cells in marked if is_label(n, cells[0])}
    labelled = {n for n, cells in table.comments if cells[0] in labels}
    return table._replace(
        rows=sorted(table.rows + [row for row in table.comments if row[0] in labelled]),
        comments=[row for row in table.comments if row[0] not in labelled],
        lookalikes=[row for row in marked if row[0] > top and row[0] not in labelled],
    )


def _fits(cells: list[str], width: int, words: set[int]) -> bool:
    """Whether a comment has the shape of the rows, whose columns `words` hold text."""
    if any(cells[width:]) or (len(cells) < width and cells[0].startswith("# ")):
        return False
    prose = (j for j, cell in enumerate(cells) if j and " " in cell and not _VALUE.fullmatch(cell))
    return words.issuperset(prose)


def _is_quoted(table: Table, text: str) -> bool:
    """Whether a program wrote the label, since programs do not comment rows out."""
    return table.quoted and not text.startswith("# ")


def _has_value(cells: list[str]) -> bool:
    return any(map(_VALUE.fullmatch, cells[1:]))


def split_comments(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows that have no comment mark, and those that have one."""
    parts: tuple[list[Row], list[Row]] = ([], [])
    for row in rows:
        parts[bool(COMMENT.match(row[1][0]))].append(row)
    return parts
