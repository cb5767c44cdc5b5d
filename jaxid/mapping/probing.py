"""Looking closer at a finished sweep: into one cell, or over a part of its grid."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from jaxid.attractors.outcome import Regime
from jaxid.errors import InputError
from jaxid.integration.field import Field
from jaxid.mapping.close_orbit import close_orbit
from jaxid.mapping.dataset import dimension
from jaxid.mapping.equilibria import equilibria_of, numbered, reachable
from jaxid.mapping.grid import make_grid
from jaxid.mapping.phase_plane import MapGraph, longest_delay, map_graph
from jaxid.mapping.simulation import simulate
from jaxid.mapping.sweeping import settings_in, sweep_grid
from jaxid.models.definition import Model, with_named

STARTS, ATTRACTOR_ITERATES = 8, 3000
# A time series covers so many periods, or so many e-folds of the dominant exponent.
LAPS, SETTLING, STRETCHING = 12, 8, 20
ANY_SPAN = 100.0
# The fewest delays in a time series, and the most laps to wait for a cycle that attracts slowly.
FEWEST_DELAYS, MOST_LAPS = 5, 2000
# Each iterate of a map is a dot: the fewest and most that are chosen, and the most when asked.
FEWEST_ITERATES, MOST_ITERATES, MOST_ASKED = 30, 1000, 20_000


@dataclass(frozen=True)
class Probe:
    """One cell at close range."""

    orbit: xr.Dataset  # from the default initial state
    attractors: xr.Dataset
    paths: list[xr.Dataset]  # along each attractor, or empty if that is unknown; none under forcing
    equilibria: xr.Dataset | None  # None under forcing, or with events
    graph: MapGraph | None = None  # of an unforced map of one state
    lag: float = 0.0  # the longest delay


class Prober:
    def __init__(self, model: Model, result: xr.Dataset) -> None:
        self.model = model
        self._settings = settings_in(json.loads(result.attrs["settings"]))
        self._preset = {"preset": result.attrs["preset"]} if "preset" in result.attrs else {}
        self._names = {dimension(name): name for name in (*model.params, *model.state)}

    def _axes(self, result: xr.Dataset) -> dict[str, np.ndarray]:
        """Those fixed by a selection too, so that every call shares the map's compiled code."""
        known = [str(name) for name in result.coords if name in self._names]
        ordered = sorted(known, key=[*result["regime"].dims, *known].index)
        return {self._names[name]: np.atleast_1d(result[name].values) for name in ordered}

    def finer(self, result: xr.Dataset, window: Mapping[str, np.ndarray]) -> xr.Dataset:
        """The map again, with other values on some of its axes."""
        axes = self._axes(result) | {self._names[name]: v for name, v in window.items()}
        return sweep_grid(make_grid(self.model, axes), self._settings).assign_attrs(self._preset)

    def probe(self, cell: xr.Dataset, span: float | None = None) -> Probe:
        axes = self._axes(cell)
        model = with_named(self.model, {name: values.item() for name, values in axes.items()})
        only = dict.fromkeys(map(dimension, axes), 0)
        if "attractors" not in cell:
            wider = replace(self._settings, starts=STARTS, exponents=1, maxima=0)
            cell = sweep_grid(make_grid(model, axes), wider).isel(only)
        field = Field(model, ())
        lag = longest_delay(field)
        orbit = _series(model, cell, span, lag)
        found = cell.isel(attractor=slice(int(cell["attractors"])))
        if field.forced:
            return Probe(orbit, found, [], None, lag=lag)
        paths = []
        for i in range(found.sizes["attractor"]):
            one, path = found.isel(attractor=i), orbit.isel(time=slice(0))
            point = dict(zip(model.state, one["attractor_point"].values, strict=True))
            # A point does not restart a delay equation, whose orbit depends on its past too.
            if not lag or one["attractor_regime"] == Regime.EQUILIBRIUM:
                restarted = _along(with_named(model, point), one)
                path = path if _underflowed(restarted, one) else restarted
            if not path.sizes["time"] and i == _reached(found):
                path = _along(model, one, _transient(cell), lag)
            paths.append(path)
        points = (
            None
            if model.events
            else numbered(reachable(equilibria_of(make_grid(model, axes))).isel(only))
        )
        return Probe(orbit, found, paths, points, map_graph(orbit, log=False), lag)


def _underflowed(path: xr.Dataset, one: xr.Dataset) -> bool:
    """Whether a state stays at zero though it rises on the attractor, whose point was too deep."""
    lost = np.array([(abs(path[name].values) < np.finfo(float).tiny).all() for name in path])
    rises = one["attractor_alive"] & (one["attractor_maximum"] > one["attractor_minimum"])
    return path.sizes["time"] > 1 and bool((lost[: rises.size] & rises.values).any())


def _reached(cell: xr.Dataset) -> int | None:
    """Which of a cell's attractors its default start leads to."""
    low, high = (abs(cell[f"attractor_{name}"] - cell[name]) for name in ("minimum", "maximum"))
    gap = (low + high).sum("state").where(cell["attractor_regime"] == cell["regime"]).values
    return int(np.nanargmin(gap)) if np.isfinite(gap).any() else None


def _transient(cell: xr.Dataset) -> float:
    """The time by which the orbit from the default start has settled."""
    wait = float(cell["elapsed"])
    if cell["regime"] == Regime.PERIODIC and cell["floquet"] < 0:
        wait = max(wait, min(SETTLING / -float(cell["floquet"]), MOST_LAPS * float(cell["period"])))
    return wait


def _series(model: Model, cell: xr.Dataset, asked: float | None, lag: float) -> xr.Dataset:
    span = _span(cell["regime"], cell["period"], cell["lyapunov"])
    span = asked or max(span, FEWEST_DELAYS * lag)
    if not model.discrete:
        return close_orbit(model, 0, span)
    if asked and asked > MOST_ASKED:
        raise InputError(f"Time can be at most {MOST_ASKED:,} iterations, not {asked:g}.")
    if not asked and cell["regime"] == Regime.PERIODIC and cell["lyapunov"] < 0:
        span = max(span, SETTLING / -float(cell["lyapunov"]))
    elif not asked and cell["regime"] != Regime.EQUILIBRIUM:
        span = max(span, 2 * ANY_SPAN)
    span = asked or np.clip(span, FEWEST_ITERATES, MOST_ITERATES)
    return simulate(model, np.arange(np.ceil(span) + 1))


def _along(model: Model, one: xr.Dataset, wait: float = 0.0, lag: float = 0.0) -> xr.Dataset:
    """Enough of the model's orbit to trace an attractor that it is on after the `wait`."""
    regime, period, exponent = (one[f"attractor_{k}"] for k in ("regime", "period", "lyapunov"))
    if regime == Regime.EQUILIBRIUM:
        return simulate(model, np.zeros(1))
    if model.discrete:
        times = np.ceil(wait) + np.arange(float(period) if period > 0 else ATTRACTOR_ITERATES)
        return simulate(model, np.union1d(0, times)).sel(time=times)
    span = _span(regime, period, exponent) / (LAPS if period > 0 else 1)
    return close_orbit(model, wait, wait + span + lag)


def _span(regime: xr.DataArray, period: xr.DataArray, exponent: xr.DataArray) -> float:
    if regime == Regime.PERIODIC:
        return LAPS * float(period)
    if regime in (Regime.EQUILIBRIUM, Regime.CHAOTIC) and exponent != 0:
        return (STRETCHING if exponent > 0 else SETTLING) / abs(float(exponent))
    return ANY_SPAN
