"""Newton shooting on the return map, with the conditions under which its result is believed."""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.recurrence import Candidate
from jaxid.attractors.verdicts.cycle.description import describe_cycles
from jaxid.attractors.verdicts.cycle.return_map import NEUTRAL, Guess, Lap, run_lap, start_lap
from jaxid.batch import Batch, Numbers, Scalars, StateFlags, Vectors, batch, total
from jaxid.integration.ensemble import Ensemble, peak_height
from jaxid.integration.recording import SAME_POINT
from jaxid.integration.system import System

# Distances are in units of the cycle's range.
NEAR = 0.15  # the farthest an orbit may be from its cycle
CLOSED = 3e-5  # a correction this small ends the shooting
LAPS = 10
# The multipliers of a cycle of more loops than this are sensitive. It gets further laps, each with
# a tolerance this much finer, until two agree on the largest to this share.
FEW_LOOPS, FINER, AGREED = 2.5, 30, 0.02
# Nothing draws an orbit to a neutral cycle, so the orbit itself must close, to this.
NEUTRAL_CLOSED = 2e-7
# The tolerance of a lap around a large, strongly attracting cycle. Others get a tighter one.
LAP_RTOL = 1e-7
# A fading population this far (a log) below its highest no longer affects the others.
DEEP = 18.0


@batch
@dataclass
class _Search(Batch):
    cell: Numbers
    guess: Guess
    born_absent: StateFlags
    scale: Vectors
    loosest: Scalars  # tolerance
    proved_radius: Scalars  # the largest multiplier on the last lap that closed
    margin: Scalars  # between 1 and the largest multiplier on the last lap
    moved: Scalars  # the corrections so far
    first_radius: Scalars  # the largest multiplier where the orbit was
    first_drift: Vectors  # of each vanishing state, before it was put on its face


def find_cycles(
    system: System, ensemble: Ensemble, candidate: Candidate, exponents: int, start: np.ndarray
) -> Outcome:
    """`PERIODIC` where proved, or `EQUILIBRIUM` for a forced orbit at rest; else undecided.

    `start` holds the coordinates at time 0.
    """
    guess = first_guess(system, ensemble, candidate)
    outcome, neutral = _shoot(system, ensemble, guess, exponents)
    if neutral.any() and system.field.dynamics.trivial_exponents:
        # Nothing pulls an orbit back to a neutral cycle, so solver error has moved it to a
        # neighbouring one. If the start lies on a cycle too, that is the right one.
        again = guess[neutral]
        again.u, again.period = start[:, neutral], outcome.period[neutral]
        again.flow = system.advance(*start_lap(system, again), 0, monodromy=True).slope
        exact, closes = _shoot(system, ensemble[neutral], again, exponents)
        outcome[np.flatnonzero(neutral)[closes]] = exact[closes]
    return outcome


def first_guess(system: System, ensemble: Ensemble, candidate: Candidate) -> Guess:
    orbit = ensemble.orbit
    depth = peak_height(system.chart, orbit.u, ensemble.lowest_ever, ensemble.highest_ever)
    depth = depth - peak_height(system.chart, orbit.u, orbit.low, orbit.high)
    return Guess(
        u=orbit.u,
        flow=orbit.slope,
        period=candidate.period,
        returns=candidate.returns,
        step=orbit.step,
        budget=200 * candidate.steps + 4096,
        extent=np.where(candidate.fading, 1, candidate.extent),
        absent=ensemble.absent | (candidate.fading & (depth > DEEP)),
        off_section=candidate.fading,
        inputs=replace(ensemble.inputs, epoch=ensemble.now),
    )


def _shoot(
    system: System, ensemble: Ensemble, guess: Guess, exponents: int
) -> tuple[Outcome, np.ndarray]:
    """The outcome, and which cells are on a neutral cycle."""
    cells = len(ensemble)
    outcome, on_neutral = Outcome.blank(len(guess.u), exponents, cells), np.zeros(cells, bool)
    search = _Search(
        cell=np.arange(cells),
        guess=guess,
        born_absent=ensemble.absent,
        scale=ensemble.scale,
        loosest=np.minimum(0.1 * ensemble.inputs.rtol, LAP_RTOL),
        proved_radius=np.full(cells, np.nan),
        margin=np.ones(cells),
        moved=np.zeros(cells),
        first_radius=np.full(cells, np.nan),
        first_drift=np.full(guess.u.shape, np.nan),
    )[np.arange(cells)]
    for _ in range(LAPS):
        guess = search.guess
        guess.inputs.rtol = _tolerance(search)
        guess.inputs.tangent_rtol = 10 * guess.inputs.rtol
        lap = run_lap(system, guess)
        logs = lap.log_multipliers()
        moving = lap.log_multipliers() if lap.drop_frozen(system) else logs
        proved, going = _correct(system, search, lap, np.exp(moving[0]))
        if proved.any():
            cell = search.cell[proved]
            outcome[cell] = found = describe_cycles(
                system, ensemble[cell], guess[proved], lap[proved], logs[:, proved], exponents
            )
            on_neutral[cell] = (search.margin[proved] < NEUTRAL) & (found.regime == Regime.PERIODIC)
        search = search[going]
        if not len(search):
            break
    return outcome, on_neutral


