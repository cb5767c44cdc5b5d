"""A toy member for difference equations, put through the public analyses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.batch import namespace
from jaxid.dynamics.interface import Dynamics
from jaxid.invariants.stability import Stability


class Map(Dynamics):
    trivial_exponents = 0

    def step(self, equations, recorder, old, implicit, running=True):
        """For states with no face. The rates of the last rows are added up."""
        y, rows = equations.slopes(old.time, old.y, old.mode), len(old.y) - equations.integrals
        y, one = y.at[rows:].add(old.y[rows:]), jnp.ones(())
        new = old._replace(time=old.time + 1, y=y, slope=y - old.y, step=one, steps=old.steps + 1)
        old, new, keep = recorder.finished(old, recorder.stepped(old, new, one)[0], one, running)
        return jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, old)

    def residual(self, traced):
        return list(map(traced.graph.sub, traced.rates, traced.state))

    def growth_rates(self, values):
        with np.errstate(divide="ignore"):
            return namespace(size := abs(1 + values)).log(size)

    def eigenvalues(self, values):
        return 1 + values

    def bifurcation(self, value, noise):
        if abs(value.imag) > 1e-6:
            return "neimark_sacker"
        return "flip" if value.real < -1 else None


@pytest.fixture(autouse=True)
def every_model_is_a_map(monkeypatch):
    monkeypatch.setattr("jaxid.integration.field.Flow", Map)


@jaxid.model(state={"N": 0.5}, params={"r": 1.5})
def ricker(t, s, p):
    return {"N": s.N * jnp.exp(p.r * (1 - s.N))}


@jaxid.model(state={"x": 0.3, "y": 0.1}, params={"a": 1.4, "b": 0.3})
def henon(t, s, p):
    return {"x": 1 - p.a * s.x**2 + s.y, "y": p.b * s.x}


@jaxid.model(state={"x": 0.3, "y": 0.3}, params={"r": 1.5})
def delayed_logistic(t, s, p):
    return {"x": p.r * s.x * (1 - s.y), "y": s.x}


def test_fixed_points_are_classified_by_the_unit_circle():
    r = np.array([0.5, 1, 1.5, 2, 2.5])  # superstable at 1, and a flip at 2
    found = jaxid.equilibria(ricker, {"r": r})
    np.testing.assert_allclose(found.equilibrium_state[..., 0], [[0, 1]] * 5, atol=1e-12)
    np.testing.assert_allclose(found.eigenvalue_real[..., 0], np.c_[np.exp(r), 1 - r], atol=1e-12)
    np.testing.assert_allclose(found.invasion_rates[:, 0, 0], r)
    empty, full = found.stability_class.values.T.tolist()
    assert empty == [Stability.UNSTABLE_NODE] * 5
    assert full == [Stability.STABLE_NODE] * 3 + [Stability.NON_HYPERBOLIC, Stability.UNSTABLE_NODE]


def test_the_leading_mode_is_the_one_of_largest_modulus():
    a, b = 1.4, 0.3
    x = np.sort(np.roots([a, 1 - b, -1]))
    root = np.sqrt((a * x) ** 2 + b)
    multipliers = -np.sign(x)[:, None] * np.c_[a * abs(x) + root, a * abs(x) - root]
    found = jaxid.equilibria(henon, {})
    np.testing.assert_allclose(found.equilibrium_state, np.c_[x, b * x])
    np.testing.assert_allclose(found.eigenvalue_real, multipliers)
    assert (found.stability_class == Stability.SADDLE).all()

    slopes = jaxid.gradients(henon, ["a"], near={"x": 0.6, "y": 0.2})
    drift = -(x[1] ** 2) / (2 * a * x[1] + 1 - b)
    np.testing.assert_allclose(slopes.equilibrium_gradient[:, 0], [drift, b * drift])
    np.testing.assert_allclose(slopes.eigenvalue, multipliers[1, 0])
    change = (x[1] + a * drift) * multipliers[1, 0] / root[1]
    np.testing.assert_allclose(slopes.eigenvalue_gradient, change)


def test_loop_analysis_linearizes_the_fixed_point():
    stable = [jaxid.loops.analyze(ricker, params={"r": r}).numerical.stable for r in (1.9, 2.1)]
    assert stable == [True, False]


@pytest.mark.parametrize(
    ("model", "kind"), [(ricker, "flip"), (delayed_logistic, "neimark_sacker")]
)
def test_continuation_finds_where_a_fixed_point_loses_its_stability(model, kind):
    diagram = jaxid.continuation(model, {"r": (1.2, 2.4)}, cycles=False)
    assert diagram.points.kind.tolist() == [kind]
    assert diagram.points.r[0] == pytest.approx(2, abs=1e-8)
    rows = diagram.solutions[abs(diagram.solutions.r - 2) > 1e-6]
    assert (rows.stable == ((rows.r < 2) & (rows[next(iter(model.state))] > 1e-9))).all()
    assert (rows.stable == [abs(values[0]) < 1 for values in rows.eigenvalues]).all()


def test_orbits_and_exponents_come_from_the_members_step():
    x = [0.1, 0.3]
    for _ in range(10):
        x.append(1 - 1.4 * x[-1] ** 2 + (0.3 * x[-2] if len(x) > 2 else 0.1))
    np.testing.assert_allclose(jaxid.simulate(henon, np.arange(11), solver="tsit5").x, x[1:])
    start = {"x": -0.3, "y": -0.1}  # the proof that a positive state stays so is one for flows
    found = jaxid.sweep(henon, {}, initial=start, exponents=2, solver="tsit5")
    np.testing.assert_allclose(found.lyapunov_spectrum, [0.4192, -1.6232], atol=0.005)
