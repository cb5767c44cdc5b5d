"""Where the search starts: segments on the data, and all else at the guess or about it."""

import numpy as np

from jaxid.fitting.problem.problem import Problem
from jaxid.fitting.problem.shooting import Shooting
from jaxid.grouping import members

FEWEST_SEGMENTS, MOST_SEGMENTS, SEGMENTS_PER_SWING, SEGMENTS_EACH = 20, 160, 2, 4
_PROJECTIONS = 8


def enough_segments(problem: Problem) -> int:
    """A few for each swing of the data from their lower third to their upper third, or back."""
    swings = 0
    for j in np.unique(problem.series):
        series = problem.likelihood.target[problem.series == j]
        side = np.digitize(series, np.quantile(series, [1 / 3, 2 / 3]))
        swings = max(swings, int(np.count_nonzero(np.diff(side[side != 1]))))
    lengths = [len(times) for times in problem.times]
    # An experiment's segments share a dense matrix, so the longest one limits their number.
    spread = min(SEGMENTS_EACH * len(lengths), MOST_SEGMENTS * sum(lengths) // max(lengths))
    return max(min(SEGMENTS_PER_SWING * swings, MOST_SEGMENTS), FEWEST_SEGMENTS, spread)


def scattered(shooting: Shooting, count: int, scatter: float, seed: int = 0) -> np.ndarray:
    """The guess, and then points about it. Every segment starts at the initial values."""
    flow, unknowns = shooting.problem.flow, shooting.problem.unknowns
    names, guess = unknowns.differentiated, unknowns.guess
    random = np.random.default_rng(seed)
    noise = scatter * random.normal(size=(count, len(names) + shooting.states))
    noise[0] = 0
    # A name moves alike in all experiments. Otherwise, among many, some would always start wildly.
    moves = noise[:, [names.index(name) for name, _ in unknowns.params]]
    signed = (unknowns.box[0] < 0) | (guess == 0)
    params = unknowns.searched(guess * np.exp(moves))
    params = np.where(signed, unknowns.searched(guess) + moves, params)
    nodes = flow.start.T[shooting.owner] + (noise[:, len(names) :] * flow.unit.T)[:, None]
    return np.clip(shooting.pack(params, nodes), *shooting.box)


def cut(whole: Shooting, broken: Shooting, z: np.ndarray, rtol: float) -> np.ndarray:
    """The points of `broken` whose segments lie along the unbroken orbits of `z`."""
    u = whole.orbits(z, rtol, whole.times)
    times = zip(broken.owner, broken.times[0], strict=True)
    places = [np.searchsorted(whole.problem.times[e], time) for e, time in times]
    nodes = u[places, :, :, broken.owner].transpose(2, 0, 1)
    nodes = np.where(np.isfinite(nodes), nodes, whole.nodes(z)[:, broken.owner])
    return np.clip(broken.pack(z[:, : whole.params], nodes), *broken.box)


def on_data(broken: Shooting, z: np.ndarray) -> np.ndarray:
    """The points with their nodes moved onto the observations."""
    problem, chart, nodes = broken.problem, broken.problem.flow.chart, broken.nodes(z)
    seen = np.where(problem.likelihood.below, 0.5, 1) * problem.likelihood.seen
    for j, i in enumerate(problem.readings.state):
        if i >= 0 and (mine := problem.series == j).any():
            low, high = chart.faces[i]
            # Noise may carry an observation onto a face or beyond it.
            gaps = np.minimum(seen[mine] - low, high - seen[mine])
            margin = 0.5 * min(gaps[gaps > 0], default=2e-3) if chart.curved[i, 0] else 0
            x = np.clip(seen, low + margin, high - margin)
            u = _at_nodes(broken, j, chart.coordinates(np.tile(x, (broken.states, 1)))[i])
            nodes[:, :, i] = np.where(np.isnan(u), nodes[:, :, i], u)
    z = np.clip(broken.pack(z[:, : broken.params], nodes), *broken.box)
    levels = np.flatnonzero(~problem.readings.incidence)
    if (problem.readings.state[levels] < 0).any():
        z = _projected(broken, z, levels, np.array([_at_nodes(broken, j, seen) for j in levels]).T)
    return z


def _at_nodes(broken: Shooting, series: int | np.integer, values: np.ndarray) -> np.ndarray:
    """One series' `values`, interpolated to the segments' starts; NaN where it has none."""
    problem, found = broken.problem, np.full(len(broken.owner), np.nan)
    count = len(problem.times)
    experiment = np.where(problem.series == series, problem.experiment, -1)
    for mine, own in zip(members(experiment, count), members(broken.owner, count), strict=True):
        if len(mine):
            found[own] = np.interp(broken.times[0, own], problem.time[mine], values[mine])
    return found


def _projected(
    broken: Shooting, z: np.ndarray, series: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Gauss-Newton steps of least length, until the expressions meet (segment, series) targets."""
    shape, n = (len(z), *targets.shape), broken.states
    point, segment, which = np.indices(shape).reshape(3, -1)
    drivers = broken.schedule(broken.times).drivers[0]
    params = np.vstack([broken.values(z)[:, point, segment], drivers[:, segment]])
    cells = series[which], broken.times[0, segment], broken.owner[segment]
    size = np.abs(targets) + 0.01 * np.fmax.reduce(np.abs(targets), axis=0)
    for _ in range(_PROJECTIONS):
        value, slopes = broken.read(*cells, broken.nodes(z)[point, segment].T, params)
        value, slopes = value.reshape(shape), slopes[:n].T.reshape(*shape, n) * broken.unit[:, None]
        weight = 1 / np.fmax(size, np.abs(value))
        miss, slopes = (targets - value) * weight, slopes * weight[..., None]
        sound = np.isfinite(miss + slopes.sum(axis=-1))[..., None]
        step = np.linalg.pinv(np.where(sound, slopes, 0), 1e-4) @ np.where(
            sound, miss[..., None], 0
        )
        z[:, broken.params :] += np.clip(step, -2, 2).reshape(len(z), -1)
        z = np.clip(z, *broken.box)
    return z
