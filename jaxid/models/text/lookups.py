"""Functions from tables beside a model file, which are all else that such a file may read."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from types import ModuleType
from typing import Any

import numpy as np
from jax import Array

from jaxid.errors import InputError
from jaxid.models.text.lowering import Lowering
from jaxid.tables.named import read_named

LARGEST_TABLE = 5_000_000  # bytes
Columns = dict[str, Any]


class Folder:
    """With `stored`, the tables of a saved result, no file is ever opened."""

    def __init__(self, model: Path, stored: Mapping[str, object] | None = None) -> None:
        self._root, self._stored = model.parent, stored
        self.tables: dict[str, Columns] = {}

    def table(self, name: str, file: str, read: Callable[[Path], Columns]) -> Columns:
        """Plain data, with rising numbers under `x` and finite ones under `y`."""
        found = read(self._inside(file)) if self._stored is None else self._stored.get(name)
        if not isinstance(found, dict):
            raise InputError(f"The result holds no values of the table {name!r}.")
        x, y = (np.array(found.get(key, ()), float) for key in "xy")
        if min(x.size, y.size) < 2 or not np.isfinite(np.r_[x, y]).all():
            raise InputError(f"The table in {file} needs at least two points, all finite.")
        if (falls := np.flatnonzero(np.diff(x) <= 0)).size:
            before, after = x[falls[0] : falls[0] + 2]
            raise InputError(f"The arguments in {file} must rise: {after:g} follows {before:g}.")
        self.tables[name] = found
        return found

    def reading(self) -> dict[str, dict[str, Columns]]:
        return {"tables": self.tables} if self.tables else {}

    def _inside(self, file: str) -> Path:
        outside = InputError(
            f"A model file may read only from its own folder, which {file!r} leaves. Put the "
            "table beside the model, and give just its name."
        )
        if (written := PureWindowsPath(file)).anchor or ".." in written.parts:
            raise outside
        try:
            path = (self._root / file).resolve()
            inside = path.is_relative_to(self._root.resolve())
            size = path.stat().st_size if inside and path.is_file() else None
        except OSError, RuntimeError, ValueError:
            inside, size = True, None
        if not inside:
            raise outside
        if size is None:
            raise InputError(f"There is no file {file!r} beside the model.")
        if size > LARGEST_TABLE:
            raise InputError(f"{file} has {size:,} bytes. A table may have {LARGEST_TABLE:,}.")
        return path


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

    def value(self, xp: ModuleType, x: Array) -> Array:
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
