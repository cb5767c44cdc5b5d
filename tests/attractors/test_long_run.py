"""Orbits whose first stretch misleads. The expected values are closed forms, or else SciPy's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxid
from tests.helpers import names, regimes

pytestmark = pytest.mark.slow

LORENZ = "x'=10*(y-x) ; y'=x*(r-z)-y ; z'=x*y-8/3*z ; init x=1,y=1,z=1"
VAN_DER_POL, ITS_PERIOD = "init x=1 ; x'=y ; y'=(1-x^2)*y-x", 6.6632869


def test_the_chaos_of_a_seasonal_epidemic_ends(ode):
    """It lasts for up to some thousand years, as runs with a transient of 100,000 show."""
    model = ode(
        "par b=800,a=.2 ; f=b*(1+a*cos(2*pi*t))*S*I ; S'=.02-.02*S-f ; E'=f-45.645*E ; "
        "I'=45.625*E-73.02*I ; init S=.06,E=1e-4,I=1e-4"
    )
    axes = {"b": [650, 950], "a": [0.35, 0.375]}
    assert (jaxid.sweep(model, axes, transient=0, duration=300).regime == 4).sum() > 1
    result = jaxid.sweep(model, axes)
    assert (result.regime == 2).all() and (result.period == result.period.round()).all()


def test_chaos_beside_stable_points_ends_only_below_the_crisis(ode):
    """Lorenz's chaos attracts from r = 24.06, and its points are stable up to 24.74."""
    model = ode(f"par r=28 ; {LORENZ}")
    result = jaxid.sweep(model, {"r": [22.9, 23, 24.4, 28]}, initial={"y": 0, "z": 60})
    assert regimes(result) == ["equilibrium"] * 2 + ["chaotic"] * 2
    # Only the chaos with a rival is given a longer run.
    assert result.elapsed[2] > 10 * result.elapsed[3]


def test_a_state_that_drifts_rules_out_a_verdict(ode):
    model = ode(f"r'=1e-4*(10-r) ; init r=30 ; {LORENZ}")
    result = jaxid.sweep(model, {})
    assert regimes(result) == "equilibrium"
    assert np.abs(result["mean"].values) == pytest.approx([10, 24**0.5, 24**0.5, 9])
    assert regimes(jaxid.sweep(model, {}, duration=1000)) == "undecided"


@pytest.mark.parametrize(
    "pulse",
    [
        "x'=x-x^3-5*heav(t-20000)*heav(20001-t)",
        "x'=x-x^3-5*exp(-((t-30000)/.5)^2)",
        "x'=x-x^3-5*heav(c-20000)*heav(20001-c) ; c'=1",
        "x'=x-x^3 ; global 1 t-50000 {x=-2}",
    ],
)
def test_a_late_pulse_moves_a_state_at_rest(ode, pulse):
    result = jaxid.sweep(ode(f"{pulse} ; init x=1.5"), {})
    assert regimes(result) == "equilibrium" and result["mean"][0] == pytest.approx(-1)
    assert result.lyapunov == pytest.approx(-2)


def test_forcing_that_starts_or_stops(ode):
    model = ode("par s=1 ; x'=-x+sin(t)*heav(s*(t-1000))")
    result = jaxid.sweep(model, {"s": [1, -1]}, observe=["x"])
    assert regimes(result) == ["periodic", "equilibrium"] and result.alive.all()
    assert result.observed_maximum.values[:, 0] == pytest.approx([0.5**0.5, 0], abs=1e-5)


@pytest.mark.parametrize("forcing", ["if(t<3000)then(2*sin(t))else(0)", "2*sin(t)*exp(-t/500)"])
def test_an_oscillator_finds_its_own_period_once_the_forcing_is_gone(ode, forcing):
    result = jaxid.sweep(ode(f"{VAN_DER_POL}+{forcing}"), {})
    assert result.period == pytest.approx(ITS_PERIOD, rel=1e-6) and result.elapsed > 3000


def test_a_switch_that_cannot_be_reached_leaves_the_cell_undecided(ode):
    result = jaxid.sweep(ode(f"par on=1 ; {VAN_DER_POL}+3*heav(t-on)"), {"on": [50, 1e12]})
    assert names(result.reason) == ["none", "changes_later"]
    assert result["mean"].values[0] == pytest.approx([3, 0])


