"""Proving that an orbit ends on a cycle.

Shooting closes the cycle and its multipliers show it stable. So that it is the cycle this orbit
would reach, the corrections must be small, and the return map must contract nearly as much at the
orbit as at the cycle.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxid.dynamics.averages import ranked, without_zeros
from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.outcome import Outcome, Regime
from jaxid.dynamics.return_map import Guess, Lap, run_lap, set_out
from jaxid.dynamics.stepping import SAME_POINT
from jaxid.dynamics.system import System
from jaxid.dynamics.tracks import Tracks, crest, fresh_orbit, spread_vectors, vanished
from jaxid.dynamics.watch import Lead

# Distances are in units of the cycle's range.
NEAR = 0.15  # the farthest an orbit may be from its cycle
CLOSED = 3e-5  # a correction this small ends the shooting
LAPS = 7
# A multiplier this near 1 is neutral. The orbit itself must then close, to NEUTRAL_CLOSED.
NEUTRAL = 1e-5
NEUTRAL_CLOSED = 2e-7
# The tolerance of a lap around a large, strongly attracting cycle. Others get a tighter one.
LAP_RTOL = 1e-7
# A fading population this far (a log) below its highest no longer affects the others.
DEEP = 18.0
# A range below this share of the scale is a point, not a cycle.
POINT = 1e-6
# A multiplier below this share of the largest is lost in the error of the monodromy matrix.
RESOLVED = 1e-3


@batch
@dataclass
class _Search(Batch):
    cell: Any
    guess: Guess
    born_absent: Any
    scale: Any
    moved: Any  # the corrections so far
    first_radius: Any  # the largest multiplier where the orbit was
    first_drift: Any  # of each vanishing state, before it was put on its face


def find_cycles(
    system: System, tracks: Tracks, lead: Lead, exponents: int, start: np.ndarray
) -> Outcome:
    """`PERIODIC` where proved, or `EQUILIBRIUM` for a forced orbit at rest; else undecided.

    `start` holds the coordinates at time 0.
    """
    guess = first_guess(system, tracks, lead)
    outcome, neutral = _shoot(system, tracks, guess, exponents)
    if neutral.any() and not system.field.forced:
        # Nothing pulls an orbit back to a neutral cycle, so solver error has moved it to a
        # neighbouring one. If the start lies on a cycle too, that is the right one.
        again = guess[neutral]
        again.u, again.period = start[:, neutral], outcome.period[neutral]
        again.flow = system.advance(*set_out(system, again), 0, monodromy=True).slope
        exact, closes = _shoot(system, tracks[neutral], again, exponents)
        outcome[np.flatnonzero(neutral)[closes]] = exact[closes]
    return outcome


def first_guess(system: System, tracks: Tracks, lead: Lead) -> Guess:
    orbit = tracks.orbit
    depth = crest(system, orbit.u, tracks.lowest_ever, tracks.highest_ever)
    depth = depth - crest(system, orbit.u, orbit.low, orbit.high)
    return Guess(
        u=orbit.u,
        flow=orbit.slope,
        period=lead.period,
        returns=lead.returns,
        step=orbit.step,
        budget=200 * lead.steps + 4096,
        extent=np.where(lead.fading, 1, lead.extent),
        absent=tracks.absent | (lead.fading & (depth > DEEP)),
        unwatched=lead.fading,
        course=replace(tracks.course, epoch=tracks.now),
    )


def _shoot(
    system: System, tracks: Tracks, guess: Guess, exponents: int
) -> tuple[Outcome, np.ndarray]:
    """The outcome, and which cells are on a neutral cycle."""
    cells = len(tracks)
    outcome, on_neutral = Outcome.blank(len(guess.u), exponents, cells), np.zeros(cells, bool)
    unknown = np.full(guess.u.shape, np.nan)
    everyone = np.arange(cells)
    search = _Search(
        everyone, guess, tracks.absent, tracks.scale, np.zeros(cells), unknown[0], unknown
    )[everyone]
    base = np.minimum(0.1 * tracks.course.rtol, LAP_RTOL)
    margin = np.ones(cells)
    for _ in range(LAPS):
        guess = search.guess
        used = guess.course.rtol = _tolerance(base[search.cell], search, margin)
        guess.course.tangent_rtol = 10 * used
        lap = run_lap(system, guess)
        correction, logs = lap.correction(), lap.log_multipliers()
        radius = np.exp(logs[0])
        margin, neutral = np.abs(1 - radius), np.abs(1 - radius) < NEUTRAL
        leaving = _leaving(system, guess, lap, correction)
        shorter = (lap.orbit.gap < SAME_POINT**2) & (lap.orbit.gap_time < 0.75 * lap.period)
        restart = lap.complete & (leaving.any(axis=0) | shorter)

        size = np.abs(correction).max(axis=0)
        in_logs = np.where(system.chart.curved, np.abs(correction * guess.extent), 0).max(axis=0)
        search.first_radius = np.where(np.isnan(search.first_radius), radius, search.first_radius)
        side = system.chart.side(guess.u)
        invasion = np.where(guess.absent, side * lap.drift, np.nan)
        fading = guess.absent & ~search.born_absent
        hopeful = lap.complete & (search.moved + size < NEAR) & (radius < 1 + 100 * NEUTRAL)
        hopeful &= (~fading | (invasion < -NEUTRAL)).all(axis=0)
        precise = used <= 3 * _tolerance(base[search.cell], search, margin)
        closed = hopeful & ~restart & precise & (np.maximum(size, in_logs) < CLOSED)
        residual = np.abs(lap.residual).max(axis=0)
        attracts = (np.abs(search.first_radius - radius) <= 0.5 * (1 - radius)) & (residual < 1e-3)
        stays = (search.moved < 3 * CLOSED) & (residual < NEUTRAL_CLOSED)
        ratio = search.first_drift / invasion
        proved = closed & np.where(neutral, stays, attracts) & ~((ratio < 0.3) | (ratio > 3)).any(0)
        period = lap.period + (lap.period_slope * correction).sum(axis=0)
        if proved.any():
            lap.period = period
            found = _describe(
                system, tracks[search.cell[proved]], guess[proved], lap[proved], logs[:, proved], exponents
            )
            outcome[search.cell[proved]] = found
            on_neutral[search.cell[proved & neutral]] = found.regime[neutral[proved]] > 0

        search.first_drift = np.where(leaving, side * lap.drift, search.first_drift)
        search.first_radius[restart] = np.nan
        search.moved += np.where(restart, 0, size)
        guess.u = np.where(restart | guess.absent, guess.u, guess.u + correction * guess.extent)
        guess.returns = np.where(shorter, guess.returns * lap.orbit.gap_time / period, guess.returns)
        guess.period = np.where(shorter, lap.orbit.gap_time, np.where(restart, lap.period, period))
        guess.absent = guess.absent | leaving
        guess.unwatched, guess.flow = guess.absent, lap.orbit.slope
        going = restart | (hopeful & ~closed)
        search, margin = search[going], np.where(restart, 1, margin)[going]
        if not len(search):
            break
    return outcome, on_neutral


def _tolerance(base: np.ndarray, search: _Search, margin: np.ndarray) -> np.ndarray:
    """A lap's error is magnified by 1 / `margin`, and matters in proportion to the range."""
    guess = search.guess
    amplitude = np.where(guess.unwatched, 0, guess.extent / search.scale).max(axis=0)
    return np.maximum(base * np.clip(amplitude, 1e-3, 1) * np.clip(margin, 1e-3, 1), 1e-13)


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


