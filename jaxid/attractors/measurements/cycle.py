"""What a lap amounts to if it closes: its multipliers, ranges, survivors and exponents.

Source: Parker and Chua, Practical Numerical Algorithms for Chaotic Systems (1989).
"""

from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.averages import ranked
from jaxid.attractors.measurements.return_map import Guess, ReturnMap
from jaxid.attractors.measurements.survivors import (
    Invasion,
    Survivors,
    described,
    dwindling,
    survivors,
)
from jaxid.attractors.outcome import Outcome
from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import jnp
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit, ranges
from jaxid.integration.reversals import Lap
from jaxid.integration.solver_state import SolverState


class Cycle(NamedTuple):
    """Distances are shares of the cycle's range."""

    forced: bool
    closed: np.ndarray  # a precise lap, near the orbit and not unstable, needs no more correction
    survivors: Survivors
    change_of_decline: np.ndarray  # a log: how a species' rate changed when it was put on its face
    residual: np.ndarray | np.floating  # the gap between the ends of the lap
    moved: np.ndarray  # the sum of the corrections before this lap
    radius: np.ndarray  # the modulus of the largest multiplier
    first_radius: np.ndarray  # the same where the orbit was
    span: np.ndarray  # the widest range, as a share of its state's scale

    @property
    def neutral(self) -> np.ndarray:
        return abs(1 - self.radius) < TOL.neutral


class Exponents(NamedTuple):
    """Of a cycle, with -inf where there is none."""

    transverse: np.ndarray  # within its face, largest first
    error: np.ndarray
    lost: np.ndarray  # those whose multipliers are too small for the return map to tell
    invasion: np.ndarray  # of each absent species
    invasion_error: np.ndarray

    def fill(self, system: CellSystem, outcome: Outcome) -> None:
        """Set the spectrum."""
        trivial = np.full(1, 0.0 if system.dynamics.trivial_exponents else -np.inf)
        rates = jnp.concatenate([trivial, self.transverse, self.invasion])
        errors = [np.zeros(1), self.error, jnp.full(len(self.invasion), self.invasion_error)]
        count = len(outcome.spectrum)
        outcome.spectrum, outcome.spectrum_error = ranked(count, rates, jnp.concatenate(errors))


def cycle_survivors(
    system: CellSystem, orbit: Orbit, guess: Guess, lap: ReturnMap, highest: np.ndarray
) -> Survivors:
    """`highest` holds the greatest states of the lap."""
    left, chart = highest - system.low, system.chart
    shrinks = lap.drift < -TOL.lost_in_a_lap * (guess.u - system.low)
    unresolved = (left <= TOL.unresolved * orbit.peak) & ~guess.absent
    # Newton's method leaves what is all but gone in any proportions, so a part of it may grow.
    changes = abs(lap.drift) > TOL.lost_in_a_lap * (guess.u - system.low)
    shrinks |= changes & (left <= TOL.all_but_gone * orbit.peak) & ~guess.absent
    faint = (shrinks | unresolved) & (left <= TOL.faint * orbit.peak)
    x = jnp.where(guess.absent & chart.curved, chart.face(guess.u), chart.states(guess.u))
    invasion = Invasion(guess.absent, ~guess.absent, lap.log_change(system, guess), TOL.neutral)
    return survivors(system, orbit, invasion, dwindling(system, orbit, x, faint), left)


def floquet_exponents(
    system: CellSystem, guess: Guess, lap: ReturnMap, logs: np.ndarray, count: int, rtol: np.ndarray
) -> Exponents:
    """The first `count`, from the `logs` of the multipliers of a lap at this tolerance."""
    along, rank = system.dynamics.trivial_exponents, np.arange(count)
    neutral = jnp.where(lap.frozen, 0.0, -np.inf), np.zeros(len(system.conserved))
    logs = ranked(count, jnp.concatenate([logs, *neutral]))[0]
    # The flow and each absent state leave a meaningless multiplier at the end.
    within, error = rank < (~guess.absent).sum() - along, TOL.lap_error * rtol / lap.period
    rates = jnp.where(abs(logs) < TOL.neutral, 0.0, logs) / lap.period
    spread = TOL.tangent_slack * error * (jnp.exp(logs[0] - logs) + abs(logs))
    invasion = lap.log_change(system, guess) / lap.period
    return Exponents(
        transverse=jnp.where(within, rates, -np.inf),
        error=jnp.where(within, spread, 0.0),
        lost=within & (logs < logs[0] + np.log(TOL.resolved)) & (rank < count - along),
        invasion=jnp.where(guess.absent, invasion, -np.inf),
        invasion_error=error,
    )


def describe_cycle(
    system: CellSystem,
    guess: Guess,
    state: SolverState,
    lap: ReturnMap,
    cycle: Cycle,
    exponents: Exponents,
) -> Outcome:
    """From the `state` at the end of its lap."""
    ends, count = ranges(system.chart, state.low, state.high), len(exponents.transverse)
    mean, point = state.integral / state.time, system.chart.states(guess.u)
    outcome = described(system, guess.u, cycle.survivors, count, *ends, mean, point)
    exponents.fill(system, outcome)
    assert isinstance(state, Lap)
    outcome.peaks = jnp.where(outcome.extinct, 0.0, state.reversals.peaks)
    moves, outcome.turning_rate = cycle.span > TOL.point, lap.turned / lap.period
    outcome.period = jnp.where(moves, lap.period, np.nan)
    if len(point) > system.dynamics.trivial_exponents:  # a lone angle has none
        leading = jnp.maximum(exponents.transverse[0], exponents.invasion.max())
        outcome.floquet = jnp.where(moves, leading, np.nan)
    return outcome
