"""Recurrence: an orbit's return to where it was, which suggests a cycle and its period."""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.batch import Batch, Flags, Scalars, StateFlags, Vectors, batch, jnp, select
from jaxid.integration.ensemble import Ensemble, extents, peak_height, section
from jaxid.integration.recording import SAME_POINT
from jaxid.stepping.chart import Chart

# A return this close, in units of the orbit's range, is worth the cost of shooting.
CLOSE_RETURN = 0.01
# An anchor is given up once it is older than this share of the run, so any period is seen in time.
PATIENCE = 1 / 3
# Recent tangent growth (a log) beyond which a close return is a chance meeting in chaos.
CHANCE_GROWTH = 6.0
# A population this far (a log) below its highest, with falling peaks, is left out of returns.
FADED = 2.0
# An orbit that closes this many times in a row, yet is not proved stable, is on an unstable cycle.
REPEATS = 6


@batch
@dataclass
class Candidate(Batch):
    """A suspected cycle."""

    period: Scalars  # NaN for none
    returns: Scalars  # to the section, per period
    steps: Scalars  # per period
    extent: Vectors
    fading: StateFlags


@batch
@dataclass
class Recurrence(Batch):
    """What has happened since the anchor was set."""

    began: Scalars  # in steps
    returns: Scalars
    low: Vectors
    high: Vectors
    earlier_low: Vectors  # under the anchor before
    earlier_high: Vectors
    repeats: Scalars  # anchors in a row that were met exactly, after the same time
    last_period: Scalars
    candidate: Candidate
    growth: Scalars  # of the tangent vector over roughly the last quarter of the run
    rejected: Flags  # whether a candidate has come to nothing


def start_recurrence(ensemble: Ensemble) -> Recurrence:
    u, cells = ensemble.orbit.u, len(ensemble)
    candidate = Candidate(
        np.full(cells, np.nan),
        np.ones(cells),
        np.ones(cells),
        np.ones_like(u),
        ensemble.absent.copy(),
    )
    began, returns, repeats, period, growth = np.zeros((5, cells))
    rejected = np.zeros(cells, bool)
    low, high, *earlier = np.stack([u] * 4)
    return Recurrence(
        began,
        returns,
        low,
        high,
        earlier[0],
        earlier[1],
        repeats,
        period,
        candidate,
        growth,
        rejected,
    )


def promising(recurrence: Recurrence) -> np.ndarray:
    """The candidates that are worth following before the end of the run."""
    return jnp.isfinite(recurrence.candidate.period) & (recurrence.growth < CHANCE_GROWTH)


def reject_candidate(recurrence: Recurrence, cells: np.ndarray) -> None:
    recurrence.candidate.period[cells], recurrence.rejected[cells] = np.nan, True


def review(chart: Chart, ensemble: Ensemble, recurrence: Recurrence) -> Recurrence:
    """Take in the last round, in JAX. Where an anchor ends, note its candidate and set another."""
    orbit, inputs = ensemble.orbit, ensemble.inputs
    low, high = jnp.minimum(recurrence.low, orbit.low), jnp.maximum(recurrence.high, orbit.high)
    recurrence = replace(
        recurrence, low=low, high=high, growth=recurrence.growth * (2 / 3) + orbit.growth[0]
    )
    age = orbit.steps - recurrence.began
    close = orbit.gap < CLOSE_RETURN**2
    exact = orbit.gap < SAME_POINT**2
    # After a rejection, wait for the closest return: long cycles pass near shorter, unstable ones.
    ends = (close & ~recurrence.rejected) | (age >= PATIENCE * orbit.steps)

    height = peak_height(chart, orbit.u, low, high)
    fall = peak_height(chart, orbit.u, recurrence.earlier_low, recurrence.earlier_high) - height
    depth = peak_height(chart, orbit.u, ensemble.lowest_ever, ensemble.highest_ever) - height
    fading = ensemble.absent | (chart.curved & (fall > 0.05 * (high - low)) & (depth > FADED))
    extent = extents(chart, ensemble, low, high)
    share = orbit.gap_time / (orbit.time - inputs.anchor_time)
    candidate = Candidate(
        period=jnp.where(close, orbit.gap_time, np.nan),
        returns=jnp.maximum(share * (orbit.returns - recurrence.returns), 1),
        steps=share * age,
        extent=extent,
        fading=inputs.closeness == 0,
    )
    again = exact & (abs(orbit.gap_time / recurrence.last_period - 1) < SAME_POINT)
    renewed = replace(
        recurrence,
        began=orbit.steps,
        returns=orbit.returns,
        low=orbit.u,
        high=orbit.u,
        earlier_low=low,
        earlier_high=high,
        repeats=jnp.where(again, recurrence.repeats + 1, 0),
        last_period=orbit.gap_time,
        candidate=candidate,
    )
    closeness = jnp.where(fading, 0, 1 / extent)
    anchored = replace(
        inputs,
        anchor=orbit.u,
        anchor_time=orbit.time,
        flow=orbit.slope,
        closeness=closeness,
        normal=section(orbit.slope, closeness),
    )
    orbit.gap = jnp.where(ends, np.inf, orbit.gap)
    recurrence, ensemble.inputs = select(ends, (renewed, anchored), (recurrence, inputs))
    return recurrence