def test_a_fading_term_is_not_dropped_where_it_still_matters(ode):
    """x = 1 / (1 + t) has no rest short of zero, and the second model's factor tends to 1."""
    assert names(jaxid.sweep(ode("x'=-x/(1+t) ; init x=1"), {}).reason) == "changes_later"
    assert jaxid.sweep(ode("x'=1-x*t/(1+t) ; init x=3"), {})["mean"] == pytest.approx(1, abs=1e-3)


def test_a_population_recovers_from_a_late_cull_of_any_depth(ode):
    result = jaxid.sweep(ode("x'=x*(1-x-2*heav(t-100)*heav(5000-t)) ; init x=.5"), {})
    assert result["mean"] == pytest.approx(1) and result.alive.all()


def test_ratio_dependence_takes_both_species_to_zero(ode):
    """With N / P at 0, the predator declines at 0.25, and the prey at a - 1."""
    model = ode("par a=1.7 ; N'=N*(1-N)-a*N*P/(N+P) ; P'=P*(N/(N+P)-.5)*.5 ; init N=.5,P=.2")
    result = jaxid.sweep(model, {"a": [1.2, 1.7, 2.2]})
    assert regimes(result) == ["equilibrium"] * 3
    assert result["mean"].values == pytest.approx(np.array([[0.4, 0.4], [0, 0], [0, 0]]))
    assert not result.alive[1:].any() and result.lyapunov.values[1:] == pytest.approx(-0.25)
    orbit = jaxid.simulate(model, np.linspace(0, 3000, 7))
    assert (np.diff(orbit["P"].values) <= 0).all() and orbit["N"][-1] < 1e-200


@pytest.mark.parametrize(
    ("lines", "rate"),
    [
        ("N=S+I ; f=3*(1+.3*sin(2*pi*t))*S*I/N ; S'=.5*S*(1-N/100)-f ; I'=f-I", -1),
        ("N=S+E+I ; f=5*S*I/N ; S'=.5*S*(1-N/100)-f ; E'=f-3*E ; I'=3*E-I", -1),
        # The share p of the infected settles where 0.2 - p = 3 (1 - p) - 1.1.
        ("N=S+I ; S'=.3*N-.1*S-3*S*I/N-.001*N*S ; I'=3*S*I/N-1.1*I", -0.65),
    ],
)
def test_a_disease_takes_its_host_with_it(ode, lines, rate):
    result = jaxid.sweep(ode(f"{lines} ; init S=50,I=1"), {})
    assert regimes(result) == "equilibrium" and not result.alive.any()
    assert result.lyapunov == pytest.approx(rate, rel=1e-3)


def test_growth_by_many_powers_of_ten_may_end(ode):
    result = jaxid.sweep(ode("par c=0 ; N'=N*(1e-3+sin(t)-c*N) ; init N=1"), {"c": [1e-15, 0]})
    assert regimes(result) == ["periodic", "diverged"]
    assert result["mean"][0, 0] == pytest.approx(1e12, rel=1e-5)


def test_a_saddle_loop_is_no_cycle(ode):
    """Orbits approach the level H = -c, which is the loop if c is 0."""
    model = ode("par e=.5,c=0 ; H=y^2/2-x^2/2+x^3/3 ; x'=y ; y'=x-x^2-e*y*(H+c) ; init x=1.2")
    result = jaxid.sweep(model, {"c": [0, 1e-4], "e": [0.05, 0.5, 2, 8]}, saddles=True)
    assert names(result.reason) == [["heteroclinic"] * 4, ["none"] * 4]
    assert (result.saddles_attract == (result.c == 0)).all()
    assert np.abs(result.saddles[0, :, 0]).max() < 1e-9 and result.saddles[0, :, 1:].isnull().all()

    def turns(t, x):
        return x[1]

    turns.direction = 1
    start = [brentq(lambda x: x**3 / 3 - x**2 / 2 + 1e-4, 1, 1.5), 0]
    half = solve_ivp(
        lambda t, x: [x[1], x[0] - x[0] ** 2], (0, 10), start, events=turns, rtol=1e-12, atol=1e-14
    ).t_events[0][0]
    assert result.period.values[1] == pytest.approx(2 * half, rel=1e-3)


def test_chaos_that_passes_a_saddle_focus_is_no_loop():
    """At time 400,000, heyoka's orbits still peak irregularly, at least every 120 time units."""
    chain, stress = jaxid.load_model("hastings_powell"), np.linspace(0.5, 2, 150)[30:32]
    result = jaxid.sweep(chain, {"stress": stress}, params={"d1": "0.4*stress", "d2": "d1/40"})
    assert regimes(result) == ["chaotic"] * 2


