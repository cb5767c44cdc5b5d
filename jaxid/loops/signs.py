"""A sign matrix with the names of its variables, and what counts as a sign."""

import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxid.errors import InputError
from jaxid.loops.direction import rows_are_sources
from jaxid.tables.numbers import readings

if TYPE_CHECKING:
    from pandas import DataFrame

_WORDS = {"+": 1, "-": -1, "positive": 1, "negative": -1, "pos": 1, "neg": -1}
MINUSES = dict.fromkeys(map(ord, "\u2212\u2013\u2014\u2010\u2011"), "-")
_LONG_DASHES = "–—"


class SignMatrix(np.ndarray):
    """An integer array whose [i, j] is the sign of the effect of j on i.

    Only `copy` keeps the names: any other derived array may have its rows in another order.
    """

    variables: tuple[str, ...] = ()
    name: str = ""  # a chain's id, a file or a model

    def copy(self, order: Any = "C") -> Self:
        made = super().copy(order)
        made.variables = self.variables
        return made

    def __reduce__(self) -> tuple[object, ...]:
        return labelled, (np.asarray(self), self.variables, self.name)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


def labelled(values: ArrayLike, variables: Sequence[str], name: str = "") -> SignMatrix:
    made = np.array(values, dtype=np.int64).view(SignMatrix)
    made.variables, made.name = tuple(variables), name
    return made


def sign_of(entry: object) -> int | None:
    """-1, 0 or 1, or None for anything that is no sign."""
    if not isinstance(entry, str):
        return int(float(entry)) if isinstance(entry, Real) and entry in (-1, 0, 1) else None
    text = (
        "".join(unicodedata.normalize("NFKC", entry).translate(MINUSES).split()).lstrip("'").lower()
    )
    signs = (int(value) for value in readings(text).values() if value in (-1, 0, 1))
    return next(signs, _WORDS.get(text))


def checked_sign(entry: object, place: str) -> int:
    sign = sign_of(entry)
    if sign is None:
        raise InputError(
            f"{place}: {entry!r} is not a sign. Write -1, 0 or 1 (or -, 0, +); "
            "interaction strengths play no part."
        )
    return sign


def checked_signs(entries: Sequence[object], places: Sequence[str], is_matrix: bool) -> list[int]:
    """All the signs of a table, in which a dash alone may be a minus or may mean no link."""
    signs = list(map(checked_sign, entries, places))
    written = [str(entry).strip().lstrip("'") for entry in entries]
    minuses = {text for text, sign in zip(written, signs, strict=True) if sign < 0}
    dashes = {text for text in minuses if len(text) == 1}
    # A matrix with no zero has some other way to say that there is no link.
    lacks_zero = is_matrix and 0 not in signs
    for dash in sorted(dashes, reverse=True):
        others = minuses - {dash} - (dashes - {"-"} if dash == "-" else set())
        if dash not in _LONG_DASHES:
            unclear = lacks_zero and bool(minuses - dashes) and "+" not in written
        elif dash == "–" and "+" in written and not minuses - dashes:
            # Word processors turn some hyphens into en dashes.
            unclear = lacks_zero and bool(others - {"—"})
        elif others and lacks_zero:
            signs = [0 if text == dash else s for text, s in zip(written, signs, strict=True)]
            continue
        else:
            unclear = bool(others) or (is_matrix and (lacks_zero or "+" not in written))
        if unclear:
            raise InputError(
                f"{places[written.index(dash)]}: {dash!r} could be a negative link or no link. "
                "Write -1 or 0."
            )
    return signs


def checked_names(variables: Iterable[object] | None, count: int) -> tuple[str, ...]:
    if variables is None:
        return tuple(f"x{i + 1}" for i in range(count))
    if isinstance(variables, str) or not np.iterable(variables):
        raise InputError(f"Give `variables` as a list of names, not {variables!r}.")
    names = tuple(map(str, variables))
    if len(names) != count:
        raise InputError(f"There are {len(names)} names for {count} variables. Give one for each.")
    for name in names:
        if not name or names.count(name) > 1:
            raise InputError(f"The name {name!r} is empty or used twice. Give each its own.")
    return names


def from_array(matrix: Any, variables: Iterable[object] | None = None) -> SignMatrix:
    """From nested lists, an array or a DataFrame."""
    name = ""
    if isinstance(matrix, SignMatrix) and matrix.variables and variables is None:
        variables, name = matrix.variables, matrix.name
    elif hasattr(matrix, "columns") and hasattr(matrix, "index"):
        matrix, labels = _aligned(matrix)
        variables = labels if variables is None else variables
    rows = np.asarray(matrix).tolist() if hasattr(matrix, "__array__") else matrix
    listed = list | tuple | np.ndarray
    if not (isinstance(rows, list | tuple) and rows and all(isinstance(r, listed) for r in rows)):
        raise InputError(
            "Expected a square matrix of signs, such as [[-1, -1], [1, 0]], a chain's id, a file "
            f"or a model, not {matrix!r:.80}."
        )
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise InputError(
                f"A sign matrix must be square, but this has {len(rows)} rows and row {i} has "
                f"{len(row)} entries."
            )
    n = len(rows)
    places = [f"Row {i + 1}, column {j + 1}" for i, j in np.ndindex(n, n)]
    values = checked_signs([entry for row in rows for entry in row], places, is_matrix=True)
    return labelled(np.reshape(values, (n, n)), checked_names(variables, n), name)


def _aligned(frame: DataFrame) -> tuple[DataFrame, list[object] | None]:
    """A DataFrame with its columns in the order of its rows, and its names if it has any."""
    rows, columns = list(frame.index), list(frame.columns)
    named = [labels for labels in (rows, columns) if labels != list(range(len(labels)))]
    if len(named) == 2 and len(rows) == len(columns):
        if set(rows) != set(columns):
            raise InputError(f"The rows {rows} and the columns {columns} must have the same names.")
        checked_names(rows, len(rows))
        frame = frame[rows]
    # A pivot of links names its axes, and a file's corner cell becomes the name of the index.
    down, across = (str(axis.name or "") for axis in (frame.index, frame.columns))
    sources = rows_are_sources(down, "The index")
    if sources or (sources is None and rows_are_sources(across, "The columns") is False):
        frame = frame.T
    return frame, named[0] if named else None
