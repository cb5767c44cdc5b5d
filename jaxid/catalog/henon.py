from typing import Any

from jaxid.models.decorator import model


@model(
    state={"x": 0.0, "y": 0.0},
    params={
        "a": (1.4, "strength of the folding"),
        "b": (0.3, "factor by which areas shrink"),
    },
    discrete=True,
    citation="Hénon (1976), Communications in Mathematical Physics 50:69-77",
)
def henon(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """A map that folds and squeezes the plane, with a strange attractor."""
    return {"x": 1 - p.a * s.x**2 + s.y, "y": p.b * s.x}
