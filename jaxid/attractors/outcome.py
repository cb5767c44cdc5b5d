"""What is found out about a cell."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from jaxid.attractors.tolerances import TOLERANCES
from jaxid.batch import Batch, Flags, Numbers, Scalars, Spectra, StateFlags, Vectors, batch


class Regime(IntEnum):
    """The values are part of the file format."""

    UNDECIDED = 0
    EQUILIBRIUM = 1
    PERIODIC = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4
    DIVERGED = 5
    FAILED = 6


MOVING = (Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC)


class Reason(IntEnum):
    """Why a cell is undecided or failed. The values are part of the file format."""

    NONE = 0
    UNSETTLED = 1
    UNSTABLE_ORBIT = 2
    APERIODIC_FORCING = 3
    SURVIVORS_UNCLEAR = 4
    NOT_FINITE = 5
    STALLED = 6
    STEP_BUDGET = 7
    LEFT_BOUNDS = 8
    HETEROCLINIC = 9
    UNFINISHED = 10
    CHATTERING = 11
    SLIDING = 12
    GRAZING = 13
    CHANGES_LATER = 14
    UNRESOLVED_DELAY = 15


class Rule(IntEnum):
    """Which row of `rules.TABLE` decided a cell. The values are part of the file format."""

    NONE = 0
    EVENTS_PILE_UP = 1
    STICKS_TO_SWITCH = 2
    TOUCHES_THRESHOLD = 3
    OUTSIDE_BOUNDS = 4
    TOO_LARGE = 5
    BLOW_UP = 6
    UNDEFINED_RATES = 7
    STANDSTILL = 8
    OUT_OF_STEPS = 9
    LINEAR_APPROACH = 10
    ARRIVED_AT_POINT = 11
    SPIRALS_IN = 12
    DIES_AT_THRESHOLD = 13
    RESTS_UNDER_FORCING = 14
    ATTRACTING_CYCLE = 15
    NEUTRAL_CYCLE = 16
    RUNAWAY = 17
    ENDLESS_DIPS = 18
    POSITIVE_EXPONENT = 19
    RISING_STRETCH = 20
    FORCED_TORUS = 21
    LEVEL_STRETCH = 22
    NESTED_TORI = 23
    FILLS_CURVE = 24
    ON_UNSTABLE_ORBIT = 25
    CHAOS_WITH_DRIFT = 26
    NO_FORCING_PERIOD = 27
    DEEPENING_DIPS = 28
    NOTHING_FITS = 29
    LOST_TROUGH = 30
    LEFT_INVARIANT_SET = 31
    SHORT_OF_HORIZON = 32
    APPROACHES_SADDLES = 33
    STABLE_FIXED_POINT = 34
    STABLE_PERIODIC_POINT = 35
    NEARS_FIXED_POINT = 36
    RESTS_UNDER_WAVES = 37
    QUASIPERIODIC_RESPONSE = 38
    INVARIANT_CIRCLE = 39
    RESOLUTIONS_DISAGREE = 40
    CONTRACTS_TO_POINT = 41
    CONTRACTS_TO_CYCLE = 42
    AVERAGES_ON_TORUS = 43
    QUICKENING_ESCAPE = 44


# The rules that show a cycle of saddles to attract, and the most saddles that are listed.
ATTRACTING_SADDLES, MOST_SADDLES = (Rule.ENDLESS_DIPS, Rule.APPROACHES_SADDLES), 6


# The cause, then the remedy.
ADVICE = {
    Reason.UNSETTLED: (
        "the orbit had not settled, as happens beside a bifurcation",
        "raise transient and duration, or leave them out and raise max_steps",
    ),
    Reason.UNSTABLE_ORBIT: (
        "the start leads exactly onto an unstable equilibrium, cycle or symmetric motion",
        "move the initial values slightly",
    ),
    Reason.APERIODIC_FORCING: (
        "the right-hand side depends on time and no period was found in it",
        "write the forcing with sin, cos or % of t, or look at the orbit with simulate",
    ),
    Reason.SURVIVORS_UNCLEAR: (
        "a population was still drifting, or dipped too deep to follow, so its survival is open",
        "raise transient and duration, or leave them out and raise max_steps",
    ),
    Reason.HETEROCLINIC: (
        "the orbit lingers ever longer at one saddle after another, so nothing settles",
        "no longer run helps; list the saddles with saddles=True, or add a little immigration",
    ),
    Reason.CHANGES_LATER: (
        "the equations still change at a time that the run could not reach",
        "raise max_steps, or bring the switch forward, or remove it if it is meant to be off",
    ),
    Reason.UNRESOLVED_DELAY: (
        "the orbit changes too often within one delay, so no two resolutions of its past agreed",
        "look at the orbit with simulate, which needs no such resolution",
    ),
    Reason.UNFINISHED: ("the sweep has not reached these cells yet", "run it again to resume"),
    Reason.NOT_FINITE: (
        "the right-hand side is NaN or infinite at the start",
        "check these parameter values for a division by zero or a root of a negative number",
    ),
    Reason.STALLED: (
        "the step size fell to nothing where the right-hand side is singular or undefined",
        "look at the orbit with simulate to see which term breaks",
    ),
    Reason.STEP_BUDGET: (
        "the run would take more than max_steps steps",
        "shorten transient and duration, or raise max_steps",
    ),
    Reason.CHATTERING: (
        "events pile up in a finite time, as the bounces of a ball that comes to rest do",
        "give the model a state of rest, or a least time between its events",
    ),
    Reason.SLIDING: (
        "the orbit sticks to a threshold or slides along it, as with dry friction",
        "smooth the switch, for example with tanh of a steep argument",
    ),
    Reason.GRAZING: (
        "the orbit is grazing a threshold, so that rounding decides whether the event fires",
        "move a parameter slightly, or lower rtol",
    ),
    Reason.LEFT_BOUNDS: (
        "the equations carry a state outside its declared bounds",
        "correct the equations or the bounds",
    ),
}


PER_STATE: tuple[str, ...] = ("minimum", "maximum", "mean", "peaks", "extinct", "point")
PER_STATE += ("turn", "turning_rate", "saddles")


@batch
@dataclass
class Outcome(Batch):
    """Within a kernel it holds one cell, and has no axis of cells."""

    regime: Numbers
    reason: Numbers
    rule: Numbers
    spectrum: Spectra  # largest first
    spectrum_error: Spectra
    period: Scalars
    floquet: Scalars
    minimum: Vectors
    maximum: Vectors
    mean: Vectors
    peaks: Vectors  # in a period; it has no meaning unless the cell is periodic
    extinct: StateFlags
    point: Vectors  # where the orbit ended; on the attractor if the cell is decided
    elapsed: Scalars
    turn: Vectors  # inf for a state that is no angle
    turning_rate: Vectors  # or, of a state that only accumulates, its mean rate
    rotation: Scalars  # of a map, in turns for each iteration
    stiff: Flags  # it ended with the implicit solver, or a map's with jitter
    nested: Flags  # one of a family of tori, none of which attracts
    saddles: np.ndarray  # (state, saddle, cell): those of a heteroclinic cycle, in their order
    past: np.ndarray  # of a delay equation, the rows of a `Past` that goes with the `point`

    @classmethod
    def blank(cls, states: int, exponents: int, *cells: int) -> Outcome:
        def unknown(*shape: int) -> np.ndarray:
            return np.full((*shape, *cells), np.nan)

        code = np.int8 if cells else np.int64
        return cls(
            regime=np.full(cells, Regime.UNDECIDED, code),
            reason=np.full(cells, Reason.NONE, code),
            rule=np.full(cells, Rule.NONE, code),
            spectrum=unknown(exponents),
            spectrum_error=unknown(exponents),
            period=unknown(),
            floquet=unknown(),
            minimum=unknown(states),
            maximum=unknown(states),
            mean=unknown(states),
            peaks=unknown(states),
            extinct=np.zeros((states, *cells), bool),
            point=unknown(states),
            elapsed=unknown(),
            turn=np.full((states, *cells), np.inf),
            turning_rate=unknown(states),
            rotation=unknown(),
            stiff=np.zeros(cells, bool),
            nested=np.zeros(cells, bool),
            saddles=unknown(states, MOST_SADDLES),
            past=unknown(0),
        )


def kaplan_yorke(outcome: Outcome) -> np.ndarray:
    """The Lyapunov dimension; NaN where the exponents at hand do not determine it."""
    spectrum, cells = outcome.spectrum, np.arange(len(outcome))
    sums = np.cumsum(spectrum, axis=0)
    # An exponent that is zero within its error still counts as a dimension.
    whole = (sums + TOLERANCES.sigmas * np.cumsum(outcome.spectrum_error, axis=0) >= 0).sum(axis=0)
    last = np.minimum(whole, len(spectrum) - 1)
    before = np.where(whole > 0, sums[whole - 1, cells], 0)
    with np.errstate(all="ignore"):
        found = whole + np.maximum(before, 0) / np.abs(spectrum[last, cells])
    complete = len(spectrum) == len(outcome.mean) and not len(outcome.past)
    found[whole == len(spectrum)] = len(spectrum) if complete else np.nan
    found[outcome.regime == Regime.EQUILIBRIUM] = 0
    found[np.isin(outcome.regime, (Regime.UNDECIDED, Regime.DIVERGED, Regime.FAILED))] = np.nan
    return found