def _describe(
    system: System, tracks: Tracks, guess: Guess, lap: Lap, logs: np.ndarray, exponents: int
) -> Outcome:
    chart, forced, orbit = system.chart, system.field.forced, lap.orbit
    outcome = Outcome.blank(len(guess.u), exponents, len(guess))
    face, side = chart.face(guess.u), chart.side(guess.u)
    ends = chart.states(orbit.low), chart.states(orbit.high)
    outcome.minimum = np.where(guess.absent, face, np.minimum(*ends))
    outcome.maximum = np.where(guess.absent, face, np.maximum(*ends))
    outcome.mean = np.where(guess.absent, face, orbit.integral / orbit.time)
    outcome.point = np.where(guess.absent, face, chart.states(guess.u))
    outcome.extinct = guess.absent & (face < chart.states(np.zeros_like(face)))

    # A compartment that is still dwindling leaves the survivors open, until it is all but gone.
    left = (outcome.maximum - system.field.low) / np.maximum(tracks.peak, 1e-300)
    dwindling = (lap.drift < -1e-4 * (guess.u - system.field.low)) | (left < 1e-25)
    dwindling = vanished(system, tracks, outcome.point, dwindling & (left < 1e-2))
    outcome.extinct |= dwindling
    for values in (outcome.minimum, outcome.maximum, outcome.mean, outcome.point):
        np.copyto(values, system.field.low, where=dwindling)

    rank = np.arange(len(logs))[:, None]
    within = rank < (~guess.absent).sum(axis=0) - (not forced)
    transverse = np.where(within, np.where(np.abs(logs) < NEUTRAL, 0, logs), -np.inf) / lap.period
    error = 100 * guess.course.tangent_rtol * (np.exp(logs[0] - logs) + np.abs(logs)) / lap.period
    error = np.where(within, error, 0)
    lost = within & (logs < logs[0] + np.log(RESOLVED)) & (rank < exponents - (not forced))
    if (cells := lost.any(axis=0)).any():
        rates, spread = _averaged(system, guess[cells], lap.period[cells], tracks.scale[:, cells])
        transverse[:, cells] = np.where(lost[:, cells], rates, transverse[:, cells])
        error[:, cells] = np.where(lost[:, cells], spread, error[:, cells])
    invasion = np.where(guess.absent, side * lap.drift / lap.period, -np.inf)
    trivial = np.full((1, len(guess)), -np.inf if forced else 0.0)
    spectrum = np.concatenate([trivial, transverse, invasion])
    invasion_error = np.broadcast_to(100 * guess.course.rtol / lap.period, invasion.shape)
    error = np.concatenate([np.zeros_like(trivial), error, invasion_error])
    outcome.spectrum, outcome.spectrum_error = (a[:exponents] for a in ranked(spectrum, error))

    moves = np.where(guess.absent, 0, (orbit.high - orbit.low) / tracks.scale).max(axis=0) > POINT
    outcome.period = np.where(moves, lap.period, np.nan)
    outcome.floquet = np.where(moves, spectrum[1:].max(axis=0), np.nan)
    outcome.regime[:] = np.where(moves, Regime.PERIODIC, Regime.EQUILIBRIUM if forced else 0)
    outcome.regime[(dwindling & (left > 1e-9)).any(axis=0)] = Regime.UNDECIDED
    return outcome


def _averaged(
    system: System, guess: Guess, period: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The non-trivial exponents within the face and their errors, by averaging over many laps."""
    _, course = set_out(system, guess)
    course.weight = 1 / scale
    orbit = fresh_orbit(guess.u, spread_vectors(scale, len(scale)), guess.step)
    marks = []
    for laps in (8, 16, 24):
        orbit.until = laps * period
        orbit = system.finish(orbit, course, 100 * guess.budget, monodromy=False)
        marks.append(np.where(orbit.time >= orbit.until, orbit.growth, np.nan))
    first, second = np.diff(marks, axis=0) / (8 * period)
    rates = (first + second) / 2
    spread = np.abs(first - second) + 100 * course.tangent_rtol * np.abs(rates)
    return without_zeros(rates, spread, guess.absent.sum(axis=0) + (not system.field.forced))
