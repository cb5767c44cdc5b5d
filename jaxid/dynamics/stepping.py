"""The hot loop: adaptive steps of an orbit and its tangent vectors, in pure JAX.

Every array has cells on its last axis, and each state is an array of its own, so that XLA sees
nothing but elementwise work on contiguous lanes.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import diffrax as dx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.chart import Chart
from jaxid.dynamics.kernel import Layout
from jaxid.dynamics.solvers import ChordKvaerno5, RolledTsit5, UnrolledTsit5
from jaxid.models import elementary
from jaxid.models.program import Program

# A return this close, in units of the orbit's range, is taken as the first and not replaced.
SAME_POINT = 1e-4
# A later return replaces the best one only if it is this much closer, so short periods win.
CLOSER = 0.25
# Once a return map has contracted by this log, only the rate of contraction still matters.
FLATTENED, FLATTENED_RTOL = -40.0, 1e-4


@batch
@dataclass
class Orbit(Batch):
    """What the loop changes. Time is counted from `Course.epoch`, to keep its precision."""

    time: Any
    until: Any
    last_step: Any  # the call also ends when `steps` reaches this
    step: Any
    steps: Any
    u: Any  # (state, cell), in the chart's coordinates
    slope: Any
    tangent: Any  # (state, vector, cell)
    growth: Any  # (vector, cell): log of all the stretching taken out of `tangent`
    shift: Any  # (vector, cell): the time shift along the flow taken out of `tangent`
    low: Any
    high: Any
    integral: Any  # of the states in the model's own variables
    returns: Any  # to the section
    gap: Any  # the best return's distance from the anchor, squared
    gap_time: Any
    land_after: Any  # the first close return after this time ends the run


@batch
@dataclass
class Course(Batch):
    """What the loop only reads."""

    params: Any
    epoch: Any
    forcing: Any  # the forcing period
    longest_step: Any
    rtol: Any
    tangent_rtol: Any
    floor: Any  # (state, cell): below this size a state's error is absolute
    weight: Any  # (state, cell): the metric of the tangent vectors
    lowest: Any
    highest: Any
    # Returns are measured on the plane through `anchor` across `flow`, or, under forcing, at
    # whole periods after `anchor_time`.
    anchor: Any
    anchor_time: Any
    flow: Any
    normal: Any
    closeness: Any  # the metric of the returns
    exhaustive: Any  # 1 to keep the very closest return
    stiffness: Any  # the fast rate that moved the cell to the implicit solver, or 0


_PER_STATE = ("u", "slope", "tangent", "low", "high", "integral")


def _total(terms: Iterable[Any]) -> Any:
    first, *rest = terms
    return sum(rest, first)


def _rows(array: Any) -> list[Any]:
    return [array[i] for i in range(len(array))]


def _running(orbit: Orbit) -> Any:
    return (orbit.time < orbit.until) & (orbit.steps < orbit.last_step)


def _hermite(theta: Any, h: Any, u0: Any, u1: Any, f0: Any, f1: Any) -> Any:
    change = u1 - u0
    bend = (1 - theta) * (h * f0 - change) - theta * (h * f1 - change)
    return u0 + theta * (change + (1 - theta) * bend)


@dataclass(frozen=True)
class Stepper:
    """One compiled flavour of the loop.

    By default tangent vectors are orthonormalised after each step, and `growth` adds up to the
    Lyapunov exponents. With `monodromy` they lose their part along the flow and share one scale
    instead. That gives the derivative of a return map whose multipliers may be far below 1e-16.
    """

    rates: Program
    chart: Chart
    forced: bool
    monodromy: bool
    vectors: int
    implicit: bool
    layout: Layout

    def __call__(self, cells: tuple[Orbit, Course], constants: Any) -> Orbit:
        orbit, course = cells
        orbit = replace(orbit, **{name: _rows(getattr(orbit, name)) for name in _PER_STATE})
        course = replace(course, rtol=course.rtol**-2, tangent_rtol=course.tangent_rtol**-2)
        tables = {name: _rows(value) for name, value in vars(course).items() if value.ndim == 2}
        given = lax.optimization_barrier((replace(course, **tables), _rows(constants)))

        def start(orbit: Orbit, given: Any) -> Any:
            return self._field(0.0, (orbit.u, orbit.tangent, None), (orbit.time, *given))

        orbit, slopes = lax.while_loop(
            lambda carry: jnp.any(_running(carry[0])),
            lambda carry: self.layout.planned(self._step)(*carry, given),
            (replace(orbit, slope=None), self.layout.planned(start)(orbit, given)),
        )
        orbit = replace(orbit, slope=slopes[0])
        return replace(orbit, **{name: jnp.stack(getattr(orbit, name)) for name in _PER_STATE})

    def _solver(self) -> Any:
        if self.implicit:
            return ChordKvaerno5(self.layout.planned)
        return RolledTsit5(self.layout.planned) if self.layout.rolled else UnrolledTsit5()

    def _field(self, offset: Any, y: Any, args: Any) -> Any:
        """Slopes of the coordinates, the tangent vectors and the integrals."""
        time, course, constants = args
        x, stretches = zip(
            *map(self.chart.traced_state, range(len(y[0])), y[0], course.lowest, course.highest),
            strict=True,
        )
        pushed = [w if s is None else s * w for s, w in zip(stretches, y[1], strict=True)]
        given = course.epoch + time + offset, course.params, constants
        rates, tangents = linearized(self.rates, list(x), pushed, *given)
        return rates, tangents, list(x)

    def _step(self, old: Orbit, slopes: Any, given: Any) -> tuple[Orbit, Any]:
        course, args = given[0], (old.time, *given)
        left = old.until - old.time
        running, last = _running(old), old.step >= left
        h = jnp.where(last, left, old.step)
        solver = self._solver()
        term = dx.ODETerm(self._field)
        (u, tangent, integral), errors, _, ends, _ = solver.step(
            term, 0.0, h, (old.u, old.tangent, old.integral), args, slopes, False
        )
        error = self._error(old, u, errors, course)
        accepted = running & (error < 1)
        new = replace(
            old,
            time=jnp.where(last, old.until, old.time + h),
            u=u,
            tangent=tangent,
            integral=integral,
        )
        new = self._with_ranges(old, new, h, slopes[0], ends[0])
        new, landing = self._with_return(old, new, h, slopes[0], ends[0], course)
        new, ends = self._rescaled(new, ends, h, args)
        if self.implicit and self.monodromy:
            new = _with_stiff_growth(old, new, h, slopes[1], ends[1], course.weight)
        proposal = h * _step_factor(error, solver.order(term))
        proposal = jnp.where(proposal > course.longest_step, course.longest_step, proposal)
        keep = accepted
        if self.monodromy and not self.forced:
            lands = accepted & (landing > old.land_after)
            keep = accepted & ~lands
            old = replace(
                old,
                until=jnp.where(lands, landing, old.until),
                land_after=jnp.where(lands, jnp.inf, old.land_after),
            )
        new, ends = jax.tree.map(
            lambda a, b: a if a is b else jnp.where(keep, a, b), (new, ends), (old, slopes)
        )
        step = jnp.where(running & ~(accepted & last), proposal, old.step)
        return replace(new, step=step, steps=old.steps + jnp.where(running, 1.0, 0.0)), ends

    def _error(self, old: Orbit, u: list[Any], errors: Any, course: Course) -> Any:
        """The mean square error over the state and the tangent vectors, in tolerances.

        Without the tangent's part the step would grow without limit at an equilibrium, and the
        exponent found there would be the solver's.
        """
        squares = []
        for i, error in enumerate(errors[0]):
            if not self.chart.curved[i, 0]:
                a, b = jnp.abs(old.u[i]), jnp.abs(u[i])
                error = error / (jnp.where(a > b, a, b) + course.floor[i])
            squares.append(error * error)
        each = _total((w * e) ** 2 for w, e in zip(course.weight, errors[1], strict=True))
        tangents = _total(_rows(each)) * (1 if self.monodromy else 1 / len(each))
        strictness = course.tangent_rtol  # both tolerances stand here as their inverse squares
        # Under forcing that rate is the dominant exponent, so it keeps its tolerance if it can.
        if self.monodromy and (self.implicit or not self.forced):
            relaxed = 0.0 if self.implicit else FLATTENED_RTOL**-2
            strictness = jnp.where(old.growth[0] < FLATTENED, relaxed, strictness)
        both = _total(squares) * course.rtol + tangents * strictness
        return both * (0.5 / len(u))

    def _with_ranges(self, old: Orbit, new: Orbit, h: Any, f0: Any, f1: Any) -> Orbit:
        low, high = [], []
        for i, u in enumerate(new.u):
            below = above = u
            if self.monodromy:  # a cycle is passed only once, so find its extremes within steps
                peak = _hermite(f0[i] / (f0[i] - f1[i]), h, old.u[i], u, f0[i], f1[i])
                turns = f0[i] * f1[i] < 0
                below = jnp.where(turns & (peak < u), peak, u)
                above = jnp.where(turns & (peak > u), peak, u)
            low.append(jnp.where(below < old.low[i], below, old.low[i]))
            high.append(jnp.where(above > old.high[i], above, old.high[i]))
        return replace(new, low=low, high=high)

    def _with_return(
        self, old: Orbit, new: Orbit, h: Any, f0: Any, f1: Any, course: Course
    ) -> tuple[Orbit, Any]:
        """Record a return within this step. Also give its time if it is close, or else -inf."""

        def height(u: list[Any]) -> Any:
            offsets = (a - b for a, b in zip(u, course.anchor, strict=True))
            return _total(n * offset for n, offset in zip(course.normal, offsets, strict=True))

        if self.forced:
            periods = jnp.floor((new.time - course.anchor_time) / course.forcing)
            when = course.anchor_time + periods * course.forcing
            crossed, theta = (when > old.time) & (periods > 0), (when - old.time) / h
        else:
            before, after = height(old.u), height(new.u)
            crossed, theta = (before < 0) & (after >= 0), before / (before - after)
            when = old.time + theta * h
        there = [_hermite(theta, h, *ends) for ends in zip(old.u, new.u, f0, f1, strict=True)]
        if not self.forced:
            late = height(there)
            there = [a - late * f for a, f in zip(there, course.flow, strict=True)]
            when = when - late
        gap = _total(
            (c * (a - b)) ** 2
            for c, a, b in zip(course.closeness, there, course.anchor, strict=True)
        )
        preferred = (gap < CLOSER**2 * old.gap) & (old.gap > SAME_POINT**2)
        better = crossed & (preferred | ((course.exhaustive > 0) & (gap < old.gap)))
        new = replace(
            new,
            returns=old.returns + jnp.where(crossed, 1.0, 0.0),
            gap=jnp.where(better, gap, old.gap),
            gap_time=jnp.where(better, when - course.anchor_time, old.gap_time),
        )
        return new, jnp.where(crossed & (gap < CLOSER**2), when, -jnp.inf)

    def _rescaled(self, new: Orbit, ends: Any, h: Any, args: Any) -> tuple[Orbit, Any]:
        """Bring the tangent vectors back to unit size, with their slopes to match."""
        weight, tangent, shift = args[1].weight, new.tangent, new.shift
        count = self.vectors

        def dot(a: list[Any], b: list[Any]) -> Any:
            return _total((w * p) * (w * q) for w, p, q in zip(weight, a, b, strict=True))

        if self.monodromy:
            if not self.forced:
                along = dot(tangent, ends[0]) * (1 / (dot(ends[0], ends[0]) + 1e-300))
                tangent = [v - along * f for v, f in zip(tangent, ends[0], strict=True)]
                shift = shift + along * elementary.exp(new.growth[0])
            tangent = [jnp.where(w > 0, v, 0.0) for w, v in zip(weight, tangent, strict=True)]
            square = _total(_rows(dot(tangent, tangent)))
        else:
            for j in range(count - 1):
                overlap = dot(tangent, [v[j] for v in tangent])
                overlap = jnp.where(np.arange(count)[:, None] > j, overlap * (1 / overlap[j]), 0.0)
                tangent = [v - overlap * v[j] for v in tangent]
            square = dot(tangent, tangent)
        square = square + 1e-300
        factor = 1 / jnp.sqrt(square)
        tangent = [v * factor for v in tangent]
        if count == 1 and not self.monodromy:
            ends = ends[0], [v * factor for v in ends[1]], ends[2]
        else:
            ends = ends[0], self._field(h, (new.u, tangent, None), args)[1], ends[2]
        growth = new.growth + 0.5 * elementary.positive_log(square)
        return replace(new, tangent=tangent, growth=growth, shift=shift), ends


def _with_stiff_growth(old: Orbit, new: Orbit, h: Any, f0: Any, f1: Any, weight: Any) -> Orbit:
    """An implicit step damps a fast decay by its own factor. Take the model's rate instead."""
    rates = (
        _total(_rows(_total(w * w * v * f for w, v, f in zip(weight, *pair, strict=True))))
        for pair in ((old.tangent, f0), (new.tangent, f1))
    )
    change = 0.5 * h * _total(rates)
    unresolved = (old.growth[0] < FLATTENED) & (change < -0.5)
    return replace(new, growth=jnp.where(unresolved, old.growth + change, new.growth))


def linearized(
    program: Program, x: list[Any], tangent: list[Any], time: Any, params: Any, constants: Any
) -> tuple[list[Any], list[Any]]:
    """A program's values at lanes of `x`, and its Jacobian times each vector of `tangent`."""

    def rates(x: list[Any]) -> list[Any]:
        return jax.vmap(lambda t, x, p: program(t, *x, *p, *constants))(time, x, params)

    return jax.vmap(lambda v: jax.jvp(rates, (x,), (v,)), out_axes=(None, 0))(tangent)


def _step_factor(error: Any, order: int) -> Any:
    """0.9 * error**(-1 / order) for a root mean square `error`, kept within 0.2 to 5."""
    exponent = -0.5 / order * elementary.rough_log2(jnp.where(error < 1e30, error, 1e30)) - 0.2
    held = jnp.where(exponent > 2.25, 2.25, jnp.where(exponent < -2.4, -2.4, exponent))
    return elementary.rough_exp2(held)
