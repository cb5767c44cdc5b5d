"""When each orbit's transient ends, and when its averaging does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxid.dynamics.averages import Sums
from jaxid.dynamics.batch import Batch, batch
from jaxid.dynamics.settings import EXTENSION, FIRST_RUN_STEPS, TRANSIENT_STEPS, Settings
from jaxid.dynamics.system import LONGEST_CALL, System
from jaxid.dynamics.tracks import Tracks, own_length

SHORTEST_ROUND = 128
# A round is this share of the run so far, which bounds the work wasted on a settled orbit.
ROUND_SHARE = 1 / 12


def round_length(steps: np.ndarray, settings: Settings) -> np.ndarray:
    length = np.clip(np.floor(ROUND_SHARE * steps), SHORTEST_ROUND, LONGEST_CALL)
    return np.minimum(length, settings.budget)


@batch
@dataclass
class Window(Batch):
    """The stretch being discarded or averaged. It ends at a time or a count of steps."""

    averaging: Any
    deadline: Any
    last_step: Any
    middle_time: Any
    middle_step: Any
    early: Sums
    late: Sums
    first_length: Any

    def over(self, tracks: Tracks) -> np.ndarray:
        return (tracks.orbit.time >= tracks.orbit.until) | (tracks.orbit.steps >= self.last_step)

    def ended(self, tracks: Tracks) -> np.ndarray:
        """Whether averaging is over, rather than just begun in the round that ended a transient."""
        return self.averaging & self.over(tracks) & (self.late.low[0] != np.inf)

    def cut_short(self, tracks: Tracks, cells: np.ndarray) -> None:
        """End these cells' stretch after one more round, unless the user has set its length."""
        cells = cells & np.isinf(self.deadline)
        self.last_step[cells] = np.minimum(self.last_step, tracks.orbit.steps + 1)[cells]

    def add(self, tracks: Tracks, sums: Sums) -> None:
        late = (tracks.now > self.middle_time) | (tracks.orbit.steps > self.middle_step)
        late |= self.over(tracks)
        for half, where in (("early", self.averaging & ~late), ("late", self.averaging & late)):
            if where.any():
                setattr(self, half, getattr(self, half).plus(sums, where))


def _window(tracks: Tracks, averaging: bool, time: float | None, last_step: Any) -> Window:
    cells, now, steps = len(tracks), tracks.now, tracks.orbit.steps
    deadline = now + (np.inf if time is None else time)
    last_step = np.full(cells, last_step if time is None else np.inf, float)
    early, late = (Sums.empty(*tracks.orbit.tangent.shape) for _ in range(2))
    middles = (now + deadline) / 2, (steps + last_step) / 2
    return Window(
        np.full(cells, averaging), deadline, last_step, *middles, early, late, np.zeros(cells)
    )


def first_window(system: System, tracks: Tracks, settings: Settings) -> Window:
    if settings.transient == 0:
        return averaging_window(system, tracks, settings)
    steps = min(settings.steps(TRANSIENT_STEPS), settings.budget // 8)
    return _window(tracks, False, settings.transient, steps)


def averaging_window(
    system: System, tracks: Tracks, settings: Settings, extended: bool = False
) -> Window:
    steps = tracks.orbit.steps
    last = (
        EXTENSION * steps if extended else steps + settings.steps(FIRST_RUN_STEPS - TRANSIENT_STEPS)
    )
    window = _window(tracks, True, settings.duration, np.minimum(last, settings.budget))
    window.first_length = own_length(system, tracks)
    return window


def may_extend(tracks: Tracks, settings: Settings) -> np.ndarray:
    """A given duration is kept to. Otherwise an undecided orbit runs on while the budget lasts."""
    return (settings.duration is None) & (2 * tracks.orbit.steps <= settings.budget)
