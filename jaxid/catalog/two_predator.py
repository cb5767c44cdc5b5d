from typing import Any

from jaxid.catalog.responses import hill, holling
from jaxid.models.decorator import Declared, model


def _predator(j: str) -> dict[str, Declared]:
    return {
        f"eps_{j}": (0.5, f"conversion efficiency of {j}"),
        f"a_{j}": (2.71, f"attack rate of {j}", "L/(mg C day)"),
        f"h_{j}": (0.83, f"handling time of {j}", "day"),
        f"m_{j}": (0.25, f"maintenance intake of {j}", "1/day"),
        f"lam_{j}": (0.1, f"self-limitation of {j}", "L/(mg C day)"),
        f"EA_{j}": (1.0, f"attack-rate defense against {j}"),
        f"EH_{j}": (1.0, f"handling-time defense against {j}"),
        f"w_{j}": (0.0, f"weight of defense 1 in the attack rate of {j}"),
        f"k_{j}": (0.0, f"weight of defense 1 in the handling time of {j}"),
    }


@model(
    state={
        "x": (1.0, "prey", "mg C/L"),
        "y": (0.1, "first predator", "mg C/L"),
        "z": (0.1, "second predator", "mg C/L"),
    },
    params={
        "r": (1.32, "intake of the prey", "1/day"),
        "eps_x": (0.36, "conversion efficiency of the prey"),
        "m_x": (0.47, "maintenance intake of the prey", "1/day"),
        "lam_x": (0.1, "self-limitation of the prey", "L/(mg C day)"),
        **_predator("y"),
        **_predator("z"),
        "u": (0.1, "cue at half induction", "mg C/L"),
        "v": (5.0, "steepness of induction"),
        "C": (1.0, "metabolic cost"),
        "q": (0.0, "weight of defense 1 in the cost"),
        "s1_y": (1.0, "sensitivity of defense 1 to y"),
        "s1_z": (0.0, "sensitivity of defense 1 to z"),
        "s2_y": (0.0, "sensitivity of defense 2 to y"),
        "s2_z": (1.0, "sensitivity of defense 2 to z"),
    },
    bounds={"x": (0, None), "y": (0, None), "z": (0, None)},
    presets={
        "1a": {},
        "1b": {},
        "2a": {},
        "2b": {},
        "3": {"q": 0.5, "w_y": 1},
        "4": {"q": 0.5, "w_y": 0.5},
        "5a": {"q": 0.5, "w_y": 1, "s1_z": 1},
        "5b": {"q": 0.5, "w_y": 1, "s1_z": 1},
    },
    symbols={name: name for name in ("EA_y", "EA_z", "EH_y", "EH_z")},
    time_unit="days",
    citation="Ramos-Jiliberto, Duarte & Frodden (2008), Ecological Modelling 214:242-250",
)
def two_predator(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """One prey with two inducible defenses, and two predators.

    Defenses (EA <= 1, EH >= 1) and the cost (C >= 1) are multipliers: 1 is off.
    """
    D1 = hill(p.s1_y * s.y + p.s1_z * s.z, p.u, p.v)
    D2 = hill(p.s2_y * s.y + p.s2_z * s.z, p.u, p.v)

    def induced(effect: Any, w: Any) -> Any:
        return 1 + (effect - 1) * (w * D1 + (1 - w) * D2)

    P_y = holling(p.a_y * induced(p.EA_y, p.w_y), p.h_y * induced(p.EH_y, p.k_y), s.x)
    P_z = holling(p.a_z * induced(p.EA_z, p.w_z), p.h_z * induced(p.EH_z, p.k_z), s.x)
    growth = p.eps_x * (p.r - p.m_x * induced(p.C, p.q)) - p.lam_x * s.x
    return {
        "x": s.x * growth - P_y * s.y - P_z * s.z,
        "y": s.y * (p.eps_y * (P_y - p.m_y) - p.lam_y * s.y),
        "z": s.z * (p.eps_z * (P_z - p.m_z) - p.lam_z * s.z),
    }
