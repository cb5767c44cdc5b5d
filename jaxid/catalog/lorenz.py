from typing import Any

from jaxid.models.decorator import model


@model(
    state={"x": 1.0, "y": 1.0, "z": 1.0},
    params={
        "sigma": (10.0, "Prandtl number"),
        "rho": (28.0, "scaled Rayleigh number"),
        "beta": (8 / 3, "geometric factor"),
    },
    citation="Lorenz (1963), Journal of the Atmospheric Sciences 20:130-141",
)
def lorenz(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Three modes of convection, with the butterfly attractor."""
    return {
        "x": p.sigma * (s.y - s.x),
        "y": s.x * (p.rho - s.z) - s.y,
        "z": s.x * s.y - p.beta * s.z,
    }
