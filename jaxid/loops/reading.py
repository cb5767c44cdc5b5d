"""Signs from a table: a matrix, or a list of links."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from jaxid.errors import InputError
from jaxid.loops.signs import SignMatrix, checked_names, checked_sign, labelled, sign_of
from jaxid.tables import Row, read_table

# What the columns of an edge list may be called.
HEADINGS = (("from", "source"), ("to", "target"), ("sign", "effect", "weight"))


def read_signs(path: Path) -> SignMatrix:
    table = read_table(path)
    rows = _trimmed(table.rows)
    if not rows:
        raise InputError(f"{path} is empty. Give a matrix of signs, or rows of from, to, sign.")
    # A header written as a comment still says which way the links point.
    for line, cells in [*(row for row in table.comments if row[0] < rows[0][0]), rows[0]]:
        if columns := _link_columns(cells):
            return _edge_list(path, [row for row in rows if row[0] > line], columns)
    if all(len(cells) == 3 and _is_name(cells[0]) and _is_name(cells[1]) for _, cells in rows):
        if sign_of(rows[0][1][2]) is None:
            raise InputError(
                f"{path}, line {rows[0][0]}: call the columns of an edge list from, to and sign."
            )
        return _edge_list(path, rows, [0, 1, 2])
    return _matrix(path, rows)


def _is_name(cell: str) -> bool:
    """A word, as opposed to a sign or a number that was meant as one."""
    return sign_of(cell) is None and bool(re.search(r"[^\W\d_]", cell))


def _folded(name: str) -> str:
    """What stays the same when a name is typed twice."""
    return re.sub(r"[\s._]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without titles, empty columns on the left, and empty cells at the end of a row."""
    rows = [(line, cells[: max(i for i, c in enumerate(cells) if c) + 1]) for line, cells in rows]
    rows = [(line, [unicodedata.normalize("NFC", cell) for cell in cells]) for line, cells in rows]
    while len(rows) > 2 and sum(map(bool, rows[0][1])) == 1 and _is_name(rows[0][1][-1]):
        rows = rows[1:]
    while rows and not any(cells[0] for _, cells in rows):
        rows = [(line, cells[1:]) for line, cells in rows]
    return rows


def _link_columns(cells: list[str]) -> list[int]:
    words = [cell.casefold() for cell in cells]
    found = [[words.index(name) for name in names if name in words] for names in HEADINGS]
    return [places[0] for places in found] if all(found) else []


def _edge_list(path: Path, rows: list[Row], columns: list[int]) -> SignMatrix:
    links: dict[tuple[str, str], tuple[int, int]] = {}
    for line, cells in rows:
        place = f"{path}, line {line}"
        source, target, entry = (cells[i] if i < len(cells) else "" for i in columns)
        if not (source and target and entry):
            raise InputError(f"{place}: a link needs all of from, to and sign.")
        sign = checked_sign(entry, place)
        earlier, other = links.setdefault((source, target), (line, sign))
        if other != sign:
            raise InputError(
                f"{place}: line {earlier} gives the link from {source!r} to {target!r} another "
                "sign. Keep one."
            )
    if not links:
        raise InputError(f"{path} has no links. Add rows of from, to, sign.")
    names = list(dict.fromkeys(name for link in links for name in link))
    spellings: dict[str, str] = {}
    for name in names:
        if (first := spellings.setdefault(_folded(name), name)) != name and len(name) > 1:
            raise InputError(
                f"{path}: {first!r} and {name!r} are nearly the same. Spell them alike, or rename "
                "one if they are two variables."
            )
    index = {name: i for i, name in enumerate(names)}
    signs = np.zeros((len(names), len(names)), int)
    for (source, target), (_, sign) in links.items():
        signs[index[target], index[source]] = sign
    return labelled(signs, names, path.name)


def _matrix(path: Path, rows: list[Row]) -> SignMatrix:
    first = rows[0][1]
    header = first if not first[0] or all(map(_is_name, first)) else None
    body = rows[1:] if header else rows
    if not body:
        raise InputError(f"{path} has names and no signs. Add a row for each variable.")
    n = len(body)
    named_rows = not first[0] or all(_is_name(cells[0]) for _, cells in body)
    names = [cells[0] for _, cells in body] if named_rows else None
    if header:
        # R leaves out the corner cell above the names of the rows.
        if names and (not header[0] or (len(header) > n and header[0] not in names)):
            header = header[1:]
        if len(header) != n:
            raise InputError(
                f"{path}: a sign matrix must be square, but line {rows[0][0]} names {len(header)} "
                f"columns and {n} rows follow. An edge list needs the header from, to, sign."
            )
    signs = []
    for line, cells in body:
        entries = cells[named_rows:]
        if header and names:  # only then is it certain where an empty cell belongs
            entries = [cell or "0" for cell in entries] + ["0"] * (n - len(entries))
        if len(entries) != n:
            raise InputError(
                f"{path}, line {line}: a sign matrix must be square, but this has {n} rows and "
                f"{len(entries)} entries here."
            )
        places = (f"{path}, line {line}, column {j + 1 + named_rows}" for j in range(n))
        signs.append(list(map(checked_sign, entries, places)))
    if header and names:
        # R and pandas number the rows that have no names.
        numbered = names in ([str(i + start) for i in range(n)] for start in (0, 1))
        if numbered and not set(names) & set(header):
            names = header
        spellings = {_folded(name): name for name in names}
        header = [h if h in names else spellings.get(_folded(h), h) for h in header]
    try:
        variables = checked_names(names or header, n)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if missing := [name for name in variables if header and name not in header]:
        raise InputError(f"{path}: the row {missing[0]!r} has no column of that name. Add one.")
    order = [header.index(name) for name in variables] if header else list(range(n))
    return labelled(np.array(signs)[:, order], variables, path.name)
