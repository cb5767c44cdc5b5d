"""Telling when an iterate that has underflowed to zero would have grown back.

`solve` iterates a map in its own variables, where a deep dip would pass for an extinction.
"""

from collections.abc import Callable

import jax
import numpy as np

from jaxid.batch import jnp
from jaxid.models.program import Program

# A state may have underflowed if it falls to zero from below this, or through one of these.
_TINY, _STEEP = 1e-100, ("exp", "power")
# In units of the smallest float, a bound is kept above the first, and matters above the second.
_LEAST, _VISIBLE = 1e-200, 1e200


def still_lost(
    program: Program,
    advance: Callable[[np.ndarray], np.ndarray],
    old: np.ndarray,
    new: np.ndarray,
    lost: np.ndarray,
) -> tuple[np.ndarray, np.bool]:
    """The next bounds on what each state has `lost`, and whether one has grown enough to matter."""
    steep = any(node.name in _STEEP for node in program.nodes)
    fallen = (old != 0) & (steep | (abs(old) < _TINY))
    grown = jnp.where(lost.any(), abs(jax.jvp(advance, (old,), (lost,))[1]), 0.0)
    grown = jnp.where(grown > 0, jnp.maximum(grown, _LEAST), 0.0)
    lost = jnp.where(new == 0, grown + fallen, 0.0)
    return lost, (lost > _VISIBLE).any()
