"""A table as rows of text, whatever kind of file it came from."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxid.errors import InputError

Row = tuple[int, list[str]]
# Rows are held as Python text, at a few hundred bytes each.
MOST_ROWS = 2_000_000
MOST_BYTES = 200_000_000
_DECIMAL = re.compile(r"-?(0\.\d+|\d+\.(\d\d?|\d{4,}))")  # its point cannot mark thousands
_NAME_ENCODING = (
    "Name the encoding with --encoding, or `encoding` in Python, or save the file as UTF-8."
)


class Stored(str):
    """A cell that was stored as a number, so that its point can only be a decimal point."""

    __slots__ = ()


class Table(NamedTuple):
    rows: list[Row]
    comments: list[Row]  # with their mark; a header may be written as one
    delimiter: str  # a space for aligned columns, and empty for a workbook
    lookalikes: Sequence[Row] = ()  # the comments that have the shape of a row of values
    quoted: bool = False  # whether the rows begin with a quote, as R's row names do
    sheet: str = ""
    encoding: str = ""  # the code page, if it had to be inferred
    garbled: str = ""  # the complaint, if it could not be

    def where(self, name: str) -> str:
        return f"{name}, {'line' if self.delimiter else 'row'}"

    def check_legible(self, texts: Iterable[str], remedy: str = _NAME_ENCODING) -> None:
        """An unknown code page matters only where text that is not ASCII is used."""
        if self.garbled and not all(map(str.isascii, texts)):
            raise InputError(f"{self.garbled} {remedy}")

    def has_row_names(self, header: list[str], body: list[Row], numeric: bool = False) -> bool:
        """Whether each row starts with a name that has no heading, as R's write.table does it.

        `numeric` says that the first heading is that of numbers, so that no word belongs to it.
        """
        if not body or any(len(cells) != len(header) + 1 for _, cells in body):
            return False
        names = [cells[0] for _, cells in body]
        if len(set(names)) < len(names) or not any(cells[-1] for _, cells in body):
            return False
        if self.quoted or (numeric and not any(re.match(r"[-+−.,]*\d", name) for name in names)):
            return True
        # Between commas, an extra cell is more often the second half of a decimal number.
        pointed = any(_DECIMAL.fullmatch(cell) for _, cells in body for cell in cells)
        counted = names == [str(i + 1) for i in range(len(names))]
        return counted and (self.delimiter not in (",", "") or (numeric and pointed))
