"""From the best point of a search to estimates, errors and warnings."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from jaxid.fitting.observations.reading import Data
from jaxid.fitting.problem.shooting import Problem, Shooting
from jaxid.fitting.problem.unknowns import Unknowns
from jaxid.fitting.result import Fit, in_experiment
from jaxid.fitting.search.descent import Minima
from jaxid.fitting.search.profiles import profile
from jaxid.fitting.search.stages import SEARCH_RTOL, error_floor
from jaxid.fitting.uncertainty import Uncertainty, assess
from jaxid.models.definition import with_values

CURVE_POINTS = 401
# A pattern in the residuals is mentioned if chance would give it less often than this.
SURPRISE = 1e-3


def estimate_names(unknowns: Unknowns, data: Data) -> list[str]:
    states = [in_experiment(name, label) for label in data.experiments for name in unknowns.states]
    return unknowns.params + states


def report(
    problem: Problem, minima: Minima, profiled: Sequence[str], settings: Mapping[str, Any]
) -> Fit:
    whole, data, unknowns, rtol = (
        Shooting(problem),
        problem.data,
        problem.unknowns,
        settings["rtol"],
    )
    best, converged = minima.z[0], bool(minima.converged[0])
    residual, jacobian = (part[0] for part in whole(best[None], rtol))
    cost, floor = float(residual @ residual), error_floor(problem, rtol)
    columns = np.flatnonzero(whole.box[0] < whole.box[1])
    names, plain = (
        estimate_names(unknowns, data),
        unknowns.params + unknowns.states * len(whole.owner),
    )
    values, slopes = (part[columns] for part in _natural(whole, best))
    box = np.sort([_natural(whole, end)[0][columns] for end in whole.box], axis=0)
    asked = np.array([unknowns.bounds[name] for name in plain]).T
    bounds = np.where(np.isclose(box, asked, rtol=1e-12, atol=0), asked, box)
    held = (best == whole.box).any(axis=0)[columns]
    values = np.where(
        held, bounds[np.abs(bounds - values).argmin(axis=0), range(len(held))], values
    )
    jacobian = jacobian[:, columns]
    idle = (jacobian**2).sum(axis=0) <= error_floor(problem, 1e-11)
    uncertainty = assess(names, values, bounds, jacobian / slopes, max(cost, floor), idle)
    rise = max(cost / uncertainty.dof * uncertainty.quantile**2, 100 * floor)

    notes = list(_doubts(uncertainty, held, converged))
    notes += _rivals(whole, minima, uncertainty, columns, cost + rise)
    if whole.outruns_data(best[None], SEARCH_RTOL)[0]:
        notes.append(
            "The fitted orbit swings between the data's times, so it may be an alias of a slower "
            "one. Look at the plot, and guess slower rates or bound them."
        )
    profiles = {}
    if len(which := np.flatnonzero(np.isin(plain, profiled))):
        reach = (uncertainty.quantile * uncertainty.stderr / np.abs(slopes))[which]
        ends, lowest = profile(whole, best, cost, rise, columns[which], reach + 1e-12, rtol)
        points = np.tile(best, (2, 1))
        points[:, columns[which]] = ends
        found = np.array([_natural(whole, point)[0][columns] for point in points])
        found = np.clip(np.where(slopes > 0, found, found[::-1]), *bounds)
        profiles = {names[i]: (float(found[0, i]), float(found[1, i])) for i in which}
        if lowest < cost - 0.01 * rise:
            converged = False
            notes.append("A profile passed a better fit than this one. Raise `starts`.")

    estimates = dict(zip(names, values.tolist(), strict=True))
    initial = {
        in_experiment(name, label): estimates.get(in_experiment(name, label), value)
        for label in data.experiments
        for name, value in problem.model.state.items()
    }
    first = dict(zip(problem.model.state, initial.values(), strict=False))
    model = with_values(problem.model, {name: estimates[name] for name in unknowns.params}, first)
    table = _residuals(problem, residual)
    if cost > 1e4 * floor:
        notes += _patterns(table)
    # The density of the data themselves, so that AIC also compares the two kinds of noise.
    count, stretch = len(residual), np.log(problem.scale[problem.series]).sum()
    stretch += problem.target.sum() if problem.lognormal else 0
    likelihood = float(-0.5 * count * (np.log(2 * np.pi * cost / count) + 1) - stretch)
    return Fit(
        model=model,
        initial=initial,
        converged=converged,
        rss=cost,
        sigma=(cost / uncertainty.dof) ** 0.5,
        log_likelihood=likelihood,
        aic=2 * (len(names) + 1) - 2 * likelihood,
        profiles=profiles,
        notes=notes,
        residuals=table,
        settings=settings,
        _curves=partial(_curves, whole, best, rtol),
        _uncertainty=uncertainty,
    )


def _natural(whole: Shooting, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point in the model's own units, and the slope of each value in its coordinate."""
    unknowns, flow = whole.problem.unknowns, whole.problem.flow
    params, u = z[: whole.params], whole.nodes(z[None])[0].T
    values = np.r_[unknowns.values(params), flow.chart.states(u).T.ravel()]
    return values, np.r_[unknowns.slopes(params), (flow.chart.stretch(u) * flow.unit).T.ravel()]


