"""Equilibria of delay equations, against Lambert's W."""

import numpy as np
from scipy.special import lambertw

import jaxid
from jaxid.batch import solve
from jaxid.invariants.stability import Stability


@jaxid.model(state={"N": 0.5}, params={"r": 1.0, "tau": 1.0})
def hutchinson(t, s, p):
    return {"N": p.r * s.N * (1 - jaxid.delay(s.N, p.tau))}


@jaxid.model(state={"N": 0.5}, params={"b": 2.0, "tau": 1.0})
def maturing(t, s, p):
    return {"N": p.b * jaxid.delay(s.N, p.tau) - s.N - s.N**2}


def test_the_class_follows_the_characteristic_roots():
    tau = np.array([0, 0.2, 1, 2])
    result = jaxid.equilibria(hutchinson, {"tau": tau})
    empty, full = (result.isel(equilibrium=k) for k in (0, 1))
    expected = ["STABLE_NODE", "STABLE_NODE", "STABLE_FOCUS", "SADDLE"]
    assert [Stability(kind).name for kind in full.stability_class.values] == expected
    roots = (full.eigenvalue_real + 1j * full.eigenvalue_imag).values
    np.testing.assert_allclose(roots[1:], lambertw(-tau[1:, None], [0, -1]) / tau[1:, None])
    np.testing.assert_allclose(roots[0], [-1, np.nan])
    # No delay acts on a rare population, so it has a single root.
    assert (empty.stability_class == Stability.UNSTABLE_NODE).all()
    np.testing.assert_allclose(empty.eigenvalue_real, [[1, np.nan]] * 4)


def test_a_hopf_point_and_a_threshold_are_not_hyperbolic():
    hopf = jaxid.equilibria(hutchinson, {"tau": [np.pi / 2]})
    assert hopf.stability_class.values[0, 1] == Stability.NON_HYPERBOLIC
    threshold = jaxid.equilibria(maturing, {"b": [1.0]})
    assert threshold.stability_class.values.tolist() == [[Stability.NON_HYPERBOLIC]]


def test_a_delay_in_births_slows_an_invasion():
    tau = np.array([0.5, 1, 20])
    rates = jaxid.equilibria(maturing, {"tau": tau}).invasion_rates.values[:, 0, 0]
    np.testing.assert_allclose(rates, lambertw(2 * tau * np.exp(tau)).real / tau - 1)


def test_a_kink_in_the_past_leaves_the_class_open():
    @jaxid.model(state={"x": 0.5}, params={"a": 0.5})
    def kinked(t, s, p):
        return {"x": p.a * abs(jaxid.delay(s.x, 1.0) - 1) - s.x + 1}

    assert jaxid.equilibria(kinked, {"a": [0.5]}).stability_class.item() == Stability.NON_HYPERBOLIC


def test_complex_systems_are_solved_beside_a_singular_one():
    numbers = np.r_[0, 3 * np.exp(1j * np.arange(100))]
    with np.errstate(all="ignore"):
        found = solve(numbers[None, None], np.ones((1, len(numbers))))[0]
    np.testing.assert_allclose(found, np.r_[np.nan, 1 / numbers[1:]])
