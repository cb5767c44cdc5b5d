"""Several results as the panels of one figure, with one legend and one colour scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxid.errors import InputError, unknown_name
from jaxid.plotting.equilibria import draw_stability_map, reachable
from jaxid.plotting.figures import new_figure
from jaxid.plotting.keys.legends import figure_legend
from jaxid.plotting.keys.palette import REGIME_COLOURS
from jaxid.plotting.simulations.orbits import draw_phase, draw_series
from jaxid.plotting.style import COLUMN, PAGE
from jaxid.plotting.sweeps import maps
from jaxid.plotting.sweeps.attractors import draw_attractor_map, draw_orbit_diagram
from jaxid.plotting.sweeps.cells import arranged, communities, thinned
from jaxid.plotting.sweeps.exponent_scale import ExponentScale
from jaxid.plotting.sweeps.surface import draw_surface
from jaxid.plotting.sweeps.zones import HETEROCLINIC, SEVERAL, draw_zone_map, on_every_attractor
from jaxid.plotting.typography.notation import length, prose, wrapped

# By analysis, each kind of panel with the number of its axes. The first that fits is the default.
KINDS = {
    "sweep": {
        **dict.fromkeys(("regime", "exponent", "surface", "survivors", "attractors", "zones"), 2),
        "orbit": 1,
    },
    "equilibria": {"stability": 2},
    "continuation": {"branches": 1, "curves": 2},
    "simulation": {"series": 1, "phase": 1},
}
_NEEDS = {"attractors": ("starts", 2), "zones": ("starts", 2), "orbit": ("maxima", 1)}
# Characters of 8-point type in an inch.
_PITCH = 15


@dataclass(frozen=True)
class Look:
    kind: str | None
    title: str
    columns: int
    log: bool


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    results: Mapping[str, xr.Dataset]  # by label; several only for curves
    states: Sequence[str] | None

    @property
    def result(self) -> xr.Dataset:
        return next(iter(self.results.values()))


def check_panel(
    analysis: str, kind: str | None, axes: int, lines: int, settings: Mapping[str, Any]
) -> None:
    """Raise if such a result could not be drawn so."""
    kinds = KINDS[analysis]
    kind = _default(analysis, axes) if kind is None else kind
    if kind not in kinds:
        raise unknown_name(f"kind of panel for {analysis}:", kind, kinds)
    if axes != kinds[kind]:
        raise InputError(
            f"A {kind} panel needs {'one axis' if kinds[kind] == 1 else 'two axes'}, and this has "
            f"{axes}. Choose them with `axes = [...]` in a row, a column or a panel."
        )
    if lines > 1 and kind != "curves":
        raise InputError("`lines` are for the curves of a continuation in two parameters.")
    if kind in _NEEDS and settings.get(_NEEDS[kind][0], 0) < _NEEDS[kind][1]:
        raise InputError("A {} panel needs `{}` of {} or more.".format(kind, *_NEEDS[kind]))


def _default(analysis: str, axes: int) -> str:
    kinds = KINDS[analysis]
    return next((kind for kind in kinds if kinds[kind] == axes), next(iter(kinds)))


def plot_panels(panels: Sequence[Panel], look: Look) -> Figure:
    analysis = panels[0].result.attrs["kind"]
    results = [panel.result for panel in panels]
    if analysis in ("sweep", "equilibria"):
        results = [arranged(reachable(thinned(result))) for result in results]
    kind = look.kind or _default(analysis, results[0]["regime"].ndim if analysis == "sweep" else 1)
    scale = ExponentScale.of(*results) if kind in ("exponent", "surface") else None
    losses = _losses(results, kind)
    rows = -(-len(panels) // look.columns)
    solid = kind == "surface" or (kind == "phase" and len(_states(panels[0])) > 2)
    width = PAGE if look.columns > 1 else 1.4 * COLUMN
    side = width / look.columns
    flat = kind in ("branches", "series", "orbit")
    with new_figure() as figure:
        figure.set_size_inches(width, rows * min(side * (0.7 if flat else 0.88) + 0.15, 3.9) + 0.3)
        entries: dict[str, Artist] = {}
        for place, (panel, result) in enumerate(zip(panels, results, strict=True), 1):
            ax = figure.add_subplot(rows, look.columns, place, projection="3d" if solid else None)
            _draw(ax, kind, panel, result, look.log, scale, losses)
            entries |= _take_legend(ax)
            title = f"({panel.name}) {panel.title}" if len(panels) > 1 else panel.title
            ax.set_title(prose(title, int(side * _PITCH)), loc="left", y=0.95 if solid else None)
        if not solid:
            _tidy(figure.axes, look.columns, int(side * _PITCH * 0.85))
        elif len(panels) > 1:
            _tidy_boxes(figure.axes, int(side * _PITCH * 0.45), named_height=scale is None)
        if scale:
            scale.colorbar(list(figure.axes), results[0], shrink=min(2.6 / (rows * side), 0.9))
        figure.suptitle(prose(look.title, int(width * 13)))
        order = [*REGIME_COLOURS, *SEVERAL, *losses, HETEROCLINIC]
        order.sort(key=lambda name: name in (*maps.UNANSWERED, HETEROCLINIC))
        ranked = sorted(
            entries, key=lambda name: order.index(name) if name in order else len(order)
        )
        figure_legend(figure, {name: entries[name] for name in ranked})
    return figure


def _states(panel: Panel) -> list[str]:
    return list(panel.states or map(str, panel.result.data_vars))


def _losses(results: Sequence[xr.Dataset], kind: str) -> list[str]:
    """The sets of lost species in any panel, so that each looks the same in all."""
    if kind not in ("regime", "survivors", "zones"):
        return []
    shown = map(on_every_attractor, results) if kind == "zones" else results
    names = (name for result in shown for name in communities(result, len(maps.HATCHES))[1])
    return sorted(set(names), key=lambda name: (len(name), name))


def _draw(
    ax: Any,
    kind: str,
    panel: Panel,
    result: xr.Dataset,
    log: bool,
    scale: ExponentScale | None,
    losses: Sequence[str],
) -> None:
    if result.attrs["kind"] == "continuation":
        from jaxid.plotting.bifurcation import draw_saved

        draw_saved(ax, panel.results, panel.states, log)
    elif kind == "exponent":
        maps.draw_exponent_map(ax, result, scale, bar=False)
    elif kind == "surface":
        draw_surface(ax, result, scale, bar=False)
    elif kind == "orbit":
        draw_orbit_diagram(ax, result, (panel.states or result["state"].values)[0], log, True)
    elif kind == "series":
        draw_series(ax, result, _states(panel), log)
    elif kind == "phase":
        if len(_states(panel)) < 2:
            raise InputError("A phase portrait needs two or three `states`.")
        draw_phase(ax, result, _states(panel)[:3], log)
    elif kind in ("attractors", "stability"):
        (draw_attractor_map if kind == "attractors" else draw_stability_map)(ax, result)
    else:
        drawers = {"regime": maps.draw_regime_map, "survivors": maps.draw_survivor_map}
        drawers.get(kind, draw_zone_map)(ax, result, losses)


def _take_legend(ax: Axes) -> dict[str, Artist]:
    if (own := ax.get_legend()) is None:
        return {}
    own.remove()
    pairs = zip(own.get_texts(), own.legend_handles, strict=True)
    return {text.get_text(): handle for text, handle in pairs if handle is not None}


def _tidy(axes: Sequence[Axes], columns: int, width: int) -> None:
    """Label a side once where neighbours share it, and wrap labels to the panels' size."""
    names = [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes]
    for place, (ax, (x, y)) in enumerate(zip(axes, names, strict=True)):
        below = place + columns < len(axes) and names[place + columns][0] == x
        beside = place % columns and names[place - 1][1] == y
        ax.set_xlabel("" if below else _wrapped(x, width))
        ax.set_ylabel("" if beside else _wrapped(y, width))


def _tidy_boxes(axes: Sequence[Any], width: int, named_height: bool) -> None:
    """Keep 3-D panels' labels out of their neighbours, which the layout engine does not do."""
    for ax in axes:
        ax.set_box_aspect((4, 4, 3), zoom=0.84)
        ax.patch.set_visible(False)
        ax.set_xlabel(_wrapped(ax.get_xlabel(), width))
        ax.set_ylabel(_wrapped(ax.get_ylabel(), width))
        if not named_height:  # the colour bar names it
            ax.set_zlabel("")


def _wrapped(label: str, width: int) -> str:
    """Broken before the symbol, if it does not fit on a line."""
    label = label.replace("\n", " ")
    meaning, comma, symbol = label.rpartition(", ")
    if length(label) <= width or not comma:
        return wrapped(label, width)
    return f"{wrapped(meaning + ',', width + 4)}\n{wrapped(symbol, width)}"
