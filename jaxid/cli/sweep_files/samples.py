"""The `[samples]` table of a sweep file: a file of samples, or a design over `[axes]`."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from jaxid.cli.messages import located, note
from jaxid.cli.sweep_files.schema import Count, Range, Table, parse, parse_axis
from jaxid.errors import InputError, unknown_name
from jaxid.mapping.capacity import check_lists_fit
from jaxid.tables.columns import Column, folded, is_missing
from jaxid.tables.named import read_named
from jaxid.tables.numbers import readings

_LABELS = re.compile(r"(sample|run|row)( ?(id|no\.?|number|name))?|id|index|label|name|unnamed: 0")


class Samples(Table):
    file: str | None = None
    decimal: Literal[".", ","] | None = None
    method: Literal["sobol", "latin_hypercube"] = "sobol"
    num: Count = 1024
    seed: int = 0


def samples_of(
    path: Path,
    table: Mapping[str, object],
    axes: Mapping[str, object],
    num: int | None,
    names: Collection[str],
    check_size: Callable[[int], None],
) -> pd.DataFrame:
    """`names` are those that the columns of a file may have. `check_size` vets a design's rows."""
    with located(f"{path}, [samples]"):
        given = parse(Samples, table)
        if given.file is not None and (axes or table.keys() - {"file", "decimal"}):
            raise InputError("Samples come from a `file`, or from the ranges of [axes]. Drop one.")
        if given.file is None and not axes:
            raise InputError(
                "Give a `file` of samples, or a range for each parameter under [axes]."
            )
        if given.file is None and given.decimal:
            raise InputError("`decimal` applies only to a `file` of samples.")
        if given.seed < 0:
            raise InputError("`seed` must be zero or more.")
    if given.file is not None:
        return _read(path.parent / given.file, names, given.decimal)
    ranges = {}
    for name, entry in axes.items():
        with located(f"{path}, [axes] {name}"):
            if not isinstance(entry, dict):
                raise InputError("To be sampled, an axis must be a range: { start = 0, stop = 1 }.")
            ranges[name] = parse_axis(entry | {"num": 2})
    check_size(num or given.num)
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


def _spread(axis: Range | list[float], draws: np.ndarray) -> np.ndarray:
    assert isinstance(axis, Range)
    if axis.scale == "log":
        return axis.start * (axis.stop / axis.start) ** draws
    return axis.start + (axis.stop - axis.start) * draws


def _read(path: Path, names: Collection[str], decimal: str | None) -> pd.DataFrame:
    found = read_named(path, str(path), names, decimal)
    filled = [column for column in found.others if any(column.texts)]
    labelling = [column for column in filled if _labels_rows(column, column is filled[0])]
    unused = [column for column in filled if not any(column is one for one in labelling)]
    for column in unused:
        _check_unused(column, [name for name in names if name not in found.values], names)
    remarks = list(found.notes)
    for name, column in found.columns.items():
        # R calls the row numbers X when it reads back a file that it wrote.
        if column.name == "X" != name and _counts_rows(column):
            raise column.error(
                0, f"could be the number of the row, or {name}. Call the column sample or {name}."
            )
        if column.name != name:
            remarks.append(f"The column {column.name!r} of {path} was read as {name}.")
    skipped = [c for c in found.others if c.name and not any(c is one for one in labelling[:1])]
    if skipped:
        listed = ", ".join(repr(column.name) for column in skipped)
        remarks.append(f"These columns of {path} name no parameter, and were not used: {listed}.")
    for remark in remarks:
        note(remark)
    labels = found.legible(labelling[0]) if labelling else None
    if labels and all(map(str.isdecimal, labels)):
        return pd.DataFrame(found.values, list(map(int, labels)))
    return pd.DataFrame(found.values, labels)


def _counts_rows(column: Column) -> bool:
    return column.texts == [str(i + 1) for i in range(len(column.texts))]


def _labels_rows(column: Column, is_first: bool) -> bool:
    if column.name:
        return bool(_LABELS.fullmatch(folded(column.name)))
    # Fractions under no heading are more likely a parameter whose name was lost.
    return is_first and all(text.isdecimal() or not readings(text) for text in column.texts)


def _check_unused(column: Column, absent: list[str], names: Collection[str]) -> None:
    """Numbers under an unknown heading may be meant for a parameter, so only text is skipped."""
    cells = [text for text in column.texts[:1000] if not is_missing(text)]
    resembles = get_close_matches(folded(column.name), list(map(folded, absent)), cutoff=0.75)
    numeric = [text for text in cells if readings(text) or (resembles and re.search(r"\d", text))]
    if numeric and 2 * len(numeric) >= len(cells):
        line = column.lines[column.texts.index(numeric[0])]
        raise InputError(
            f"{column.where} {line}: {numeric[0]!r} is a value of no parameter or state. "
            f"{unknown_name('column', column.name, names)} Rename the column, or remove it."
        )
