"""The bifurcation curves of the tritrophic plane."""

import jaxid
from benchmarks.races import Table, timed

WINDOW = {"B2": (0.0, 0.9), "M2": (0.0, 2.0)}


def plane_curves(names: list[str]) -> Table:
    yield ["Curves of `tritrophic`, `B2` × `M2`", "First call, s", "Again, s", "Curves", "Points"]
    model = jaxid.load_model("tritrophic")
    for label, cycles in (("Of equilibria: `cycles=False`", False), ("All: the default", True)):
        (_, first), (found, again) = (
            timed(jaxid.continuation, model, WINDOW, cycles=cycles) for _ in range(2)
        )
        yield [
            label,
            f"{first:.1f}",
            f"{again:.1f}",
            *map(str, map(len, (found.branches, found.points))),
        ]
