"""`jaxid run`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from jaxid.cli.messages import located, print_json, prints_to_stderr
from jaxid.cli.options import (
    Device,
    Json,
    Num,
    Observe,
    Set,
    Size,
    assignments,
    output_flag,
    quantities,
)
from jaxid.errors import InputError


def run(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Sweep files (TOML).")],
    output: Annotated[
        Path | None,
        output_flag(
            "OUT",
            "OUT.nc, a resumable store OUT.zarr, a table OUT.csv, a figure's picture, or a "
            "folder. By default FILE's name, in the current folder.",
        ),
    ] = None,
    values: Set = None,
    observe: Observe = None,
    num: Num = None,
    device: Device = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Compute on a local Dask cluster of N processes."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None,
    size: Size = None,
    as_json: Json = False,
) -> None:
    """Run sweep files, and write each result with its picture."""
    overrides = assignments("--set", values)
    if len(files) > 1 and output is not None and not os.path.isdir(output):
        raise InputError(f"-o {output}: with several sweep files, give an existing folder.")
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one. Drop one of them.")

    from jaxid.cli.cache import enable_cache
    from jaxid.cli.clusters import cluster
    from jaxid.cli.file_kinds import prepare
    from jaxid.cli.outputs import check_outputs
    from jaxid.cli.sweep_files.loading import Request
    from jaxid.mapping.capacity import WORKER_BYTES, check_count_fits
    from jaxid.mapping.execution.devices import find_devices

    if workers is not None:
        check_count_fits("--workers", workers, WORKER_BYTES)
    cache = enable_cache()
    if device is not None and scheduler is None:
        with located("--device"):
            find_devices(device)
    request = Request(
        overrides, num, device, on_cluster=scheduler is not None, observe=quantities(observe)
    )
    with prints_to_stderr():
        runs = [prepare(file, output, request, size) for file in files]
    check_outputs([(path, one.file) for one in runs for path in one.outputs], files)

    complete = True
    with cluster(scheduler, workers, cache) as client:
        for one in runs:
            summary, words, whole = one.carry_out(client)
            if as_json:
                print_json(summary)
            else:
                print(words)
            complete &= whole
    if not complete:
        raise typer.Exit(1)
