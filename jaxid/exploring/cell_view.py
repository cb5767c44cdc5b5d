"""One cell on the page: its orbit, its attractors and the eigenvalues of its equilibria."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from bokeh import layouts, models
from bokeh.plotting import figure

from jaxid.attractors.outcome import ADVICE, Reason, Regime
from jaxid.exploring.map_view import plain
from jaxid.exploring.probing import Probe
from jaxid.plotting.style import INK, LINE_COLOURS

_MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle")
_BESIDE = {"x_offset": 5, "text_font_size": "11px"}
_CELL = "padding:1px 12px 1px 0;text-align:left;vertical-align:top"


def text(words: str, name: str | None = None) -> Any:
    return models.Div(text=escape(words), name=name, disable_math=True, max_width=700)


def _table(name: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> Any:
    lines = [
        "".join(f'<{tag} style="{_CELL}">{escape(cell)}</{tag}>' for cell in row)
        for tag, row in [("th", head), *(("td", row) for row in rows)]
    ]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return models.Div(text=f"<table>{body}</table>", name=name, disable_math=True, max_width=700)


def summary(cell: xr.Dataset) -> Any:
    """What the result itself says."""
    place = [f"{k} = {float(v):.6g}" for k, v in cell.coords.items() if v.dtype.kind == "f"]
    found = [Regime(int(cell["regime"])).name.lower()]
    if why := ADVICE.get(Reason(int(cell["reason"]))):
        found.append(why[0])
    else:
        numbers = {"exponent": float(cell["lyapunov"]), "period": float(cell["period"])}
        found += [f"{name} {value:.6g}" for name, value in numbers.items() if np.isfinite(value)]
        found += [f"{name} extinct" for name in cell["state"].values[~cell["alive"].values]]
    made = text(f"{', '.join(place) or 'The cell'}: {'; '.join(found)}", "summary")
    made.styles = {"font-weight": "bold"}
    return made


def details(probe: Probe, across: str, up: str, log: bool) -> Any:
    """`across` and `up` are the states of the phase portrait."""
    plots = [_phase(probe, across, up, log)]
    tables = [_attractor_table(probe.attractors)]
    if probe.equilibria is None:
        tables.append(text("The model depends on time or has events, so no equilibria are listed."))
    else:
        found = probe.equilibria.isel(equilibrium=slice(int(probe.equilibria["equilibria"])))
        plots.append(_eigenvalues(found))
        tables.append(_equilibrium_table(found))
    if undecided := int(probe.attractors["undecided_starts"]):
        tables.insert(1, text(f"Undecided starts: {undecided}. Each may hide another attractor."))
    if stopped := probe.orbit.attrs.get("stopped"):
        tables.insert(0, text(stopped))
    return layouts.column(_series(probe.orbit, log), layouts.row(*plots), *tables)


def _plot(name: str, title: str, width: int, x: str, y: str, **options: Any) -> Any:
    tools = "pan,box_zoom,reset,save"
    made = figure(name=name, title=title, width=width, height=270, tools=tools, **options)
    made.toolbar.logo = None
    made.xaxis.axis_label, made.yaxis.axis_label = plain(x), plain(y)
    return made


def _values(orbit: xr.Dataset, state: str, log: bool) -> np.ndarray:
    values = orbit["time_" if state == "time" else state].values
    return np.where(values > 0, values, np.nan) if log else values


def _series(orbit: xr.Dataset, log: bool) -> Any:
    scale = "log" if log else "linear"
    made = _plot("series", "From the default initial state", 700, "time", "", y_axis_type=scale)
    items = []
    for state, colour in zip(map(str, orbit.data_vars), cycle(LINE_COLOURS)):
        line = made.line(orbit["time"].values, _values(orbit, state, log), color=colour)
        items.append(models.LegendItem(label={"value": state}, renderers=[line]))
    made.add_layout(models.Legend(items=items, click_policy="hide"), "right")
    return made


def _phase(probe: Probe, across: str, up: str, log: bool) -> Any:
    scales = dict.fromkeys(("x_axis_type", "y_axis_type"), "log" if log else "linear")
    made = _plot("phase", "That orbit (grey), and the attractors", 350, across, up, **scales)
    made.line(*(_values(probe.orbit, name, log) for name in (across, up)), color="#B5B5B5")
    for number, (path, colour) in enumerate(zip(probe.paths, cycle(LINE_COLOURS)), 1):
        x, y = (_values(path, name, log) for name in (across, up))
        made.line(x, y, color=colour, line_width=1.5)
        made.scatter(x[:1], y[:1], color=colour, size=8)
        made.text(x[:1], y[:1], text=[str(number)], **_BESIDE)
    return made


def _eigenvalues(found: xr.Dataset) -> Any:
    made = _plot("eigenvalues", "Eigenvalues of the equilibria", 350, "real", "imaginary")
    made.x_range.range_padding = made.y_range.range_padding = 0.25
    made.add_layout(models.Span(location=0, dimension="height", line_color=INK))
    parts = found["eigenvalue_real"].values, found["eigenvalue_imag"].values
    styles = zip(*parts, cycle(LINE_COLOURS), cycle(_MARKERS), strict=False)
    for number, (real, imaginary, colour, marker) in enumerate(styles, 1):
        made.scatter(real, imaginary, color=colour, marker=marker, size=8, fill_alpha=0.5)
        made.text(real, imaginary, text={"value": str(number)}, color=colour, **_BESIDE)
    return made


def _attractor_table(found: xr.Dataset) -> Any:
    rows = []
    for i in range(found.sizes["attractor"]):
        one = {k.removeprefix("attractor_"): v[i] for k, v in _along(found, "attractor").items()}
        ranges = [
            f"{name} {low:.4g}" + (f" to {high:.4g}" if high > low else "")
            for name, low, high in zip(
                found["state"].values, one["minimum"], one["maximum"], strict=True
            )
        ]
        kind = Regime(one["regime"]).name.lower() + ", one of a family" * bool(one["neutral"])
        period = f"{one['period']:.6g}" if one["period"] > 0 else "-"
        rows.append((str(i + 1), kind, period, f"{one['share']:.0%}", ", ".join(ranges)))
    return _table("attractors", ("Attractor", "Regime", "Period", "Of starts", "States"), rows)


def _equilibrium_table(found: xr.Dataset) -> Any:
    classes, rows = found["stability_class"].flag_meanings.split(), []
    for i in range(found.sizes["equilibrium"]):
        one = {name: values[i] for name, values in _along(found, "equilibrium").items()}
        states = zip(found["state"].values, one["equilibrium_state"], strict=True)
        values = [
            f"{real:.4g}" + (f" ± {imaginary:.4g}i" if imaginary else "")
            for real, imaginary in zip(one["eigenvalue_real"], one["eigenvalue_imag"], strict=True)
            if imaginary >= 0
        ]
        place = ", ".join(f"{name} {value:.4g}" for name, value in states)
        kind = classes[one["stability_class"]].replace("_", " ")
        rows.append((str(i + 1), kind, place, ", ".join(values)))
    return _table("equilibria", ("Equilibrium", "Class", "States", "Eigenvalues"), rows)


def _along(found: xr.Dataset, dim: str) -> dict[str, np.ndarray]:
    return {str(k): v.values for k, v in found.data_vars.items() if v.dims[:1] == (dim,)}
