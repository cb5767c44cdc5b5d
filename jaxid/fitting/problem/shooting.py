"""The residuals of a fit and their Jacobian, with each experiment cut into segments.

A point is the free parameters' coordinates, followed by the state at the start of every segment.
With one segment to an experiment this is the fit itself. With more, the jumps between segments
are residuals too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxid.fitting.flow import MOST_STEPS, Flow, Path
from jaxid.fitting.observations.reading import Data
from jaxid.fitting.problem.unknowns import Unknowns
from jaxid.models.definition import Model


@dataclass
class Problem:
    model: Model
    data: Data
    unknowns: Unknowns
    flow: Flow
    lognormal: bool
    scale: np.ndarray  # of each observed state's noise, relative to the others'
    budget: float = MOST_STEPS

    def __post_init__(self) -> None:
        names = list(self.model.state)
        self.observed = np.array([names.index(name) for name in self.data.columns])
        self.row, self.series = np.nonzero(np.isfinite(self.data.values))
        self.seen = self.data.values[self.row, self.series]
        self.target = np.log(self.seen) if self.lognormal else self.seen
        self.free = np.isin(names, self.unknowns.states)
        self.times = [
            np.unique(self.data.time[self.data.experiment == e])
            for e in range(len(self.data.experiments))
        ]

    @cached_property
    def spread(self) -> np.ndarray:
        """How much each observed series varies, on the scale of its noise."""
        parts = [self.target[self.series == j] for j in range(len(self.observed))]
        floors = [0.05 * (1 if self.lognormal else np.abs(part).max()) for part in parts]
        return np.array([max(p.std(), low) or 1 for p, low in zip(parts, floors, strict=True)])


class Shooting:
    def __init__(self, problem: Problem, segments: int = 1) -> None:
        """Experiments share the `segments` by their number of times, and get at least one."""
        self.problem, data, total = problem, problem.data, sum(map(len, problem.times))
        pieces: list[np.ndarray] = []
        owners: list[int] = []
        segment, slot = np.zeros((2, len(data.time)), int)
        for e, times in enumerate(problem.times):
            count = max(min(round(segments * len(times) / total), len(times) - 1), 1)
            cuts = np.linspace(0, len(times) - 1, count + 1).round().astype(int)
            rows = data.experiment == e
            place = np.searchsorted(times, data.time[rows])
            within = np.searchsorted(cuts[:-1], place, "right") - 1
            segment[rows], slot[rows] = len(pieces) + within, place - cuts[within]
            pieces += [times[cuts[k] : cuts[k + 1] + 1] for k in range(count)]
            owners += [e] * count
        longest = max(map(len, pieces))
        self.times = np.array([np.pad(t, (0, longest - len(t)), "edge") for t in pieces]).T
        self.owner = np.array(owners)
        self.first = np.r_[True, np.diff(self.owner) > 0]
        self._segment, self._slot = segment[problem.row], slot[problem.row]
        self.params, self.states = len(problem.unknowns.params), len(problem.free)

    def pack(self, params: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Points from (point, parameter) and (point, segment, state) coordinates."""
        return np.hstack([params, *(nodes / self.problem.flow.unit.T).swapaxes(0, 1)])

    def nodes(self, z: np.ndarray) -> np.ndarray:
        return (
            z[:, self.params :].reshape(len(z), len(self.owner), self.states)
            * self.problem.flow.unit.T
        )

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and highest point. What is not free is pinned between equal ends."""
        problem, flow = self.problem, self.problem.flow
        field, chart = flow.system.field, flow.chart

        def coordinates(ends: np.ndarray) -> np.ndarray:
            inside = np.clip(ends, *np.array(chart.faces).T[:, :, None])
            u = np.where(np.isinf(inside) & chart.curved, np.inf, chart.coordinates(inside))
            return np.sort(u, axis=1).T

        widest = np.hstack([field.low, field.high])
        bounds = problem.unknowns.bounds
        asked = [bounds.get(n, ends) for n, ends in zip(problem.model.state, widest, strict=True)]
        start = np.where(problem.free, coordinates(np.array(asked)), flow.start.T)
        later = np.where(flow.absent.T, flow.start.T, coordinates(widest))
        nodes = np.where(self.first[:, None], start[:, None], later[:, None])
        return self.pack(problem.unknowns.box, nodes)

    def follow(self, z: np.ndarray, rtol: float, times: np.ndarray | None = None) -> Path:
        """Lanes are the segments of the first point, then those of the next."""
        problem, times = self.problem, self.times if times is None else times
        params = problem.unknowns.values(z[:, : self.params]).repeat(len(self.owner), axis=0)
        u = self.nodes(z).reshape(-1, self.states).T
        return problem.flow(u, params.T, np.tile(times, len(z)), rtol, problem.budget)

    def outruns_data(self, z: np.ndarray, rtol: float) -> np.ndarray:
        """Which points' orbits travel far more between the data's times than those times show."""
        between = self.times[:-1] + 0.382 * np.diff(self.times, axis=0)  # at no simple fraction
        times = np.sort(np.vstack([self.times, between]), axis=0)
        u = self.follow(z, rtol, times).u[:, self.problem.observed]
        u = u.reshape(len(u), u.shape[1], len(z), -1)
        fine, coarse = (np.abs(np.diff(v, axis=0)).sum(axis=(0, 3)) for v in (u, u[::2]))
        noise = 1e-3 * len(u) * self.problem.flow.unit[self.problem.observed]
        return (fine > 2 * coarse + noise).any(axis=0)

    def __call__(
        self, z: np.ndarray, rtol: float, stiffness: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """(point, residual) and (point, residual, unknown); NaN where the solver gave up.

        `stiffness` weighs the jumps against the data, which are then scaled by their spread.
        """
        problem, chart, unit = self.problem, self.problem.flow.chart, self.problem.flow.unit[:, 0]
        points, n, p = len(z), self.states, self.params
        path = self.follow(z, rtol)
        u = path.u.reshape(len(path.u), n, points, -1)
        tangent = path.tangent.reshape(len(u), n, n + p, points, -1)
        state, count = problem.observed[problem.series], len(problem.row)
        there = u[self._slot, :, :, self._segment].swapaxes(0, 1).reshape(n, -1)
        x, slope = (
            f(there).reshape(n, count, points)[state, np.arange(count)]
            for f in (chart.states, chart.stretch)
        )
        if problem.lognormal:
            x, slope = np.log(x), slope / x
        weight = 1 / (problem.scale if stiffness is None else problem.spread)[problem.series, None]
        residual = (x - problem.target[:, None]) * weight
        rows = tangent[self._slot, state, :, :, self._segment] * (slope * weight)[:, None]
        segment = self._segment
        after, i = np.nonzero(~self.first[:, None] & ~problem.flow.absent.T)
        if stiffness is not None:
            weight = stiffness / unit[i, None]
            jumps = (u[-1, i, :, after - 1] - self.nodes(z)[:, after, i].T) * weight
            residual = np.vstack([residual, jumps])
            rows = np.vstack([rows, tangent[-1, i, :, :, after - 1] * weight[:, None]])
            segment = np.r_[segment, after - 1]
        rows, each = rows.transpose(2, 0, 1), np.arange(len(rows))[:, None]
        jacobian = np.zeros((points, len(each), z.shape[1]))
        jacobian[:, :, :p] = rows[:, :, n:] * problem.unknowns.slopes(z[:, None, :p])
        jacobian[:, each, p + n * segment[:, None] + np.arange(n)] = rows[:, :, :n] * unit
        if stiffness is not None:
            jacobian[:, each[count:, 0], p + n * after + i] = -stiffness
        return residual.T, jacobian
