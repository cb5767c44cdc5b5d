"""The warnings that come with a fit."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from jaxid.fitting.inference.optimum import Optimum
from jaxid.fitting.inference.uncertainty import Uncertainty
from jaxid.fitting.search.stages import SEARCH_RTOL

# A pattern in the residuals is mentioned if chance would give it less often than this.
SURPRISE = 1e-3
SHOWN = 8  # estimates in one note


def of_estimates(
    uncertainty: Uncertainty,
    converged: bool,
    on_bound: Mapping[str, float],
    limits: Mapping[str, float],
) -> Iterator[str]:
    """`limits` are the profiles' inner ends, for the estimates on an open ridge."""
    if not converged:
        yield (
            "The search stopped short of a minimum, so do not use these values. Give a better "
            "guess or bounds, free fewer names, or raise `starts`."
        )
    for name, limit in limits.items():
        end = on_bound[name]
        above = end > uncertainty.values[uncertainty.names.index(name)]
        course = f"is unbounded {'above' if above else 'below'}"
        said = f" The data say that {name} {'>' if above else '<'} {limit:.3g} (95%)."
        yield (
            f"{name} {course if math.isinf(end) else f'runs to its bound, {end:g}'}: the fit keeps "
            f"improving along an open ridge, and the value shown is only where the search ended."
        ) + said * math.isfinite(limit)
    for *others, last in uncertainty.confounded:
        if others:
            yield (
                f"The data cannot tell {', '.join(others)} and {last} apart: other values fit as "
                "well. Fix one of them, or observe more."
            )
        elif last not in limits:
            yield f"The data do not determine {last}. Fix it, or observe more."
    ended = np.isin(uncertainty.names, list(on_bound))
    vague = (uncertainty.bounds[0] >= 0) & ~uncertainty.logged & uncertainty.known & ~ended
    if vague.any():
        yield (
            f"The error of {', '.join(np.array(uncertainty.names)[vague])} is over half the "
            "estimate, so its interval is rough and may truly be open. Use a profile interval."
        )
    for name in (name for name in on_bound if name not in limits):
        yield (
            f"{name} is on its bound, {on_bound[name]:g}, so the standard errors are rough. Use a "
            "profile interval, or widen `bounds` if the model allows it."
        )


def of_segments(best: Optimum, joined: np.ndarray | None) -> Iterator[str]:
    if joined is not None:
        values = best.whole.natural(joined)[0][best.columns]
        pairs = zip(best.uncertainty.names, values, strict=True)
        where = ", ".join(f"{name} = {value:.4g}" for name, value in islice(pairs, SHOWN))
        yield (
            f"Short stretches of orbit fit the data far better than one orbit does, at {where}. "
            "One orbit cannot follow chaotic data for long: cut the series into experiments of "
            "about ten values, and free the initial values."
        )


def of_search(best: Optimum, rival: np.ndarray | None, passed_better: bool) -> Iterator[str]:
    if rival is not None:
        names, values = best.uncertainty.names, best.whole.natural(rival)[0][best.columns]
        where = ", ".join(f"{names[i]} = {values[i]:.4g}" for i in np.flatnonzero(best.far(rival)))
        yield (
            f"Another minimum fits about as well, at {where}. The errors leave it out, and profile "
            "intervals take it in."
        )
    if best.whole.outruns_data(best.z[None], SEARCH_RTOL)[0]:
        yield (
            "The fitted orbit swings between the data's times, so it may be an alias of a slower "
            "one. Look at the plot, and guess slower rates or bound them."
        )
    if passed_better:
        yield "A profile passed a better fit than this one. Raise `starts`."


