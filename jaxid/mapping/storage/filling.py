"""The tiles of a store: which are whole, and turning computed cells into their files.

A tile is one chunk of every variable. `reason` is written last, and reads as `unfinished` until
then, so a reader at any moment finds each cell either whole or marked.
"""

import io
import logging
import math
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
import zarr
from zarr.core.metadata import ArrayMetadata

from jaxid.files import draft_name, explained
from jaxid.mapping.execution.executor import Columns
from jaxid.mapping.execution.tiles import golden_stride
from jaxid.mapping.storage import zarr_arrays
from jaxid.mapping.storage.damage import FINISHED
from jaxid.mapping.storage.identity import Attributes, is_fully_recorded
from jaxid.mapping.storage.metadata import PRIVATE, publish
from jaxid.mapping.storage.tiling import Index, Tiling

# Written after the rest of a tile, in this order.
_MARKS = ("regime", "reason")
# The contents of files by their paths in the store, in the order of writing.
Files = dict[str, bytes]
DAMAGE = (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Encoder:
    """Compresses tiles without touching the store, so that any worker of a cluster can."""

    tiling: Tiling
    metadata: Mapping[str, ArrayMetadata]

    def __call__(self, numbers: np.ndarray, found: Columns, notes: Columns) -> dict[Index, Files]:
        """`numbers` are the cells of whole tiles, one tile after another. Notes are of one."""
        tiles, first = {}, 0
        while first < len(numbers):
            index = self.tiling.index(numbers[first:])
            own, extent = slice(first, first + self.tiling.size(index)), self.tiling.extent(index)
            tiles[index] = {note_of(index): packed(notes)} if notes else {}
            for name, metadata in self.metadata.items():
                values = found[name if name in found else name.removesuffix("_")][own]
                values = values.reshape(extent + values.shape[1:])
                tiles[index] |= zarr_arrays.chunk(name, metadata, self.tiling.region(index), values)
            first = own.stop
        return tiles


def write_files(path: Path, files: Files) -> None:
    """Each appears whole. Checksums find what a power cut leaves, so nothing waits for the disk."""
    with explained(path):
        for name, contents in files.items():
            file = path / name
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = draft_name(file)
            draft.write_bytes(contents)
            draft.replace(file)


class Tiles:
    """The tiles of a locked store. Opening checks those begun, and clears any that is damaged.

    With `noted`, each tile also has arrays of any length, which are kept in a file of its own.
    """

    def __init__(self, path: Path, blank: xr.Dataset, noted: bool) -> None:
        self.path, self._noted = path, noted
        with explained(path):
            attrs, arrays = zarr_arrays.listed(path)
            names = [*(name for name in blank.data_vars if name not in _MARKS), *_MARKS]
            # A store keeps the variables that it was made with.
            self._arrays = {str(name): arrays[str(name)] for name in names if name in arrays}
            self.tiling = Tiling(arrays["regime"].shape, arrays["regime"].chunks)
            self.encoder = Encoder(self.tiling, {k: a.metadata for k, a in self._arrays.items()})
            for name in map(str, blank.coords):
                if not zarr_arrays.intact(path, arrays[name]):
                    shutil.rmtree(path / name / "c", ignore_errors=True)
                    arrays[name][...] = blank[name].values
            if arrays["reason"].attrs["flag_meanings"] != blank["reason"].flag_meanings:
                known = {k: np.asarray(v).tolist() for k, v in blank["reason"].attrs.items()}
                arrays["reason"].update_attributes(known)  # there are more reasons than it lists
                publish(path, {}, ["reason"])
            _adopt(path, attrs, blank.attrs)
            _clear_damaged_curves(path, {k: v for k, v in arrays.items() if k not in blank})
            self._finished = {index for index in self._begun() if self._check(index)}
            self._mark()

    def _mark(self) -> None:
        if len(self._finished) < math.prod(self.tiling.counts):
            (self.path / FINISHED).unlink(missing_ok=True)
        elif not (self.path / FINISHED).exists():
            write_files(self.path, {FINISHED: b""})

    def _begun(self) -> set[Index]:
        """The tiles that have any chunk. Drafts of writes that were cut short are removed."""
        found, axes = set[Index](), len(self.tiling.shape)
        for folder, _, files in os.walk(self.path):
            within = Path(folder).relative_to(self.path).parts
            for file in files:
                if file.endswith(".partial") or (file[:7], file[-4:]) == (".jaxid-", ".tmp"):
                    os.unlink(os.path.join(folder, file))
                    continue
                name, *key = *within, file
                if name in self._arrays and key[0] == "c" and all(map(str.isdecimal, key[1:])):
                    found.add(tuple(map(int, key[1 : 1 + axes])))
        return {index for index in found if self.tiling.holds(index)}

    @property
    def finished(self) -> int:
        """In cells."""
        return sum(map(self.tiling.size, self._finished))

    def pending(self) -> Iterator[np.ndarray]:
        """In a scattered order, so that the first tiles tell what the rest will cost."""
        count = math.prod(self.tiling.counts)
        stride = golden_stride(count)
        for turn in range(count):
            index = tuple(map(int, np.unravel_index(turn * stride % count, self.tiling.counts)))
            if index not in self._finished:
                yield self.tiling.numbers(index)

    def put(self, encoded: Mapping[Index, Files]) -> None:
        for index, files in encoded.items():
            write_files(self.path, files)
            self._finished.add(index)
        self._mark()

    def _check(self, index: Index) -> bool:
        last_first = list(self._arrays.values())[::-1]
        whole = all(zarr_arrays.intact(self.path, array, index) for array in last_first)
        if whole and self._noted:
            try:
                unpacked(self.path / note_of(index))
            except DAMAGE:
                whole = False
        for array in () if whole else last_first:
            file = zarr_arrays.file_of(self.path, array, index)
            file.rmdir() if file.is_dir() else file.unlink(missing_ok=True)
        return whole


def _adopt(path: Path, saved: Attributes, wanted: Attributes) -> None:
    """Record the model's identity as these versions see it, so that any later change shows."""
    if saved.get("identity") == wanted["identity"]:
        return
    if not is_fully_recorded(saved, wanted):
        logging.getLogger("jaxid").warning(
            f"{path} is from an older jaxid, which checked a model's arrays, events and observed "
            "quantities at a few points only. They agree there. If you have changed any of them "
            "since the store was begun, use a new store."
        )
    publish(path, {"identity": wanted["identity"]}, ())


def _clear_damaged_curves(path: Path, added: Mapping[str, zarr.Array]) -> None:
    """They are traced together, so they go together."""
    curves = [name for name in added if name.startswith("curve_")]
    if not all(zarr_arrays.intact(path, added[name]) for name in curves):
        publish(path, {}, (), removed=curves)
        for name in curves:
            shutil.rmtree(path / name, ignore_errors=True)


def note_of(index: Index) -> str:
    return f"{PRIVATE}/{'-'.join(map(str, ('tile', *index)))}.npz"


def packed(notes: Columns) -> bytes:
    np.savez(contents := io.BytesIO(), allow_pickle=False, **notes)
    return contents.getvalue()


def unpacked(file: Path) -> Columns:
    with file.open("rb") as source, np.load(source, allow_pickle=False) as saved:
        return dict(saved)
