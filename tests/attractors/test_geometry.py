"""Orbits on tori, simplexes and spheres."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxid
from tests.helpers import names, regimes

pytestmark = pytest.mark.slow


def test_two_phases_lock_or_drift(ode):
    model = ode("par k=1 ; a'=1+k*sin(b-a) ; b'=1.2+k*sin(a-b) ; init a=0,b=1")
    result = jaxid.sweep(model, {"k": [1, 0.07]})
    assert regimes(result) == ["periodic", "quasiperiodic"]
    assert result.period[0] == pytest.approx(2 * np.pi / 1.1, rel=1e-6)
    assert result.floquet[0] == pytest.approx(-np.sqrt(3.96), rel=1e-4)
    beat = np.sqrt(0.2**2 - 0.14**2)  # of Adler's equation
    expected = [[1.1, 1.1], [1.1 - beat / 2, 1.1 + beat / 2]]
    np.testing.assert_allclose(result.turning_rate, expected, rtol=1e-3)


def test_a_pendulum_that_goes_over_the_top(ode):
    result = jaxid.sweep(ode("q'=v ; v'=1.5-0.5*v-sin(q)"), {})
    laps = solve_ivp(
        lambda t, y: [y[1], 1.5 - 0.5 * y[1] - np.sin(y[0])],
        (0, 100),
        [0, 0],
        events=lambda t, y: np.sin(y[0] / 2),
        rtol=1e-10,
        atol=1e-10,
    ).t_events[0]
    assert regimes(result) == "periodic" and result.floquet == pytest.approx(-0.5, rel=1e-4)
    assert result.period == pytest.approx(laps[-1] - laps[-2], rel=1e-6)
    assert result.maximum[0] == pytest.approx(2 * np.pi) and np.isnan(result["mean"][0])


def test_a_clock_is_time(ode):
    result = jaxid.sweep(ode("x'=-x+sin(c) ; c'=2"), {})
    assert regimes(result) == "periodic" and result.period == pytest.approx(np.pi)
    assert result.floquet == pytest.approx(-1, rel=1e-4) and result.turning_rate[1] == 2
    assert result.maximum[0] == pytest.approx(1 / np.sqrt(5), rel=1e-4)


def test_a_declared_angle_that_no_equation_reads(ode):
    in_python = jaxid.model(state={"r": 0.5, "a": 0.0}, angles={"a": 1.0})(
        lambda t, s, p: {"r": s.r * (1 - s.r), "a": 0.25 * jnp.square(s.r)}
    )
    for model in (in_python, ode("r'=r*(1-r) ; a'=.25*r^2 ; init r=.5 ; @ fold=a,tor_per=1")):
        result = jaxid.sweep(model, {})
        assert regimes(result) == "periodic" and result.period == pytest.approx(4)


def test_three_frequencies(ode):
    model = ode("a'=1+.1*sin(b-a) ; b'=1.618+.1*sin(c) ; c'=2.718+.1*sin(a)")
    assert regimes(jaxid.sweep(model, {})) == "quasiperiodic"


def test_the_tori_of_a_conservative_system_are_one_family(ode):
    """At these energies, below 0.03, nearly every orbit is regular (Hénon and Heiles, 1964)."""
    model = ode("x'=u ; y'=v ; u'=-x-2*x*y ; v'=-y-x^2+y^2 ; init y=.1,u=.2")
    result = jaxid.sweep(model, {"y": [-0.11, 0.02, 0.07, 0.13], "u": [0.13, 0.2]})
    assert set(np.ravel(regimes(result))) == {"quasiperiodic"}
    several = jaxid.sweep(model, {}, starts=4)
    tori = np.array(names(several.attractor_regime)) == "quasiperiodic"
    assert tori.sum() == 1 and several.attractor_neutral[tori].all()


def test_a_game_stays_on_its_simplex(ode):
    model = ode("""par a=2 ; f=-2+a*z-y ; g=-2+a*x-z ; h=-2+a*y-x ; m=x*f+y*g+z*h
        x'=x*(f-m) ; y'=y*(g-m) ; z'=z*(h-m) ; init x=.5,y=.3,z=.2""")
    result = jaxid.sweep(model, {"a": [2, 1, 0.5]})
    assert regimes(result) == ["equilibrium", "periodic", "undecided"] and result.alive.all()
    assert result.lyapunov[0] == pytest.approx(-1 / 6) and names(result.reason)[2] == "heteroclinic"
    np.testing.assert_allclose(result["mean"][:2], 1 / 3, rtol=1e-5)
    assert jaxid.sweep(model, {"a": [2]}, starts=3).attractors == 1


def test_a_sum_that_is_level_at_the_start_alone_is_no_invariant_set(ode):
    """Van der Pol's oscillator, in which x' + y' happens to vanish at (1, 0)."""
    result = jaxid.sweep(ode("x'=y-1.5*(x^3/3-x) ; y'=-x ; init x=1"), {})
    assert result.period == pytest.approx(7.0963736, rel=1e-6)  # by SciPy's DOP853
