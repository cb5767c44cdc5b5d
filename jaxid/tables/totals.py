"""Rows that sum up the others, with a label or without."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from jaxid.tables.columns import Column, folded

_TOTAL = re.compile(
    r"\W*((grand|sub|column)[ -]?)?(total[es]?|totaal|sum|summ?[ae]|somm[ae]|soma|gesamt(summe)?"
    r"|insgesamt|итого|всего|合计|总计|合計|합계|σ|∑)(?!\w)\W*"
)
_STATISTICS: dict[str, Callable[[np.ndarray], Sequence[float]]] = {
    "mean|average|avg|mittel(wert)?|moyenne|media|promedio": lambda v: [v.mean()],
    "median": lambda v: [float(np.median(v))],
    r"sd|st\.? ?dev|std|standard deviation": lambda v: [v.std(), v.std(ddof=1)],
    "min(imum)?": lambda v: [v.min()],
    "max(imum)?": lambda v: [v.max()],
    "count|n": lambda v: [len(v)],
}
# Rounding may explain a gap between a total and its terms, but no larger share than the first,
# or than the second in a row that lacks its label.
_WIDEST_ROUNDING, _WIDEST_APART = 0.005, 0.05
_REMEDY = "Remove the row. If it is a row like the others, rename it, or add a row after it."


def is_total(text: str) -> bool:
    """Whether a cell starts as the label of a total does."""
    return not text[:1].isdigit() and bool(_TOTAL.match(folded(text)))


def adds_up(values: np.ndarray) -> bool:
    """Whether the last of the (row, column) values are the sums of those above, where filled."""
    filled = [column for column in values.T if not np.isnan(column[-1])]
    return all(_agrees(column, np.nansum(column[:-1])) for column in filled)


def check_labelled(labels: Column, values: np.ndarray) -> None:
    """Refuse a total anywhere, and a row at the foot that is the statistic its label names."""
    for text in filter(is_total, dict.fromkeys(labels.texts)):
        row = labels.texts.index(text)
        # A word that recurs may be a category, as "total" is beside "partial".
        lone = _TOTAL.fullmatch(folded(text)) and labels.texts.count(text) == 1
        if lone or (row > 1 and adds_up(values[: row + 1])):
            raise labels.error(row, "seems to label a row of totals. Remove the row, or rename it.")
    end = len(values)
    while end and (is_total(labels.texts[end - 1]) or _statistic(labels.texts[end - 1])):
        end -= 1
    for row in range(end, len(values)) if end > 1 else ():
        statistic = _statistic(labels.texts[row])
        if statistic and all(
            any(_agrees(np.r_[column[:end], column[row]], x) for x in statistic(column[:end]))
            for column in values.T
        ):
            raise labels.error(row, "sums up the rows above it. Remove the row, or rename it.")


def check_unlabelled(
    columns: Sequence[Column], values: np.ndarray, *, ordered: bool, set_apart: bool = False
) -> None:
    """Refuse a last row that holds the sum of some columns, and the mean of any others.

    If the first column orders the rows, it and another must be sums. A row that is `set_apart`
    lacks the label that the others have, so any agreement counts.
    """
    if len(values) < 3:
        return
    telling, widest = [], _WIDEST_APART if set_apart else _WIDEST_ROUNDING
    for j, column in enumerate(values.T):
        known = column[~np.isnan(column)]
        if np.isnan(column[-1]) or len(known) < 2:
            continue
        summed = _agrees(known, known[:-1].sum(), widest)
        if not summed and not _agrees(known, known[:-1].mean(), widest):
            return
        if set_apart or (summed and not _is_designed(known)):
            telling.append(j)
    if telling and not (ordered and (telling[0] or len(telling) < 2)):
        raise columns[telling[0]].error(
            len(values) - 1, f"is in a row that seems to hold totals of those above. {_REMEDY}"
        )


def _statistic(label: str) -> Callable[[np.ndarray], Sequence[float]] | None:
    name = folded(label).strip(":.* ")
    return next((f for words, f in _STATISTICS.items() if re.fullmatch(words, name)), None)


def _is_designed(column: np.ndarray) -> bool:
    """1, 2, 3 and 0, 1, 0, 1 end in their sums by chance, and many doublings nearly do."""
    if column[-1] in column[:-1]:
        return True
    steps = [np.diff(column), *([column[1:] / column[:-1]] if column.all() else [])]
    return any(np.allclose(step, step[0], rtol=1e-6, atol=0) for step in steps)


def _agrees(column: np.ndarray, expected: float, widest: float = _WIDEST_ROUNDING) -> bool:
    """Whether the last value is `expected`, to within the digits that were written."""
    gap = abs(column[-1] - expected)
    if gap <= 1e-12 * np.nansum(np.abs(column)):
        return True
    if gap > widest * abs(expected):
        return False
    return bool(gap <= (_last_digit(column[-1:]) + len(column) * _last_digit(column[:-1])) / 2)


def _last_digit(values: np.ndarray) -> float:
    places = (d for d in range(16) if np.array_equal(values.round(d), values, equal_nan=True))
    return 10.0 ** -next(places, 16)
