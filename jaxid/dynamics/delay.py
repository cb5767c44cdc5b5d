"""Delay differential equations."""

from typing import cast

import numpy as np

from jaxid.dynamics.flow import Flow
from jaxid.errors import InputError
from jaxid.stepping.method_of_steps import DelayEquations, begun, delayed_step, with_past
from jaxid.stepping.progress import Equations, Progress, Recorder

_UNFOLLOWED = "This analysis cannot follow a model with delays."


class Delay(Flow):
    """The derivative also reads the past. At a fixed point that is the present, as in `residual`.

    The Jacobian of that residual does not tell whether the point is stable. Its characteristic
    roots do, which `invariants.characteristic` finds. The long run is that of a `Flow` whose
    further states hold the past, which `integration.delay_lines` makes. A single orbit
    advances by the method of steps, and carries its past in `Progress.past`.
    """

    def step(
        self,
        equations: Equations,
        recorder: Recorder,
        old: Progress,
        implicit: bool | np.ndarray,
        running: bool | np.ndarray = True,
    ) -> Progress:
        if old.past is None:
            raise InputError(_UNFOLLOWED)
        return delayed_step(cast(DelayEquations, equations), recorder, old, implicit, running)

    def begin(self, equations: Equations, start: Progress, capacity: int) -> Progress:
        if not capacity:
            raise InputError(_UNFOLLOWED)
        return begun(cast(DelayEquations, equations), start, capacity)

    def at[Own: Equations](self, equations: Own, now: Progress) -> Own:
        return cast(Own, with_past(cast(DelayEquations, equations), now))
