from typing import Any

from jaxid.models.decorator import model


@model(
    state={"prey": 10.0, "predator": 5.0},
    params={
        "alpha": (1.0, "growth rate of the prey"),
        "beta": (0.1, "attack rate"),
        "gamma": (1.0, "mortality of the predator"),
        "delta": (0.05, "growth of the predator per prey"),
    },
    bounds={"prey": (0, None), "predator": (0, None)},
    citation="Lotka (1925), Elements of Physical Biology; Volterra (1926), Nature 118:558-560",
)
def lotka_volterra(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Predator and prey on a family of closed, neutral orbits."""
    return {
        "prey": (p.alpha - p.beta * s.predator) * s.prey,
        "predator": (p.delta * s.prey - p.gamma) * s.predator,
    }
