from typing import Any

from jaxid.models.decorator import model


@model(
    state={"v": (-65.0, "membrane potential", "mV"), "u": (-13.0, "recovery")},
    params={
        "a": (0.02, "rate of recovery", "1/ms"),
        "b": (0.2, "sensitivity of recovery"),
        "c": (-65.0, "potential after a spike", "mV"),
        "d": (8.0, "rise of recovery at a spike"),
        "I": (10.0, "input current"),
    },
    events=[{"when": "v - 30", "direction": "up", "set": {"v": "c", "u": "u + d"}}],
    traits=["v", "u"],
    presets={
        "bursting": {"c": -55, "d": 4},
        "chattering": {"c": -50, "d": 2},
        "chaotic": {"a": 0.2, "b": 2, "c": -56, "d": -16, "I": -99, "u": -110},
    },
    time_unit="ms",
    citation="Izhikevich (2003), Simple model of spiking neurons, IEEE Transactions on Neural "
    "Networks 14:1569-1572",
)
def izhikevich(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """A spiking neuron. When v reaches 30 it is reset to c, and u rises by d."""
    return {"v": 0.04 * s.v**2 + 5 * s.v + 140 - s.u + p.I, "u": p.a * (p.b * s.v - s.u)}
