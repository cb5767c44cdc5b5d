"""Watching an orbit for a return to where it was, which suggests a cycle and its period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.stepping import SAME_POINT
from jaxid.dynamics.system import System
from jaxid.dynamics.tracks import Tracks, crest, extents, section

# A return this close, in units of the orbit's range, is worth the cost of shooting.
CLOSE_RETURN = 0.01
# An anchor is given up once it is older than this share of the run, so any period is seen in time.
PATIENCE = 1 / 3
# Tangent growth (a log) beyond which a close return is a chance meeting in chaos.
CHANCE_GROWTH = 6.0
# A population this far (a log) below its highest, with falling peaks, is left out of returns.
FADED = 2.0


@batch
@dataclass
class Lead(Batch):
    """A suspected cycle."""

    period: Any  # NaN for none
    returns: Any  # to the section, per period
    steps: Any  # per period
    extent: Any  # (state, cell)
    fading: Any


@batch
@dataclass
class Watch(Batch):
    """What has happened since the anchor was set."""

    began: Any  # in steps
    returns: Any
    growth: Any
    low: Any
    high: Any
    earlier_low: Any  # under the anchor before
    earlier_high: Any
    repeats: Any  # anchors in a row that were met exactly, after the same time
    last_period: Any
    lead: Lead


def start_watch(tracks: Tracks) -> Watch:
    u, cells = tracks.orbit.u, len(tracks)
    lead = Lead(
        np.full(cells, np.nan), np.ones(cells), np.ones(cells), np.ones_like(u), tracks.absent.copy()
    )
    began, returns, growth, repeats, period = np.zeros((5, cells))
    low, high, earlier_low, earlier_high = np.stack([u] * 4)
    return Watch(began, returns, growth, low, high, earlier_low, earlier_high, repeats, period, lead)


def review(system: System, tracks: Tracks, watch: Watch) -> None:
    """Take in the last round. Where the watch ends, note its lead and set a new anchor."""
    orbit, course = tracks.orbit, tracks.course
    watch.low, watch.high = np.minimum(watch.low, orbit.low), np.maximum(watch.high, orbit.high)
    watch.growth = watch.growth + orbit.growth[0]
    age = orbit.steps - watch.began
    close = (orbit.gap < CLOSE_RETURN**2) & (watch.growth < CHANCE_GROWTH)
    exact = orbit.gap < SAME_POINT**2
    ends = close | (age >= PATIENCE * orbit.steps)
    if not ends.any():
        return

    height = crest(system, orbit.u, watch.low, watch.high)
    fall = crest(system, orbit.u, watch.earlier_low, watch.earlier_high) - height
    depth = crest(system, orbit.u, tracks.lowest_ever, tracks.highest_ever) - height
    fading = system.chart.curved & (fall > 0.05 * (watch.high - watch.low)) & (depth > FADED)
    fading |= tracks.absent
    extent = extents(system, tracks, watch.low, watch.high)
    share = orbit.gap_time / (orbit.time - course.anchor_time)
    lead = Lead(
        period=np.where(close, orbit.gap_time, np.nan),
        returns=np.maximum(share * (orbit.returns - watch.returns), 1),
        steps=share * age,
        extent=extent,
        fading=course.closeness == 0,
    )
    watch.lead[ends] = lead[ends]
    again = exact & (np.abs(orbit.gap_time / watch.last_period - 1) < SAME_POINT)
    closeness = np.where(fading, 0, 1 / extent)
    for record, values in (
        (watch, {"repeats": (watch.repeats + 1) * again, "last_period": orbit.gap_time}),
        (watch, {"earlier_low": watch.low, "earlier_high": watch.high, "growth": 0}),
        (watch, {"low": orbit.u, "high": orbit.u, "began": orbit.steps, "returns": orbit.returns}),
        (course, {"anchor": orbit.u, "anchor_time": orbit.time, "flow": orbit.slope}),
        (course, {"closeness": closeness, "normal": section(orbit.slope, closeness)}),
        (orbit, {"gap": np.inf}),
    ):
        for name, value in values.items():
            setattr(record, name, np.where(ends, value, getattr(record, name)))
