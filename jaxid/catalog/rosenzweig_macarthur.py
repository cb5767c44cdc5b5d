from typing import Any

from jaxid.catalog.responses import holling
from jaxid.models.decorator import model


@model(
    state={"prey": 1.0, "predator": 0.5},
    params={
        "r": (1.0, "growth rate of the prey"),
        "K": (3.0, "carrying capacity"),
        "a": (1.0, "attack rate"),
        "h": (1.0, "handling time"),
        "e": (1.0, "conversion efficiency"),
        "m": (0.4, "mortality of the predator"),
    },
    bounds={"prey": (0, None), "predator": (0, None)},
    citation="Rosenzweig & MacArthur (1963), The American Naturalist 97:209-223",
)
def rosenzweig_macarthur(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Logistic prey and a saturating predator: the paradox of enrichment."""
    eaten = holling(p.a, p.h, s.prey) * s.predator
    return {
        "prey": p.r * s.prey * (1 - s.prey / p.K) - eaten,
        "predator": p.e * eaten - p.m * s.predator,
    }
