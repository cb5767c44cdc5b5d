"""The verdict `quasiperiodic`.

The exponent must be zero within its error, and the ranges steady. That also holds for slow spirals
onto a point or a cycle, very long cycles, and the weak chaos at the end of a period-doubling
cascade. Only on a torus does the stretching across the flow stay level, while no return is exact.
Close to locking it swings too slowly for that to show. Then the returns to a section must fill a
curve evenly, with no stretching from one close return to the next.

Source: the Poincaré maps of limit sets in Parker and Chua, Practical Numerical Algorithms for
Chaotic Systems (1989). The measures of evenness are jaxid's own.
"""

import numpy as np

from jaxid.attractors.outcome import Regime
from jaxid.attractors.verdicts.evidence import Evidence, Finding
from jaxid.attractors.verdicts.statistics import SIGMAS, Statistics
from jaxid.attractors.verdicts.stretching import Extension, trend
from jaxid.batch import Flags, Numbers, total
from jaxid.integration.ensemble import Ensemble
from jaxid.integration.system import System

# The extremes agree between the halves of the run to this share of the range.
STEADY_RANGE = 0.02
# The averages of the stretching (a log) are level within this. Where volume is kept nothing can
# attract, so they need only stay within the second figure of the shear between neighbouring tori.
LEVEL, SHEAR = 0.03, 0.7
# The closest return times its number is at least this, or the orbit may be a neutral cycle.
SPREAD = 1e-3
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


def judge(evidence: Evidence, cells: Numbers) -> Finding:
    run, system = Statistics(evidence, cells), evidence.system
    ensemble, early, late, gone = run.ensemble, run.window.early, run.window.late, run.gone
    wander = np.maximum(np.abs(late.low - early.low), np.abs(late.high - early.high)) / run.extent
    regular = run.trusted & run.clear & (gone | run.winding | (wander < STEADY_RANGE)).all(axis=0)
    regular &= run.rates[0] < SIGMAS * run.errors[0]
    torus = regular & run.aperiodic & ensemble.several_frequencies
    # A section of a torus needs two dimensions, or one that is a circle, or events that close it.
    along = system.field.dynamics.trivial_exponents
    room = ((~gone).sum(axis=0) - along >= 2) | (run.winding.sum(axis=0) - along >= 1)
    regular &= ~run.aperiodic & (room | bool(system.field.traced.events))
    nested = regular & _keeps_volume(system, ensemble) & (not system.field.traced.events)
    if regular.any():
        extension = Extension(run, regular)
        levels, times, spread = trend(extension, extension.time)
        rise, shear = levels - levels[0], np.log(times / times[0])
        level = np.ptp(levels, axis=0) < LEVEL
        sheared = ((rise > -SHEAR) & (rise < shear + SHEAR)).all(axis=0)
        sheared &= nested[regular]
        torus[regular] = (level | sheared) & (spread > SPREAD)
        # Levels that fall or rise throughout are no slow swing.
        one_way = np.abs(rise[-1]) > 0.99 * np.abs(np.diff(levels, axis=0)).sum(axis=0)
        regular[regular] = np.isfinite(rise[-1]) & ~(one_way & (rise[-1] < -LEVEL))
    if (regular := regular & ~torus).any():
        torus[regular] = _fills_curve(Extension(run, regular))
    found = run.outcome(on_attractor=True)
    found.regime[torus], found.nested = Regime.QUASIPERIODIC, nested
    return Finding.decided(cells, found)


def _keeps_volume(system: System, ensemble: Ensemble) -> Flags:
    """Whether the flow in the chart's coordinates has no divergence at some points of the orbit."""
    chart, inputs, found = system.chart, ensemble.inputs, np.ones(len(ensemble), bool)
    for point in ensemble.earlier_points:
        u = np.clip(point[1:], inputs.lowest, inputs.highest)
        rates, jacobian = system.field.linearize(point[0], x := chart.states(u), inputs.params)
        terms = np.einsum("iic->ic", jacobian)
        bending = np.where(chart.populations, rates / (x - chart.face(u)), 0)
        found &= np.abs(total(terms - bending)) <= 1e-12 * total(np.abs(terms) + np.abs(bending))
    return found


def _fills_curve(extension: Extension) -> Flags:
    first = extension.until(extension.time * np.minimum(FIRST_RETURNS / extension.returns, 0.5))
    first = np.minimum(first, 0.5)
    extension.wanted &= first > THINNEST
    earlier = []
    for share in (0.1, 0.3):  # most candidates are long cycles, which show it early
        extension.until(share * extension.time)
        earlier.append((extension.best_return, extension.orbit.gap_time.copy()))
        extension.wanted &= np.abs(extension.orbit.growth[0]) < DRIFTED
    best = extension.until(extension.time)
    extension.wanted &= best < FILLS * first
    extension.wanted &= best * extension.best_return > UNEVEN * FIRST_RETURNS * first
    near_period, extension.orbit.gap = extension.orbit.gap_time.copy(), np.full(len(first), np.inf)
    # On a cycle, the solver's error can make any later lap the best return. On a torus, each repeat
    # of a close return is farther away than the last.
    for number, time in earlier:
        laps = np.maximum(np.round(near_period / time), 2)
        repeats = np.abs(near_period / time - laps) * number < 0.25
        extension.wanted &= ~(repeats & (number > FIRST_RETURNS))
    for _ in range(3):
        began, growth = extension.orbit.time.copy(), extension.orbit.growth[0].copy()
        direction = extension.orbit.tangent * extension.inputs.weight[:, None] ** 2
        extension.until(began + near_period)
        orbit = extension.orbit
        extension.wanted &= total(total(direction * orbit.tangent)) > 0  # period doubling flips it
        # Neighbouring tori of a conservative system shear apart in proportion to time.
        stretch, shear = orbit.growth[0] - growth, np.log(orbit.time / began)
        extension.wanted &= (stretch > -STRETCH) & (stretch < shear + STRETCH)
    return extension.wanted & (extension.until(2 * extension.time) < FILLS * first)
