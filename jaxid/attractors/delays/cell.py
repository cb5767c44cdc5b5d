"""All that one cell with a history buffer carries from phase to phase."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.convergence import Summary
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.phases import cell as flow
from jaxid.dynamics.flow import Flow
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.history_buffer import (
    Buffer,
    Buffered,
    Weighted,
)
from jaxid.integration.orbit import Orbit, Start
from jaxid.integration.reversals import Reversals
from jaxid.stepping.chart import NO_FACES, Chart

# In passes round the buffer.
SHORTEST_ROUND, SHORTEST_STRETCH = 2, 6


class Given(NamedTuple):
    start: Start  # with the running averages
    delays: np.ndarray
    resolution: np.ndarray  # the fewest steps in the longest delay
    positive: np.ndarray  # the states that provably stay so
    past: np.ndarray  # (lag, age): evenly spaced over each delay; NaN for the model's own history

    @property
    def params(self) -> np.ndarray:
        return self.start.params


class Result(NamedTuple):
    outcome: Outcome  # its `past` has the values of the finest delay lines, or of fewer
    resolution: np.ndarray  # beyond the buffer's capacity if that is why it stopped
    stands: np.ndarray  # the orbit is of a kind that these phases can judge
    lowest: np.ndarray  # ever
    highest: np.ndarray


class Progress(NamedTuple):
    """Of the stretches."""

    last: Summary
    low: np.ndarray  # in the present one
    high: np.ndarray
    persists: np.ndarray
    extended: np.ndarray  # the first run is over


class Cell(NamedTuple):
    start: Given
    result: Result
    own: flow.Cell
    progress: Progress

    @property
    def state(self) -> Buffered:
        assert isinstance(self.own.orbit.state, Buffered)
        return self.own.orbit.state


def plain(buffer: Buffer) -> CellSystem:
    """The coordinates as the measurements of a flow see them, with no faces and no bounds."""
    count = buffer.coordinates
    bounds = tuple((bound,) * count for bound in (-np.inf, -np.inf, np.inf))
    flags = (False,) * count
    return CellSystem(
        Chart((NO_FACES,) * count, many=False), Flow(False), bounds, (), flags, flags, False, None
    )


def with_buffer(
    buffer: Buffer, orbit: Orbit, past: np.ndarray, resolution: np.ndarray, step: np.ndarray
) -> Buffered:
    zeros, length = np.zeros(buffer.states), np.array(1.0 * SHORTEST_ROUND * buffer.capacity)
    own = np.arange(buffer.coordinates)[:, None] < buffer.states
    state = replace(orbit.state, step=step, tangent=orbit.state.tangent * own)
    return Buffered(
        **vars(state),
        past=past,
        resolution=resolution,
        roughness=np.zeros((2, buffer.states)),
        cubic=zeros,
        reversals=Reversals.none(state.u[: buffer.states]),
        sums=Weighted.empty(np.zeros(()), length, buffer.states),
    )
