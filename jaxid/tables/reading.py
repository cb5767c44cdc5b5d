"""Opening a table, whatever kind of file holds it."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from jaxid.errors import InputError
from jaxid.files import read_text
from jaxid.garbage import collector_paused
from jaxid.tables.decoding import decoded
from jaxid.tables.delimited import delimited
from jaxid.tables.rows import MOST_BYTES, MOST_ROWS, Table
from jaxid.tables.workbook import sheets

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_tables(
    path: Path,
    sheet: str | None = None,
    encoding: str | None = None,
    expected: Collection[str] = (),
) -> Iterator[Table]:
    """A text file's one table, or a workbook's sheets as they are asked for.

    `expected` are names that the file should hold, which can settle its code page.
    """
    path = Path(path)
    try:
        size = path.stat().st_size
        content = path.read_bytes() if size <= MOST_BYTES else b""
    except OSError:
        size, content = 0, read_text(path).encode()  # raises, with the cause
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    lines = 0 if content.startswith(_ZIP) else max(map(content.count, (b"\n", b"\r")))
    if size > MOST_BYTES or lines > MOST_ROWS + 1:
        raise InputError(
            f"{path} is too large: the limit is {MOST_ROWS:,} rows and {MOST_BYTES // 10**6} MB. "
            "Average or thin its rows. In Python, a DataFrame of any size can be given instead."
        )
    if content.startswith(_ZIP):
        yield from sheets(path, content, sheet)
        return
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    text, inferred, garbled = decoded(path, encoding, expected)
    with collector_paused():
        table = delimited(path, text)
    yield table._replace(encoding=inferred, garbled=garbled)


def first_fitting[Found](
    path: Path,
    name: str,
    find: Callable[[Table], Found],
    sheet: str | None = None,
    encoding: str | None = None,
    expected: Collection[str] = (),
) -> tuple[Found, list[str]]:
    """What `find` makes of the first table that it accepts, and sentences on what was inferred."""
    errors = []
    for table in read_tables(path, sheet, encoding, expected):
        try:
            found = find(table)
        except InputError as error:
            errors.append((table, error))
            continue
        notes = []
        if table.sheet:
            passed = ", ".join(repr(other.sheet) for other, _ in errors)
            reason = f", because no such table was found on {passed}" if passed else ""
            notes.append(f"The sheet {table.sheet!r} of {name} was read{reason}.")
        if table.encoding:
            notes.append(f"{name} is not UTF-8, and was read as {table.encoding}.")
        return found, notes
    if len(errors) > 1:
        raise InputError("\n".join(f"Sheet {table.sheet!r}: {error}" for table, error in errors))
    raise errors[0][1] if errors else InputError(f"There are no rows of values in {name}.")
