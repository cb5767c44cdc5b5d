"""Pictures of a fit: the data with the fitted orbit, and the estimate on a regime map."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from jaxid.errors import InputError, unknown_name
from jaxid.fitting.problem.likelihood import COUNTED
from jaxid.fitting.problem.names import checked_names
from jaxid.fitting.result import Fit, noise_of, noise_text
from jaxid.mapping.dataset import labels
from jaxid.plotting.figures import new_figure
from jaxid.plotting.keys.legends import legend
from jaxid.plotting.style import COLUMN, INK, PAGE, label, line_style, literal
from jaxid.plotting.sweeps.cells import arranged, swept
from jaxid.plotting.sweeps.maps import draw_regime_map
from jaxid.plotting.typography.notation import prose
from jaxid.plotting.typography.sizes import resize

KINDS = ("series", "map")


def plot_fitting(
    fit: Fit, kind: str | None = None, states: Sequence[str] | None = None, log: bool = False
) -> Figure:
    if kind is None:
        kind = "series" if fit._map is None else "map"
    if kind not in KINDS:
        raise unknown_name("kind of picture for a fit:", kind, KINDS)
    if kind == "map" and fit._map is None:
        raise InputError(
            "A map needs a sweep: jaxid.plot(fit.on_map(jaxid.sweep(fit.model, ...)))."
        )
    if kind == "map" and (states is not None or log):
        raise InputError("This map draws no state's value. Drop `states` and `log`.")
    known = list(dict.fromkeys([*fit.model.state, *fit.settings["observe"]]))
    shown = known if len(known) <= 5 else list(fit.settings["observe"])
    shown = shown if states is None else checked_names("states", states, known, "state")
    with new_figure() as figure:
        remarks = _map(figure, fit) if kind == "map" else _series(figure, fit, shown, log)
        title = f"{fit.model.name}, fitted with {noise_text(fit)}"
        lines = [title + ("" if fit.converged else ": not converged"), *remarks]
        figure.suptitle("\n".join(prose(line, 64) for line in lines))
    return figure


def _series(figure: Figure, fit: Fit, states: Sequence[str], log: bool) -> list[str]:
    resize(figure, PAGE, 1.5 * len(states) + 0.9, flat=True)
    panels = figure.subplots(len(states), 2, sharex=True, width_ratios=(2, 1), squeeze=False)
    entries: dict[str, Artist] = {}
    for state, (orbit, misfit) in zip(states, panels, strict=True):
        for k, experiment in enumerate(fit.settings["experiments"]):
            style = line_style(k)
            rows = fit.residuals[
                (fit.residuals["state"] == state) & (fit.residuals["experiment"] == experiment)
            ]
            dots = {"color": style["color"] if experiment else INK, "markersize": 2.5}
            # An increase has a value only at the observed times.
            at_data = rows.set_index("time")["fitted"]
            curve = fit.curves.loc[experiment, state] if state in fit.curves else at_data
            (line,) = orbit.plot(curve.index, curve, **style)
            shown, below = rows.dropna(), rows[rows["residual"].isna()]
            (points,) = orbit.plot(shown["time"], shown["observed"], "o", **dots)
            misfit.plot(shown["time"], shown["residual"], "o", **dots)
            entries |= {literal(experiment): line} if experiment else {"data": points, "fit": line}
            if len(below):
                hollow = dots | {"markersize": 4, "markerfacecolor": "none"}
                (entries["below the limit"],) = orbit.plot(
                    below["time"], below["observed"], "v", **hollow
                )
        column = fit.settings["observe"].get(state)
        name = label(xr.DataArray(0, name=state, attrs=labels(fit.model, state)), 20)
        source = "not observed" if column is None else f"data: {column}"
        orbit.set_ylabel(name if column == state else f"{name}\n{literal(source, 20)}")
        if log and any((np.asarray(line.get_ydata()) > 0).any() for line in orbit.lines):
            orbit.set_yscale("log")
        misfit.axhline(0, color=INK, linewidth=0.5)
        noise, scale = noise_of(fit, state), fit.settings["noise_scale"].get(state, 1)
        words = dict.fromkeys(COUNTED, "Pearson residual") | {"lognormal": "log(data / fit)"}
        misfit.set_ylabel(words.get(noise, "data − fit") + f", per {scale:g}" * (scale != 1))
        misfit.set_visible(column is not None)
    for column_of_panels in panels.T:
        for ax in [ax for ax in column_of_panels if ax.get_visible()][-1:]:
            ax.set_xlabel(literal(fit.settings["time"]))
            ax.tick_params(labelbottom=True)
            ax.locator_params(axis="x", nbins="auto", steps=[1, 2, 5, 10])
    legend(panels[0, 0], entries)
    figure.align_ylabels()
    return []


def _map(figure: Figure, fit: Fit) -> list[str]:
    assert fit._map is not None
    sweep = arranged(fit._map)
    resize(figure, COLUMN + 1, 4.6)
    ax = figure.add_subplot()
    draw_regime_map(ax, sweep)
    names = [name if name in fit.params else name.removesuffix("_") for name in swept(sweep)]
    centre = [fit.model.params[name] for name in names]
    _mark(figure, ax, fit, names, centre)
    fixed = json.loads(sweep.attrs["params"])
    fixed |= {n: float(c) for n, c in sweep.coords.items() if n in fixed and not c.ndim}
    others = [
        name
        for name, value in fit.model.params.items()
        if name not in names and not math.isclose(fixed.get(name, value), value, rel_tol=1e-3)
    ]
    remarks = [f"The map differs from the fit in {', '.join(others)}"] if others else []
    ends = ax.get_xlim(), ax.get_ylim()
    if not all(low <= value <= high for value, (low, high) in zip(centre, ends, strict=True)):
        remarks.append("The estimate, ({:.4g}, {:.4g}), is off the map".format(*centre))
    return remarks


def _mark(figure: Figure, ax: Axes, fit: Fit, names: list[str], centre: list[float]) -> None:
    halo = [withStroke(linewidth=2.6, foreground="white")]
    style: dict[str, Any] = {"color": INK, "path_effects": halo, "scalex": False, "scaley": False}
    estimated = [name for name in names if name in fit.estimates]
    if any(math.isinf(fit.stderr[name]) for name in estimated):
        ax.plot(*centre, "x", label="one of many equally good fits", **style)
    else:
        ax.plot(*centre, "+", markersize=5, label="estimate", zorder=3, **style)
        if len(estimated) == 2:
            edge = fit._uncertainty.outline(names).T
            ax.plot(*edge, label="95% confidence region", **style)
        elif estimated:
            ends = [fit.intervals.get(name, (fit.params[name],) * 2) for name in names]
            ax.plot(*ends, label="95% interval", **style)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
