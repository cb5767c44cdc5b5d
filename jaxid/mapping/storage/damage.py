"""Checking a store before it is read. Zarr would give a missing chunk's cells as blanks."""

import logging
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import zarr

from jaxid.errors import InputError
from jaxid.mapping.storage import metadata, zarr_arrays
from jaxid.mapping.storage.tiling import Index, Tiling

# This file is there while every tile is, so that a tile that is gone is not taken as unfinished.
FINISHED = f"{metadata.PRIVATE}/finished"
MOST_NAMED = 5
_REMEDY = "Run the same sweep again to repair it. Only what is damaged will be computed again."


def lost_root(path: Path) -> InputError | None:
    """The error for a store that no longer says which sweep it holds."""
    if metadata.is_foreign(path):
        return None
    if not all((path / name / metadata.ROOT).is_file() for name in ("regime", "lyapunov_error")):
        return None
    return InputError(
        f"{path} is damaged: its {metadata.ROOT}, which says what sweep it holds, is missing or "
        "corrupt, and it has no spare. Restore that file from a copy, or choose another name. "
        "Each array can still be read with zarr.open_array."
    )


def check_whole(path: Path) -> None:
    """Raise if a store is damaged, and warn if it is unfinished. Pass over any other folder."""
    if not metadata.recovered(path)[0]:
        if error := lost_root(path):
            raise error
        return
    if not metadata.has_root(path):
        raise InputError(f"{path} is damaged: its {metadata.ROOT} is missing or corrupt. {_REMEDY}")
    arrays, warn = zarr_arrays.listed(path, "r")[1], logging.getLogger("jaxid").warning
    if not _is_original(arrays):
        return
    tiling = Tiling(arrays["reason"].shape, arrays["reason"].chunks)
    unfinished = _unfinished(path, arrays, tiling)
    if faults := list(_faults(path, arrays, tiling, unfinished)):
        more = f"; and {len(faults) - MOST_NAMED:,} more" * (len(faults) > MOST_NAMED)
        raise InputError(f"{path} is damaged: {'; '.join(faults[:MOST_NAMED])}{more}. {_REMEDY}")
    if names := metadata.damaged_copies(path):
        files = ", ".join(f"{name}/{metadata.ROOT}" for name in names)
        warn(f"In {path}, {files} is damaged, and its copy was read instead. {_REMEDY}")
    if unfinished:
        warn(
            f"{path} is unfinished: {sum(map(tiling.size, unfinished)):,} of "
            f"{math.prod(tiling.shape):,} cells are not computed, beginning with "
            f"{_tile(arrays, tiling, min(unfinished))}. Run the same sweep again to resume."
        )


def _is_original(arrays: Mapping[str, zarr.Array]) -> bool:
    """A copy that was saved with xarray leaves out chunks of blanks, and marks its real arrays."""
    return {"reason", "regime", "lyapunov"} <= arrays.keys() and (
        "_FillValue" not in arrays["lyapunov"].attrs
    )


def _unfinished(path: Path, arrays: Mapping[str, zarr.Array], tiling: Tiling) -> set[Index]:
    """The tiles that were never written to the end."""

    def has(name: str, index: Index) -> bool:
        return zarr_arrays.file_of(path, arrays[name], index).exists()

    if (path / FINISHED).exists():
        return set()
    lacking = {index for index in tiling if not has("reason", index)}
    # A run writes one tile at a time, and `reason` straight after `regime`. A kill just between
    # them explains one such tile, if the run had more to do.
    cut = {index for index in lacking if has("regime", index) and not has("reason", index)}
    return lacking if len(cut) == 1 and len(lacking) > 1 else lacking - cut


def _faults(
    path: Path, arrays: Mapping[str, zarr.Array], tiling: Tiling, unfinished: set[Index]
) -> Iterator[str]:
    dims = zarr_arrays.dimensions(arrays["reason"])
    labels = zarr_arrays.coordinates(arrays)
    for name, array in arrays.items():
        own = zarr_arrays.dimensions(array)
        tiled = own[: len(dims)] == dims and name not in labels
        for index in Tiling(array.shape, array.chunks):
            tile = index[: len(dims)]
            if not (tiled and tile in unfinished) and not zarr_arrays.intact(path, array, index):
                file = zarr_arrays.file_of(path, array, index)
                fault = "corrupt" if file.exists() else "missing"
                place = _tile(arrays, tiling, tile) if tiled else f"`{name}`"
                yield f"in {place}, {file.relative_to(path).as_posix()} is {fault}"


def _tile(arrays: Mapping[str, zarr.Array], tiling: Tiling, index: Index) -> str:
    spans = []
    dims = zarr_arrays.dimensions(arrays["reason"])
    for dim, side in zip(dims, tiling.region(index), strict=True):
        spans.append(f"{dim}[{side.start}:{side.stop}]")
    return f"tile {'/'.join(map(str, index)) or 0} ({', '.join(spans) or 'the only cell'})"
