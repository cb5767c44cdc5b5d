from typing import Any

import jax.numpy as jnp

from jaxid.models.decorator import model
from jaxid.models.delays import delay


@model(
    state={"N": (1000.0, "adult flies")},
    params={
        "tau": (15.0, "time from egg to adult", "days"),
        "P": (8.0, "fecundity at low density", "1/day"),
        "delta": (0.175, "death rate of adults", "1/day"),
        "N0": (450.0, "population that lays the most eggs"),
    },
    bounds={"N": (0, None)},
    time_unit="days",
    citation="Gurney, Blythe & Nisbet (1980), Nature 287:17-21",
)
def nicholson_blowflies(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """Flies that lay fewer eggs when crowded, and take time to mature: large outbreaks."""
    parents = delay(s.N, p.tau)
    return {"N": p.P * parents * jnp.exp(-parents / p.N0) - p.delta * s.N}
