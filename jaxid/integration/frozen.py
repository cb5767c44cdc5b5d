"""States that nothing moves, such as a trait whose speed of adaptation is 0.

Such a state is a parameter in all but name. Its eigenvalue of 0, or its multiplier of 1, would hide
whether the other states are attracted.
"""

import numpy as np

from jaxid.integration.field import Field
from jaxid.models.graph import Ref


def frozen_states(field: Field) -> np.ndarray:
    """Flags those that the model's graph shows to be frozen in every cell."""
    found = np.array([not isinstance(rate, Ref) and rate == 0 for rate in field.residual])
    found[list(field.traced.jumping)] = False
    return found
