"""The data beside a model file, which is all else that such a file may read."""

from collections.abc import Callable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from jaxid.errors import InputError

LARGEST_TABLE = 5_000_000  # bytes
Columns = dict[str, Any]


class Folder:
    """With `stored`, the tables of a saved result, no file is ever opened."""

    def __init__(self, model: Path, stored: Mapping[str, Any] | None = None) -> None:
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

    def reading(self) -> dict[str, Any]:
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
        except (OSError, RuntimeError, ValueError):
            inside, size = True, None
        if not inside:
            raise outside
        if size is None:
            raise InputError(f"There is no file {file!r} beside the model.")
        if size > LARGEST_TABLE:
            raise InputError(f"{file} has {size:,} bytes. A table may have {LARGEST_TABLE:,}.")
        return path
