"""When each orbit's transient ends, and when its averaging does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxid.attractors.averages import Sums
from jaxid.attractors.settings import EXTENSION, FIRST_RUN_STEPS, TRANSIENT_STEPS, Settings
from jaxid.batch import Batch, Flags, Scalars, batch, jnp, namespace, select
from jaxid.integration.ensemble import Ensemble, log_tangent_length
from jaxid.stepping.chart import Chart

# A round is a whole number of passes of this many steps, so that no lane idles within a pass.
ATTEMPTS = 32
SHORTEST_ROUND, LONGEST_ROUND = 128, 4096
# A round is this share of the run so far, which bounds the work wasted on a settled orbit.
ROUND_SHARE = 1 / 12
# Implicit steps can be so long that a round also ends once it spans this many times the run before.
LONGEST_SPAN = 2


class Plan(NamedTuple):
    """The settings as plain numbers. A kernel reads them as it runs, so it serves all settings."""

    budget: float
    duration: float  # inf if none is given
    first_run: float  # in steps, with the transient
    averaging: float  # in steps
    early_exit: bool

    @classmethod
    def of(cls, settings: Settings) -> "Plan":
        return cls(
            budget=float(settings.budget),
            duration=float(settings.duration or np.inf),
            first_run=float(settings.steps(FIRST_RUN_STEPS)),
            averaging=float(settings.steps(FIRST_RUN_STEPS - TRANSIENT_STEPS)),
            early_exit=bool(settings.early_exit),
        )


def round_length(steps: np.ndarray, plan: Plan) -> np.ndarray:
    length = ATTEMPTS * jnp.floor(steps * (ROUND_SHARE / ATTEMPTS) + 0.5)
    return jnp.minimum(jnp.clip(length, SHORTEST_ROUND, LONGEST_ROUND), plan.budget)


@batch
@dataclass
class Window(Batch):
    """The stretch being discarded or averaged. It ends at a time or a count of steps."""

    averaging: Flags
    deadline: Scalars
    last_step: Scalars
    middle_time: Scalars
    middle_step: Scalars
    early: Sums
    late: Sums
    first_length: Scalars

    def over(self, ensemble: Ensemble) -> np.ndarray:
        return (ensemble.orbit.time >= ensemble.orbit.until) | (
            ensemble.orbit.steps >= self.last_step
        )

    def cut_short(self, ensemble: Ensemble, cells: np.ndarray) -> None:
        """End these cells' stretch after one more round, unless the user has set its length."""
        sooner = jnp.minimum(self.last_step, ensemble.orbit.steps + 1)
        self.last_step = jnp.where(cells & (self.deadline == np.inf), sooner, self.last_step)

    def add(self, ensemble: Ensemble, sums: Sums) -> None:
        late = (ensemble.now > self.middle_time) | (ensemble.orbit.steps > self.middle_step)
        late |= self.over(ensemble)
        self.early = select(self.averaging & ~late, self.early.plus(sums), self.early)
        self.late = select(self.averaging & late, self.late.plus(sums), self.late)


def _window(
    ensemble: Ensemble, averaging: bool, time: float, last_step: np.ndarray | int
) -> Window:
    """It lasts for `time`, or if that is infinite until `last_step`."""
    cells, now, steps = len(ensemble), ensemble.now, ensemble.orbit.steps
    deadline = now + time
    last_step = namespace(now).where(deadline == np.inf, last_step, np.inf)
    early, late = (Sums.empty(*ensemble.orbit.tangent.shape) for _ in range(2))
    middles = (now + deadline) / 2, (steps + last_step) / 2
    return Window(
        np.full(cells, averaging), deadline, last_step, *middles, early, late, np.zeros(cells)
    )


def first_window(chart: Chart, ensemble: Ensemble, settings: Settings) -> Window:
    if settings.transient == 0:
        return averaging_window(chart, ensemble, Plan.of(settings))
    steps = min(settings.steps(TRANSIENT_STEPS), settings.budget // 8)
    return _window(ensemble, False, settings.transient or np.inf, steps)


def averaging_window(
    chart: Chart, ensemble: Ensemble, plan: Plan, extended: bool = False
) -> Window:
    steps = ensemble.orbit.steps
    last = EXTENSION * steps if extended else steps + plan.averaging
    window = _window(ensemble, True, plan.duration, namespace(steps).minimum(last, plan.budget))
    window.first_length = log_tangent_length(chart, ensemble)
    return window


def may_extend(ensemble: Ensemble, settings: Settings) -> np.ndarray:
    """A given duration is kept to. Otherwise an undecided orbit runs on while the budget lasts."""
    return (settings.duration is None) & (2 * ensemble.orbit.steps <= settings.budget)
