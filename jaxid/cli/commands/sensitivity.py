"""`jaxid sensitivity`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxid.cli.messages import counted, located, print_json, prints_to_stderr, table
from jaxid.cli.options import Device, Json, Num, Set, Size, assignments, output_flag
from jaxid.errors import InputError, unknown_name

if TYPE_CHECKING:
    from jaxid.cli.jobs import Job
    from jaxid.cli.sweep_files.loading import Request


def sensitivity(
    file: Annotated[Path, typer.Argument(metavar="SWEEP.toml", help="A sweep file.")],
    vary: Annotated[
        float, typer.Option(metavar="FRACTION", help="Move each parameter by this, up and down.")
    ] = 0.5,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Vary just this parameter. May be repeated."),
    ] = None,
    panel: Annotated[
        str | None, typer.Option(metavar="LETTER", help="Of a file with several panels.")
    ] = None,
    output: Annotated[
        Path | None,
        output_flag(
            "OUT",
            "A .png, .pdf or .svg file, or a folder. By default SWEEP-sensitivity.png.",
        ),
    ] = None,
    values: Set = None,
    num: Num = None,
    device: Device = None,
    size: Size = None,
    as_json: Json = False,
) -> None:
    """Rank the fixed parameters by the share of cells whose regime or survivors they change."""
    overrides = assignments("--set", values)
    if not 0 < vary <= 1:
        raise InputError(f"--vary is a fraction above 0 and up to 1, such as 0.5, not {vary:g}.")

    from jaxid.api.sensitivity import changes, movable
    from jaxid.cli.cache import enable_cache
    from jaxid.cli.outputs import checked_destination
    from jaxid.cli.sweep_files.loading import Request
    from jaxid.mapping.execution.progress import progress
    from jaxid.plotting.saving import FORMATS, save_figure
    from jaxid.plotting.sensitivity import plot_sensitivity
    from jaxid.plotting.typography.notation import notation
    from jaxid.plotting.typography.sizes import printed

    enable_cache()
    with prints_to_stderr():
        job = _job(file, panel, Request(overrides, num, device))
    picture = checked_destination(output, f"{file.stem}-sensitivity.png", FORMATS, file)
    with located(file), prints_to_stderr():
        names = movable(job.model, job.axes, [n.strip() for e in only or () for n in e.split(",")])
        with progress(file.name, job.cells * (1 + 2 * len(names))) as advance:
            found = changes(job.model, job.axes, names, vary, job.settings, advance)
    zeros = [n for n, value in job.model.params.items() if not (value or n in job.axes or only)]
    title = f"{job.model.name}: {' x '.join(job.axes) or 'one cell'}"
    if as_json:
        head = {"model": job.model.name, "cells": job.cells, "vary": vary, "not_varied": zeros}
        print_json(head | {"changes": found.to_dict("records"), "picture": str(picture)})
    else:
        shares = ["changed", "regime", "survivors", "undecided"]
        rows = [
            (r["parameter"], r["direction"], f"{r['value']:g}", *(f"{r[k]:7.1%}" for k in shares))
            for r in found.to_dict("records")
        ]
        print(f"{title}, {counted(job.cells, 'cell')}, each parameter moved by {100 * vary:g}%")
        print(table([("parameter", "moved", "to", *shares), *rows]))
        if zeros:
            print(f"Not varied, since they are 0: {', '.join(zeros)}.")
    with notation(job.model), printed(size):
        save_figure(plot_sensitivity(found, vary, title), picture)
    if not as_json:
        print(f"Wrote {picture}.")


def _job(path: Path, panel: str | None, request: Request) -> Job:
    from jaxid.cli.sweep_files.figure_table import figure_from
    from jaxid.cli.sweep_files.loading import job_from, read_sweep_file

    file = read_sweep_file(path)
    if file.analysis != "sweep":
        raise InputError(f'{path}: sensitivity needs a map, not analysis = "{file.analysis}".')
    if file.figure is None and panel is None:
        return job_from(path, file, request)
    panels = {one.name: one for one in figure_from(path, file, request).panels}
    if panel is None and len(panels) > 1:
        raise InputError(f"{path} has several panels. Choose with --panel: {', '.join(panels)}.")
    if (panel or "a") not in panels:
        raise unknown_name(f"panel of {path}:", panel, panels)
    return next(iter(panels[panel or "a"].jobs.values()))
