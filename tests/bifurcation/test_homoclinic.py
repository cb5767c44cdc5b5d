"""Homoclinic orbits and saddle-nodes on a cycle, against closed forms and direct integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxid

pytestmark = pytest.mark.slow

PLANAR = {"x": 1.0, "y": 1.0}


@pytest.fixture(autouse=True)
def coarse_search(monkeypatch):
    """A smaller grid with one line each way: less work, and fewer seeds for the whole curve."""
    monkeypatch.setattr("jaxid.bifurcation.plane.CELLS", 16)
    monkeypatch.setattr("jaxid.bifurcation.plane.LINES", (10,))


def rows(diagram, kind):
    return diagram.points[diagram.points.kind == kind]


def ends(diagram, kind):
    return sorted(diagram.branches[diagram.branches.kind == kind][["start", "end"]].values.flat)


@jaxid.model(state=PLANAR, params={"p": 0.0, "q": 0.0})
def takens(t, s, p):
    return {"x": s.y, "y": p.p + p.q * s.x + s.x**2 - s.x * s.y}


def splitting(p, q):
    """The gap between the points where the saddle's two manifolds first cross the x axis."""
    saddle = (np.sqrt(q**2 - 4 * p) - q) / 2

    def flow(t, u):
        return [u[1], p + q * u[0] + u[0] ** 2 - u[0] * u[1]]

    def axis(t, u):
        return u[1]

    axis.terminal, crossings = True, []
    for rate in np.sort(np.roots([1, saddle, -q - 2 * saddle])):
        start, span = [saddle - 1e-7, -1e-7 * rate], (0, 100 / rate)
        orbit = solve_ivp(flow, span, start, "DOP853", events=axis, rtol=1e-12, atol=1e-14)
        crossings.append(orbit.y[0, -1])
    return crossings[1] - crossings[0]


def test_the_curve_from_a_bogdanov_takens_point():
    found = jaxid.continuation(takens, {"p": (-0.4, 0.2), "q": (-1, 1)}, starts=0)
    assert ends(found, "homoclinic") == [
        "ends at a bogdanov_takens point",
        "reaches the edge of the range",
    ]
    curve = rows(found, "homoclinic").sort_values("q")
    assert curve.stable.all() and curve[["p", "q"]].iloc[-1].abs().max() < 1e-8
    near = curve[curve.q.between(-0.05, -1e-3)]
    assert len(near) > 3 and (np.abs(near.p / near.q**2 + 6 / 25) < -0.1 * near.q).all()
    for p, q in curve[curve.q < -0.1][["p", "q"]].to_numpy()[::10]:
        assert p == pytest.approx(brentq(splitting, 1.01 * p, 0.99 * p, (q,)), abs=1e-8)


def test_sandstedes_loop_in_three_states():
    """Where m = pi a² / 10, the leaf x²(1 - x) = y² in the plane z = 0 is a homoclinic orbit."""

    @jaxid.model(state={"x": 0.5, "y": 0.2, "z": 0.1}, params={"m": 0.0, "a": 0.0})
    def sandstede(t, s, p):
        push = p.m - np.pi / 10 * p.a**2 - s.z / 2
        return {
            "x": p.a * s.x * (1 - s.x) + s.y + push * s.x * (2 - 3 * s.x),
            "y": (s.x + p.a * s.y) * (1 - 1.5 * s.x) - 2 * push * s.y,
            "z": (s.x**2 * (1 - s.x) - s.y**2) / 2 - 3 * s.z,
        }

    found = jaxid.continuation(sandstede, {"m": (-0.1, 0.15), "a": (-0.5, 0.1)}, starts=0)
    curve = rows(found, "homoclinic")
    assert (curve.a.min(), curve.a.max()) == pytest.approx((-0.5, 0.1))
    assert np.abs(curve.m - np.pi / 10 * curve.a**2).max() < 1e-8
    assert (curve.stable == (curve.a < 0)).all()  # the saddle quantity is 2a


@pytest.mark.parametrize("death", [0.5, 1.5])
def test_a_loop_in_logarithms_on_a_face(death):
    """The level h = 0 is a loop when a = 0. The absent species grows at 1 - death on its saddle."""

    @jaxid.model(
        state={"x": 2.0, "y": 1.0, "n": 1.0},
        params={"a": 0.0},
        bounds={"x": (0, None), "n": (0, None)},
    )
    def level(t, s, p):
        u = s.x - 1
        h = s.y**2 / 2 - u**2 / 2 + u**3 / 3
        return {
            "x": s.x * s.y,
            "y": s.x * (u - u**2 - s.y * (h - p.a + 0.2 * h**2)),
            "n": s.n * (1 - death - s.n),
        }

    found = rows(jaxid.continuation(level, {"a": (-0.25, 0.1)}, starts=0), "homoclinic")
    assert sorted(found.absent) == (["", "n"] if death < 1 else ["n"])
    assert np.abs(found.a).max() < 1e-8 and found.x.to_numpy() == pytest.approx(1)
    assert np.isinf(found.period).all()
    assert found[found.absent == "n"].stable.item() == (death > 1)


