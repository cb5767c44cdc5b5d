"""What a closed cycle amounts to: its ranges, survivors and Floquet exponents."""

import numpy as np

from jaxid.attractors.averages import ranked, without_zeros
from jaxid.attractors.outcome import Outcome, Regime
from jaxid.attractors.verdicts.cycle.return_map import NEUTRAL, Guess, Lap, start_lap
from jaxid.integration.ensemble import Ensemble, generic_vectors, initial_state, vanished
from jaxid.integration.system import System

# A range below this share of the scale is a point, not a cycle.
POINT = 1e-6
# A multiplier below this share of the largest is lost in the error of the monodromy matrix.
RESOLVED = 1e-3


def describe_cycles(
    system: System, ensemble: Ensemble, guess: Guess, lap: Lap, logs: np.ndarray, exponents: int
) -> Outcome:
    chart, along, orbit = system.chart, system.field.dynamics.trivial_exponents, lap.orbit
    outcome = Outcome.blank(len(guess.u), exponents, len(guess))
    face, side = chart.face(guess.u), chart.side(guess.u)
    ends = chart.states(orbit.low), chart.states(orbit.high)
    outcome.minimum = np.where(guess.absent, face, np.minimum(*ends))
    outcome.maximum = np.where(guess.absent, face, np.maximum(*ends))
    outcome.mean = np.where(guess.absent, face, orbit.integral / orbit.time)
    outcome.point = np.where(guess.absent, face, chart.states(guess.u))
    outcome.turning_rate = lap.turned / lap.period
    outcome.extinct = guess.absent & (face < chart.states(np.zeros_like(face)))

    # A compartment that is still dwindling leaves the survivors open, until it is all but gone.
    left = (outcome.maximum - system.low) / np.maximum(ensemble.peak, 1e-300)
    dwindling = (lap.drift < -1e-4 * (guess.u - system.low)) | (left < 1e-25)
    dwindling = vanished(system, ensemble, outcome.point, dwindling & (left < 1e-2))
    outcome.extinct |= dwindling
    for values in (outcome.minimum, outcome.maximum, outcome.mean, outcome.point):
        np.copyto(values, system.low, where=dwindling)

    rank = np.arange(len(logs))[:, None]
    within = rank < (~guess.absent).sum(axis=0) - along
    transverse = np.where(within, np.where(np.abs(logs) < NEUTRAL, 0, logs), -np.inf) / lap.period
    error = 100 * guess.inputs.tangent_rtol * (np.exp(logs[0] - logs) + np.abs(logs)) / lap.period
    error = np.where(within, error, 0)
    lost = within & (logs < logs[0] + np.log(RESOLVED)) & (rank < exponents - along)
    if (cells := lost.any(axis=0)).any():
        rates, spread = _averaged(system, guess[cells], lap.period[cells], ensemble.scale[:, cells])
        transverse[:, cells] = np.where(lost[:, cells], rates, transverse[:, cells])
        error[:, cells] = np.where(lost[:, cells], spread, error[:, cells])
    invasion = np.where(guess.absent, side * lap.drift / lap.period, -np.inf)
    trivial = np.full((1, len(guess)), 0.0 if along else -np.inf)
    spectrum = np.concatenate([trivial, transverse, invasion])
    invasion_error = np.broadcast_to(100 * guess.inputs.rtol / lap.period, invasion.shape)
    error = np.concatenate([np.zeros_like(trivial), error, invasion_error])
    outcome.spectrum, outcome.spectrum_error = (a[:exponents] for a in ranked(spectrum, error))

    moves = np.where(guess.absent, 0, (orbit.high - orbit.low) / ensemble.scale).max(axis=0) > POINT
    outcome.period = np.where(moves, lap.period, np.nan)
    leading = spectrum[1:].max(axis=0)  # a lone angle has none
    outcome.floquet = np.where(moves & (len(face) > along), leading, np.nan)
    outcome.regime[:] = np.where(moves, Regime.PERIODIC, 0 if along else Regime.EQUILIBRIUM)
    outcome.regime[(dwindling & (left > 1e-9)).any(axis=0)] = Regime.UNDECIDED
    return outcome


def _averaged(
    system: System, guess: Guess, period: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The non-trivial exponents within the face and their errors, by averaging over many laps."""
    _, inputs = start_lap(system, guess)
    inputs.weight = 1 / scale
    orbit = initial_state(guess.u, generic_vectors(scale, len(scale)), guess.step)
    earlier_points = []
    for laps in (8, 16, 24):
        orbit.until = laps * period
        orbit = system.advance(orbit, inputs, 100 * guess.budget)
        earlier_points.append(np.where(orbit.time >= orbit.until, orbit.growth, np.nan))
    first, second = np.diff(earlier_points, axis=0) / (8 * period)
    rates = (first + second) / 2
    spread = np.abs(first - second) + 100 * inputs.tangent_rtol * np.abs(rates)
    zeros = guess.absent.sum(axis=0) + system.field.dynamics.trivial_exponents
    return without_zeros(rates, spread, zeros)
