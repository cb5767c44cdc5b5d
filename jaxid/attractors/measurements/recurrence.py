"""Recurrence: an orbit's return to where it was, which suggests a cycle and its period."""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.attractors.tolerances import TOLERANCES as TOL
from jaxid.batch import batch, jnp, select
from jaxid.integration.cell_system import CellSystem
from jaxid.integration.orbit import Orbit, depth_below_peak, peak_height, section
from jaxid.integration.recording import SAME_POINT
from jaxid.stepping.chart import NEAREST_TO_ZERO, Chart, on_circle


@batch
@dataclass
class Candidate:
    """A suspected cycle."""

    period: np.ndarray  # NaN for none
    returns: np.ndarray  # to the section, per period
    steps: np.ndarray  # per period
    extent: np.ndarray
    fading: np.ndarray  # the states that were left out of the returns


@batch
@dataclass
class Recurrence:
    """What has happened since the anchor was set."""

    began: np.ndarray  # in steps
    returns: np.ndarray
    low: np.ndarray
    high: np.ndarray
    earlier_low: np.ndarray  # under the anchor before
    earlier_high: np.ndarray
    repeats: np.ndarray  # anchors in a row that were met exactly, after the same time
    last_period: np.ndarray
    candidate: Candidate
    growth: np.ndarray  # of the tangent vector, lately
    rejected: np.ndarray  # whether a candidate has been tried

    @classmethod
    def none(cls, orbit: Orbit) -> Recurrence:
        u, zero, one = orbit.state.u, np.zeros(()), np.ones(())
        candidate = Candidate(np.array(np.nan), one, one, np.ones(len(u)), orbit.absent)
        return cls(zero, zero, u, u, u, u, zero, zero, candidate, zero, np.array(False))

    @property
    def by_chance(self) -> np.ndarray:
        """Whether the orbit looks so chaotic that a close return means nothing."""
        return self.growth >= TOL.chance_growth


def extents(chart: Chart, orbit: Orbit, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each coordinate's range, but no less than would make a resting state look like noise."""
    span = on_circle(high - low, orbit.inputs.turn, 0.5)
    unit = jnp.where(chart.curved, 1.0, jnp.maximum(orbit.peak, orbit.scale))
    liveliest = jnp.where(orbit.absent, 0.0, jnp.minimum(span / unit, 1.0)).max()
    least = jnp.maximum(TOL.least_range * liveliest * unit, TOL.point * orbit.scale)
    return jnp.maximum(span, least)


def trough_depth(system: CellSystem, orbit: Orbit, u: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """The share of its `extent` to which each group of compartments has sunk, if it comes back.

    It grows from that level, so a return is close only in proportion to it. Other states have 1.
    """
    found = np.ones(len(u))
    for group in system.groups:
        members = np.isin(np.arange(len(u)), group)
        level = jnp.where(members, abs(u) / extent, 0.0).max()
        returns = (members & (extent > TOL.faint * orbit.peak)).any() & (level > 0)
        found = jnp.where(members & returns, jnp.clip(level, NEAREST_TO_ZERO, found), found)
    return found


def closeness_at(system: CellSystem, orbit: Orbit, u: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """The metric of the returns to a point."""
    if not system.groups:
        return 1 / extent
    return 1 / (extent * jnp.minimum(trough_depth(system, orbit, u, extent) / TOL.faint, 1.0))


def review(
    system: CellSystem, orbit: Orbit, recurrence: Recurrence, calm_since: np.ndarray
) -> Recurrence:
    """Take in the last round. If the anchor ends, note its candidate and set another.

    The steps up to `calm_since` were chaos that has ended, and do not count towards its age.
    """
    chart, state, inputs = system.chart, orbit.state, orbit.inputs
    low, high = jnp.minimum(recurrence.low, state.low), jnp.maximum(recurrence.high, state.high)
    growth = recurrence.growth * TOL.growth_memory + state.growth[0]
    recurrence = replace(recurrence, low=low, high=high, growth=growth)
    age, close = state.steps - recurrence.began, state.gap < TOL.close_return**2
    # After a rejection, wait for the closest return: long cycles pass near shorter, unstable ones.
    ends = (close & ~recurrence.rejected) | (age >= TOL.anchor_age * (state.steps - calm_since))

    fading, extent = orbit.absent, extents(chart, orbit, low, high)
    if chart.curved.any():
        earlier = peak_height(chart, state.u, recurrence.earlier_low, recurrence.earlier_high)
        falling = earlier - peak_height(chart, state.u, low, high) > TOL.falling_peaks * (
            high - low
        )
        fading |= chart.curved & falling & (depth_below_peak(chart, orbit, low, high) > TOL.faded)
    share = state.gap_time / (state.time - inputs.anchor_time)
    candidate = Candidate(
        # Where the flow all but stops, the time of a return can be anything.
        period=jnp.where(close & (share > 0) & (share < 2), state.gap_time, np.nan),
        returns=jnp.maximum(share * (state.returns - recurrence.returns), 1.0),
        steps=share * age,
        extent=extent,
        fading=inputs.closeness == 0,
    )
    again = state.gap < SAME_POINT**2
    again &= abs(state.gap_time / recurrence.last_period - 1) < SAME_POINT
    renewed = replace(
        recurrence,
        began=state.steps,
        returns=state.returns,
        low=state.u,
        high=state.u,
        earlier_low=low,
        earlier_high=high,
        repeats=jnp.where(again, recurrence.repeats + 1, 0.0),
        last_period=state.gap_time,
        candidate=candidate,
    )
    closeness = jnp.where(fading, 0.0, closeness_at(system, orbit, state.u, extent))
    anchored = replace(
        inputs,
        anchor=state.u,
        anchor_time=state.time,
        flow=state.slope,
        closeness=closeness,
        normal=section(state.slope, closeness),
    )
    state.gap = jnp.where(ends, np.inf, state.gap)
    recurrence, orbit.inputs = select(ends, (renewed, anchored), (recurrence, inputs))
    return recurrence
