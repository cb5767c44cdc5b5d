"""From a sweep file to the checked arguments of `sweep`, without computing anything."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from jaxid.catalog import load_model
from jaxid.cli.messages import located
from jaxid.cli.overrides import numbers, overridden
from jaxid.cli.schema import Range, SweepFile, parse, parse_axis, parse_settings
from jaxid.dynamics.field import Field
from jaxid.dynamics.settings import Settings, check_count
from jaxid.errors import InputError
from jaxid.files import read_text
from jaxid.mapping.devices import find_devices
from jaxid.mapping.grid import Grid, make_grid
from jaxid.mapping.sweeping import sweep
from jaxid.models.definition import Model, with_preset, with_values
from jaxid.models.equation_file import is_model_file, model_from_table
from jaxid.models.text.toml_places import read_toml
from jaxid.models.tracing import trace

# The least that a cell takes in a result: five floats and two flags, and per state three and one.
CELL_BYTES, STATE_BYTES = 42, 25


@dataclass(frozen=True)
class Job:
    file: Path
    model: Model
    axes: Mapping[str, np.ndarray]
    settings: Mapping[str, Any]
    verb: Callable[..., Any]
    curves: bool

    @property
    def cells(self) -> int:
        return math.prod(len(values) for values in self.axes.values())


def load_job(
    path: Path, overrides: Mapping[str, Any], num: int | None = None, device: str | None = None
) -> Job:
    """Read and check a sweep file. An axis that `overrides` names is fixed at that value."""
    file = read_sweep_file(path)
    model, verb = model_of(path, file), _verb(file.analysis)
    with located(f"{path}, [settings]"):
        settings = parse_settings(verb, file.settings | ({"device": device} if device else {}))
        _check_settings(model, settings)
    with located(path):
        model, changed = overridden(model, verb, overrides)
        with located("--set"):
            _check_settings(model, settings | changed)
    given = {}
    for name, entry in file.axes.items():
        with located(f"{path}, [axes] {name}"):
            axis = parse_axis(entry)
        if name not in overrides or name not in {*model.params, *model.state}:
            resize = num is not None and isinstance(axis, Range)
            given[name] = parse_axis({**entry, "num": num}) if resize else axis
    with located(f"{path}, [axes]"):
        lengths = (a.num if isinstance(a, Range) else len(a) for a in given.values())
        _check_memory(model, math.prod(lengths))
        grid = make_grid(
            model, {name: a.values() if isinstance(a, Range) else a for name, a in given.items()}
        )
    with located(path):
        trace(model, grid.free)  # finds the mistakes in a right-hand side, and compiles nothing
    if file.curves:
        with located(f"{path}, curves"):
            _check_curves(grid)
    return Job(path, model, grid.axes, settings | changed, verb, file.curves)


def _verb(analysis: str) -> Callable[..., Any]:
    if analysis == "equilibria":
        from jaxid.bifurcation.census import equilibria

        return equilibria
    return sweep


def _check_curves(grid: Grid) -> None:
    if len(grid.free) != 2 or len(grid.axes) != 2 or min(grid.shape) < 2:
        raise InputError(
            "Bifurcation curves need exactly two axes, both parameters with several values. "
            "For one parameter, use `jaxid continue`."
        )
    if Field(grid.model, grid.free).forced:
        raise InputError(f"{grid.model.name} depends on time, so it has no curves. Drop `curves`.")


def read_sweep_file(path: Path) -> SweepFile:
    if path.suffix.lower() == ".nc":
        raise InputError(f"{path} is a result, not a sweep file. Draw it with: jaxid plot {path}")
    if path.suffix.lower() in (".ode", ".py") or is_model_file(path):
        raise InputError(
            f"{path} is a model, not a sweep file. Write a TOML file with the line "
            f'model = "{path.name}" and an [axes] table, and run that.'
        )
    content, _ = read_toml(path)
    with located(path):
        return parse(SweepFile, content)


def model_of(path: Path, file: SweepFile, preset: str | None = None) -> Model:
    """The file's model with its preset, or `preset` instead, and its fixed values."""
    model = _named_model(path, file.model)
    if (chosen := preset or file.preset) is not None:
        with located("--preset" if preset else f"{path}, preset"):
            model = with_preset(model, chosen)
    if file.fit is not None:
        with located(f"{path}, fit"):
            model = _with_estimates(model, path.parent / file.fit)
    with located(f"{path}, [params]"):
        model = with_values(model, numbers(file.params), None)
    with located(f"{path}, [initial]"):
        return with_values(model, None, numbers(file.initial))


def _named_model(path: Path, entry: Any) -> Model:
    if isinstance(entry, dict):
        return model_from_table(entry, path, read_text(path))
    with located(f"{path}, model"):
        if not isinstance(entry, str):
            raise InputError(f"`model` must be text in quotes or a table, not {entry!r}.")
        # Built-in names have no dot, and a file has one before its suffix.
        return load_model(path.parent / entry if "." in entry else entry)


def _with_estimates(model: Model, path: Path) -> Model:
    from jaxid.fitting.storage import read_estimates

    name, params, initial = read_estimates(path)
    if name != model.name:
        raise InputError(f"{path} is a fit of {name}, not of {model.name}.")
    return with_values(model, params, initial)


def _check_settings(model: Model, settings: Mapping[str, Any]) -> None:
    """Find now what `sweep` would refuse only when this file's turn came."""
    own = {field.name for field in fields(Settings)}
    Settings(**{name: value for name, value in settings.items() if name in own}).check_for(model)
    find_devices(settings.get("device"))
    if settings.get("threads") is not None:
        check_count("threads", settings["threads"])


def _check_memory(model: Model, cells: int) -> None:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # not every system tells
        return
    if cells * (CELL_BYTES + STATE_BYTES * len(model.state)) > memory > 0:
        raise InputError(
            f"The result of {cells:,} cells would not fit in this machine's {memory / 1e9:.0f} GB "
            "of memory. Lower `num`."
        )
