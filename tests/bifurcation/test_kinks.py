"""Bifurcations where the Jacobian jumps."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxid
from jaxid.bifurcation.diagram import landmarks

STOMMEL = "U'=e1-U*(1+abs(U-S)) ; S'=e2-S*(.3+abs(U-S)) ; par e1=3,e2=1 ; init U=1,S=1"
# At x = m, the determinant is 1 and the trace is a - 1 - 2m to the right and -1 - 2m to the left.
FOCUS = "x'=y+a*max(x,0)-x-x^2 ; y'=m-x ; par m=0,a=2"


def diagram(model, ranges, **options):
    return jaxid.continuation(model, ranges, cycles=False, **options)


def test_stommels_flow_reverses_at_a_nonsmooth_fold(ode):
    found = diagram(ode(STOMMEL), {"e2": (0.1, 2)})
    top = minimize_scalar(lambda q: -(3 / (1 + q) - q) * (0.3 + q), (0.1, 0.5, 1))
    assert found.points["kind"].tolist() == ["nonsmooth_fold", "fold"]
    np.testing.assert_allclose(found.points["e2"], [0.9, -top.fun], rtol=1e-9)
    np.testing.assert_allclose(found.points.loc[0, ["U", "S"]].astype(float), 3, rtol=1e-9)
    assert found.points["stable"].all()
    assert found.branches[["start", "end"]].values.tolist() == [
        ["reaches the edge of the range"] * 2
    ]
    assert "non-smooth fold" in legend(found)


def legend(found):
    figure = jaxid.plot(found)
    boxes = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    return [text.get_text() for box in boxes for text in box.get_texts()]


@pytest.mark.slow
def test_stommels_two_fold_curves_meet_on_the_kink(ode):
    found = diagram(ode(STOMMEL), {"e1": (0.1, 4), "e2": (0.01, 2)})
    assert sorted(found.branches["kind"]) == ["fold", "nonsmooth_fold"]
    line = found.points.query("kind == 'nonsmooth_fold'")
    np.testing.assert_allclose(line["e2"], 0.3 * line["e1"], rtol=1e-9)
    assert (line["e1"].min() > 3 / 7, line["e1"].max()) == (True, pytest.approx(4))
    assert landmarks(found)["kind"].tolist() == ["boundary_fold"]
    np.testing.assert_allclose(landmarks(found)[["e1", "e2"]], [[3 / 7, 0.9 / 7]], rtol=1e-7)
    assert not found.notes
    assert {"non-smooth fold", "fold on a kink"} <= set(legend(found))


def test_a_kink_is_reported_only_if_stability_changes(ode):
    model = ode(FOCUS)
    jump = diagram(model, {"m": (-0.4, 1)}).points
    assert jump["kind"].tolist() == ["border_collision", "hopf"]
    np.testing.assert_allclose(jump["m"], [0, 0.5], atol=1e-9)
    harmless = diagram(model, {"m": (-0.4, 1)}, params={"a": 0.5})
    assert (len(harmless.points), len(harmless.branches)) == (0, 1)


@pytest.mark.slow
def test_a_hopf_curve_goes_on_as_a_border_collision(ode):
    found = diagram(ode(FOCUS), {"m": (-0.4, 1), "a": (0, 2.5)})
    border, hopf = (found.points.query(f"kind == '{k}'") for k in ("border_collision", "hopf"))
    np.testing.assert_allclose(border["m"], 0, atol=1e-9)
    np.testing.assert_allclose(hopf["a"], 1 + 2 * hopf["m"], atol=1e-9)
    assert border["a"].max() == pytest.approx(2.5)
    assert landmarks(found)["kind"].tolist() == ["boundary_hopf"]
    np.testing.assert_allclose(landmarks(found)[["m", "a"]], [[0, 1]], atol=1e-7)


@pytest.mark.parametrize(
    ("rate", "kind", "at", "branches"),
    [
        ("1-abs(x-2)-9*abs(m)", "nonsmooth_fold", [-1 / 9, 1 / 9], 1),  # a closed diamond
        ("m-x+2*(if(x>1)then(x-1)else(0))", "nonsmooth_fold", [1], 1),
        ("m+x*abs(x)-x", "fold", [-0.25, 0.25], 1),  # its slope is continuous
        ("m-x+heav(x-1)", "", [], 2),  # the branches end at the jump
    ],
)
def test_corners_of_every_spelling(ode, rate, kind, at, branches):
    found = diagram(ode(f"x'={rate} ; par m=0"), {"m": (-1, 2)})
    assert found.points["kind"].tolist() == [kind] * len(at)
    np.testing.assert_allclose(found.points["m"], at, rtol=1e-9)
    assert len(found.branches) == branches


def test_a_branch_does_not_creep_along_a_pole_within_a_min(ode):
    found = diagram(ode("x'=m-x ; y'=.25-min(x/(1+x),y) ; par m=0 ; init y=1"), {"m": (-3, -0.5)})
    np.testing.assert_allclose(found.solutions["y"], 0.25, rtol=1e-9)
    assert found.solutions["m"].max() == pytest.approx(-1, abs=1e-4)
