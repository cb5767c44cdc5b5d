"""Dates and durations as people write them. What could mean two things is refused."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

from jaxid.tables.columns import Column, folded, plain
from jaxid.tables.numbers import readings

SECONDS = {"year": 31557600, "quarter": 7889400, "month": 2629800, "week": 604800, "day": 86400}
SECONDS |= {"hour": 3600, "minute": 60, "second": 1}
_SHORT = {"yr": "year", "wk": "week", "d": "day", "h": "hour", "hr": "hour", "min": "minute"}
_SHORT |= {"s": "second", "sec": "second"}
_NAMES = {"time": "time", "t": "t", "date": "date", "datetime": "date", "date time": "date"}
_NAMES |= {"timestamp": "date", "elapsed": "time", "elapsed time": "time", "time point": "time"}
_NAMES |= {"timepoint": "time", "clock": "time", "time of day": "time", "times": "time"}
_NAMES |= dict.fromkeys(("doy", "yday", "day of year", "julian day"), "day")
_MONTH_NAMES = [
    f"{day} {clock}".strip()
    for month in ("%b", "%B")
    for day in (f"%d {month} %Y", f"{month} %d %Y", f"%Y {month} %d", f"{month} %Y", f"%Y {month}")
    for clock in ("", "%H:%M", "%H:%M:%S")
]
_FORMS = ("%Y %m", "%m %Y", "%YM%m", "%Y %m %d %I:%M %p", "%Y %m %d %I:%M:%S %p", *_MONTH_NAMES)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d\d?)\2 ?(\d{1,4})(?:,?[ T]+(.+))?")
_YEAR, _MONTH = r"(1[89]|20)\d\d", "(0[1-9]|1[0-2])"
_CLOCK = re.compile(
    r"(?:(-?\d+) ?d(?:ays?)?,? *\+?|(\d+)\.(?=\d+:\d+:))?"
    r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?([ap]m)?"
)
_AMOUNT = re.compile(r"(\d+(?:\.\d+|,\d\d?)?) ?([a-z]+),? ?")


def unit_of(word: str) -> str | None:
    """The key of `SECONDS` that a word stands for."""
    word = word.casefold().strip("()[]. ")
    word = word if word in ("s", "ds") else word.removesuffix("s")
    return word if word in SECONDS else _SHORT.get(word)


def time_role(heading: str) -> str | None:
    """What a heading says: "time", "t", "date", a key of `SECONDS`, or None for no time."""
    name = folded(heading)
    if name in _NAMES:
        return _NAMES[name]
    if len(name) > 1 and name not in ("min", "mins") and (unit := unit_of(name)):
        return unit
    found = re.fullmatch(r"(.+?) ?(?: in |[ (\[/.,]) ?[(\[]?([a-z:/-]+)[)\]]?", name)
    if found and (unit_of(found[2]) or re.search("mm|utc", found[2])):
        return _NAMES.get(found[1])
    return None


def duration(text: str, minutes_first: bool = False) -> float | None:
    """The seconds in 0:15:00, 1 day, 2:00:00 or 1 h 30 min."""
    text = plain(text).casefold()
    if text.startswith("-") and "d" not in text:
        forward = duration(text[1:], minutes_first)
        return None if forward is None else -forward
    if found := _CLOCK.fullmatch(text):
        days, dotted, a, b, c, fraction, half = found.groups()
        parts = (0, a, b) if c is None and (minutes_first or fraction) else (a, b, c or 0)
        hours, minutes, seconds = map(int, parts)
        if half:
            hours = hours % 12 + 12 * (half == "pm")
        hours += 24 * int(days or dotted or 0)
        return 3600 * hours + 60 * minutes + seconds + float("0." + (fraction or ".")[1:])
    amounts = [(size, unit_of(word)) for size, word in _AMOUNT.findall(text)]
    if not amounts or _AMOUNT.sub("", text) or not all(unit for _, unit in amounts):
        return None
    return sum(float(size.replace(",", ".")) * SECONDS[unit] for size, unit in amounts if unit)


def dates(column: Column) -> list[datetime] | None:
    """A column as dates, or None if it holds numbers."""
    if column.is_numeric and not (column.cells >= 1800).all():
        return None
    probe = column.texts[:: 1 + len(column.texts) // 1000]
    if 2 * sum(bool(readings(text)) for text in probe) >= len(probe):
        return _compact(column)
    texts = list(dict.fromkeys(column.texts))
    orders = [[_date(column, text, day_first) for text in texts] for day_first in (True, False)]
    for text, *both in zip(texts, *orders, strict=True):
        if not any(both):
            raise column.error_at(
                text, "is not a time. Write numbers, dates such as 2024-01-31, or 0:15:00."
            )
    whole = [[date for date in order if date] for order in orders if all(order)]
    if not whole or whole[0] != whole[-1]:
        raise column.error_at(
            next(text for text, a, b in zip(texts, *orders, strict=True) if a != b),
            "is in a column that does not show whether the day or the month comes first. Write "
            "dates as 2024-01-31.",
        )
    found = dict(zip(texts, whole[0], strict=True))
    for text, date in found.items():
        if bool(date.tzinfo) != bool(whole[0][0].tzinfo):
            raise column.error_at(
                text, "is among times with and without a time zone. Give all one, or none."
            )
    return [found[text] for text in column.texts]


def week_start(year: int, week: int) -> datetime:
    """The Monday of an ISO week. Calendars that count a week 0 or 53 run on evenly."""
    return datetime.fromisocalendar(year, 1, 1) + timedelta(weeks=week - 1)


def _compact(column: Column) -> list[datetime] | None:
    """Dates that are written as one number, such as 202011."""

    def all_are(pattern: str) -> bool:
        return all(re.fullmatch(rf"({pattern})(\.0)?", plain(text)) for text in column.texts)

    def each(read: Callable[[str], datetime]) -> list[datetime]:
        found = []
        for row, text in enumerate(column.texts):
            try:
                found.append(read(plain(text).removesuffix(".0")))
            except ValueError:
                raise column.error(row, "is not a time. Write dates as 2024-01-31.") from None
        return found

    def years() -> int:
        return len({text[:4] for text in column.texts})

    def span() -> int:
        return int(plain(max(column.texts))[:4]) - int(plain(min(column.texts))[:4])

    name = folded(f"{column.name} {column.unit}")
    weeks = rf"{_YEAR}([0-4]\d|5[0-3])"
    dated = bool(re.search("date|datum|month|yy", name))
    if all_are(weeks) and re.search("week|wk|ww", name):
        return each(lambda text: week_start(int(text[:4]), int(text[4:])))
    if all_are(_YEAR + _MONTH) and (dated or span() <= len(column.texts)):
        return each(lambda text: datetime(int(text[:4]), int(text[4:]), 1))
    if all_are(rf"{_YEAR}{_MONTH}(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){{0,2}})?"):
        return each(lambda text: datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S"))
    if all_are(rf"{_YEAR}(?!000)[0-3]\d\d") and (dated or years() > 1):
        return each(lambda text: datetime.strptime(text, "%Y%j"))
    if (
        (dated and all_are(r"\d{6,8}"))
        or (all_are(rf"(?!....00){weeks}") and 0 < span() <= len(column.texts))
        or (all_are(rf"{_YEAR}\.({_MONTH}|1)") and years() > 1 and not all_are(r"\d+\.1"))
        or (all_are(r"([01]\d|2[0-3])[0-5]\d") and any(t[:2] == "09" for t in column.texts))
    ):
        raise column.error(
            0,
            "looks like a date or a clock time written as one number. Write it as 2024-01-31, "
            "2024-01, 2024-W05 or 09:30, or give the time since the start.",
        )
    return None


def _date(column: Column, written: str, day_first: bool) -> datetime | None:
    text = plain(written)
    if found := re.fullmatch(r"(\d{4})[- ]?([WQ])(\d\d?)", text, re.IGNORECASE):
        year, count = int(found[1]), int(found[3])
        if found[2] in "Ww":
            return week_start(year, count) if year and count <= 53 else None
        text = f"{year}-{3 * count - 2:02}-01"
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if found := _NUMERIC_DATE.fullmatch(text):
        a, mark, b, c, clock = found.groups()
        # Nobody writes the month first with dots.
        y, m, d = (a, b, c) if len(a) == 4 else (c, b, a) if day_first or mark == "." else (c, a, b)
        if len(y) != 4:
            raise column.error_at(written, "has no four-digit year. Write dates as 2024-01-31.")
        text = f"{y}-{m:0>2}-{d:0>2} {re.sub(r'^(?=.:)', '0', clock or '')}".strip()
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        if int(m) > 12:
            return None
    words = re.sub(r"[-,./ ]+", " ", text)
    for form in _FORMS:
        with suppress(ValueError):
            return datetime.strptime(words, form)
    return None
