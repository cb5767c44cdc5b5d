"""Starts, values by experiment, expressions and covariates, against closed forms and SciPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.optimize import least_squares

import jaxid
from jaxid.errors import InputError
from jaxid.fitting.storage import read_estimates

PUBLIC = Path(__file__).parents[3] / "shared/data"
public = pytest.mark.skipif(not PUBLIC.exists(), reason="the public data are not distributed")
TIMES = np.arange(1.0, 13)


@jaxid.model(state={"x": 1.0}, params={"r": 0.5, "T": 1.0})
def growth(t, s, p):
    return {"x": p.r * p.T * s.x}


@jaxid.model(
    state={"C": 1.0, "A": 1.0},
    params={"r1": 1.0, "r2": 1.0, "K1": 100.0, "K2": 100.0, "a12": 0.5, "a21": 0.5},
)
def competition(t, s, p):
    return {
        "C": p.r1 * s.C * (1 - (s.C + p.a12 * s.A) / p.K1),
        "A": p.r2 * s.A * (1 - (s.A + p.a21 * s.C) / p.K2),
    }


@jaxid.model(state={"S": 9990.0, "I": 10.0, "R": 0.0}, params={"b": 1.0, "g": 0.1})
def epidemic(t, s, p):
    new = p.b * s.S * s.I / 1e4
    return {"S": -new, "I": new - p.g * s.I, "R": p.g * s.I}


def outbreak(times):
    def rates(t, x):
        return -0.5e-4 * x[0] * x[1], (0.5e-4 * x[0] - 0.2) * x[1], 0.2 * x[1]

    return solve_ivp(rates, (0, times[-1]), [9990, 10, 0], "DOP853", times, rtol=1e-12, atol=1e-9).y


@public
def test_pinene_needs_its_start_and_says_so():
    @jaxid.model(
        state={"y1": 100, "y2": 0, "y3": 0, "y4": 0, "y5": 0}, params={"p": np.full(5, 1e-4)}
    )
    def pinene(t, s, p):
        a, b, c, d, e = p.p
        return {
            "y1": -(a + b) * s.y1,
            "y2": a * s.y1,
            "y3": b * s.y1 - (c + d) * s.y3 + e * s.y5,
            "y4": c * s.y3,
            "y5": d * s.y3 - e * s.y5,
        }

    fit = jaxid.fit(pinene, PUBLIC / "pinene.csv", free=["p"], start=0)
    assert (fit.converged, fit.rss) == (True, pytest.approx(19.8722, abs=1e-4))
    assert "give that time as `start`" in str(jaxid.fit(pinene, PUBLIC / "pinene.csv", free=["p"]))


@public
@pytest.mark.parametrize("initial", [None, {"A[Pc]": 0, "C[Pa]": 0}])
def test_gauses_file_as_published(initial):
    options = {"observe": {"C": "Volume_Species1", "A": "Volume_Species2"}, "initial": initial}
    options |= {"free": [*competition.params, "C", "A"], "experiment": "Treatment"}
    fit = jaxid.fit(competition, PUBLIC / "gause-competition.csv", **options)
    assert (fit.converged, len(fit.residuals), fit.initial["A[Pc]"]) == (True, 86, 0)
    assert fit.rss == pytest.approx(17467.3253, rel=1e-8)
    best = [0.97306, 0.84957, 201.016, 210.742, 1.13012, 1.08565]
    assert list(fit.params.values()) == pytest.approx(best, rel=1e-4)
    assert fit.stderr["r1"] == pytest.approx(0.14, abs=0.005)
    fit = jaxid.fit(competition, PUBLIC / "gause-competition.csv", noise="lognormal", **options)
    assert (fit.params["a12"], fit.params["K1"]) == pytest.approx((1.23, 207), rel=5e-3)


@public
@pytest.mark.slow
def test_veilleuxs_carrying_capacity_is_open_under_lognormal_noise():
    rates = {"r": 2.0, "K": 500.0, "a": 0.05, "h": 0.1, "e": 0.5, "m": 1.0}

    @jaxid.model(state={"N": 15.0, "P": 6.0}, params=rates)
    def predation(t, s, p):
        f = p.a * s.N / (1 + p.a * p.h * s.N)
        return {"N": p.r * s.N * (1 - s.N / p.K) - f * s.P, "P": (p.e * f - p.m) * s.P}

    options = {"observe": {"N": "paramecium", "P": "didinium"}, "free": [*rates, "N", "P"]}
    fit = jaxid.fit(predation, PUBLIC / "veilleux.csv", **options)
    assert (fit.converged, fit.rss) == (True, pytest.approx(241810.80, rel=1e-7))
    fit = jaxid.fit(predation, PUBLIC / "veilleux.csv", noise="lognormal", **options)
    assert (fit.converged, fit.rss) == (True, pytest.approx(37.3386, abs=1e-4))
    assert fit.on_bound["K"] == np.inf


def test_growth_that_speeds_up_leaves_the_capacity_open():
    logs = 0.3 * TIMES + 0.002 * TIMES**2 + 0.05 * np.random.default_rng(0).normal(size=12)
    options = {"free": ["r1", "K1", "C"], "initial": {"A": 0}, "noise": "lognormal"}
    fit = jaxid.fit(competition, {"t": TIMES, "C": np.exp(logs)}, **options)
    assert (fit.converged, fit.on_bound) == (True, {"K1": np.inf})
    assert fit.params["r1"] == pytest.approx(np.polyfit(TIMES, logs, 1)[0], rel=1e-5)
    assert "converged along an open ridge" in str(fit) and "K1 is unbounded above" in str(fit)


def test_a_monocultures_zeros_are_no_data():
    alone = 80 / (1 + 39 * np.exp(-0.7 * TIMES))
    jars = [{"jar": "c", "C": alone, "A": 0}, {"jar": "a", "C": 0, "A": 2 * alone}]
    data = pd.concat(pd.DataFrame({"t": TIMES, **jar}) for jar in jars)
    free = ["r1", "r2", "K1", "K2", "C", "A"]
    fit = jaxid.fit(competition, data, free=free, experiment="jar", noise="lognormal", start=0)
    truth = {"r1": 0.7, "r2": 0.7, "K1": 80, "K2": 160, "A[a]": 4, "C[c]": 2}
    assert fit.estimates == pytest.approx(truth, rel=1e-6)
    assert len(fit.residuals) == 24 and "Taken as absent" in str(fit)
    assert not fit.curves.loc["c", "A"].any()


def test_values_are_known_shared_or_free_by_experiment(tmp_path):
    jars = {"a": (0.1, 1, 2), "b": (0.2, 1, 3), "c": (0.1, 3, 5), "d": (0.4, 1, 7)}
    data = pd.concat(
        pd.DataFrame({"t": TIMES, "jar": jar, "x": x * np.exp(r * warmth * TIMES)})
        for jar, (r, warmth, x) in jars.items()
    )
    options = {"params": {"T[c]": 3, "r[d]": 0.4}, "initial": {"x[a]": 2}, "start": 0}
    fit = jaxid.fit(growth, data, free=["r", "r[b]", "x"], experiment="jar", **options)
    truth = {"r": 0.1, "r[b]": 0.2, "x[b]": 3, "x[c]": 5, "x[d]": 7}
    assert fit.estimates == pytest.approx(truth, rel=1e-6)
    assert (fit.params["T[c]"], fit.initial["x[a]"]) == (3, 2)
    fit.save(tmp_path / "fit.json")
    assert read_estimates(tmp_path / "fit.json")[1] == pytest.approx({"r": 0.1, "T": 1})
    each = jaxid.fit(growth, data, free=["r[*]", "x"], experiment="jar", noise="lognormal")
    assert [each.params[f"r[{jar}]"] for jar in jars] == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_sums_ratios_and_an_unknown_factor():
    s, i, r = outbreak(times := np.arange(2.0, 60, 2))
    data = {"t": times, "ever": 0.003 * (i + r), "share": i / (s + i + r)}
    observe = {"q*(I + R)": "ever", "I/(S + I + R)": "share"}
    fit = jaxid.fit(epidemic, data, free=["b", "g", "q"], observe=observe, start=0)
    assert fit.estimates == pytest.approx({"b": 0.5, "g": 0.2, "q": 0.003}, rel=1e-6)
    assert "q" not in fit.model.params
    assert fit.curves["q*(I + R)"].iloc[-1] == pytest.approx(data["ever"][-1], rel=1e-6)


def test_incidence_counts_one_interval_even_after_a_gap():
    times = np.arange(0.0, 71, 7)
    cases = -0.4 * np.diff(outbreak(times)[0])
    cases[4] = np.nan
    options = {"free": ["b", "g", "q"], "observe": {"increase(q*(I + R))": "cases"}}
    fit = jaxid.fit(epidemic, {"t": times[1:], "cases": cases}, start=0, **options)
    assert fit.estimates == pytest.approx({"b": 0.5, "g": 0.2, "q": 0.4}, rel=1e-6)
    fit = jaxid.fit(epidemic, {"t": times, "cases": np.r_[99, cases]}, **options)
    assert fit.params["b"] == pytest.approx(0.5) and "has no interval" in str(fit)


def test_a_covariate_is_followed_between_the_observations():
    clock, random = np.arange(0, 12.01, 0.25), np.random.default_rng(0)
    jars = []
    for jar in "ab":
        warmth = random.uniform(0, 3, len(clock))
        x = 2 * np.exp(0.2 * cumulative_trapezoid(warmth, clock, initial=0))
        x[clock % 2 > 0] = np.nan
        jars.append(pd.DataFrame({"day": clock, "jar": jar, "celsius": warmth, "x": x}))
    options = {"covariates": {"T": "celsius"}, "experiment": "jar"}
    fit = jaxid.fit(growth, pd.concat(jars), free=["r", "x"], **options)
    assert fit.estimates == pytest.approx({"r": 0.2, "x[a]": 2, "x[b]": 2}, rel=1e-7)


def test_a_short_dose_is_not_stepped_over():
    dosed = jaxid.model(state={"x": 0.0}, params={"dose": 1.0, "k": 1.0})(
        lambda t, s, p: {"x": 1e4 * p.dose * (t > 2.5) * (t < 2.5001) - p.k * s.x}
    )
    x = (TIMES > 2.5) * 3e4 / 0.2 * np.expm1(0.2e-4) * np.exp(-0.2 * (TIMES - 2.5))
    fit = jaxid.fit(dosed, {"t": TIMES, "x": x}, free=["dose", "k"], start=0)
    assert fit.estimates == pytest.approx({"dose": 3, "k": 0.2}, rel=1e-6)


def test_stiffness_that_only_the_search_meets_takes_the_implicit_solver():
    @jaxid.model(state={"a": 1.0, "b": 0.0}, params={"on": 1.0, "off": 1.0, "k": 1.0})
    def binding(t, s, p):
        flux = p.on * s.a - p.off * s.b
        return {"a": -flux, "b": flux - p.k * s.b}

    times = np.geomspace(1e-7, 20, 30)
    rates, vectors = np.linalg.eig([[-2e6, 1e6], [2e6, -1e6 - 0.3]])
    a, b = vectors @ (np.linalg.solve(vectors, [1, 0])[:, None] * np.exp(np.outer(rates, times)))
    data = {"t": times, "a": a.real, "b": b.real}
    fit = jaxid.fit(binding, data, free=["on", "off", "k"], start=0)
    assert (fit.converged, fit.settings["solver"]) == (True, "kvaerno5")
    assert fit.estimates == pytest.approx({"on": 2e6, "off": 1e6, "k": 0.3}, rel=1e-5)


def test_the_result_does_not_depend_on_the_threads(monkeypatch, capsys):
    monkeypatch.setattr("jaxid.fitting.threads.WORTH_A_THREAD", 1e-9)
    times = np.arange(0.0, 60, 2)
    seen = outbreak(times)[1] * np.exp(0.1 * np.random.default_rng(0).normal(size=len(times)))
    options = {"data": {"t": times, "I": seen}, "free": ["b", "g"], "noise": "lognormal"}
    one = jaxid.fit(epidemic, threads=1, progress=False, **options)
    assert not capsys.readouterr().err
    assert jaxid.fit(epidemic, threads=3, progress=True, **options).estimates == one.estimates
    assert "epidemic: joining segments from 8 starts" in capsys.readouterr().err

    def misses(rates):
        def slopes(t, x):
            return -rates[0] * x[0] * x[1] / 1e4, (rates[0] * x[0] / 1e4 - rates[1]) * x[1]

        return np.log(
            solve_ivp(slopes, (0, 60), [9990, 10], "DOP853", times, rtol=1e-11).y[1] / seen
        )

    assert list(one.estimates.values()) == pytest.approx(least_squares(misses, [0.5, 0.2]).x, 1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"free": ["r[a]"]}, "Name the `experiment` column"),
        ({"free": ["r[z]"], "experiment": "jar"}, "Unknown experiment in r.z."),
        ({"initial": {"r[a]": 1}, "experiment": "jar"}, "is a parameter, not a state"),
        ({"observe": {"q*x": "x"}}, "must be in `free`"),
        ({"observe": {"y": "x"}}, "Unknown state to observe"),
        ({"observe": {"2*increase(x)": "x"}}, "must enclose the whole expression"),
        ({"covariates": {"r": "w"}}, "follows a covariate"),
        ({"covariates": {"TT": "w"}}, "Did you mean 'T'"),
        ({"initial": {"x": 0}, "noise": "poisson"}, "zero there whatever the estimates are"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    data = {"t": TIMES, "x": TIMES, "w": TIMES, "jar": ["a", "b"] * 6}
    with pytest.raises(InputError, match=message):
        jaxid.fit(growth, data, **{"free": ["r"]} | changes)
