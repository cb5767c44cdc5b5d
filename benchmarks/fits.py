"""Fits from poor guesses, beside SciPy's least_squares with solve_ivp."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import jaxid
from benchmarks.races import Table, timed

# SciPy is stopped after this long on one guess, which then counts as a failure.
PATIENCE = 6.0
TRUTH = {"alpha": 0.55, "beta": 0.027, "gamma": 0.8, "delta": 0.024, "prey": 34.0, "predator": 6.0}
YEARS = np.arange(21.0)


def log_orbit(logs: np.ndarray, rtol: float) -> np.ndarray:
    """Lotka-Volterra in log densities, which is the form that SciPy does best with."""
    alpha, beta, gamma, delta = np.exp(logs[:4])

    def rates(t: float, u: np.ndarray) -> tuple[float, float]:
        prey, predator = np.exp(u)
        return alpha - beta * predator, delta * prey - gamma

    found = solve_ivp(rates, YEARS[[0, -1]], logs[4:], "LSODA", YEARS, rtol=rtol, atol=rtol)
    return found.y if found.success else np.full((2, len(YEARS)), np.nan)


def with_scipy(data: pd.DataFrame, guess: np.ndarray) -> np.ndarray:
    target, deadline = np.log(data[["prey", "predator"]].T.values), time.perf_counter() + PATIENCE

    def residuals(logs: np.ndarray) -> np.ndarray:
        if time.perf_counter() > deadline:
            raise TimeoutError
        return (log_orbit(logs, 1e-8) - target).ravel()

    try:
        with np.errstate(all="ignore"):
            return np.exp(least_squares(residuals, np.log(guess), diff_step=1e-5).x)
    except (TimeoutError, ValueError):
        return np.full(len(guess), np.nan)


def with_jaxid(data: pd.DataFrame, guess: np.ndarray) -> np.ndarray:
    values: Any = list(zip(TRUTH, guess, strict=True))
    model, start = jaxid.load_model("lotka_volterra"), dict(values[4:])
    options = {"params": dict(values[:4]), "initial": start, "noise": "lognormal"}
    return np.array(list(jaxid.fit(model, data, free=list(TRUTH), **options).estimates.values()))


def fits(names: list[str], guesses: int = 20) -> Table:
    random, truth = np.random.default_rng(0), np.array(list(TRUTH.values()))
    orbit = np.exp(log_orbit(np.log(truth), 1e-12) + 0.25 * random.normal(size=(2, len(YEARS))))
    data = pd.DataFrame({"year": YEARS, "prey": orbit[0], "predator": orbit[1]})
    starts = truth * 5.0 ** random.uniform(-1, 1, (guesses, len(truth)))
    best = with_scipy(data, truth)
    first = timed(with_jaxid, data, truth)[1]
    yield ["Method", "Successes", "Per guess, s", "Per success, s", "First fit, s"]
    methods: dict[str, Callable[..., np.ndarray]] = {"jaxid": with_jaxid, "SciPy": with_scipy}
    for name, method in methods.items():
        found, seconds = zip(*(timed(method, data, start) for start in starts), strict=True)
        wins = int((np.abs(np.array(found) / best - 1).max(axis=1) < 1e-3).sum())
        each = f"{sum(seconds) / wins:.2f}" if wins else "-"
        row = [name, f"{wins} of {guesses}", f"{np.mean(seconds):.2f}", each]
        yield [*row, f"{first:.1f}" if name == "jaxid" else "-"]
