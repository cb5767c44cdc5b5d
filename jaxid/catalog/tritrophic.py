from typing import Any

from jaxid.catalog.responses import hill, holling
from jaxid.models.decorator import model


@model(
    state={"x1": (1.0, "basal prey"), "x2": (1.0, "consumer"), "x3": (1.0, "top predator")},
    params={
        "r": (7.44, "birth rate of x1"),
        "e2": (1.0, "conversion efficiency of x2"),
        "e3": (1.0, "conversion efficiency of x3"),
        "a1": (4.0, "attack rate on x1"),
        "a2": (2.25, "attack rate on x2"),
        "l1": (2.7, "self-limitation of x1"),
        "l2": (0.0, "self-limitation of x2"),
        "l3": (0.045, "self-limitation of x3"),
        "m": (0.01, "metabolic loss of x1"),
        "m2": (1.0, "maintenance intake of x2"),
        "m3": (0.3, "maintenance intake of x3"),
        "h1": (0.25, "handling time on x1"),
        "h2": (0.5, "handling time on x2"),
        "u": (0.1, "predator density at half induction"),
        "v": (5.0, "steepness of induction"),
        "B1": (0.0, "attack-rate defense of x1"),
        "B2": (0.0, "attack-rate defense of x2"),
        "E1": (0.0, "handling-time defense of x1"),
        "E2": (0.0, "handling-time defense of x2"),
        "M1": (0.0, "metabolic cost of x1"),
        "M2": (0.0, "metabolic cost of x2"),
        "F2": (0.0, "feeding cost of x2"),
    },
    bounds={"x1": (0, None), "x2": (0, None), "x3": (0, None)},
    presets={
        "mathematical": {},
        "biological": {
            **{"r": 1.42, "e2": 0.32, "e3": 0.5, "a1": 0.77, "a2": 2.73, "l1": 0.142, "l3": 0.0},
            **{"m": 0.145, "m2": 1.17, "m3": 0.25, "h1": 0.5, "h2": 0.83},
        },
    },
    citation="Ramos-Jiliberto, Mena-Lorca, Flores & Morales-Álvarez (2008), "
    "Ecological Complexity 5:183-192",
)
def tritrophic(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """A three-level food chain in which both prey have inducible defenses.

    Defenses (B 0..1, E 0..4) and costs (M 0..4, F2 0..1) are increments: 0 is off.
    """
    D1, D2 = hill(s.x2, p.u, p.v), hill(s.x3, p.u, p.v)
    f2 = holling(p.a1 * (1 - p.B1 * D1) * (1 - p.F2 * D2), p.h1 * (1 + p.E1 * D1), s.x1)
    f3 = holling(p.a2 * (1 - p.B2 * D2), p.h2 * (1 + p.E2 * D2), s.x2)
    return {
        "x1": s.x1 * (p.r - p.m * (1 + p.M1 * D1) - p.l1 * s.x1) - f2 * s.x2,
        "x2": s.x2 * (p.e2 * (f2 - p.m2 * (1 + p.M2 * D2)) - p.l2 * s.x2) - f3 * s.x3,
        "x3": s.x3 * (p.e3 * (f3 - p.m3) - p.l3 * s.x3),
    }
