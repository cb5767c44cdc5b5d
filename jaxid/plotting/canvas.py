"""Where a picture goes: a figure of its own, or one panel of the user's."""

from collections.abc import Sequence
from typing import Any

from matplotlib import get_backend
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxid.errors import InputError
from jaxid.plotting.style import PAGE

WIDE = 5.4


class ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every open figure. This one closes between."""

    def _repr_mimebundle_(self, **options: Any) -> None:
        from matplotlib import pyplot

        if "inline" in get_backend():
            pyplot.close(self)


class Canvas:
    def __init__(self, figure: Figure, ax: Axes | None = None) -> None:
        self.figure, self._ax = figure, ax

    def single(self, width: float, height: float, projection: str | None = None) -> Axes:
        if self._ax is None:
            self.figure.set_size_inches(width, height)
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
        self.figure.set_size_inches(width, height)
        return list(self.figure.subplots(rows, columns, squeeze=False, **options).flat)

    def stack(self, heights: Sequence[float]) -> list[Axes]:
        size = PAGE if max(heights) > 2 else WIDE, sum(heights) + 1
        return self.grid(len(heights), 1, *size, sharex=True, height_ratios=heights)

    def label_foot_only(self) -> None:
        if self._ax is None:
            for ax in self.figure.axes:
                ax.label_outer()
            self.figure.align_ylabels()
