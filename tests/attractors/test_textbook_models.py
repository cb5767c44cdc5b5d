"""Models as a new user writes them: in a few lines of an .ode file, with no bounds."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxid
from tests.helpers import names, regimes

pytestmark = pytest.mark.slow

SEIR = """par b=.21 ; f=500*(1+b*cos(2*pi*t))*S*I ; S'=.02-.02*S-f ; E'=f-35.86*E
I'=35.84*E-100.02*I ; init S=.06,E=.001,I=.001"""


@pytest.mark.parametrize("b", [0.03, 0.21])
def test_an_epidemic_returns_from_a_deep_trough_with_its_least_period(ode, b):
    def in_logs(t, y):
        force = 500 * (1 + b * np.cos(2 * np.pi * t)) * y[0]
        ratio = np.exp(y[2] - y[1])
        return [
            0.02 - 0.02 * y[0] - force * np.exp(y[2]),
            force * ratio - 35.86,
            35.84 / ratio - 100.02,
        ]

    start, times = [0.06, *np.log([1e-3, 1e-3])], np.linspace(598, 600, 2001)
    late = solve_ivp(in_logs, (0, 600), start, "LSODA", times, rtol=1e-9, atol=1e-11).y
    np.testing.assert_allclose(late[:, 0], late[:, 1000], rtol=1e-4)
    # At b = 0.21 the transient is chaotic, and rounding sends a few orbits to a five-year cycle.
    result = jaxid.sweep(ode(SEIR), {"b": b + 1e-13 * np.arange(16)})
    assert regimes(result) == ["periodic"] * 16 and result.alive.all()
    annual = np.isclose(result.maximum[:, 2], np.exp(late[2].max()), rtol=2e-3, atol=0)
    assert annual.sum() > 8 and (annual.all() or b == 0.21)
    np.testing.assert_allclose(result.period, np.where(annual, 1, 5), rtol=1e-6)


def test_a_pair_that_changes_sign_while_it_falls_keeps_its_exponent(ode):
    model = ode("x'=.25*x+y*z ; y'=-12*y-x*z ; z'=-5*z-x*y ; init x=4.67,y=5e-10,z=-6e-10")
    result = jaxid.sweep(model, {}, transient=500, duration=40000)
    assert regimes(result) == "chaotic"
    assert result.lyapunov == pytest.approx(0.093, abs=0.012)  # heyoka's, to three of its errors


def test_a_species_dies_out_on_all_its_patches_together(ode):
    model = ode("""N'=N*(1-N)-N*P ; M'=M*(1-M)-M*Q ; P'=N*P-2*P+.1*(Q-P) ; Q'=M*Q-2*Q+.1*(P-Q)
        init N=1,M=.5,P=.2,Q=.4""")
    result = jaxid.sweep(model, {})
    assert result.alive.values.tolist() == [True, True, False, False]
    assert result.lyapunov == pytest.approx(-1) and (result.maximum[2:] == 0).all()


def test_the_search_for_attractors_keeps_to_positive_densities(ode):
    model = ode("par K=3,m=.4 ; f=N/(1+N) ; N'=N*(1-N/K)-f*P ; P'=f*P-m*P ; init N=1,P=.5")
    axes = {"K": np.linspace(0.2, 6, 7), "m": np.linspace(0.1, 0.9, 6)}
    result = jaxid.sweep(model, axes, starts=8)
    assert (result.attractors == 1).all() and not (result.attractor_point < 0).any()


def test_a_point_that_repels_only_by_its_nonlinear_terms_is_no_attractor(ode):
    model = ode("""x'=x*(1-x-y-1.5*z) ; y'=y*(1-y-z-1.5*x) ; z'=z*(1-z-x-1.5*y)
        init x=.5,y=.3,z=.1""")
    assert names(jaxid.sweep(model, {}).reason) == "heteroclinic"


def test_a_predator_exactly_at_its_threshold_dies_out(ode):
    model = ode("par m=.5 ; f=N/(1+N) ; N'=N*(1-N)-f*P ; P'=f*P-m*P ; init N=1,P=.5")
    result = jaxid.sweep(model, {"m": [0.5 - 1e-4, 0.5, 0.5 + 1e-4]})
    assert regimes(result) == ["equilibrium"] * 3
    assert result.alive.sel(state="P").values.tolist() == [True, False, False]
    assert result.lyapunov[1] == 0 and result["mean"][1].values.tolist() == pytest.approx([1, 0])


