"""Delay differential equations."""

import numpy as np

from jaxid.dynamics.flow import Flow
from jaxid.errors import InputError
from jaxid.stepping.progress import Equations, Progress, Recorder


class Delay(Flow):
    """The derivative also reads the past. At a fixed point that is the present, as in `residual`.

    The Jacobian of that residual does not tell whether the point is stable. Its characteristic
    roots do, which `invariants.characteristic` finds. The long run is that of a `Flow` whose
    further states hold the past, which `integration.delay_lines` makes.
    """

    def step(
        self,
        equations: Equations,
        recorder: Recorder,
        old: Progress,
        implicit: bool | np.ndarray,
        running: bool | np.ndarray = True,
    ) -> Progress:
        raise InputError("This analysis cannot follow a model with delays.")
