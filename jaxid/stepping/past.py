"""The past of one orbit of a delay equation: its steps, and the breakpoints among them. In JAX.

A *breakpoint* is a time at which the orbit is not smooth. Each delay meets it again later, and
makes a new one of the next order. No delay reads across a breakpoint within a step, so the
right-hand side is smooth there, even a little past its end.

Source: Bellen and Zennaro, Numerical Methods for Delay Differential Equations (2003).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxid.batch import jnp
from jaxid.stepping.piecewise import VectorField
from jaxid.stepping.step_control import hermite

# A step reads at most so many earlier ones through each delay, and so cannot pass over a spike.
SPAN = 8
# Steps end on the breakpoints up to the first order. With many delays they stop at a lower one,
# which keeps the number that spread from one jump below the second.
HIGHEST_ORDER, MOST_BREAKPOINTS = 6, 1000


class Segment(NamedTuple):
    """A step as the quintic through its ends and its middle, with their slopes."""

    start: np.ndarray
    length: np.ndarray
    # `y` at both ends, its slopes there times the length, and the bulge with its tilt.
    terms: np.ndarray

    @classmethod
    def through(
        cls, start: np.ndarray, h: np.ndarray, *points: tuple[np.ndarray, np.ndarray]
    ) -> Segment:
        """From `y` and its slope at the start, the middle and the end."""
        (y0, f0), (middle, slope), (y1, f1) = ((y, h * f) for y, f in points)
        bulge = (middle - y0) - 0.5 * (y1 - y0) - 0.125 * (f0 - f1)
        tilt = slope - 1.5 * (y1 - y0) + 0.25 * (f0 + f1)
        return cls(start, h, jnp.stack([y0, y1, f0, f1, bulge, tilt]))

    @classmethod
    def straight(cls, start: np.ndarray, h: np.ndarray, y: np.ndarray, f: np.ndarray) -> Segment:
        return cls(start, h, jnp.stack([y, y + h * f, h * f, h * f, 0 * y, 0 * y]))

    def at(self, time: np.ndarray) -> np.ndarray:
        share, (y0, y1, f0, f1, bulge, tilt) = (time - self.start) / self.length, self.terms
        return hermite(share, 1.0, y0, y1, f0, f1, bulge + (share - 0.5) * tilt)

    @property
    def error(self) -> np.ndarray:
        """The most by which it differs from the quartic."""
        return 0.143 * self.terms[-1]


class Breakpoint(NamedTuple):
    time: np.ndarray
    order: np.ndarray  # of the lowest derivative that may jump
    segment: np.ndarray  # the number of the first one after it


def _rows[Record](table: Record, index: np.ndarray) -> Record:
    """Of a ring, whose length is a power of two."""
    return jax.tree.map(
        lambda x: x.at[index & (len(x) - 1)].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        ),
        table,
    )


def _with_row[Record](table: Record, index: np.ndarray, row: Record) -> Record:
    put = jax.lax.dynamic_update_index_in_dim
    return jax.tree.map(lambda x, new: put(x, new, index & (len(x) - 1), 0), table, row)


class Past(NamedTuple):
    """Both tables are rings, in which the newest row takes the place of the oldest."""

    segments: Segment
    breakpoints: Breakpoint
    stored: np.ndarray  # segments so far
    marked: np.ndarray  # breakpoints so far
    # For each delay:
    delays: np.ndarray
    reading: np.ndarray  # the number of the segment that it has reached
    passed: np.ndarray  # how many breakpoints it has left behind; 0 while it reads the history

    @classmethod
    def empty(cls, capacity: int, y: np.ndarray, delays: np.ndarray) -> Past:
        """Its one breakpoint is the start, where the orbit may jump away from the history."""
        zeros, counts = jnp.zeros(capacity), jnp.zeros(capacity, np.int64)
        segments = Segment(zeros, zeros + 1, jnp.zeros((capacity, 6, *y.shape)))
        none, each = jnp.zeros((), np.int64), jnp.zeros(len(delays), np.int64)
        return cls(segments, Breakpoint(zeros, counts, counts), none, none + 1, delays, each, each)

    @property
    def is_full(self) -> np.ndarray:
        return self.stored - self.reading.min() >= len(self.segments.start) - 2

    @property
    def latest(self) -> Segment:
        return _rows(self.segments, self.stored - 1)

    @property
    def at_breakpoint(self) -> np.ndarray:
        return _rows(self.breakpoints, self.marked - 1).segment == self.stored

    @property
    def ahead(self) -> Breakpoint:
        """For each delay, the next breakpoint, with the time at which it will be met."""
        found, waits = _rows(self.breakpoints, self.passed), self.passed < self.marked
        return found._replace(
            time=jnp.where(waits, found.time + self.delays, np.inf),
            segment=jnp.where(waits, found.segment, self.stored + 1),
        )

    def reaching(self, further: int) -> np.ndarray:
        """When each delay comes to a later segment, or inf if it has a breakpoint to pass first."""
        number = self.reading + further
        known = number < jnp.minimum(self.ahead.segment, self.stored)
        return jnp.where(known, _rows(self.segments.start, number) + self.delays, np.inf)

    def with_segment(self, segment: Segment, wanted: np.ndarray) -> Past:
        segments = _with_row(self.segments, self.stored, segment)
        return self._replace(segments=segments, stored=self.stored + wanted)

    def with_breakpoint(self, time: np.ndarray, order: np.ndarray, wanted: np.ndarray) -> Past:
        """Two that fall together become one, of the lower order."""
        count, last = len(self.delays), _rows(self.breakpoints, self.marked - 1)
        orders = range(2, HIGHEST_ORDER + 1)
        highest = max(k for k in orders if k == 2 or math.comb(count + k, k) <= MOST_BREAKPOINTS)
        wanted = wanted & (order < highest)
        same = wanted & (last.segment == self.stored)
        row = Breakpoint(time, jnp.where(same, jnp.minimum(order, last.order), order), self.stored)
        table = _with_row(self.breakpoints, self.marked - same, row)
        return self._replace(breakpoints=table, marked=self.marked + (wanted & ~same))

    def window(self, time: np.ndarray, present: Segment, h: np.ndarray) -> Window:
        """For a step of about `h` from this `time`, of which `present` is a guess."""
        numbers = self.reading[:, None] + np.arange(SPAN)
        segments = _rows(self.segments, numbers)
        edges = jnp.where(numbers == self.stored, time, segments.start)
        edges = jnp.where(numbers < self.ahead.segment[:, None], edges, np.inf)
        own = self.stored - self.reading
        return Window(segments, edges, present, own, self.passed > 0, self.delays < h / 4)


class Window(NamedTuple):
    """The part of the past that one step reads. All but `present` have a row for each delay."""

    segments: Segment
    edges: np.ndarray  # the time from which each of them holds
    present: Segment  # the step itself
    place: np.ndarray  # of that among the segments
    begun: np.ndarray  # whether the delay has left the history
    short: np.ndarray  # whether it lies well within the step

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the terms of one segment."""
        return self.present.terms.shape

    def rounded(self, errors: np.ndarray) -> Window:
        """With errors in the terms of every segment, as shares of its `y`."""
        segments, present = (
            x._replace(terms=x.terms + errors * x.terms[..., :1, :, :])
            for x in (self.segments, self.present)
        )
        return self._replace(segments=segments, present=present)

    def at(self, delay: int, time: np.ndarray) -> np.ndarray:
        k = (self.edges[delay, 1:] <= time).sum()

        def chosen(rows: np.ndarray, own: np.ndarray) -> np.ndarray:
            row = jax.lax.dynamic_index_in_dim(rows[delay], k, 0, False)
            return jnp.where(k == self.place[delay], own, row)

        return jax.tree.map(chosen, self.segments, self.present).at(time)


