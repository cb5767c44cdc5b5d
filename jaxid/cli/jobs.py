"""A checked sweep file, or one panel of a figure, and how it is computed."""

import json
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxid.api.maps import sweep
from jaxid.cli.messages import located, note, prints_to_stderr
from jaxid.mapping.dataset import provenance
from jaxid.mapping.execution.progress import progress
from jaxid.mapping.grid import Grid, make_grid
from jaxid.mapping.simulation import simulate
from jaxid.mapping.storage.identity import identity
from jaxid.mapping.sweeping import settings_in
from jaxid.models.definition import Model
from jaxid.models.structure.fingerprint import digest
from jaxid.models.tracing import model_identity

if TYPE_CHECKING:
    from distributed import Client

# The settings that say where and in what pieces a result is computed, and leave it the same.
_LOGISTICS = ("device", "threads", "tile", "store")


def function_of(analysis: str) -> Callable[..., Any]:
    if analysis == "sweep":
        return sweep
    import jaxid

    return getattr(jaxid, "simulate" if analysis == "simulation" else analysis)


@dataclass(frozen=True)
class Job:
    file: Path
    model: Model
    axes: Mapping[str, np.ndarray]
    settings: Mapping[str, Any]
    analysis: str
    curves: bool | str
    samples: pd.DataFrame | None = None  # if the axes are its columns

    @property
    def cells(self) -> int:
        return self.grid.size

    @cached_property
    def grid(self) -> Grid:
        return (
            Grid(self.model, self.axes)
            if self.samples is None
            else make_grid(self.model, self.samples)
        )

    @cached_property
    def attrs(self) -> dict[str, Any]:
        """All that decides the result, as a store records it."""
        settings = {name: v for name, v in self.settings.items() if name not in _LOGISTICS}
        grid = self.grid
        if self.analysis == "sweep":
            settings = settings_in(settings).recorded()
        elif self.analysis == "simulation":
            settings["times"], grid = self.axes["time"].tolist(), Grid(self.model, {})
        with prints_to_stderr():
            return provenance(self.model, self.analysis, settings, "") | identity(grid)

    @cached_property
    def recipe(self) -> str:
        """A digest of all that a saved result holds, but for symbols and the model's wording."""
        model, attrs = self.model, dict(self.attrs)
        for key in ("symbols", "equations", "events", "observe", "tied", "reading"):
            attrs.pop(key, None)
        with prints_to_stderr():
            attrs["identity"] = attrs.get("identity") or model_identity(model)
        attrs["fingerprint"] = json.loads(attrs["fingerprint"]).get("samples")
        labels = model.traits, model.descriptions, model.units
        return digest(json.dumps([attrs, labels, self.curves], sort_keys=True, default=int))

    def compute(
        self, name: str, client: Client | None = None, store: Path | None = None
    ) -> xr.Dataset:
        """The result without its curves. `name` stands beside the progress."""
        function = function_of(self.analysis)
        with located(self.file), prints_to_stderr():
            if self.analysis == "continuation":
                note(f"{name}: following branches")
                ranges = {axis: (v.min(), v.max()) for axis, v in self.axes.items()}
                return in_thread(function, self.model, ranges, **self.settings).to_dataset()
            if self.analysis == "simulation":
                return simulate_after(self.model, 0.0, self.axes["time"], self.settings)
            where = {"client": client, "store": store} if self.analysis == "sweep" else {}
            with progress(name, self.cells) as advance:
                cells = self.axes if self.samples is None else self.samples
                return function(self.model, cells, progress=advance, **{**self.settings, **where})

    def with_curves(self, result: xr.Dataset) -> tuple[xr.Dataset, bool]:
        """The map with any curves that were asked for, and whether nothing is missing from it."""
        if not self.curves:
            return result, True
        from jaxid.bifurcation.overlay import with_curves

        note("Tracing bifurcation curves")
        try:
            with prints_to_stderr():
                threads = self.settings.get("threads")
                return in_thread(with_curves, result, self.model, self.curves, threads), True
        except Exception as error:  # the map may have taken hours
            note(f"Error: the curves were not traced: {error}\nThe map is saved without them.")
            return result, False


def simulate_after(
    model: Model, start: float, times: np.ndarray, settings: Mapping[str, Any]
) -> xr.Dataset:
    """The orbit at `times`, from initial values that hold at the earlier `start`."""
    lead = np.linspace(start, times[0], len(times))[:-1] if times[0] > start else times[:0]
    lead = np.unique(np.floor(lead)) if model.discrete else lead
    orbit = in_thread(simulate, model, np.r_[lead, times], **settings)
    return orbit.isel(time=slice(len(lead), None))


def in_thread[**Arguments, Result](
    function: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Call on another thread: on the main one, Python hears Ctrl-C only between native calls."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *args, **kwargs).result()
