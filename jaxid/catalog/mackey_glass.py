from typing import Any

from jaxid.models.decorator import model
from jaxid.models.delays import delay


@model(
    state={"x": (1.2, "circulating cells")},
    params={
        "tau": (17.0, "maturation time", "days"),
        "beta": (0.2, "production rate", "1/day"),
        "gamma": (0.1, "loss rate", "1/day"),
        "n": (10.0, "steepness of the feedback"),
    },
    bounds={"x": (0, None)},
    time_unit="days",
    citation="Mackey & Glass (1977), Science 197:287-289",
)
def mackey_glass(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Blood cells whose production answers late: a longer delay leads from rest to chaos."""
    past = delay(s.x, p.tau)
    return {"x": p.beta * past / (1 + past**p.n) - p.gamma * s.x}
