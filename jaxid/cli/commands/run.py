"""`jaxid run`."""

import os
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxid.cli.messages import located, note, print_json, prints_aside
from jaxid.cli.options import Json, Set, assignments
from jaxid.errors import InputError


def run(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Sweep files (TOML).")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT.nc",
            help="The result file, or a folder. By default FILE's name, in the current folder.",
        ),
    ] = None,
    values: Set = None,
    num: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Put N values on every start-to-stop axis."),
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="cpu, gpu or gpu:N. By default the best that is present."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Run sweep files, and write each result with its picture."""
    overrides = assignments("--set", values)
    if len(files) > 1 and output is not None and not os.path.isdir(output):
        raise InputError(f"-o {output}: with several sweep files, give an existing folder.")

    from jaxid.cli.cache import enable_cache
    from jaxid.cli.outputs import check_outputs, result_paths, save_both, wrote
    from jaxid.cli.progress import progress
    from jaxid.cli.summary import summarize, summary_text
    from jaxid.cli.sweep_file import load_job
    from jaxid.mapping.dataset import dimension
    from jaxid.mapping.devices import find_devices

    enable_cache()
    if device is not None:
        with located("--device"):
            find_devices(device)
    with prints_aside():
        jobs = [
            (load_job(file, overrides, num, device), result_paths(output, file.stem))
            for file in files
        ]
    check_outputs([(path, job.file) for job, paths in jobs for path in paths], files)

    complete = True
    for job, paths in jobs:
        start = time.perf_counter()
        with located(job.file), prints_aside(), progress(job.file.name, job.cells) as advance:
            result = job.verb(job.model, job.axes, progress=advance, **job.settings)
        if job.curves:
            result, traced = _with_curves(result, job.model)
            complete &= traced
        seconds = round(time.perf_counter() - start, 3)
        axes = [dimension(name) for name, values in job.axes.items() if len(values) > 1]
        beyond = axes[2:]
        written = save_both(result, result.isel(dict.fromkeys(beyond, 0)), paths)
        if beyond:
            note(
                f"The picture is at the first value of {', '.join(map(str, beyond))}. For another: "
                f"jaxid plot {paths[0]} {' '.join(f'--at {name}=VALUE' for name in beyond)}"
            )
        summary = {"file": str(job.file), **summarize(result), "seconds": seconds, **written}
        if as_json:
            print_json(summary)
        else:
            print(summary_text(summary), wrote(written), sep="\n")
        complete &= written["picture"] is not None
    if not complete:
        raise typer.Exit(1)


def _with_curves(result: Any, model: Any) -> tuple[Any, bool]:
    """The map with its curves, or the map alone if they fail: it may have taken hours."""
    from jaxid.bifurcation.overlay import with_curves

    note("Tracing bifurcation curves")
    try:
        with prints_aside():
            return with_curves(result, model), True
    except Exception as error:
        note(f"Error: the curves were not traced: {error}\nThe map is saved without them.")
        return result, False
