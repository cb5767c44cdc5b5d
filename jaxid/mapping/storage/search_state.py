"""The search among neighbours, kept in a store band by band, so that it can be resumed."""

import math
import shutil
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from jaxid.files import explained
from jaxid.mapping.dataset import sweep_dataset
from jaxid.mapping.execution.executor import Columns, Executor
from jaxid.mapping.multistability.neighbours import Findings, described, learn_from_neighbours
from jaxid.mapping.storage import metadata, zarr_arrays
from jaxid.mapping.storage.filling import DAMAGE, Encoder, note_of, packed, unpacked, write_files
from jaxid.mapping.storage.metadata import PRIVATE
from jaxid.mapping.storage.tiling import Index, Tiling

# About the most cells in a band, which is what is held in memory.
BAND_CELLS = 2**17


class StoredSearch:
    """A band is a run of tiles. It has a file from the last pass that changed it."""

    def __init__(self, path: Path, tiling: Tiling) -> None:
        self._path, self._tiling, self._folder = path, tiling, path / PRIVATE / "passes"
        self._per_band = max(BAND_CELLS // math.prod(tiling.chunk), 1)
        self.bands = -(-math.prod(tiling.counts) // self._per_band)
        self.passes, self._saved = 0, dict[int, list[int]]()
        try:
            self._resume()
        except DAMAGE:
            self.discard()
            self.passes, self._saved = 0, {}

    def _resume(self) -> None:
        self.passes, per_band = map(int, (self._folder / "done").read_text().split())
        if per_band != self._per_band:
            raise ValueError("The bands were of another size.")
        for file in self._folder.glob("*.npz"):
            unpacked(file)
            band, turn = map(int, file.stem.split("-"))
            self._saved.setdefault(band, []).append(turn)

    def discard(self) -> None:
        with explained(self._path):
            (self._folder / "done").unlink(missing_ok=True)
        shutil.rmtree(self._folder, ignore_errors=True)

    def tiles(self, band: int) -> list[Index]:
        counts = self._tiling.counts
        ranks = range(band * self._per_band, min((band + 1) * self._per_band, math.prod(counts)))
        return [tuple(map(int, np.unravel_index(rank, counts))) for rank in ranks]

    def cells(self, band: int) -> np.ndarray:
        return np.concatenate([self._tiling.numbers(index) for index in self.tiles(band)])

    def band_of(self, cells: np.ndarray) -> np.ndarray:
        return self._tiling.ranks(cells) // self._per_band

    def changed(self, band: int, turn: int) -> bool:
        return not turn or turn in self._saved.get(band, ())

    def read(self, band: int) -> Findings:
        turn = max((t for t in self._saved.get(band, ()) if t <= self.passes), default=0)
        if turn:
            return Findings.of([unpacked(self._folder / f"{band}-{turn}.npz")])
        return Findings.of([unpacked(self._path / note_of(index)) for index in self.tiles(band)])

    def write(self, band: int, findings: Findings) -> None:
        self._mark()
        write_files(self._folder, {f"{band}-{self.passes + 1}.npz": packed(findings.notes())})
        self._saved.setdefault(band, []).append(self.passes + 1)

    def end_pass(self) -> None:
        self.passes += 1
        self._mark()
        for band, turns in self._saved.items():
            for turn in sorted(turns)[:-1]:
                (self._folder / f"{band}-{turn}.npz").unlink(missing_ok=True)
                turns.remove(turn)

    def _mark(self) -> None:
        write_files(self._folder, {"done": f"{self.passes} {self._per_band}".encode()})


def add_attractors(executor: Executor, path: Path, tiling: Tiling) -> None:
    """Finish the search in a locked store whose tiles are all there, and add its variables."""
    search = StoredSearch(path, tiling)
    learn_from_neighbours(executor, search)
    width = max(search.read(band).most_in_a_cell() for band in range(search.bands))
    encoder = None
    for band in range(search.bands):
        cells = search.cells(band)
        found = described(executor, search.read(band), cells, width)
        if encoder is None:
            with explained(path):
                dims = zarr_arrays.dimensions(zarr_arrays.listed(path)[1]["regime"])
                sides = dict[Hashable, int](zip(dims, tiling.chunk, strict=True))
                blank = _blank(executor, found)
                arrays = zarr_arrays.declare(path, blank, sides, list(blank.data_vars))
            encoder = Encoder(tiling, {k: arrays[k].metadata for k in map(str, blank.data_vars)})
        for files in encoder(cells, found, {}).values():
            write_files(path, files)
    with explained(path):
        metadata.publish(path, {}, arrays)
    search.discard()


def _blank(executor: Executor, like: Columns) -> xr.Dataset:
    def padding(values: np.ndarray) -> np.ndarray:
        one = np.array(np.nan if values.dtype.kind == "f" else 0, values.dtype)
        return np.broadcast_to(one, (executor.grid.size, *values.shape[1:]))

    return sweep_dataset(executor.grid, {name: padding(v) for name, v in like.items()}, {})
