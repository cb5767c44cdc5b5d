"""Numbers and detection limits as people write them. What could mean two things is refused."""

import math
import re
from collections.abc import Iterable
from functools import cache

import numpy as np

from jaxid.errors import InputError
from jaxid.tables.columns import Column, is_missing, plain
from jaxid.tables.rows import Stored

_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_SIMPLE = {mark: re.compile(rf"-?[0-9]{{1,99}}([{mark}][0-9]*)?") for mark in ".,"}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal, or thousands
_BELOW = re.compile(r"(<=?|≤|⩽|≦)\s*")
_LIMIT = r"(l?lo[dq]|[mr]?dl|[mr]?ql|rl|(detection|quantification|quantitation)(limit)?)"
_UNDETECTED = re.compile(
    rf"(<=?|≤|below){_LIMIT}|nd|bdl|bl[dq]|bql|bl?lo[dq]|notdetected|nondetect|undetect(ed|able)"
)
_CODES_FOR_MISSING = (-99, -999, -9999, -99999, -99.9, -999.9)


def readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that makes it a number."""
    if isinstance(text, Stored):
        return dict.fromkeys(".,", float(text))
    text = plain(text)
    return {
        mark: float(re.sub(f"[{other} ']", "", text).replace(mark, "."))
        for mark, other in (".,", ",.")
        if _NUMBER[mark].fullmatch(text)
    }


def is_undetected(text: str) -> bool:
    return bool(_UNDETECTED.fullmatch(re.sub(r"[\s./_-]", "", plain(text).casefold())))


def is_value(text: str) -> bool:
    """Whether this is a number or a detection limit."""
    return bool(readings(_without_bound(text))) or is_undetected(text)


def _without_bound(text: str) -> str:
    found = _BELOW.match(plain(text))
    return plain(text)[found.end() :] if found else text


def decimal_mark(columns: Iterable[Column], delimiter: str) -> str | None:
    """The mark that the file shows it uses, or None if it shows both or leaves it open.

    It is empty where a point can be trusted although nothing shows it.
    """
    written = [column.texts for column in columns if not column.is_numeric]
    shown = [
        mark
        for mark, other in (".,", ",.")
        if any(
            list(readings(_without_bound(text))) == [mark]
            for texts in written
            for text in texts
            if (mark in text or text.count(other) > 1) and not _EITHER.fullmatch(text)
        )
    ]
    if len(shown) == 1:
        return shown[0]
    return "" if not shown and delimiter != ";" else None


def rests_on_mark(column: Column) -> str | None:
    """A cell that the other decimal mark would make another number."""
    texts = [] if column.is_numeric else filter(_EITHER.fullmatch, column.texts)
    return next((text for text in texts if not isinstance(text, Stored)), None)


def mark_note(name: str, columns: list[Column], mark: str | None) -> list[str]:
    if mark == ",":
        return [f"The decimal mark of {name} was taken to be a comma."]
    if mark == "" and (example := next(filter(None, map(rests_on_mark, columns)), None)):
        return [f"The point in {example}, in {name}, was taken to be a decimal point."]
    return []


def numbers(column: Column, mark: str | None) -> np.ndarray:
    """NaN for a missing value."""
    values, below = _read(column, mark)
    for row in np.flatnonzero(below).tolist():
        if column.texts[row].casefold() not in ("nd", "n.d."):  # here, "not determined"
            raise column.error(row, "is a detection limit, which only an observed value can have.")
    return np.where(below, np.nan, values)


def measurements(column: Column, mark: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which are only upper limits. A limit that is not stated is -inf."""
    values, below = _read(column, mark)
    check_codes(column, np.where(below, np.nan, values), "Write NA.")
    return values, below


def check_codes(column: Column, values: np.ndarray, remedy: str) -> None:
    coded = np.isin(values, _CODES_FOR_MISSING)
    if coded.any() and not (values[~coded] < 0.1 * values[coded].max()).any():
        raise column.error(int(coded.argmax()), f"looks like a code for a missing value. {remedy}")


def _read(column: Column, mark: str | None) -> tuple[np.ndarray, np.ndarray]:
    below = np.zeros(len(column.cells), bool)
    if column.is_numeric:
        if (endless := np.isinf(column.cells)).any():
            raise _no_number(column, column.texts[endless.argmax()])
        return column.cells.astype(float), below

    @cache
    def spelled(text: str) -> tuple[float, bool]:
        if is_missing(text):
            return math.nan, False
        if is_undetected(text):
            return -math.inf, True
        number = _without_bound(text)
        return _number(column, text, readings(number), mark), number != text

    simple, values = _SIMPLE[mark or "."].fullmatch, []
    for row, text in enumerate(column.texts):
        if isinstance(text, Stored) and math.isfinite(value := float(text)):
            values.append(value)
        elif simple(text) and (mark is not None or not _EITHER.fullmatch(text)):
            values.append(float(text.replace(",", ".")))
        else:
            value, below[row] = spelled(text)
            values.append(value)
    found = np.array(values, float)
    if mark == "":
        _check_thousands(column, found)
    return found, below


def _number(column: Column, text: str, found: dict[str, float], mark: str | None) -> float:
    if not found or not all(map(math.isfinite, found.values())):
        raise _no_number(column, text)
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is None or (not mark and "," in plain(text)):
        raise _either(column, text)
    return found[mark or "."]


def _check_thousands(column: Column, values: np.ndarray) -> None:
    """Refuse 950, 1.200, 2.450: a column that runs more smoothly if its points mark thousands."""
    if (example := rests_on_mark(column)) is None:
        return
    pointed = np.array(["." in text for text in column.texts])
    sized = np.isfinite(values) & (values != 0)
    pointed, size = pointed[sized], np.log10(np.abs(values[sized]))
    if not (borders := np.diff(pointed)).any():
        return
    as_decimals, as_thousands = (
        np.abs(np.diff(size + shift * pointed))[borders].mean() for shift in (0, 3)
    )
    # No program writes 1.200 with its zeros and 950 without any, so less evidence will do.
    padded = any("." in text and text.endswith("0") for text in column.texts)
    if as_thousands < as_decimals + (1 if padded else 0):
        raise _either(column, example)


def _no_number(column: Column, text: str) -> InputError:
    return column.error_at(text, "is not a number. Write it plainly, such as 1200.5 or -3.")


def _either(column: Column, text: str) -> InputError:
    low, high = sorted(readings(_without_bound(text)).values(), key=abs)
    return column.error_at(
        text, f"could be {low:g} or {high:g}. Name the decimal mark with {column.mark_option}."
    )


def check_mark(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
