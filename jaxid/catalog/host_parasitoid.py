from typing import Any

import jax.numpy as jnp

from jaxid.models.decorator import model


@model(
    state={"host": 5.0, "parasitoid": 2.0},
    params={
        "r": (1.0, "growth rate of the host at low density"),
        "K": (20.0, "carrying capacity"),
        "a": (0.2, "searching efficiency of the parasitoid"),
        "c": (1.0, "parasitoids that emerge from one attacked host"),
    },
    bounds={"host": (0, None), "parasitoid": (0, None)},
    discrete=True,
    citation="Beddington, Free & Lawton (1975), Nature 255:58-60",
)
def host_parasitoid(t: Any, s: Any, p: Any) -> dict[str, Any]:
    """The Nicholson-Bailey model, with a host that limits its own growth."""
    escaping = jnp.exp(-p.a * s.parasitoid)
    return {
        "host": s.host * jnp.exp(p.r * (1 - s.host / p.K)) * escaping,
        "parasitoid": p.c * s.host * (1 - escaping),
    }
