"""Curves of equilibria against AUTO's points on lines that our search does not use."""

import numpy as np
import pytest

import jaxid

pytestmark = [pytest.mark.slow, pytest.mark.xppaut]

xpplab = pytest.importorskip("xpplab")

TIGHT = {"epsl": 1e-10, "epsu": 1e-10, "epss": 1e-9, "dsmin": 1e-8, "npr": 5000, "normmax": 1e4}


@jaxid.model(state={"x": 1.0, "y": 3.0, "u": 1.2, "v": 2.0}, params={"k": 3.0, "d": 1.0})
def brusselators(t, s, p):
    def cell(x, y, other_x, other_y):
        turnover = x * x * y - p.k * x
        return 2 - x + turnover + 0.1 * p.d * (other_x - x), p.d * (other_y - y) - turnover

    return dict(zip("xyuv", cell(s.x, s.y, s.u, s.v) + cell(s.u, s.v, s.x, s.y), strict=True))


@jaxid.model(state={"N": 4.0, "P": 0.5, "Z": 0.5}, params={"k": 1.0, "d": 0.2})
def plankton(t, s, p):
    growth, grazing = (2 * s.N / (1 + s.N) - 0.1) * s.P, p.k * s.P * s.Z / (1 + s.P)
    return {
        "N": 0.3 * grazing + p.d * s.Z - growth,
        "P": growth - grazing,
        "Z": 0.7 * grazing - p.d * s.Z,
    }


# The model, the window, AUTO's equations and its first value of `k`, and the kind of point.
CASES = {
    "symmetry": (
        brusselators, {"k": (2, 4.5), "d": (1.5, 2.5)},
        """
x'=2-(k+1)*x+x*x*y+0.1*d*(u-x)
y'=k*x-x*x*y+d*(v-y)
u'=2-(k+1)*u+u*u*v+0.1*d*(x-u)
v'=k*u-u*u*v+d*(y-v)
init x=2,y=1,u=2,v=1""",
        2, "BP", "branch",
    ),
    "conserved": (
        plankton, {"k": (0.45, 0.8), "d": (0.18, 0.2)},
        """
n=5-p-z
p'=(2*n/(1+n)-0.1)*p-k*p*z/(1+p)
z'=0.7*k*p*z/(1+p)-d*z
init p=1.4,z=3.1""",
        0.45, "HB", "hopf",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_a_point_of_a_curve_is_one_of_auto(case, tmp_path, monkeypatch):
    model, window, equations, first, label, kind = CASES[case]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxid.bifurcation.plane.LINES", (42,))
    points = jaxid.continuation(model, window, cycles=False).points.query("not negative")
    curve = points[points.kind == kind]
    ours = curve.iloc[len(curve) // 4]
    (tmp_path / "m.ode").write_text(f"par k={first},d={ours.d:.15g}{equations}\ndone\n")
    auto = xpplab.load(tmp_path / "m.ode").auto
    auto.set(parmin=first - 0.01, parmax=window["k"][1], nmax=2000, dsmax=0.02, **TIGHT)
    theirs = [point.value for point in auto.equilibria("k", ds=0.002).special(label)]
    assert np.abs(np.array(theirs) - ours.k).min() < 1e-6