def _doubts(uncertainty: Uncertainty, held: np.ndarray, converged: bool) -> Iterator[str]:
    if not converged:
        yield (
            "The search stopped short of a minimum, so do not use these values. Give a better "
            "guess or bounds, free fewer names, or raise `starts`."
        )
    for *others, last in uncertainty.confounded:
        yield (
            f"The data cannot tell {', '.join(others)} and {last} apart: other values fit as "
            "well. Fix one of them, or observe more."
            if others
            else f"The data do not determine {last}. Fix it, or observe more."
        )
    vague = (uncertainty.bounds[0] >= 0) & ~uncertainty.logged & uncertainty.known & ~held
    if vague.any():
        yield (
            f"The error of {', '.join(np.array(uncertainty.names)[vague])} is over half the "
            "estimate, so its interval is rough and may truly be open. Use a profile interval."
        )
    for i in np.flatnonzero(held & uncertainty.known):
        yield (
            f"{uncertainty.names[i]} is on its bound, {uncertainty.values[i]:g}, so the standard "
            "errors are rough. Widen `bounds`, or use a profile interval."
        )


def _rivals(
    whole: Shooting, minima: Minima, uncertainty: Uncertainty, columns: np.ndarray, ceiling: float
) -> list[str]:
    """A warning if a separate minimum lies within the confidence region."""
    for z in minima.z[1:][minima.converged[1:] & (minima.cost[1:] < ceiling)]:
        values = _natural(whole, z)[0][columns]
        gap = np.abs(values - uncertainty.values)
        if (far := gap > 4 * uncertainty.stderr + 1e-3 * np.abs(values)).any():
            where = ", ".join(f"{uncertainty.names[i]} = {values[i]:.4g}" for i in far.nonzero()[0])
            return [f"Another minimum fits about as well, at {where}. The errors leave it out."]
    return []


def _patterns(table: pd.DataFrame) -> Iterator[str]:
    """Warnings about residuals that are not the independent, equal noise that was assumed."""
    residual = table["residual"]
    lagged = residual * table.groupby(["experiment", "state"])["residual"].shift()
    correlation = lagged.sum() / (residual**2).sum()
    if correlation > max(0.3, 3.1 / len(table) ** 0.5):  # 3.1 is the normal quantile of SURPRISE
        yield (
            f"Successive residuals are correlated ({correlation:.2f}): the model misses a pattern "
            "or this is a false minimum, and the errors are too small. Look at the plot."
        )
    squares = (residual**2).groupby(table["state"]).agg(["mean", "size"]).sort_values("mean")
    (low, few), (high, many) = squares.to_numpy()[[0, -1]]
    if high > 4 * low and fdtrc(many, few, high / low) < SURPRISE:
        yield (
            f"The residuals of {squares.index[-1]} are {(high / low) ** 0.5:.3g} times those of "
            f"{squares.index[0]}, where equal noise was assumed. Set `noise_scale`."
        )
    if repeats := table.duplicated(["experiment", "state", "time"]).sum():
        yield (
            f"{repeats} values repeat a time, and count as further samples of one orbit. If they "
            "are separate runs, name the `experiment` column."
        )


def _residuals(problem: Problem, residual: np.ndarray) -> pd.DataFrame:
    data = problem.data
    fitted = problem.target + residual * problem.scale[problem.series]
    return pd.DataFrame(
        {
            "experiment": np.array(data.experiments)[data.experiment[problem.row]],
            "time": data.time[problem.row],
            "state": np.array(list(data.columns))[problem.series],
            "observed": problem.seen,
            "fitted": np.exp(fitted) if problem.lognormal else fitted,
            "residual": -residual,
        }
    )


def _curves(whole: Shooting, best: np.ndarray, rtol: float) -> pd.DataFrame:
    problem, flow = whole.problem, whole.problem.flow
    times = np.linspace(whole.times[0], whole.times[-1], max(CURVE_POINTS, 2 * len(whole.times)))
    with np.errstate(all="ignore"):
        u = whole.follow(best[None], rtol, times).u.transpose(1, 2, 0).reshape(whole.states, -1)
        x = np.where(flow.absent, flow.chart.face(u), flow.chart.states(u))
    labels = np.repeat(problem.data.experiments, len(times))
    index = pd.MultiIndex.from_arrays([labels, times.T.ravel()], names=["experiment", "time"])
    return pd.DataFrame(x.T, index, list(problem.model.state))
