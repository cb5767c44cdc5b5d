"""Fixed points and cycles of difference equations."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import fsolve

import jaxid
from jaxid.bifurcation.diagram import landmarks
from jaxid.bifurcation.saved import restored
from jaxid.errors import InputError
from tests.dynamics.test_interface import henon, ricker


@jaxid.model(state={"x": 0.3}, params={"r": 3.0}, discrete=True)
def logistic(t, s, p):
    return {"x": p.r * s.x * (1 - s.x)}


@jaxid.model(state={"x": 0.3, "y": 0.3}, params={"r": 1.5, "c": 0.0}, discrete=True)
def crowded(t, s, p):
    """At the fixed point the determinant is d = (r - 1) / (1 + c), and the trace is 1 - c d."""
    return {"x": p.r * s.x * (1 - s.y - p.c * s.x), "y": s.x}


@jaxid.model(state={"x": 0.1}, params={"w": 0.5, "K": 0.9}, discrete=True)
def circle(t, s, p):
    return {"x": (s.x + p.w - p.K / (2 * np.pi) * jnp.sin(2 * np.pi * s.x)) % 1}


@jaxid.model(state={"N": 0.5}, params={"r": 1.5, "T": 3.0}, discrete=True)
def seasonal(t, s, p):
    return {"N": s.N * jnp.exp(p.r * (1 + 0.2 * jnp.cos(2 * np.pi * t / p.T)) - s.N)}


@pytest.fixture(scope="module")
def cascade():
    return jaxid.continuation(logistic, {"r": (0.5, 3.6)}, starts=0)


def periods(table):
    return table["period"].fillna(1).tolist()


def test_each_flip_of_a_cascade_is_reported_once(cascade):
    points = cascade.points
    assert points["kind"].tolist() == ["transcritical"] + ["flip"] * 4
    assert periods(points) == [1, 1, 2, 4, 8]
    np.testing.assert_allclose(points["r"], [1, 3, 1 + 6**0.5, 3.5440903596, 3.5644072661], 1e-9)
    assert cascade.branches["kind"].tolist() == ["equilibrium"] * 2 + ["cycle"] * 3
    assert "period 16 at r = 3.56441" in cascade.notes[0]


def test_every_point_of_a_cycle_is_listed_and_drawn(cascade, tmp_path):
    rows = cascade.solutions.query("period == 2")
    r, x = rows["r"].to_numpy().reshape(2, -1)[0], rows["x"].to_numpy().reshape(2, -1)
    points = (r + 1 + np.c_[[-1, 1]] * np.sqrt((r - 3) * (r + 1))) / (2 * r)
    np.testing.assert_allclose(x[np.argsort(x[:, 0])], points, atol=1e-8)
    np.testing.assert_allclose(np.stack(rows["multipliers"])[: len(r), 0], 4 + 2 * r - r**2, 1e-7)

    cascade.to_dataset().to_netcdf(tmp_path / "cascade.nc")
    (ax,) = jaxid.plot(restored(xr.load_dataset(tmp_path / "cascade.nc"))).axes
    drawn = np.concatenate([line.get_xydata() for line in ax.lines])
    assert len(np.unique(drawn[np.isclose(drawn[:, 0], 3.6), 1])) == 1 + 1 + 2 + 4 + 8


@pytest.mark.slow
def test_the_ricker_map_is_followed_through_deep_dips():
    diagram = jaxid.continuation(ricker, {"r": (1.5, 5)}, starts=0)
    np.testing.assert_allclose(diagram.points["r"][:2], [2, 2.526468], atol=1e-6)
    assert (diagram.branches["end"] == "reaches the edge of the range").all()
    for _, rows in diagram.solutions.groupby("branch"):
        r, N = (rows[name].to_numpy().reshape(rows["iterate"].max() + 1, -1) for name in "rN")
        np.testing.assert_allclose(np.roll(N, -1, axis=0), N * np.exp(r * (1 - N)), rtol=1e-6)


@pytest.mark.slow
def test_orbits_lead_to_the_window_of_period_three():
    diagram = jaxid.continuation(logistic, {"r": (3.82, 3.843)}, starts=1)
    window = diagram.points.query("period == 3")
    assert window["kind"].tolist() == ["fold", "flip"]
    np.testing.assert_allclose(window["r"], [1 + 8**0.5, 3.8414990075], rtol=1e-9)
    assert periods(diagram.solutions.drop_duplicates("branch")).count(3) == 1


@pytest.mark.slow
def test_the_curves_of_the_henon_map_are_stored_with_a_sweep():
    axes = {"a": np.linspace(-0.4, -0.1, 4), "b": np.linspace(0, 0.3, 4)}
    result = jaxid.sweep(henon, axes, curves="equilibria")
    a, b = result["curve_position"].values.T
    assert set(result["curve_kind"].values) == {"fold"}
    np.testing.assert_allclose(a, -((1 - b) ** 2) / 4, atol=1e-8)


@pytest.mark.slow
def test_flip_curves_of_the_henon_map():
    diagram = jaxid.continuation(henon, {"a": (0.3, 1), "b": (0.2, 0.3)}, starts=0)
    assert diagram.branches["kind"].tolist() == ["flip", "flip"]
    (_, first), (_, second) = diagram.points.groupby("branch")
    assert set(periods(first)) == {1}
    assert set(periods(second)) == {2}
    np.testing.assert_allclose(first["a"], 3 * (1 - first["b"]) ** 2 / 4, atol=1e-8)
    np.testing.assert_allclose(second["a"], np.polyval([5, -6, 5], second["b"]) / 4, atol=1e-8)


@pytest.mark.slow
def test_a_neimark_sacker_curve_ends_where_neutral_saddles_begin():
    diagram = jaxid.continuation(crowded, {"r": (1.5, 7), "c": (0, 6)}, cycles=False)
    turning, flips = (diagram.points.query("kind == @kind") for kind in ("neimark_sacker", "flip"))
    np.testing.assert_allclose(turning["r"], 2 + turning["c"], atol=1e-8)
    assert turning["c"].max() < 3
    np.testing.assert_allclose((flips["r"] - 1) * (flips["c"] - 1), 2 + 2 * flips["c"], rtol=1e-8)
    (end,) = landmarks(diagram).itertuples()
    assert (end.kind, end.r, end.c) == ("strong_resonance", pytest.approx(5), pytest.approx(3))
    # Along this line the multipliers' product passes 1 at r = 6, where they are real.
    line = jaxid.continuation(crowded, {"r": (1.5, 7)}, params={"c": 4}, cycles=False)
    assert line.points["kind"].tolist() == ["flip"]


@pytest.mark.slow
def test_a_tongue_of_the_circle_map_lies_between_two_folds():
    def fold(unknowns):
        (x, w), slope = unknowns, 1
        for _ in range(2):
            slope *= 1 - 0.9 * np.cos(2 * np.pi * x)
            x = x + w - 0.9 / (2 * np.pi) * np.sin(2 * np.pi * x)
        return x - unknowns[0] - 1, slope - 1

    half = abs(fsolve(fold, [0.15, 0.53], xtol=1e-12)[1] - 0.5)
    diagram = jaxid.continuation(circle, {"w": (0.465, 0.535)}, starts=1)
    tongue = diagram.points.query("period == 2")
    assert tongue["kind"].tolist() == ["fold", "fold"]
    np.testing.assert_allclose(tongue["w"], [0.5 - half, 0.5 + half], atol=1e-8)
    assert diagram.branches.loc[tongue["branch"].iloc[0], "end"] == "closes on itself"


def test_a_forced_map_flips_over_one_period_of_its_forcing():
    def flip(unknowns):
        (N, r), slope = unknowns, 1
        for t in range(3):
            growth = np.exp(r * (1 + 0.2 * np.cos(2 * np.pi * t / 3)) - N)
            N, slope = N * growth, slope * growth * (1 - N)
        return N - unknowns[0], slope + 1

    (point,) = jaxid.continuation(seasonal, {"r": (1.5, 2.3)}, starts=0).points.itertuples()
    assert (point.kind, point.period) == ("flip", 3)
    np.testing.assert_allclose([point.N, point.r], fsolve(flip, [point.N, 2.25]), rtol=1e-7)


@pytest.mark.parametrize(("name", "period"), [("T", 3), ("r", np.e)])
def test_forcing_with_no_fixed_whole_period_is_refused(name, period):
    with pytest.raises(InputError, match="whole number of iterations"):
        jaxid.continuation(seasonal, {name: (2, 3)}, params={} if name == "T" else {"T": period})


@pytest.mark.parametrize(("slope", "kind"), [(-1.5, "border_collision"), (1.5, "nonsmooth_fold")])
def test_only_a_multiplier_that_jumps_over_one_makes_a_fold_at_a_kink(slope, kind):
    @jaxid.model(state={"x": 0.3}, params={"m": 0.1, "b": slope}, discrete=True)
    def skew_tent(t, s, p):
        return {"x": p.m + jnp.where(s.x < 0, 0.5, p.b) * s.x}

    (point,) = jaxid.continuation(skew_tent, {"m": (-1, 1)}, cycles=False).points.itertuples()
    assert (point.kind, point.m) == (kind, pytest.approx(0, abs=1e-9))