def of_design(best: Optimum, table: pd.DataFrame) -> Iterator[str]:
    """Warnings about what the call may have failed to say of the experiment."""
    problem = best.whole.problem
    data, unknowns, began = problem.data, problem.unknowns, problem.began
    state = problem.readings.state[problem.series]
    first = (problem.time == began[problem.experiment]) & (state >= 0)
    known = first & ~problem.free[state, problem.experiment] & (problem.time != 0)
    squares = table["residual"].to_numpy() ** 2
    misses = squares > 4 * np.nanmean(squares)
    if data.start is None and best.floor < 1e-4 and (known & misses).any():
        yield (
            f"The initial values were taken to hold at the first time, {problem.time[known][0]:g}, "
            "and they miss the data there. If they hold earlier, give that time as `start`."
        )
    for k in best.impossible[:1]:
        yield (
            f"{data.places[problem.row[k]]}: there is a count, but the fitted "
            f"{problem.keys[problem.series[k]]} is not above zero. Check the sign of what is "
            "observed, or add a background rate."
        )
    for j, i in enumerate(problem.readings.state):
        counts = np.bincount(problem.experiment[problem.series == j], minlength=len(began))
        for e in range(len(began)) if i >= 0 else ():
            if problem.free[i, e] and not counts[e]:
                name = unknowns.name((problem.keys[j], e))
                yield (
                    f"{name} is estimated, though that experiment has no values of it. If it is "
                    f"absent there, give initial={{{name!r}: 0}}."
                )
    increases = ~np.isnan(data.values[:, problem.readings.incidence])
    if increases[data.time == began[data.experiment]].any():
        yield (
            "An increase at the first time has no interval, and is left out. To use it, give the "
            "time that it counts from as `start`."
        )
    for name, tables in data.covariates.items():
        spans = zip(tables, problem.times, strict=True)
        if any(len(t) > 1 and (t[0] > own[0] or t[-1] < own[-1]) for (t, _), own in spans):
            yield f"The covariate of {name} does not span the times. It keeps its nearest value."
    if repeats := len(table) - len(
        {*zip(problem.experiment, problem.series, problem.time, strict=True)}
    ):
        yield (
            f"{repeats} values repeat a time, and count as further samples of one orbit. If they "
            "are separate runs, name the `experiment` column."
        )


def of_residuals(best: Optimum, table: pd.DataFrame) -> Iterator[str]:
    """Warnings about residuals that are not the independent noise that was assumed."""
    if best.floor > 1e-4 * len(table):  # they are the solver's error
        return
    problem = best.whole.problem
    residual, shown = table["residual"].fillna(0).to_numpy(copy=True), ~problem.likelihood.below
    for own, noise in problem.likelihood.groups:
        if not len(own := own[shown[own]]):
            continue
        series, place, counts = np.unique(
            problem.series[own], return_inverse=True, return_counts=True
        )
        squares = np.bincount(place, residual[own] ** 2) / counts
        most, least = squares.argmax(), squares.argmin()
        ratio, names = squares[most] / squares[least], [problem.keys[j] for j in series]
        if ratio > 4 and fdtrc(counts[most], counts[least], ratio) < SURPRISE:
            yield (
                f"The residuals of {names[most]} are {ratio**0.5:.3g} times those of "
                f"{names[least]}, where equal noise was assumed. Set `noise_scale`, to 'estimate' "
                "if it is not known."
            )
        # Pearson's statistic is chi-squared only where a few counts are expected.
        ample = residual[own[best.mean[0, own] > 1]] ** 2
        excess = ample.sum() / max(len(ample), 1)
        if not noise.sized and excess > 1.5 and chdtrc(len(ample), ample.sum()) < SURPRISE:
            yield (
                f"The counts of {names[0]} vary {excess:.3g} times as much as Poisson counts, so "
                "the errors are too small. Use negative_binomial noise."
            )
        residual[own] /= np.sqrt(np.mean(residual[own] ** 2))
    order = np.argsort(problem.run, kind="stable")
    residual, together = residual[order], np.diff(problem.run[order]) == 0
    correlation = (residual[1:] * residual[:-1])[together].sum() / (residual @ residual)
    if correlation > max(0.3, 3.1 / len(table) ** 0.5):  # 3.1 is the normal quantile of SURPRISE
        yield (
            f"Successive residuals are correlated ({correlation:.2f}): the model misses a pattern "
            "or this is a false minimum, and the errors are too small. Look at the plot."
        )