@dataclass(frozen=True)
class Recall:
    """The further inputs of a model with delays, as `stepping.lagged` lists them.

    `moved` is zero, and has an entry for each tangent. Its derivative is 1 along that tangent, so
    differentiating this reads the tangent's own past.
    """

    window: Window
    origin: np.ndarray  # the coordinates at the start
    moved: np.ndarray

    def __call__(self, field: VectorField, time: np.ndarray, u: np.ndarray) -> np.ndarray:
        def lifted(y: np.ndarray) -> np.ndarray:
            return y[0] + (self.moved[:, None] * y[1:]).sum(axis=0)

        window, delays, states = self.window, field.delays(), []
        # A short delay takes only a difference from the guess, so the guess matters little.
        offset = u - lifted(window.present.at(time))
        for k, delay in enumerate(delays):
            then = lifted(window.at(k, time - delay))
            then = jnp.where(window.short[k], then + offset, then)
            states.append(field.states(then)[0])
        values = jnp.stack([states[k][i] for i, k in field.pieces.lags])
        # Once the history is left behind it stands still, so that its switches no longer fire.
        times = field.epoch + jnp.where(window.begun, -0.5 * delays, time - delays)
        begun = jnp.where(window.begun, 1.0, 0.0)
        return jnp.concatenate([values, begun, times, field.states(self.origin)[0]])
