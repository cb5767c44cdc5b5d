from typing import Any

import jax.numpy as jnp

from jaxid.models.decorator import model


@model(
    state={"N": 0.5},
    params={
        "r": (3.0, "growth rate at low density"),
        "K": (1.0, "carrying capacity"),
    },
    bounds={"N": (0, None)},
    discrete=True,
    citation="Ricker (1954), Journal of the Fisheries Research Board of Canada 11:559-623",
)
def ricker(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """One population with separate generations: period doubling on the way to chaos."""
    return {"N": s.N * jnp.exp(p.r * (1 - s.N / p.K))}
