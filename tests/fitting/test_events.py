"""Fits of models with events, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import jaxid
from jaxid.fitting.flow import FlowMap

TIMES = np.arange(0, 48.1, 1.5)  # some of which are the times of doses


@jaxid.model(
    state={"c": 1.0},
    params={"k": 0.2, "D": 2.0, "T": 6.0},
    events=[{"every": "T", "set": {"c": "c + D"}}],
)
def doses(t, s, p):
    return {"c": -p.k * s.c}


def dosed(t, k, D, T=6.0):
    age = t[:, None] - T * np.arange(1, 20)
    return np.exp(-k * t) + D * np.where(age >= 0, np.exp(-k * np.maximum(age, 0)), 0).sum(axis=1)


@jaxid.model(
    state={"N": 0.4},
    params={"r": 1.0, "E": 0.3, "top": 0.8},
    events=[{"when": "N - top", "set": {"N": "(1 - E)*N"}}],
)
def quota(t, s, p):
    return {"N": p.r * s.N * (1 - s.N)}


def harvested(t, r, E, top):
    first, low, high = (np.log(N / (1 - N)) for N in (0.4, (1 - E) * top, top))
    odds = first + r * t
    return 1 / (1 + np.exp(-np.where(odds < high, odds, low + (odds - high) % (high - low))))


@np.errstate(all="ignore")
@pytest.mark.parametrize(
    ("model", "exact", "at"), [(doses, dosed, [0.2, 2, 6.1]), (quota, harvested, [1, 0.3, 0.8])]
)
def test_derivatives_through_events_match_finite_differences(model, exact, at):
    flow, times = FlowMap(model, list(model.params)), TIMES[:9]
    path = flow(flow.start, np.c_[at], np.c_[times], 1e-10, 10_000)
    u, tangent = path.u[:, :, 0].T, path.tangent[:, 0, 1:, 0].T
    np.testing.assert_allclose(flow.chart.states(u)[0], exact(times, *at), rtol=1e-8)
    expected = [exact(times, *(at + d)) - exact(times, *(at - d)) for d in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(
        tangent * flow.chart.stretch(u), np.divide(expected, 2e-6), atol=1e-6
    )


@pytest.mark.parametrize("segments", [1, 8])
def test_repeated_doses_give_scipys_estimates_and_errors(segments):
    seen = dosed(TIMES, 0.3, 1.5) + np.random.default_rng(0).normal(0, 0.03, len(TIMES))
    found = jaxid.fit(
        doses, {"t": TIMES, "c": seen}, free=["k", "D"], noise="normal", segments=segments
    )
    best, covariance = curve_fit(dosed, TIMES, seen, [0.3, 1.5])
    np.testing.assert_allclose(list(found.estimates.values()), best, rtol=1e-5)
    np.testing.assert_allclose(list(found.stderr.values()), np.diag(covariance) ** 0.5, rtol=0.05)


def test_a_jump_at_the_start_is_fitted(ode):
    model = ode("par k=1,D=1 ; c'=-k*c ; global 0 t {c=D} ; init c=0")
    found = jaxid.fit(model, {"t": TIMES, "c": 3 * np.exp(-0.1 * TIMES)}, free=["k", "D"])
    assert dict(found.estimates) == pytest.approx({"k": 0.1, "D": 3}, rel=1e-5)


def test_the_time_of_a_switch_is_fitted(ode):
    model = ode("par at=14,k=.1 ; x'=heav(t-at)-k*x ; init x=1")
    exact = np.exp(-0.2 * TIMES) + 5 * (1 - np.exp(-0.2 * np.maximum(TIMES - 17.2, 0)))
    found = jaxid.fit(model, {"t": TIMES, "x": exact}, free=["at", "k"])
    assert found.estimates == pytest.approx({"at": 17.2, "k": 0.2}, rel=1e-5)
