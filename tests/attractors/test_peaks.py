"""The number of peaks in a period, against known cycles and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks

import jaxid
from jaxid.integration.reversals import Reversals
from tests.helpers import driven, radial


def in_one_period(values):
    """The peaks of a closed curve, which is first cut open at its lowest point."""
    rolled = np.roll(values, -values.argmin())
    return len(find_peaks(np.r_[rolled, rolled[0]], prominence=1e-4 * np.ptp(values))[0])


def by_scipy(rates, start, wait, period):
    times = wait + np.linspace(0, period, 20_000, endpoint=False)
    found = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-12)
    return [in_one_period(values) for values in found.y]


def test_the_count_is_the_same_wherever_a_lap_begins():
    """sin(s) + sin(3s) has three peaks. Beside it are a ramp and a state that only jitters."""
    s = np.linspace(0, 2 * np.pi, 61)[:, None] + np.linspace(0, 2 * np.pi, 37)
    jitter = np.random.default_rng(0).uniform(-1e-4, 1e-4, s.shape)
    path = np.hstack([np.sin(s) + np.sin(3 * s), s, jitter])
    reversals = Reversals.none(path[0])
    for u in path:
        reversals = reversals.reaching(u, 1e-3)
    assert np.asarray(reversals.peaks).tolist() == [3] * 37 + [0] * 74


def test_the_windows_of_rossler():
    """Periods 1, 2, 4, 6 and 3 at a = b = 0.1, and chaos between them."""
    c = [4, 6, 8.5, 12.6, 12, 9]
    result = jaxid.sweep(jaxid.load_model("rossler"), {"c": c}, params={"a": 0.1, "b": 0.1})
    np.testing.assert_array_equal(result.peaks.sel(state="y"), [1, 2, 4, 6, 3, np.nan])

    def rates(t, s):
        return -s[1] - s[2], s[0] + 0.1 * s[1], 0.1 + s[2] * (s[0] - 12)

    cell = result.sel(c=12)
    assert cell.peaks.values.tolist() == by_scipy(rates, [1, 1, 1], 600, float(cell.period))
    legend = jaxid.plot(result, "periods").axes[0].get_legend()
    assert "peaks of" in legend.get_title().get_text()


def test_a_resting_state_has_none_and_every_attractor_has_its_own():
    result = jaxid.sweep(radial, {"mu": [1.1, -1]}, starts=2)
    np.testing.assert_array_equal(result.peaks, [[1, 1], [0, 0]])
    np.testing.assert_array_equal(result.attractor_peaks.isel(attractor=0), result.peaks)
    assert jaxid.sweep(driven, {}).peaks.item() == 1


def test_an_axis_may_be_called_peaks():
    model = jaxid.model(state={"x": 1.0}, params={"peaks": 1.0})(lambda t, s, p: {"x": -s.x})
    assert (jaxid.sweep(model, {"peaks": [1, 2]})["peaks_"] == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "kvaerno5"])
def test_the_spikes_of_a_burst_beside_fast_states_at_rest(solver):
    def rates(t, s, current):
        x, y, z, level, nil = s
        slow = 0.01 * (4 * (x + 1.6) - z)
        return y - x**3 + 3 * x**2 - z + current, 1 - 5 * x**2 - y, slow, 60 * (3 - level), -nil

    start = {"x": -1.0, "y": -5.0, "z": 2.0, "level": 1.0, "nil": 1.0}

    @jaxid.model(state=start, params={"current": 2.0})
    def burster(t, s, p):
        return dict(zip(start, rates(t, [s[k] for k in start], p.current), strict=True))

    result = jaxid.sweep(burster, {"current": [2.2, 2.7]}, solver=solver)
    for current, period, peaks in zip(
        result.current.values, result.period.values, result.peaks.values, strict=True
    ):
        own = by_scipy(
            lambda t, s, i=current: rates(t, [*s, 3, 0], i)[:3], [-1, -5, 2], 1500, period
        )
        assert peaks.tolist() == [*own, 0, 0] and own[0] > 1


@pytest.mark.slow
def test_a_delay_equation_against_euler_steps():
    result = jaxid.sweep(jaxid.load_model("mackey_glass"), {"tau": [2, 7, 15]})
    expected, h = [0], 0.01
    for tau, period in zip(result.tau.values[1:], result.period.values[1:], strict=True):
        x, lag = [1.2] * 2000, round(tau / h)
        for _ in range(300_000):
            past = x[-1 - lag]
            x.append(x[-1] + h * (0.2 * past / (1 + past**10) - 0.1 * x[-1]))
        expected.append(in_one_period(np.array(x[-round(period / h) :])))
    assert result.peaks.sel(state="x").values.tolist() == expected and expected[-1] > 1
