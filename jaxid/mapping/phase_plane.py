"""The right-hand side and the equilibria of a small model, in a window around an orbit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxid.integration.field import Field
from jaxid.mapping.dataset import dimension
from jaxid.mapping.equilibria import equilibria_of, reachable
from jaxid.mapping.grid import Grid
from jaxid.mapping.origin import stored_model

POINTS, GRAPH_POINTS = 200, 2000
# A graph is broken at a step that is this many times those on both sides of it.
JUMP = 20
# The window reaches this share beyond the orbit, and takes in equilibria this many spans from it.
MARGIN, REACH = 0.12, 1.5


class PhasePlane(NamedTuple):
    x: np.ndarray  # (state, row, column): a grid over the window
    # A delay equation has neither of these two, since a point does not tell where its orbit goes.
    rates: np.ndarray | None  # there, or NaN out of bounds. The nullclines are their zeros
    direction: np.ndarray | None  # of the flow, as unit vectors where the window is a square
    equilibria: np.ndarray  # (equilibrium, state), within the window
    classes: np.ndarray  # their names, such as "stable_focus"


class MapGraph(NamedTuple):
    """Of a map of one state."""

    x: np.ndarray  # across the window
    image: np.ndarray  # the next state, or NaN out of bounds and at a jump
    equilibria: np.ndarray  # as in `PhasePlane`
    classes: np.ndarray


class _Window(NamedTuple):
    field: Field
    order: list[int]  # of the model's states
    sides: np.ndarray  # (state, point)
    size: np.ndarray  # of each side, on its own scale
    equilibria: np.ndarray
    classes: np.ndarray


def phase_plane(result: xr.Dataset, states: Sequence[str], log: bool) -> PhasePlane | None:
    """Around a simulation. None unless its model is known, autonomous, and has just `states`."""
    if len(states) != 2 or (window := _around(result, states, log, POINTS)) is None:
        return None
    field, order, x = window.field, window.order, np.array(np.meshgrid(*window.sides))
    if field.lags:
        return PhasePlane(x, None, None, window.equilibria, window.classes)
    with np.errstate(all="ignore"):
        rates = field.rates(0.0, x[order].reshape(2, -1), np.zeros((0, POINTS**2)))
        outside = ((x < field.low[order, None]) | (x > field.high[order, None])).any(axis=0)
        rates = np.where(outside, np.nan, rates[order].reshape(x.shape))
        flow = (rates / x if log else rates) / window.size[:, None, None]
        direction = flow / np.hypot(*flow)
    return PhasePlane(x, rates, direction, window.equilibria, window.classes)


def longest_delay(field: Field) -> float:
    """Of a field with no free parameter. It is 0 if there is none."""
    if not field.lags:
        return 0.0
    return float(field.delay_lengths(0.0, np.ones((len(field.low), 1)), np.zeros((0, 1))).max())


def delay_of(result: xr.Dataset) -> float:
    """The longest delay of a simulation's model, or 0 if that model is not known."""
    model = stored_model(result) if "model" in result.attrs else None
    return 0.0 if model is None else longest_delay(Field(model, ()))


def map_graph(result: xr.Dataset, log: bool) -> MapGraph | None:
    """Around a simulation. None unless its model is a known, autonomous map of one state."""
    state = list(map(str, result.data_vars))[:1]
    if not result.attrs.get("discrete") or not (
        window := _around(result, state, log, GRAPH_POINTS)
    ):
        return None
    field, (x,) = window.field, window.sides
    (image,) = field.evaluator(field.traced.rates)(0.0, x[None], np.zeros((0, len(x))))
    with np.errstate(all="ignore"):
        for turn in field.model.angles.values():
            image = image % turn
        steps = np.pad(np.abs(np.diff(image, prepend=image[0])), 1)
        broken = steps[1:-1] > JUMP * np.maximum(steps[:-2], steps[2:])
    outside = (x < field.low[0]) | (x > field.high[0]) | ~np.isfinite(image) | (log & (image <= 0))
    return MapGraph(x, np.where(broken | outside, np.nan, image), window.equilibria, window.classes)


def _around(result: xr.Dataset, states: Sequence[str], log: bool, count: int) -> _Window | None:
    """With `count` points along each side."""
    model = stored_model(result) if "model" in result.attrs else None
    if model is None or len(model.state) != len(states):
        return None
    names, field = [dimension(name, {"time"}) for name in model.state], Field(model, ())
    orbit = np.array([result[state].values for state in states])
    known = np.isfinite(orbit) & ((orbit > 0) | (not log))
    if sorted(names) != sorted(states) or field.forced or model.events or not known.any():
        return None
    if model.discrete and "stopped" in result.attrs and not log:
        known[:, _escape(orbit) :] = False
    order, found = [names.index(name) for name in states], reachable(equilibria_of(Grid(model, {})))
    warp, unwarp = (np.log, np.exp) if log else (np.positive, np.positive)
    with np.errstate(all="ignore"):
        points = found["equilibrium_state"].values[:, order]
        (low, high), near = _window(warp(np.where(known, orbit, np.nan)), warp(points))
        sides = unwarp(np.linspace(low, high, count).T)
    kind = found["stability_class"]
    classes = np.array(kind.flag_meanings.split())[kind.values]
    return _Window(field, order, sides, high - low, points[near], classes[near])


def _escape(orbit: np.ndarray) -> int:
    """When an orbit that blows up leaves for good. A window on the rest would show nothing."""
    size = np.abs(orbit[:, np.isfinite(orbit).all(axis=0)]).max(axis=0)
    slow = np.flatnonzero(size[1:] < 2 * np.maximum.accumulate(size)[:-1])
    return min(int(slow.max(initial=0)) + 2, len(size))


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
