from itertools import product

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxid
from benchmarks.equilibria import bitrophic_interior
from jaxid.cli.summary import summarize, summary_text
from jaxid.errors import InputError
from jaxid.integration.field import Field
from jaxid.invariants.search import find_roots
from tests.helpers import driven, names


def listed(cell):
    return cell.isel(equilibrium=slice(int(cell.equilibria)))


@pytest.fixture(scope="module")
def bitrophic():
    axes = {"E_y": [1, 2, 3, 4, 4.5, 5], "R": [0.5, 0.82, *np.linspace(0.9, 4, 32)]}
    return jaxid.equilibria(jaxid.load_model("bitrophic"), axes)


def test_interior_equilibria_are_the_roots_of_the_scalar_equation(bitrophic):
    counts = set()
    for E_y, R in product(bitrophic.E_y.values, bitrophic.R.values):
        points = bitrophic.equilibrium_state.sel(E_y=E_y, R=R).values
        expected = bitrophic_interior(E_y=E_y, R=R)
        np.testing.assert_allclose(np.sort(points[points[:, 1] > 0, 1]), expected, rtol=1e-9)
        counts.add(len(expected))
    assert counts == {0, 1, 3}
    assert bitrophic.search_complete.all()
    assert not bitrophic.on_continuum.any()


def test_published_classes_and_invasion_rates(bitrophic):
    cell = listed(bitrophic.sel(E_y=4.5, R=1.9, method="nearest"))
    expected = ["saddle", "saddle", "unstable_focus", "saddle", "stable_node"]
    assert names(cell.stability_class) == expected
    prey = cell.equilibrium_state.sel(state="x")
    np.testing.assert_allclose(prey[2:], [0.12382537, 0.23874258, 1.03555384], atol=1e-8)
    growth = 0.36 * (0.77 * 1.9 / (1 + 0.77 * 0.5 * 1.9) - 0.47)
    x = growth / 0.1
    assert cell.equilibrium_state[:2].values.tolist() == [[0, 0], [pytest.approx(x), 0]]
    invasion = 0.5 * (2.71 * x / (1 + 2.71 * 0.83 * x) - 0.25)
    rates = [[growth, -0.125], [np.nan, invasion], [np.nan, np.nan]]
    np.testing.assert_allclose(cell.invasion_rates[:3], rates)
    assert cell.equilibrium_alive[:3].values.tolist() == [[0, 0], [1, 0], [1, 1]]


def test_a_cell_is_the_same_in_any_company(bitrophic):
    axes = {"R": bitrophic.R.values[::-3], "E_y": [4.5, 2]}
    part = jaxid.equilibria(jaxid.load_model("bitrophic"), axes, threads=3)
    xr.testing.assert_equal(part.transpose("E_y", "R", ...), bitrophic.sel(axes))


def test_the_result_survives_a_file_and_is_summarized(bitrophic, tmp_path):
    bitrophic.to_netcdf(tmp_path / "e.nc", engine="h5netcdf")
    saved = xr.load_dataset(tmp_path / "e.nc")
    xr.testing.assert_equal(saved, bitrophic)
    summary = summarize(saved)
    assert summary["equilibria"]["1"] == summary["equilibria"]["2"] == 6  # R = 0.5 and 0.82
    assert "5 equilibria" in summary_text({**summary, "file": "e.toml", "seconds": 1})


def test_every_feasible_subset_of_competitors_is_found():
    species = "abcd"
    matrix = np.eye(4) + np.random.default_rng(3).uniform(0, 1.3, (4, 4)) * (1 - np.eye(4))

    @jaxid.model(state=dict.fromkeys(species, 1.0), bounds=dict.fromkeys(species, (0, None)))
    def competition(t, s, p):
        n = jnp.stack([s[name] for name in species])
        return dict(zip(species, n * (1 - matrix @ n / 1e4), strict=True))

    expected = []
    for present in map(np.array, product([False, True], repeat=4)):
        n = np.zeros(4)
        n[present] = np.linalg.solve(matrix[np.ix_(present, present)], np.full(present.sum(), 1e4))
        expected += [tuple(n.round(5))] if (n >= 0).all() else []
    roots, _ = find_roots(Field(competition, ()), np.ones((4, 1)), np.zeros((0, 1)))
    assert np.isfinite(roots.x).all()
    assert sorted(map(tuple, roots.x.T.round(5))) == sorted(expected)


