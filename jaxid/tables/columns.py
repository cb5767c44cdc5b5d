"""A column of cells that knows where each came from, and how names are matched."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxid.errors import InputError
from jaxid.tables.rows import Stored

_MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "#n/a", "#nv", "null", "none", "nil"}
_MISSING |= {"missing", "\\n", "?", ".", "..", "...", "-", "--", "---", "—"}
_DASHES = str.maketrans("−–’", "--'")


def plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_DASHES).strip().lstrip("'")


def is_missing(text: str) -> bool:
    return not text[:1].isdigit() and plain(text).casefold() in _MISSING


def spaced(text: object) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", str(text))).strip()


def folded(text: object) -> str:
    return spaced(text).casefold()


def matches(names: Sequence[str], wanted: str) -> list[int]:
    """The places of the names spelled as `wanted`, or failing that, spelled nearly so."""
    tests = (str, spaced, folded)
    found = ([i for i, name in enumerate(names) if same(name) == same(wanted)] for same in tests)
    return next(filter(None, found), [])


def option(name: str) -> str:
    """How a message names an option."""
    return f"--{name}, or `{name}` in Python"


@dataclass(frozen=True)
class Column:
    name: str
    cells: np.ndarray  # text, or the numbers of a DataFrame
    lines: np.ndarray
    where: str  # such as "counts.csv, line"
    unit: str = ""  # its cell in a row of units
    mark_option: str = option("decimal")  # how its reader is told the decimal mark

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype != object

    @cached_property
    def texts(self) -> list[str]:
        if not self.is_numeric:
            return self.cells.tolist()
        return ["" if value != value else Stored(value) for value in self.cells.tolist()]

    def missing(self) -> np.ndarray:
        if self.is_numeric:
            return np.isnan(self.cells)
        return np.fromiter(map(is_missing, self.texts), bool, len(self.cells))

    def take(self, rows: np.ndarray | slice) -> Column:
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def error(self, row: int | np.integer, complaint: str) -> InputError:
        return InputError(f"{self._place(int(row))}: {self.texts[row]!r} {complaint}")

    def error_at(self, text: str, complaint: str) -> InputError:
        return self.error(self.texts.index(text), complaint)

    def require(self, missing: np.ndarray) -> None:
        if missing.any():
            row = int(missing.argmax())
            shown = f" ({self.texts[row]!r})" if self.texts[row] else ""
            raise InputError(
                f"{self._place(row)}: this is missing{shown}. Fill it in, or remove the row."
            )

    def _place(self, row: int) -> str:
        if not self.where:  # the value of an option
            return self.name
        return f"{self.where} {self.lines[row]}, column {self.name}"
