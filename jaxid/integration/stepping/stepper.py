"""The hot loop: adaptive steps of one orbit and its tangent vectors, in pure JAX.

Here the records hold one cell and have no axis of cells, and tangent vectors are rows.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxid.batch import jnp, lax
from jaxid.integration.chart import Chart, on_circle
from jaxid.integration.solver_state import EventLog, SolverInputs, SolverState
from jaxid.integration.stepping.events import Approach, Events
from jaxid.integration.stepping.jumps import RESOLUTION, Switches
from jaxid.integration.stepping.recording import with_ranges, with_return
from jaxid.integration.stepping.seams import HOVERING, Seams
from jaxid.integration.stepping.step_control import error_scale, step_factor
from jaxid.integration.stepping.tangents import (
    FLATTENED,
    FLATTENED_RTOL,
    normalized,
    with_stiff_growth,
)
from jaxid.integration.variational import linearized
from jaxid.models.program import Program
from jaxid.models.structure.invariance import Groups

# A smaller part of a unit vector is dropped, since subnormal numbers slow some processors down.
NEGLIGIBLE = 1e-300
# No step across a jump meets a relative tolerance on a state at zero. One as short as time allows
# is taken regardless, if no state moves more than this share of its scale.
HARMLESS = 1e-9
# An angle that turns evenly costs no accuracy, but longer steps would miss its returns.
STEPS_PER_TURN = 8
# The most steps that a call takes beyond its last, to get clear of an event.
OVERTIME = 32


def _packed(u: np.ndarray, tangent: np.ndarray, integral: np.ndarray) -> np.ndarray:
    return lax.concatenate([u[None], tangent, integral[None]], 0)


@dataclass(frozen=True)
class Stepper:
    """Attempts a fixed number of steps, and says whether the orbit has further to go.

    By default tangent vectors are orthonormalised after each step, and `growth` adds up to the
    Lyapunov exponents. With `monodromy` they lose their part along the flow and share one scale
    instead. That gives the derivative of a return map whose multipliers may be far below 1e-16.
    """

    rates: Program
    chart: Chart
    forced: bool
    monodromy: bool
    implicit: bool
    attempts: int
    groups: tuple[Groups, ...]
    can_jump: bool
    # The constants of these three follow those of `rates`.
    switches: Switches | None
    events: Events | None
    seams: Seams | None

    @property
    def name(self) -> str:
        return ("shooting-" if self.monodromy else "") + (
            "implicit" if self.implicit else "explicit"
        )

    def __call__(
        self, orbit: SolverState, inputs: SolverInputs, constants: np.ndarray
    ) -> tuple[SolverState, np.ndarray]:
        tangent = jnp.where(
            jnp.abs(orbit.tangent.T * inputs.weight) < NEGLIGIBLE, 0, orbit.tangent.T
        )
        y = _packed(orbit.u, tangent, orbit.integral)
        slopes = self._field(0.0, y, (orbit.time, inputs, constants))
        speed = jnp.abs(slopes[0] * inputs.weight).max()
        first = jnp.minimum(jnp.where(speed > 0, 1e-3 / speed, 1e-6), inputs.longest_step)
        step = jnp.where((orbit.step == 0) & (orbit.steps == 0), first, orbit.step)
        (orbit, slopes), _ = lax.scan(
            lambda carry, _: (self._step(carry[0], carry[1], inputs, constants), None),
            (replace(orbit, tangent=tangent, step=step), slopes),
            length=self.attempts,
        )
        again = self._running(orbit)
        if self.monodromy:
            again &= ~(orbit.growth[0] > inputs.most_growth)
        if self._unscaled(orbit):
            orbit = self._rescaled(orbit, slopes, 0.0, (orbit.time, inputs, constants))[0]
        return replace(orbit, tangent=orbit.tangent.T, slope=slopes[0]), again

    def _unscaled(self, orbit: SolverState) -> bool:
        """One vector changes so little in an explicit step that rescaling can wait for the last."""
        return len(orbit.growth) == 1 and not (self.monodromy or self.implicit)

    def _field(self, offset: Any, y: np.ndarray, args: Any) -> np.ndarray:
        """Slopes of the coordinates, the tangent vectors and the integrals."""
        time, inputs, constants = args
        x, stretch = self.chart.traced_states(y[0], inputs.lowest, inputs.highest)
        now, vectors = inputs.epoch + time + offset, stretch * y[1:-1]
        own = constants[: self.rates.constants]
        return _packed(*linearized(self.rates, now, x, vectors, inputs.params, own), x)

    def _step(
        self, old: SolverState, slopes: np.ndarray, inputs: SolverInputs, constants: np.ndarray
    ) -> tuple[SolverState, np.ndarray]:
        # Diffrax is slow to import, and kernels from the cache have no need of it.
        from diffrax import ODETerm

        from jaxid.integration.stepping.solvers import solver_for

        args, left = (old.time, inputs, constants), old.until - old.time
        running, step, log = self._running(old), old.step, EventLog(*old.events)
        if self.events:
            step = jnp.where(log.aim > 0, jnp.minimum(log.aim, step), step)
        last = step >= left
        h = jnp.where(last, left, step)
        time, now = jnp.where(last, old.until, old.time + h), inputs.epoch + old.time
        if self.switches:  # end just before a jump, and begin again just after it
            given = self._given(self.switches, inputs, constants)
            before, after = self.switches.first_within(now, h, old.u, *given)
            jumping = before < np.inf
            h, last = jnp.where(jumping, before + 1e-200, h), last | jumping
            time = jnp.where(jumping, jnp.minimum(old.time + after, old.until), time)
        solver, term = solver_for(self.implicit, integrals=1), ODETerm(self._field)
        start = _packed(old.u, old.tangent, old.integral)
        y, errors, _, ends, _ = solver.step(term, -0.0, h, start, args, slopes, False)
        new = replace(old, time=time, u=y[0], tangent=y[1:-1], integral=y[-1])
        error = self._error(old, new.u, errors, inputs)
        if self.can_jump:
            harmless = (jnp.abs(new.u - old.u) * inputs.weight < HARMLESS).all()
            error = jnp.where((h < 4 * RESOLUTION * now) & harmless & (error > 1), 1e-3, error)
        accepted, taken = running & (error < 1), h
        if self.events:
            both: Any = (old.u, slopes[0]), (new.u, ends[0])
            given = self._given(self.events, inputs, constants)
            at = self.events.approach(log, now, h, old.until - time, both, old.step, inputs, given)
            bend = (ends - slopes) * (at.delay / h)
            y, ends, taken = y + at.delay * (ends + 0.5 * bend), ends + bend, h + at.delay
            time = jnp.minimum(time + at.delay, old.until)
            new = replace(old, time=time, u=y[0], tangent=y[1:-1], integral=y[-1])
            aim = jnp.where(accepted, at.aim, 0.0)
            accepted, last = accepted & (aim == 0), last | (log.aim > 0)
        new, landing, missed = self._recorded(
            old, new, taken, slopes[0], ends[0], inputs, constants
        )
        if not isinstance(missed, float):
            accepted &= (error := error + missed) < 1
        keep, offset = accepted, time - old.time if self.switches else taken
        if self.switches:
            ends = lax.cond(jumping, lambda: self._field(offset, y, args), lambda: ends)
        if self.seams:
            both = slopes, ends
            new, ends, jump = self._across_seams(self.seams, old, new, both, taken, accepted, args)
            keep = accepted = accepted & ((error := error + jump) < 1)
        if self.events:
            new, ends = self._across_events(self.events, at, new, ends, offset, accepted, args)
        if len(new.tangent) and not self._unscaled(new):
            new, ends = self._rescaled(new, ends, offset, args)
        if self.implicit and self.monodromy:
            new = with_stiff_growth(old, new, h, slopes[1:-1], ends[1:-1], inputs.weight)
        if self.monodromy:
            new.growth_integral = old.growth_integral + 0.5 * h * (old.growth[0] + new.growth[0])
        proposal = h * step_factor(error, solver.order(term))
        proposal = jnp.where(proposal > inputs.longest_step, inputs.longest_step, proposal)
        if self.events:
            proposal = jnp.where(
                log.calm > 0, jnp.minimum(proposal, log.calm / STEPS_PER_TURN), proposal
            )
        if len(inputs.turn):
            proposal = jnp.minimum(
                proposal, (inputs.turn / jnp.abs(ends[0])).min() / STEPS_PER_TURN
            )
        if self.monodromy and not self.forced:
            lands = accepted & (landing > old.land_after)
            keep = accepted & ~lands
            old.until = jnp.where(lands, landing, old.until)
            old.land_after = jnp.where(lands, jnp.inf, old.land_after)
            new.until, new.land_after = old.until, old.land_after
        new, ends = jax.tree.map(
            lambda a, b: a if a is b else lax.select(keep, a, b), (new, ends), (old, slopes)
        )
        step = jnp.where(running & ~(accepted & last), proposal, old.step)
        if self.events:
            later = EventLog(*new.events)
            new.events = jnp.stack(later._replace(aim=jnp.where(keep & at.fires, later.aim, aim)))
            step = jnp.where(aim > 0, old.step, step)
        return replace(new, step=step, steps=old.steps + jnp.where(running, 1.0, 0.0)), ends

    def _running(self, orbit: SolverState) -> np.ndarray:
        """A call does not end on an event, since returns are measured from where it ends."""
        log, more = EventLog(*orbit.events), orbit.steps < orbit.last_step
        if self.events and self.attempts > 1:
            more |= (log.blind > 0) & (orbit.steps < orbit.last_step + OVERTIME)
        running = (orbit.time < orbit.until) & more
        return running & (log.halt == 0) if self.events or self.seams else running

    def _given(self, part: Any, inputs: SolverInputs, constants: np.ndarray) -> tuple[Any, Any]:
        """The parameters and constants of the switches, the events or the seams."""
        parts = [one for one in (self.switches, self.events, self.seams) if one]
        first = self.rates.constants + sum(
            one.program.constants for one in parts[: parts.index(part)]
        )
        return inputs.params, constants[first : first + part.program.constants]

    def _flow(self, offset: Any, u: np.ndarray, args: Any) -> np.ndarray:
        return self._field(offset, jnp.stack([u, u]), args)[0]

    def _across_seams(
        self,
        seams: Seams,
        old: SolverState,
        new: SolverState,
        slopes: Any,
        h: Any,
        accepted: Any,
        args: Any,
    ) -> tuple[SolverState, Any, Any]:
        time, inputs, constants = args
        now, given = inputs.epoch + time, self._given(seams, inputs, constants)
        ahead = old.u + 2 * h * slopes[0][0]
        first, last, aimed = (
            seams.setting(at[0], at[1], inputs, given)
            for at in ((now, old.u), (now + h, new.u), (now + h, ahead))
        )
        crosses = (first != last).any()
        hovers = (first != aimed).any() & (abs((ahead - old.u) * inputs.weight) < HOVERING).all()

        def met() -> tuple[SolverState, Any, Any]:
            state = old.u, jnp.where(crosses, new.u, ahead), new.tangent
            flow, log = partial(self._flow, args=args), EventLog(*new.events)
            tangent, log, error = seams.cross(log, now, h, state, flow, inputs, given)
            tangent = jnp.where(crosses, tangent, new.tangent)
            ends = self._field(new.time - time, _packed(new.u, tangent, new.integral), args)
            return (
                replace(new, tangent=tangent, events=jnp.stack(log)),
                ends,
                jnp.where(crosses, error, 0.0),
            )

        return lax.cond(accepted & (crosses | hovers), met, lambda: (new, slopes[1], np.float64(0)))

    def _across_events(
        self,
        events: Events,
        at: Approach,
        new: SolverState,
        ends: Any,
        offset: Any,
        accepted: Any,
        args: Any,
    ) -> tuple[SolverState, Any]:
        time, inputs, constants = args
        log, given = EventLog(*new.events), self._given(events, inputs, constants)

        def fired() -> tuple[SolverState, Any]:
            state, flow = (new.u, new.tangent, ends[0]), partial(self._flow, offset, args=args)
            now = inputs.epoch + time + offset
            u, tangent, later = events.fire(log, at, now, state, new.step, flow, inputs, given)
            slopes = self._field(offset, _packed(u, tangent, new.integral), args)
            jumped = replace(new, u=u, tangent=tangent, events=jnp.stack(later))
            return self._after_jump(jumped, slopes[0], inputs, constants), slopes

        calm = replace(new, events=jnp.stack(log._replace(blind=jnp.zeros(()))))
        return lax.cond(accepted & at.fires, fired, lambda: (calm, ends))

    def _after_jump(self, new: Any, slope: Any, inputs: SolverInputs, constants: Any) -> Any:
        return replace(new, low=jnp.minimum(new.low, new.u), high=jnp.maximum(new.high, new.u))

    def _error(
        self, old: SolverState, u: np.ndarray, errors: np.ndarray, inputs: SolverInputs
    ) -> np.ndarray:
        """The mean square error over the state and the tangent vectors, in tolerances.

        Without the tangent's part the step would grow without limit at an equilibrium, and the
        exponent found there would be the solver's.
        """
        a, b = jnp.abs(old.u), jnp.abs(u)
        size = error_scale(on_circle(jnp.where(a > b, a, b), inputs.turn), inputs, self.groups)
        states = lax.square(errors[0] / jnp.where(self.chart.curved[:, 0], 1.0, size)).sum()
        if not len(old.tangent):
            return states * inputs.rtol**-2 * (0.5 / len(u))
        tangents = lax.square(inputs.weight * errors[1:-1]).sum()
        strictness = inputs.tangent_rtol**-2 * (1 if self.monodromy else 1 / len(old.tangent))
        if self._unscaled(old):
            strictness = strictness / (lax.square(inputs.weight * old.tangent).sum() + 1e-300)
        # Under forcing that rate is the dominant exponent, so it keeps its tolerance if it can.
        if self.monodromy and (self.implicit or not self.forced):
            relaxed = 0.0 if self.implicit else FLATTENED_RTOL**-2
            strictness = jnp.where(old.growth[0] < FLATTENED, relaxed, strictness)
        return (states * inputs.rtol**-2 + tangents * strictness) * (0.5 / len(u))

    def _recorded(
        self, old: Any, new: Any, h: Any, f0: Any, f1: Any, inputs: SolverInputs, constants: Any
    ) -> tuple[Any, Any, Any]:
        """`new` with all that is noted of a step, the time of a close return, and any error."""
        new = with_ranges(old, new, h, f0, f1, self.monodromy)
        switches, events = bool(self.switches), bool(self.events)
        new, landing = with_return(
            old, new, h, f0, f1, inputs, forced=self.forced, switches=switches, events=events
        )
        return new, landing, 0.0

    def _rescaled(
        self, new: SolverState, ends: np.ndarray, h: Any, args: Any
    ) -> tuple[SolverState, np.ndarray]:
        """Bring the tangent vectors back to unit size, with their slopes to match."""
        flow, weight = ends[0], args[1].weight
        new, factor = normalized(new, flow, weight, monodromy=self.monodromy, forced=self.forced)
        if len(new.tangent) == 1 and not self.monodromy:
            turned = ends[1:-1] * factor
        else:
            turned = self._field(h, _packed(new.u, new.tangent, new.integral), args)[1:-1]
        return new, _packed(flow, turned, ends[-1])