def test_states_without_bounds_may_be_negative():
    result = jaxid.equilibria(jaxid.load_model("lorenz"), {"rho": [0.5, 1, 10, 28]})
    assert result.equilibria.values.tolist() == [1, 1, 3, 3]
    assert result.stable_equilibria.values.tolist() == [1, 0, 2, 0]
    assert names(result.stability_class[1, 0]) == "non_hyperbolic"
    side = np.sqrt(72)
    expected = [[-side, -side, 27], [0, 0, 0], [side, side, 27]]
    np.testing.assert_allclose(result.equilibrium_state[3], expected, rtol=1e-12)
    roots = np.roots([1, 41 / 3, 8 / 3 * 38, 20 * 8 / 3 * 27])
    found = (result.eigenvalue_real + 1j * result.eigenvalue_imag)[3, 0]
    np.testing.assert_allclose(found, np.sort(roots)[::-1])


def test_a_trait_at_its_limit_is_no_absent_species_and_a_frozen_one_is_a_line():
    axes = {"E": [0, 0.7], "C": [0, 0.1]}
    result = jaxid.equilibria(jaxid.load_model("intraguild"), axes, params={"eps_yz": 0.6})
    cell = listed(result.isel(E=1, C=1))
    at = np.abs(cell.equilibrium_state - [4.92094241, 1.12259144, 7.65992177, 1]).max("state")
    point = cell.isel(equilibrium=int(np.argmin(at.values)))
    assert at.min() < 1e-7
    assert point.equilibrium_state[3] == 1
    assert point.eigenvalue_real[0] == pytest.approx(-0.00487229067, rel=1e-7)
    assert cell.equilibrium_alive.sel(state="B").all()
    frozen = listed(result.isel(E=0, C=0))
    assert frozen.on_continuum.all()
    assert set(names(frozen.stability_class)) == {"non_hyperbolic"}
    trait = frozen.equilibrium_state.sel(state="B").values
    assert (trait == 0).sum() == (trait == 1).sum() == len(trait) / 3


def test_no_equilibrium_a_double_one_and_a_line():
    @jaxid.model(state={"x": 0.3, "y": 2.0}, params={"a": 0.0, "k": 1.0})
    def fold(t, s, p):
        return {"x": p.a + (s.x - 1) ** 2, "y": p.k * (s.x + 1 - s.y) + (s.x - 1) ** 2 + p.a}

    result = jaxid.equilibria(fold, {"a": [-1e-4, 0, 1e-8, 1], "k": [1, 0]})
    assert result.equilibria.values.T.tolist() == [[2, 1, 0, 0], [2, 1, 0, 0]]
    assert names(result.stability_class[:3, 0]) == [
        ["stable_node", "saddle"],
        ["non_hyperbolic", "none"],
        ["none", "none"],
    ]
    assert result.on_continuum[0].values.tolist() == [[False, False], [True, True]]
    np.testing.assert_allclose(result.equilibrium_state[0, :, :, 0], [[0.99, 1.01]] * 2)
    assert result.search_complete.all()
    text = summary_text({**summarize(result), "file": "fold.toml", "seconds": 1})
    assert "no equilibrium found" in text
    assert "form a line" in text


def test_a_circle_of_equilibria_is_listed_once():
    @jaxid.model(state={"x": 0.3, "y": 2.0})
    def ring(t, s, p):
        growth = 1 - (s.x - 3) ** 2 - (s.y - 3) ** 2
        return {"x": growth * (s.x - 3), "y": growth * (s.y - 3)}

    cell = jaxid.equilibria(ring, {}).sortby("on_continuum")
    assert names(cell.stability_class) == ["unstable_node", "non_hyperbolic"]
    np.testing.assert_allclose(np.hypot(*(cell.equilibrium_state.values.T - 3)), [0, 1], atol=1e-12)


def test_a_rate_that_only_tends_to_zero_has_no_equilibrium():
    fading = jaxid.model(state={"x": 50.0})(lambda t, s, p: {"x": jnp.exp(-s.x)})
    assert jaxid.equilibria(fading, {}).equilibria == 0


def test_endless_equilibria_end_the_search():
    result = jaxid.equilibria(
        jaxid.model(state={"x": 1.0})(lambda t, s, p: {"x": jnp.sin(s.x) * (2 + jnp.tanh(s.x))}), {}
    )
    assert not result.search_complete
    turns = result.equilibrium_state.values / np.pi
    np.testing.assert_allclose(turns, turns.round(), atol=1e-9)


def test_an_angle_has_its_equilibria_listed_within_one_turn():
    model = jaxid.model(state={"x": 1.0})(lambda t, s, p: {"x": jnp.sin(s.x)})
    result = jaxid.equilibria(model, {})
    assert result.search_complete
    np.testing.assert_allclose(np.sort(result.equilibrium_state[:, 0]), [0, np.pi], atol=1e-9)


def test_bad_input():
    with pytest.raises(InputError, match="depends on time"):
        jaxid.equilibria(driven, {})
    with pytest.raises(InputError, match="starts must be a whole number"):
        jaxid.equilibria(driven, {}, starts=0)
