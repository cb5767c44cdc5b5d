from typing import Any

import jax

from jaxid.models.decorator import model


@model(
    state={
        "x": (1.0, "resource", "mg C/L"),
        "y": (1.0, "intraguild prey", "mg C/L"),
        "z": (1.0, "omnivore", "mg C/L"),
        "B": (0.5, "defense level of y"),
    },
    params={
        "r": (0.3, "growth rate of the resource", "1/h"),
        "K": (10.0, "carrying capacity", "mg C/L"),
        "a_xy": (0.037, "attack rate of y on x", "L/(mg C h)"),
        "a_xz": (0.025, "attack rate of z on x", "L/(mg C h)"),
        "a_yz": (0.025, "attack rate of z on y", "L/(mg C h)"),
        "h_xy": (3.0, "handling time of y on x", "h"),
        "h_xz": (4.0, "handling time of z on x", "h"),
        "h_yz": (4.0, "handling time of z on y", "h"),
        "eps_xy": (0.6, "conversion efficiency of x into y"),
        "eps_xz": (0.3, "conversion efficiency of x into z"),
        "eps_yz": (0.3, "conversion efficiency of y into z"),
        "mu_y": (0.03, "mortality of y", "1/h"),
        "mu_z": (0.0275, "mortality of z", "1/h"),
        "E": (0.0, "effectiveness of the defense"),
        "C": (0.0, "cost of the defense"),
        "eta": (1.0, "speed of adaptation"),
    },
    bounds={"x": (0, None), "y": (0, None), "z": (0, None), "B": (0, 1)},
    traits=["B"],
    time_unit="hours",
    citation="Urbani & Ramos-Jiliberto (2010), Adaptive prey behavior and the dynamics of "
    "intraguild predation systems, Ecological Modelling",
)
def intraguild(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Intraguild predation, in which the prey's defense climbs its fitness gradient."""
    g = p.a_xy / (1 + p.h_xy * p.a_xy * s.x)

    def A(B: Any) -> Any:
        return p.a_yz * (1 - p.E * B)

    def N(B: Any) -> Any:
        return 1 + p.h_xz * p.a_xz * s.x + p.h_yz * A(B) * s.y

    def W(B: Any) -> Any:
        return p.eps_xy * g * s.x - A(B) * s.z / N(B) - p.mu_y * (1 + p.C * B)

    return {
        "x": s.x * (p.r * (1 - s.x / p.K) - g * s.y - p.a_xz * s.z / N(s.B)),
        "y": s.y * W(s.B),
        "z": s.z * ((p.eps_xz * p.a_xz * s.x + p.eps_yz * A(s.B) * s.y) / N(s.B) - p.mu_z),
        "B": p.eta * s.B * (1 - s.B) * jax.grad(W)(s.B),
    }
