"""Reaching the best fit from a poor guess.

An orbit that drifts out of phase with the data has false minima all around it. So the search
starts with short segments that each begin on the data, and pulls their ends together in stages.
Only then is the unbroken orbit fitted.
"""

from functools import partial

import numpy as np

from jaxid.errors import InputError
from jaxid.fitting.flow import MOST_STEPS
from jaxid.fitting.problem.shooting import Problem, Shooting
from jaxid.fitting.search.descent import Minima, minimise

# The weight of a jump between segments, against a misfit of one spread of the data.
STIFFNESSES = (1.0, 6.0, 40.0, 400.0)
SEARCH_RTOL, SEARCH_TOLERANCE, SEARCH_ITERATIONS = 1e-5, 1e-4, 60
TOLERANCE, ITERATIONS = 1e-9, 200
# A start that ends this many times above the best sum of squares is not worth polishing.
OUTCLASSED = 4
# The other starts scatter about the guess with this standard deviation of the log.
SCATTER = 1.2
# A second search scatters far wider, if successive residuals correlate more than this.
WIDE_SCATTER, PATTERNED = 6.0, 0.6
FEWEST_SEGMENTS, MOST_SEGMENTS, SEGMENTS_PER_SWING = 20, 160, 2
# A call of the explicit solver that takes this many steps is worth trying with the implicit one.
MANY_STEPS = 4000
IMPLICIT_COST = 8  # of one step, in explicit ones
SPARE_STEPS = 1000
SAME_POINT = 0.03
TIE = 0.02  # a difference in chi-squared


def search(problem: Problem, starts: int, segments: int | None, rtol: float, solver: str) -> Minima:
    """The minima that were reached, best first, as points of `Shooting(problem)`."""
    whole = Shooting(problem)
    broken = Shooting(problem, segments or _enough_segments(problem))
    z = _starts(broken, starts, SCATTER)
    nodes = np.broadcast_to(problem.flow.start.T, (1, len(whole.owner), whole.states))
    guess = whole.pack(z[:1, : whole.params], nodes)
    loose = max(rtol, SEARCH_RTOL)
    problem.flow.implicit = solver == "kvaerno5"

    def descend(
        shooting: Shooting, z: np.ndarray, stiffness: float | None = None, final: bool = False
    ) -> Minima:
        accuracy = rtol if final else loose
        if stiffness is None or stiffness in STIFFNESSES[:2]:  # later stages move little
            _suit_solver(shooting, z[:1], accuracy, solver == "auto")
        residuals = partial(shooting, rtol=accuracy, stiffness=stiffness)
        floor = error_floor(problem, accuracy, stiffness is not None)
        effort = (TOLERANCE, ITERATIONS) if final else (SEARCH_TOLERANCE, SEARCH_ITERATIONS)
        return minimise(residuals, z, shooting.box, *effort, floor, race=True, polish=final)

    def tighten(z: np.ndarray, ceiling: float) -> tuple[np.ndarray, float]:
        for stiffness in STIFFNESSES[1:]:
            if len(z):
                z = _distinct(found := descend(broken, z, stiffness), ceiling)
        return z, float(found.cost.min()) if len(z) else np.inf

    def explore(z: np.ndarray) -> np.ndarray:
        # Costs only rise as the segments are joined. So the leader goes first, and those that are
        # already far above where it ends need not follow.
        found = descend(broken, z, STIFFNESSES[0])
        leader, cost = tighten(_distinct(found, np.inf)[:1], np.inf)
        ceiling = OUTCLASSED * cost + error_floor(problem, loose, True)
        z = np.vstack([leader, tighten(_distinct(found, ceiling)[1:], ceiling)[0]])
        return whole.pack(z[:, : whole.params], broken.nodes(z)[:, broken.first])

    # The plain guess runs too, in case the segments have led every start astray.
    found = descend(whole, np.vstack([explore(z), guess]))
    if starts > 1 and _suspect(whole, found, loose):
        wider = explore(_starts(broken, 2 * starts, WIDE_SCATTER))
        found = descend(whole, np.vstack([found.z[np.argsort(found.cost)], wider]))
    z = _distinct(found, OUTCLASSED * found.cost.min() + error_floor(problem, loose))
    found = descend(whole, z if len(z) else guess, final=True)
    if not np.isfinite(found.cost).any():
        positive = ", is not positive where observed" if problem.lognormal else ""
        raise InputError(
            f"{problem.model.name} could not be followed over the data from any start: it blows "
            f"up, is undefined{positive} or needs too many steps. Look at it with simulate, and "
            "give a better guess."
        )
    # Evenly spaced data fit an orbit with whole extra cycles between them just as well.
    best = found.cost.min() * (1 + TIE / len(problem.row)) + error_floor(problem, rtol)
    tied = found.converged & (found.cost <= best)
    if tied.sum() > 1:
        tied &= ~whole.outruns_data(found.z, loose)
    order = np.lexsort((found.cost, ~tied))
    return Minima(*(part[order] for part in found))


