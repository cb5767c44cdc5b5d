"""A Zarr store that takes a sweep tile by tile, and can be resumed: making and opening one."""

import math
import os
import secrets
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from jaxid.errors import InputError
from jaxid.files import explained
from jaxid.mapping.dataset import FORMAT_VERSION
from jaxid.mapping.storage import zarr_arrays
from jaxid.mapping.storage.identity import differences
from jaxid.mapping.storage.locking import exclusive
from jaxid.mapping.storage.tiling import Tiling

# Our own files lie inside an array's folder, where no Zarr reader lists them.
PRIVATE = "reason/.jaxid"
# The least that a file or a folder takes on a disk, in bytes, and the best compression seen.
BLOCK, LEAST_SHARE = 4096, 0.1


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
    """Keep other runs out."""
    with explained(path):
        (path / PRIVATE).mkdir(exist_ok=True)
    with exclusive(path, path / PRIVATE / "lock"):
        yield


def _check_room(path: Path, blank: xr.Dataset, tiling: Tiling) -> None:
    """Refuse a store that cannot fit, and warn of one that may not."""
    # A chunk of a variable with a further dimension lies in a folder of its own.
    each = sum(1 + values.ndim - len(tiling.shape) for values in blank.data_vars.values())
    files, whole = each * math.prod(tiling.counts), blank.nbytes
    free, least = shutil.disk_usage(path.parent).free, max(files * BLOCK, LEAST_SHARE * whole)
    room = os.statvfs(path.parent) if hasattr(os, "statvfs") else None
    if room and room.f_files and files > room.f_favail:
        raise InputError(
            f"{path} would have {files:,} files and folders, and its disk has room for "
            f"{room.f_favail:,}. Raise `tile`, use fewer cells, or choose another disk."
        )
    sizes = (
        f"{path} will take between {least / 1e9:,.1f} and {max(whole, least) / 1e9:,.1f} GB, and "
        f"its disk has {free / 1e9:,.1f} GB free."
    )
    if least > free:
        raise InputError(f"{sizes} Use fewer cells or larger tiles, or choose another disk.")
    if whole > free:
        warnings.warn(f"{sizes} If it fills up, the run stops and can be resumed.", stacklevel=2)


def create(path: Path, blank: xr.Dataset, cells: int) -> None:
    """Make a store of unfinished tiles, whole or not at all. If another run was faster, use its."""
    grid, target = blank["regime"], Path(os.path.realpath(path))
    tiling = Tiling.of(grid.shape, cells)
    sides = dict(zip(grid.dims, tiling.chunk, strict=True))
    draft = target.with_name(f".jaxid-{secrets.token_hex(8)}.tmp")
    try:
        with explained(path):
            _check_room(target, blank, tiling)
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
