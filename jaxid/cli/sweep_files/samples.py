"""The `[samples]` table of a sweep file: a file of samples, or a design over `[axes]`."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxid.cli.messages import located
from jaxid.cli.sweep_files.schema import Count, Range, Table, parse, parse_axis
from jaxid.errors import InputError
from jaxid.mapping.capacity import check_lists_fit
from jaxid.tables import read_table


class Samples(Table):
    file: str | None = None
    method: Literal["sobol", "latin_hypercube"] = "sobol"
    num: Count = 1024
    seed: int = 0


def samples_of(
    path: Path, table: Mapping[str, Any], axes: Mapping[str, Any], num: int | None
) -> pd.DataFrame:
    with located(f"{path}, [samples]"):
        given = parse(Samples, table)
        if given.file is not None and (axes or len(table) > 1):
            raise InputError("Samples come from a `file`, or from the ranges of [axes]. Drop one.")
        if given.file is None and not axes:
            raise InputError(
                "Give a `file` of samples, or a range for each parameter under [axes]."
            )
        if given.seed < 0:
            raise InputError("`seed` must be zero or more.")
    if given.file is not None:
        return _read(path.parent / given.file)
    ranges = {}
    for name, entry in axes.items():
        with located(f"{path}, [axes] {name}"):
            if not isinstance(entry, dict):
                raise InputError("To be sampled, an axis must be a range: { start = 0, stop = 1 }.")
            ranges[name] = parse_axis(entry | {"num": 2})
    check_lists_fit((num or given.num) * len(ranges))
    draws = _draws(given, len(ranges), num or given.num)
    return pd.DataFrame(
        {name: _spread(ranges[name], row) for name, row in zip(ranges, draws.T, strict=True)}
    )


def _draws(design: Samples, dimensions: int, count: int) -> np.ndarray:
    from scipy.stats import qmc

    engine = qmc.Sobol if design.method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings(action="ignore"):  # that a power of two would be more even
        return engine(dimensions, seed=design.seed).random(count)


def _spread(axis: Any, draws: np.ndarray) -> np.ndarray:
    assert isinstance(axis, Range)
    if axis.scale == "log":
        return axis.start * (axis.stop / axis.start) ** draws
    return axis.start + (axis.stop - axis.start) * draws


def _read(path: Path) -> pd.DataFrame:
    """A first column with no name, or with the name `sample`, labels the rows."""
    table = read_table(path)
    if len(table.rows) < 2:
        raise InputError(f"{path} needs a row of names, and then a row for each sample.")
    (_, names), *rows = table.rows
    while not names[-1]:
        names = names[:-1]
    if all(len(cells) == len(names) + 1 and cells[-1] for _, cells in rows):  # as R writes it
        names = ["", *names]
    first, values = int(names[0].lower() in ("", "sample")), []
    for line, cells in rows:
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: expected {len(names)} values, not {len(cells)}."
            )
        with located(f"{path}, line {line}"):
            values.append([_number(text, table.delimiter) for text in cells[first : len(names)]])
    labels: Any = [cells[0] for _, cells in rows] if first else None
    if labels and all(map(str.isdecimal, labels)):
        labels = list(map(int, labels))
    return pd.DataFrame(values, labels, names[first:])


def _number(text: str, delimiter: str) -> float:
    try:
        return float(text.replace("−", "-").replace(",", "." if delimiter == ";" else ","))
    except ValueError:
        raise InputError(
            f"{text[:40]!r} is not a number. Write it plainly, such as 1200.5."
        ) from None
