from typing import Any

from jaxid.catalog.responses import hill, holling
from jaxid.models.decorator import model
from jaxid.models.delays import delay


@model(
    state={"x": (1.0, "prey", "mg C/L"), "y": (1.0, "predator", "mg C/L")},
    params={
        "tau": (12.0, "lag of induction", "days"),
        "R": (5.0, "resource level", "mg C/L"),
        "eps_x": (0.36, "conversion efficiency of the prey"),
        "eps_y": (0.5, "conversion efficiency of the predator"),
        "a_x": (0.77, "attack rate of the prey", "L/(mg C day)"),
        "a_y": (2.71, "attack rate of the predator", "L/(mg C day)"),
        "lam_x": (0.1, "self-limitation of the prey", "L/(mg C day)"),
        "lam_y": (0.1, "self-limitation of the predator", "L/(mg C day)"),
        "f_x": (0.47, "maintenance intake of the prey", "1/day"),
        "f_y": (0.25, "maintenance intake of the predator", "1/day"),
        "h_x": (0.5, "handling time of the prey", "day"),
        "h_y": (0.83, "handling time of the predator", "day"),
        "u": (0.2, "predator density at half induction", "mg C/L"),
        "v": (4.0, "steepness of induction"),
        "E_y": (1.0, "handling-time defense"),
        "F_y": (0.3, "attack-rate defense"),
        "M_x": (1.0, "metabolic cost"),
        "F_x": (1.0, "feeding cost"),
    },
    bounds={"x": (0, None), "y": (0, None)},
    time_unit="days",
    citation="Ramos-Jiliberto, Frodden & Aránguiz-Acuña (2007), Ecological Modelling 200:99-108, "
    "with a lag added",
)
def delayed_defense(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """A predator and a prey whose defense follows the predators of `tau` days ago.

    Defenses (E_y >= 1, F_y <= 1) and costs (M_x >= 1, F_x <= 1) are multipliers: 1 is off.
    """
    D = hill(delay(s.y, p.tau), p.u, p.v)
    fx = holling(p.a_x * (1 + (p.F_x - 1) * D), p.h_x, p.R)
    fy = holling(p.a_y * (1 + (p.F_y - 1) * D), p.h_y * (1 + (p.E_y - 1) * D), s.x)
    return {
        "x": s.x * (p.eps_x * (fx - p.f_x * (1 + (p.M_x - 1) * D)) - p.lam_x * s.x) - fy * s.y,
        "y": s.y * (p.eps_y * (fy - p.f_y) - p.lam_y * s.y),
    }
