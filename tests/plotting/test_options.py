"""Matplotlib's keywords change the picture, or are refused by name."""

import numpy as np
import pytest
from matplotlib import colormaps, image, pyplot

import jaxid
from jaxid.errors import InputError
from tests.plotting.synthetic import simulation_result, sweep_result

VALUES = np.array([[-1.0, -0.5], [-0.2, -0.1]])


@pytest.fixture
def result():
    found = sweep_result({"a": [1, 2], "b": [1, 2]}, lyapunov=VALUES)
    return found.assign(depth=(("a", "b"), -VALUES))


@pytest.mark.parametrize(
    ("kind", "low", "high", "places"),
    [
        ("depth", 0, 2, -VALUES / 2),
        ("exponent", -2, 0, 1 + VALUES / 2),
        ("exponent", -4, 1, 0.5 - 0.5 * np.sqrt(-VALUES / 4)),
    ],
)
def test_cells_take_the_chosen_colours(result, kind, low, high, places):
    mesh = jaxid.plot(result, kind, cmap="magma", vmin=low, vmax=high).axes[0].collections[0]
    assert mesh.to_rgba(mesh.get_array()) == pytest.approx(colormaps["magma"](places.T), abs=0.01)


def test_classes_take_the_colours_of_a_list(result):
    ax = jaxid.plot(result, "regime", cmap="tab10").axes[0]
    assert ax.collections[0].cmap(0) == pytest.approx(colormaps["tab10"](0))
    assert ax.get_legend().legend_handles[0].get_facecolor() == pytest.approx(colormaps["tab10"](0))


def test_the_saved_file_has_the_size_and_resolution(result, tmp_path):
    figure = jaxid.plot(result, figsize=(8, 4), dpi=50, title="Mine")
    figure.savefig(tmp_path / "map.png")
    assert image.imread(tmp_path / "map.png").shape[:2] == (200, 400)
    assert figure.get_suptitle() == "Mine"


def test_fits_and_loops_draw_on_the_users_axes():
    growth = jaxid.model(state={"x": 1.0}, params={"r": 1.0})(lambda t, s, p: {"x": p.r * s.x})
    fit = jaxid.fit(growth, {"time": [0, 1, 2], "x": [1, 2.1, 3.9]}, free=["r"])
    figure, (left, right) = pyplot.subplots(1, 2)
    assert jaxid.plot(fit, ax=left, title="Fit") is figure
    assert jaxid.plot(jaxid.loops.analyze("S3+D12C1", draws=1), "graph", ax=right) is figure
    assert left.lines[1].get_ydata().tolist() == [1, 2.1, 3.9] and left.get_title() == "Fit"
    assert right.patches and len(figure.axes) == 2 and not figure.get_suptitle()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cmap": "virdis"}, "Did you mean 'viridis'"),
        ({"vmin": 1, "vmax": 0}, "vmin must be below vmax"),
        ({"kind": "regime", "vmax": 1}, "no colour scale for `vmax`"),
        ({"kind": "depth", "log": True, "vmin": 0}, "vmin must be above zero"),
        ({"dpi": 10**9}, "dpi has a side of over"),
        ({"figsize": (1e6, 3)}, "figsize .* has a side of over"),
        ({"figsize": 5}, "figsize must be"),
        ({"figsize": (5, 5), "size": 89}, "`size` and `figsize`"),
    ],
)
def test_bad_options_are_named(result, options, words):
    with pytest.raises(InputError, match=words):
        jaxid.plot(result, **options)
    assert not pyplot.get_fignums()


def test_a_picture_of_lines_refuses_a_colour_map():
    with pytest.raises(InputError, match="no colour scale for `cmap`"):
        jaxid.plot(simulation_result(), cmap="magma")
