"""The colour scale of the dominant exponent."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, FuncNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from jaxid.plotting.options import chosen, overflow
from jaxid.plotting.style import is_discrete
from jaxid.plotting.sweeps.cells import among, decided
from jaxid.plotting.typography.notation import literal
from jaxid.plotting.typography.sizes import bar_below, narrow

# The darkest ends are cut, to keep clear of the black of failed cells.
COLOURS = ListedColormap(mpl.colormaps["RdBu_r"](np.linspace(0.06, 0.94, 255)))
# An exponent smaller than this is the rounding error of a neutral direction.
ROUNDING = 1e-9
# A map's scale leaves out this share of its damped cells, the most strongly damped. Superstable
# cycles have no bound, and would leave all others pale.
OFF_SCALE = 0.02
# A height goes no lower than this many times the end of that scale.
DEPTH = 2
_DOMINANT = "dominant Lyapunov exponent"


def mapped_exponent(result: xr.Dataset) -> np.ndarray:
    """The dominant exponent, but the Floquet exponent on the cycles where that is just zero.

    A cycle that lacks one is then NaN, since zero would read as a bifurcation.
    """
    values, cycles = decided(result, "lyapunov"), _free_cycles(result)
    if not cycles.any():
        return values
    values = np.where(cycles, result["floquet"].values, values)
    return np.where(unmeasured_cycles(result), np.nan, values)


def unmeasured_cycles(result: xr.Dataset) -> np.ndarray:
    """Those whose dominant exponent is zero, and whose Floquet exponent is not known."""
    unknown = np.isnan(result["floquet"].values) if "floquet" in result else True
    return _along_flow(result) & unknown


def floored(values: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """With minus infinity raised to the lowest other value, or to the `floor` if that is lower."""
    return np.maximum(values, values[np.isfinite(values)].min(initial=floor) or -1.0)


def exponent_heights(result: xr.Dataset) -> np.ndarray:
    """The dominant exponent. In a map, the bottomless wells at superstable orbits are cut off."""
    values = decided(result, "lyapunov")
    if not is_discrete(result):
        return floored(values)
    return np.maximum(floored(values), -DEPTH * ExponentScale.of(result).below)


def _strong_damping(exponents: np.ndarray) -> float:
    """The rate that all but `OFF_SCALE` of the damped cells stay within, or 0 if there are none."""
    rates = -exponents[np.isfinite(exponents) & (exponents < -ROUNDING)]
    return float(np.quantile(rates, 1 - OFF_SCALE, method="higher")) if len(rates) else 0.0


def _free_cycles(result: xr.Dataset) -> np.ndarray:
    """Cycles with a known Floquet exponent. Under forcing the dominant exponent is that already."""
    damped = decided(result, "floquet") < -ROUNDING if "floquet" in result else False
    return _along_flow(result) & damped


def _along_flow(result: xr.Dataset) -> np.ndarray:
    return among(result, "periodic") & (np.abs(result["lyapunov"].values) <= ROUNDING)


@dataclass(frozen=True)
class ExponentScale:
    """Zero in the middle, and each sign on a square-root scale of its own.

    Chaos is often a hundred times weaker than the strongest damping, and would vanish on one
    linear scale.
    """

    below: float
    above: float
    floquet: bool = False  # whether cycles show their Floquet exponent
    open_below: bool = False  # whether some values lie under the scale
    open_above: bool = False
    colours: Colormap = field(default_factory=lambda: COLOURS)
    linear: tuple[float, float] | None = None  # its ends, if they are not on both sides of zero

    @classmethod
    def of(cls, *results: xr.Dataset, trimmed: bool = False) -> ExponentScale:
        """One scale for all of `results`, which is always `trimmed` of `OFF_SCALE` for maps."""
        below = above = largest = 0.0
        damping = []
        for result in results:
            exponents = decided(result, "lyapunov")
            damping.append(exponents[among(result, "equilibrium", "periodic")])
            values = np.nan_to_num(exponents, neginf=0)
            # Only real signs may stretch a side, or the noise of a torus would be full red.
            damped = among(result, "equilibrium", "periodic") & (values < -ROUNDING)
            below = max(below, -values[damped].min(initial=0))
            above = max(above, values[among(result, "chaotic")].max(initial=0))
            largest = max(largest, np.abs(values).max(initial=0))
        spare = max(below, above, largest) if below or above else max(1.0, 100 * largest)
        damped = np.concatenate(damping)
        below = (_strong_damping(damped) if trimmed or is_discrete(results[0]) else below) or spare
        return cls(below, above or spare, open_below=bool((damped < -below).any()))

    @classmethod
    def of_maps(cls, *results: xr.Dataset) -> ExponentScale:
        """One scale for the `mapped_exponent` of all of `results`."""
        if not any(_free_cycles(result).any() for result in results):
            return cls.of(*results)
        shown = [r.assign(lyapunov=r["lyapunov"].copy(data=mapped_exponent(r))) for r in results]
        return replace(cls.of(*shown, trimmed=True), floquet=True)

    @classmethod
    def of_surfaces(cls, *results: xr.Dataset) -> ExponentScale:
        """As for maps, but down to the foot of the deepest valley, whose walls need shades."""
        scale = cls.of_maps(*results)
        deepest = max(-np.nan_to_num(decided(r, "lyapunov"), neginf=0).min() for r in results)
        if not scale.floquet or deepest <= scale.below:
            return scale
        beyond = any((mapped_exponent(result) < -deepest).any() for result in results)
        return replace(scale, below=deepest, open_below=beyond)

    def as_chosen(self, values: np.ndarray) -> ExponentScale:
        """With the user's colours and ends, for a picture of these values."""
        options = chosen()
        if not options.limited:
            return replace(self, colours=options.colours(COLOURS))
        low, high = options.limits(-self.below, self.above)
        under, over = (values < low - ROUNDING).any(), (values > high + ROUNDING).any()
        scale = replace(self, open_below=bool(under), open_above=bool(over))
        if low < 0 < high:
            return replace(scale, below=-low, above=high, colours=options.colours(COLOURS))
        half = ListedColormap(COLOURS(np.linspace(0, 0.5, 128) + 0.5 * (high > 0)))
        return replace(scale, linear=(low, high), colours=options.colours(half))

    @property
    def norm(self) -> Normalize:
        if self.linear:
            return Normalize(*self.linear)

        def forward(x: np.ndarray) -> np.ndarray:
            return np.sign(x) * np.sqrt(np.abs(x) / np.where(x < 0, self.below, self.above))

        def inverse(y: np.ndarray) -> np.ndarray:
            return np.sign(y) * y**2 * np.where(y < 0, self.below, self.above)

        return FuncNorm((forward, inverse), vmin=-self.below, vmax=self.above)

    @property
    def ticks(self) -> list[float]:
        return [*(-tick for tick in _ticks(self.below)), 0, *_ticks(self.above)[::-1]]

    def colorbar(self, ax: Axes | list[Axes], result: xr.Dataset, **options: Any) -> Colorbar:
        name = "Lyapunov or Floquet exponent" if self.floquet else _DOMINANT
        figure = cast(Figure, (ax[0] if isinstance(ax, list) else ax).figure)
        options |= bar_below(figure) if narrow() else {}
        bar = figure.colorbar(
            ScalarMappable(self.norm, self.colours),
            ax=ax,
            ticks=None if self.linear else self.ticks,
            format=FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")),
            extend=overflow(self.open_below, self.open_above),
            label=exponent_label(result, name)
            + "\nsquare-root scale on each side of 0" * (not self.linear),
            **{"aspect": 28, "pad": 0.02, **options},
        )
        bar.minorticks_off()
        return bar


def exponent_label(result: xr.Dataset, name: str = _DOMINANT) -> str:
    unit = result.attrs.get("time_unit")
    if unit:
        return f"{name} ({literal(unit)}$^{{-1}}$)"
    gap = "\n" if "\n" in name else " "
    return f"{name}{gap}(per iteration)" if is_discrete(result) else name


def _ticks(end: float) -> list[float]:
    """Round numbers near the end of one side, and at about 0.6 and 0.25 of its length."""
    decade = 10 ** np.floor(np.log10(end))
    top = np.floor(end / decade) * decade
    rounds = np.outer([0.01, 0.1, 1], [1, 2, 5]).ravel() * decade
    return [top, *(rounds[np.abs(np.log(rounds / (top * s))).argmin()] for s in (0.36, 0.07))]
