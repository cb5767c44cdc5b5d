"""Two parameters, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxid
from jaxid.bifurcation.overlay import with_curves
from jaxid.errors import InputError
from jaxid.mapping.dataset import provenance
from jaxid.plotting.curves import draw_curves
from tests.helpers import radial

pytestmark = pytest.mark.slow

enriched = jaxid.load_model("rosenzweig_macarthur")


@pytest.fixture
def one_line_each_way(monkeypatch):
    """A quarter of the work, and fewer seeds to find the whole curve from."""
    monkeypatch.setattr("jaxid.bifurcation.plane.LINES", (42,))


def rows(diagram, kind):
    found = diagram.points[diagram.points.kind == kind]
    assert len(found)
    return found


def test_rosenzweig_macarthur_curves():
    found = jaxid.continuation(enriched, {"K": (0.5, 8), "m": (0.1, 0.9)}, cycles=False)
    assert sorted(found.branches.kind) == ["hopf", "transcritical"]
    hopf, lost = rows(found, "hopf"), rows(found, "transcritical")
    assert np.abs(hopf.K - (1 + hopf.m) / (1 - hopf.m)).max() < 1e-10
    assert np.abs(lost.K - lost.m / (1 - lost.m)).max() < 1e-10
    assert (hopf.m.min(), hopf.K.max()) == pytest.approx((0.1, 8))
    assert set(hopf.criticality) == {"supercritical"} and set(lost.species) == {"predator"}
    figure = jaxid.plot(found)
    named = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert sorted(named) == ["Hopf", "extinction of predator", "ticks on the stable side"]
    pyplot.close(figure)


def test_cusp_and_bogdanov_takens_points(one_line_each_way):
    @jaxid.model(state={"x": 1.0, "y": 1.0}, params={"a": 0.0, "b": 0.0})
    def takens(t, s, p):
        return {"x": s.y, "y": p.a + p.b * s.x - s.x**3 + (s.x - 0.5) * s.y}

    found = jaxid.continuation(takens, {"a": (-1, 1), "b": (-1, 2)}, cycles=False)
    assert sorted(found.branches.kind) == ["fold", "hopf"]
    fold, hopf = rows(found, "fold"), rows(found, "hopf")
    assert np.abs(27 * fold.a**2 - 4 * fold.b**3).max() < 1e-9
    assert np.abs(hopf.a + hopf.b / 2 - 0.125).max() < 1e-9 and hopf.b.max() < 0.75 + 1e-8
    assert rows(found, "cusp")[["a", "b"]].to_numpy() == pytest.approx(np.zeros((1, 2)), abs=1e-8)
    meeting = rows(found, "bogdanov_takens")[["a", "b"]].to_numpy()
    assert meeting == pytest.approx(np.array([[-0.25, 0.75]]), abs=1e-8)


def test_a_bautin_point_and_its_fold_of_cycles(one_line_each_way):
    found = jaxid.continuation(
        radial, {"mu": (-1, 1), "a": (-1, 1.5)}, params={"b": -0.9}, starts=0
    )
    assert sorted(found.branches.kind) == ["cycle_fold", "hopf"]
    assert rows(found, "bautin")[["mu", "a"]].to_numpy() == pytest.approx(
        np.zeros((1, 2)), abs=1e-7
    )
    fold = rows(found, "cycle_fold")
    assert np.abs(fold.mu + fold.a**2 / 3.6).max() < 1e-8
    assert fold.a.min() < 0.01 and fold.a.max() == pytest.approx(1.5)


def test_a_small_closed_curve_between_the_lines():
    @jaxid.model(state={"x": 1.0, "y": 1.0}, params={"a": 0.0, "b": 0.0})
    def island(t, s, p):
        growth = 0.03**2 - (p.a - 0.5) ** 2 - (p.b - 0.8) ** 2 - s.x**2 - s.y**2
        return {"x": growth * s.x - s.y, "y": growth * s.y + s.x}

    found = jaxid.continuation(island, {"a": (0, 1), "b": (0, 1)}, cycles=False)
    assert list(found.branches.end) == ["closes on itself"]
    hopf = rows(found, "hopf")
    assert np.abs(np.hypot(hopf.a - 0.5, hopf.b - 0.8) - 0.03).max() < 1e-9
    assert np.ptp(hopf.a) == pytest.approx(0.06, rel=0.01)


def test_extinction_on_a_cycle_uses_the_mean_invasion_rate(one_line_each_way):
    @jaxid.model(state={"x": 1, "y": 1, "n": 1}, params={"k": 0, "d": 0}, bounds={"n": (0, None)})
    def rider(t, s, p):
        growth = p.k - s.x**2 - s.y**2
        return {"x": growth * s.x - s.y, "y": growth * s.y + s.x, "n": s.n * (s.x**2 - p.d - s.n)}

    found = jaxid.continuation(rider, {"k": (-0.5, 1), "d": (0.1, 0.4)}, starts=0)
    lost = rows(found, "cycle_transcritical")
    assert np.abs(lost.d - lost.k / 2).max() < 1e-8
    assert (lost.d.min(), lost.d.max()) == pytest.approx((0.1, 0.4))
    assert set(lost.species) == {"n"} and lost.stable.all() and lost.branch.nunique() == 1


def test_curves_are_stored_with_a_map_and_drawn_on_it(tmp_path, one_line_each_way):
    axes = {"m": np.linspace(0.1, 0.9, 3), "K": np.linspace(0.5, 8, 4)}
    attrs = provenance(enriched, "sweep", {}, "cpu")
    blank = xr.Dataset({"regime": (list(axes), np.ones((3, 4)))}, axes, attrs)
    with_curves(blank, enriched, "equilibria").to_netcdf(tmp_path / "map.nc", engine="h5netcdf")
    figure, ax = pyplot.subplots()
    handles = draw_curves(ax, xr.load_dataset(tmp_path / "map.nc"))
    assert {k: h.get_linestyle() for k, h in handles.items()} == {"Hopf": "-", "extinction": "--"}
    ((m, capacity),) = [line.get_data() for line in ax.lines if line.get_linestyle() == "-"]
    assert capacity == pytest.approx((1 + m) / (1 - m))
    assert draw_curves(ax, blank) == {}
    pyplot.close(figure)
    with pytest.raises(InputError, match="exactly two parameters"):
        with_curves(blank.isel(m=[0]), enriched)
