"""Which species of a map seem to be dying out. A lap with them left out then tests that guess."""

from dataclasses import dataclass

import numpy as np

from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit


@batch
@dataclass
class Fading:
    """Heights and depths are logs of the states' sizes."""

    height: np.ndarray  # the greatest in the last round
    time: np.ndarray  # the length of that round
    top: np.ndarray  # the greatest ever
    rate: np.ndarray  # at which the heights change
    spared: np.ndarray  # a lap has shown that it would grow again
    absence: (
        np.ndarray
    )  # (2, state): for how long it has now been `unseen`, and the longest such time

    @classmethod
    def none(cls, states: int) -> Fading:
        lowest = np.full(states, -np.inf)
        spared, absence = np.zeros(states, bool), np.zeros((2, states))
        return cls(lowest, np.ones(()), lowest, np.zeros(states), spared, absence)

    def follow(self, system: CellSystem, orbit: Orbit, drift: np.ndarray) -> None:
        """Take in the last round. A population that climbs out of a trough does not fade."""
        state, curved = orbit.state, system.chart.curved
        if not system.amounts.any():
            return
        height = jnp.where(curved, state.high, jnp.log(jnp.maximum(state.high, -state.low)))
        self.rate, self.time = (height - self.height) / self.time, state.time
        self.rate = jnp.where(curved & (drift > 0), 0.0, self.rate)
        self.height, self.top = height, jnp.maximum(self.top, height)
        lately = jnp.where(self.unseen & curved, self.absence[0] + state.time, 0.0)
        self.absence = jnp.stack([lately, jnp.maximum(lately, self.absence[1])])

    @property
    def unseen(self) -> np.ndarray:
        """Those that are too small for the equations to tell from zero."""
        return self.height < jnp.minimum(self.top, 0.0) - TOL.unseen_depth

    def suspects(self, system: CellSystem, orbit: Orbit) -> np.ndarray:
        """They include those that are absent."""
        falls = (self.top - self.height > TOL.faded) & (self.rate * self.time < -TOL.point)
        falls &= ~self.spared | self.unseen
        return orbit.absent | (system.amounts & (falls | (self.height == -np.inf)))
