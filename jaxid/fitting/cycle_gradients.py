"""Differentiating a cycle through the condition that one lap comes back to its start."""

from dataclasses import dataclass

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.flow import FlowMap
from jaxid.integration.forcing import forcing_period
from jaxid.invariants.floquet import multipliers
from jaxid.invariants.newton import Cells, Step, Stopping, newton

# A multiplier this near 1, other than the trivial one, makes a cycle one of a family.
NEUTRAL = 1e-6
LAP_RTOL, LAP_STEPS = 1e-11, 2**20
CLOSING = Stopping(iterations=8, tolerance=1e-7)
# The relative change of a parameter by which the slope of the forcing's period is found.
NUDGE = 1e-5

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


@dataclass
class _Laps:
    """The unknowns are the coordinates of the `live` states, and then the period.

    The last equation fixes the phase of a free cycle, or the period of a forced one.
    """

    flow: FlowMap
    values: np.ndarray
    live: np.ndarray
    period_slopes: np.ndarray | None  # if it is forced, or is of a map

    def __call__(self, unknowns: np.ndarray, _: Cells) -> Step:
        flow, live, n = self.flow, self.live, len(self.flow.start)
        self.u = u = flow.start.copy()
        u[live, 0], period = unknowns[:-1], unknowns[-1]
        self.lap = lap = flow(u, self.values, np.c_[[0, period]], LAP_RTOL, LAP_STEPS)
        if not np.isfinite(lap.u).all():
            return Step(0 * unknowns, np.float64(np.nan))
        tangent, slope = lap.tangent[-1, live, :, 0], lap.slope[live]
        forced, monodromy = self.period_slopes is not None, tangent[:, live]
        others = multipliers(monodromy[None, None], None if forced else slope.T[None]).values
        if np.abs(others - 1).min(initial=1) < NEUTRAL:
            raise InputError(
                "This cycle is neutral: it is one of a family, or at a bifurcation. Its period "
                "has no gradient in the parameters alone."
            )
        system = np.block(
            [[monodromy - np.eye(len(live)), slope], [slope.T * (not forced), forced]]
        )
        sides = np.vstack(
            [np.c_[(lap.u[-1] - u)[live], tangent[:, n:]], np.zeros(1 + len(self.values))]
        )
        if self.period_slopes is not None:
            sides[-1, 1:] = -self.period_slopes
        found = -np.linalg.solve(system, sides)
        self.slopes = found[:, 1:]
        unit = np.r_[flow.unit[live, 0], period]
        return Step.scaled(found[:, 0] / unit, unit)


def on_cycle(flow: FlowMap, values: np.ndarray, period: float) -> Variables:
    """Of the cycle near the start of `flow`. A forced one starts at phase zero."""
    field, chart, plain = flow.field, flow.chart, ~flow.chart.curved & ~flow.field.accumulating
    flow.unit = np.where(chart.curved, 1, np.abs(flow.start[plain]).max(initial=0) or 1)
    live = np.flatnonzero(~flow.absent & ~field.accumulating)
    slopes = _forcing_slopes(flow, values, period) if field.forced else None
    if field.dynamics.discrete:  # a whole period cannot follow that of the forcing
        slopes = np.zeros(len(values)) if slopes is None else np.where(slopes == 0, 0, np.nan)
    laps = _Laps(flow, values, live, slopes)
    solution = newton(laps, np.r_[flow.start[live, 0], period], CLOSING)
    if not solution.converged:
        raise InputError("The cycle could not be closed precisely enough to differentiate it.")
    u, lap, period, n = laps.u, laps.lap, solution.x[-1], len(flow.start)
    moves, lengthening = np.zeros((n, len(values))), laps.slopes[-1]
    u[live, 0], moves[live] = solution.x[:-1], laps.slopes[:-1]
    found = {"period": (period, lengthening)}
    if slopes is not None:
        x = np.where(flow.absent, chart.face(u), chart.states(u))
        point = np.where(field.accumulating, np.nan, np.c_[x, moves * chart.stretch(u)])
        found["point"] = point[:, 0], point[:, 1:]
    if field.accumulating.any():
        tangent = lap.tangent[-1, :, :, 0]
        later = tangent[:, :n] @ moves + tangent[:, n:] + lap.slope * lengthening
        rate = np.where(field.accumulating & ~chart.curved, (lap.u[-1] - u) / period, np.nan)
        found["accumulation_rate"] = rate[:, 0], (later - rate * lengthening) / period
    variables: Variables = {}
    for name, (value, gradient) in found.items():
        dims = ("state",) * np.ndim(value)
        variables |= {name: (dims, value), f"{name}_gradient": ((*dims, "parameter"), gradient)}
    return variables


def _forcing_slopes(flow: FlowMap, values: np.ndarray, period: float) -> np.ndarray:
    """Of a `period` that is a multiple of the forcing's. NaN where two waves would drift apart."""
    nudges = NUDGE * np.diag(np.where(values == 0, 1, np.abs(values))[:, 0])
    params = values + np.c_[np.zeros(len(values)), nudges, -nudges]
    x = flow.chart.states(flow.start).repeat(params.shape[1], axis=1)
    periods = forcing_period(flow.field, x, params).period
    above, below = np.split(period * periods[1:] / periods[0], 2)
    near = np.abs(above - period) + np.abs(below - period) < 1e3 * NUDGE * period
    return np.where(near, (above - below) / (2 * np.diag(nudges)), np.nan)
