import matplotlib as mpl
import numpy as np
import pytest

from jaxid import plot
from jaxid.errors import InputError
from jaxid.plotting.saving import is_picture, save_figure
from tests.plotting.synthetic import simulation_result, sweep_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
PLANE = {"a": [0, 1], "b": [1, 2, 3]}


def test_default_map_leaves_the_users_settings_alone():
    mpl.get_backend()
    with mpl.rc_context({"font.size": 17, "text.usetex": True}):
        before = dict(mpl.rcParams)
        regime, exponent, _colorbar = plot(sweep_result(PLANE)).axes
        assert dict(mpl.rcParams) == before
    assert regime.get_xlabel() == exponent.get_xlabel() == "$a$" and regime.get_ylabel() == "$b$"


def test_one_axis_sorts_values_and_leaves_out_guesses():
    regime = ["chaotic", "undecided", "equilibrium"]
    result = sweep_result({"a": [3, 2, 1], "b": [7]}, np.c_[regime], np.c_[[0.1, 5, -1]])
    figure = plot(result, log=True)
    _, curve, x, y = figure.axes
    np.testing.assert_array_equal(curve.lines[1].get_data(), [[1, 2, 3], [-1, np.nan, 0.1]])
    np.testing.assert_array_equal(y.lines[0].get_ydata(), [2, np.nan, 2])
    assert x.get_yscale() == "log" and figure.get_suptitle() == "toy, $b$ = 7"


def test_single_cell_states_its_verdict():
    (ax,) = plot(sweep_result({}, lyapunov=-0.25, alive=[True, False])).axes
    assert ax.get_title() == "equilibrium, exponent −0.25"
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["$x$", "$y$ (extinct)"]


def test_selected_state_is_drawn_alone():
    figure = plot(sweep_result({"a": [0, 1]}).sel(state="y"), "range")
    assert [ax.get_ylabel() for ax in figure.axes] == ["", "$y$"]


@pytest.mark.parametrize(
    ("axes", "kind"), [(PLANE, None), (PLANE, "surface"), ({"a": [0, 1]}, None)]
)
def test_a_sweep_that_failed_everywhere_says_so(axes, kind):
    figure = plot(sweep_result(axes, "failed", np.nan), kind)
    key = figure.axes[0].get_legend() or figure.legends[0]
    assert key.get_texts()[-1].get_text() == "failed"


def test_names_stay_text():
    names = ["_hidden", r"$\oops$", *"abcd"]
    (ax,) = plot(simulation_result(names)).axes
    assert [t.get_text() for t in ax.get_legend().get_texts()][:2] == ["_hidden", r"\$\oops\$"]
    assert ax.get_xlabel() == "time (days)"


def test_phase_portraits_follow_the_chosen_states():
    result = simulation_result("wxyz")
    (flat,) = plot(result, "phase", states=["z", "x"]).axes
    np.testing.assert_array_equal(flat.lines[0].get_data(), [result.z, result.x])
    (solid,) = plot(result, "phase", log=True).axes
    expected = np.log10([result.w, result.x, result.y])
    np.testing.assert_array_equal(solid.lines[0].get_data_3d(), expected)


def test_broken_orbit_keeps_its_time_axis_and_says_why():
    result = simulation_result("x")
    result["x"][50:] = np.nan
    figure = plot(result.assign_attrs(stopped="It blew up."))
    assert figure.axes[0].get_xlim() == (0, 20) and "It blew up." in figure.get_suptitle()


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (sweep_result(PLANE), {"kind": "surfce"}, "Did you mean 'surface'"),
        (sweep_result(PLANE | {"c": [0, 1]}), {}, r"varies 3 \(a, b, c\).*--at c=VALUE"),
        (sweep_result({"a": [0, 1]}), {"kind": "surface"}, "needs more axes"),
        (sweep_result(PLANE), {"log": True}, "draws no state"),
        (sweep_result(PLANE).lyapunov, {}, "whole Dataset"),
        (sweep_result(PLANE).drop_vars("alive"), {}, "needs 'alive'"),
        (sweep_result(PLANE).sel(a=slice(5, 6)), {}, "along 'a' is empty"),
        (simulation_result("x"), {"kind": "phase"}, "two or three states"),
        (simulation_result(), {"states": ["X"]}, "Did you mean 'x'"),
    ],
)
def test_bad_requests(result, options, message):
    with pytest.raises(InputError, match=message):
        plot(result, **options)


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"PNG"), ("pdf", b"PDF"), ("svg", b"?xml")])
@pytest.mark.slow
def test_dense_maps_make_small_files(tmp_path, suffix, magic):
    axis = np.linspace(-1, 1, 200)
    radius = np.hypot(*np.meshgrid(axis, axis))
    result = sweep_result({"a": axis, "b": axis}, lyapunov=-radius, alive=radius[..., None] < 0.8)
    save_figure(plot(result), path := tmp_path / f"map.{suffix}")
    data = path.read_bytes()
    assert data[1:].startswith(magic) and len(data) < 400_000 and is_picture(path)
