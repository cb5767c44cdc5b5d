"""Homoclinic points against AUTO's cycles of large period."""

import jax.numpy as jnp
import pytest

import jaxid

pytestmark = [pytest.mark.slow, pytest.mark.xppaut]

xpplab = pytest.importorskip("xpplab")


@jaxid.model(state={"v": -60.0, "w": 0.01}, params={"k": 0.0})
def morris_lecar(t, s, p):
    calcium = 2 * (1 + jnp.tanh((s.v + 1.2) / 18)) * (s.v - 120)
    opening = (1 + jnp.tanh((s.v - 12) / 17.4)) / 2
    return {
        "v": (p.k - calcium - 8 * s.w * (s.v + 84) - 2 * (s.v + 60)) / 20,
        "w": 0.23 * (opening - s.w) * jnp.cosh((s.v - 12) / 34.8),
    }


@jaxid.model(state={"x": 0.5, "y": 0.2, "z": 0.1}, params={"k": 1.0})
def saddle_focus(t, s, p):
    return {"x": s.y, "y": s.z, "z": p.k * s.x - s.x**2 - s.y / 2 - s.z}


# The model and its range; AUTO's equations, first value and step; and a long period.
CASES = {
    "morris_lecar": (
        morris_lecar, (0, 60),
        """
v'=(k-2*(1+tanh((v+1.2)/18))*(v-120)-8*w*(v+84)-2*(v+60))/20
w'=0.23*((1+tanh((v-12)/17.4))/2-w)*cosh((v-12)/34.8)
init v=6.09,w=0.336""",
        59, -0.4, 300,
    ),
    "saddle_focus": (
        saddle_focus, (0.1, 1.5), "x'=y\ny'=z\nz'=k*x-x^2-y/2-z\ninit x=0.2,y=0,z=0", 0.2, 0.5, 60,
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_a_long_cycle_of_auto_lies_at_the_homoclinic_point(case, tmp_path, monkeypatch):
    model, ends, equations, first, step, period = CASES[case]
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "model.ode").write_text(f"par k={first}\n{equations.strip()}\ndone\n")
    auto = xpplab.load(path).auto
    auto.set(parmin=0, parmax=ends[1], epsl=1e-9, epsu=1e-9, epss=1e-8, dsmin=1e-7, normmax=1e4)
    rest = auto.equilibria("k", ds=step / 50, dsmax=abs(step) / 2, nmax=2000)
    hopf = next(point for point in rest.special() if point.type == "HB")
    cycles = auto.continue_from(hopf, "periodic", ntst=100, nmax=200, ds=0.1, dsmax=2)
    last = next(point for point in cycles.points if point.periodic and point.period > period)
    points = jaxid.continuation(model, {"k": ends}, starts=0).points
    (found,) = points[points.kind == "homoclinic"].itertuples()
    assert found.k == pytest.approx(last.value, abs=1e-6) and found.stable
