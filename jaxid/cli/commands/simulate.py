"""`jaxid simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxid.cli.messages import counted, located, print_json, prints_to_stderr, table
from jaxid.cli.options import (
    Json,
    Observe,
    Preset,
    Set,
    Size,
    Source,
    assignments,
    output_flag,
    quantities,
)
from jaxid.errors import InputError, finite_number
from jaxid.files import for_json

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    source: Source,
    output: Annotated[
        Path | None,
        output_flag(
            "OUT.nc",
            "The result file, or a folder. By default MODEL-simulation.nc.",
        ),
    ] = None,
    preset: Preset = None,
    values: Set = None,
    observe: Observe = None,
    transient: Annotated[
        float | None,
        typer.Option(metavar="T", help="Time to discard first: 0, or an .ode file's own."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="T", help="Time to record: 100, or an .ode file's own.")
    ] = None,
    num: Annotated[
        int | None,
        typer.Option(min=2, metavar="N", help="Times to record: 10001, or all steps of a map."),
    ] = None,
    size: Size = None,
    as_json: Json = False,
) -> None:
    """Follow one orbit, and write it with its time series."""
    overrides = assignments("--set", values)
    if transient is not None and finite_number("--transient", transient) < 0:
        raise InputError(f"--transient must be zero or more, not {transient:g}.")
    if duration is not None and finite_number("--duration", duration) <= 0:
        raise InputError(f"--duration must be above zero, not {duration:g}.")

    import numpy as np

    from jaxid.cli.cache import enable_cache
    from jaxid.cli.jobs import simulate_after
    from jaxid.cli.outputs import draw_beside, result_paths, save_result, wrote
    from jaxid.cli.sources import load_source
    from jaxid.cli.sweep_files.overrides import overridden
    from jaxid.mapping import simulation
    from jaxid.mapping.capacity import check_count_fits, time_bytes

    enable_cache()
    model, stem = load_source(source, preset)
    model, settings = overridden(model, simulation.simulate, overrides)
    if observe:
        settings["observe"] = {k: v.text for k, v in model.observed.items()} | quantities(observe)
    paths = result_paths(output, f"{stem}-simulation", source)
    transient = model.run.transient if transient is None else transient
    duration = model.run.duration if duration is None else duration
    with located(source):
        simulation.check_whole_times(model, [transient, duration], "--transient and --duration")
    asked = "--duration" if model.discrete and num is None else "--num"
    num = num or (int(duration) + 1 if model.discrete else 10001)
    if model.discrete and duration % (num - 1):
        raise InputError(
            f"{model.name} is discrete, and {num} times do not divide {duration:g} iterations "
            "evenly. Leave out --num to record every iteration."
        )
    check_count_fits(asked, num, time_bytes(len(model.state)) * (2 if transient else 1))
    start = model.run.start
    times = start + np.linspace(transient, transient + duration, num)
    with prints_to_stderr(), located(source):
        result = simulate_after(model, start, times, settings)
    result.attrs["initial_time"] = start  # the first recorded time is later after a transient
    save_result(result, paths[0])
    written = draw_beside(result, paths, size)
    states, stopped = _statistics(result), result.attrs.get("stopped")
    if as_json:
        print_json({"model": model.name, "states": states, "stopped": stopped, **written})
    else:
        print(f"{model.name}: {counted(num, 'time')} from {times[0]:g} to {times[-1]:g}")
        rows = [
            (name, *("-" if value is None else f"{value:.6g}" for value in found.values()))
            for name, found in states.items()
        ]
        print(table([("", "minimum", "maximum", "final"), *rows]))
        print(*filter(None, [stopped, wrote(written)]), sep="\n")
    if written["picture"] is None:
        raise typer.Exit(1)


def _statistics(result: xr.Dataset) -> dict[str, dict[str, float | None]]:
    found = {
        name: {"minimum": float(x.min()), "maximum": float(x.max()), "final": float(x[-1])}
        for name, x in result.data_vars.items()
    }
    return for_json(found)
