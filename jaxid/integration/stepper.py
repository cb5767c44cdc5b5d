"""The hot loop of a sweep: steps of one orbit with its tangent vectors, in pure JAX.

Here the records hold one cell and have no axis of cells, and tangent vectors are rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxid.batch import jnp, lax
from jaxid.dynamics.interface import Dynamics
from jaxid.integration.recording import with_ranges, with_return
from jaxid.integration.reversals import PROMINENCE, Lap
from jaxid.integration.solver_state import SolverInputs, SolverState
from jaxid.integration.tangents import (
    FLATTENED,
    FLATTENED_RTOL,
    NEGLIGIBLE,
    normalized,
    with_stiff_growth,
)
from jaxid.models.structure.invariance import Groups
from jaxid.stepping.chart import Chart, on_circle
from jaxid.stepping.equations import Variational
from jaxid.stepping.piecewise import Piecewise, VectorField
from jaxid.stepping.progress import EventLog, Progress, Recorder
from jaxid.stepping.step import STEPS_PER_TURN
from jaxid.stepping.step_control import STRIDE_COST, error_scale, logarithm_scale
from jaxid.stepping.stiffness import Choice, reviewed

# The most steps that a call takes beyond its last, to get clear of a surface.
OVERTIME = 32
# After the first few, a step grows to at most this share of the time so far. At rest nothing else
# may limit it, and the time would run to 1e100 before the next check.
FIRST_STEPS, LONGEST_SHARE = 8, 1 / 16
# A derivative beyond this stands for an infinite one, such as that of a root at zero.
SINGULAR = 1e100
# A state at rest jitters by less than this many times the error that a step allows it.
JITTER_ERRORS = 10
# What `Progress` holds of a `SolverState`, while the rest is its record.
_MOVING = ("time", "until", "step", "steps", "u", "tangent", "integral", "slope", "events")


def _packed(u: np.ndarray, tangent: np.ndarray, integral: np.ndarray) -> np.ndarray:
    return lax.concatenate([u[None], tangent, integral[None]], 0)


def whole(at: Progress) -> SolverState:
    moving = at.time, at.until, at.step, at.steps, at.y[0], at.y[1:-1], at.y[-1], at.slope[0], None
    return replace(at.record, **dict(zip(_MOVING, moving, strict=True)))


def recorded(at: Progress, orbit: SolverState) -> Progress:
    return at._replace(record=replace(orbit, **dict.fromkeys(_MOVING)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Stepper:
    """Attempts a fixed number of steps, and says whether the orbit has further to go.

    By default tangent vectors are orthonormalised after each step, and `growth` adds up to the
    Lyapunov exponents. With `monodromy` they lose their part along the flow and share one scale
    instead. That gives the derivative of a return map whose multipliers may be far below 1e-16.
    """

    pieces: Piecewise
    groups: tuple[Groups, ...]
    amounts: tuple[bool, ...]  # the states with no face that provably never fall below zero
    dynamics: Dynamics
    monodromy: bool
    implicit: bool
    attempts: int
    sixth_order: bool  # whether it is wanted

    @property
    def name(self) -> str:
        return "shooting-" * self.monodromy + ("implicit" if self.implicit else "explicit")

    @property
    def forced(self) -> bool:
        """Whether returns are taken at whole periods, as no shift along the orbit is neutral."""
        return not self.dynamics.trivial_exponents

    @property
    def strides(self) -> bool:
        """Whether orbits take the long steps of sixth order.

        Their estimate underrates the error that comes from a kink or from a forcing.
        """
        return self.pieces.smooth and self.sixth_order and not (self.implicit or self.forced)

    @property
    def chart(self) -> Chart:
        return self.pieces.chart

    def __call__(
        self, orbit: SolverState, inputs: SolverInputs, constants: np.ndarray
    ) -> tuple[SolverState, np.ndarray]:
        return self._advanced(self._equations(inputs, constants), orbit)[:2]

    def with_review(
        self, orbit: SolverState, inputs: SolverInputs, constants: np.ndarray, allowed: np.ndarray
    ) -> tuple[SolverState, np.ndarray, np.ndarray]:
        """Also gives the rows of the next `Choice`, which may turn implicit if `allowed`."""
        equations = self._equations(inputs, constants)
        after, again, now = self._advanced(equations, orbit)
        turning = abs(now.slope[1:-1] * inputs.weight).max()
        earlier = orbit.time, orbit.u, orbit.steps
        cost = STRIDE_COST if self.strides else 1.0
        choice = reviewed(equations, Choice(*inputs.solver), earlier, now, allowed, turning, cost)
        return after, again, jnp.stack(choice)

    def _advanced(
        self, equations: Tangents, orbit: SolverState
    ) -> tuple[SolverState, np.ndarray, Progress]:
        start = self._start(equations, orbit)
        if rooted := self.pieces.rooted and not self.monodromy and len(start.y) > 2:
            singular, equations, start = _off_singularity(equations, start)
        recorder = self._recorder(equations)
        now = recorder.begun(start)

        def attempt(now: Progress, _: None) -> tuple[Progress, None]:
            running = self._running(now)
            return self.dynamics.step(equations, recorder, now, self.implicit, running), None

        now = lax.scan(attempt, now, length=self.attempts)[0]
        again = self._running(now)
        if self.monodromy:
            again &= ~(now.record.growth[0] > equations.inputs.most_growth)
        if equations.unscaled(now):
            now = recorder.rescaled(now)
        events = jnp.stack(now.log) if self.pieces.surfaces else orbit.events
        after = replace(whole(now), tangent=now.y[1:-1].T, events=events)
        if rooted:
            after.tangent = jnp.where(singular, orbit.tangent, after.tangent)
            after.growth = jnp.where(singular, orbit.growth, after.growth)
        return after, again, now

    def _equations(self, inputs: SolverInputs, constants: np.ndarray) -> Tangents:
        window = inputs.lowest, inputs.highest
        field = VectorField(self.pieces, inputs.epoch, inputs.params, constants, window)
        return Tangents(field, inputs.rtol, 1, 0, self, inputs)

    def _recorder(self, equations: Tangents) -> Returns:
        return Returns(equations)

    def _start(self, equations: Tangents, orbit: SolverState) -> Progress:
        inputs, tangent = equations.inputs, orbit.tangent.T
        tangent = jnp.where(jnp.abs(tangent * inputs.weight) < NEGLIGIBLE, 0, tangent)
        y = _packed(orbit.u, tangent, orbit.integral)
        mode = equations.field.mode(orbit.time, orbit.u)
        slope = equations.slopes(orbit.time, y, mode)
        speed = jnp.abs(slope[0] * inputs.weight).max()
        first = jnp.minimum(jnp.where(speed > 0, 1e-3 / speed, 1e-6), inputs.longest_step)
        length = jnp.where((orbit.step == 0) & (orbit.steps == 0), first, orbit.step)
        log = EventLog(*(orbit.events if self.pieces.surfaces else [None] * len(orbit.events)))
        start = Progress(orbit.time, y, slope, mode, length, orbit.steps, orbit.until, log, None)
        return recorded(start, orbit)

    def _running(self, at: Progress) -> np.ndarray:
        """A call does not end on a surface, since returns are measured from where it ends."""
        more, surfaces = at.steps < at.record.last_step, self.pieces.surfaces
        if surfaces:
            more |= (at.log.look_ahead > 0) & (at.steps < at.record.last_step + OVERTIME)
        running = (at.time < at.until) & more
        return running & (at.log.halt == 0) if surfaces else running


def _off_singularity(equations: Tangents, at: Progress) -> tuple[np.ndarray, Tangents, Progress]:
    """An orbit that starts where its Jacobian is infinite takes its first steps with no tangents.

    No step could meet their tolerance, and they have no meaningful direction yet. Nor could one
    meet a relative tolerance on a state at zero, so the floor of its errors does not fall with it.
    """
    inputs, bound = equations.inputs, SINGULAR * abs(at.y[1:-1]).max()
    singular = (at.steps == 0) & ~(abs(at.slope[1:-1]) <= bound).all()
    y, slope = (_packed(x[0], jnp.where(singular, 0.0, x[1:-1]), x[-1]) for x in (at.y, at.slope))
    inputs = replace(
        inputs,
        tangent_rtol=jnp.where(singular, np.inf, inputs.tangent_rtol),
        weight=jnp.where(singular & (at.y[0] == 0), SINGULAR, 1.0) * inputs.weight,
    )
    return singular, replace(equations, inputs=inputs), at._replace(y=y, slope=slope)


@dataclass(frozen=True)
class Tangents(Variational):
    """The equations of a sweep, whose tangent vectors are kept near unit size."""

    stepper: Stepper
    inputs: SolverInputs

    def unscaled(self, at: Progress) -> bool:
        """One vector changes so little in an explicit step that rescaling can wait for the last."""
        return len(at.y) == 3 and not (self.stepper.monodromy or self.stepper.implicit)

    def weight(self, at: Progress) -> np.ndarray:
        return self.inputs.weight

    def longest_step(self, at: Progress) -> np.ndarray:
        longest, turn = self.inputs.longest_step, self.inputs.turn
        if not self.stepper.monodromy:
            so_far = LONGEST_SHARE * (self.inputs.epoch + at.time)
            most = jnp.where(at.step > so_far, at.step, so_far)
            longest = jnp.where((at.steps > FIRST_STEPS) & (most < longest), most, longest)
        if not len(turn):
            return longest
        return jnp.minimum(longest, (turn / jnp.abs(at.slope[0])).min() / STEPS_PER_TURN)

    def error(
        self, old: Progress, y: np.ndarray, errors: np.ndarray, h: np.ndarray, decay: np.ndarray
    ) -> np.ndarray:
        """The mean square over the state and the tangent vectors.

        Without the tangent's part the step would grow without limit at an equilibrium, and the
        exponent found there would be the solver's.
        """
        stepper, inputs, tangent = self.stepper, self.inputs, old.y[1:-1]
        a, b, half = jnp.abs(old.y[0]), jnp.abs(y[0]), 0.5 / y.shape[1]
        size = on_circle(jnp.where(a > b, a, b), inputs.turn)
        size = error_scale(size, inputs.floor, inputs.weight, stepper.groups)
        own = errors[0]
        if any(stepper.amounts):  # a saturated rate looks smooth on both sides of its pole
            below = jnp.where(old.y[0] < 0, old.y[0], 0.0) - y[0]
            own = jnp.where(np.array(stepper.amounts) & (below > abs(own)), below, own)
        # Only an implicit step's estimate feels the rounding of a logarithm that falls for ever.
        depth = logarithm_scale(a) if stepper.implicit else 1.0
        states = lax.square(own / jnp.where(stepper.chart.curved[:, 0], depth, size)).sum()
        if not len(tangent):
            return states * inputs.rtol**-2 * half
        tangents = lax.square(inputs.weight * errors[1:-1]).sum()
        strictness = inputs.tangent_rtol**-2 * (1 if stepper.monodromy else 1 / len(tangent))
        if self.unscaled(old):
            strictness = strictness / (lax.square(inputs.weight * tangent).sum() + 1e-300)
        # Under forcing that rate is the dominant exponent, so it keeps its tolerance if it can.
        if stepper.monodromy and (stepper.implicit or not stepper.forced):
            relaxed = 0.0 if stepper.implicit else FLATTENED_RTOL**-2
            strictness = jnp.where(old.record.growth[0] < FLATTENED, relaxed, strictness)
        return (states * inputs.rtol**-2 + tangents * strictness) * half


@dataclass(frozen=True)
class Returns(Recorder):
    """Notes the ranges of the states, the returns to a section, and the growth of the tangents."""

    equations: Tangents

    def strides(self, at: Progress) -> bool:
        return self.equations.stepper.strides

    def begun(self, at: Progress) -> Progress:
        return at

    def stepped(
        self, old: Progress, new: Progress, h: np.ndarray
    ) -> tuple[Progress, np.ndarray | None]:
        stepper, inputs, before = self.equations.stepper, self.equations.inputs, whole(old)
        orbit = with_ranges(before, whole(new), h, new.bulge, stepper.monodromy)
        orbit, landing = with_return(
            before,
            orbit,
            h,
            new.bulge,
            inputs,
            forced=stepper.forced,
            piecewise=stepper.pieces.surfaces > 0,
        )
        if isinstance(orbit, Lap):
            orbit.reversals = orbit.reversals.after_step(before, orbit, h, self._backlash(orbit.u))
        if stepper.monodromy and not stepper.forced:  # `finished` sees that the lap is to end
            lands = landing > before.land_after
            orbit.land_after = jnp.where(lands, np.inf, before.land_after)
            new = new._replace(until=jnp.where(lands, landing, old.until))
        return recorded(new, orbit), None

    def jumped(self, new: Progress) -> Progress:
        orbit, u = new.record, new.y[0]
        low, high = jnp.minimum(orbit.low, u), jnp.maximum(orbit.high, u)
        orbit = replace(orbit, low=low, high=high)
        if isinstance(orbit, Lap):
            orbit.reversals = orbit.reversals.reaching(u, self._backlash(u))
        return new._replace(record=orbit)

    def _backlash(self, u: np.ndarray) -> np.ndarray:
        """The least height of a peak on a lap, whose weights are the inverses of the ranges."""
        stepper, inputs = self.equations.stepper, self.equations.inputs
        size = jnp.where(stepper.chart.curved[:, 0], 1.0, abs(u) + inputs.floor)
        # Errors are held in their mean square, so one state may have the share of all.
        return PROMINENCE / inputs.weight + JITTER_ERRORS * len(u) ** 0.5 * inputs.rtol * size

    def finished(
        self, old: Progress, new: Progress, h: np.ndarray, accepted: np.ndarray
    ) -> tuple[Progress, Progress, np.ndarray]:
        equations, stepper = self.equations, self.equations.stepper
        if len(new.y) > 2 and not equations.unscaled(new):
            new = self.rescaled(new)
        if not stepper.monodromy:
            return old, new, accepted
        before, orbit = whole(old), whole(new)
        if stepper.implicit:
            slopes = old.slope[1:-1], new.slope[1:-1]
            orbit = with_stiff_growth(before, orbit, h, *slopes, equations.inputs.weight)
        orbit.growth_integral += 0.5 * h * (before.growth[0] + orbit.growth[0])
        if stepper.forced:
            return old, recorded(new, orbit), accepted
        # The step in which the lap ends is taken again, as far as that end.
        lands = accepted & (orbit.land_after > before.land_after)
        before.land_after = orbit.land_after = jnp.where(lands, np.inf, before.land_after)
        until = jnp.where(lands, new.until, old.until)
        old, new = (
            recorded(at._replace(until=until), o) for at, o in ((old, before), (new, orbit))
        )
        return old, new, accepted & ~lands

    def rescaled(self, at: Progress) -> Progress:
        """With the tangent vectors back at unit size, and their slopes to match."""
        equations, stepper = self.equations, self.equations.stepper
        orbit, factor = normalized(
            whole(at), equations.inputs.weight, monodromy=stepper.monodromy, forced=stepper.forced
        )
        y = _packed(orbit.u, orbit.tangent, orbit.integral)
        if len(orbit.tangent) == 1 and not stepper.monodromy:
            turned = at.slope[1:-1] * factor
        else:
            turned = equations.slopes(at.time, y, at.mode)[1:-1]
        return recorded(at._replace(y=y, slope=_packed(at.slope[0], turned, at.slope[-1])), orbit)
