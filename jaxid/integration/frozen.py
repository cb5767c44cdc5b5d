"""States that nothing moves, such as a trait whose speed of adaptation is 0.

Such a state is a parameter in all but name. Its eigenvalue of 0, or its multiplier of 1, would hide
whether the other states are attracted.
"""

import numpy as np

from jaxid.integration.field import Field
from jaxid.models.graph import Ref

# Only rounding separates a frozen state's row of a return map from the identity's.
ROUNDING = 1e-11


def frozen_states(
    field: Field, extent: np.ndarray | None = None, contraction: np.ndarray | None = None
) -> np.ndarray:
    """A (state, cell) mask. The model's graph shows the states that are frozen in every cell.

    A lap of a cycle shows more, given each state's `extent` over it and the identity less the
    derivative of its return map: those that stood still, and would have on any nearby orbit.
    """
    found = np.array([[not isinstance(rate, Ref) and rate == 0] for rate in field.residual])
    found[list(field.traced.jumping)] = False
    if extent is None or contraction is None:
        return found
    return found | ((extent == 0) & (np.abs(contraction).max(axis=1) < ROUNDING))