def in_turn(saddles):
    """The listed saddles, rounded, from the least on."""
    found = [tuple(row) for row in saddles.dropna("saddle").values.round(6) + 0]
    first = found.index(min(found))
    return found[first:] + found[:first]


def test_the_saddles_of_a_cycle_are_listed_in_their_order(ode, tmp_path):
    model = ode("par e=.1 ; x'=(1-x^2)*(y+e*x) ; y'=-(1-y^2)*(x-e*y) ; init x=.1")
    result = jaxid.sweep(model, {"e": [-0.1, 0.1, 0.6]}, saddles=True, store=tmp_path / "a.zarr")
    assert names(result.reason) == ["none", "heteroclinic", "heteroclinic"]
    assert in_turn(result.saddles[1]) == [(-1, -1), (-1, 1), (1, 1), (1, -1)]
    assert (result.elapsed < 1000).all() and result.saddles[0].isnull().all()

    model = ode(
        "x'=x*(1-x-.8*y-1.3*z) ; y'=y*(1-y-.8*z-1.3*x) ; z'=z*(1-z-.8*x-1.3*y) ; "
        "init x=.2,y=.3,z=.4"
    )
    result = jaxid.sweep(model, {}, saddles=True)
    assert in_turn(result.saddles) == [(0, 0, 1), (0, 1, 0), (1, 0, 0)] and result.saddles_attract
    assert "saddles" not in jaxid.sweep(model, {})


def test_a_separatrix_has_no_period(ode):
    result = jaxid.sweep(ode("x'=y ; y'=-sin(x) ; init y=2"), {}, max_steps=2**15)
    assert regimes(result) == "undecided"


def test_conserved_sums_hold_over_decades_of_rates(ode):
    model = ode(
        "par kf=1e6,ks=1e-2 ; A'=-kf*A+kf*B ; B'=kf*A-kf*B-ks*B+ks*P ; P'=ks*B-ks*P ; init A=1"
    )
    result = jaxid.sweep(model, {"kf": [1e2, 1e6, 1e8], "ks": [1e-4, 1e-2, 1]})
    assert (result.regime == 1).all() and np.abs(result["mean"] - 1 / 3).max() < 1e-10
    assert (result.elapsed < 1e12).all()


def test_the_susceptibles_that_an_epidemic_leaves(ode):
    model = ode("par b=15 ; S'=-b*S*I ; I'=b*S*I-I ; R'=I ; init S=.999,I=.001")
    result = jaxid.sweep(model, {"b": [15, 40]})
    assert result.alive.values.tolist() == [[True, False, True]] * 2
    for b, found in zip(result.b.values, result["mean"].values[:, 0], strict=True):
        log = brentq(lambda u, b=b: u - np.log(0.999) + b * (1 - np.exp(u)), -99, -5)
        assert found == pytest.approx(np.exp(log), rel=1e-4, abs=0)


def test_reactants_that_fade_as_a_power_of_time(ode):
    result = jaxid.sweep(ode("A'=-A*B ; B'=-A*B ; init A=1,B=1"), {"A": [1, 2]})
    assert regimes(result) == ["equilibrium"] * 2
    assert result["mean"].values == pytest.approx(np.array([[0, 0], [1, 0]]), abs=1e-12)


def test_a_total_that_grows_as_a_logarithm_has_no_value(ode):
    result = jaxid.sweep(ode("x'=-x^2 ; c'=x ; init x=1"), {})
    assert regimes(result) == "equilibrium" and result["mean"].sel(state="c").isnull()
    result = jaxid.sweep(ode("x'=-x^2 ; c'=x ; z'=1/(1+c)-z ; init x=1"), {}, max_steps=2**12)
    assert regimes(result) == "undecided"


def test_one_total_levels_off_while_another_grows(ode):
    result = jaxid.sweep(ode("x'=-x^2 ; c'=x ; d'=x^2 ; init x=1"), {})
    assert result["mean"].values == pytest.approx([0, np.nan, 1], rel=1e-4, nan_ok=True)


def test_a_cycle_attracts_within_the_level_of_a_conserved_sum(ode):
    """The third state takes up what the first loses, so the cycle is Van der Pol's."""
    result = jaxid.sweep(ode(f"{VAN_DER_POL}+(x+z-1)*y/9 ; z'=-y"), {})
    assert names(result.rule) == "attracting_cycle" and result.floquet == 0
    assert result.period == pytest.approx(ITS_PERIOD, rel=1e-6)


