from typing import Any

from jaxid.models.decorator import model


@model(
    state={"x": (0.8, "resource"), "y": (0.2, "consumer"), "z": (8.0, "top predator")},
    params={
        "a1": (5.0, "attack rate on x"),
        "b1": (3.0, "saturation on x"),
        "a2": (0.1, "attack rate on y"),
        "b2": (2.0, "saturation on y"),
        "d1": (0.4, "mortality of y"),
        "d2": (0.01, "mortality of z"),
    },
    bounds={"x": (0, None), "y": (0, None), "z": (0, None)},
    citation="Hastings & Powell (1991), Ecology 72:896-903",
)
def hastings_powell(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """A three-level food chain with the teacup attractor, in scaled units."""
    f1 = p.a1 * s.x / (1 + p.b1 * s.x)
    f2 = p.a2 * s.y / (1 + p.b2 * s.y)
    return {
        "x": s.x * (1 - s.x) - f1 * s.y,
        "y": f1 * s.y - f2 * s.z - p.d1 * s.y,
        "z": f2 * s.z - p.d2 * s.z,
    }
