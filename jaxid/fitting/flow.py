"""Orbits with their derivatives for many lanes at once, each by the solver that suits it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxid.compiler.kernel import kernel_for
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
        self._window = self.chart.window(self.start, self.absent)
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
        given = {
            "params": params,
            "epoch": times[0],
            "lowest": self._window[0][:, experiment],
            "highest": self._window[1][:, experiment],
            "unit": np.where(self.chart.curved, 1, 0.01 * self.unit).repeat(lanes, axis=1),
            "rtol": np.full(lanes, rtol),
            "longest": np.full(lanes, self.longest_step),
        }

        def share(part: slice) -> Path:
            own = {name: value[..., part] for name, value in given.items()}
            return self._follow(u[:, part], times[:, part], drivers[..., part], own, budget)

        return Path(*joined(self._shares(share, lanes), axis=-1))

    def _follow(
        self, u: np.ndarray, times: np.ndarray, drivers: np.ndarray, given: dict, budget: float
    ) -> Path:
        (states, lanes), count = u.shape, len(times)
        padded = np.minimum(np.arange(count + STOPS), count - 1)
        elapsed, drivers = (times - times[0])[padded], drivers[padded]
        found = np.full((len(elapsed), states, lanes), np.nan)
        tangent = np.zeros((len(elapsed), states, states + self.free, lanes))
        found[0], tangent[0] = u, np.eye(*tangent.shape[1:3])[:, :, None]
        step = np.minimum(0.01 * elapsed[-1] + 1e-300, self.longest_step)
        slope, most = np.zeros(u.shape), np.zeros(lanes)
        implicit, needed = np.full((2, lanes), self.solver == "kvaerno5")
        for k in range(0, max(count - 1, 1), STOPS):
            part = slice(k + 1, k + 1 + STOPS)
            if drivers.shape[1]:
                knots, levels = elapsed[k : part.stop], drivers[k : part.stop]
                trends = np.diff(levels, axis=0) / (np.diff(knots, axis=0)[:, None] + 1e-300)
                given |= {"knots": knots, "levels": levels[0], "trends": trends}
            here = found[k].copy(), tangent[k].copy(), elapsed[k].copy(), step
            going, spent = np.isfinite(found[k]).all(axis=0), np.zeros(lanes)
            while going.any():
                kind = bool(implicit[going.argmax()])
                chosen = going & (implicit == kind)
                own = slice(None) if chosen.all() else np.flatnonzero(chosen)
                given["budget"] = np.minimum(np.maximum(spent, FIRST_REVIEW), budget - spent)
                cells = [array[..., own] for array in (*here, elapsed[part])]
                leg = Leg(self.system.rates, self.chart, bool(drivers.shape[1]), kind)
                there, pushed, reached, slope[:, own], damping, step[own], steps = kernel_for(
                    leg, self.field.target
                )((*cells, {n: v[..., own] for n, v in given.items()}), self.system.constants)
                new = (reached >= cells[-1]) & np.isnan(found[part, 0, own])
                found[part, :, own] = np.where(new[:, None], there, found[part, :, own])
                tangent[part, ..., own] = np.where(
                    new[:, None, None], pushed, tangent[part, ..., own]
                )
                for now, later in zip(here, (there, pushed, reached), strict=False):
                    now[..., own] = later[-1]
                spent[own] += steps
                going[own] = (reached[-1] < cells[-1][-1]) & (spent[own] < budget)
                if self.solver == "auto":
                    far = going[own] & (elapsed[-1, own] - reached[-1] > MANY_STEPS * step[own])
                    stiffness = damping * step[own]
                    implicit[own] = (
                        ~going[own] | (stiffness > REPAID)
                        if kind
                        else far & (stiffness > HELD_BACK)
                    )
                    needed[own] |= kind
            most = np.maximum(most, spent)
        return Path(found[:count], tangent[:count], slope, most, needed)
