"""Matplotlib's own keywords of `plot`, which hold for the picture that is being drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_hex

from jaxid.errors import InputError, finite_number, unknown_name
from jaxid.mapping.capacity import check_room
from jaxid.plotting.style import DPI

# FreeType cannot set type below the first, nor Agg draw a side as long as the second.
LEAST_DPI, MOST_PIXELS = 20, 2**16
SMALLEST_SIDE = 1.0  # inches
_PIXEL_BYTES = 12  # a rasterised map and the figure, each in RGBA, and the copy that is saved


@dataclass
class Options:
    title: str | None = None
    figsize: tuple[float, float] | None = None
    dpi: float | None = None
    cmap: str | Colormap | None = None
    vmin: float | None = None
    vmax: float | None = None
    of_classes: bool = False  # whether the picture is one map of classes, which `cmap` colours
    _used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not isinstance(self.title, str | None):
            raise InputError(f"title must be text, not {self.title!r}.")
        if self.figsize is not None:
            sides = self.figsize if isinstance(self.figsize, tuple | list | np.ndarray) else ()
            inches = [finite_number("A side of figsize", side) for side in sides]
            if len(inches) != 2 or min(inches) < SMALLEST_SIDE:
                raise InputError(
                    f"figsize must be (width, height) in inches, each at least {SMALLEST_SIDE:g}, "
                    f"not {self.figsize!r}."
                )
            self.figsize = inches[0], inches[1]
        if self.dpi is not None and finite_number("dpi", self.dpi) < LEAST_DPI:
            raise InputError(f"dpi must be at least {LEAST_DPI}, not {self.dpi!r}.")
        self.check_pixels(*self.figsize or (SMALLEST_SIDE, SMALLEST_SIDE))
        named = isinstance(self.cmap, str) and self.cmap in colormaps
        if not named and not isinstance(self.cmap, Colormap | None):
            raise unknown_name("cmap", self.cmap, [n for n in colormaps if not n.endswith("_r")])
        self.vmin = None if self.vmin is None else finite_number("vmin", self.vmin)
        self.vmax = None if self.vmax is None else finite_number("vmax", self.vmax)

    def check_pixels(self, width: float, height: float) -> None:
        dpi = float(self.dpi or DPI)
        what = f"A figsize of {width:g} by {height:g} inches at {dpi:g} dpi"
        if max(width, height) * dpi >= MOST_PIXELS:
            raise InputError(f"{what} has a side of over {MOST_PIXELS - 1:,} pixels. Lower either.")
        check_room(what, int(width * height * dpi**2), _PIXEL_BYTES, "Lower either.")

    def colours(self, default: Colormap) -> Colormap:
        self._used.add("cmap")
        return default if self.cmap is None else colormaps.get_cmap(self.cmap)

    def class_colours(self, count: int) -> list[str]:
        """The first colours of a short list such as tab10, or else an even spread."""
        colours = self.colours(colormaps["viridis"])
        places = np.arange(count) if count <= colours.N <= 20 else np.linspace(0.1, 1, count)
        return [to_hex(colour) for colour in colours(places)]

    @property
    def limited(self) -> bool:
        return self.vmin is not None or self.vmax is not None

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """The ends of a colour scale that would otherwise have these."""
        self._used |= {"vmin", "vmax"}
        low = low if self.vmin is None else self.vmin
        high = high if self.vmax is None else self.vmax
        if low >= high:
            raise InputError(f"vmin must be below vmax, but they are {low:g} and {high:g}.")
        return low, high

    def check_used(self) -> None:
        for name in ("cmap", "vmin", "vmax"):
            if getattr(self, name) is not None and name not in self._used:
                raise InputError(
                    f"This picture has no colour scale for `{name}` to change. Drop it, or draw "
                    "a map of two axes with the kind 'exponent' or the name of a variable."
                )


def overflow(below: bool, above: bool) -> str:
    """The `extend` of a colour bar with values beyond these ends."""
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


_options: ContextVar[Options | None] = ContextVar("options", default=None)


def chosen() -> Options:
    return _options.get() or Options()


@contextmanager
def choosing(options: Options) -> Iterator[None]:
    token = _options.set(options)
    try:
        yield
    finally:
        _options.reset(token)
