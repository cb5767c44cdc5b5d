"""Observed quantities and accumulating states, against closed forms and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks

import jaxid
from jaxid.errors import InputError
from tests.helpers import driven, radial, regimes

KINDS = ("mean", "std", "minimum", "maximum", "peaks", "peak_rate")


def statistics(result, name):
    return [float(result[f"observed_{kind}"].sel(observable=name).squeeze()) for kind in KINDS]


def test_on_a_circle_and_at_its_centre():
    observe = {"x": "x", "xy": lambda t, s, p: s.x * s.y, "r2": "x^2 + y^2", "up": "heav(y)"}
    result = jaxid.sweep(radial, {"mu": [1.1, -1]}, observe=observe | {"w": "w + x"})
    cycle, rate = result.isel(mu=0), 1.3 / (2 * np.pi)
    for name, expected in {
        "x": [0, 0.5**0.5, -1, 1, 1, rate],
        "xy": [0, 8**-0.5, -0.5, 0.5, 2, 2 * rate],
        "r2": [1, 0, 1, 1, 0, 0],
        "up": [0.5, 0.5, 0, 1, 1, rate],
    }.items():
        np.testing.assert_allclose(statistics(cycle, name), expected, atol=2e-5, err_msg=name)
    assert statistics(result.isel(mu=1), "w") == pytest.approx([1.3, 0, 1.3, 1.3, 0, 0], abs=1e-12)


def test_under_forcing_and_of_time():
    result = jaxid.sweep(driven, {}, observe=["x", "sin(w*t)*x", "t"])
    size = 1.5 / np.hypot(0.7, 2)
    expected = [2 / 7, size / 2**0.5, 2 / 7 - size, 2 / 7 + size, 1, 1 / np.pi]
    np.testing.assert_allclose(statistics(result, "x"), expected, rtol=2e-5)
    assert statistics(result, "sin(w*t)*x")[0] == pytest.approx(0.75 * 0.7 / 4.49, rel=2e-5)
    assert np.isnan(statistics(result, "t")).all()


@pytest.mark.slow
def test_spikes_per_burst_and_aux(ode):
    model = ode("""x'=y-x^3+3*x^2-z+2.5 ; y'=1-5*x^2-y ; z'=.003*(4*(x+1.6)-z) ; aux Fast=x+.1*y
        init x=-1,y=-5,z=2""")
    result = jaxid.sweep(model, {}, observe=["x", "Fast"], peak_threshold={"x": 0}, minima=30)

    def rates(t, s):
        x, y, z = s
        return [y - x**3 + 3 * x**2 - z + 2.5, 1 - 5 * x**2 - y, 0.003 * (4 * (x + 1.6) - z)]

    times = 1500 + np.linspace(0, float(result.period), 100_001)[:-1]
    x, y, _ = solve_ivp(rates, (0, times[-1]), [-1, -5, 2], "DOP853", times, rtol=1e-9).y
    wrapped = np.roll(x, -np.abs(np.diff(x)).argmax())
    tops, bottoms = (wrapped[find_peaks(k * wrapped, prominence=0.01)[0]] for k in (1, -1))
    assert statistics(result, "x")[4] == (tops > 0).sum() > 3
    fast = x + 0.1 * y
    expected = [fast.mean(), fast.std(), fast.min(), fast.max()]
    np.testing.assert_allclose(statistics(result, "Fast")[:4], expected, rtol=1e-4)
    minima = result.local_minima.sel(state="x").dropna("local_minimum")
    np.testing.assert_allclose(np.sort(minima), np.sort(bottoms), atol=1e-3)


def test_in_chaos_the_balance_of_lorenz_holds():
    result = jaxid.sweep(jaxid.load_model("lorenz"), {}, observe=["x*y", "z"])
    product, z = statistics(result, "x*y"), statistics(result, "z")
    assert product[0] == pytest.approx(8 / 3 * z[0], rel=0.01) and np.isnan(z[4])
    assert [z[0], z[1], z[5]] == pytest.approx([23.55, 8.62, 1.33], rel=0.03)


def test_each_attractor_has_its_own(ode):
    result = jaxid.sweep(
        ode("x'=(1-x)*(x-2)*(x-3) ; init x=.5"), {}, observe={"twice": "2*x"}, starts=4
    )
    np.testing.assert_allclose(np.sort(result.attractor_observed_mean[:, 0]), [2, 6])


def test_a_cumulative_yield_has_a_rate(ode):
    model = ode("par q=.3 ; n'=n*(1-n)-q*n ; y'=q*n ; init n=.5")
    result = jaxid.sweep(model, {"q": [0.3, 1.5]}, observe=["y", "q*n"], starts=2)
    assert regimes(result) == ["equilibrium"] * 2 and (result.attractors == 1).all()
    np.testing.assert_allclose(result.accumulation_rate, [[np.nan, 0.21], [np.nan, 0]])
    np.testing.assert_allclose(result.lyapunov, [-0.7, -0.5])
    assert np.isnan(result.observed_mean[0, 0]) and result.observed_mean[0, 1] == pytest.approx(
        0.21
    )
    assert result["mean"][1, 1] == pytest.approx(1.5 * np.log(2), rel=1e-4)  # the whole catch


def test_an_accumulator_on_a_cycle_and_with_a_clock(ode):
    result = jaxid.sweep(ode("c'=2 ; x'=-x+sin(c) ; e'=x^2"), {}, observe=["sin(c)^2"])
    assert regimes(result) == "periodic"
    assert result.accumulation_rate[2] == pytest.approx(0.1, rel=1e-5)
    assert result.observed_mean == pytest.approx(0.5, rel=1e-5)


def test_a_simulation_returns_them():
    orbit = jaxid.simulate(radial, [0, 1], observe={"r": lambda t, s, p: jnp.hypot(s.x, s.y)})
    np.testing.assert_allclose(orbit.r, np.hypot(orbit.x, orbit.y))


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        (["xx"], "quantity 'xx': Unknown name 'xx'. Did you mean 'x'"),
        ({"a": 3}, "must be text"),
        ([lambda t, s, p: s.x], "Give this quantity a name"),
        ({"a": lambda t, s, p: s.x ^ 2}, r"quantity 'a'.*Write \*\* instead"),
        ({"a": lambda y, t, p: y[0]}, "order of SciPy"),
        ({"a": lambda t, s, p: jnp.ones(2)}, "one real number"),
    ],
)
def test_mistakes_are_named(observe, message):
    with pytest.raises(InputError, match=message):
        jaxid.sweep(radial, {}, observe=observe)
