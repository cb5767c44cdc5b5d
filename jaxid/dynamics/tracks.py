"""The orbits being followed, and what is remembered of each between rounds of steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxid.dynamics.averages import Sums
from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.field import scatter
from jaxid.dynamics.forcing import forcing_period
from jaxid.dynamics.lingering import skip_ahead
from jaxid.dynamics.stepping import Course, Orbit
from jaxid.dynamics.system import System

# Below these shares of its scale, a state's error is absolute. A state with a lower bound may dip
# very low and return, so its error stays relative much longer.
FREE_FLOOR = 1e-3
BOUNDED_FLOOR = 1e-30
# A state's scale follows its size down, but no further than this share of its largest size.
SMALLEST_SCALE = 1e-6


@batch
@dataclass
class Tracks(Batch):
    cell: Any
    orbit: Orbit  # the last round alone, but for `steps` and the returns
    course: Course
    absent: Any  # (state, cell): starts on a face, and so stays there
    lowest_ever: Any  # coordinates
    highest_ever: Any
    peak: Any  # the largest size of each state so far
    scale: Any  # the unit of each coordinate
    several_clocks: Any  # forced at more than one frequency
    # Earlier points of the orbit, as (time, *coordinates): the start of the last round, and the
    # last two at which the count of steps had doubled.
    marks: Any
    next_mark: Any
    solver_chosen: Any  # the counts of steps and returns when the solver was last reviewed
    solver_chosen_at: Any

    @property
    def now(self) -> np.ndarray:
        return self.course.epoch + self.orbit.time


def start_tracks(
    system: System, x: np.ndarray, params: np.ndarray, rtol: float, vectors: int, implicit: bool
) -> Tracks:
    chart, (states, cells) = system.chart, x.shape
    u, absent = chart.start(x)
    forcing = forcing_period(system.field, x, params)
    peak, scale = np.abs(x), chart.first_scale(x)
    zeros = np.zeros((states, cells))
    course = Course(
        params,
        epoch=np.zeros(cells),
        forcing=forcing.period,
        longest_step=forcing.longest_step,
        rtol=np.full(cells, rtol),
        tangent_rtol=np.full(cells, rtol),
        floor=zeros.copy(),
        weight=zeros.copy(),
        lowest=(window := chart.window(u, absent))[0],
        highest=window[1],
        anchor=u.copy(),
        anchor_time=np.zeros(cells),
        flow=zeros.copy(),
        normal=zeros.copy(),
        closeness=np.where(absent, 0, 1 / scale),
        exhaustive=np.zeros(cells),
        stiffness=np.full(cells, 1.0 * implicit),
    )
    orbit = fresh_orbit(u, spread_vectors(scale, vectors), np.ones(cells))
    marks = np.stack([np.concatenate([np.zeros((1, cells)), u])] * 3)
    tracks = Tracks(
        cell=np.arange(cells),
        orbit=orbit,
        course=course,
        absent=absent,
        lowest_ever=u.copy(),
        highest_ever=u.copy(),
        peak=peak,
        scale=scale,
        several_clocks=forcing.several,
        marks=marks,
        next_mark=np.zeros(cells),
        solver_chosen=np.zeros((2, cells)),
        solver_chosen_at=np.zeros(cells),
    )
    _apply_scale(system, tracks)
    if next(system.arrivals) == 1:  # while the first thread compiles the main loop
        system.advance(fresh_orbit(u, spread_vectors(scale, states), orbit.step), course, 0, True)
    orbit.slope = system.advance(orbit, course, 0).slope
    speed = np.abs(orbit.slope / scale).max(axis=0)
    orbit.step = np.minimum(np.where(speed > 0, 1e-3 / speed, 1e-6), course.longest_step)
    return tracks


def spread_vectors(scale: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal tangent vectors that lie along no axis and no symmetry of the model."""
    directions = np.linalg.qr(0.5 + scatter(count, len(scale)))[0]
    return directions[:, :, None] * scale[:, None]


def fresh_orbit(u: np.ndarray, tangent: np.ndarray, step: np.ndarray) -> Orbit:
    def per_cell(value: float) -> np.ndarray:
        return np.full(len(step), value)

    return Orbit(
        time=per_cell(0.0),
        until=per_cell(np.inf),
        last_step=per_cell(0.0),
        step=step.copy(),
        steps=per_cell(0.0),
        u=u.copy(),
        slope=np.zeros_like(u),
        tangent=tangent,
        growth=np.zeros(tangent.shape[1:]),
        shift=np.zeros(tangent.shape[1:]),
        low=u.copy(),
        high=u.copy(),
        integral=np.zeros_like(u),
        returns=per_cell(0.0),
        gap=per_cell(np.inf),
        gap_time=per_cell(np.nan),
        land_after=per_cell(np.inf),
    )


