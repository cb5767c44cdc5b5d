"""Curves of branch points, and the points where curves of equilibria meet, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.plotting.keys.marks import CURVES, MARKS, TRAIT_CURVE

pytestmark = pytest.mark.slow

SQUARE = {"a": (-1, 1.1), "b": (-1.2, 1)}


@pytest.fixture(autouse=True)
def coarse_search(monkeypatch):
    monkeypatch.setattr("jaxid.bifurcation.plane.CELLS", 22)
    monkeypatch.setattr("jaxid.bifurcation.plane.LINES", (14,))


def rows(diagram, kind):
    found = diagram.points[diagram.points.kind == kind]
    assert len(found)
    return found


def places(diagram, kind):
    return rows(diagram, kind)[list(diagram.ranges)].to_numpy()


def turning(growth, frequency, x, y):
    return growth * x - frequency * y, growth * y + frequency * x


def test_a_bogdanov_takens_point_is_no_zero_hopf_point():
    @jaxid.model(state={"x": 1.0, "y": 1.0}, params={"a": 0.0, "b": 0.0})
    def form(t, s, p):
        u, v = s.x + 0.3 * s.y, s.y - 0.7 * s.x  # so that rounding splits the double zero
        du, dv = v, p.a + p.b * u + u**2 - u * v
        return {"x": (du - 0.3 * dv) / 1.21, "y": (dv + 0.7 * du) / 1.21}

    found = jaxid.continuation(form, SQUARE, cycles=False)
    assert set(found.points.kind) == {"fold", "hopf", "bogdanov_takens"}


def test_a_pitchfork_on_a_face():
    @jaxid.model(state={"x": 1.0}, params={"a": 0.0, "b": 0.0})
    def buckling(t, s, p):
        return {"x": s.x * (p.a - p.b**2 - s.x**2)}

    found = jaxid.continuation(buckling, SQUARE, cycles=False)
    a, b = places(found, "branch").T
    assert list(found.branches.kind) == ["branch"] and not found.notes
    assert a == pytest.approx(b**2, abs=1e-9) and np.ptp(b) > 2


@pytest.mark.parametrize("count", [2, 3])
def test_identical_patches_break_their_symmetry(count):
    @jaxid.model(state={"n": np.linspace(1, 2, count)}, params={"a": 0.0, "d": 0.1})
    def patches(t, s, p):
        mean = s.n.mean()
        apart = s.n - mean
        return {"n": p.a - mean + (mean**2 - p.d) * apart - apart ** (5 - count)}

    found = jaxid.continuation(patches, {"a": (0.8, 1.2), "d": (0.9, 1.1)}, cycles=False)
    curve = rows(found, "branch")
    alike = curve[np.ptp(curve.filter(like="n[").to_numpy(), axis=1) < 1e-6]
    assert alike.d.to_numpy() == pytest.approx(alike.a.to_numpy() ** 2, abs=1e-8)
    assert np.ptp(alike.d) == pytest.approx(0.2) and alike.branch.nunique() == 1
    assert not found.notes


def test_a_repeated_pair_has_a_curve_but_no_criticality():
    @jaxid.model(state={"x": [1.0, 0.5, 0.2], "y": [0.0, 0.1, 0.3]}, params={"a": 0.0, "b": 1.0})
    def ring(t, s, p):
        dx, dy = turning(p.a - s.x**2 - s.y**2, 1.0, s.x, s.y)
        return {"x": dx + p.b * (s.x.mean() - s.x), "y": dy + p.b * (s.y.mean() - s.y)}

    hopf = rows(jaxid.continuation(ring, {"a": (0.1, 1), "b": (0.2, 0.8)}, cycles=False), "hopf")
    assert hopf.a.to_numpy() == pytest.approx(hopf.b.to_numpy(), abs=1e-9)
    assert set(hopf.criticality) == {"degenerate"} and hopf.branch.nunique() == 1


def test_compartments_that_invade_together():
    @jaxid.model(state={"S": 0.9, "E": 0.05, "I": 0.05}, params={"beta": 1.0, "sigma": 1.0})
    def seir(t, s, p):
        new = p.beta * s.S * s.I
        return {
            "S": 0.1 * (1 - s.S) - new,
            "E": new - (p.sigma + 0.1) * s.E,
            "I": p.sigma * s.E - 0.6 * s.I,
        }

    found = jaxid.continuation(seir, {"beta": (0.2, 2), "sigma": (0.1, 1)}, cycles=False)
    beta, sigma = places(found, "branch").T
    assert beta * sigma == pytest.approx(0.6 * (sigma + 0.1), abs=1e-8)
    assert np.ptp(sigma) == pytest.approx(0.9) and len(found.branches) == 1


@pytest.mark.parametrize(
    ("kind", "rate", "hopf_curves"),
    [
        ("fold", lambda z, a, square: a - z**2 + square, 1),
        ("transcritical", lambda z, a, square: z * (a - z + square), 2),
        ("branch", lambda z, a, square: z * (a - z**2 + square), 2),
    ],
)
def test_zero_hopf_points(kind, rate, hopf_curves):
    @jaxid.model(state={"x": 1.0, "y": 1.0, "z": 1.0}, params={"a": 0.0, "b": 0.0})
    def form(t, s, p):
        square = s.x**2 + s.y**2
        dx, dy = turning(p.b + (s.z**2 if kind == "branch" else s.z), 1.0, s.x, s.y)
        return {"x": dx, "y": dy, "z": rate(s.z, p.a, square)}

    found = jaxid.continuation(form, SQUARE, cycles=False)
    assert sorted(found.branches.kind) == sorted([kind, *["hopf"] * hopf_curves])
    assert places(found, "zero_hopf") == pytest.approx(np.zeros((1, 2)), abs=1e-7)
    assert set(found.points.kind) == {kind, "hopf", "zero_hopf"} and not found.notes


def test_a_zero_hopf_point_of_two_mirrored_states():
    @jaxid.model(state={"x": 1.0, "y": 1.0, "u": 1.0, "v": 2.0}, params={"a": 0.0, "b": 0.0})
    def form(t, s, p):
        gap, total = s.u - s.v, s.u + s.v
        dx, dy = turning(p.b + gap**2 - s.x**2 - s.y**2, 1.0, s.x, s.y)
        parting = gap * (p.a - gap**2) / 2
        return {"x": dx, "y": dy, "u": 3 - total + parting, "v": 3 - total - parting}

    found = jaxid.continuation(form, SQUARE, cycles=False)
    assert sorted(found.branches.kind) == ["branch", "hopf", "hopf"]
    assert places(found, "zero_hopf") == pytest.approx(np.zeros((1, 2)), abs=1e-7)


@pytest.mark.parametrize("second", [1.001, 2.0])
def test_each_hopf_curve_keeps_its_pair_through_a_double_hopf_point(second, monkeypatch):
    monkeypatch.setattr("jaxid.bifurcation.plane.Plane._unexplained", lambda self: ())

    @jaxid.model(state=dict.fromkeys("xyuv", 1.0), params={"a": 0.0, "b": 0.0})
    def form(t, s, p):
        dx, dy = turning(p.a - s.x**2 - s.y**2, 1.0, s.x, s.y)
        growth = p.a - 0.2 + 20 * (p.a**2 + (p.b + 0.4) ** 2)  # zero on a small circle
        du, dv = turning(growth - s.u**2 - s.v**2, second, s.u, s.v)
        return {"x": dx, "y": dy, "u": du, "v": dv}

    found = jaxid.continuation(form, SQUARE, cycles=False)
    assert set(found.points.kind) == {"hopf", "double_hopf"}
    meetings = np.sort(places(found, "double_hopf"), axis=0)
    assert meetings == pytest.approx(np.array([[0, -0.5], [0, -0.3]]), abs=1e-8)
    frequencies = found.points.groupby("branch").frequency.agg(["min", "max"]).to_numpy()
    assert frequencies == pytest.approx(np.array([[1, 1], [second, second]]), abs=1e-9)


@pytest.mark.parametrize(("low", "attack"), [(0, 4), (-0.1, 3)])
def test_a_branch_that_runs_off_at_one_value_has_no_points_there(low, attack):
    @jaxid.model(state={"u": 1.0, "v": 0.1, "w": 0.1}, params={"quota": 0.0})
    def pp3(t, s, p):
        fishing = p.quota * (1 - jnp.exp(-5 * s.v))
        return {
            "u": s.u * (1 - s.u - attack * s.v),
            "v": s.v * (attack * s.u - 0.25 - 3 * s.w) - fishing,
            "w": s.w * (3 * s.v - 0.5),
        }

    points = jaxid.continuation(pp3, {"quota": (low, 0.6)}, cycles=False).points
    assert points.quota.abs().min() > 1e-3
    invasion = (attack * (1 - attack / 6) - 0.25) / 6 / (1 - np.exp(-5 / 6))
    assert list(points.query("species == absent == 'w'").quota) == pytest.approx(
        [invasion], abs=1e-8
    )


OF_MAPS = {"flip", "neimark_sacker", "strong_resonance", "boundary_point"}
OF_FLOWS = {"period_doubling", "hopf", "resonance", "boundary_hopf"}


@pytest.mark.parametrize("others", [OF_MAPS, OF_FLOWS], ids=["flows", "maps"])
def test_no_two_kinds_in_one_picture_look_alike(others):
    looks = [*(look for kind, look in CURVES.items() if kind not in others), TRAIT_CURVE]
    markers = [str(marker) for kind, (_, marker) in MARKS.items() if kind not in others]
    assert all(len(set(feature)) == len(looks) for feature in zip(*looks, strict=True))
    assert len(set(markers)) == len(markers)
    assert CURVES.keys() <= MARKS.keys()


def test_roots_that_the_search_misses_are_no_change_of_stability(monkeypatch):
    monkeypatch.setattr("jaxid.bifurcation.plane.MOST_TRIED", 2)

    @jaxid.model(state={"x": 1.0, "y": 0.5, "z": 0.2}, params={"alpha": 10.0, "n": 3.0})
    def repressilator(t, s, p):
        genes = {"x": (s.x, s.z), "y": (s.y, s.x), "z": (s.z, s.y)}
        return {name: p.alpha / (1 + by**p.n) - own for name, (own, by) in genes.items()}

    found = jaxid.continuation(repressilator, {"alpha": (1, 1000), "n": (1.5, 8)}, cycles=False)
    alpha, n = places(found, "hopf").T
    power = 2 / (n - 2)
    assert alpha == pytest.approx(power ** (1 / n) * (1 + power), rel=1e-7)
    assert not found.notes
