import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxid
from jaxid.errors import InputError
from jaxid.fitting.gradients import gradients
from tests.helpers import driven

MODEL = jaxid.load_model("rosenzweig_macarthur")


def differences(function, at, step):
    moves = step * np.eye(len(at))
    return np.array([function(*(at + d)) - function(*(at - d)) for d in moves]).T / (2 * step)


def coexistence(K, m):
    """The equilibrium, and the real and imaginary parts of its eigenvalue."""
    prey = m / (1 - m)
    predator = (1 + prey) * (1 - prey / K)
    eaten = predator / (1 + prey) ** 2
    root = np.linalg.eigvals([[1 - 2 * prey / K - eaten, -m], [eaten, 0]])[0]
    return np.array([prey, predator, root.real, abs(root.imag)])


def period(K, m):
    def rates(t, x):
        eaten = x[0] * x[1] / (1 + x[0])
        return x[0] * (1 - x[0] / K) - eaten, eaten - m * x[1]

    options = {"events": lambda t, x: x[0] - 1, "rtol": 1e-11, "atol": 1e-12}
    crossings = solve_ivp(rates, (0, 300), [1.1, 0.5], "DOP853", **options).t_events[0]
    return crossings[-1] - crossings[-3]


@pytest.mark.parametrize(("K", "near"), [(2, None), (3, {"prey": 0.7, "predator": 1.3})])
def test_an_equilibrium_and_its_eigenvalue_match_finite_differences(K, near):
    found = gradients(MODEL, ["K", "m"], params={"K": K}, near=near)
    values = np.r_[found.equilibrium, found.eigenvalue, found.frequency]
    assert values == pytest.approx(coexistence(K, 0.4))
    slopes = [found.equilibrium_gradient, found.eigenvalue_gradient, found.frequency_gradient]
    expected = differences(coexistence, np.array([K, 0.4]), 1e-6)
    np.testing.assert_allclose(np.vstack(slopes), expected, atol=1e-8)


def test_a_period_matches_finite_differences():
    found = gradients(MODEL, ["m", "K"], params={"K": 4})
    assert float(found.period) == pytest.approx(period(4, 0.4), rel=1e-8)
    expected = differences(period, np.array([4, 0.4]), 1e-4)
    np.testing.assert_allclose(found.period_gradient, expected[::-1], rtol=1e-5)


def test_a_pulsed_harvest_matches_differences_of_its_closed_form():
    pulses = {"every": "T", "set": {"N": "(1 - E)*N", "catch": "catch + E*N"}}
    model = jaxid.model(
        state={"N": 0.5, "catch": 0.0}, params={"E": 0.3, "T": 1.1}, events=[pulses]
    )(lambda t, s, p: {"N": s.N * (1 - s.N), "catch": 0.0})

    def exact(E, T):
        top = (1 - np.exp(-T) / (1 - E)) / (1 - np.exp(-T))
        return np.array([T, (1 - E) * top, E * top / T])

    found, parts = gradients(model), {"period": ..., "point": 0, "accumulation_rate": 1}
    values, slopes = ([found[k + end][i] for k, i in parts.items()] for end in ("", "_gradient"))
    np.testing.assert_allclose(values, exact(0.3, 1.1), rtol=1e-8)
    np.testing.assert_allclose(slopes, differences(exact, np.array([0.3, 1.1]), 1e-6), atol=1e-7)


def test_a_firing_period_matches_differences_of_its_closed_form():
    spike = {"when": "v - top", "set": {"v": "reset"}}
    params = {"I": 2.0, "top": 1.0, "reset": 0.2}
    model = jaxid.model(state={"v": 0.3}, params=params, events=[spike])(
        lambda t, s, p: {"v": p.I - s.v}
    )
    at = np.array(list(params.values()))
    expected = differences(lambda i, top, reset: np.log((i - reset) / (i - top)), at, 1e-6)
    np.testing.assert_allclose(gradients(model).period_gradient, expected, rtol=1e-7)


def test_a_driven_cycle_matches_differences_of_its_closed_form():
    def exact(k, A, w):
        return np.array([2 * np.pi / w, 0.2 / k - A * w / (k**2 + w**2)])

    found, expected = gradients(driven), differences(exact, np.array([0.7, 1.5, 2]), 1e-6)
    np.testing.assert_allclose(
        [found.period_gradient, found.point_gradient[0]], expected, atol=1e-7
    )


def test_what_has_no_gradient_is_refused(ode):
    with pytest.raises(InputError, match="depends on time, but does not repeat"):
        gradients(ode("par a=1 ; x'=a*exp(-t)-x"))
    with pytest.raises(InputError, match="zero eigenvalue"):
        gradients(MODEL, ["K", "m"], params={"K": 1, "m": 0.5}, near={"predator": 0})
