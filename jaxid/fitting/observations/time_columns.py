"""Choosing the columns that hold the time, when the user has named none."""

import re

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.observations.times import is_clock, read_times, stated_unit
from jaxid.tables.columns import Column, folded, option
from jaxid.tables.dates import SECONDS, time_role
from jaxid.tables.numbers import decimal_mark, readings

_PRECEDENCE = ("time", "t", "date", "year", "day", "hour", "week", "month", "minute", "second")
_COUNTERS = re.compile(r"|#|id|no\.?|nr\.?|n|i|index|row|obs|sample|rep(licate)?|run|unnamed: \d+")


def choose_times(spare: list[Column], groups: np.ndarray, source: str) -> list[Column]:
    """Of the columns with no other use, those of the time. `groups` numbers the experiments."""
    roles = [(time_role(column.name), column) for column in spare]
    named = [(role, c) for role, c in roles if role in _PRECEDENCE or role == "quarter"]
    named = [(role, c) for role, c in named if not c.missing().all()] or named
    # A capital T is a temperature, unless nothing else could be the time.
    if any(column.name != "T" for _, column in named):
        named = [(role, column) for role, column in named if column.name != "T"]
    elif named:
        _check_capital(named[0][1], spare, source)
    if len(named) <= 1:
        return [column for _, column in named]
    by_role: dict[str, Column] = {}
    for role, column in sorted(named, key=lambda pair: folded(pair[1].name) != pair[0]):
        by_role.setdefault("clock" if role != "date" and is_clock(column) else str(role), column)
    chosen = _parts(by_role)
    for _, other in named:
        if not any(other is column for column in chosen) and _competes(chosen, other, groups):
            first = chosen[0].name
            raise InputError(
                f"Both {first!r} and {other.name!r} could be the time in {source}. Name one with "
                f"{option('time')}, or both as {other.name},{first} if they add up to the time."
            )
    return chosen


def _check_capital(column: Column, spare: list[Column], source: str) -> None:
    place, sizes = next(i for i, other in enumerate(spare) if other is column), _sizes(column)

    def is_rival(other: Column, comes_first: bool) -> bool:
        if _COUNTERS.fullmatch(folded(other.name)) or not all(t[:1].isdigit() for t in other.texts):
            return False
        if comes_first:  # a time that starts at 0 or 1 needs a rival that is as fine
            return len(set(other.texts)) >= (len(set(column.texts)) if sizes.min() <= 1 else 2)
        rises = (np.diff(_sizes(other)) > 0).all()
        return bool(rises and sizes.min() > 1 and not (np.diff(sizes) > 0).all())

    rivals = any(is_rival(other, i < place) for i, other in enumerate(spare) if i != place)
    constant = len(column.texts) > 1 and len(set(column.texts)) == 1
    if rivals or constant or re.search(r"°|^\W*(deg ?)?[CFK]\W*$", column.unit):
        raise InputError(
            f"The column 'T' of {source} could be the time or a temperature. Name the column of "
            f"times with {option('time')}."
        )


def _parts(found: dict[str, Column]) -> list[Column]:
    """The column that takes precedence, with the finer ones that complete it."""
    lead = next((role for role in _PRECEDENCE if role in found), "clock")
    if lead == "day" and "week" in found and _within(found["day"], 7):
        days = found["day"].texts
        if len(set(zip(days, found["week"].texts, strict=True))) > len(set(days)):
            lead = "week"
    if "clock" in found and lead not in ("date", "year", "day", "time", "t"):
        return [found["clock"]]
    if lead in ("time", "t") or (lead in found and (_sizes(found[lead]) % 1 > 0).any()):
        return [found[lead]]
    if lead == "date" and any(":" in t and not t.endswith("00:00:00") for t in found[lead].texts):
        return [found[lead]]
    limits = {"quarter": 4, "month": 12, "week": 53, "day": 366}
    limits |= {"hour": 24, "minute": 60, "second": 60}
    finer = [u for u in limits if u in found and SECONDS[u] < SECONDS.get(lead, SECONDS["day"])]
    finer = [unit for unit in finer if _within(found[unit], limits[unit])]
    if "hour" in finer and {0, 24} <= set(_sizes(found["hour"])):  # hours since the start
        finer.remove("hour")
    if "month" in finer or (lead == "year" and "day" in finer and not _within(found["day"], 7)):
        finer = [unit for unit in finer if unit not in ("quarter", "week")]
    if "month" in finer and "day" in finer and not _within(found["day"], 31):
        finer.remove("month")
    if "clock" in found:
        finer = [*(unit for unit in finer if SECONDS[unit] > SECONDS["hour"]), "clock"]
    parts = [found[unit] for unit in finer]
    # A census in the same month of each year is timed by the year alone.
    if all(len(set(column.texts)) == 1 for column in parts):
        return [found[lead]]
    if len(parts) == 1 and finer != ["clock"] and _repeats(found[lead], parts[0]):
        return [found[lead]]
    return [found[lead], *parts]


def _sizes(column: Column) -> np.ndarray:
    found = {text: next(iter(readings(text).values()), np.nan) for text in set(column.texts)}
    return np.array([found[text] for text in column.texts])


def _within(column: Column, most: int) -> bool:
    return not (_sizes(column) >= most + 1).any()


def _repeats(coarse: Column, fine: Column) -> bool:
    """Whether the two give the same time in different units, as day 0.5 and hour 12 do."""
    units = [SECONDS.get(stated_unit(column), np.nan) for column in (coarse, fine)]
    return np.allclose(_sizes(coarse) * units[0], _sizes(fine) * units[1], rtol=0.02)


def _competes(chosen: list[Column], other: Column, groups: np.ndarray) -> bool:
    """Whether `other` tells apart rows that `chosen` puts at one time, or runs against a `t`."""
    if not any(text[:1].isdigit() for text in other.texts):
        return False
    stamps = list(zip(groups.tolist(), *(column.texts for column in chosen), strict=True))
    if len(set(zip(stamps, other.texts, strict=True))) > len(set(stamps)):
        return True
    if time_role(chosen[0].name) != "t":
        return False

    def rises(column: Column) -> bool:
        times = read_times([column], decimal_mark([column], "") or ".").values
        order = np.argsort(groups, kind="stable")
        return bool(((np.diff(times[order]) >= 0) | (np.diff(groups[order]) != 0)).all())

    return not rises(chosen[0]) and len(set(other.texts)) > 1 and rises(other)