@pytest.mark.parametrize("times", [{}, {"transient": 500}, {"transient": 0, "duration": 2000}])
def test_an_escape_that_gets_ever_faster_has_diverged(ode, times):
    model = ode("x'=-y-z ; y'=x+.42*y ; z'=.2+z*(x-4.7) ; init x=-.08,y=2.3,z=.9")
    assert regimes(jaxid.sweep(model, {}, **times)) == "diverged"


def test_a_chirp_that_levels_off_far_beyond_its_numbers_has_not_diverged(ode):
    """r tends to exp(20), and a cycle whose frequency is its fourth root is all that is left."""
    cycle = "w=r^.25 ; x'=x*(1-x^2-y^2)-w*y ; y'=y*(1-x^2-y^2)+w*x"
    result = jaxid.sweep(ode(f"r'=r*(20-ln(r))/20 ; {cycle} ; init r=1,x=1"), {}, transient=500)
    assert regimes(result) == "periodic"
    assert result.period == pytest.approx(2 * np.pi / np.exp(5), rel=1e-5)


def test_a_burst_of_hundreds_of_spikes_is_one_cycle(ode):
    """Barreto and Cressman (2011), in which ion concentrations start and stop a neuron."""
    model = ode("""am=.1*(v+30)/(1-exp(-.1*(v+30))) ; m=am/(am+4*exp(-(v+55)/18))
        ina=(100*m^3*h+.0175)*(v-26.64*ln((144-7*(na-18))/na))
        ik=(40*n^4+.05)*(v-26.64*ln(k/(158-na))) ; pump=1.25/(1+exp((25-na)/3))/(1+exp(5.5-k))
        v'=-ina-ik-.05*(v+81.9)
        n'=3*(.01*(v+34)/(1-exp(-.1*(v+34)))*(1-n)-.125*exp(-(v+44)/80)*n)
        h'=3*(.07*exp(-(v+44)/20)*(1-h)-h/(1+exp(-.1*(v+14))))
        k'=(.0445*7*ik-14*pump-66.666/(1+exp((18-k)/2.5))-1.333*(k-8))/1000
        na'=(-.0445*ina-3*pump)/1000 ; init v=-50,n=.08,h=.96,k=7.8,na=15.5""")
    result = jaxid.sweep(model, {})
    assert regimes(result) == "periodic"
    assert result.period == pytest.approx(29290.23, rel=1e-5)  # heyoka's


def test_the_multiplier_of_a_long_cycle_in_a_narrow_window(ode):
    model = ode("""f=5*x/(1+3.143059661459522*x) ; g=.1*y/(1+2*y) ; x'=x*(1-x)-f*y
        y'=f*y-g*z-.4*y ; z'=g*z-.012231871446860425*z ; init x=.9163,y=.2574,z=7.718""")
    result = jaxid.sweep(model, {})
    assert np.exp(result.floquet * result.period) == pytest.approx(0.459, abs=0.005)  # heyoka's


def test_weak_chaos_in_a_bursting_neuron_is_clear_of_its_error(ode):
    model = ode("""x'=y-x^3+2.813295200422529*x^2-z+3.86129492246605 ; y'=1-5*x^2-y
        z'=.009135389615674927*(4*(x+1.6)-z) ; init x=-1.35,y=-5.31,z=2.23""")
    result = jaxid.sweep(model, {})
    assert regimes(result) == "chaotic" and result.lyapunov > 3 * result.lyapunov_error


def test_branches_below_zero_are_marked_and_left_out_of_pictures(ode):
    model = ode("par K=3 ; f=N/(1+N) ; N'=N*(1-N/K)-f*P ; P'=f*P-.4*P ; init N=1,P=.5")
    diagram = jaxid.continuation(model, {"K": (0.2, 2)}, cycles=False)
    rows = diagram.solutions
    assert rows.negative.any() and (rows.negative == (rows.P < -1e-7)).all()
    listed = jaxid.equilibria(model, {"K": np.linspace(0.2, 2, 10)})
    assert (listed.equilibrium_negative == (listed.equilibrium_state < 0).any("state")).all()
    for result in (diagram, diagram.to_dataset(), listed):
        for negative in (False, True):
            figure = jaxid.plot(result, "branches", states=["P"], negative=negative)
            lowest = np.nanmin(
                np.concatenate([line.get_ydata() for ax in figure.axes for line in ax.lines])
            )
            assert (lowest < -1e-6) == negative
            pyplot.close(figure)


