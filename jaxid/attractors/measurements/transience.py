"""Signs that chaos is only a transient: that it has stopped, or that kicks end it.

A chaotic saddle has a positive exponent, as an attractor does. But the basin of some other
attractor reaches into every part of it. That attractor may lie within the saddle's range, where a
kick can find it. If it lies outside, kicks of any size soon lead there, whereas an attractor has a
margin, and softer kicks than that do nothing.

Source: Lai and Tél, Transient Chaos (2011). The test with kicks is jaxid's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.averages import Sums
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit
from jaxid.stepping.chart import on_circle

_ZERO = np.zeros(())


@batch
@dataclass
class Stretch:
    """The tangent's growth since the start, and when that last set a record."""

    growth: np.ndarray
    record: np.ndarray
    time: np.ndarray
    steps: np.ndarray

    def follow(self, orbit: Orbit) -> None:
        """Take in the last round."""
        self.growth = self.growth + orbit.state.growth[0]
        higher = self.growth > self.record + TOL.swing
        self.record = jnp.where(higher, self.growth, self.record)
        self.time = jnp.where(higher, orbit.now, self.time)
        self.steps = jnp.where(higher, orbit.state.steps, self.steps)

    def ended(self, orbit: Orbit) -> np.ndarray:
        """Whether there was chaos, which would have shown again by now if it lasted."""
        calm = (orbit.now - self.time) * self.record > TOL.calm * self.time
        return calm & (self.record > TOL.growth)


@batch
@dataclass
class Chaos:
    """The chaotic set in question."""

    exponent: np.ndarray
    age: np.ndarray  # the time over which that was found, in units of its reciprocal
    low: np.ndarray  # coordinates
    high: np.ndarray
    mean: np.ndarray
    lap: np.ndarray  # the time between two returns
    began: np.ndarray  # where the sibling's last stretch did
    gone: np.ndarray

    @classmethod
    def of(
        cls, system: CellSystem, orbit: Orbit, run: Sums, exponent: np.ndarray, gone: np.ndarray
    ) -> Chaos:
        mean = jnp.where(gone, orbit.state.u, system.chart.coordinates(run.integral / run.time))
        lap, forcing = jnp.minimum(run.time / run.returns, 1 / exponent), orbit.inputs.forcing
        lap = jnp.where(forcing < np.inf, forcing, lap)
        return cls(exponent, exponent * run.time, run.low, run.high, mean, lap, mean, gone)

    def holds(self, orbit: Orbit, margin: float) -> np.ndarray:
        """Whether the orbit's last stretch kept within a `margin` of its range, as a share."""
        state, extent = orbit.state, self.high - self.low
        inside = (state.low >= self.low - margin * extent) & (
            state.high <= self.high + margin * extent
        )
        still = self.gone | (extent < TOL.least_span * orbit.scale)
        return (inside | still | (on_circle(extent, orbit.inputs.turn, 1) < extent)).all()

    def kicked(self, system: CellSystem, orbit: Orbit, sibling: Sibling) -> np.ndarray:
        """The coordinates after a kick."""
        u, count = orbit.state.u, sibling.kicks
        size = TOL.first_kick * jnp.exp(-sibling.escapes * np.log(TOL.softer))
        # An equidistributed sequence, which is the same on every processor.
        turns = count * np.random.default_rng(0).random(len(u))
        shares, extent = size * (2 * (turns - jnp.floor(turns)) - 1), self.high - self.low
        moved = u + shares * on_circle(extent, orbit.inputs.turn, 0.5)
        if system.compartments.any():  # these may span many powers of ten
            scaled = u * jnp.exp(shares * jnp.log(self.high / self.low))
            moved = jnp.where(system.compartments & (self.low > 0), scaled, moved)
        moved = jnp.clip(moved, jnp.minimum(self.low, u), jnp.maximum(self.high, u))
        return jnp.where(self.gone, u, moved)


class Sibling(NamedTuple):
    """An orbit that is kicked whenever it is chaotic. Times are in units of 1 / exponent."""

    escapes: np.ndarray = _ZERO  # how many sizes of kick have led away from the chaos
    kicks: np.ndarray = _ZERO
    age: np.ndarray = _ZERO  # under this size of kick
    calm: np.ndarray = _ZERO  # the time since it last stretched as the chaos does
    growth: np.ndarray = _ZERO  # in that time

    def after(self, orbit: Orbit, chaos: Chaos) -> Sibling:
        """With the orbit's last stretch taken in."""
        time = orbit.state.time * chaos.exponent
        calm, growth = self.calm + time, self.growth + orbit.state.growth[0]
        chaotic = growth > TOL.lasting * calm + TOL.half_growth
        calm, growth = (jnp.where(chaotic, 0.0, x) for x in (calm, growth))
        return self._replace(age=self.age + time, calm=calm, growth=growth)

    @property
    def settled(self) -> np.ndarray:
        """Whether it has found regular motion, or far weaker chaos."""
        regular = (self.calm > 2 * TOL.calm) & (self.growth < TOL.regular * self.calm)
        return regular | (self.calm > TOL.longest_calm)

    def stays(self, chaos: Chaos) -> np.ndarray:
        """Whether kicks of this size have had their time."""
        first = jnp.clip(TOL.kicked_share * chaos.age, TOL.calm, TOL.first_patience)
        patience = first * jnp.exp(self.escapes * np.log(TOL.more_patience))
        return (self.calm == 0) & (self.age > patience)
