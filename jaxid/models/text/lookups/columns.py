"""A function from two columns of a CSV file."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from jaxid.errors import InputError
from jaxid.models.text.lookups.folder import Columns
from jaxid.models.text.lowering import Lowering
from jaxid.tables.named import read_named


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight between its points. Beyond them it repeats, or else keeps the value at its end."""

    x: np.ndarray
    y: np.ndarray
    period: float | None

    def __call__(self, lowering: Lowering, x: int, depth: int) -> int:
        emit = lowering.emit
        if self.period is not None:
            start, period = (emit("number", detail=float(v)) for v in (self.x[0], self.period))
            x = emit("+", (start, emit("mod", (emit("-", (x, start)), period))))
        return emit("table", (x,), self.value)

    def value(self, xp: ModuleType, x: Any) -> Any:
        return xp.interp(x, self.x, self.y)


def curve_from(data: Columns, period: float | None) -> Curve:
    x, y = (np.array(data[key], float) for key in "xy")
    if len(x) != len(y):
        raise InputError("The two columns of a table must be equally long.")
    if period is not None and period < (x[-1] - x[0]) * (1 - 1e-12):
        raise InputError(f"The period must be at least the table's span, {x[-1] - x[0]:g}.")
    if period is not None and x[0] + period > x[-1]:
        x, y = np.r_[x, x[0] + period], np.r_[y, y[0]]
    return Curve(x, y, period)


def read_columns(path: Path, x: str, y: str, decimal: str | None = None) -> Columns:
    """The columns with the headings `x` and `y`."""
    found = read_named(path, path.name, [x, y], decimal, ordered=True)
    if (falls := np.flatnonzero(np.diff(found.values[x]) <= 0)).size:
        before, after = found.values[x][falls[0] : falls[0] + 2]
        raise found.columns[x].error(
            falls[0] + 1, f"is out of order. The arguments must rise: {after:g} follows {before:g}."
        )
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    return {"x": found.values[x].tolist(), "y": found.values[y].tolist()}
