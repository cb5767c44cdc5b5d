"""The saddles that an orbit passes, and whether it comes ever nearer to them.

Beside a face, logarithms resolve any nearness, and `dips` shows a cycle of saddles. Elsewhere the
solver's error soon decides how near the orbit comes: it seems periodic, sticks to a saddle, or
slips past one. So a test orbit is set down beside a saddle, and followed far more exactly.

Source: saddle connections and their stability, as in Kuznetsov, Elements of Applied Bifurcation
Theory. The test is jaxid's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.point import beside_faces, locate
from jaxid.attractors.outcome import MOST_SADDLES
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp, select
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit
from jaxid.invariants.stability import Modes
from jaxid.stepping.chart import Chart


class Crawl(NamedTuple):
    u: np.ndarray
    share: np.ndarray  # the speed there, over the greatest before
    size: np.ndarray  # of each state until then, which a later escape does not inflate


class Pace(NamedTuple):
    """Where the orbit has been slowest. A species that invades counts as fast, however rare."""

    passed: Crawl  # of those that it has left again
    latest: Crawl  # since it left the last
    fastest: np.ndarray

    @classmethod
    def at_start(cls, orbit: Orbit) -> Pace:
        here = Crawl(orbit.state.u, np.ones(()), orbit.peak)
        return cls(here, here, np.zeros(()))

    def after(self, chart: Chart, orbit: Orbit) -> Pace:
        u, slope, weight = orbit.state.u, orbit.state.slope, orbit.inputs.weight
        if chart.curved.any():
            height = chart.side(u) * u - jnp.where(chart.populations, orbit.highest_ever, 0.0)
            sinking = chart.curved & (chart.side(u) * slope < 0) & (height < 0)
            weight = jnp.where(orbit.absent, 0.0, jnp.where(sinking, jnp.exp(height), weight))
        speed = abs(slope * weight).max()
        fastest = jnp.where(speed > self.fastest, speed, self.fastest)
        size = jnp.where(chart.curved, 0.0, jnp.maximum(-orbit.state.low, orbit.state.high))
        here = Crawl(u, speed / fastest, jnp.maximum(size, orbit.peak))
        left = here.share > TOL.sped_up * self.latest.share
        passed = select(left & (self.latest.share < self.passed.share), self.latest, self.passed)
        latest = select(left | (here.share < self.latest.share), here, self.latest)
        return Pace(passed, latest, fastest)


class Passage(NamedTuple):
    """Of the equilibrium beside the orbit. Distances are shares of the states' sizes."""

    near: np.ndarray  # there is one
    root: np.ndarray
    distance: np.ndarray
    unresolved: np.ndarray  # it is unstable in a direction that is no invasion from a face


class Approach(NamedTuple):
    """Of a test orbit that has come round to its first saddle again."""

    distance: np.ndarray  # from a saddle
    nearing: np.ndarray  # that distance, over the least on the second turn
    reached: np.ndarray  # it has come as near to one as can be resolved


def length(system: CellSystem, orbit: Orbit, change: np.ndarray) -> np.ndarray:
    """Of a change of the states, or of each row, as a share of their sizes."""
    size = jnp.maximum(orbit.peak, jnp.where(system.chart.curved, 0.0, orbit.scale))
    return (abs(change) / jnp.where(orbit.absent, np.inf, size)).max(axis=-1)


def measure_passage(system: CellSystem, orbit: Orbit, start: np.ndarray) -> Passage:
    (x, root, absent, unit, low), found = locate(system, orbit, start)
    distance = length(system, orbit, x - root)
    near, held = found & (distance < TOL.near_saddle), absent | (root - low < TOL.point * unit)
    held |= system.chart.curved & (
        abs(root - system.chart.face(orbit.state.u)) < TOL.point * orbit.peak
    )
    jacobian = system.linearize(orbit.now, beside_faces(system, x, root, absent))[1]
    modes = Modes.of(system.dynamics, jnp.where(held | held[:, None] | ~near, 0.0, jacobian))
    return Passage(near, root, distance, jnp.asarray((modes.rates > 0).any()))


@batch
@dataclass
class Itinerary:
    saddles: np.ndarray  # (saddle, state), in the order of the first visits; NaN beyond the last
    nearest: np.ndarray  # on the second turn, which is the first whole one
    last: np.ndarray  # the saddle that the orbit was last at
    away: np.ndarray  # whether it has left that since
    turns: np.ndarray  # the visits to the first
    reached: np.ndarray

    @classmethod
    def none(cls, states: int) -> Itinerary:
        saddles, nearest = np.full((MOST_SADDLES, states), np.nan), np.full(MOST_SADDLES, np.inf)
        return cls(
            saddles, nearest, np.zeros(states), np.array(True), np.zeros(()), np.array(False)
        )

    def follow(self, system: CellSystem, orbit: Orbit, passage: Passage) -> Approach:
        near, root, x = passage.near, passage.root, system.chart.states(orbit.state.u)
        known = length(system, orbit, self.saddles - root) < TOL.near_saddle
        count = (self.saddles[:, 0] == self.saddles[:, 0]).sum()
        this = near & jnp.where(known.any(), known, np.arange(MOST_SADDLES) == count)
        self.away |= length(system, orbit, x - self.last) > TOL.near_point
        self.turns += this[0] & self.away
        self.last, self.away = jnp.where(near, root, self.last), self.away & ~near
        self.saddles = jnp.where((this & ~known & (self.turns == 1))[:, None], root, self.saddles)
        nearest = jnp.minimum(self.nearest, passage.distance)
        self.nearest = jnp.where(this & (self.turns == 2), nearest, self.nearest)
        before = jnp.where(this & known & passage.unresolved, self.nearest, 0.0).max()
        nearing = jnp.where(before < np.inf, passage.distance / before, 1.0)
        return Approach(passage.distance, nearing, self.reached & (self.turns > 1))
