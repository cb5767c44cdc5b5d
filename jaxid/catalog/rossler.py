from typing import Any

from jaxid.models.decorator import model


@model(
    state={"x": 1.0, "y": 1.0, "z": 1.0},
    params={
        "a": (0.2, "growth of the spiral"),
        "b": (0.2, "supply of z"),
        "c": (5.7, "threshold in x for a spike of z"),
    },
    citation="Rössler (1976), Physics Letters A 57:397-398",
)
def rossler(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """A spiral folded back on itself: period doubling and chaos."""
    return {"x": -s.y - s.z, "y": s.x + p.a * s.y, "z": p.b + s.z * (s.x - p.c)}
