"""The dashes of each kind of bifurcation curve, and the marker of each kind of point."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path

from jaxid.plotting.style import INK


class CurveStyle(NamedTuple):
    """Over a map every curve is ink, so the dashes alone must tell the kinds apart."""

    name: str
    dashes: tuple[float, ...]  # lengths on and off, in line widths; none for a solid line
    colour: str

    @property
    def linestyle(self) -> str | tuple[int, tuple[float, ...]]:
        return (0, self.dashes) if self.dashes else "-"


# A flow and a map share no picture, so their kinds may share a style.
# The colours are from Okabe and Ito's palette and Tol's muted one, both made for colour blindness.
CURVES = {
    "hopf": CurveStyle("Hopf", (), "#0072B2"),
    "fold": CurveStyle("fold", (5, 1.2, 1, 1.2), "#D55E00"),
    "transcritical": CurveStyle("extinction", (4, 2), INK),
    "branch": CurveStyle("branch point", (5, 1, 1, 1, 1, 1, 1, 1), "#999933"),
    "nonsmooth_fold": CurveStyle("non-smooth fold", (9, 1.2, 1, 1.2, 1, 1.2), "#AA4499"),
    "border_collision": CurveStyle("border collision", (2.2, 1, 2.2, 1, 6, 1), "#44AA99"),
    "cycle_fold": CurveStyle("fold of cycles", (1, 1.2), "#009E73"),
    "cycle_transcritical": CurveStyle("extinction on a cycle", (3, 1, 3, 4), "#777777"),
    "cycle_branch": CurveStyle("branch point of cycles", (1, 1, 1, 4), "#117733"),
    "period_doubling": CurveStyle("period doubling", (2.2, 1), "#CC79A7"),
    "torus": CurveStyle("torus", (1, 3.2), "#E69F00"),
    "flip": CurveStyle("flip", (2.2, 1), "#CC79A7"),
    "neimark_sacker": CurveStyle("Neimark–Sacker", (), "#0072B2"),
    "homoclinic": CurveStyle("homoclinic", (9, 2), "#882255"),
    "snic": CurveStyle("saddle-node on a cycle", (7, 1.2, 3, 1.2), "#56B4E9"),
}
# A transcritical curve that is no extinction.
TRAIT_CURVE = CurveStyle("a trait reaches its limit", (4, 1.2, 1, 1.2, 1, 1.2), "#332288")
_HOURGLASS = Path([(-1, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)], closed=True)
# Each kind of point: its name and its marker. Those that have no curve of their own are solid.
MARKS: dict[str, tuple[str, str | Path | tuple[int, int, int]]] = {
    "hopf": ("Hopf", "o"),
    "fold": ("fold", "s"),
    "transcritical": ("transcritical", "D"),
    "branch": ("branch point", "P"),
    "nonsmooth_fold": ("non-smooth fold", "h"),
    "border_collision": ("border collision", "H"),
    "cycle_fold": ("fold of cycles", "^"),
    "period_doubling": ("period doubling", "v"),
    "torus": ("torus", "*"),
    "flip": ("flip", "v"),
    "neimark_sacker": ("Neimark–Sacker", "o"),
    "cycle_transcritical": ("invasion of a cycle", "d"),
    "cycle_branch": ("branch point of cycles", "X"),
    "homoclinic": ("homoclinic", "<"),
    "snic": ("saddle-node on a cycle", ">"),
    "cusp": ("cusp", Path.unit_regular_star(3, 0.22)),
    "bogdanov_takens": ("Bogdanov–Takens", "p"),
    "bautin": ("Bautin", Path([(-1, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)], closed=True)),
    "zero_hopf": ("zero-Hopf", (4, 1, 0)),
    "double_hopf": ("double Hopf", (6, 1, 0)),
    "boundary_fold": ("fold on a kink", Path([(-1, -1), (1, -1), (-1, 1), (-1, -1)], closed=True)),
    "boundary_hopf": ("Hopf on a kink", Path.wedge(0, 180)),
    "boundary_point": ("end of a curve on a kink", Path.wedge(0, 180)),
    "resonance": ("end of a torus curve", _HOURGLASS),
    "strong_resonance": ("strong resonance", _HOURGLASS),
}
_STARS = ("cusp", "zero_hopf", "double_hopf")  # mostly gaps, and so drawn larger


def plot_marks(
    ax: Axes,
    kinds: Sequence[str] | np.ndarray,
    position: np.ndarray,
    options: Mapping[str, Any],
    scale: float = 1.0,
) -> dict[str, Line2D]:
    handles = {}
    for kind, (name, marker) in MARKS.items():
        if (chosen := (np.asarray(kinds) == kind) & np.isfinite(position).all(axis=1)).any():
            style: dict[str, Any] = {"marker": marker, "markersize": 4 * scale, "linestyle": "none"}
            style |= {"color": INK, "markerfacecolor": "white", "markeredgewidth": 0.7}
            if kind not in CURVES:
                size = scale * (6.5 if kind in _STARS else 4.2)
                style |= {"markerfacecolor": INK, "markersize": size, "markeredgewidth": 0.2}
            ax.plot(*position[chosen].T, zorder=5, **style, **options)
            handles[name] = Line2D([], [], label=name, **style)
    return handles
