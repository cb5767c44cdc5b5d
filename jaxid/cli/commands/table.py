"""`jaxid table`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxid.cli.messages import located, print_json
from jaxid.cli.options import Json, output_flag


def table(
    file: Annotated[Path, typer.Argument(metavar="RESULT", help="A .nc file or a .zarr store.")],
    output: Annotated[
        Path | None, output_flag("OUT.csv", "The table, or a folder. By default RESULT.csv.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a saved result as CSV, with one row for each cell."""
    from jaxid.cli.outputs import check_outputs, destination, open_result
    from jaxid.mapping.tabulating import write_csv

    with open_result(file) as result:
        path = destination(output, f"{file.stem}.csv", [".csv"])
        check_outputs([(path, file)], [file])
        with located(file):
            write_csv(result, path)
    if as_json:
        print_json({"table": str(path)})
    else:
        print(f"Wrote {path}.")
