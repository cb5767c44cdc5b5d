from typing import Any

from jaxid.catalog.responses import holling
from jaxid.models.decorator import model


@model(
    state={"prey": 1.0, "predator": 0.5},
    params={
        "r": (1.0, "growth rate of the prey"),
        "K": (4.0, "carrying capacity"),
        "a": (1.0, "attack rate"),
        "h": (1.0, "handling time"),
        "e": (1.0, "conversion efficiency"),
        "m": (0.4, "mortality of the predator"),
        "E": (0.3, "share of the prey that a harvest takes"),
        "T": (5.0, "time between harvests"),
    },
    bounds={"prey": (0, None), "predator": (0, None)},
    events=[{"every": "T", "set": {"prey": "(1 - E)*prey"}}],
    citation="Rosenzweig & MacArthur (1963), The American Naturalist 97:209-223",
)
def pulsed_harvest(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Prey and a saturating predator. A share E of the prey is removed after every T."""
    eaten = holling(p.a, p.h, s.prey) * s.predator
    return {
        "prey": p.r * s.prey * (1 - s.prey / p.K) - eaten,
        "predator": p.e * eaten - p.m * s.predator,
    }
