"""The flow, nullclines and equilibria of a model of two states, under an orbit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxid.integration.field import Field
from jaxid.mapping.dataset import dimension
from jaxid.mapping.equilibria import equilibria
from jaxid.models.definition import Model
from jaxid.plotting.equilibria import reachable
from jaxid.plotting.style import INK, LINE_COLOURS
from jaxid.plotting.typography.notation import symbol

POINTS = 200
# The window reaches this share beyond the orbit, and takes in equilibria this many spans from it.
MARGIN, REACH = 0.12, 1.5
_FILLS = {"stable": INK, "unstable": "white", "saddle": "#B5B5B5", "non": "#56B4E9"}


def draw_phase_plane(
    ax: Axes, model: Model, states: Sequence[str], orbit: np.ndarray, log: bool
) -> dict[str, Artist]:
    """Gives the legend's entries. `orbit` is (state, time), in the order of `states`."""
    names, field = [dimension(name, {"time"}) for name in model.state], Field(model, ())
    if (
        sorted(names) != sorted(states)
        or field.forced
        or model.events
        or not np.isfinite(orbit).any()
    ):
        return {}
    order, found = [names.index(name) for name in states], reachable(equilibria(model, {}))
    warp, unwarp = (np.log, np.exp) if log else (np.positive, np.positive)
    with np.errstate(all="ignore"):
        points = found["equilibrium_state"].values[:, order]
        (low, high), places = _window(warp(orbit), warp(points))
        grid = np.array(np.meshgrid(*np.linspace(low, high, POINTS).T))
        x = unwarp(grid)
        rates = field.rates(0.0, x[order].reshape(2, -1), np.zeros((0, POINTS**2)))[order].reshape(
            x.shape
        )
        rates[:, ((x < field.low[order, None]) | (x > field.high[order, None])).any(axis=0)] = (
            np.nan
        )
        flow = (rates / x if log else rates) / (high - low)[:, None, None]
        flow = (flow / np.hypot(*flow))[:, 6::12, 6::12]
    # Arrows of one length, in the coordinates of the panel.
    feet = np.meshgrid(*[np.linspace(0, 1, POINTS)[6::12]] * 2)
    ax.quiver(
        *feet, *flow, transform=ax.transAxes, color="#B5B5B5", pivot="middle", scale=28, width=0.004
    )
    entries: dict[str, Artist] = {}
    for name, rate, colour in zip(states, rates, LINE_COLOURS[1:], strict=False):
        if (rate > 0).any() and (rate < 0).any():
            ax.contour(*x, np.ma.masked_invalid(rate), [0], colors=colour, linewidths=1.1)
            entries[f"{symbol(name)}′ = 0"] = Line2D([], [], color=colour)
    classes = np.array(found["stability_class"].flag_meanings.split())[
        found["stability_class"].values
    ]
    for kind, fill in _FILLS.items():
        if (
            chosen := places & np.char.startswith(classes, f"{kind}_") | places & (classes == kind)
        ).any():
            (dots,) = ax.plot(*points[chosen].T, "D", color=INK, mfc=fill, mew=0.7, ms=4, zorder=5)
            entries["non-hyperbolic" if kind == "non" else kind] = dots
    ax.set(xlim=unwarp([low[0], high[0]]), ylim=unwarp([low[1], high[1]]))
    return entries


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
