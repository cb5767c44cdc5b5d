"""One parameter, against closed forms and the published models' independent values."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxid
from jaxid.errors import InputError
from tests.helpers import radial

bitrophic = jaxid.load_model("bitrophic")


def where(diagram, kind):
    points = diagram.points
    return points[points.kind == kind]


def ends(diagram, kind):
    rows = diagram.branches[diagram.branches.kind == kind]
    return sorted([*rows.start, *rows.end])


@pytest.fixture(scope="module")
def undefended():
    return jaxid.continuation(bitrophic, {"R": (0.5, 5)}, starts=0)


def test_invasions_and_hopf_of_the_undefended_chain(undefended):
    points = undefended.points
    assert list(points.kind) == ["transcritical", "transcritical", "hopf"]
    assert list(points.species) == ["x", "y", ""]
    assert list(points.R) == pytest.approx([0.7978949155, 0.8711996486, 1.413012129], abs=1e-8)
    assert points.frequency[2] == pytest.approx(0.08548118, abs=1e-8)
    assert points.criticality[2] == "supercritical"


def test_the_cycle_is_followed_into_its_deepest_dip(undefended):
    cycles = undefended.solutions.query("kind == 'cycle'")
    last = cycles.loc[cycles.R.idxmax()]
    assert cycles.stable.all()
    assert [last.R, last.period, last.x_min, last.x_max, last.y_min] == pytest.approx(
        [5, 84.1431087, 2.54855814e-06, 2.61328832, 0.000768132418], rel=1e-6
    )
    assert ends(undefended, "cycle") == ["reaches the edge of the range", "shrinks to a Hopf point"]


def test_hysteresis_of_the_defended_chain():
    found = jaxid.continuation(bitrophic, {"R": (0.5, 6)}, params={"E_y": 4.5}, cycles=False)
    assert list(where(found, "hopf").R) == pytest.approx([1.41401003, 2.03269405], abs=1e-6)
    assert list(where(found, "fold").R) == pytest.approx([1.64461326, 2.27195293], abs=1e-6)


@pytest.mark.parametrize(
    ("preset", "params", "name", "top", "kind", "value"),
    [
        ("mathematical", {}, "B1", 1, "hopf", 0.448943152),
        ("mathematical", {"M1": 4, "M2": 4}, "E1", 4, "transcritical", 2.909083395),
        ("biological", {"M1": 4, "M2": 4}, "B1", 1, "transcritical", 0.58976157),
    ],
)
def test_published_values_of_the_three_level_chain(preset, params, name, top, kind, value):
    model = jaxid.load_model("tritrophic", preset)
    points = where(jaxid.continuation(model, {name: (0, top)}, params=params, cycles=False), kind)
    nearest = points.loc[(points[name] - value).abs().idxmin()]
    assert nearest[name] == pytest.approx(value, abs=1e-7)
    assert nearest.species == ("x3" if kind == "transcritical" else "")
    assert nearest.stable


def test_a_subcritical_hopf_point_and_its_fold_of_cycles():
    found = jaxid.continuation(radial, {"mu": (-1, 1)}, params={"a": 1.1, "b": -0.9}, starts=0)
    assert list(found.points.kind) == ["cycle_fold", "hopf"]
    assert list(found.points.mu) == pytest.approx([-(1.1**2) / 3.6, 0], abs=1e-9)
    assert found.points.criticality[1] == "subcritical"
    assert found.points.first_lyapunov[1] == pytest.approx(2 * 1.1 / 1.3, rel=1e-6)
    cycles = found.solutions.query("kind == 'cycle'")
    square = cycles.x_max.to_numpy() ** 2
    assert cycles.mu.to_numpy() == pytest.approx(0.9 * square**2 - 1.1 * square, abs=1e-6)
    exponent = np.log(np.abs(np.concatenate(list(cycles.multipliers)))) / cycles.period.to_numpy()
    assert exponent == pytest.approx(2.2 * square - 3.6 * square**2, abs=1e-5)
    assert list(cycles.stable) == list(exponent < -1e-6)


def test_cycles_with_no_hopf_point_in_range_come_from_the_sweep():
    found = jaxid.continuation(radial, {"mu": (-1, -0.1)}, params={"a": 1.1, "b": -0.9})
    assert list(found.points.kind) == ["cycle_fold"]
    assert found.points.mu[0] == pytest.approx(-(1.1**2) / 3.6, abs=1e-9)
    assert list(found.branches.kind) == ["equilibrium", "cycle"]


def test_a_torus_and_an_invasion_of_a_cycle():
    @jaxid.model(
        state={"x": 1, "y": 1, "u": 1, "v": 1, "n": 1}, params={"k": 0}, bounds={"n": (0, None)}
    )
    def carried(t, s, p):
        square = s.x**2 + s.y**2  # k on the cycle
        return {
            "x": (p.k - square) * s.x - s.y,
            "y": (p.k - square) * s.y + s.x,
            "u": (square - 0.7) * s.u - 0.37 * s.v,
            "v": (square - 0.7) * s.v + 0.37 * s.u,
            "n": s.n * (s.x**2 - 0.2 - s.n),
        }

    found = jaxid.continuation(carried, {"k": (-0.5, 1)}, starts=0)
    assert list(found.points.kind) == ["hopf", "cycle_transcritical", "torus", "torus"]
    assert list(found.points.k) == pytest.approx([0, 0.4, 0.7, 0.7], abs=1e-7)
    invaded = found.solutions.query("kind == 'cycle' and absent == ''")
    assert invaded.n.to_numpy() == pytest.approx(invaded.k.to_numpy() / 2 - 0.2, abs=1e-6)
    assert "n leaves the cycle" in ends(found, "cycle")


def test_an_isola_a_pitchfork_and_a_neutral_saddle():
    @jaxid.model(state={"x": 1.0, "y": 1.0}, params={"kind": 0.0})
    def ring(t, s, p):
        return {"x": 1 - (s.x - 3) ** 2 - p.kind**2, "y": (p.kind - 0.3) * s.y - s.y**3}

    found = jaxid.continuation(ring, {"kind": (-2, 2)})
    assert list(where(found, "fold").kind_) == pytest.approx([-1, 1, 1, 1], abs=1e-9)
    assert list(where(found, "branch").kind_) == pytest.approx([0.3, 0.3], abs=1e-9)
    assert len(found.points) == 6
    assert ends(found, "equilibrium") == ["closes on itself"] * 4


def test_branches_cross_away_from_any_face():
    @jaxid.model(state={"x": 1.0}, params={"k": 0.0})
    def crossing(t, s, p):
        return {"x": (s.x - 1 - p.k**2) * (2 * p.k + 0.25 - s.x)}

    found = jaxid.continuation(crossing, {"k": (0, 2)})
    assert list(found.points.kind) == ["branch", "branch"]
    assert list(found.points.k) == pytest.approx([0.5, 1.5], abs=1e-7)
    assert len(found.branches) == 2


def test_a_population_that_is_no_factor_of_its_rate():
    @jaxid.model(state={"x": 1.0}, params={"h": 0.5}, bounds={"x": (0, None)})
    def grazed(t, s, p):
        return {"x": s.x * (1 - s.x) - p.h * (1 - jnp.exp(-0.8 * s.x))}

    points = jaxid.continuation(grazed, {"h": (0, 3)}).points
    assert (list(points.kind), list(points.species)) == (["transcritical"], ["x"])
    assert points.h[0] == pytest.approx(1.25, abs=1e-8)


def test_models_with_nothing_to_continue_say_so():
    @jaxid.model(state={"x": 1.0}, params={"k": 1.0})
    def rising(t, s, p):
        return {"x": p.k + s.x**2}

    @jaxid.model(state={"x": 1.0, "y": 2.0}, params={"k": 1.0})
    def exchange(t, s, p):
        return {"x": s.y - s.x, "y": (s.x - s.y) / p.k}

    empty = jaxid.continuation(rising, {"k": (1, 2)})
    assert empty.points.empty and "No equilibrium" in repr(empty)
    pyplot.close(jaxid.plot(empty))
    line = jaxid.continuation(exchange, {"k": (1, 2)}, starts=0)
    assert line.points.empty and "not isolated" in line.notes[0]


@pytest.mark.parametrize(
    ("ranges", "options", "message"),
    [
        ({}, {}, "one parameter or of two"),
        ({"r": (0, 1)}, {}, "Did you mean 'R'"),
        ({"x": (0, 1)}, {}, "is a state"),
        ({"R": 3}, {}, "two numbers"),
        ({"R": (1, 1)}, {}, "too narrow"),
        ({"R": (0, np.inf)}, {}, "finite"),
        ({"R": (0, 1)}, {"starts": -1}, "starts"),
    ],
)
def test_bad_input(ranges, options, message):
    with pytest.raises(InputError, match=message):
        jaxid.continuation(bitrophic, ranges, **options)


def test_the_picture_and_the_file_hold_the_diagram(undefended, tmp_path):
    figure = jaxid.plot(undefended, states=["x"], log=True)
    (ax,) = figure.axes
    named = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"stable equilibrium", "unstable equilibrium", "stable cycle", "Hopf"} <= named
    assert ax.get_ylim()[0] < 2.6e-6
    pyplot.close(figure)
    undefended.to_dataset().to_netcdf(tmp_path / "d.nc", engine="h5netcdf")
    with xr.open_dataset(tmp_path / "d.nc") as saved:
        assert list(saved.point_R.values) == list(undefended.points.R)