def test_a_cycle_closes_in_proportion_to_its_troughs(ode):
    """Bacteria and their phage in a chemostat."""
    model = ode(
        "b'=.7*b*(1-(b+i)/8e7)-2.2e-9*b*v-.2*b ; i'=2.2e-9*b*v-2.2*i ; "
        "v'=160*i-2.2e-9*b*v-.2*v ; init b=68247,i=6.5,v=384293"
    )

    def rates(t, u):
        b, i, v = np.exp(u)
        infected = 2.2e-9 * b * v
        return [
            0.5 - 0.7 * (b + i) / 8e7 - infected / b,
            infected / i - 2.2,
            (160 * i - infected) / v - 0.2,
        ]

    times = np.linspace(2900, 3000, 10_000)
    orbit = solve_ivp(rates, (0, 3000), np.log([68247, 6.5, 384293]), "LSODA", times, rtol=1e-9)
    least = jaxid.sweep(model, {}).minimum.values
    assert least == pytest.approx(np.exp(orbit.y.min(axis=1)), rel=1e-2, abs=0)


def test_an_orbit_that_leaves_a_saddle_for_good_diverges(ode):
    model = ode("x'=-y-z ; y'=x+.4129*y ; z'=.2+z*(x-7.0504) ; init x=-.085,y=2.337,z=.934")
    assert regimes(jaxid.sweep(model, {})) == "diverged"


def test_a_tumour_and_its_vessels_vanish_at_one_rate(ode):
    """Their ratio q = v / k settles where both rates agree."""
    model = ode("v'=-.192*v*log(v/k) ; k'=4.18*v-.00873*k*v^(2/3)-7.3*k ; init v=426,k=501")
    ratio = brentq(lambda q: -0.192 * np.log(q) - (4.18 * q - 7.3), 1, 3)
    result = jaxid.sweep(model, {})
    assert regimes(result) == "equilibrium" and not result.alive.any()
    assert result.lyapunov == pytest.approx(-0.192 * np.log(ratio), rel=1e-3)


@pytest.mark.parametrize("solver", ["auto", "kvaerno5"])
def test_a_state_that_grows_for_ever_beside_fast_rates_is_not_at_rest(ode, solver):
    """The receptors r take up at most 1 of the supply of 1.5, so the ligand grows as t / 2."""
    model = ode("l'=1.5-l*r ; r'=1-l*r-r ; init l=1,r=1")
    assert regimes(jaxid.sweep(model, {"l": [1]}, solver=solver)) == ["diverged"]


def test_a_shared_term_that_drowns_the_others_makes_no_symmetry(ode):
    """a and b are supplied unequally, and a - b ends at 1e9 times the difference of the shares."""
    model = ode("s'=-s ; a'=2e9*s-1e6*a*b ; b'=1e9*s-1e6*a*b-b ; init s=1")
    result = jaxid.sweep(model, {"s": [1]})
    assert regimes(result) == ["equilibrium"]
    assert result["mean"].sel(state="a").item() == pytest.approx(1e9, rel=1e-4)


def test_compartments_that_fade_as_a_power_of_time_beside_a_fast_exchange(ode):
    """a and b meet and are lost, as 1 / t. The catalyst's forms then rest in the ratio 1 to 3."""
    exchange = "e'=1e3*(f-3*e)-a*e ; f'=1e3*(3*e-f)+a*e"
    model = ode(f"a'=b-a-a*a ; b'=a-b ; {exchange} ; init a=1,e=1")
    result = jaxid.sweep(model, {"e": [1]})
    assert regimes(result) == ["equilibrium"]
    assert result["mean"].values[0] == pytest.approx([0, 0, 0.25, 0.75])
    assert result.alive.values[0].tolist() == [False, False, True, True]


def test_growth_that_makes_its_own_stiffness_diverges(ode):
    """r tends to 2 / 3 ever faster, so l grows as exp(4 t / 3)."""
    model = ode("l'=2*l+1-l*r ; r'=1+l-l*r-r*l/2 ; init l=1,r=1")
    assert regimes(jaxid.sweep(model, {"l": [1]})) == ["diverged"]


def test_a_long_and_empty_chain_behind_a_fast_start_fills_up(ode):
    """Each link turns over at the rate 1, and at first the last holds less than 1e-150."""
    chain = "x0'=1e9*(1e9-x0) ; x[1..24]'=x[j-1]-x[j] ; init x0=2e9"
    result = jaxid.sweep(ode(chain), {"x0": [2e9]})
    assert regimes(result) == ["equilibrium"]
    assert result["mean"].values[0] == pytest.approx(np.full(25, 1e9))
