"""The page: its controls, and what happens when they are used."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from html import escape
from typing import Any

import xarray as xr
from bokeh import events, layouts, models
from bokeh.document import Document

from jaxid.exploring.cell_view import details, summary
from jaxid.exploring.downloads import FORMATS, Downloads, exported
from jaxid.exploring.layers import layer_names
from jaxid.exploring.lettering import text
from jaxid.exploring.map_view import MapView
from jaxid.mapping.probing import Probe, Prober
from jaxid.plotting.sweeps.cells import arranged, swept, thinned

HINT = "Hover for values. Click a cell to look into it. Drag a box to compute it more finely."
NO_MODEL = (
    "This result is of a Python model, which is never loaded from a result file. To look into "
    "cells and recompute, start again with --model FILE.py:NAME."
)
SIDES = ("32", "64", "128", "256")
# Each half takes half the window whatever it holds, and scrolls if that is too little.
_HALF: dict[str, object] = {
    "sizing_mode": "stretch_both",
    "styles": {"flex": "1 1 0", "min-width": "0", "overflow": "hidden auto", "padding": "6px"},
}
_WRAPPING: dict[str, object] = {"sizing_mode": "stretch_width", "styles": {"flex-wrap": "wrap"}}


class Page:
    """One browser tab. All computing is done by `worker`, so that the page keeps answering."""

    def __init__(
        self, document: Document, result: xr.Dataset, prober: Prober | None, worker: Executor
    ) -> None:
        self._document, self._result, self._prober, self._worker = document, result, prober, worker
        self._trail: list[xr.Dataset] = []
        self._cell: xr.Dataset | None = None
        self._place: tuple[float, float] | None = None
        self._probe: Probe | None = None
        self._asked: Future[Any] | None = None
        states, varying = list(result["state"].values), swept(result)
        varying = [name for name in varying if result.sizes[name] > 1]

        def select(
            title: str, options: Iterable[object], first: int, act: Callable[[], None] | None
        ) -> models.Select:
            options = list(map(str, options))
            made = models.Select(title=title, options=options, value=options[first], name=title)
            if act:
                made.on_change("value", lambda attr, old, new: act())
            return made

        self._layer = select("Layer", layer_names(result), 0, self._show_layer)
        self._side = select("Values across a box", SIDES, 1, None)
        self._slices = {
            name: select(name, result[name].values, 0, self._start) for name in varying[2:]
        }
        self._across = select("Across", states, 0, self._show_cell)
        self._up = select("Up", states, min(1, len(states) - 1), self._show_cell)
        self._scale = select("Scale", ("linear", "log"), 0, self._show_cell)
        self._span = models.NumericInput(
            title="Time", mode="float", low=0, placeholder="automatic", width=110
        )
        self._span.on_change("value", lambda attr, old, new: self._look())
        self._back = models.Button(label="Back", align="end")
        self._back.on_click(self._go_back)
        save = models.Dropdown(label="Save", menu=list(FORMATS.items()), align="end", width=130)
        save.on_click(self._save)
        self._status = text("", "status")
        self._summary = layouts.column(text(""), sizing_mode="stretch_width")
        self._map, self._details = (
            layouts.column(text(""), sizing_mode="stretch_both") for _ in range(2)
        )
        choices = self._across, self._up, self._scale, self._span
        self._choices = layouts.row(*choices, visible=False, **_WRAPPING)
        heading = text(", ".join(filter(None, map(result.attrs.get, ("model", "preset")))))
        heading.styles = {"font-size": "18px"}
        menus = self._layer, *self._slices.values(), self._side
        controls = layouts.row(*menus, self._back, save, **_WRAPPING)
        left = layouts.column(heading, controls, self._status, self._map, **_HALF)
        right = layouts.column(self._summary, self._choices, self._details, name="cell", **_HALF)
        self._start()
        document.title = "jaxid"
        document.add_root(layouts.row(left, right, sizing_mode="stretch_both"))
        self._downloads = Downloads(document)

    def _say(self, words: str | None = None) -> None:
        sample = self._trail[-1].attrs.get("thinned")
        hint = (HINT if self._prober else NO_MODEL) + (f" Now {sample}." if sample else "")
        self._status.text = escape(words or hint)

    def _start(self) -> None:
        at = {name: menu.options.index(menu.value) for name, menu in self._slices.items()}
        self._trail = [arranged(thinned(self._result.isel(at))).load()]
        self._show_map()

    def _go_back(self) -> None:
        self._trail = self._trail[:-1] or self._trail
        self._show_map()

    def _show_map(self) -> None:
        self._asked, self._place, self._back.disabled = None, None, len(self._trail) == 1
        self._show_layer()
        self._say()

    def _show_layer(self) -> None:
        self._view = MapView(self._trail[-1], self._result, self._layer.value)
        self._view.figure.on_event(events.Tap, self._clicked)
        self._view.figure.on_event(events.SelectionGeometry, self._dragged)
        if self._place:
            self._view.choose(*self._place)
        self._map.children = [self._view.figure]

    def _save(self, event: events.MenuItemClick) -> None:
        """Unlike a click or a drag, this neither cancels another request nor is cancelled."""

        def finished(future: Future[tuple[str, bytes]]) -> None:
            if error := future.exception():
                self._say(f"The map was not saved: {error}")
            else:
                self._downloads.send(*future.result())
                self._say(f"Sent {future.result()[0]} to the browser's downloads.")

        self._say("Saving the map.")
        chosen = self._trail[-1], self._result, self._layer.value, event.item
        self._when_done(self._worker.submit(exported, *chosen), finished)

    def _clicked(self, event: events.Tap) -> None:
        inside = zip((event.x, event.y), (self._view.x.ends, self._view.y.ends), strict=True)
        if all(low <= at <= high for at, (low, high) in inside):
            self._place = event.x, event.y
            self._cell = self._view.choose(*self._place)
            self._summary.children = summary(self._cell)
            self._look()

    def _look(self) -> None:
        def show(probe: Probe) -> None:
            self._probe, self._choices.visible = probe, True
            self._show_cell()

        self._probe, self._details.children = None, [text("")]
        if self._prober and self._cell is not None:
            self._compute(
                "Looking into the cell", show, self._prober.probe, self._cell, self._span.value
            )

    def _show_cell(self) -> None:
        if self._probe:
            chosen = self._across.value, self._up.value, self._scale.value == "log"
            self._details.children = [details(self._probe, *chosen)]

    def _dragged(self, event: events.SelectionGeometry) -> None:
        def show(result: xr.Dataset) -> None:
            self._trail.append(arranged(result))
            self._show_map()

        if not (self._prober and event.final and event.geometry["type"] == "rect"):
            return
        window = self._view.window(event.geometry, int(self._side.value))
        if window and min(map(len, window.values())) > 1:
            cells = " x ".join(str(len(values)) for values in window.values())
            self._compute(
                f"Computing {cells} cells", show, self._prober.finer, self._trail[-1], window
            )

    def _compute[Result](
        self,
        words: str,
        show: Callable[[Result], None],
        work: Callable[..., Result],
        *args: object,
    ) -> None:
        """Only the last request is answered."""

        def finished(future: Future[Result]) -> None:
            if future is not self._asked:
                return
            if error := future.exception():
                self._say(f"That failed: {error}")
            else:
                self._say()
                show(future.result())

        if self._asked:
            self._asked.cancel()
        self._say(f"{words}. The first time, this includes compiling the model.")
        self._asked = self._worker.submit(work, *args)
        self._when_done(self._asked, finished)

    def _when_done[Result](
        self, future: Future[Result], act: Callable[[Future[Result]], None]
    ) -> None:
        """The page may be changed only from the server's own thread."""
        later = self._document.add_next_tick_callback
        future.add_done_callback(lambda done: later(lambda: act(done)))
