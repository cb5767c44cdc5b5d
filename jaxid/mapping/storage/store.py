"""A Zarr store that takes a sweep tile by tile, and can be resumed.

A tile is one chunk of every variable. `reason` is written last, and reads as `unfinished` until
then, so a reader at any moment finds each cell either whole or marked.
"""

import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from jaxid.errors import InputError
from jaxid.files import atomic_write, explained
from jaxid.mapping.dataset import FORMAT_VERSION
from jaxid.mapping.execution.executor import Columns
from jaxid.mapping.execution.tiles import golden_stride
from jaxid.mapping.storage import zarr_arrays
from jaxid.mapping.storage.identity import differences
from jaxid.mapping.storage.tiling import Index, Tiling

# Written after the rest of a tile, in this order.
_MARKS = ("regime", "reason")
# Our own files lie inside an array's folder, where no Zarr reader lists them.
_PRIVATE = Path("reason", ".jaxid")


def check_store(path: Path, attrs: Mapping[Any, Any]) -> bool:
    """Whether `path` holds this sweep already. Raises if it holds anything else. Writes nothing."""
    with explained(path):
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            if not path.absolute().parent.is_dir():
                raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
            return False
    try:
        saved, _ = zarr_arrays.listed(path)
    except (OSError, ValueError, KeyError, TypeError):
        saved = {}
    remedy = "It is left as it is. Choose another name, or delete it to start afresh."
    if "format_version" not in saved:
        raise InputError(f"{path} exists and is not a jaxid store. {remedy}")
    if saved["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer jaxid. {remedy}")
    if found := differences(saved, attrs):
        raise InputError(f"{path} holds another sweep: {'; '.join(found)}. {remedy}")
    return True


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs out. The system frees the lock when a process dies, however it does."""
    with explained(path):
        (path / _PRIVATE).mkdir(exist_ok=True)
        lock = filelock.FileLock(os.path.realpath(path / _PRIVATE / "lock"))
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {path}. Wait for it to end, or stop it."
            ) from None
    try:
        yield
    finally:
        lock.release()


def create(path: Path, blank: xr.Dataset, cells: int) -> None:
    """Make a store of unfinished tiles, whole or not at all. If another run was faster, use its."""
    grid, target = blank["regime"], Path(os.path.realpath(path))
    sides = dict(zip(grid.dims, Tiling.of(grid.shape, cells).chunk, strict=True))
    draft = target.with_name(f".jaxid-{secrets.token_hex(8)}.tmp")
    try:
        with explained(path):
            zarr_arrays.write(draft, blank, sides, empty=list(map(str, blank.data_vars)))
            try:
                with suppress(FileNotFoundError):
                    target.rmdir()
                draft.rename(target)
            except OSError:
                if not check_store(path, blank.attrs):
                    raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def extend(path: Path, extra: xr.Dataset) -> None:
    """Add variables that are known only once every tile is. The store must be locked."""
    with explained(path):
        regime = zarr_arrays.listed(path)[1]["regime"]
        sides = zip(regime.metadata.dimension_names or (), regime.chunks, strict=True)
        zarr_arrays.write(path, extra, dict(sides))


def holds(path: Path, prefix: str) -> bool:
    """Whether there are variables whose names begin so, and all of them are undamaged."""
    found = [
        array for name, array in zarr_arrays.listed(path)[1].items() if name.startswith(prefix)
    ]
    return bool(found) and all(zarr_arrays.intact(path, array) for array in found)


class Tiles:
    """The tiles of a locked store. Opening checks each, and marks any damaged one as unfinished.

    With `noted`, each tile also has arrays of any length, which are kept in a file of its own.
    """

    def __init__(self, path: Path, blank: xr.Dataset, noted: bool) -> None:
        self.path, self._noted = path, noted
        with explained(path):
            arrays = zarr_arrays.listed(path)[1]
            names = [*(name for name in blank.data_vars if name not in _MARKS), *_MARKS]
            # A store keeps the variables that it was made with.
            self._arrays = {str(name): arrays[str(name)] for name in names if name in arrays}
            self.tiling = Tiling(arrays["regime"].shape, arrays["regime"].chunks)
            for name in map(str, blank.coords):
                if not zarr_arrays.intact(path, arrays[name]):
                    shutil.rmtree(path / name / "c", ignore_errors=True)
                    arrays[name][...] = blank[name].values
            self._finished = {index for index in self.tiling if self._check(index)}
            for pattern in ("*.partial", ".jaxid-*.tmp"):  # from writes that were cut short
                for draft in list(path.rglob(pattern)):
                    draft.unlink()

    @property
    def finished(self) -> int:
        """In cells."""
        return sum(map(self.tiling.size, self._finished))

    def pending(self) -> Iterator[np.ndarray]:
        """In a scattered order, so that the first tiles tell what the rest will cost."""
        left = [index for index in self.tiling if index not in self._finished]
        stride = golden_stride(len(left))
        return (self.tiling.numbers(left[k * stride % len(left)]) for k in range(len(left)))

    def put(self, numbers: np.ndarray, found: Columns, notes: Columns) -> None:
        index = self.tiling.index(numbers)
        if self._noted:
            with atomic_write(self._note(index)) as draft, draft.open("wb") as file:
                np.savez(file, allow_pickle=False, **notes)
        region, extent = self.tiling.region(index), self.tiling.extent(index)
        with explained(self.path):
            for name, array in self._arrays.items():
                values = found[name.removesuffix("_")]
                array[region] = values.reshape(extent + values.shape[1:])
        self._finished.add(index)

    def notes(self) -> list[Columns]:
        return [_load(self._note(index)) for index in self.tiling]

    def _note(self, index: Index) -> Path:
        return self.path / _PRIVATE / f"{'-'.join(map(str, ('tile', *index)))}.npz"

    def _check(self, index: Index) -> bool:
        last_first = list(self._arrays.values())[::-1]
        whole = all(zarr_arrays.intact(self.path, array, index) for array in last_first)
        if whole and self._noted:
            try:
                _load(self._note(index))
            except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
                whole = False
        for array in () if whole else last_first:
            zarr_arrays.file_of(self.path, array, index).unlink(missing_ok=True)
        return whole


def _load(file: Path) -> Columns:
    with file.open("rb") as source, np.load(source, allow_pickle=False) as saved:
        return dict(saved)
