"""Pictures of a loop analysis: the signed digraph, the responses, and the family's verdicts."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle
from matplotlib.path import Path

from jaxid.errors import InputError, unknown_name
from jaxid.loops.analysis import RELIABLE, Analysis, Family
from jaxid.loops.chains import parse
from jaxid.loops.sources import is_chain
from jaxid.plotting.canvas import drawing
from jaxid.plotting.keys.legends import legend, swatch
from jaxid.plotting.style import COLUMN, INK, LINE_COLOURS, PAGE
from jaxid.plotting.typography.notation import length, literal, symbol
from jaxid.plotting.typography.sizes import narrow, resize

KINDS = ("overview", "graph", "responses")
SIGN_COLOURS = {1: LINE_COLOURS[0], -1: LINE_COLOURS[1]}
VERDICT_COLOURS = {
    "stable": "#89CAF0",
    "fails i": "#F0E442",
    "fails ii": "#E69F00",
    "fails both": "#B0B0B0",
}
_VERDICTS_TITLE = (
    "Verdicts of the two criteria, and the percentage of random strengths that are stable"
)
CANCELLED = "#DDDDDD"
RADIUS = 0.2  # of a node, where neighbours are about 1 apart


def plot_loops(
    result: object, kind: str | None, states: Sequence[str] | None, log: bool, ax: Axes | None
) -> Figure:
    if states is not None or log:
        raise InputError("`states` and `log` do not apply to a loop analysis. Leave them out.")
    if not isinstance(result, Analysis | Family):
        raise InputError("Give the result of loops.analyze, loops.chain or loops.family to draw.")
    kinds = ("verdicts",) if isinstance(result, Family) else KINDS
    if kind is not None and kind not in kinds:
        raise unknown_name("kind of picture", kind, kinds)
    with drawing(ax) as canvas:
        figure = canvas.figure
        if isinstance(result, Family):
            if ax is None:
                resize(figure, PAGE, 6.4, flat=True)
                figure.suptitle(_VERDICTS_TITLE)
            _verdicts(canvas.single(PAGE, 6.4) if ax else figure.subplots(), result)
            return figure
        panels = {"graph": [_graph], "responses": [_responses]}.get(str(kind), [_graph, _responses])
        side = max(COLUMN, 0.8 + 0.34 * len(result.variables))
        if ax is None and not narrow():
            figure.set_layout_engine("compressed")  # for panels of a fixed shape
        elif ax is not None and len(panels) > 1:
            raise InputError("`ax` is one panel. Choose the kind 'graph' or 'responses'.")
        axes = canvas.grid(1, len(panels), side * len(panels), side + 0.6)
        for panel, own in zip(panels, axes, strict=True):
            panel(own, result)
        if ax is None:
            share = f"{result.sampled.stable:.1%} of random strengths are stable"
            title = f"{result.name or 'Verdict'}: {result.verdict}; {share}"
            figure.suptitle(literal(title, int(figure.get_figwidth() * 16)))
    return figure


def _places(result: Analysis) -> np.ndarray:
    """Points of the complex plane: by trophic level for a chain, and otherwise a ring."""
    if is_chain(result.name):
        offsets = {"x": 0, "s": 1.2 - 0.5j, "k": -1.2 - 0.5j}
        if parse(result.name).kind == "S":  # cues act on stores, so the species stand aside
            offsets = {"x": -1.5, "s": -0.45j, "k": 1.5 - 0.2j}
        return np.array([offsets[name[0]] + 1.2j * int(name[1:]) for name in result.variables])
    n = len(result.variables)
    return -1j * max(0.8, n / 6) * np.exp(-2j * np.pi * np.arange(n) / n)


def _graph(ax: Axes, result: Analysis) -> None:
    places = _places(result)
    for i, (name, place) in enumerate(zip(result.variables, places, strict=True)):
        ax.add_patch(Circle(_xy(place), RADIUS, facecolor="white", edgecolor=INK, lw=0.7, zorder=3))
        outward = np.exp(1j * np.angle(place - places.mean()))
        if is_chain(result.name):
            outward = {"x": np.exp(2.6j), "s": np.exp(-0.9j), "k": 1}[name[0]]
            if "s1" not in result.variables:
                outward = 1 if name[0] == "x" else -1
        if len(name) <= 3:
            ax.text(*_xy(place), symbol(name), ha="center", va="center", zorder=4)
        else:
            across = (
                "center" if abs(outward.real) < 0.3 else "left" if outward.real > 0 else "right"
            )
            spot = _xy(place + (3 if result.signs[i, i] else 1.6) * RADIUS * outward)
            ax.text(*spot, symbol(name, 14), ha=across, va="center")
        for j in np.flatnonzero(result.signs[i]).tolist():
            curve = _loop(place, outward) if i == j else _route(places, j, i)
            _link(ax, curve, result.signs[i, j])
    margin = 0.65 if max(map(len, result.variables)) <= 3 else 1.1
    ax.set_xlim(places.real.min() - margin, places.real.max() + margin)
    ax.set_ylim(places.imag.min() - 0.7, places.imag.max() + 0.7)
    ax.set_aspect("equal")
    ax.set_axis_off()
    keys = {
        "positive effect": Line2D([], [], color=SIGN_COLOURS[1], marker=">", markersize=4),
        "negative effect": Line2D([], [], color=SIGN_COLOURS[-1], marker="o", markersize=4),
    }
    legend(ax, keys)


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _loop(place: complex, outward: complex) -> np.ndarray:
    ring = place + RADIUS * outward * (1.45 - 0.75 * np.exp(1j * np.linspace(0, 2 * np.pi, 100)))
    return ring[np.abs(ring - place) > 1.15 * RADIUS]


def _route(places: np.ndarray, source: int, target: int) -> np.ndarray:
    """The least bent arc that passes the other nodes. Opposite links bend apart."""
    start, end, t = places[source], places[target], np.linspace(0, 1, 200)
    others = np.delete(places, [source, target])[:, None]
    bends = (0.35, 0.7, -0.7, 1.2, -1.2, 1.8)
    arcs = [start + (end - start) * (t + 1j * b * t * (1 - t) / abs(end - start)) for b in bends]
    arc = max(arcs, key=lambda arc: np.abs(arc - others).min(initial=1.6 * RADIUS))
    return arc[(np.abs(arc - start) > RADIUS) & (np.abs(arc - end) > 1.15 * RADIUS)]


def _link(ax: Axes, curve: np.ndarray, sign: int) -> None:
    colour = SIGN_COLOURS[sign]
    if sign > 0:
        path = Path(np.column_stack([curve.real, curve.imag]))
        style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 9, "linewidth": 0.9}
        ax.add_patch(FancyArrowPatch(path=path, edgecolor=colour, facecolor=colour, **style))
    else:
        ax.plot(curve.real, curve.imag, color=colour, linewidth=0.9)
        ax.plot(*_xy(curve[-1]), "o", color=colour, markersize=3.5, zorder=4)


def _responses(ax: Axes, result: Analysis) -> None:
    n, weights = len(result.variables), result.weighted_predictions
    for (i, j), net in np.ndenumerate(result.adjoint):
        sure = weights[i, j] >= RELIABLE
        if net:
            colour = to_rgba(SIGN_COLOURS[np.sign(net)], 1 if sure else 0.3)
            text = ("+" if net > 0 else "−") + f"\n{float(weights[i, j]):.2g}"
        else:
            colour, text = (to_rgba("white"), "0") if sure else (to_rgba(CANCELLED), "?")
        ax.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
        ink = "white" if net and sure else INK
        ax.text(j, i, text, ha="center", va="center", color=ink, size=7 if n > 5 else 8)
    names = [symbol(name, 16) for name in result.variables]
    ax.set_xticks(range(n), names, rotation=90 if max(map(length, names)) * n > 36 else 0)
    ax.set_yticks(range(n), names)
    ax.set(xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5), aspect="equal", ylabel="response of")
    ax.set_xlabel("sustained input to")
    ax.set_title(
        "Sign and weight of each response, if stable\nPale: weight below 1/2; ?: terms cancel"
    )
    ax.tick_params(length=0)


def _verdicts(ax: Axes, family: Family) -> None:
    if not family:
        raise InputError("This family is empty, so there is nothing to draw.")
    chains = [parse(name) for name in family]
    groups = [group for group, _ in groupby(chain.group for chain in chains)]
    defenses = sorted(
        {(chain.defended, chain.costly): chain.id[len(chain.group) :] for chain in chains}.items(),
        key=lambda item: [(len(species), species) for species in item[0]],
    )
    rows = [key for key, _ in defenses]
    for chain, found in zip(chains, family.values(), strict=True):
        x, y = groups.index(chain.group), rows.index((chain.defended, chain.costly))
        colour = VERDICT_COLOURS[found.verdict]
        ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
        share = f"{100 * found.sampled.stable:.0f}" + "%" * (not narrow())
        ax.text(x, y, share, ha="center", va="center", color=INK, size=7)
    ax.set_xticks(range(len(groups)), groups)
    ax.set_yticks(range(len(rows)), [name for _, name in defenses])
    ax.set(xlim=(-0.5, len(groups) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel("model type, levels, and density dependence (+ on, - off)")
    ax.set_ylabel("defended species (D), and those that pay a cost (C)")
    ax.tick_params(length=0)
    legend(ax, {verdict: swatch(colour) for verdict, colour in VERDICT_COLOURS.items()})
