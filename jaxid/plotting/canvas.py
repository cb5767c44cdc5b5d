"""Where a picture goes: a figure of its own, or one panel of the user's."""

from collections.abc import Sequence
from typing import Any

from matplotlib import get_backend
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxid.errors import InputError
from jaxid.plotting.style import PAGE, house_style
from jaxid.plotting.typography.sizes import TALLEST, columns_that_fit, narrow, resize

WIDE = 5.4
_NARROW_HEIGHT = 3.5  # of a lone panel in one column, which is then about square


class ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every open figure. This one closes between."""

    exact = False  # whether the user chose its width, which saving must then keep

    def _repr_mimebundle_(self, **options: Any) -> None:
        from matplotlib import pyplot

        if "inline" in get_backend():
            pyplot.close(self)

    def savefig(self, *args: Any, **options: Any) -> None:
        """With the resolution and the embedded fonts that journals ask for."""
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
