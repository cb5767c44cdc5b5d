"""All that one cell carries from phase to phase, and the way between the phases."""

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from jaxid.attractors.measurements.cycle import Exponents
from jaxid.attractors.measurements.dips import Dips
from jaxid.attractors.measurements.recurrence import Recurrence
from jaxid.attractors.measurements.return_map import Guess
from jaxid.attractors.measurements.saddles import Itinerary, Pace
from jaxid.attractors.measurements.stretching import Look
from jaxid.attractors.measurements.transience import Chaos, Sibling, Stretch
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.schedule import Window
from jaxid.batch import batch, jnp
from jaxid.compiler.signature import AGAIN
from jaxid.integration.orbit import Orbit, Start
from jaxid.integration.solver_state import SolverInputs, SolverState


class Stage(IntEnum):
    """The numbers of the phases. Each that takes steps is followed by its implicit twin."""

    START = AGAIN + 1
    BEGIN_ROUND = auto()
    STEP = auto()
    STEP_IMPLICIT = auto()
    SKIP = auto()
    END_ROUND = auto()
    REST = auto()
    THRESHOLD = auto()
    AIM = auto()
    AIM_AT_START = auto()
    LAUNCH = auto()
    LAP = auto()
    LAP_IMPLICIT = auto()
    SCOUT = auto()
    CORRECT = auto()
    AVERAGE = auto()
    AVERAGED_LAP = auto()
    AVERAGED_LAP_IMPLICIT = auto()
    END_RUN = auto()
    BEGIN_LOOK = auto()
    LOOK = auto()
    LOOK_IMPLICIT = auto()
    TREND = auto()
    FILL = auto()
    KICK = auto()
    TOUR = auto()
    FINISH = auto()


@batch
@dataclass
class Agenda:
    """The measurements that the last round has called for, and that are yet to be taken."""

    rest: np.ndarray
    threshold: np.ndarray
    cycle: np.ndarray
    run: np.ndarray


@batch
@dataclass
class History:
    """What is remembered from one round to the next."""

    recurrence: Recurrence
    window: Window
    dips: Dips
    agenda: Agenda
    look: Look
    stretch: Stretch
    pace: Pace
    toured: np.ndarray  # its saddles have been looked at
    doubted: np.ndarray  # soft kicks end its chaos, which may therefore be a transient
    on_unstable: np.ndarray  # the orbit rests on an unstable equilibrium or cycle
    earlier_returns: np.ndarray  # their count when the round began
    former_peak: np.ndarray  # the largest of any state, when the count of steps last doubled
    next_newton: np.ndarray  # the count of steps before which a quiet orbit is left alone
    after_steps: Any  # the phase that follows the orbit's steps


@batch
@dataclass
class Segment:
    """A stretch of integration aside from the orbit's own, and the phase that follows it."""

    state: SolverState
    inputs: SolverInputs
    then: Any


@batch
@dataclass
class Search:
    """For a cycle, by Newton's method on the return map."""

    guess: Guess
    laps: np.ndarray
    from_start: np.ndarray  # it seeks the neutral cycle through the initial state
    neutral: np.ndarray  # it has found a neutral cycle
    loosest: np.ndarray  # tolerance
    proved_radius: np.ndarray  # the largest multiplier on the last lap that closed
    margin: np.ndarray  # between 1 and the largest multiplier on the last lap
    moved: np.ndarray  # the corrections so far
    first_radius: np.ndarray  # the largest multiplier where the orbit was
    first_drift: np.ndarray  # of each vanishing state, before it was put on its face


@batch
@dataclass
class Averaging:
    """Of a cycle's smaller exponents, over many laps."""

    exponents: Exponents
    lap: Segment
    turn: np.ndarray  # the number of stretches so far
    growths: np.ndarray  # (stretch, vector), at the end of each


@batch
@dataclass
class Notes:
    """Of a longer look that is under way."""

    gone: np.ndarray
    extent: np.ndarray
    span: np.ndarray  # of time
    turn: np.ndarray  # the number of stretches so far
    means: np.ndarray  # of the stretching, in each block of time
    first_gap: np.ndarray  # the closest of the first few returns
    early_returns: np.ndarray  # the number and the time of the closest, at two early moments
    near_period: np.ndarray
    mark: np.ndarray  # the `bearing` at the last close return


@batch
@dataclass
class Tour:
    """Of the saddles."""

    itinerary: Itinerary
    last_step: np.ndarray
    search: np.ndarray  # the time within which it must meet one
    then: Any  # the phase that follows if it decides nothing


class Cell(NamedTuple):
    """Phases change the records within it in place."""

    start: Start
    outcome: Outcome
    orbit: Orbit
    history: History
    search: Search
    lap: Segment
    scouted_from: SolverState  # where a lap stood when it looked ahead for its best return
    notes: Notes
    chaos: Chaos
    sibling: Sibling
    tour: Tour
    home: tuple[SolverState, SolverInputs]  # the orbit's own, while another has its place
    wide_look: Segment | None  # in a model so large that a look takes only a few tangent vectors
    averaging: Averaging | None  # if more than one of a cycle's exponents is wanted

    @property
    def exponents(self) -> int:
        return len(self.outcome.spectrum)


def first_of(*choices: tuple[Any, Any], otherwise: Any) -> Any:
    """The phase, or other value, of the first (condition, value) that holds."""
    found = _number(otherwise)
    for condition, phase in reversed(choices):
        found = jnp.where(condition, _number(phase), found)
    return found


def _number(phase: Any) -> Any:
    return int(phase) if isinstance(phase, int) else phase


def stepping(phase: Stage, orbit: Orbit) -> np.ndarray:
    """That phase or its twin, by the orbit's solver."""
    return jnp.where(orbit.inputs.implicit, phase + 1, int(phase))


def next_on_agenda(agenda: Agenda, rule: np.ndarray | None = None) -> np.ndarray:
    """What follows a measurement, for which that `rule` has held, if any has."""
    return first_of(
        *(() if rule is None else [(rule != 0, Stage.FINISH)]),
        (agenda.rest, Stage.REST),
        (agenda.threshold, Stage.THRESHOLD),
        (agenda.cycle, Stage.AIM),
        (agenda.run, Stage.END_RUN),
        otherwise=Stage.BEGIN_ROUND,
    )
