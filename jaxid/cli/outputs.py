"""Where results and pictures go, and what they may replace."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from jaxid.api.pictures import plot
from jaxid.cli.messages import note
from jaxid.errors import InputError
from jaxid.files import atomic_write, check_writable
from jaxid.mapping.dataset import write_netcdf
from jaxid.mapping.tabulating import is_table
from jaxid.plotting.saving import FORMATS, is_picture, save_figure
from jaxid.plotting.typography.sizes import Size


def is_store(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def destination(chosen: Path | None, default: str, suffixes: Iterable[str]) -> Path:
    """The file that `-o` means: itself, or the default name in that folder or the current one."""
    if chosen is None or (os.path.isdir(chosen) and not is_store(chosen)):
        return (chosen or Path()) / default
    if chosen.suffix.lower() not in suffixes:
        raise InputError(
            f"-o {chosen}: give an existing folder, or a name that ends in {' or '.join(suffixes)}."
        )
    return chosen


def checked_destination(
    chosen: Path | None, default: str, suffixes: Iterable[str], source: Path | str
) -> Path:
    """The `destination` of a command's one output, once it is sure that it may be written."""
    path = destination(chosen, default, suffixes)
    check_outputs([(path, source)], [Path(source)])
    return path


def result_paths(chosen: Path | None, stem: str, source: str) -> tuple[Path, Path]:
    """The NetCDF file, and the picture beside it. Both may be written."""
    result = destination(chosen, f"{stem}.nc", [".nc"])
    paths = result, result.with_suffix(".png")
    check_outputs([(path, source) for path in paths], [Path(source)])
    return paths


def check_outputs(outputs: Iterable[tuple[Path, object]], inputs: Iterable[Path]) -> None:
    """Make sure that each (path, what it is made from) can be written, and destroys nothing."""
    read = {os.path.realpath(path) for path in inputs}
    taken: dict[str, object] = {}
    for path, source in outputs:
        real = os.path.realpath(path)
        if real in read:
            raise InputError(f"{path} is an input of this command. Choose another name with -o.")
        # Names that differ only in case are one file on macOS and Windows.
        if real.casefold() in taken:
            raise InputError(
                f"{taken[real.casefold()]} and {source} would both write {path}. Rename one, or "
                "run them separately with -o."
            )
        taken[real.casefold()] = source
        if is_store(path):  # a store has checks of its own
            continue
        check_writable(path)
        if path.exists() and path.stat().st_size and not _ours(path):
            raise InputError(
                f"{path} exists and was not written by a jaxid command, so it is left alone. "
                "Move it, or choose another name with -o."
            )


def _ours(path: Path) -> bool:
    if path.suffix.lower() in FORMATS:
        return is_picture(path)
    if path.suffix.lower() == ".csv":
        return is_table(path)
    try:
        open_result(path).close()
    except InputError:
        return False
    return True


def open_result(path: Path) -> xr.Dataset:
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist.")
    refusal = f"{path} is not a jaxid result. `jaxid run` and `jaxid simulate` write those."
    try:
        if os.path.isdir(path):
            from jaxid.mapping.storage import damage, zarr_arrays

            damage.check_whole(path)
            result = zarr_arrays.read(path)
            del result.encoding["source"]  # so that it is not checked again
        else:
            # A parameter's unit may be "days", and its values are still plain numbers.
            plain = {"decode_times": False, "decode_timedelta": False, "phony_dims": "sort"}
            result = xr.open_dataset(path, engine="h5netcdf", **plain)  # type: ignore[arg-type]
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: permission denied.") from error
    except (OSError, ValueError) as error:
        raise InputError(refusal) from error
    if not {"format_version", "kind", "model"} <= result.attrs.keys():
        result.close()
        raise InputError(refusal)
    return result


def save_result(result: xr.Dataset, path: Path) -> None:
    with atomic_write(path) as draft:
        write_netcdf(result, draft)


def draw(result: object, path: Path, kind: str | None = None, **options: Any) -> None:
    save_figure(plot(result, kind, **options), path)


def draw_beside(
    result: xr.Dataset, paths: tuple[Path, Path], size: Size = None
) -> dict[str, str | None]:
    """Draw a result that is saved already. Gives both files' names, None for no picture."""
    data, picture = paths
    try:
        draw(result, picture, size=size)
    except Exception as error:  # whatever it was, the files still to run should get their turn
        note(f"Error: {picture} was not drawn: {error}\nThe result is safe in {data}.")
        return {"result": str(data), "picture": None}
    return {"result": str(data), "picture": str(picture)}


def wrote(files: Mapping[str, str | None]) -> str:
    return f"Wrote {' and '.join(filter(None, files.values()))}."
