"""Looking closer at a finished sweep: into one cell, or over a part of its grid."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from jaxid.attractors.outcome import Regime
from jaxid.integration.field import Field
from jaxid.mapping.dataset import dimension
from jaxid.mapping.equilibria import equilibria_of, reachable
from jaxid.mapping.grid import make_grid
from jaxid.mapping.phase_plane import MapGraph, map_graph
from jaxid.mapping.simulation import simulate
from jaxid.mapping.sweeping import settings_in, sweep_grid
from jaxid.models.definition import Model, with_named

STARTS, POINTS = 8, 3000
# A time series covers so many periods, or so many e-folds of the dominant exponent.
LAPS, SETTLING, STRETCHING = 12, 8, 20
ANY_SPAN = 100.0
# Each iterate of a map is a dot: the fewest and most that are chosen, and the most when asked.
FEWEST_ITERATES, MOST_ITERATES, MOST_ASKED = 30, 1000, 20_000


@dataclass(frozen=True)
class Probe:
    """One cell at close range."""

    orbit: xr.Dataset  # from the default initial state
    attractors: xr.Dataset
    paths: list[xr.Dataset]  # along each attractor; none under forcing
    equilibria: xr.Dataset | None  # None under forcing, or with events
    graph: MapGraph | None = None  # of an unforced map of one state


class Prober:
    def __init__(self, model: Model, result: xr.Dataset) -> None:
        self.model, saved = model, json.loads(result.attrs["settings"])
        self._settings = settings_in(saved)
        self._names = {dimension(name): name for name in (*model.params, *model.state)}

    def _axes(self, result: xr.Dataset) -> dict[str, np.ndarray]:
        """Those fixed by a selection too, so that every call shares the map's compiled code."""
        known = [str(name) for name in result.coords if name in self._names]
        ordered = sorted(known, key=[*result["regime"].dims, *known].index)
        return {self._names[name]: np.atleast_1d(result[name].values) for name in ordered}

    def finer(self, result: xr.Dataset, window: Mapping[str, np.ndarray]) -> xr.Dataset:
        """The map again, with other values on some of its axes."""
        axes = self._axes(result) | {self._names[name]: v for name, v in window.items()}
        return sweep_grid(make_grid(self.model, axes), self._settings)

    def probe(self, cell: xr.Dataset, span: float | None = None) -> Probe:
        axes = self._axes(cell)
        model = with_named(self.model, {name: values.item() for name, values in axes.items()})
        only = dict.fromkeys(map(dimension, axes), 0)
        if "attractors" not in cell:
            wider = replace(self._settings, starts=STARTS, exponents=1, maxima=0)
            cell = sweep_grid(make_grid(model, axes), wider).isel(only)
        orbit = simulate(model, _series_times(model, cell, span))
        found = cell.isel(attractor=slice(int(cell["attractors"])))
        if Field(model, ()).forced:
            return Probe(orbit, found, [], None)
        paths = []
        for one in (found.isel(attractor=i) for i in range(found.sizes["attractor"])):
            point = dict(zip(model.state, one["attractor_point"].values, strict=True))
            paths.append(simulate(model, _attractor_times(model, one), initial=point))
        points = (
            None if model.events else reachable(equilibria_of(make_grid(model, axes))).isel(only)
        )
        return Probe(orbit, found, paths, points, map_graph(orbit, log=False))


def _series_times(model: Model, cell: xr.Dataset, asked: float | None) -> np.ndarray:
    span = asked or _span(cell["regime"], cell["period"], cell["lyapunov"])
    if not model.discrete:
        return np.linspace(0, span, POINTS)
    if not asked and cell["regime"] == Regime.PERIODIC and cell["lyapunov"] < 0:
        span = max(span, SETTLING / -float(cell["lyapunov"]))
    elif not asked and cell["regime"] != Regime.EQUILIBRIUM:
        span = max(span, 2 * ANY_SPAN)
    limits = (1, MOST_ASKED) if asked else (FEWEST_ITERATES, MOST_ITERATES)
    return np.arange(np.ceil(np.clip(span, *limits)) + 1)


def _attractor_times(model: Model, one: xr.Dataset) -> np.ndarray:
    """Enough to trace an attractor from a point on it."""
    regime, period, exponent = (one[f"attractor_{k}"] for k in ("regime", "period", "lyapunov"))
    if regime == Regime.EQUILIBRIUM:
        return np.zeros(1)
    if model.discrete:
        return np.arange(float(period) if period > 0 else POINTS)
    return np.linspace(0, _span(regime, period, exponent) / (LAPS if period > 0 else 1), POINTS)


def _span(regime: xr.DataArray, period: xr.DataArray, exponent: xr.DataArray) -> float:
    if regime == Regime.PERIODIC:
        return LAPS * float(period)
    if regime in (Regime.EQUILIBRIUM, Regime.CHAOTIC) and exponent != 0:
        return (STRETCHING if exponent > 0 else SETTLING) / abs(float(exponent))
    return ANY_SPAN
