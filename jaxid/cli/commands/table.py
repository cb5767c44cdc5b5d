"""`jaxid table`."""

from pathlib import Path
from typing import Annotated

from jaxid.cli.messages import located, print_json
from jaxid.cli.options import Json, Result, output_flag


def table(
    file: Result,
    output: Annotated[
        Path | None, output_flag("OUT.csv", "The table, or a folder. By default RESULT.csv.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a saved result as CSV, with one row for each cell."""
    from jaxid.cli.outputs import checked_destination, open_result
    from jaxid.mapping.tabulating import write_csv

    with open_result(file) as result:
        path = checked_destination(output, f"{file.stem}.csv", [".csv"], file)
        with located(file):
            write_csv(result, path)
    if as_json:
        print_json({"table": str(path)})
    else:
        print(f"Wrote {path}.")
