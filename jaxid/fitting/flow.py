"""Orbits with their derivatives for many lanes at once, each by the solver that suits it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxid.compiler.kernel import Kernel, kernel_for
from jaxid.fitting.leg import Leg
from jaxid.fitting.threads import Shares, joined
from jaxid.integration.chart import Chart
from jaxid.integration.field import Field
from jaxid.integration.forcing import forcing_period
from jaxid.integration.system import System, find_faces, lower_limits
from jaxid.models.definition import Model, refuse_events

# Times reported per call of the kernel.
STOPS = 8
MOST_STEPS = 2**17
# The choice of solver is reviewed after this many steps, and again whenever they have doubled.
FIRST_REVIEW = 256
# The step times the rate of damping. Above the first, stability holds an explicit step back. Below
# the second, an implicit step is not long enough to repay its cost.
HELD_BACK, REPAID = 1.0, 12.0
# Fewer explicit steps than these, to the end of the orbit, are not worth compiling a solver for.
MANY_STEPS = 1000
_WIDEST_LANES = 16


class Path(NamedTuple):
    u: np.ndarray  # (time, state, lane); NaN from where the solver stopped
    tangent: np.ndarray  # (time, state, start or parameter, lane)
    slope: np.ndarray  # (state, lane), at the end
    steps: np.ndarray  # per lane, the most between STOPS times; inf if the orbit broke down
    implicit: np.ndarray  # per lane, whether Kvaerno5 was needed


class Flow:
    """A model in a chart that holds for all its starts, and for general values of its parameters.

    Of the `varied` parameters, the first `free` ones get derivatives. `x` and `values` have a
    column for each experiment, and are by default the model's own.
    """

    def __init__(
        self,
        model: Model,
        varied: Sequence[str],
        free: int | None = None,
        x: np.ndarray | None = None,
        values: np.ndarray | None = None,
        threads: int = 1,
    ) -> None:
        refuse_events(model, "a fit")
        x = np.c_[list(model.state.values())] if x is None else x
        values = np.c_[[model.params[name] for name in varied]] if values is None else values
        # A guess such as no immigration would show a face that other values do not have.
        general = np.where(values == 0, 0.1, values) * (1 - 0.01 * np.cos(np.c_[: len(varied)]))
        self.field = field = Field(model, varied)
        faces = find_faces(field, x, general)
        low = lower_limits(field, faces, x, general).min(axis=1, keepdims=True)
        ends = faces[::2].min(axis=1).tolist(), faces[1::2].max(axis=1).tolist()
        self.chart = Chart(tuple(zip(*ends, strict=True)))
        self.system = System(field, self.chart, low, lambda: None)
        self.start, self.absent = self.chart.start(x)
        self.unit = self.chart.first_scale(np.abs(x).max(axis=1, keepdims=True))
        self.solver, self.free = "auto", len(varied) if free is None else free
        forcing = forcing_period(field, x, np.where(values == 0, general, values))
        self.longest_step = float(forcing.longest_step.min())
        self._window = np.vstack(self.chart.window(self.start, self.absent))
        self._kernels: dict[tuple[int, bool], Kernel] = {}
        self._shares = Shares(threads, _WIDEST_LANES)

    def __call__(
        self,
        u: np.ndarray,
        params: np.ndarray,
        times: np.ndarray,
        rtol: float,
        budget: float,
        experiment: np.ndarray | None = None,
        drivers: np.ndarray | None = None,
    ) -> Path:
        """From `u` at the first of the (time, lane) `times`, with `budget` steps to STOPS of them.

        `drivers` are the (time, parameter, lane) values of the parameters that follow `params`.
        """
        lanes = u.shape[1]
        experiment = np.zeros(lanes, int) if experiment is None else experiment
        drivers = np.zeros((len(times), 0, lanes)) if drivers is None else drivers
        unit = np.where(self.chart.curved, 1, 0.01 * self.unit).repeat(lanes, axis=1)
        shared = np.full((2, lanes), [[rtol], [self.longest_step]])
        settings = np.concatenate([self._window[:, experiment], unit, times[:1], shared, params])
        ahead = np.concatenate([(times - times[0])[:, None], drivers], axis=1)
        ahead = ahead[np.minimum(np.arange(len(times) + STOPS), len(times) - 1)]

        def share(part: slice) -> Path:
            return self._follow(u[:, part], ahead[..., part], settings[:, part], budget)

        return Path(*joined(self._shares(share, lanes), axis=-1))

    def _follow(
        self, u: np.ndarray, ahead: np.ndarray, settings: np.ndarray, budget: float
    ) -> Path:
        (n, lanes), count, end = u.shape, len(ahead) - STOPS, ahead[-1, 0]
        found = np.full((len(ahead), 1 + n * (1 + n + self.free), lanes), np.nan)
        found[0, 0], found[0, 1 : 1 + n] = 0, u
        found[0, 1 + n :] = np.eye(n + self.free, n).reshape(-1, 1)
        control, (slope, most) = np.empty((2, lanes)), (np.zeros(u.shape), np.zeros(lanes))
        control[0] = np.minimum(0.01 * end + 1e-300, self.longest_step)
        implicit, needed = np.full((2, lanes), self.solver == "kvaerno5")
        for k in range(0, max(count - 1, 1), STOPS):
            here, leg, later = found[k].copy(), ahead[k : k + 1 + STOPS], found[k + 1 :][:STOPS]
            going, spent = np.isfinite(here[: 1 + n]).all(axis=0), np.zeros(lanes)
            while going.any():
                kind = bool(implicit[going.argmax()])
                chosen = going & (implicit == kind)
                own = slice(None) if chosen.all() else np.flatnonzero(chosen)
                control[1] = np.minimum(np.maximum(spent, FIRST_REVIEW), budget - spent)
                cells = tuple(array[..., own] for array in (here, leg, settings, control))
                rows, rest = self._kernel(ahead.shape[1] - 1, kind)(cells, self.system.constants)
                new = (rows[:, 0] >= cells[1][1:, 0]) & np.isnan(later[:, 0, own])
                later[..., own] = (
                    rows if new.all() else np.where(new[:, None], rows, later[..., own])
                )
                (damping, step, steps), reached = rest[n:], rows[-1, 0]
                here[:, own], slope[:, own], control[0, own] = rows[-1], rest[:n], step
                spent[own] += steps
                going[own] = (reached < cells[1][-1, 0]) & (spent[own] < budget)
                if self.solver == "auto" and kind:
                    implicit[own], needed[own] = ~going[own] | (damping * step > REPAID), True
                elif self.solver == "auto" and going.any():
                    far = going[own] & (end[own] - reached > MANY_STEPS * step)
                    implicit[own] = far & (damping * step > HELD_BACK)
            most = np.maximum(most, spent)
        rows = found[:count, 1:].reshape(count, -1, n, lanes)
        return Path(rows[:, 0], rows[:, 1:].swapaxes(1, 2), slope, most, needed)

    def _kernel(self, driven: int, implicit: bool) -> Kernel:
        if (key := (driven, implicit)) not in self._kernels:
            leg = Leg(self.system.rates, self.chart, *key)
            self._kernels[key] = kernel_for(leg, self.field.target)
        return self._kernels[key]