def error_floor(problem: Problem, rtol: float, by_spread: bool = False) -> float:
    """The sum of squares that the solver's own error amounts to."""
    scale = problem.spread if by_spread else problem.scale
    size = (1 if problem.lognormal else problem.seen) / scale[problem.series]
    return float(np.sum((10 * rtol * size) ** 2))


def _suspect(whole: Shooting, found: Minima, rtol: float) -> bool:
    """Whether the best point is no minimum, may be an alias, or leaves a pattern."""
    best, problem = found.cost.argmin(), whole.problem
    if not found.converged[best] or whole.outruns_data(found.z[best, None], rtol)[0]:
        return True
    residual = whole(found.z[best, None], rtol)[0][0, np.argsort(problem.series, kind="stable")]
    return residual[1:] @ residual[:-1] > PATTERNED * found.cost[best] + error_floor(problem, rtol)


def _enough_segments(problem: Problem) -> int:
    """A few for each swing of the data from their lower third to their upper third, or back."""
    swings = 0
    for j in range(len(problem.observed)):
        series = problem.target[problem.series == j]
        side = np.digitize(series, np.quantile(series, [1 / 3, 2 / 3]))
        swings = max(swings, int(np.count_nonzero(np.diff(side[side != 1]))))
    fewest = max(FEWEST_SEGMENTS, 4 * len(problem.times))
    return min(max(SEGMENTS_PER_SWING * swings, fewest), MOST_SEGMENTS)


def _starts(broken: Shooting, count: int, scatter: float) -> np.ndarray:
    """Observed states start on the data, and all else at the guess or scattered about it."""
    problem, flow, data = broken.problem, broken.problem.flow, broken.problem.data
    noise = scatter * np.random.default_rng(0).normal(size=(count, broken.params + broken.states))
    noise[0] = 0
    guess = np.array([problem.model.params[name] for name in problem.unknowns.params])
    params = problem.unknowns.searched(guess * np.exp(noise[:, : broken.params]))
    signed = (problem.unknowns.box[0] < 0) | (guess == 0)
    params = np.where(signed, problem.unknowns.searched(guess) + noise[:, : broken.params], params)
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


def _suit_solver(shooting: Shooting, z: np.ndarray, rtol: float, may_switch: bool) -> None:
    """Limit the steps by those that `z` takes, so that a wild trial costs little."""
    problem, flow = shooting.problem, shooting.problem.flow
    problem.budget = MOST_STEPS

    def steps() -> float:
        taken = shooting.follow(z, rtol).steps
        return float(taken[np.isfinite(taken)].max(initial=0))

    needed = steps()
    if may_switch and not flow.implicit and needed > MANY_STEPS:
        flow.implicit = True
        implicit = steps()
        flow.implicit = implicit < needed / IMPLICIT_COST
        needed = implicit if flow.implicit else needed
    problem.budget = min(SPARE_STEPS + 20 * needed, MOST_STEPS)


def _distinct(found: Minima, ceiling: float) -> np.ndarray:
    """One of each group of starts that have met at a cost below `ceiling`, best first."""
    kept: list[np.ndarray] = []
    for k in np.argsort(found.cost)[: (found.cost < ceiling).sum()]:
        if all(np.abs(found.z[k] - other).max() > SAME_POINT for other in kept):
            kept.append(found.z[k])
    return np.reshape(kept, (-1, found.z.shape[1]))
