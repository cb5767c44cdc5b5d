"""A Dataset as Zarr arrays whose every chunk carries a checksum."""

from collections.abc import Collection, Hashable, Mapping
from pathlib import Path
from typing import Any, Literal, cast

import google_crc32c
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import Buffer
from zarr.core.metadata import ArrayMetadata, ArrayV3Metadata
from zarr.storage import MemoryStore, StorePath

from jaxid.mapping.dataset import conforming
from jaxid.mapping.storage import metadata
from jaxid.mapping.storage.tiling import Index, Tiling

# LZ4 takes a few milliseconds a tile, so the cheapest model does not wait for it.
_CODECS = (BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec())
# Zarr would leave out a chunk that holds only the fill value. Here a missing chunk means no result.
_ALWAYS: Any = {"write_empty_chunks": True}
_LONGEST_CHUNK = 2**20


def read(path: Path) -> xr.Dataset:
    """Open a store without loading it."""
    # A parameter's unit may be "days", and its values are still plain numbers.
    plain: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    found = xr.open_zarr(path, chunks=None, consolidated=metadata.is_consolidated(path), **plain)
    if "format_version" in found.attrs:
        found.attrs["format_version"] = np.int32(found.attrs["format_version"])
    for values in found.variables.values():
        if "flag_values" in values.attrs:
            values.attrs["flag_values"] = np.array(values.attrs["flag_values"], values.dtype)
    names = [name for name, values in found.variables.items() if values.dtype.kind in "OT"]
    text = {name: np.array(found[name].values.tolist(), str) for name in names}
    found = found.assign({name: (found[name].dims, text[name], found[name].attrs) for name in text})
    found.encoding = {"source": str(path.absolute()), "checked": True}
    return conforming(found)


def listed(
    path: Path, mode: Literal["r", "r+"] = "r+"
) -> tuple[dict[Hashable, Any], dict[str, zarr.Array]]:
    """The attributes of a store, and its arrays for reading and writing."""
    group = zarr.open_group(path, mode=mode, use_consolidated=metadata.is_consolidated(path))
    found: dict[str, Any] = dict(group.arrays())
    arrays = {
        name: zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, _ALWAYS))
        for name, array in found.items()
    }
    return dict(group.attrs.items()), arrays


def dimensions(array: zarr.Array) -> tuple[str, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or ())


def coordinates(arrays: Mapping[str, zarr.Array]) -> set[str]:
    """The names of the arrays that label the others."""
    listing = (str(array.attrs.get("coordinates", "")) for array in arrays.values())
    named = {name for name, array in arrays.items() if dimensions(array) == (name,)}
    return named | set(" ".join(listing).split())


def write(
    path: Path, data: xr.Dataset, sides: Mapping[Hashable, int], empty: Collection[Hashable] = ()
) -> None:
    """Add `data` to a store. Readers see none of it until all is there.

    Chunks have these `sides` along the grid. The variables in `empty` get no chunks, and their
    first value stands for every cell.
    """
    metadata.publish(path, data.attrs, declare(path, data, sides, empty))


def declare(
    path: Path, data: xr.Dataset, sides: Mapping[Hashable, int], empty: Collection[Hashable]
) -> dict[str, zarr.Array]:
    """The arrays of `write`, before any reader lists them."""
    group, found = zarr.open_group(path, mode="a"), {}
    there = set(group.keys()) if group.attrs else set()
    for name, variable in data.variables.items():
        if name in there and name in data.coords and name != "curve_axis":
            continue
        values, text = variable.values, variable.dtype.kind == "U"
        attrs = {key: np.asarray(value).tolist() for key, value in variable.attrs.items()}
        if name in data.data_vars and (
            own := [str(c) for c in data[name].coords if c not in data.dims]
        ):
            attrs["coordinates"] = " ".join(own)
        chunk = [
            sides[dim] if dim in sides and name in data.data_vars else min(size, _LONGEST_CHUNK)
            for dim, size in variable.sizes.items()
        ]
        found[str(name)] = array = group.create_array(
            str(name),
            shape=values.shape,
            dtype=str if text else values.dtype,
            chunks=tuple(max(side, 1) for side in chunk),
            compressors=_CODECS,
            fill_value=values.flat[0] if name in empty else np.nan if _real(values) else None,
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=attrs,
            config=_ALWAYS,
            overwrite=True,
        )
        if name not in empty and values.size:
            array[...] = values
    return found


def chunk(
    name: str, layout: ArrayMetadata, region: tuple[slice, ...], values: np.ndarray
) -> dict[str, bytes]:
    """The file that holds this region of an array, by its path in a store."""
    files: dict[str, Buffer] = {}
    place = StorePath(MemoryStore(files), name)
    zarr.Array(zarr.AsyncArray(cast(ArrayV3Metadata, layout), place, _ALWAYS))[region] = values
    return {key: contents.to_bytes() for key, contents in files.items()}


def _real(values: np.ndarray) -> bool:
    return values.dtype.kind == "f"


def file_of(path: Path, array: zarr.Array, index: Index) -> Path:
    """The file of the chunk at `index` on an array's first axes."""
    key = array.metadata.encode_chunk_key((*index, *[0] * (array.ndim - len(index))))
    return path / array.path / key


def intact(path: Path, array: zarr.Array, index: Index | None = None) -> bool:
    """Whether one chunk, or else each, is there and passes its checksum."""
    tiling = Tiling(array.shape, array.chunks)
    if index is None:
        return all(intact(path, array, each) for each in tiling)
    try:
        stored = file_of(path, array, index).read_bytes()
        if array.compressors[-1:] == _CODECS[-1:]:  # far quicker than decoding it
            checksum = google_crc32c.value(stored[:-4]).to_bytes(4, "little")
            return len(stored) > 4 and stored.endswith(checksum)
        array[tiling.region((*index, *[0] * (array.ndim - len(index))))]
    except FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, RuntimeError:
        return False
    return True
