"""Continuation of delay equations, against closed forms and published values."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import lambertw

import jaxid
from jaxid.bifurcation.delays import refining
from jaxid.errors import InputError
from tests.invariants.test_delayed import hutchinson, maturing


@jaxid.model(state={"x": 1.2}, params={"tau": 10.0}, bounds={"x": (0, np.inf)})
def blood(t, s, p):
    past = jaxid.delay(s.x, p.tau)
    return {"x": 0.2 * past / (1 + past**10) - 0.1 * s.x}


def test_the_cycle_of_mackey_and_glass():
    diagram = jaxid.continuation(blood, {"tau": (0, 10)}, starts=0)
    assert diagram.points.kind.tolist() == ["hopf"]
    assert diagram.points.tau[0] == pytest.approx(np.arccos(-1 / 4) / np.sqrt(0.15), rel=1e-7)
    cycles = diagram.solutions.query("kind == 'cycle'").sort_values("tau")
    assert cycles.stable.all() and not diagram.notes
    assert cycles.period.iloc[-1] == pytest.approx(31.16545, abs=2e-5)
    saved = diagram.to_dataset()
    assert "/past" not in repr([list(saved), saved.attrs, diagram.branches.values.tolist()])


def test_a_hopf_curve_in_a_plane_that_starts_at_no_delay():
    axes = {"tau": np.linspace(0, 2, 3), "r": np.linspace(0.5, 2, 3)}
    result = jaxid.equilibria(hutchinson, axes, curves="equilibria")
    assert set(result.curve_kind.values) == {"hopf"}
    np.testing.assert_allclose(result.curve_position.prod("curve_axis"), np.pi / 2, rtol=1e-7)
    assert np.ptp(result.curve_position.values[:, 0]) == pytest.approx(2 - np.pi / 4)


def test_later_hopf_points_get_finer_lines():
    diagram = jaxid.continuation(hutchinson, {"r": (1, 9)}, cycles=False)
    np.testing.assert_allclose(diagram.points.r, np.array([1, 5]) * np.pi / 2, rtol=1e-7)
    full = diagram.solutions.query("N > 0.5")
    leading = [roots[0] for roots in full.eigenvalues]
    np.testing.assert_allclose(leading, lambertw(-full.r.values), atol=1e-8)


def test_what_the_finest_lines_cannot_confirm_is_left_out_and_noted(monkeypatch):
    monkeypatch.setattr(refining, "resolutions", lambda field: [1])
    diagram = jaxid.continuation(hutchinson, {"r": (1, 8)}, cycles=False)
    np.testing.assert_allclose(diagram.points.r, [np.pi / 2], rtol=1e-7)
    assert "could not be confirmed" in diagram.notes[0]
    assert "the delay cannot be resolved any further" in diagram.branches.values


def test_a_population_that_is_born_of_its_past_invades():
    diagram = jaxid.continuation(maturing, {"b": (0.5, 9)}, params={"tau": 5.0}, cycles=False)
    found = diagram.points.query("absent == 'N'")
    assert found[["kind", "species"]].values.tolist() == [["transcritical", "N"]]
    assert found.b.item() == pytest.approx(1)


def test_what_cannot_be_followed_is_refused():
    @jaxid.model(state={"x": 1.0}, params={"a": 1.0})
    def forced(t, s, p):
        return {"x": jnp.sin(t) - p.a * jaxid.delay(s.x, 1.0)}

    @jaxid.model(state={"S": 0.9, "I": 0.1}, params={"a": 1.0})
    def closed(t, s, p):
        change = p.a * s.S * jaxid.delay(s.I, 1.0) - s.I
        return {"S": -change, "I": change}

    for model, cause in (forced, "depends on time"), (closed, "conserved total"):
        with pytest.raises(InputError, match=cause):
            jaxid.continuation(model, {"a": (0.5, 2)})
    with pytest.raises(InputError, match="negative"):
        jaxid.continuation(hutchinson, {"tau": (-1, 2)})
