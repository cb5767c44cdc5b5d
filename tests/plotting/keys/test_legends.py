"""A legend lists what can be seen, once, and each class has a look of its own."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex, to_rgb

from jaxid import plot
from jaxid.attractors.outcome import Reason
from jaxid.plotting.keys.palette import AT_REST, DECIDED, EXTINCT, UNANSWERED
from jaxid.plotting.panels import FigureOptions, Panel, plot_panels
from tests.plotting.sweeps.test_maps import colours_at, key
from tests.plotting.synthetic import simulation_result, sweep_result

SMALL = {"a": [0, 1], "b": range(3)}
FINE = {"a": np.linspace(0, 1, 301), "b": np.linspace(0, 1, 301)}


def with_curves(result, **lines):
    kinds = np.repeat(list(lines), 2)
    along = {"kind": kinds, "point_kind": kinds, "species": [""] * len(kinds)}
    along |= {"number": np.arange(len(kinds)) // 2, "stable": [True] * len(kinds)}
    position = np.concatenate(list(lines.values()), dtype=float)
    return result.assign(
        {f"curve_{name}": ("curve_point", values) for name, values in along.items()}
    ).assign(
        curve_position=xr.DataArray(
            position, {"curve_axis": ["a", "b"]}, ("curve_point", "curve_axis")
        ),
    )


@pytest.mark.parametrize("kind", ["regime", "survivors"])
def test_total_extinction_has_a_colour_of_its_own(kind):
    figure = plot(sweep_result(SMALL, alive=[[1, 1], [1, 0], [0, 0]]), kind)
    across = colours_at(figure, [(a, 2) for a in np.linspace(-0.3, 0.3, 40)])
    assert set(map(to_hex, across)) == {EXTINCT.lower()}
    assert key(figure.axes[0]).count("all extinct") == 1


@pytest.mark.parametrize("kind", ["regime", "exponent", "survivors"])
def test_cells_with_no_answer_show_why(kind):
    result = sweep_result(SMALL, "undecided")
    result["reason"][:] = [Reason.UNSETTLED, Reason.HETEROCLINIC, Reason.UNFINISHED]
    result["reason"].attrs["flag_meanings"] = " ".join(why.name.lower() for why in Reason)
    figure, names = plot(result, kind), ["undecided", "heteroclinic", "unfinished"]
    expected = [to_rgb(UNANSWERED[name]) for name in names]
    np.testing.assert_allclose(colours_at(figure, [(0, b) for b in range(3)]), expected, atol=0.01)
    assert sorted(key(figure.axes[0])) == sorted(names)


def test_a_map_of_the_period_names_the_cells_that_have_none():
    result = sweep_result(SMALL, ["equilibrium", "periodic", "chaotic"])
    result["period"][:, 1] = [3, 400]
    figure = plot(result, "period")
    assert key(figure.axes[0]) == ["at rest", "no value"]
    assert figure.axes[0].collections[0].norm(np.sqrt(3 * 400)) == pytest.approx(0.5)
    np.testing.assert_allclose(colours_at(figure, [(0, 0)]), [to_rgb(AT_REST)], atol=0.01)


def test_what_a_curve_hides_is_not_listed():
    regime, alive = np.full((301, 301), "equilibrium"), np.ones((301, 301, 2), bool)
    regime[150, 100:110], regime[50:53, 50:53], alive[151, :, 1] = "chaotic", "periodic", False
    bare = sweep_result(FINE, regime, alive=alive)
    assert key(plot(bare, "regime").axes[0]) == ["equilibrium", "periodic", "chaotic", "y extinct"]
    lines = {"hopf": [(0.5, 0), (0.5, 1)], "fold": [(2, 0), (2, 1)]}
    lines["torus"] = [(0.8, 0.8), (0.801, 0.8)]
    ax = plot(with_curves(bare, **lines), "regime").axes[0]
    assert key(ax) == ["equilibrium", "periodic", "Hopf"]
    large, speck, _ = ax.get_legend().legend_handles
    assert speck.get_width() < large.get_width() / 3
    assert to_hex(speck.get_facecolor()) == DECIDED["periodic"].lower()


def test_one_mark_stands_for_a_crowd_of_its_kind():
    lines = {"hopf": [(0.2, 0.5), (0.8, 0.5)], "fold": [(0.201, 0.5), (0.8, 0.501)]}
    result = with_curves(sweep_result(FINE), **lines)
    result["curve_point_kind"] = "curve_point", ["cusp", "bautin", "cusp", "cusp"]
    marks = [line for line in plot(result, "regime").axes[0].lines if line.get_ls() == "None"]
    assert sorted(line.get_xdata().tolist() for line in marks) == [[0.2, 0.8], [0.8]]


def test_an_overview_has_one_legend_in_one_row():
    result = sweep_result(SMALL, ["periodic", "chaotic", "undecided"], [0, 1, 0])
    figure = plot(with_curves(result, hopf=[(0, 0), (1, 2)]))
    (legend,) = figure.legends
    assert not any(ax.get_legend() for ax in figure.axes)
    texts = legend.get_texts()
    assert [text.get_text() for text in texts] == ["periodic", "chaotic", "undecided", "Hopf"]
    assert np.ptp([text.get_window_extent().y0 for text in texts]) < 3


def test_a_cycle_shows_its_floquet_exponent():
    result = sweep_result(SMALL, ["equilibrium", "periodic", "periodic"], [-1, 0, 0])
    result["floquet"] = result["lyapunov"].copy(data=[[np.nan, -1, -0.1]] * 2)
    figure = plot(result, "exponent")
    point, strong, weak = colours_at(figure, [(0, b) for b in range(3)])
    np.testing.assert_allclose(strong, point)
    assert strong.sum() + 0.5 < weak.sum() < 2.7
    assert "Floquet" in figure.axes[1].get_ylabel()
    assert "Floquet" in plot(result, "surface").axes[1].get_ylabel()


def test_six_rows_of_panels_fit_a_page():
    panels = [Panel(name, "", {"": simulation_result("x")}, None) for name in "abcdefghijkl"]
    figure = plot_panels(panels, FigureOptions(None, "", 2, False))
    assert figure.get_figheight() < 9
    assert [bool(ax.get_xticklabels()) for ax in figure.axes] == [False] * 10 + [True] * 2
