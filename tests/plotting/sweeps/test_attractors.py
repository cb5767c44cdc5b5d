import numpy as np
import pytest
import xarray as xr

from jaxid import plot
from jaxid.errors import InputError
from tests.plotting.synthetic import sweep_result

CLASSES = "none stable_node stable_focus unstable_node unstable_focus saddle non_hyperbolic"


def painted(ax):
    """The legend's words for each cell of a map."""
    words = np.array([text.get_text() for text in ax.get_legend().get_texts()])
    return words[np.asarray(ax.collections[0].get_array(), int).T].squeeze().tolist()


def test_zones_of_attractors():
    result = sweep_result({"a": [1, 2], "b": [1, 2]})
    with pytest.raises(InputError, match="starts=8"):
        plot(result, "attractors")
    result["attractors"] = ("a", "b"), [[1, 2], [3, 7]]
    expected = [["1 attractor", "2 attractors"], ["3 attractors", "4 or more"]]
    assert painted(plot(result, "attractors").axes[0]) == expected
    assert painted(plot(result).axes[2]) == expected


def test_basins_join_the_starts_that_reach_one_attractor():
    result = sweep_result({"x": [1, 2, 3, 4]}, regime=["equilibrium"] * 3 + ["diverged"])
    result["floquet"] = result["period"]
    for name in ("minimum", "mean", "maximum"):
        result[name][:] = [[5, 0], [1, 2], [1 + 1e-9, 2], [np.nan] * 2]
    with pytest.raises(InputError, match="'x' is a parameter"):
        plot(result, "basins")
    result["x"].attrs["long_name"] = "initial x"
    large, small = "0: equilibrium at $x$ = 1, $y$ = 2", "1: equilibrium at $x$ = 5, $y$ = 0"
    assert painted(plot(result, "basins").axes[0]) == [small, large, large, "diverged"]


def test_the_orbit_diagram_has_a_dot_for_each_maximum():
    result = sweep_result({"a": [1, 2]}, regime="periodic", states="x")
    with pytest.raises(InputError, match="maxima=64"):
        plot(result, "orbit")
    result["local_maxima"] = ("a", "state", "local_maximum"), [[[3, np.nan]], [[4, 5]]]
    (dots,) = plot(result, "orbit").axes[0].lines
    assert dots.get_xydata().tolist() == [[1, 3], [2, 4], [2, 5]]


@pytest.fixture
def equilibria():
    kind = np.array([[0, 0], [1, 0], [5, 2], [5, 4], [1, 1], [6, 0]], np.int8)
    point = np.where(kind == 0, np.nan, [0.0, 1.0])[..., None]
    growth = np.array([np.nan, -1, -1, 1, 1, 1, 0])[kind][..., None]
    each = "a", "equilibrium"
    return xr.Dataset(
        {
            "equilibria": ("a", (kind > 0).sum(axis=1)),
            "stability_class": (each, kind, {"flag_meanings": CLASSES}),
            "equilibrium_state": ((*each, "state"), point),
            "equilibrium_alive": ((*each, "state"), point > 0),
            "eigenvalue_real": ((*each, "eigenvalue"), growth),
            "eigenvalue_imag": ((*each, "eigenvalue"), 0 * growth),
        },
        {"a": np.arange(6.0), "state": ["n"]},
    )


def test_the_stability_map(equilibria):
    assert painted(plot(equilibria, "stability").axes[0]) == [
        "no equilibrium",
        "one stable, n extinct",
        "one stable",
        "none stable",
        "two stable",
        "neutral at best",
    ]


def test_branches_and_single_cells(equilibria):
    stable = plot(equilibria).axes[1].lines[-1]
    assert stable.get_xydata().tolist() == [[1, 0], [2, 1], [4, 0], [4, 1]]
    key = plot(equilibria.isel(a=2)).axes[0].get_legend()
    assert [text.get_text() for text in key.get_texts()] == ["2: stable focus (1)", "1: saddle (0)"]
    assert plot(equilibria.isel(a=0)).axes[0].get_title() == "no equilibrium found"
