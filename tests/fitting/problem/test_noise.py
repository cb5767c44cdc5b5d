"""Each kind of noise, against SciPy's distributions maximised by SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxid
from jaxid.errors import InputError

TIMES = np.linspace(0, 10, 40)
TWO = jaxid.model(state={"x": 10.0, "y": 10.0}, params={"r": 0.1})(
    lambda t, s, p: {"x": -p.r * s.x, "y": -2 * p.r * s.y}
)


def means(v, speed=1):
    return v[1] * np.exp(-speed * v[0] * TIMES)


def most_likely(log_likelihood, start):
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxiter": 10**4}
    found = optimize.minimize(
        lambda v: -log_likelihood(v), start, (), "Nelder-Mead", options=options
    )
    return found.x, -found.fun


def errors(log_likelihood, at):
    """From the observed information, by differences."""
    steps = 1e-3 * np.diag(np.abs(at))

    def bend(a, b):
        corners = (i * j * log_likelihood(at + i * a + j * b) for i in (-1, 1) for j in (-1, 1))
        return sum(corners) / (4 * a.sum() * b.sum())

    return np.sqrt(np.diag(np.linalg.inv([[-bend(a, b) for a in steps] for b in steps])))


def counts(v):
    return stats.poisson(means(v)) if len(v) == 2 else stats.nbinom(v[2], 1 / (1 + means(v) / v[2]))


@pytest.mark.parametrize("limit", [None, 5])
@pytest.mark.parametrize("truth", [(0.5, 60), (0.5, 60, 3)], ids=["poisson", "negative_binomial"])
def test_counts(truth, limit):
    seen, noise = (
        counts(truth).rvs(random_state=1),
        ["poisson", "negative_binomial"][len(truth) - 2],
    )

    def log_likelihood(v):
        hidden = counts(v).logcdf((limit or 1) - 1)
        return np.where(seen < (limit or 0), hidden, counts(v).logpmf(seen)).sum()

    options = {"free": ["r", "x"], "noise": noise, "detection_limit": limit}
    fit = jaxid.fit(TWO, {"t": TIMES, "x": seen}, profile=["r"], **options)
    best, highest = most_likely(log_likelihood, truth)
    assert [*fit.estimates.values(), *fit.noise_size.values()] == pytest.approx(best, rel=1e-4)
    assert fit.aic == pytest.approx(2 * len(truth) - 2 * highest, abs=1e-6)
    assert list(fit.stderr.values()) == pytest.approx(errors(log_likelihood, best)[:2], rel=0.1)
    drop = stats.chi2.ppf(0.95, 1)
    if noise != "poisson":
        n = (seen >= (limit or 0)).sum()
        drop = n * np.log1p(stats.t.ppf(0.975, n - 2) ** 2 / (n - 2))
    for end in fit.profiles["r"]:
        there = most_likely(lambda v, end=end: log_likelihood([end, *v]), best[1:])[1]
        assert 2 * (highest - there) == pytest.approx(drop, rel=5e-3)


def test_overdispersed_counts_are_noticed_and_even_ones_are_poisson():
    data, free = {"t": TIMES, "x": counts((0.2, 200, 2)).rvs(random_state=0)}, ["r", "x"]
    assert "Use negative_binomial" in str(jaxid.fit(TWO, data, free=free, noise="poisson"))
    data["x"] = means((0.2, 200)).round()
    plain, wide = (
        jaxid.fit(TWO, data, free=free, noise=n) for n in ("poisson", "negative_binomial")
    )
    assert wide.converged and wide.aic == pytest.approx(plain.aic + 2, abs=1e-3)


@pytest.mark.parametrize("noise", ["normal", "lognormal"])
def test_values_below_a_detection_limit(noise):
    def law(v):
        return stats.norm(means(v), v[2]) if noise == "normal" else stats.lognorm(v[2], 0, means(v))

    def log_likelihood(v):
        return np.where(seen < 1, law(v).logcdf(1), law(v).logpdf(seen)).sum()

    seen = law((0.4, 8, 0.5)).rvs(random_state=2)
    data, options = {"t": TIMES, "x": seen * (seen >= 1)}, {"free": ["r", "x"], "noise": noise}
    fit = jaxid.fit(TWO, data, detection_limit=1, **options)
    best, highest = most_likely(log_likelihood, (0.4, 8, 0.5))
    assert list(fit.estimates.values()) == pytest.approx(best[:2], rel=1e-5)
    assert fit.aic == pytest.approx(6 - 2 * highest, abs=1e-6)
    assert list(fit.stderr.values()) == pytest.approx(errors(log_likelihood, best)[:2], rel=0.08)
    data["x"] = np.where(seen < 1, "<1", seen.astype(str))
    assert jaxid.fit(TWO, data, **options).estimates == pytest.approx(fit.estimates)
    data["x"] = np.where(seen < 1, "ND", seen.astype(str))
    with pytest.raises(InputError, match="Give it as `detection_limit`"):
        jaxid.fit(TWO, data, **options)


@pytest.mark.parametrize("noise", ["normal", {"y": "poisson"}], ids=["sizes", "kinds"])
def test_each_series_has_its_own_noise(noise):
    def laws(v):
        y = means([v[0], v[2]], 2)
        return stats.norm(means(v), v[3]), stats.norm(y, v[4]) if len(v) > 4 else stats.poisson(y)

    def log_likelihood(v):
        first, second = laws(v)
        return (first.logpdf(x) + (second.logpdf if len(v) > 4 else second.logpmf)(y)).sum()

    truth = (0.2, 5, 90, 0.05, 4)[: 5 if noise == "normal" else 4]
    x, y = (law.rvs(random_state=k) for k, law in enumerate(laws(truth)))
    options = {"free": ["r", "x", "y"], "noise": noise, "noise_scale": "estimate"}
    fit = jaxid.fit(TWO, {"t": TIMES, "x": x, "y": y}, **options)
    best, highest = most_likely(log_likelihood, truth)
    assert list(fit.estimates.values()) == pytest.approx(best[:3], rel=1e-5)
    assert fit.aic == pytest.approx(2 * len(truth) - 2 * highest, abs=1e-6)
    assert list(fit.noise_size.values()) == pytest.approx(best[3:], rel=0.04)
    assert list(fit.stderr.values()) == pytest.approx(errors(log_likelihood, best)[:3], rel=0.05)


def test_counts_of_something_that_only_falls_are_no_fit():
    data, observe = {"t": TIMES, "n": np.full(40, 3)}, {"increase(x)": "n"}
    fit = jaxid.fit(TWO, data, free=["r"], observe=observe, noise="poisson", params={"r": 1e-6})
    assert not fit.converged and "Check the sign" in str(fit)