def _correct(
    system: System, search: _Search, lap: Lap, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the guess from a lap whose largest multiplier is `radius`.

    Gives the cells that are proved, and those that deserve another lap.
    """
    guess, correction = search.guess, lap.correction()
    leaving = _leaving(system, guess, lap, correction)
    shorter = (lap.orbit.gap < SAME_POINT**2) & (lap.orbit.gap_time < 0.75 * lap.period)
    restart = lap.complete & (leaving.any(axis=0) | shorter)

    search.margin, residual = np.abs(1 - radius), np.abs(lap.residual).max(axis=0)
    precise = guess.inputs.rtol <= 3 * _tolerance(search)
    # Near a neutral multiplier, a loose lap's correction is its own error magnified.
    noisy = ~precise & (search.margin < 1e-3) & (residual < 10 * guess.inputs.rtol)
    correction[:, noisy | restart] = 0
    size = np.abs(correction).max(axis=0)
    in_logs = np.where(system.chart.curved, np.abs(correction * guess.extent), 0).max(axis=0)
    drift = system.chart.side(guess.u) * lap.drift
    fading = guess.absent & ~search.born_absent
    hopeful = lap.complete & (search.moved + size < NEAR) & (radius < 1 + 100 * NEUTRAL)
    hopeful &= (~fading | (drift < -NEUTRAL)).all(axis=0)
    closed = hopeful & ~restart & precise & (np.maximum(size, in_logs) < CLOSED)

    first_radius = np.where(np.isnan(search.first_radius), radius, search.first_radius)
    attracts = (np.abs(first_radius - radius) <= 0.5 * (1 - radius)) & (residual < 1e-3)
    stays = (search.moved < 3 * CLOSED) & (residual < NEUTRAL_CLOSED)
    # A species was put on its face rightly only if it was already declining at about that rate.
    premature = (np.abs(np.log(search.first_drift / drift)) > np.log(3)).any(axis=0)
    proved = closed & np.where(search.margin < NEUTRAL, stays, attracts) & ~premature
    rough = proved & (guess.returns > FEW_LOOPS) & (radius > 1e-4) & (search.margin >= NEUTRAL)
    rough &= ~(np.abs(radius - search.proved_radius) < AGREED * radius) & (search.loosest > 1e-11)
    search.proved_radius[rough] = radius[rough]
    search.loosest[rough] /= FINER
    # On a neutral cycle, the gap that is left may lie along a direction that does contract.
    rough |= closed & (search.margin < NEUTRAL) & ~stays & (size > 0.5 * residual)

    search.first_drift = np.where(leaving & restart, drift, search.first_drift)
    search.first_radius = np.where(restart | noisy, np.nan, first_radius)
    search.margin[restart] = 1
    search.moved += size
    lap.period = lap.period + total(lap.period_slope * correction)
    guess.period = np.where(shorter, lap.orbit.gap_time, lap.period)
    guess.returns = guess.returns * guess.period / lap.period
    guess.u = np.where(guess.absent, guess.u, guess.u + correction * guess.extent)
    guess.absent = guess.absent | leaving
    guess.off_section, guess.flow = guess.absent, lap.orbit.slope
    return proved & ~rough, restart | rough | (hopeful & ~closed)


def _tolerance(search: _Search) -> np.ndarray:
    """A lap's error is magnified by 1 / `margin`, and matters in proportion to the range."""
    guess = search.guess
    amplitude = np.where(guess.off_section, 0, guess.extent / search.scale).max(axis=0)
    needed = search.loosest * np.clip(amplitude, 1e-3, 1) * np.clip(search.margin, 1e-3, 1)
    return np.maximum(needed, 1e-13)


def _leaving(system: System, guess: Guess, lap: Lap, correction: np.ndarray) -> np.ndarray:
    """The states that decline over the lap, and would still do so however rare they were."""
    side = system.chart.side(guess.u)
    # Newton's step for a log density that tends to minus infinity is -1 or beyond, and far larger
    # than the drift. It is damped to nothing once the state no longer affects anything.
    endless = side * correction * guess.extent < -0.9
    endless &= np.abs(correction) > 4 * np.abs(lap.residual)
    feedback = np.abs(lap.contraction()).max(axis=0)
    declining = system.chart.curved & ~guess.absent & (side * lap.drift < -NEUTRAL)
    return declining & (endless | (feedback < np.minimum(np.abs(lap.drift), 0.25)))
