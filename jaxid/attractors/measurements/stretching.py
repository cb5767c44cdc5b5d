"""A longer look at an orbit whose exponent is too near zero for its run to tell.

The tangent's length swings along an attractor, and that hides a slow trend. Its log is therefore
averaged over blocks of time, with the direction of the flow left out. The averages are level on a
torus, rise in weak chaos, and fall on the way to a cycle. Close to locking they swing too slowly
for that to show, and the returns to a section are examined instead.

Sources: averages that converge fast on tori, as in Sander and Meiss, Physica D 411 (2020), and the
Poincaré maps in Parker and Chua, Practical Numerical Algorithms for Chaotic Systems (1989). The
measures of evenness are jaxid's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp, lax
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit, generic_vectors
from jaxid.integration.solver_state import SolverState
from jaxid.invariants.stability import diagonal

_UNKNOWN, _NO = np.array(np.nan), np.array(False)


class Trend(NamedTuple):
    """Of the levels, which are logs. Numbers are NaN if the look was given up, or never taken."""

    taken: np.ndarray = _NO
    growth: np.ndarray = _UNKNOWN  # the lesser rise of the two halves
    rate: np.ndarray = _UNKNOWN
    error: np.ndarray = _UNKNOWN
    swing: np.ndarray = _UNKNOWN  # between the lowest and the highest
    off_shear: np.ndarray = _UNKNOWN  # how far they leave the band between level and linear growth
    spread: np.ndarray = _UNKNOWN  # the closest return times its number: near zero on a cycle
    open: np.ndarray = _NO  # they do not keep falling, so the orbit may be close to locking


class Filling(NamedTuple):
    """Of the returns to a section."""

    taken: np.ndarray = _NO
    even: np.ndarray = _NO  # they are spaced as on a torus, and nothing stretches between them
    nearing: np.ndarray = _UNKNOWN  # the closest late return, over the closest of the first few


@batch
@dataclass
class Look:
    """What has been found since the end of a run."""

    trend: Trend = Trend()  # noqa: RUF009
    filling: Filling = Filling()  # noqa: RUF009
    keeps_volume: np.ndarray | np.bool_ = np.False_
    saddle_sought: np.ndarray | np.bool_ = np.False_
    curvature: np.ndarray | float = np.nan  # as at a `Threshold`


def measure_trend(means: np.ndarray, block: np.ndarray, spread: np.ndarray) -> Trend:
    """From the mean log of the stretching in each `block` of time."""
    # In the first block the tangent turns to the direction of most stretching.
    levels = (means[1:-2] + 2 * means[2:-1] + means[3:]) / 4
    middles, half = np.arange(2, len(means) - 1) + 0.5, len(levels) // 2
    steps, rise = levels[1:] - levels[:-1], levels - levels[0]
    mean = rise[-1] / len(steps)
    scatter = jnp.sqrt(((steps - mean) ** 2).sum() / (len(steps) * (len(steps) - 1)))
    falls = (-rise[-1] > TOL.one_way * abs(steps).sum()) & (-rise[-1] > TOL.level)
    return Trend(
        taken=np.array(True),
        growth=jnp.minimum(rise[half], rise[-1] - rise[half]),
        rate=mean / block,
        error=TOL.smoothed * scatter / block,
        swing=levels.max() - levels.min(),
        off_shear=jnp.maximum(-rise, rise - np.log(middles / middles[0])).max(),
        spread=spread,
        open=(abs(rise[-1]) < np.inf) & ~falls,
    )


def closest_return(state: SolverState) -> tuple[np.ndarray, np.ndarray]:
    """Its distance, or NaN if the steps ran out, and about which return it was."""
    distance = jnp.where(state.time >= state.until, jnp.sqrt(state.gap), np.nan)
    return distance, state.returns * state.gap_time / state.time


def evenly_spaced(state: SolverState, first_gap: np.ndarray, early: np.ndarray) -> np.ndarray:
    """Whether the closest return is a torus's, given the number and time of some `early` ones.

    On a cycle, the solver's error can make any later lap the best return. On a torus, each repeat
    of a close return is farther away than the last.
    """
    distance, number = closest_return(state)
    numbers, laps = early[:, 0], state.gap_time / early[:, 1]
    repeats = abs(laps - jnp.maximum(jnp.round(laps), 2.0)) * numbers < TOL.same_lap
    nearer = (distance < TOL.fills * first_gap) & ~(repeats & (numbers > TOL.first_returns)).any()
    return nearer & (distance * number > TOL.uneven * TOL.first_returns * first_gap)


def bearing(state: SolverState, weight: np.ndarray) -> np.ndarray:
    """The time, the growth, and then the direction of a generic tangent vector."""
    vector = weight * (state.tangent @ generic_vectors(np.ones(len(state.growth)), 1)[:, 0])
    return jnp.concatenate([state.time[None], state.growth[:1], vector])


def unstretched(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether the `bearing` is the same at two close returns. Period doubling flips the tangent.

    Neighbouring tori of a conservative system may shear apart in proportion to time.
    """
    stretch, shear = after[1] - before[1], jnp.log(after[0] / before[0])
    return (after[2:] @ before[2:] > 0) & (stretch > -TOL.stretch) & (stretch < shear + TOL.stretch)


def keeps_volume(system: CellSystem, orbit: Orbit) -> np.ndarray:
    """Whether the flow in the chart's coordinates has no divergence at some points of the orbit."""
    chart, inputs = system.chart, orbit.inputs

    def at(point: np.ndarray) -> np.ndarray:
        u = chart.held(point[1:], inputs.lowest, inputs.highest)
        rates, jacobian = system.linearize(point[0], x := chart.states(u))
        terms = diagonal(jacobian)
        bending = jnp.where(chart.populations, rates / (x - chart.face(u)), 0.0)
        size = (abs(terms) + abs(bending)).sum()
        return abs((terms - bending).sum()) <= TOL.no_divergence * size

    return _NO if system.events else lax.map(at, orbit.earlier_points).all()