def run_round(
    system: System, tracks: Tracks, steps: np.ndarray, deadline: np.ndarray, skip: bool = False
) -> Sums:
    """Take `steps` steps, stopping at the time `deadline`. With `skip`, pass over mere waiting."""
    old, course = tracks.orbit, tracks.course
    course.epoch = course.epoch + old.time
    course.anchor_time = course.anchor_time - old.time
    tracks.marks[0, 0], tracks.marks[0, 1:] = course.epoch, old.u
    if (due := old.steps >= tracks.next_mark).any():
        tracks.marks[1:] = np.where(due, tracks.marks[:2], tracks.marks[1:])
        tracks.next_mark = np.where(due, 2 * old.steps, tracks.next_mark)
    start = replace(
        old,
        time=np.zeros_like(old.time),
        until=deadline - course.epoch,
        growth=np.zeros_like(old.growth),
        integral=np.zeros_like(old.integral),
        low=old.u,
        high=old.u,
    )
    tracks.orbit = new = system.advance(start, course, steps)
    if skip:
        skip_ahead(system, new, course, tracks.highest_ever, tracks.absent)
    drift = new.u - old.u  # of an absent state, its invasion rate; the state itself stays put
    new.u, new.low, new.high = (
        np.where(tracks.absent, old.u, u) for u in (new.u, new.low, new.high)
    )
    tracks.lowest_ever = np.minimum(tracks.lowest_ever, new.low)
    tracks.highest_ever = np.maximum(tracks.highest_ever, new.high)
    return Sums.of_round(new, drift, new.returns - old.returns)


def rescale(system: System, tracks: Tracks, size: np.ndarray, shrink: np.ndarray) -> None:
    """Fit the scales to the states' latest `size`. They fall only in cells that may `shrink`."""
    first = (tracks.peak == 0) & (size > 0)
    tracks.peak = np.maximum(tracks.peak, size)
    least = np.where(first, 0, np.where(shrink & (size > 0), 0.25, 1) * tracks.scale)
    wanted = np.maximum(np.maximum(size, least), SMALLEST_SCALE * tracks.peak)
    tracks.scale = np.where(system.chart.curved, 1, np.maximum(wanted, 1e-150))
    _apply_scale(system, tracks)


def _apply_scale(system: System, tracks: Tracks) -> None:
    tracks.course.weight = 1 / tracks.scale
    tracks.course.floor = tracks.scale * np.where(system.field.low == 0, BOUNDED_FLOOR, FREE_FLOOR)


def section(flow: np.ndarray, closeness: np.ndarray) -> np.ndarray:
    """The normal of the plane across `flow`, scaled so that heights above it are times."""
    normal = flow * closeness**2
    return np.nan_to_num(normal / (normal * flow).sum(axis=0), nan=0, posinf=0, neginf=0)


def extents(system: System, tracks: Tracks, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each coordinate's range, but no less than would make a resting state look like noise."""
    unit = np.where(system.chart.curved, 1, np.maximum(tracks.peak, tracks.scale))
    liveliest = np.where(tracks.absent, 0, np.minimum((high - low) / unit, 1)).max(axis=0)
    return np.maximum(high - low, np.maximum(1e-3 * liveliest * unit, 1e-6 * tracks.scale))


def crest(system: System, u: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The log of a state's greatest distance from the face that `u` is nearer to."""
    found = np.where(system.chart.side(u) > 0, high, -low)
    # A logit has no limit, but a trait is never farther from one face than the other is.
    return np.where(system.chart.logit, np.minimum(found, 0), found)


def vanished(system: System, tracks: Tracks, x: np.ndarray, faint: np.ndarray) -> np.ndarray:
    """Which of the `faint` compartments would stay at their bound if all were put there."""
    faint = faint & system.compartments
    cells = np.flatnonzero(faint.any(axis=0))
    if len(cells):
        point = np.where(faint, system.field.low, x)[:, cells]
        rates = system.field.rates(tracks.now[cells], point, tracks.course.params[:, cells])
        faint[:, cells] &= rates == 0
    return faint


def own_length(system: System, tracks: Tracks) -> np.ndarray:
    """The log of the first tangent vector's length in the model's own variables."""
    logs = np.log(np.abs(tracks.orbit.tangent[:, 0])) + system.chart.log_stretch(tracks.orbit.u)
    return 0.5 * np.logaddexp.reduce(2 * np.where(tracks.absent, -np.inf, logs), axis=0)
