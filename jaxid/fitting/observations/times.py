"""The times in one column, or in several such as year and day."""

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from jaxid.errors import InputError
from jaxid.tables.columns import Column, folded
from jaxid.tables.dates import SECONDS, dates, duration, time_role, unit_of, week_start
from jaxid.tables.numbers import numbers

_MONTHS = {
    name.casefold(): n
    for names in (calendar.month_name, calendar.month_abbr)
    for n, name in enumerate(names)
}
_EPOCH, _TICK = datetime(1970, 1, 1), timedelta(microseconds=1)


class Times(NamedTuple):
    """Numbers as they stand, durations in seconds, or dates in microseconds since 1970."""

    kind: Literal["numbers", "durations", "dates", "dates with a time zone"]
    values: np.ndarray
    name: str
    unit: str = ""  # the key of `SECONDS` that the heading names, or that suits durations
    note: str = ""


def stated_unit(column: Column) -> str:
    last = re.findall(r"[^\W\d_]+", column.name)[-1:]
    return next(filter(None, map(unit_of, [column.unit, *last])), "")


def is_clock(column: Column) -> bool:
    return not column.is_numeric and duration(column.texts[0]) is not None


def read_times(columns: Sequence[Column], mark: str | None) -> Times:
    for column in columns:
        column.require(column.missing())
    return _single(columns[0], mark) if len(columns) == 1 else _combined(columns, mark)


def _single(column: Column, mark: str | None) -> Times:
    if is_clock(column) or (len(column.cells) > 1 and is_clock(column.take(slice(1, 2)))):
        heading = f"{column.name} {column.unit}".casefold()
        short = bool(re.search(r"(?<![h:m])m+:s|\bmin\b(?<!:min)", heading))
        note = ""
        if not column.is_numeric and re.fullmatch(r"\d+:\d\d", text := column.texts[-1]):
            note = f"{text} was read as {'minutes:seconds' if short else 'hours:minutes'}."
        written = re.fullmatch(r"[\d.,]+ ?([a-z]+)", column.texts[-1])
        unit = (written and unit_of(written[1])) or "hour"
        return Times("durations", _seconds(column, short), column.name, unit, note)
    if (found := dates(column)) is not None:
        return _as_times(found, column.name)
    values = numbers(column, mark)
    column.require(np.isnan(values))
    note = ""
    if time_role(column.name) == "date" and np.isin(values // 10_000, (2, 3, 4, 5)).all():
        note = (
            f"{column.texts[0]} under {column.name!r} looks like a spreadsheet's serial number of "
            "a date, and was used as it stands. To count from the first date, save them as dates."
        )
    return Times("numbers", values, column.name, stated_unit(column), note)


def _seconds(column: Column, minutes_first: bool = False) -> np.ndarray:
    found = {
        t: 0.0 if t == "0" else duration(t, minutes_first) for t in dict.fromkeys(column.texts)
    }
    for text, seconds in found.items():
        if seconds is None:
            raise column.error_at(text, "is not a time like the others. Write it as 0:15:00.")
    return np.array([found[text] for text in column.texts], float)


def _as_times(found: list[datetime], name: str) -> Times:
    zoned = bool(found[0].tzinfo)
    epoch = _EPOCH.replace(tzinfo=UTC) if zoned else _EPOCH
    ticks = np.array([(date - epoch) // _TICK for date in found], np.int64)
    return Times("dates with a time zone" if zoned else "dates", ticks, name)


def date_text(ticks: int, zoned: bool) -> str:
    date = _EPOCH + int(ticks) * _TICK
    return date.replace(tzinfo=UTC if zoned else None).isoformat(" ").removesuffix(" 00:00:00")


def _combined(columns: Sequence[Column], mark: str | None) -> Times:
    name = " and ".join(column.name for column in columns)
    parts: dict[str, Column] = {}
    for column in columns:
        role = _part(column, parts)
        if role is None or role in parts:
            raise InputError(
                f"The columns {name} cannot be combined into a time, because it is not clear what "
                f"{column.name!r} counts. Call it year, month, week, day, date, hour, minute or "
                "second."
            )
        parts[role] = column
    base = None
    if "date" in parts:
        base = _single(parts.pop("date"), mark)
        if not base.kind.startswith("dates") or parts.keys() & {"year", "month", "week", "day"}:
            raise InputError(f"The columns {name} are not a date and a time of day. Name one.")
    elif "year" in parts and (_counts(parts["year"], mark) >= 1000).all():
        base = _as_times(_calendar(parts, mark), name)
    seconds = sum(
        _seconds(column) if role == "clock" else numbers(column, mark) * SECONDS[role]
        for role, column in parts.items()
    ) + np.zeros(len(columns[0].cells))
    if base is None:
        return Times("durations", seconds, name, next(u for u in SECONDS if u in parts))
    return Times(base.kind, base.values + np.round(seconds * 1e6).astype(np.int64), name)


def _part(column: Column, earlier: dict[str, Column]) -> str | None:
    role = time_role(column.name)
    if is_clock(column):
        return "clock"
    if role == "date" or re.search(r"\d{4}[-/]|[-/. ]\d{4}$|^\d{8}$", column.texts[0]):
        return "date"
    if role in SECONDS:
        return role
    # A bare "time" beside a day can only be its hour.
    beside_day = role in ("time", "t") and earlier.keys() & {"date", "day"}
    return stated_unit(column) or ("hour" if beside_day else None)


def _counts(column: Column, mark: str | None) -> np.ndarray:
    if not column.is_numeric and folded(column.texts[0]).rstrip(".") in _MONTHS:
        return np.array([_MONTHS.get(folded(text).rstrip("."), -1) for text in column.texts])
    return numbers(column, mark)


def _calendar(parts: dict[str, Column], mark: str | None) -> list[datetime]:
    """The dates in the columns of years, months, weeks and days, which leave `parts`."""
    columns = {unit: parts.pop(unit) for unit in [*SECONDS][:5] if unit in parts}
    counts = {unit: _counts(column, mark) for unit, column in columns.items()}
    most = {"year": 9998, "quarter": 4, "month": 12, "week": 53, "day": 366}
    most["day"] = 31 if "month" in counts else 7 if "week" in counts else 366
    for unit, values in counts.items():
        least = unit in ("month", "quarter") or (unit == "day" and "month" in counts)
        sound = (
            (values >= least) & (values < most[unit] + 1) & ((values % 1 == 0) | (unit == "day"))
        )
        if not sound.all():
            raise columns[unit].error(
                int(sound.argmin()),
                f"is not a {unit} of the calendar. Correct it, or name one "
                "column of times with --time, or `time` in Python.",
            )
    found = []
    for row, year in enumerate(counts["year"].astype(int).tolist()):
        now = {unit: float(values[row]) for unit, values in counts.items()}
        month = int(now.get("month", 3 * now.get("quarter", 1) - 2))
        by_week = "week" in now and "month" not in now
        first = week_start(year, int(now["week"])) if by_week else datetime(year, month, 1)
        found.append(first + timedelta(days=now.get("day", 1) - 1))
        if "month" in now and found[-1].month != month:
            raise columns["day"].error(row, "is not a day of that month. Correct it.")
    return found
