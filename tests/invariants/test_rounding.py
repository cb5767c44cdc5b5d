"""Equilibria where a small residual proves nothing: stiff, flat and singular right-hand sides."""

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxid
from tests.helpers import names

CUBIC = "x*(1-x)*(x-.3)"


def states(cell):
    return cell.equilibrium_state.values[: int(cell.equilibria)]


def classes(cell):
    return names(cell.stability_class)[: int(cell.equilibria)]


@pytest.mark.parametrize(
    ("flux", "manifold"), [("(y-x)", lambda x: x), ("(y-x^3-x)", lambda x: x**3 + x)]
)
def test_a_fast_exchange_leaves_the_slow_equilibria(ode, flux, manifold):
    model = ode(f"x'={CUBIC}+k*{flux} ; y'=-k*{flux} ; par k=1")
    result = jaxid.equilibria(model, {"k": [1, 1e4, 1e8, 1e10]})
    x = np.array([0, 0.3, 1])
    for k in result.k.values:
        cell = result.sel(k=k)
        np.testing.assert_allclose(states(cell).T, [x, manifold(x)], rtol=1e-6)
        assert classes(cell) == ["stable_node", "saddle", "stable_node"]
    assert result.search_complete.all()
    assert not result.on_continuum.any()


def test_a_slow_mode_is_resolved_until_rounding_hides_it(ode):
    model = ode(f"x'={CUBIC}+k*(y-x) ; y'=k*(x-y) ; par k=1")
    result = jaxid.equilibria(model, {"k": [1e12, 1e17]})
    resolved, hidden = result.isel(k=0), result.isel(k=1)
    assert classes(resolved) == ["stable_node", "saddle", "stable_node"]
    # Half of the cubic's slope, since the two states share each change.
    np.testing.assert_allclose(resolved.eigenvalue_real[:3, 0], [-0.15, 0.105, -0.35], rtol=1e-2)
    assert not hidden.search_complete
    assert set(states(hidden)[:, 0].round(6)) <= {0, 0.3, 1}


def test_two_close_stiff_equilibria_are_no_line(ode):
    cell = jaxid.equilibria(ode("x'=x*(1-x)*(x-.999)+1e8*(y-x) ; y'=1e8*(x-y)"), {})
    np.testing.assert_allclose(states(cell)[:, 0], [0, 0.999, 1], rtol=1e-9)
    assert classes(cell) == ["stable_node", "saddle", "stable_node"]


def test_a_reactor_has_no_equilibrium_where_its_arrhenius_term_is_huge(ode):
    model = ode(
        "k=7.2e10*exp(-8750/W) ; C'=1-C-k*C ; W'=350-W+209.2*k*C+2.092*(300-W) ; init C=.5,W=350"
    )

    def unburnt(W):
        return 1 / (1 + 7.2e10 * np.exp(-8750 / W))

    def heat(W):
        return 350 - W + 209.2 * (1 - unburnt(W)) + 2.092 * (300 - W)

    W = np.array([brentq(heat, *ends) for ends in ((360, 400), (340, 360), (300, 340))])
    cell = jaxid.equilibria(model, {})
    np.testing.assert_allclose(states(cell).T, [unburnt(W), W], rtol=1e-9)
    assert classes(cell) == ["unstable_focus", "saddle", "stable_focus"]
    assert cell.search_complete


def test_a_decay_chain_is_stable_over_twenty_decades(ode):
    model = ode(
        "a'=1-4.9e-18*a ; b'=4.9e-18*a-3.3e-7*b ; c'=3.3e-7*b-4200*c ; init a=1e17,b=1e6,c=1e-4"
    )
    cell, decays = jaxid.equilibria(model, {}), np.array([4.9e-18, 3.3e-7, 4200])
    np.testing.assert_allclose(states(cell), [1 / decays], rtol=1e-12)
    np.testing.assert_allclose(cell.eigenvalue_real, [-decays], rtol=1e-12)
    assert classes(cell) == ["stable_node"]


def test_parameters_that_cancel_to_rounding_give_no_sign(ode):
    model = ode("x'=(r-a-b)*x-y ; y'=x+(r-a-b)*y ; par r=.3,a=.1,b=.2")
    assert classes(jaxid.equilibria(model, {})) == ["non_hyperbolic"]


def test_a_state_may_be_far_smaller_than_its_initial_value(ode):
    cell = jaxid.equilibria(ode("x'=1-1e40*x ; y'=1e40*x-y ; init x=1,y=1"), {})
    np.testing.assert_allclose(states(cell), [[1e-40, 1]], rtol=1e-12)
    assert classes(cell) == ["stable_node"]


@pytest.mark.parametrize(
    ("text", "root", "within"),
    [
        ("x'=x^3-3*x^2+3*x-1", 1, 2e-5),  # the cube root of the rounding
        ("x'=-(x-1)^9", 1, 1e-9),
        ("x'=x-sin(x)", 0, 0),
        ("x'=-x^5+y-x ; y'=x-y", 0, 0),
    ],
)
def test_a_flat_root_is_listed_once(ode, text, root, within):
    cell = jaxid.equilibria(ode(text), {})
    assert classes(cell) == ["non_hyperbolic"]
    assert np.abs(states(cell) - root).max() <= within
    assert not cell.on_continuum.any()


@pytest.mark.parametrize(
    ("text", "roots"),
    [
        ("x'=1-tanh(x)", []),
        ("x'=1e-30+x^2 ; init x=1", []),
        ("x'=-x*exp(-x^8) ; init x=1", [0]),
        ("x'=1/x-1/(x-1)^2 ; init x=3", [(3 - 5**0.5) / 2, (3 + 5**0.5) / 2]),
    ],
)
def test_a_tail_a_near_miss_and_a_pole_are_no_roots(ode, text, roots):
    np.testing.assert_allclose(states(jaxid.equilibria(ode(text), {})).ravel(), roots, rtol=1e-12)


def test_stiff_kinetics_keep_their_line_of_equilibria(ode):
    robertson = ode("a'=-.04*a+1e4*b*c ; b'=.04*a-1e4*b*c-3e7*b^2 ; c'=3e7*b^2 ; init a=1")
    cell = jaxid.equilibria(robertson, {})
    assert cell.on_continuum.values.tolist() == [True]
    assert states(cell)[:, :2].tolist() == [[0, 0]]


def test_a_root_of_an_absent_state_leaves_an_exact_zero(ode):
    cell = jaxid.equilibria(ode("x'=x*(2-x)-x*y ; y'=sqrt(x)-y ; init x=1,y=2"), {})
    np.testing.assert_allclose(states(cell), [[0, 0], [1, 1]], rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "x'=y-x ; y'=(x-y)^3 ; init x=1",
        "x'=300*sin(y-x) ; y'=50*sin(x-y) ; init x=1",
        "u'=v-u*(300*v^2/(1+v^2)+.05) ; v'=u*(300*v^2/(1+v^2)+.05)-v ; init u=2,v=1",
    ],
)
def test_no_point_of_a_line_is_listed_as_isolated(ode, text):
    assert jaxid.equilibria(ode(text), {}).on_continuum.values.tolist() == [True]


def test_a_conserved_total_gives_one_point_for_each_line(ode):
    cell = jaxid.equilibria(ode("s'=-2*s*i+.1*r ; i'=2*s*i-i ; r'=i-.1*r ; init s=.9,i=.1"), {})
    assert cell.on_continuum.values.tolist() == [True, True]
    healthy, (s, i, r) = states(cell)
    assert healthy[1:].tolist() == [0, 0]
    assert (s, r) == pytest.approx((0.5, 10 * i))
