"""`jaxid continue`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxid.cli.messages import located, print_json, prints_to_stderr, table
from jaxid.cli.options import Json, Negative, Preset, Set, Size, assignments, output_flag
from jaxid.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxid.bifurcation.diagram import Diagram


def continue_(
    source: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="A built-in name, a model file, or a sweep file."),
    ],
    ranges: Annotated[
        list[str],
        typer.Argument(metavar="NAME=LOW:HIGH...", help="The range of one parameter, or of two."),
    ],
    output: Annotated[
        Path | None,
        output_flag(
            "OUT.nc",
            "The result file, or a folder. By default MODEL-continuation.nc.",
        ),
    ] = None,
    preset: Preset = None,
    values: Set = None,
    log: Annotated[bool, typer.Option("--log", help="Draw states on a logarithmic scale.")] = False,
    negative: Negative = False,
    size: Size = None,
    as_json: Json = False,
) -> None:
    """Find every branch and bifurcation in a range, and draw the diagram."""
    overrides, window = assignments("--set", values), _window(ranges)
    if log and len(window) > 1:
        raise InputError("--log is for the states of a one-parameter diagram. Drop it.")
    if both := window.keys() & overrides.keys():
        raise InputError(f"{min(both)} has both a range and a value from --set. Drop one.")

    from jaxid.bifurcation.continuing import continuation
    from jaxid.cli.cache import enable_cache
    from jaxid.cli.commands.simulate import load_source
    from jaxid.cli.jobs import in_thread
    from jaxid.cli.outputs import check_outputs, draw, result_paths, save_result, wrote
    from jaxid.cli.sweep_files.overrides import overridden

    enable_cache()
    with prints_to_stderr():
        model, stem = load_source(source, preset)
    model, settings = overridden(model, continuation, overrides)
    data, picture = paths = result_paths(output, f"{stem}-continuation")
    check_outputs([(path, source) for path in paths], [Path(source)])
    with prints_to_stderr(), located(source):
        diagram = in_thread(continuation, model, window, **settings)
    save_result(diagram.to_dataset(), data)
    draw(diagram, picture, log=log, negative=negative, size=size)
    written = {"result": str(data), "picture": str(picture)}
    if as_json:
        tables = {"points": diagram.points, "branches": diagram.branches.reset_index()}
        found = {name: _records(rows) for name, rows in tables.items()}
        print_json({"model": model.name, **found, "notes": diagram.notes, **written})
    else:
        print(*_summary(diagram), *diagram.notes, wrote(written), sep="\n")


def _window(texts: list[str]) -> dict[str, tuple[float, float]]:
    found = {}
    for text in texts:
        name, _, ends = text.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"{text}: write a range as NAME=LOW:HIGH, such as K=0.5:6.")
        if name in found:
            raise InputError(f"{name} has two ranges. Give it one.")
        found[name] = low, high
    return found


def _records(rows: "pd.DataFrame") -> Any:
    # Through Python's own JSON, which keeps every digit.
    return json.loads(json.dumps(rows.to_dict("records")), parse_constant=lambda name: None)


def _summary(diagram: "Diagram") -> list[str]:
    from jaxid.bifurcation.diagram import column, landmarks, negative_column

    spans = [f"{name} from {low:g} to {high:g}" for name, (low, high) in diagram.ranges.items()]
    names = [column(diagram.model, name) for name in diagram.ranges]
    points = [("point", *diagram.ranges, "branch", "")]
    for row in _records(landmarks(diagram)):
        details = [row["species"], row["criticality"]]
        details += ["below zero"] * row[negative_column(diagram.model)]
        details += [f"{key} {row[key]:.7g}" for key in ("frequency", "period") if row[key]]
        place = [f"{row[name]:.9g}" for name in names]
        points.append((row["kind"], *place, str(row["branch"]), ", ".join(filter(None, details))))
    branches: list[tuple[str, ...]] = [("branch", "kind", "without", "one end", "the other")]
    for number, (kind, species, *rest) in enumerate(diagram.branches.to_numpy()):
        branches.append((str(number), f"{kind} {species}".strip(), *rest))
    tables = [f"{table(rows)}\n" for rows in (points, branches) if len(rows) > 1]
    return [f"{diagram.model.name}: {', '.join(spans)}", *tables]
