"""Computing a job into a NetCDF file or a store, so that an interruption loses little."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from jaxid.cli.jobs import Job
from jaxid.cli.messages import if_interrupted, located
from jaxid.cli.outputs import is_store, save_result
from jaxid.errors import InputError
from jaxid.files import check_writable, draft_name

if TYPE_CHECKING:
    from distributed import Client

# A sweep of more orbits than this keeps a checkpoint on its way to a NetCDF file. A smaller one
# has so few tiles that there is little to keep before the end.
CHECKPOINT_ABOVE = 2**15


def store_for(job: Job, path: Path) -> Path | None:
    """The store that takes the tiles: the output itself, a checkpoint beside it, or none."""
    if is_store(path):
        return path
    checkpoint = path.with_suffix(".checkpoint.zarr")
    long = job.cells * job.settings.get("starts", 1) > CHECKPOINT_ABOVE
    wanted = long or job.settings.get("tile") or checkpoint.exists()
    possible = job.analysis == "sweep" and not job.settings.get("hysteresis")
    return checkpoint if wanted and possible else None


def check_keeping(job: Job, path: Path) -> None:
    """Raise now if the job's store would be refused when its turn came."""
    if (folder := store_for(job, path)) is None:
        return
    from jaxid.mapping.storage.store import check_store

    with located(job.file):
        if job.analysis != "sweep":
            raise InputError(f"Only a sweep can go to a store. Write the {job.analysis} to .nc.")
        if not check_store(folder, job.attrs):
            check_writable(folder.with_name(f".{folder.name}"))


def produce(
    job: Job,
    path: Path,
    name: str,
    client: Client | None,
    attrs: Mapping[str, str] | None = None,
) -> tuple[xr.Dataset, bool]:
    """Compute and save. Gives the result, and whether it has all that was asked for.

    A NetCDF file gets `attrs` only if it has.
    """
    if (folder := store_for(job, path)) is None:
        result, whole = job.with_curves(job.compute(name, client))
        save_result(result.assign_attrs(attrs) if whole and attrs else result, path)
        return result, whole

    from jaxid.mapping.storage import store, zarr_arrays

    with if_interrupted(f"Finished tiles are in {folder}. Run the same command again to resume."):
        result = job.compute(name, client, folder)
        with store.locked(folder):
            if folder == path:
                if not job.curves:
                    return result, True
                result = store.with_curves(
                    path, result, job.curves, lambda r: job.with_curves(r)[0]
                )
                return result, "curve_position" in result
            # Read again under the lock, as another run may have removed the checkpoint by now.
            result, whole = job.with_curves(zarr_arrays.read(folder).load().drop_encoding())
            save_result(result.assign_attrs(attrs) if whole and attrs else result, path)
            spent = draft_name(folder)
            with suppress(OSError):  # in one step, so that half a checkpoint is never left
                folder = folder.rename(spent)
    shutil.rmtree(folder, ignore_errors=True)
    return result, whole
