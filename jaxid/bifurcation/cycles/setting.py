"""What stays the same along a path of cycles: its species, its coordinates and its forcing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxid.bifurcation.cycles.forcing import Forcing
from jaxid.bifurcation.equations import Subsystem, Times
from jaxid.bifurcation.equilibria.branches import LINEAR, Line
from jaxid.stepping.chart import Chart


@dataclass(frozen=True)
class Setting:
    part: Subsystem
    chart: Chart  # of the free states
    line: Line | None  # None on a curve
    state: int | None = None  # the invader of an extinction curve
    doublings: int = 0
    forcing: Forcing | None = None
    multiple: int = 1  # the periods of the forcing in one of the cycle

    @property
    def curved(self) -> np.ndarray:
        """Which coordinates are logarithms."""
        return self.chart.curved[:, 0]

    @cached_property
    def unit(self) -> np.ndarray:
        return np.where(self.curved, 1, self.part.equations.scale[self.part.free])

    @cached_property
    def breaks(self) -> np.ndarray:
        """The phases of the cycle, above zero, at which the forcing jumps."""
        jumps = self.forcing.jumps if self.forcing else np.zeros(0)
        return np.add.outer(np.arange(self.multiple), jumps).ravel()[1:] / self.multiple

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The absent compartments that can only invade together."""
        blocks = self.forcing.blocks if self.forcing else []
        return [block for block in blocks if block[0] in self.part.invaders]

    @cached_property
    def _compartments(self) -> np.ndarray:
        """The free states that are in logarithms although their rates have no such factor."""
        return np.flatnonzero(self.chart.curved & ~self.part.equations.chart.curved[self.part.free])

    @cached_property
    def _inward(self) -> np.ndarray:
        return self.part.equations.gaps(self.part.rest[:, None])[1][self.part.invaders]

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """From (state, point) to (point, free state)."""
        return self.chart.coordinates(x[self.part.free]).T / self.unit

    def states(self, u: np.ndarray) -> np.ndarray:
        return self.part.filled(self.chart.states((u * self.unit).T))

    def peaks(self, u: np.ndarray) -> np.ndarray:
        """The log of each state's greatest distance from a face, in its scale."""
        scale = self.part.equations.scale[self.part.free]
        trait = np.minimum(u.max(axis=0), -u.min(axis=0))
        return np.where(self.chart.populations[:, 0], u.max(axis=0) - np.log(scale), trait)

    def growth(self, x: np.ndarray, q: np.ndarray, time: Times) -> tuple[np.ndarray, np.ndarray]:
        return self.part.equations.growth(x, np.broadcast_to(q, (len(q), x.shape[1])), time)

    def rates(
        self, u: np.ndarray, q: np.ndarray, time: Times = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By point: the coordinates' rates, their Jacobian, and the invaders' growth rates."""
        part, unit, (lowest, highest) = self.part, self.unit[:, None], self.chart.limits
        held = np.minimum(np.maximum(u.T * unit, lowest), highest)
        x = part.filled(self.chart.states(held))
        g, slopes = self.growth(x, q, time)
        rates = g[part.free] / unit
        jacobian = slopes[part.free[:, None], part.free] * (self.chart.stretch(held) * unit)
        jacobian /= unit[:, None]
        if len(own := self._compartments):
            rates[own] /= x[part.free[own]]
            jacobian[own] /= x[part.free[own], None]
            jacobian[own, own] -= rates[own]
        return rates.T, jacobian.transpose(2, 0, 1), (self._inward * g[part.invaders]).T

    def jacobian(self, point: np.ndarray, q: np.ndarray) -> np.ndarray:
        return self.rates(point[None], q[:, None])[1][0]


def setting_at(
    part: Subsystem,
    x: np.ndarray,
    line: Line | None,
    forcing: Forcing | None = None,
    multiple: int = 1,
) -> Setting:
    """The chart is that of the side of each face on which `x` lies."""
    faces = []
    for i in part.free:
        low, high = part.equations.chart.faces[i]
        if forcing and forcing.grouped[i] and x[i] > 0:  # such compartments dip deep together
            low = 0.0
        faces.append((-np.inf, low) if x[i] < low else (low, high))
    return Setting(part, Chart(tuple(faces)), line, forcing=forcing, multiple=multiple)


def cycle_key(part: Subsystem, q: np.ndarray, period: float, extremes: np.ndarray) -> np.ndarray:
    sizes = np.arcsinh(extremes / (LINEAR * part.equations.scale))[:, part.free]
    return np.concatenate([sizes.ravel(), [np.log(period)], q])
