"""Where a picture goes: a figure of its own, or one panel of the user's."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from matplotlib import get_backend
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxid.errors import InputError
from jaxid.plotting.keys.legends import title_pad
from jaxid.plotting.options import Options, chosen
from jaxid.plotting.style import PAGE, house_style
from jaxid.plotting.typography.collisions import collisions
from jaxid.plotting.typography.sizes import TALLEST, chosen_width, columns_that_fit, narrow, resize
from jaxid.plotting.typography.spacing import space_out

WIDE = 5.4
_NARROW_HEIGHT = 3.5  # of a lone panel in one column, which is then about square


class ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every open figure. This one closes between."""

    exact = False  # whether the user chose its width, which saving must then keep
    resolution: float | None = None  # the dpi that the user chose, likewise

    def _repr_mimebundle_(self, **options: object) -> None:
        from matplotlib import pyplot

        if "inline" in get_backend():
            pyplot.close(self)

    def savefig(self, *args: Any, **options: Any) -> None:
        """With the resolution and the embedded fonts that journals ask for."""
        options = ({"dpi": self.resolution} if self.resolution else {}) | options
        with house_style():
            super().savefig(*args, **options)


class Canvas:
    def __init__(self, figure: Figure, ax: Axes | None = None) -> None:
        self.figure, self._ax = figure, ax

    def single(self, width: float, height: float, projection: str | None = None) -> Axes:
        if self._ax is None:
            squared = narrow() and height > 0.6 * width
            height = min(height, _NARROW_HEIGHT) if squared else height
            resize(self.figure, width, height, flat=height < 0.6 * width or narrow())
            return self.figure.add_subplot(projection=projection)
        if (self._ax.name == "3d") != (projection == "3d"):
            need = "with" if projection else "without"
            raise InputError(f"This picture needs an `ax` {need} projection='3d'.")
        return self._ax

    def grid(
        self, rows: int, columns: int, width: float, height: float, **options: Any
    ) -> list[Axes]:
        if rows * columns == 1:
            return [self.single(width, height)]
        if self._ax is not None:
            raise InputError(
                f"This picture has {rows * columns} panels, and `ax` is one. Choose a `kind` of "
                "one panel, such as 'regime', or just one of the `states`."
            )
        if (across := columns_that_fit(columns)) < columns:
            rows *= columns // across
            height = min(height * columns / across * 0.9, max(TALLEST - 1, 1.5 * rows))
        resize(self.figure, width, height, flat=across == 1 or across < columns)
        return list(self.figure.subplots(rows, across, squeeze=False, **options).flat)

    def stack(self, heights: Sequence[float]) -> list[Axes]:
        size = PAGE if max(heights) > 2 else WIDE, sum(heights) + 1
        return self.grid(len(heights), 1, *size, sharex=True, height_ratios=heights)

    def label_foot_only(self) -> None:
        if self._ax is None:
            for ax in self.figure.axes:
                ax.label_outer()
            self.figure.align_ylabels()


@contextmanager
def drawing(ax: Axes | None) -> Iterator[Canvas]:
    if ax is None:
        with new_figure() as figure:
            yield Canvas(figure)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {ax!r}.")
    else:
        with house_style():
            yield Canvas(cast(Figure, ax.figure.figure), ax)
            chosen().check_used()
            if (title := chosen().title) is not None:
                ax.set_title(title, pad=title_pad(ax))


@contextmanager
def new_figure() -> Iterator[Figure]:
    """An empty figure to fill in the house style. It is closed if that fails."""
    # Through pyplot, so that `plt.show()` and notebooks display it. Without a screen it uses Agg.
    from matplotlib import pyplot

    figure = pyplot.figure(layout="constrained", dpi=150, FigureClass=ShownOnce)
    figure.exact = chosen_width() is not None  # type: ignore[attr-defined]
    try:
        with house_style():
            yield figure
            _make_room_for_legends(figure)
            _apply(options := chosen(), figure)
            # This also makes the ticks, which take the style in force at their first use.
            space_out(figure)
            if chosen_width() and (fault := next(collisions(figure), None)):
                advice = "Choose a larger size, fewer panels or shorter labels."
                warnings.warn(f"At this size {fault}. {advice}", stacklevel=2)
            if options.dpi:
                options.check_pixels(*figure.get_size_inches())
                figure.dpi = cast(ShownOnce, figure).resolution = float(options.dpi)
    except BaseException:
        pyplot.close(figure)
        raise


def _apply(options: Options, figure: Figure) -> None:
    options.check_used()
    if options.title is not None:
        figure.suptitle(options.title, wrap=True)
    if options.figsize:
        figure.set_size_inches(options.figsize)


def _make_room_for_legends(figure: Figure) -> None:
    """Grow the figure, or a long legend would flatten the map under it."""
    boxes = [(ax.bbox, key.get_window_extent()) for ax in figure.axes if (key := ax.get_legend())]
    above = max((key.height for panel, key in boxes if key.y0 >= panel.y1), default=0)
    figure.set_figheight(figure.get_figheight() + max(above / figure.dpi - 0.15, 0))
