"""Parameters ranked by how much of a map they change."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from jaxid.plotting.canvas import new_figure
from jaxid.plotting.keys.legends import figure_legend, swatch
from jaxid.plotting.keys.palette import UNANSWERED
from jaxid.plotting.style import INK, LINE_COLOURS
from jaxid.plotting.typography.notation import prose, symbol
from jaxid.plotting.typography.sizes import resize

_PARTS = {
    "regime changes": LINE_COLOURS[0],
    "both change": "#332288",
    "survivors change": LINE_COLOURS[3],
    "undecided or failed": UNANSWERED["undecided"],
}


def plot_sensitivity(table: pd.DataFrame, vary: float, title: str) -> Figure:
    """Bars to the left for a parameter moved down, and to the right for one moved up."""
    names = list(dict.fromkeys(table["parameter"]))
    row, side = table["parameter"].map(names.index), table["direction"].map({"down": -1, "up": 1})
    both = table["regime"] + table["survivors"] - table["changed"]
    parts = table["regime"] - both, both, table["survivors"] - both, table["undecided"]
    with new_figure() as figure:
        resize(figure, 5.4, 1.2 + 0.2 * len(names), flat=True)
        ax, reached = figure.subplots(), 0 * both
        for part, colour in zip(parts, _PARTS.values(), strict=True):
            ax.barh(row, side * part, left=side * reached, color=colour, height=0.7)
            reached = reached + part
        reach = 1.05 * max(reached.max(), 0.01)
        ax.set(xlim=(-reach, reach), ylim=(len(names) - 0.4, -0.6), xlabel="share of the cells")
        ax.set_yticks(range(len(names)), map(symbol, names))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * abs(share):.3g}%"))
        ax.axvline(0, color=INK, linewidth=0.6)
        ax.set_title(f"{100 * vary:g}% lower", loc="left")
        ax.set_title(f"{100 * vary:g}% higher", loc="right")
        figure.suptitle(prose(title, 80))
        figure_legend(figure, {name: swatch(colour) for name, colour in _PARTS.items()})
    return figure
