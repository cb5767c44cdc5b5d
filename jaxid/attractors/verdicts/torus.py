"""The verdict `quasiperiodic`.

The exponent must be zero within its error, and the ranges steady. That also holds for slow spirals
onto a point or a cycle, very long cycles, and the weak chaos at the end of a period-doubling
cascade. Only on a torus do the returns to a section fill a curve evenly, with no stretching.

Source: the Poincaré maps of limit sets in Parker and Chua, Practical Numerical Algorithms for
Chaotic Systems (1989). The measures of evenness are jaxid's own.
"""

from dataclasses import replace

import numpy as np

from jaxid.attractors.averages import Sums
from jaxid.attractors.outcome import Regime
from jaxid.attractors.verdicts.cycle.return_map import Guess, start_lap
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.attractors.verdicts.statistics import SIGMAS, Statistics
from jaxid.batch import Numbers, total
from jaxid.integration.ensemble import Ensemble, extents, generic_vectors, initial_state
from jaxid.integration.system import System

# The extremes agree between the halves of the run to this share of the range.
STEADY_RANGE = 0.02
# Late returns must come FILLS times as close as any of the first few, which a spiral's do not.
FIRST_RETURNS = 8
FILLS = 0.1
# On a torus the best return, if the nth, is about 1/n away. One this much closer is a cycle's.
UNEVEN = 0.02
# The most stretching (a log) across the flow from one close return to the next.
STRETCH = 0.08
# Grounds for giving up early: a tube thinner than this share of the range, or this much stretching.
THINNEST = 3e-3
DRIFTED = 9.0
# Only the strongest stretching matters here, so a large model needs no full set of tangent vectors.
MANY_STATES, FEW_VECTORS = 32, 3


def judge(evidence: Evidence, cells: Numbers) -> Finding:
    run, system = Statistics(evidence, cells), evidence.system
    ensemble, early, late, gone = run.ensemble, run.window.early, run.window.late, run.gone
    extent = extents(system.chart, ensemble, run.whole.low, run.whole.high)
    wander = np.maximum(np.abs(late.low - early.low), np.abs(late.high - early.high)) / extent
    regular = run.trusted & run.clear & (gone | run.winding | (wander < STEADY_RANGE)).all(axis=0)
    regular &= run.rates[0] < SIGMAS * run.errors[0]
    torus = regular & run.aperiodic & ensemble.several_frequencies
    # A torus needs three dimensions, or else two that are circles.
    room = ((~gone).sum(axis=0) + system.field.forced >= 3) | (
        run.winding.sum(axis=0) + system.field.forced >= 2
    )
    regular &= ~run.aperiodic & room
    if regular.any():
        torus[regular] = _fills_curve(
            system, ensemble[regular], late[regular], extent[:, regular], gone[:, regular]
        )
    found = run.outcome(on_attractor=True)
    found.regime[torus] = Regime.QUASIPERIODIC
    return Finding.decided(cells, found)


def _fills_curve(
    system: System, ensemble: Ensemble, late: Sums, extent: np.ndarray, gone: np.ndarray
) -> np.ndarray:
    """Follow each orbit for a few more times the length of `late`."""
    now, inputs = ensemble.orbit, replace(ensemble.inputs, epoch=ensemble.now)
    guess = Guess(
        now.u,
        now.slope,
        late.time,
        late.returns,
        now.step,
        4 * now.steps,
        extent,
        gone,
        gone,
        inputs,
    )
    orbit, inputs = start_lap(system, guess)
    if len(extent) > MANY_STATES:
        orbit = initial_state(
            now.u, generic_vectors(np.where(gone, 0, extent), FEW_VECTORS), now.step
        )
    inputs.exhaustive = np.ones(len(ensemble))
    possible = np.ones(len(ensemble), bool)

    def run(until: np.ndarray) -> np.ndarray:
        """The closest return since `orbit.gap` was cleared."""
        nonlocal orbit
        orbit.until = np.where(possible, np.maximum(until, orbit.time), orbit.time)
        orbit = system.advance(orbit, inputs, guess.budget, monodromy=True)
        return np.where(orbit.time >= until, np.sqrt(orbit.gap), np.nan)

    first = np.minimum(run(late.time * np.minimum(FIRST_RETURNS / late.returns, 0.5)), 0.5)
    possible &= first > THINNEST
    for share in (0.1, 0.3):  # most candidates are long cycles, which show it early
        run(share * late.time)
        possible &= np.abs(orbit.growth[0]) < DRIFTED
    best = run(late.time)
    count = orbit.returns * orbit.gap_time / orbit.time
    possible &= (best < FILLS * first) & (best * count > UNEVEN * FIRST_RETURNS * first)
    near_period, orbit.gap = orbit.gap_time.copy(), np.full(len(ensemble), np.inf)
    for _ in range(3):
        began, growth = orbit.time.copy(), orbit.growth[0].copy()
        direction = orbit.tangent * inputs.weight[:, None] ** 2
        run(began + near_period)
        possible &= total(total(direction * orbit.tangent)) > 0  # period doubling flips it
        # Neighbouring tori of a conservative system shear apart in proportion to time.
        stretch, shear = orbit.growth[0] - growth, np.log(orbit.time / began)
        possible &= (stretch > -STRETCH) & (stretch < shear + STRETCH)
    return possible & (run(2 * late.time) < FILLS * first)
