"""When an orbit's transient ends, and when its averaging does. In JAX, for one cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.attractors.measurements.averages import Sums
from jaxid.attractors.settings import FIRST_RUN_STEPS, LONG_BUDGET, TRANSIENT_STEPS, Settings
from jaxid.batch import batch, jnp, namespace, select
from jaxid.integration.orbit import Orbit
from jaxid.integration.saddle_passage import returning
from jaxid.stepping.chart import Chart
from jaxid.stepping.step_control import STRIDE
from jaxid.stepping.stiffness import first_choice

# A round is a whole number of passes of this many steps, so that no lane idles within a pass.
ATTEMPTS = 32
SHORTEST_ROUND, LONGEST_ROUND = 128, 4096
# A round is this share of the run so far, which bounds the work wasted on a settled orbit.
ROUND_SHARE = 1 / 12
# Implicit steps can be so long that a round also ends once it spans this many times the run before.
LONGEST_SPAN = 2


class Plan(NamedTuple):
    """The settings as plain numbers. A kernel reads them as it runs, so it serves all settings."""

    rtol: float
    solver: np.ndarray  # a `Choice`
    budget: float
    longest: float  # the budget of an orbit that shows signs of a long transient
    transient: float  # inf if none is given
    duration: float  # the same
    discarded: float  # in steps of fifth order, as are the next two
    first_run: float  # with the transient
    averaging: float
    stride: float  # how many of those an explicit step covers
    early_exit: bool
    saddles: bool  # whether to list them
    open_ended: bool  # the user has set no budget
    largest: float  # of the model's constants and their reciprocals

    @classmethod
    def of(cls, settings: Settings, constants: np.ndarray, strides: bool) -> Plan:
        sizes = np.abs(constants[constants != 0])
        return cls(
            rtol=float(settings.rtol),
            solver=first_choice(settings.solver),
            budget=float(settings.budget),
            longest=float(settings.max_steps or settings.steps(LONG_BUDGET)),
            transient=float(np.inf if settings.transient is None else settings.transient),
            duration=float(settings.duration or np.inf),
            discarded=float(min(settings.steps(TRANSIENT_STEPS), settings.budget // 8)),
            first_run=float(settings.steps(FIRST_RUN_STEPS)),
            averaging=float(settings.steps(FIRST_RUN_STEPS - TRANSIENT_STEPS)),
            stride=STRIDE if strides else 1.0,
            early_exit=bool(settings.early_exit),
            saddles=bool(settings.saddles),
            open_ended=settings.max_steps is None,
            largest=float(np.maximum(sizes, 1 / sizes).max(initial=1)),
        )


def in_own_steps(count: np.ndarray | float, orbit: Orbit, plan: Plan) -> np.ndarray:
    """The steps of the orbit's solver that cover as much time as this `count` of fifth order."""
    xp = namespace(implicit := orbit.inputs.implicit)
    return count / xp.where(implicit, 1.0, plan.stride)


def tangent_vectors(chart: Chart, exponents: int) -> int:
    """A spectrum takes spare vectors, for the zeros that absent species add."""
    return min(len(chart.faces), exponents + int(chart.curved.sum())) if exponents > 1 else 1


def round_length(chart: Chart, orbit: Orbit, plan: Plan) -> np.ndarray:
    """An orbit that waits beside a saddle has short rounds, so that it soon skips the wait."""
    passes = jnp.floor(orbit.state.steps * (ROUND_SHARE / ATTEMPTS) + 0.5)
    passes = jnp.where(returning(chart, orbit).any(), 0.0, passes)
    fewest = jnp.floor(in_own_steps(SHORTEST_ROUND / ATTEMPTS, orbit, plan))
    return jnp.minimum(jnp.clip(ATTEMPTS * passes, ATTEMPTS * fewest, LONGEST_ROUND), plan.budget)


@batch
@dataclass
class Window:
    """The stretch being discarded or averaged. It ends at a time or a count of steps."""

    averaging: np.ndarray
    deadline: np.ndarray
    last_step: np.ndarray
    middle_time: np.ndarray
    middle_step: np.ndarray
    early: Sums
    late: Sums
    first_length: np.ndarray  # the log of the tangent's, in the model's own variables

    @classmethod
    def opened(
        cls,
        orbit: Orbit,
        averaging: np.ndarray,
        time: np.ndarray | float,
        last_step: np.ndarray | float,
        first_length: np.ndarray,
    ) -> Window:
        """It lasts for `time`, or if that is infinite until `last_step`."""
        now, sums = orbit.now, Sums.empty(*orbit.state.tangent.shape)
        deadline = now + time
        last_step = namespace(deadline).where(deadline == np.inf, last_step, np.inf)
        middles = (now + deadline) / 2, (orbit.state.steps + last_step) / 2
        return cls(averaging, deadline, last_step, *middles, sums, sums, first_length)

    def over(self, orbit: Orbit) -> np.ndarray:
        state = orbit.state
        return (state.time >= state.until) | (state.steps >= self.last_step)

    def cut_short(self, orbit: Orbit, wanted: np.ndarray) -> None:
        """End the stretch after one more round, unless the user has set its length."""
        sooner = jnp.minimum(self.last_step, orbit.state.steps + 1)
        self.last_step = jnp.where(wanted & (self.deadline == np.inf), sooner, self.last_step)

    def add(self, orbit: Orbit, sums: Sums) -> None:
        late = (orbit.now > self.middle_time) | (orbit.state.steps > self.middle_step)
        late |= self.over(orbit)
        total = select(late, self.late, self.early).plus(sums)
        self.early = select(self.averaging & ~late, total, self.early)
        self.late = select(self.averaging & late, total, self.late)


def may_extend(orbit: Orbit, plan: Plan, budget: np.ndarray | float) -> np.ndarray:
    """A given duration is kept to. Otherwise an undecided orbit runs on while a `budget` lasts."""
    return (plan.duration == np.inf) & (2 * orbit.state.steps <= budget)