def test_huge_terms_that_cancel_make_no_equilibria(ode):
    found = jaxid.equilibria(ode("x'=-x+.2*(1-x)*exp(z) ; z'=-2.55*z+1.6*(1-x)*exp(z)"), {})
    x = brentq(lambda x: 0.2 * (1 - x) * np.exp(8 * x / 2.55) - x, 0, 1)
    np.testing.assert_allclose(found.equilibrium_state, [[x, 8 * x / 2.55]], rtol=1e-9)


def test_an_equilibrium_far_below_the_initial_values_is_found(ode):
    model = ode("""h(u)=.1*.05^3/(.05^3+u^3) ; x'=h(z)-.1*x ; y'=h(x)-.1*y ; z'=h(y)-.1*z
        init x=25,y=15,z=15""")
    x = brentq(lambda u: 0.05**3 / (0.05**3 + u**3) - u, 0, 1)
    found = jaxid.equilibria(model, {}).equilibrium_state.values
    np.testing.assert_allclose(found[(found > 0).all(axis=1)], [[x] * 3], rtol=1e-9)


@pytest.mark.parametrize("times", [np.linspace(0, 100, 2001), np.array([0, 60.0])])
def test_a_resting_orbit_feels_a_pulse_whatever_times_are_asked(ode, times):
    orbit = jaxid.simulate(ode("v'=-(v+65)/10+5*heav(t-50)*heav(51-t) ; init v=-65"), times)
    rise = 50 * (1 - np.exp(-np.clip(times - 50, 0, 1) / 10))
    np.testing.assert_allclose(
        orbit.v + 65, rise * np.exp(-np.maximum(times - 51, 0) / 10), atol=1e-6
    )


def test_a_narrow_smooth_pulse_is_not_skipped(ode):
    orbit = jaxid.simulate(ode("q'=exp(-((t-70)/.2)^2) ; init q=1"), np.linspace(0, 100, 2001))
    assert orbit.q[-1] == pytest.approx(1 + 0.2 * np.sqrt(np.pi), rel=1e-8)


@pytest.mark.parametrize(
    ("pulse", "period", "width"),
    [
        ("heav(mod(t,100)-20)*heav(22-mod(t,100))", 100, 2),
        ("heav(.01-mod(t,50))", 50, 0.01),
        ("heav(sin(t/20)-.9999)", 40 * np.pi, 40 * np.arccos(0.9999)),
    ],
)
@pytest.mark.parametrize("solver", ["tsit5", "kvaerno5"])
def test_periodic_pulses_are_stepped_onto(ode, pulse, period, width, solver):
    result = jaxid.sweep(ode(f"x'=-x+{pulse} ; init x=.1"), {}, solver=solver)
    assert regimes(result) == "periodic" and result.period == pytest.approx(period)
    assert result.maximum == pytest.approx(1 - np.exp(-width), rel=1e-5)
    assert result["mean"] == pytest.approx(width / period, rel=1e-5)


def test_an_input_that_is_switched_on_late(ode):
    result = jaxid.sweep(ode("x'=heav(t-100)-x ; init x=.1"), {})
    assert regimes(result) == "equilibrium" and result["mean"] == pytest.approx(1)


GATE = "v'=-1-v ; h'=heav(-v)*(1-h)-100*heav(v)*h ; init v=1,h=1"


def test_a_jump_in_the_state_is_crossed_by_a_simulation(ode):
    orbit = jaxid.simulate(ode(GATE), np.linspace(0, 3, 31))
    assert orbit.h[-1] == pytest.approx(1 - 2 * np.exp(-3), rel=1e-7)


def test_a_jump_in_the_state_is_crossed_by_a_sweep(ode):
    np.testing.assert_allclose(jaxid.sweep(ode(GATE), {})["mean"], [-1, 1])


def test_a_trough_too_deep_to_follow_is_not_called_extinction(ode):
    model = ode("""f=500*S*I ; S'=.0001*(1-S)-f ; E'=f-35.86*E ; I'=35.84*E-100.02*I
        init S=.06,E=.001,I=.001""")
    result = jaxid.sweep(model, {})  # the basic reproduction number is 5
    assert regimes(result) in ("undecided", "equilibrium") and result.alive.all()


def test_a_cycle_is_not_closed_through_a_trough_too_deep_to_follow(ode):
    """On the diagonal this is logistic growth, whose mean is the mean growth rate."""
    model = ode("""par a=1 ; g=a*sin(t)+1 ; x'=g*x+y-x-x^2 ; y'=g*y+x-y-y^2 ; init x=1,y=2""")
    result = jaxid.sweep(model, {"a": [200, 600]})
    assert regimes(result) == ["periodic", "undecided"]
    np.testing.assert_allclose(result["mean"][0], 1, rtol=1e-3)
