"""The map on the page. Users' names are always set as plain text, never as HTML or TeX."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.plotting import figure

from jaxid.exploring.layers import layer
from jaxid.plotting.curves import look_of
from jaxid.plotting.keys.palette import UNANSWERED
from jaxid.plotting.style import INK
from jaxid.plotting.sweeps.cells import Axis, axes_of, decided, swept

_NUMBER = "return Number.isNaN(value) ? '-' : String(Number(value.toPrecision(5)))"
_NAME = "return names[Math.floor(value * names.length)] ?? '-'"


def plain(text: str) -> Any:
    return models.PlainText(text=text.replace("\\$", "$").replace("\n", " "))


class Ruler:
    """An axis on the screen. Cells are equally wide, so uneven values are placed by their rank."""

    def __init__(self, axis: Axis) -> None:
        self.axis, steps = axis, np.diff(np.log(axis.values) if axis.log else axis.values)
        self.even = len(steps) > 0 and bool(np.allclose(steps, steps.mean(), rtol=1e-6, atol=0))
        self.log = self.even and axis.log
        self.places = axis.values if self.even else np.arange(len(axis.values), dtype=float)
        self.ends = axis.edges[[0, -1]] if self.even else np.array([-0.5, len(axis.values) - 0.5])

    def cell(self, place: float) -> int:
        edges = self.axis.edges if self.even else np.arange(len(self.places) + 1) - 0.5
        return int(np.clip(np.searchsorted(edges, place) - 1, 0, len(self.places) - 1))

    def between(self, first: float, last: float, count: int) -> np.ndarray:
        """Values across a stretch of the screen, kept within those that were swept."""
        low, high = np.interp(sorted((first, last)), self.places, self.axis.values)
        return np.unique((np.geomspace if self.axis.log else np.linspace)(low, high, count))

    def label(self, side: Any) -> None:
        side.axis_label = plain(self.axis.label)
        if not self.even:
            ticks = self.places[:: -(-len(self.places) // 8)].tolist()
            side.ticker = models.FixedTicker(ticks=ticks)
            side.major_label_overrides = {at: f"{self.axis.values[int(at)]:.4g}" for at in ticks}


class MapView:
    """An `arranged` result of up to two axes. `curves` is any result that holds its curves."""

    def __init__(self, result: xr.Dataset, curves: xr.Dataset) -> None:
        self.result, self.names = result, swept(result)
        spare = [Axis(np.zeros(1), "")] * (2 - len(self.names))
        self.x, self.y = map(Ruler, [*axes_of(result), *spare])
        self.figure: Any = figure(
            name="map",
            frame_width=520,
            frame_height=520 if len(self.names) == 2 else 90,
            x_range=models.Range1d(*self.x.ends.tolist()),
            y_range=models.Range1d(*self.y.ends.tolist()),
            x_axis_type="log" if self.x.log else "linear",
            y_axis_type="log" if self.y.log else "linear",
            tools="",
            toolbar_location=None,
        )
        for ruler, side in ((self.x, self.figure.xaxis), (self.y, self.figure.yaxis)):
            ruler.label(side)
            side.visible = len(ruler.places) > 1
        self.figure.grid.visible = False
        self._colours = models.LinearColorMapper(
            palette=[INK], low=0, high=1, nan_color=UNANSWERED["undecided"]
        )
        self._key = models.ColorBar(color_mapper=self._colours, width=16, major_tick_in=0)
        self.figure.add_layout(self._key, "right")
        self._cells = models.ColumnDataSource(name="cells")
        corner = {"x": self.x.ends[0], "y": self.y.ends[0]}
        size = {"dw": np.ptp(self.x.ends), "dh": np.ptp(self.y.ends)}
        image = self.figure.image(
            "shade", source=self._cells, color_mapper=self._colours, **corner, **size
        )
        self._hover = models.HoverTool(renderers=[image])
        box = models.BoxSelectTool(renderers=[])
        self.figure.add_tools(self._hover, box)
        self.figure.toolbar.active_drag = box
        self._draw_curves(curves)
        self._chosen = models.ColumnDataSource({"x": [], "y": []})
        ring = {"size": 12, "fill_color": None, "line_width": 2, "line_color": INK}
        self.figure.scatter("x", "y", source=self._chosen, **ring)

    def show(self, name: str) -> None:
        result, shown = self.result, layer(self.result, name)
        grids = xr.broadcast(*(result[axis] for axis in self.names))
        numbers = dict(zip(self.names, grids, strict=True))
        rows: list[tuple[str, Any, Any]] = [(k, v.values, None) for k, v in numbers.items()]
        for title in dict.fromkeys(("regime", "survivors", "exponent", name)):
            one = shown if title == name else layer(result, title)
            rows.append(
                (title, one.shade, one.ticks) if one.values is None else (title, one.values, None)
            )
        if name != "period":
            rows.append(("period", decided(result, "period"), None))
        data = {f"v{i}": values for i, (_, values, _) in enumerate(rows)} | {"shade": shown.shade}
        shape = len(self.x.places), len(self.y.places)
        self._cells.data = {
            key: [np.ascontiguousarray(np.reshape(values, shape).T, np.float32)]
            for key, values in data.items()
        }
        self._hover.tooltips = [(row[0], f"@v{i}{{custom}}") for i, row in enumerate(rows)]
        self._hover.formatters = {
            f"@v{i}": models.CustomJSHover(code=_NUMBER)
            if ticks is None
            else models.CustomJSHover(code=_NAME, args={"names": list(ticks.values())})
            for i, (_, _, ticks) in enumerate(rows)
        }
        self._colours.palette = shown.palette
        self._key.ticker = models.FixedTicker(ticks=list(shown.ticks))
        self._key.major_label_overrides = {at: plain(text) for at, text in shown.ticks.items()}

    def choose(self, x: float, y: float) -> xr.Dataset:
        """Mark the cell at a place on the screen, and give it."""
        i, j = self.x.cell(x), self.y.cell(y)
        self._chosen.data = {"x": [self.x.places[i]], "y": [self.y.places[j]]}
        return self.result.isel(dict(zip(self.names, (i, j), strict=False)))

    def window(self, box: dict[str, float], count: int) -> dict[str, np.ndarray]:
        """The axes of a box, with at least twice the values that it holds now."""
        found = {}
        for name, ruler, side in zip(self.names, (self.x, self.y), "xy", strict=False):
            ends = box[f"{side}0"], box[f"{side}1"]
            inside = abs(ruler.cell(ends[1]) - ruler.cell(ends[0])) + 1
            found[name] = ruler.between(*ends, max(count, 2 * inside))
        return found

    def _draw_curves(self, source: xr.Dataset) -> None:
        if "curve_position" not in source or set(self.names) != set(source["curve_axis"].values):
            return
        if not (self.x.even and self.y.even):
            return
        position = source["curve_position"].sel(curve_axis=self.names).values
        number, kinds, stable = (source[f"curve_{k}"].values for k in ("number", "kind", "stable"))
        for curve in np.unique(number):
            own, kind = number == curve, kinds[number == curve][0]
            if stable[own].any():
                x, y = np.where(stable[own, None], position[own], np.nan).T
                look = look_of(source, kind, source["curve_species"].values[own][0])
                dash = [round(2 * length) for length in look.dashes]
                self.figure.line(x, y, color=INK, line_dash=dash, legend_label=look.name)
        for key in list(self.figure.legend):
            key.update(orientation="horizontal", border_line_color=None, click_policy="hide")
            self.figure.add_layout(key, "above")
