"""A Zarr store that takes a sweep tile by tile, and can be resumed: making and opening one."""

import math
import os
import shutil
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from jaxid.errors import InputError
from jaxid.files import draft_name, explained
from jaxid.mapping.dataset import FORMAT_VERSION
from jaxid.mapping.storage import metadata, zarr_arrays
from jaxid.mapping.storage.damage import lost_root
from jaxid.mapping.storage.identity import Attributes, differences
from jaxid.mapping.storage.locking import exclusive
from jaxid.mapping.storage.metadata import PRIVATE
from jaxid.mapping.storage.tiling import Tiling

LOCK = f"{PRIVATE}/lock"
# The least that a file or a folder takes on a disk, in bytes, and the best compression seen.
BLOCK, LEAST_SHARE = 4096, 0.1


def check_store(path: Path, attrs: Attributes) -> bool:
    """Whether `path` holds this sweep already. Raises if it holds anything else. Writes nothing."""
    with explained(path):
        if not path.exists() or _is_empty(path):
            if not path.absolute().parent.is_dir():
                raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
            return False
        saved, _ = metadata.recovered(path)
    remedy = "It is left as it is. Choose another name, or delete it to start afresh."
    if not saved:
        if error := lost_root(path):
            raise error
        raise InputError(f"{path} exists and is not a jaxid store. {remedy}")
    if saved["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer jaxid. {remedy}")
    if found := differences(saved, attrs):
        raise InputError(f"{path} holds another sweep: {'; '.join(found)}. {remedy}")
    return True


def _is_empty(path: Path) -> bool:
    """Whether a folder holds only folders, as a cleaner of old files leaves it, or our lock."""
    files = (file for file in path.rglob("*") if file.is_symlink() or not file.is_dir())
    return path.is_dir() and all(file == path / LOCK for file in files)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs out, and mend any metadata that is damaged."""
    with explained(path):
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
    with exclusive(path, path / LOCK):
        with explained(path):
            metadata.mend(path)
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
    draft = draft_name(target)
    try:
        with explained(path):
            _check_room(target, blank, tiling)
            zarr_arrays.write(draft, blank, sides, empty=list(map(str, blank.data_vars)))
            try:
                with suppress(FileNotFoundError):
                    if _is_empty(target):
                        (target / LOCK).unlink(missing_ok=True)
                        for folder, _, _ in os.walk(target, topdown=False):
                            os.rmdir(folder)
                draft.rename(target)
            except OSError:
                if not check_store(path, blank.attrs):
                    raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def with_curves(
    path: Path, result: xr.Dataset, which: bool | str, add: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """The result of a locked store with `which` curves. `add` traces them if it has others."""
    with explained(path):
        attrs, arrays = zarr_arrays.listed(path)
    wanted = which if isinstance(which, str) else "all"
    if "curve_position" in arrays and attrs.get("curves", wanted) == wanted:
        return result
    old = [name for name in arrays if name in result.variables and _is_of_curves(result, name)]
    result = add(result.drop_vars(old))
    if new := [name for name in result.data_vars if _is_of_curves(result, name)]:
        result = result.assign_attrs(curves=wanted)
        sides = dict(zip(result["regime"].dims, arrays["regime"].chunks, strict=True))
        with explained(path):
            metadata.publish(path, {}, (), removed=old)
            zarr_arrays.write(path, result[new], sides)
    return result


def _is_of_curves(result: xr.Dataset, name: Hashable) -> bool:
    return not {"curve_point", "curve_axis"}.isdisjoint(result[name].dims)


def holds(path: Path, prefix: str) -> bool:
    """Whether there are variables whose names begin so, and all of them are undamaged."""
    found = [
        array for name, array in zarr_arrays.listed(path)[1].items() if name.startswith(prefix)
    ]
    return bool(found) and all(zarr_arrays.intact(path, array) for array in found)
