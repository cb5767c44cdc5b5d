"""The search for equilibria on each smooth piece of a model with kinks."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.invariants import search
from tests.helpers import names

# Huisman and Weissing's competition: (resource, species) half-saturations and contents.
HALF = np.array([[1, 0.75, 0.25], [0.25, 1, 0.75], [0.75, 0.25, 1]])
CONTENT = np.array([[0.1, 0.2, 0.15], [0.15, 0.1, 0.2], [0.2, 0.15, 0.1]])


@jaxid.model(state={"N": [0.11, 0.12, 0.13], "R": [10.0, 10.0, 10.0]}, params={"S": 10.0})
def competition(t, s, p):
    growth = jnp.min(s.R[:, None] / (HALF + s.R[:, None]), axis=0)
    supply = jnp.array([p.S, 10, 10])
    return {"N": s.N * (growth - 0.25), "R": 0.25 * (supply - s.R) - CONTENT @ (growth * s.N)}


def competition_equilibria(supply):
    """Each species present holds its limiting resource at a third of its half-saturation."""
    for limits in map(np.array, product(range(-1, 3), repeat=3)):
        present, N = np.flatnonzero(limits >= 0), np.zeros(3)
        if len(set(used := limits[present])) == len(present):
            spare = supply[used] - HALF[used, present] / 3
            N[present] = np.linalg.solve(CONTENT[np.ix_(used, present)], spare)
            R = supply - CONTENT @ N
            if np.allclose((R[:, None] / (HALF + R[:, None])).min(axis=0)[present], 0.25):
                yield np.append(N, R)


def assert_same_points(cell, expected):
    found, expected = cell.equilibrium_state.values[: int(cell.equilibria)], np.array(expected)
    assert len(found) == len(expected)
    assert np.abs(found[:, None] - expected).max(axis=2).min(axis=0).max() < 1e-8


def test_every_choice_of_limiting_resources_is_searched():
    result = jaxid.equilibria(competition, {"S": [6, 10]})
    for supply in (6, 10):
        expected = list(competition_equilibria(np.array([supply, 10.0, 10])))
        assert_same_points(result.sel(S=supply), expected)
    assert result.search_complete.all()


def test_too_many_pieces_leave_the_search_incomplete(monkeypatch):
    # Each species is absent or has one of three limits, and with none there is no choice.
    for most, complete in ((4**3 - 1, True), (4**3 - 2, False)):
        monkeypatch.setattr(search, "MOST_PIECES", most)
        assert jaxid.equilibria(competition, {"S": [10]}).search_complete.item() == complete


@pytest.mark.parametrize(
    "rectified", [jax.nn.relu, lambda u: jnp.where(u > 0, u, 0), lambda u: (u + abs(u)) / 2]
)
def test_any_set_of_rival_neurons_can_be_the_active_one(rectified):
    rivals = 2 * (1 - np.eye(4))

    @jaxid.model(state={"x": [0.1, 0.2, 0.3, 0.4]})
    def network(t, s, p):
        return {"x": rectified(1 - rivals @ s.x) - s.x}

    active = np.array(list(product([0, 1], repeat=4))[1:])
    cell = jaxid.equilibria(network, {})
    assert_same_points(cell, active / (2 * active.sum(axis=1, keepdims=True) - 1))
    assert (cell.stable_equilibria, cell.search_complete) == (4, True)


@pytest.mark.slow
def test_kinks_that_cannot_be_listed_leave_the_search_incomplete():
    ranked = jaxid.model(state={"x": [1.0, 2.0]})(
        lambda t, s, p: {"x": jnp.sort(s.x) / 2 - s.x + 1}
    )
    cell = jaxid.equilibria(ranked, {})
    assert_same_points(cell, [[2, 2]])
    assert not cell.search_complete


def test_a_point_on_a_kink_is_stable_only_if_both_sides_are(ode):
    result = jaxid.equilibria(ode("x'=1-x+a*abs(x-1) ; par a=0"), {"a": [0.5, 2, -2]})
    assert names(result.stability_class[:, 0]) == ["stable_node", *["non_hyperbolic"] * 2]
