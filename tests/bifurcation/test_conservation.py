"""Models that conserve a total, against closed forms and against their reductions by hand."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.bifurcation.conservation import level_set
from jaxid.bifurcation.equations import Window

pytestmark = pytest.mark.slow


@jaxid.model(state={"S": 990.0, "I": 10.0, "R": 0.0}, params={"beta": 1, "gamma": 0.5, "mu": 0.1})
def sir(t, s, p):
    total = s.S + s.I + s.R
    infections = p.beta * s.S * s.I / total
    return {
        "S": p.mu * (total - s.S) - infections,
        "I": infections - (p.gamma + p.mu) * s.I,
        "R": p.gamma * s.I - p.mu * s.R,
    }


def reached(table):
    return table[~table.negative]


def test_an_epidemic_invades_where_r0_is_one():
    found = jaxid.continuation(sir, {"beta": (0.1, 2)}, cycles=False)
    (point,) = found.points.itertuples()
    assert (point.kind, point.species) == ("transcritical", "I")
    assert (point.beta, point.S) == pytest.approx((0.6, 1000), rel=1e-9)
    endemic = reached(found.solutions).query("absent == ''")
    assert endemic.S.to_numpy() == pytest.approx(600 / endemic.beta.to_numpy(), rel=1e-9)
    assert endemic.R.to_numpy() == pytest.approx(5 * endemic.I.to_numpy(), abs=1e-7)
    assert endemic.stable[endemic.beta > 0.61].all()
    assert found.notes == ("Conserved, and held at the initial value: S + I + R = 1000.",)


def test_the_curve_of_r0_is_drawn_on_a_map(monkeypatch):
    monkeypatch.setattr("jaxid.bifurcation.plane.LINES", (42,))
    axes = {"beta": np.linspace(0.1, 2, 3), "gamma": np.linspace(0.1, 1, 3)}
    found = jaxid.sweep(sir, axes, curves=True)
    beta, gamma = found.curve_position.sel(curve_axis=list(axes)).values.T
    assert beta == pytest.approx(gamma + 0.1, abs=1e-9)
    assert np.ptp(gamma) == pytest.approx(0.9) and found.curve_stable.all()


def test_an_enzyme_with_two_totals():
    @jaxid.model(state={"S": 3.0, "E": 0.5, "C": 0.0, "P": 0.0}, params={"back": 1.0})
    def enzyme(t, s, p):
        binding, turnover, recycling = 4 * s.S * s.E - s.C, 2 * s.C, p.back * s.P
        return {
            "S": recycling - binding,
            "E": turnover - binding,
            "C": binding - turnover,
            "P": turnover - recycling,
        }

    found = jaxid.continuation(enzyme, {"back": (0.2, 3)}, cycles=False)
    rows = reached(found.solutions)
    ratio = 1 + 2 / rows.back.to_numpy()  # (C + P) / C, so that 4 (3 - ratio C)(0.5 - C) = 3 C
    middle = 3.75 + 0.5 * ratio
    bound = (middle - np.sqrt(middle**2 - 6 * ratio)) / (2 * ratio)
    expected = np.c_[3 - ratio * bound, 0.5 - bound, bound, (ratio - 1) * bound]
    assert rows[["S", "E", "C", "P"]].to_numpy() == pytest.approx(expected, abs=1e-9)
    assert rows.stable.all() and np.ptp(rows.back) == pytest.approx(2.8)


def test_cycles_of_a_total_with_a_volume():
    @jaxid.model(state={"x": 1.0, "y": 0.5, "pool": 20.0}, params={"mu": 0.0, "volume": 0.3})
    def pooled(t, s, p):
        growth = p.mu - s.x**2 - s.y**2
        dx, dy = growth * s.x - s.y, growth * s.y + s.x
        return {"x": dx, "y": dy, "pool": -(dx + 2 * dy) / p.volume}

    found = jaxid.continuation(pooled, {"mu": (-1, 1)}, starts=0)
    (hopf,) = found.points.itertuples()
    assert (hopf.mu, hopf.pool) == pytest.approx((0, 20 + 2 / 0.3), abs=1e-8)
    assert hopf.first_lyapunov == pytest.approx(-2 / (1 + 2.5 / 0.09), rel=1e-6)
    cycles = found.solutions.query("kind == 'cycle'")
    swing = np.sqrt(5 * cycles.mu.to_numpy()) / 0.3
    assert cycles.pool_max.to_numpy() == pytest.approx(hopf.pool + swing, abs=1e-5)
    assert cycles.pool_min.to_numpy() == pytest.approx(hopf.pool - swing, abs=1e-5)


def test_an_eliminated_population_still_invades():
    @jaxid.model(state={"hawk": 0.3, "dove": 0.7}, params={"value": 1.0})
    def game(t, s, p):
        gain = s.hawk * s.dove * (p.value - 2 * s.hawk)
        return {"hawk": gain, "dove": -gain}

    points = reached(jaxid.continuation(game, {"value": (-1, 3)}).points)
    assert list(points.kind) == ["transcritical"] * 2
    assert list(points.species) == list(points.absent) == ["hawk", "dove"]
    assert list(points.value) == pytest.approx([0, 2], abs=1e-7)


@pytest.mark.parametrize(
    ("leak", "conserved"),
    [
        (lambda t, s, p: 0.0, True),
        (lambda t, s, p: 1e-9 * s.a, False),
        (lambda t, s, p: jnp.maximum(s.a - 50, 0), False),
        (lambda t, s, p: jnp.maximum(p.k - 1.9, 0), False),
        (lambda t, s, p: jnp.where(t % 1 > 0.95, s.a, 0), False),
    ],
)
def test_a_forced_total_counts_only_if_it_never_leaks(leak, conserved):
    @jaxid.model(state={"a": 1.0, "b": 2.0}, params={"k": 1.0})
    def exchange(t, s, p):
        flow = p.k * (2 + jnp.sin(t)) * s.a - s.b
        return {"a": -flow - leak(t, s, p), "b": flow}

    assert (level_set(exchange, Window({"k": (1, 2)})) is not None) == conserved
