"""Reaching the best fit from a poor guess.

An orbit that drifts out of phase with the data has false minima all around it. So the search
starts with short segments that each begin on the data, and pulls their ends together in stages.
Only then is the unbroken orbit fitted.
"""

from functools import partial

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.descent import Minima, minimise
from jaxid.fitting.flow import MOST_STEPS
from jaxid.fitting.shooting import Problem, Shooting

# The weight of a jump between segments, against a misfit of one spread of the data.
STIFFNESSES = (1.0, 6.0, 40.0, 400.0)
SEARCH_RTOL, SEARCH_TOLERANCE, SEARCH_ITERATIONS = 1e-5, 1e-4, 60
TOLERANCE, ITERATIONS = 1e-9, 200
# A start that ends this many times above the best sum of squares is not worth polishing.
OUTCLASSED = 4
# The other starts scatter about the guess with this standard deviation of the log.
SCATTER = 1.2
FEWEST_SEGMENTS, MOST_SEGMENTS, SEGMENTS_PER_SWING = 20, 160, 2
# A call of the explicit solver that takes this many steps is worth trying with the implicit one.
MANY_STEPS = 4000


def search(problem: Problem, starts: int, segments: int | None, rtol: float, solver: str) -> Minima:
    """The minima that were reached, best first, as points of `Shooting(problem)`."""
    whole = Shooting(problem)
    broken = Shooting(problem, segments or _enough_segments(problem))
    z = _starts(broken, starts)
    nodes = np.broadcast_to(problem.flow.start.T, (1, len(whole.owner), whole.states))
    guess = whole.pack(z[:1, : whole.params], nodes)
    _choose_solver(broken, z, rtol, solver)
    loose = max(rtol, SEARCH_RTOL)
    for stiffness in STIFFNESSES:
        residuals = partial(broken, rtol=loose, stiffness=stiffness)
        floor = len(problem.row) * (10 * loose) ** 2
        found = minimise(residuals, z, broken.box, SEARCH_TOLERANCE, SEARCH_ITERATIONS, floor, True)
        z = _distinct(found, z)
    joined = whole.pack(z[:, : whole.params], broken.nodes(z)[:, broken.first])
    # The plain guess runs too, so that the search is never worse than no search.
    z = np.vstack([joined, guess])
    residuals, floor = partial(whole, rtol=loose), error_floor(problem, loose)
    found = minimise(residuals, z, whole.box, SEARCH_TOLERANCE, SEARCH_ITERATIONS, floor, True)
    worst = OUTCLASSED * found.cost[found.converged].min(initial=np.inf) + floor
    z = _distinct(found._replace(cost=np.where(found.cost > worst, np.inf, found.cost)), z)
    residuals, floor = partial(whole, rtol=rtol), error_floor(problem, rtol)
    found = minimise(residuals, z, whole.box, TOLERANCE, ITERATIONS, floor, True)
    if not np.isfinite(found.cost).any():
        positive = ", is not positive where observed" if problem.lognormal else ""
        raise InputError(
            f"{problem.model.name} could not be followed over the data from any start: it blows "
            f"up, is undefined{positive} or needs too many steps. Look at it with simulate, and "
            "give a better guess."
        )
    best = found.cost.min() * (1 + 10 * TOLERANCE) + floor
    order = np.lexsort((found.cost, ~(found.converged & (found.cost <= best))))
    return Minima(*(part[order] for part in found))


def error_floor(problem: Problem, rtol: float) -> float:
    """The sum of squares that the solver's own error amounts to."""
    size = (1 if problem.lognormal else problem.seen) / problem.scale[problem.series]
    return float(np.sum((10 * rtol * size) ** 2))


def _enough_segments(problem: Problem) -> int:
    """A few for each swing of the data from their lower third to their upper third, or back."""
    swings = 0
    for j in range(len(problem.observed)):
        series = problem.target[problem.series == j]
        side = np.digitize(series, np.quantile(series, [1 / 3, 2 / 3]))
        swings = max(swings, int(np.count_nonzero(np.diff(side[side != 1]))))
    fewest = max(FEWEST_SEGMENTS, 4 * len(problem.times))
    return min(max(SEGMENTS_PER_SWING * swings, fewest), MOST_SEGMENTS)


def _starts(broken: Shooting, count: int) -> np.ndarray:
    """Observed states start on the data, and all else at the guess or scattered about it."""
    problem, flow, data = broken.problem, broken.problem.flow, broken.problem.data
    noise = SCATTER * np.random.default_rng(0).normal(size=(count, broken.params + broken.states))
    noise[0] = 0
    guess = np.array([problem.model.params[name] for name in problem.unknowns.params])
    params = problem.unknowns.searched(guess) + noise[:, : broken.params]
    nodes = flow.start.T + (noise[:, broken.params :] * flow.unit.T)[:, None]
    nodes = nodes.repeat(len(broken.owner), axis=1)
    for j, i in enumerate(problem.observed):
        mine = problem.series == j
        low, high = flow.chart.faces[i]
        seen = problem.seen[mine]
        # Noise may carry an observation onto a face or beyond it.
        gaps = np.minimum(seen - low, high - seen)
        margin = 0.5 * min(gaps[gaps > 0], default=2e-3) if flow.chart.curved[i, 0] else 0
        seen = np.clip(seen, low + margin, high - margin)
        u = flow.chart.coordinates(np.broadcast_to(seen, (broken.states, len(seen))))[i]
        for e in np.unique(owners := data.experiment[problem.row[mine]]):
            times, own = data.time[problem.row[mine]][owners == e], broken.owner == e
            nodes[:, own, i] = np.interp(broken.times[0, own], times, u[owners == e])
    return np.clip(broken.pack(params, nodes), *broken.box)


def _choose_solver(broken: Shooting, z: np.ndarray, rtol: float, solver: str) -> None:
    """Also limit the steps, so that a wild trial costs little more than a sound one."""
    problem, flow = broken.problem, broken.problem.flow

    def steps(implicit: bool) -> float:
        flow.implicit = implicit
        taken = broken.follow(z[:1], rtol).steps
        return float(taken[np.isfinite(taken)].max(initial=0))

    needed = steps(solver == "kvaerno5")
    if solver == "auto" and needed * 8 / min(len(broken.times), 8) > MANY_STEPS:
        implicit = steps(True)
        flow.implicit = implicit < needed / 8
        needed = implicit if flow.implicit else needed
    problem.budget = min(2 * MANY_STEPS + 40 * needed, MOST_STEPS)


def _distinct(found: Minima, before: np.ndarray) -> np.ndarray:
    """One of each group of starts that have met, best first."""
    kept: list[np.ndarray] = []
    for k in np.argsort(found.cost)[: np.isfinite(found.cost).sum()]:
        if all(np.abs(found.z[k] - other).max() > 0.03 for other in kept):
            kept.append(found.z[k])
    return np.array(kept) if kept else before
