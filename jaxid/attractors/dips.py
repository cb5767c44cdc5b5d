"""How deep each population has dipped and recovered, which shows a heteroclinic cycle."""

from dataclasses import dataclass

import numpy as np

from jaxid.batch import Batch, Flags, Vectors, batch, jnp
from jaxid.integration.ensemble import Ensemble
from jaxid.integration.saddle_passage import DEEP, returning
from jaxid.stepping.chart import Chart

# Depths are logs below a state's highest value.
RECOVERED = 30.0
BOTTOMLESS = 2000.0
DEEPENING = 1.1
RECOVERIES = 2


@batch
@dataclass
class Dips(Batch):
    depth: Vectors  # of the deepest dip that the state has recovered from
    deepened: Vectors  # how often that grew
    endless: Flags

    @classmethod
    def none(cls, ensemble: Ensemble) -> "Dips":
        depth, deepened = np.zeros((2, *ensemble.peak.shape))
        return cls(depth, deepened, np.zeros(len(ensemble), bool))

    def deepening(self, chart: Chart, ensemble: Ensemble) -> np.ndarray:
        """Whether a species has recovered from a deep dip and then gone deeper still.

        One dip can outlast a run. So it is also enough that two states have been deep, and that
        one of them is on its way back.
        """
        low, high, u = ensemble.lowest_ever, ensemble.highest_ever, ensemble.orbit.u
        deeper = high - low > DEEPENING * self.depth
        below = chart.curved & (np.where(chart.logit, 0, high) - low > DEEP)
        above = chart.logit & (high > DEEP)
        back = (below & (u > low + RECOVERED)) | (above & (u < high - RECOVERED))
        in_turn = back.any(axis=0) & (((below | above) & ~ensemble.absent).sum(axis=0) > 1)
        return in_turn | ((self.deepened > 1) | ((self.deepened > 0) & deeper)).any(axis=0)

    def follow(self, chart: Chart, ensemble: Ensemble) -> None:
        """Take in the last round, in JAX."""
        if not chart.populations.any():
            return
        deepest = ensemble.highest_ever - ensemble.lowest_ever
        deeper = chart.populations & (deepest > DEEPENING * self.depth) & (deepest > DEEP)
        back = deeper & (ensemble.orbit.u > ensemble.highest_ever - RECOVERED)
        again = deeper & (deepest > BOTTOMLESS) & (self.deepened >= RECOVERIES)
        self.endless |= (again & (back | returning(chart, ensemble))).any(axis=0)
        self.depth, self.deepened = jnp.where(back, deepest, self.depth), self.deepened + back
