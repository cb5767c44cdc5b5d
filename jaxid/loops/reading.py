"""Signs from a table: a matrix, or a list of links."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxid.errors import InputError
from jaxid.loops.direction import SOURCES, TARGETS, rows_are_sources, stated_in
from jaxid.loops.edge_lists import edge_list, folded, is_name, link_columns
from jaxid.loops.signs import SignMatrix, checked_names, checked_signs, labelled, sign_of
from jaxid.tables import Row, Table, read_tables
from jaxid.tables.comments import unmarked
from jaxid.tables.totals import adds_up, is_total

_PREAMBLE = 20  # rows in which the header of an edge list is sought
_MARKS = "*†‡§"


def read_signs(path: Path, sheet: str | None = None, encoding: str | None = None) -> SignMatrix:
    """Of a workbook, this reads `sheet`, or else the first one, or the only one, with signs."""
    tables = read_tables(path, sheet, encoding)
    table = next(tables, Table([], [], ""))
    if not _holds_signs(table) and (later := list(filter(_holds_signs, tables))):
        if len(later) > 1:
            raise InputError(
                f"The sheets {' and '.join(repr(other.sheet) for other in later)} of {path} hold "
                "signs. Choose one with --sheet, or `sheet` in Python."
            )
        table = later[0]
    signs = _signs(path, table)
    table.check_legible(signs.variables)
    return signs


def _holds_signs(table: Table) -> bool:
    """Whether this is meant as a table of signs, however faulty, and not as notes or a legend."""
    rows = table.rows
    if any(link_columns(cells, rows[i + 1 :]) for i, (_, cells) in enumerate(rows[:_PREAMBLE])):
        return True
    filled = [[cell for cell in cells if cell] for _, cells in rows]
    counts = [sum(sign_of(cell) is not None for cell in cells) for cells in filled]
    links = sum(len(c) == 3 and is_name(c[0]) and sign_of(c[2]) is not None for c in filled)
    full = sum(count > 1 for count in counts)
    has_blank_corner = any(not cells[0] for _, cells in rows[:2])
    sparse = (has_blank_corner or len(rows) <= 2) and sum(counts) >= len(rows) - 1
    return any(counts) and (2 * max(links, full) >= len(rows) or sparse)


def _signs(path: Path, table: Table) -> SignMatrix:
    rows, remarks = _trimmed(table.rows)
    if not rows:
        raise InputError(f"{path} is empty. Give a matrix of signs, or rows of from, to, sign.")
    comments = [(line, unmarked(cells) or [""]) for line, cells in table.comments]
    # A header written as a comment still says which way the links point.
    for line, cells in [*(row for row in comments if row[0] < rows[0][0]), *rows[:_PREAMBLE]]:
        body = [row for row in rows if row[0] > line and row[1] != cells]
        header = ["", *cells] if table.has_row_names(cells, body) else cells
        if columns := link_columns(header, body):
            return edge_list(path, body, columns)
    if all(len(cells) == 3 and is_name(cells[0]) and is_name(cells[1]) for _, cells in rows):
        if sign_of(rows[0][1][2]) is None:
            raise InputError(
                f"{path}, line {rows[0][0]}: call the columns of an edge list from, to and sign."
            )
        return edge_list(path, rows, [0, 1, 2])
    rows, titles = _square(rows)
    return _matrix(path, rows, remarks + titles + comments)


def _square(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """A matrix that names its rows and columns, less any columns of text, and the rows above it.

    Any other table is returned as it is.
    """
    width = max(len(cells) for _, cells in rows)
    padded = [cells + [""] * (width - len(cells)) for _, cells in rows]
    for top, header in enumerate(padded[: min(_PREAMBLE, len(rows) - 2)]):
        headings, body = set(map(folded, header)), list(zip(*padded[top + 1 :], strict=True))
        for side in (0, width - 1):
            names = set(map(folded, body[side]))
            if not (names <= headings and all(map(is_name, body[side]))):
                continue
            rest = [j for j in range(width) if j != side]
            texts = [j for j in rest if folded(header[j]) not in names and _is_text(body[j])]
            # R leaves out the corner cell, so that each heading stands one place to the left.
            if folded(header[side]) in names or not (top or side or texts):
                return rows, []
            kept = [side, *(j for j in rest if j not in texts)]
            lines = [line for line, _ in rows]
            cut = [(n, [cells[j] for j in kept]) for n, cells in zip(lines, padded, strict=True)]
            return cut[top:], rows[:top]
        # Values, or words such as "from" whose place matters, make a row more than a title.
        words = set(re.findall(r"\w+", folded(" ".join(header))))
        if not _is_text(header) or (sum(map(bool, header)) > 1 and words & {*SOURCES, *TARGETS}):
            break
    return rows, []


def _is_text(cells: Sequence[str]) -> bool:
    return any(cells) and all(map(is_name, filter(None, cells)))


def _trimmed(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The table without its empty margins, and then its titles and footnotes."""
    rows = [(line, cells[: max(i for i, c in enumerate(cells) if c) + 1]) for line, cells in rows]
    remarks = []
    while len(rows) > 2 and sum(map(bool, rows[0][1])) == 1 and is_name(rows[0][1][-1]):
        remarks.append(rows.pop(0))
    while len(rows) > 1 and _is_footnote(rows[-1][1], rows[:-1]):
        remarks.append(rows.pop())
    marks = "".join(set(_MARKS) & {"".join(cells)[0] for _, cells in remarks})
    rows = [(line, [cell.rstrip(marks + " ") for cell in cells]) for line, cells in rows]
    while rows and not any(cells[0] for _, cells in rows):
        rows = [(line, cells[1:] or [""]) for line, cells in rows]
    return rows, remarks


