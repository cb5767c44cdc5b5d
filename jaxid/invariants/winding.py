"""Fixed points of a map with angles, which may make whole turns in one iteration."""

from collections.abc import Sequence

import numpy as np

from jaxid.batch import jnp
from jaxid.errors import InputError
from jaxid.integration.field import Field
from jaxid.models.definition import Model
from jaxid.models.graph import Foreign, Ref, Value
from jaxid.models.structure.angles import angle_periods, common_period

_NEAREST = Foreign("round", "of turns", lambda turns: jnp.rint(turns), jumps=True)


class RootField(Field):
    """A field whose residual is zero at every fixed point. For a flow it is the plain field."""

    def __init__(self, model: Model, free: Sequence[str]) -> None:
        super().__init__(model, free)
        if not (self.dynamics.discrete and self.angles.any()):
            return
        graph, self.residual = self.traced.graph, list(self.residual)
        for i in np.flatnonzero(self.angles).tolist():
            turn, change = self._turn(i), self.residual[i]
            turns = graph.node("foreign", (graph.div(change, turn),), _NEAREST)
            self.residual[i] = graph.sub(change, graph.mul(turn, turns))
        self.rates = self.evaluator(self.residual)
        self.linearize = self.evaluator(self.residual, jacobian=True)

    def _turn(self, i: int) -> Value:
        if (name := list(self.model.state)[i]) in self.model.angles:
            return np.float64(self.model.angles[name])
        periods = angle_periods(self.traced)[i]
        if len(periods) == 1:
            return periods[0]
        if not any(isinstance(period, Ref) for period in periods):
            # With no common period it is no angle, and no change comes near half of this turn.
            return np.minimum(common_period(np.c_[periods])[0], 1e300)
        raise InputError(
            f"The length of a turn of {name!r} depends on the parameters that vary, so the fixed "
            f"points of {self.model.name} cannot be sought. Declare it under `angles`."
        )
