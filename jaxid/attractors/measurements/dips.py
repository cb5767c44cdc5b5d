"""How deep each population has dipped and recovered, which shows a heteroclinic cycle.

On one, species recover from ever deeper dips, ever more slowly. The orbit has no regime and no
averages, and would use up any budget.

Source: May and Leonard, SIAM Journal on Applied Mathematics 29 (1975).
"""

from dataclasses import dataclass

import numpy as np

from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp
from jaxid.integration.orbit import Orbit
from jaxid.integration.saddle_passage import DEEP, returning
from jaxid.stepping.chart import Chart


@batch
@dataclass
class Dips:
    """Depths are logs below a state's highest value."""

    depth: np.ndarray  # of the deepest dip that each state has recovered from
    deepened: np.ndarray  # how often that grew
    endless: np.ndarray

    @classmethod
    def none(cls, states: int) -> Dips:
        return cls(np.zeros(states), np.zeros(states), np.array(False))

    def deepening(self, chart: Chart, orbit: Orbit) -> np.ndarray:
        """Whether a species has recovered from a deep dip and then gone deeper still.

        One dip can outlast a run. So it is also enough that two states have been deep, and that
        one of them is on its way back.
        """
        if not chart.curved.any():
            return np.array(False)
        low, high, u = orbit.lowest_ever, orbit.highest_ever, orbit.state.u
        deeper = high - low > TOL.deepening * self.depth
        below = chart.curved & (jnp.where(chart.logit, 0.0, high) - low > DEEP)
        above = chart.logit & (high > DEEP)
        back = (below & (u > low + TOL.recovered)) | (above & (u < high - TOL.recovered))
        in_turn = back.any() & (((below | above) & ~orbit.absent).sum() > 1)
        return in_turn | ((self.deepened > 1) | ((self.deepened > 0) & deeper)).any()

    def follow(self, chart: Chart, orbit: Orbit) -> None:
        """Take in the last round."""
        if not chart.curved.any():
            return
        top = jnp.where(chart.logit, 0.0, orbit.highest_ever)
        deepest = top - orbit.lowest_ever
        deeper = chart.curved & (deepest > TOL.deepening * self.depth) & (deepest > DEEP)
        back = deeper & (orbit.state.u > top - TOL.recovered)
        again = deeper & (deepest > TOL.bottomless) & (self.deepened >= TOL.recoveries)
        self.endless |= (again & (back | returning(chart, orbit))).any()
        self.depth, self.deepened = jnp.where(back, deepest, self.depth), self.deepened + back