def _is_footnote(cells: list[str], above: list[Row]) -> bool:
    """Prose, as opposed to a link that lacks its sign or a row of empty cells."""
    filled = [cell for cell in cells if cell]
    if folded(filled[0]) in {folded(cell) for _, other in above for cell in other}:
        return False
    if any(sign_of(cell) is not None for cell in filled[1:]) or not any(map(is_name, filled)):
        return False
    introduced = re.match(rf"[{_MARKS}]|(?i:notes?|sources?|legend|key)\b", filled[0])
    words = len(filled[0].split())
    return bool(introduced) or words > 2 or (words > 1 and len(filled) == 1)


def _matrix(path: Path, rows: list[Row], remarks: list[Row]) -> SignMatrix:
    first = rows[0][1]
    header = first if not first[0] or all(map(is_name, first)) else None
    body = rows[1:] if header else rows
    if not body:
        raise InputError(f"{path} has names and no signs. Add a row for each variable.")
    n, corner = len(body), ""
    named_rows = not first[0] or all(is_name(cells[0]) for _, cells in body)
    names = [cells[0] for _, cells in body] if named_rows else None
    if header:
        # R leaves out the corner cell above the names of the rows.
        if names and (not header[0] or (len(header) > n and header[0] not in names)):
            corner, *header = header
        if len(header) != n:
            known = set(map(folded, header))
            strays = [(line, cells) for line, cells in body if folded(cells[0]) not in known]
            remedy = "An edge list needs the header from, to, sign."
            if names and len(strays) == n - len(header):
                remedy = f"Remove line {strays[0][0]}, {strays[0][1][0]!r}, or give it a column."
            raise InputError(
                f"{path}: a sign matrix must be square, but line {rows[0][0]} names {len(header)} "
                f"columns and {n} rows follow. {remedy}"
            )
    written, places = [], []
    for line, cells in body:
        entries = cells[named_rows:]
        if header and names:  # only then is it certain where an empty cell belongs
            entries = [cell or "0" for cell in entries] + ["0"] * (n - len(entries))
        if len(entries) != n:
            raise InputError(
                f"{path}, line {line}: a sign matrix must be square, but this has {n} rows and "
                f"{len(entries)} entries here."
            )
        places += [f"{path}, line {line}, column {j + 1 + named_rows}" for j in range(n)]
        written += entries
    signs = np.reshape(checked_signs(written, places, is_matrix=True), (n, n))
    if names and n > 2 and is_total(names[-1]) and adds_up(signs[:, :-1].astype(float)):
        raise InputError(
            f"{path}, line {body[-1][0]}: {names[-1]!r} seems to label a row of totals. Remove "
            "the row and its column, or rename them."
        )
    if header and names:
        # R and pandas number the rows that have no names.
        numbered = names in ([str(i + start) for i in range(n)] for start in (0, 1))
        if numbered and not set(names) & set(header):
            names = header
        spellings = {folded(name): name for name in names}
        header = [h if h in names else spellings.get(folded(h), h) for h in header]
    try:
        variables = checked_names(names or header, n)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if missing := [name for name in variables if header and name not in header]:
        raise InputError(f"{path}: the row {missing[0]!r} has no column of that name. Add one.")
    order = [header.index(name) for name in variables] if header else list(range(n))
    signs = signs[:, order]
    transposed = _rows_are_sources(path, (rows[0][0], [corner]), remarks)
    return labelled(signs.T if transposed else signs, variables, path.name)


def _rows_are_sources(path: Path, corner: Row, remarks: list[Row]) -> bool:
    said = {corner[0]: rows_are_sources(corner[1][0], f"{path}, line {corner[0]}")}
    for line, cells in remarks:
        text = " ".join(filter(None, cells))
        # One word over the names of the columns, and not over those of the rows, is their heading.
        heading = folded(text).strip(":→ ") if line < corner[0] and not cells[0] else ""
        said[line] = heading in TARGETS if heading in SOURCES + TARGETS else stated_in(text)
    lines = {answer: line for line, answer in said.items() if answer is not None}
    if len(lines) > 1:
        raise InputError(
            f"{path}: line {lines[True]} says that the rows act on the columns, and line "
            f"{lines[False]} the opposite. Correct one."
        )
    return True in lines