def test_the_homoclinic_explosion_of_lorenz():
    @jaxid.model(state=PLANAR | {"z": 1.0}, params={"rho": 28.0})
    def lorenz(t, s, p):
        return {"x": 10 * (s.y - s.x), "y": s.x * (p.rho - s.z) - s.y, "z": s.x * s.y - 8 / 3 * s.z}

    found = rows(jaxid.continuation(lorenz, {"rho": (2, 30)}, starts=0), "homoclinic")
    assert list(found.rho) == pytest.approx([13.9266] * 2, abs=5e-5)
    assert not found.stable.any()


def test_a_saddle_node_on_a_circle():
    @jaxid.model(state=PLANAR, params={"a": 0.0, "b": 1.0})
    def adler(t, s, p):
        growth, turning = p.a - s.x**2 - s.y**2, p.b - s.y
        return {"x": growth * s.x - turning * s.y, "y": growth * s.y + turning * s.x}

    line = jaxid.continuation(adler, {"a": (-0.5, 2)}, starts=0)
    assert sorted(line.points.kind) == ["fold", "hopf", "snic"]
    assert list(line.points.a) == pytest.approx([0, 1, 1], abs=1e-9) and line.points.stable.all()
    plane = jaxid.continuation(adler, {"a": (-0.5, 2), "b": (0.9, 1.1)}, starts=0)
    assert sorted(plane.branches.kind) == ["fold", "hopf", "snic"]
    curve = rows(plane, "snic")
    assert np.abs(curve.a - curve.b**2).max() < 1e-9 and curve.stable.all()
    assert (curve.b.min(), curve.b.max()) == pytest.approx((0.9, 1.1))


def test_bazykins_loop_passes_onto_the_fold():
    @jaxid.model(state=PLANAR, params={"a": 0.4, "d": 0.1}, bounds=dict.fromkeys("xy", (0, None)))
    def bazykin(t, s, p):
        eaten = s.x * s.y / (1 + p.a * s.x)
        return {"x": s.x - eaten - 0.01 * s.x**2, "y": eaten - s.y - p.d * s.y**2}

    found = jaxid.continuation(bazykin, {"a": (0.35, 0.5), "d": (0.13, 0.22)}, starts=0)
    assert ends(found, "homoclinic") == ["ends at a bogdanov_takens point", "ends on a fold"]
    assert ends(found, "snic") == [
        "ends where a homoclinic curve leaves the fold",
        "reaches the edge of the range",
    ]
    loop, snic = (rows(found, kind).sort_values("d") for kind in ("homoclinic", "snic"))
    meeting = loop[["a", "d"]].iloc[0].to_numpy()
    assert snic[["a", "d"]].iloc[-1].to_numpy() == pytest.approx(meeting, abs=1e-7)
    assert rows(found, "fold").a.min() == pytest.approx(0.35)


@jaxid.model(state=PLANAR, params={"a": 0.0})
def two_saddles(t, s, p):
    return {"x": s.y, "y": s.x**3 - s.x + (p.a - s.x**2) * s.y}


@jaxid.model(state={"x": 0.5, "y": 0.2}, params={"a": 0.6}, bounds=dict.fromkeys("xy", (0, None)))
def allee(t, s, p):
    return {"x": s.x * ((s.x - 0.2) * (1 - s.x) - s.y), "y": s.y * (s.x - p.a)}


@pytest.mark.parametrize(("model", "span"), [(two_saddles, (-0.2, 0.6)), (allee, (0.3, 0.9))])
def test_a_heteroclinic_loop_is_named_and_gets_no_point(model, span):
    found = jaxid.continuation(model, {"a": span}, starts=0)
    assert list(found.points.kind) == ["hopf"]
    assert "its period grows without bound, at a heteroclinic loop" in ends(found, "cycle")


def test_a_canard_is_not_homoclinic():
    @jaxid.model(state=PLANAR, params={"a": 0.0})
    def van_der_pol(t, s, p):
        return {"x": s.y + s.x - s.x**3 / 3, "y": 0.02 * (p.a - s.x)}

    found = jaxid.continuation(van_der_pol, {"a": (0.9, 1.1)}, starts=0)
    assert list(found.points.kind) == ["hopf"] and found.solutions.period.max() > 100


def test_a_circle_with_two_saddle_nodes_ends_in_a_note():
    @jaxid.model(state=PLANAR, params={"a": 0.0})
    def twice(t, s, p):
        growth, turning = p.a - s.x**2 - s.y**2, 1 - 2 * s.x * s.y
        return {"x": growth * s.x - turning * s.y, "y": growth * s.y + turning * s.x}

    found = jaxid.continuation(twice, {"a": (-0.5, 2)}, starts=0)
    assert set(found.points.kind) == {"fold", "hopf"}
    assert any("no homoclinic orbit was found" in note for note in found.notes)
