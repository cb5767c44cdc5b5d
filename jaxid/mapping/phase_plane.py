"""The flow and the equilibria of a model of two states, in a window around an orbit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxid.integration.field import Field
from jaxid.mapping.dataset import dimension
from jaxid.mapping.equilibria import equilibria_of, reachable
from jaxid.mapping.grid import Grid
from jaxid.mapping.origin import stored_model

POINTS = 200
# The window reaches this share beyond the orbit, and takes in equilibria this many spans from it.
MARGIN, REACH = 0.12, 1.5


class PhasePlane(NamedTuple):
    x: np.ndarray  # (state, row, column): a grid over the window
    rates: np.ndarray  # there, or NaN out of bounds. The nullclines are their zeros
    direction: np.ndarray  # of the flow, as unit vectors where the window is a square
    equilibria: np.ndarray  # (equilibrium, state), within the window
    classes: np.ndarray  # their names, such as "stable_focus"


def phase_plane(result: xr.Dataset, states: Sequence[str], log: bool) -> PhasePlane | None:
    """Around a simulation. None unless its model is known, autonomous, and has just `states`."""
    model = stored_model(result) if len(states) == 2 and "model" in result.attrs else None
    if model is None or len(model.state) != 2:
        return None
    names, field = [dimension(name, {"time"}) for name in model.state], Field(model, ())
    orbit = np.array([result[state].values for state in states])
    known = np.isfinite(orbit) & ((orbit > 0) | (not log))
    if sorted(names) != sorted(states) or field.forced or model.events or not known.any():
        return None
    order, found = [names.index(name) for name in states], reachable(equilibria_of(Grid(model, {})))
    warp, unwarp = (np.log, np.exp) if log else (np.positive, np.positive)
    with np.errstate(all="ignore"):
        points = found["equilibrium_state"].values[:, order]
        (low, high), near = _window(warp(np.where(known, orbit, np.nan)), warp(points))
        x = unwarp(np.array(np.meshgrid(*np.linspace(low, high, POINTS).T)))
        rates = field.rates(0.0, x[order].reshape(2, -1), np.zeros((0, POINTS**2)))
        outside = ((x < field.low[order, None]) | (x > field.high[order, None])).any(axis=0)
        rates = np.where(outside, np.nan, rates[order].reshape(x.shape))
        flow = (rates / x if log else rates) / (high - low)[:, None, None]
        direction = flow / np.hypot(*flow)
    kind = found["stability_class"]
    classes = np.array(kind.flag_meanings.split())[kind.values]
    return PhasePlane(x, rates, direction, points[near], classes[near])


def _window(orbit: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its lower and upper corner, and which points are within it."""
    low, high = np.nanmin(orbit, axis=1), np.nanmax(orbit, axis=1)
    span = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
    near = ((points > low - REACH * span) & (points < high + REACH * span)).all(axis=1)
    low, high = (
        np.vstack([low, points[near]]).min(axis=0),
        np.vstack([high, points[near]]).max(axis=0),
    )
    margin = MARGIN * np.maximum(high - low, span)
    return np.array([low - margin, high + margin]), near
