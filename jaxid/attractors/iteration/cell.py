"""All that one cell of a map carries from phase to phase."""

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.birkhoff import Birkhoff
from jaxid.attractors.measurements.dips import Dips
from jaxid.attractors.measurements.fading import Fading
from jaxid.attractors.measurements.periodic_point import Lap
from jaxid.attractors.measurements.transience import Stretch
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.schedule import Window
from jaxid.batch import batch
from jaxid.compiler.signature import AGAIN
from jaxid.integration.iterating import Iteration
from jaxid.integration.orbit import Orbit, Start
from jaxid.integration.solver_state import SolverInputs

# The iterations in one call of a kernel.
PASS = 64


class Stage(IntEnum):
    START = AGAIN + 1
    ITERATE = auto()
    ITERATE_ONCE = auto()
    END_ROUND = auto()
    RESUME = auto()
    AIM = auto()
    LAP = auto()
    CORRECT = auto()
    END_RUN = auto()
    BEGIN_LOOK = auto()
    LOOK = auto()
    END_LOOK = auto()
    FINISH = auto()


class Attempt(IntEnum):
    """What has been tried since the run ended. They come in this order."""

    NOTHING = 0
    LOOK = auto()
    BEST_RETURN = auto()
    FIXED_POINT = auto()


@batch
@dataclass
class History:
    """What is remembered from one round to the next."""

    window: Window
    dips: Dips
    stretch: Stretch
    fading: Fading
    began: np.ndarray  # the coordinates at the start of the round
    gone: np.ndarray  # the species that returns to the anchor leave out
    growth: np.ndarray  # of the tangent, since the anchor
    tried: np.ndarray  # the return to this anchor has had its laps
    on_unstable: np.ndarray  # and those found an unstable cycle
    ended: np.ndarray  # the run is over
    attempt: np.ndarray


@batch
@dataclass
class Search:
    """For a cycle, by Newton's method."""

    laps: np.ndarray
    moved: np.ndarray  # the sum of the corrections
    size: np.ndarray  # of the last
    first_growth: np.ndarray
    lost: np.ndarray  # the exponents whose multipliers are too small for a lap to tell


@batch
@dataclass
class Look:
    """The orbit, followed on for its weighted averages."""

    state: Iteration
    inputs: SolverInputs
    centre: np.ndarray
    sums: Birkhoff
    last: Birkhoff  # the averages of the stretch before
    clear: np.ndarray  # no species' fate is in doubt
    span: np.ndarray  # the widest range, as a share of its state's scale


class Cell(NamedTuple):
    """Phases change the records within it in place."""

    start: Start
    outcome: Outcome
    orbit: Orbit
    history: History
    search: Search
    lap: Lap
    look: Look

    @property
    def exponents(self) -> int:
        return len(self.outcome.spectrum)

    @property
    def state(self) -> Iteration:
        assert isinstance(self.orbit.state, Iteration)
        return self.orbit.state
