"""Finding the observations in files or DataFrames. It does not import JAX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.observations.axis import check_kinds, shared_axis, starts
from jaxid.fitting.observations.blocks import Block, read_block
from jaxid.fitting.observations.labels import unified
from jaxid.fitting.observations.layouts import Key, Request
from jaxid.fitting.observations.merging import (
    Placed,
    Places,
    Rows,
    covariate_curves,
    observation_rows,
)
from jaxid.fitting.observations.sources import assign_experiments, listed
from jaxid.garbage import collector_paused
from jaxid.tables.columns import option
from jaxid.tables.numbers import check_mark


@dataclass(frozen=True)
class Data:
    """Rows in order of experiment and time."""

    columns: Mapping[str, str]  # by key of `observe`: its column, or its name in a long table
    time_label: str
    experiments: list[str]  # [""] if there is only one, with no label
    experiment: np.ndarray
    time: np.ndarray
    values: np.ndarray  # (row, series), NaN where missing
    places: Places
    below: np.ndarray  # (row, series): the value is a detection limit, -inf if none was stated
    covariates: Mapping[str, list[tuple[np.ndarray, np.ndarray]]]  # times and values by experiment
    start: np.ndarray | None  # by experiment
    used: list[str]  # sentences that say how the tables were read


def read_data(
    source: object,
    states: Sequence[str],
    time: str | Sequence[str] | None = None,
    observe: Mapping[str, str] | None = None,
    experiment: str | None = None,
    *,
    time_unit: str = "",
    decimal: str | None = None,
    sheet: str | None = None,
    long: Sequence[str] | None = None,
    covariates: Mapping[str, str] | None = None,
    start: object = None,
    encoding: str | None = None,
) -> Data:
    """Read a table, a list of them, or a mapping from experiment to table."""
    sources = listed(source)
    request = Request(
        wanted=_wanted(states, observe, covariates),
        states=states,
        by_default=observe is None,
        time=[] if time is None else _names(time),
        experiment=None if experiment is None else str(experiment),
        long=_long_pair(long),
        decimal=decimal,
        alone=len(sources) == 1,
    )
    check_mark(decimal)
    blocks = []
    with collector_paused():
        for one in sources:
            has_sheets = request.alone or one.name.lower().endswith((".xlsx", ".xlsm"))
            page = sheet if has_sheets else None
            blocks.append(read_block(one.table, one.name, request, page, encoding))
    columns = _columns(blocks, request)
    check_kinds(blocks)
    order, remarks = assign_experiments(sources, blocks, request.experiment)
    used = [*(note for block in blocks for note in block.notes), *remarks]
    if request.experiment is not None:
        _unify_labels(blocks, used)
    masks = list(map(_observation_mask, blocks))
    experiments = _experiments(blocks, masks, order)
    earliest = min(b.times.values[m].min() for b, m in zip(blocks, masks, strict=True) if m.any())
    axis = shared_axis(blocks, earliest, time_unit)
    used += axis.notes
    if experiments != [""]:
        more = f" and {len(experiments) - 20} more" if experiments[20:] else ""
        used.append(f"The experiments are {', '.join(map(repr, experiments[:20]))}{more}.")
    placed = [
        Placed(block, _numbered(block, experiments), axis.place(block.times), mask)
        for block, mask in zip(blocks, masks, strict=True)
    ]
    rows = observation_rows(placed, list(columns))
    curves = {
        key.name: covariate_curves(placed, key, experiments, used)
        for key in request.wanted
        if key.is_covariate
    }
    origins = None
    if start is not None:
        seen = ~np.isnan(rows.values).all(axis=1)
        given = starts(start, axis, experiments, _first_times(rows, seen, len(experiments)))
        origins = np.where(np.isnan(given), _first_times(rows, seen | True, len(given)), given)
        rows = Rows(*(part[rows.time >= origins[rows.experiment]] for part in rows))
    if unstated := np.isneginf(rows.values).sum():
        used.append(f"Cells such as ND or <LOD, {unstated} in all, were read as not detected.")
    return Data(
        columns={key.name: label for key, label in columns.items()},
        time_label=axis.label,
        experiments=experiments,
        experiment=rows.experiment,
        time=rows.time,
        values=rows.values,
        places=Places([block.where for block in blocks], rows.origins),
        below=rows.below,
        covariates=curves,
        start=origins,
        used=used,
    )


def _wanted(
    states: Sequence[str], observe: Mapping[str, str] | None, covariates: Mapping[str, str] | None
) -> dict[Key, str]:
    if observe is not None and not (isinstance(observe, Mapping) and observe):
        raise InputError("`observe` must name a column for each state, as {'prey': 'Hare'}.")
    if covariates is not None and not isinstance(covariates, Mapping):
        raise InputError("`covariates` must name a column for each parameter, as {'T': 'temp'}.")
    observed = observe or {state: state for state in states}
    wanted = {Key(name): str(column) for name, column in observed.items()}
    return wanted | {Key(name, True): str(column) for name, column in (covariates or {}).items()}


def _names(given: object) -> list[str]:
    return [str(name) for name in given] if isinstance(given, list | tuple) else [str(given)]


def _long_pair(long: object) -> list[str]:
    if long is None:
        return []
    names = [name.strip() for name in long.split(",")] if isinstance(long, str) else _names(long)
    if len(names) != 2:
        raise InputError(
            "`long` must name the column of names and that of values, as ('variable', 'value')."
        )
    return names


def _columns(blocks: list[Block], request: Request) -> dict[Key, str]:
    """The label of each observed series, once it is sure that all that was asked for is there."""
    columns, names = {}, " or ".join(block.name for block in blocks)
    for key, name in request.wanted.items():
        found = [block.series[key] for block in blocks if key in block.series]
        if not found and (key.is_covariate or not request.by_default):
            raise InputError(f"There is no column {name!r} in {names}. Check its spelling.")
        if found and not key.is_covariate:
            if all(np.isnan(readings.values).all() for readings in found):
                raise InputError(
                    f"The column {found[0].label!r} of {names} holds no values. Do not observe it."
                )
            columns[key] = found[0].label
    if not columns:
        raise InputError(f"Name the column of each observed state with {option('observe')}.")
    return columns


def _unify_labels(blocks: list[Block], notes: list[str]) -> None:
    labelled = [(block, block.labels) for block in blocks if block.labels is not None]
    labels = np.concatenate([own for _, own in labelled])
    times = np.concatenate([block.times.values for block, _ in labelled])
    ends = np.cumsum([len(own) for _, own in labelled])
    for (block, _), own in zip(
        labelled, np.split(unified(labels, times, notes), ends), strict=False
    ):
        block.labels = own


def _observation_mask(block: Block) -> np.ndarray:
    """The rows that belong to an observed series, less those that hold only a covariate."""
    belongs, observed, driven = np.zeros((3, len(block.lines)), bool)
    for key, found in block.series.items():
        (driven if key.is_covariate else observed)[found.rows[~np.isnan(found.values)]] = True
        belongs[found.rows] |= not key.is_covariate
    return belongs & (observed | ~driven)


def _experiments(
    blocks: list[Block], masks: list[np.ndarray], order: list[str] | None
) -> list[str]:
    seen = set()
    for block, mask in zip(blocks, masks, strict=True):
        seen |= set() if block.labels is None else set(block.labels[mask].tolist())
    for label in order or ():
        if label not in seen:
            raise InputError(f"The experiment {label!r} has no observations. Add some, or drop it.")
    return order or sorted(seen, key=lambda text: (len(text) * text.isdigit(), text))


def _numbered(block: Block, experiments: list[str]) -> np.ndarray | None:
    if block.labels is None:
        return None
    index = {label: e for e, label in enumerate(experiments)}
    return np.array([index.get(label, -1) for label in block.labels.tolist()], int)


def _first_times(rows: Rows, counted: np.ndarray, experiments: int) -> np.ndarray:
    first = np.full(experiments, np.inf)
    np.minimum.at(first, rows.experiment[counted], rows.time[counted])
    return first
