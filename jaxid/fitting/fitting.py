"""`fit`: parameters and initial states from time series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jaxid.attractors.settings import check_count, check_rtol, check_solver
from jaxid.errors import InputError, finite_number, unknown_name
from jaxid.fitting.flow import Flow
from jaxid.fitting.observations.reading import Data, read_data
from jaxid.fitting.problem.shooting import Problem
from jaxid.fitting.problem.unknowns import Unknowns, checked_names, choose
from jaxid.fitting.report import estimate_names, report
from jaxid.fitting.result import Fit
from jaxid.fitting.search.stages import search
from jaxid.models.definition import Model, with_values

NOISES = ("normal", "lognormal")


def fit(
    model: Model,
    data: Any,
    *,
    free: Sequence[str],
    time: str | None = None,
    observe: Mapping[str, str] | None = None,
    experiment: str | None = None,
    noise: str = "normal",
    noise_scale: Mapping[str, float] | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    profile: bool | Sequence[str] = False,
    starts: int = 8,
    segments: int | None = None,
    rtol: float = 1e-9,
    solver: str = "auto",
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Estimate parameters and initial states by maximum likelihood.

    Args:
        model: From `@jaxid.model` or `jaxid.load_model`. Its values are the first guess.
        data: A DataFrame, or the path of a CSV, TSV or xlsx file.
        free: The parameters and states to estimate. A state's value is that at the first time.
        time: The column of times or dates. By default one named time, t, date, year or day.
        observe: The column of each observed state. By default those named like states.
        experiment: A column that labels experiments. Each gets its own free states.
        noise: "normal", or "lognormal" for errors in proportion to the value.
        noise_scale: The size of each observed state's noise relative to the others'. By default 1.
        params: Parameters to override, by name: guesses if free, and otherwise fixed values.
        initial: Initial values to override, likewise.
        bounds: `(low, high)` by free name; `None` is no limit. By default a parameter whose guess
            is positive does not go below zero.
        profile: The free names to find profile-likelihood intervals for, or true for all.
        starts: How many starts to search from: the guess, and others scattered about it.
        segments: How many pieces the search cuts the data into. By default it follows the data.
        rtol: The solver's relative tolerance.
        solver: "tsit5", "kvaerno5", or "auto" for the second if the guess is stiff.
        decimal: The decimal mark, for a file that does not show it.
        sheet: The sheet of a workbook. By default the first.

    Returns:
        A Fit. One that has not converged says so; only bad input raises.
    """
    model, unknowns = choose(with_values(model, params, initial), free, bounds)
    if noise not in NOISES:
        raise unknown_name("noise", noise, NOISES)
    check_count("starts", starts)
    check_count("segments", 1 if segments is None else segments)
    check_rtol(rtol)
    check_solver(solver)
    names = [*unknowns.params, *unknowns.states]
    profiled = names if profile is True else profile or []
    profiled = profiled and checked_names("profile", profiled, names, "free name to profile:")
    reading: dict[str, Any] = {"time_unit": model.time_unit, "decimal": decimal, "sheet": sheet}
    table = read_data(data, list(model.state), time, observe, experiment, **reading)
    _check_data(table, unknowns, noise)
    scale = _noise_scale(table, noise_scale)
    # The matrices are small. On a busy machine, BLAS threads would spend minutes waiting in turn.
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        flow = _flow(model, unknowns, table)
        problem = Problem(model, table, unknowns, flow, noise == "lognormal", scale)
        minima = search(problem, starts, segments, float(rtol), solver)
        settings = {
            "time": table.time_label,
            "observe": dict(table.columns),
            "experiments": table.experiments,
            "noise": noise,
            "noise_scale": dict(zip(table.columns, scale.tolist(), strict=True)),
            "guess": {name: {**model.params, **model.state}[name] for name in names},
            "bounds": dict(unknowns.bounds),
            "starts": int(starts),
            "segments": segments and int(segments),
            "rtol": float(rtol),
            "solver": "kvaerno5" if flow.implicit else "tsit5",
        }
        return report(problem, minima, profiled, settings)


def _check_data(data: Data, unknowns: Unknowns, noise: str) -> None:
    if noise == "lognormal" and len(bad := np.argwhere(data.values <= 0)):
        row, series = bad[0]
        others = f" ({len(bad)} values are not)" if len(bad) > 1 else ""
        raise InputError(
            f"{data.places[row]}: {list(data.columns.values())[series]} is "
            f"{data.values[row, series]:g}, but lognormal noise needs values above zero{others}. "
            "Use normal noise, or mark such values as missing."
        )
    seen, wanted = np.isfinite(data.values), len(estimate_names(unknowns, data))
    if seen.sum() <= wanted:
        raise InputError(
            f"Too few points: {seen.sum()} values cannot give {wanted} estimates and the size of "
            f"the noise. Give at least {wanted + 1}, or free fewer names."
        )
    for e, label in enumerate(data.experiments):
        rows = data.experiment == e
        if not (data.time[rows & seen.any(axis=1)] > data.time[rows].min()).any():
            raise InputError(
                f"Too few points: {f'experiment {label!r} has' if label else 'the data have'} no "
                "value after the first time. Give values at two times or more."
            )


def _noise_scale(data: Data, given: Any) -> np.ndarray:
    if not isinstance(given, Mapping | None):
        raise InputError(f"Give noise_scale by state, such as {{'prey': 10}}, not {given!r}.")
    for name, value in (given or {}).items():
        if name not in data.columns:
            raise unknown_name("observed state", name, data.columns)
        if finite_number(f"The noise scale of {name!r}", value) <= 0:
            raise InputError(f"The noise scale of {name!r} must be above zero, not {value!r}.")
    return np.array([(given or {}).get(name, 1) for name in data.columns], float)


def _flow(model: Model, unknowns: Unknowns, data: Data) -> Flow:
    flow, names = Flow(model, unknowns.params), list(model.state)
    for name, absent in zip(names, flow.absent[:, 0], strict=True):
        if absent and name in unknowns.states:
            raise InputError(
                f"The guess {name} = {model.state[name]:g} is a value that {name} never leaves. "
                "Guess another initial value, or do not free it."
            )
    for name, series in zip(data.columns, data.values.T, strict=True):
        if not flow.chart.curved[i := names.index(name), 0]:
            flow.unit[i] = np.nanstd(series) or np.nanmax(np.abs(series)) or flow.unit[i]
    return flow
