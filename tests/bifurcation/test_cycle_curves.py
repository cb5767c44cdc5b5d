"""Curves of cycles, against closed forms, SciPy's multipliers, AUTO and the map."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import jaxid
from jaxid.bifurcation.cycles.branches import Cycles
from jaxid.bifurcation.saved import curve_variables

pytestmark = pytest.mark.slow


def curves(diagram, kind):
    points = diagram.points
    return [rows for _, rows in points[points.kind == kind].groupby("branch")]


def with_a_circle(**others):
    """The unit circle in x and y, of period 2 pi, drives the other states."""

    def decorate(rates):
        def model(t, s, p):
            pull = 1 - s.x**2 - s.y**2
            return {"x": pull * s.x - s.y, "y": pull * s.y + s.x, **rates(s, p)}

        return jaxid.model(state={"x": 1.0, "y": 0.1, **others}, params={"a": 0, "b": 0})(model)

    return decorate


@pytest.mark.exhaustive
def test_a_twisted_band_doubles_on_a_parabola():
    @with_a_circle(u=0.1, v=0.1)
    def band(s, p):
        # Its axes turn half as fast as the circle, and grow at a - b² and at -2.
        mean, half = (p.a - p.b**2 - 2) / 2 - s.u**2 - s.v**2, (p.a - p.b**2 + 2) / 2
        return {
            "u": mean * s.u + half * (s.x * s.u + s.y * s.v) - s.v / 2,
            "v": mean * s.v + half * (s.y * s.u - s.x * s.v) + s.u / 2,
        }

    diagram = jaxid.continuation(band, {"a": (-0.5, 0.5), "b": (-1, 1)})
    (curve,) = curves(diagram, "period_doubling")
    np.testing.assert_allclose(curve_variables(diagram).curve_period[curve.index], 2 * np.pi)
    figure = jaxid.plot(diagram)
    pyplot.close(figure)
    assert [text.get_text() for text in figure.axes[0].texts] == ["6.28"]
    np.testing.assert_allclose(curve.a, curve.b**2, atol=1e-8)
    assert np.ptp(curve.b) == pytest.approx(2**0.5) and curve.stable.all()


@pytest.mark.exhaustive
def test_a_mirror_breaks_on_a_parabola():
    @with_a_circle(u=0.1, v=-0.1)
    def mirrored(s, p):
        both, gap = s.u + s.v, s.u - s.v
        together, apart = 1 + s.x - both, (p.a - p.b**2 + s.y - gap**2) * gap
        return {"u": (together + apart) / 2, "v": (together - apart) / 2}

    diagram = jaxid.continuation(mirrored, {"a": (-0.5, 0.5), "b": (-1, 1)})
    (curve,) = curves(diagram, "cycle_branch")
    np.testing.assert_allclose(curve.a, curve.b**2, atol=1e-7)
    assert np.ptp(curve.b) == pytest.approx(2**0.5)


def test_torus_curves_leave_a_double_hopf_point():
    @jaxid.model(state={"x": 0.1, "y": 0, "u": 0.1, "v": 0}, params={"a": 0, "b": 0})
    def modes(t, s, p):
        one, other = s.x**2 + s.y**2, s.u**2 + s.v**2
        first, second = p.a - one - 0.5 * other, p.b - other - 0.3 * one
        return {
            "x": first * s.x - s.y,
            "y": first * s.y + s.x,
            "u": second * s.u - 1.7 * s.v,
            "v": second * s.v + 1.7 * s.u,
        }

    found = curves(jaxid.continuation(modes, {"a": (-0.5, 1), "b": (-0.5, 1)}, starts=0), "torus")
    shallow, steep = sorted(found, key=lambda curve: curve.b.max())
    np.testing.assert_allclose(shallow.b, 0.3 * shallow.a, atol=1e-8)
    np.testing.assert_allclose(steep.a, 0.5 * steep.b, atol=1e-8)
    assert shallow.a.min() < 1e-3 and shallow.a.max() == pytest.approx(1)


def rossler_multipliers(a, c, period, start):
    def lap(x, period):
        def rates(t, v):
            x, y, z = v[:3]
            slopes = np.array([[0, -1, -1], [1, a, 0], [z, 0, x - c]]) @ v[3:].reshape(3, 3)
            return [-y - z, x + a * y, 0.2 + z * (x - c), *slopes.ravel()]

        tight = {"rtol": 1e-11, "atol": 1e-12}
        return solve_ivp(rates, (0, period), [*x, *np.eye(3).ravel()], "DOP853", **tight).y[:, -1]

    def gap(v):
        return lap([v[0], start[1], v[1]], v[2])[:3] - [v[0], start[1], v[1]]

    x, z, period = fsolve(gap, [start[0], start[2], period], xtol=1e-11)
    return np.linalg.eigvals(lap([x, start[1], z], period)[3:].reshape(3, 3))


@pytest.fixture(scope="module")
def rosslers_plane():
    return jaxid.continuation(jaxid.load_model("rossler"), {"a": (0.1, 0.2), "c": (2, 7)})


@pytest.mark.xppaut
def test_rosslers_doubling_curve_is_autos(rosslers_plane, tmp_path, monkeypatch):
    from tests.bifurcation.test_auto import auto_points  # which skips this without xpplab

    monkeypatch.chdir(tmp_path)
    points = rosslers_plane.points
    rows = points[(points.kind == "period_doubling") & (points.period < 7)]
    for a, c in rows[["a", "c"]].to_numpy()[:: len(rows) // 2].tolist():
        equations = f"x'=-y-z\ny'=x+k*y\nz'=0.2+z*(x-{c!r})\ninit x=0,y={-0.2 / c},z={0.2 / c}"
        expected = auto_points(tmp_path / "model.ode", equations, 0.0011, (0.001, 0.21), 0.1)
        assert min(abs(v - a) for kind, v, _ in expected if kind == "period_doubling") < 1e-6


def test_the_maps_period_doubles_across_rosslers_first_two_curves(rosslers_plane):
    model, diagram = jaxid.load_model("rossler"), rosslers_plane
    first, second, *_ = sorted(curves(diagram, "period_doubling"), key=lambda c: c.period.mean())
    for curve in (first, second):
        rows = curve.iloc[[len(curve) // 3, 2 * len(curve) // 3]]
        for a, c, period in rows[["a", "c", "period"]].to_numpy():
            cells = jaxid.sweep(model, {"c": [0.995 * c, 1.005 * c]}, params={"a": a})
            np.testing.assert_allclose(cells.period, [period, 2 * period], rtol=2e-3)
        orbit = jaxid.simulate(model, [0, 600], params={"a": a, "c": 0.995 * c})
        start = [float(orbit[name][-1]) for name in model.state]
        assert rossler_multipliers(a, c, period, start).real.min() == pytest.approx(-1, abs=1e-6)


def test_a_map_can_leave_out_the_curves_of_cycles():
    model, axes = jaxid.load_model("tritrophic"), {"B2": [0.1, 0.5], "M2": [0.3, 1.5]}
    assert set(jaxid.equilibria(model, axes, curves="equilibria").curve_kind.values) == {"hopf"}
    with pytest.raises(ValueError, match="true, false or 'equilibria'"):
        jaxid.sweep(model, axes, curves="hopf")


@pytest.mark.parametrize(
    ("distance", "slopes", "kind"),
    [(1e-3, (1, 1, 1), "cycle_branch"), (1e-6, (1, 1, 1), None), (1e-6, (1, 0, -1), "cycle_fold")],
)
def test_a_multiplier_within_its_error_of_one_shows_no_branch_point(distance, slopes, kind):
    """A fold needs no multiplier, since the parameter turns back there."""
    before, node, after = (
        Stub(tangent=[slope], reading=Stub(tests=[side * distance]), facts={"leak": 1e-5})
        for side, slope in zip((-1, 0, 1), slopes, strict=True)
    )
    branch = Stub(count=1, setting=Stub(line=Stub(index=lambda count: 0)))
    event = Cycles.event(branch, 0, node, before, after)
    assert (event and event.kind) == kind
