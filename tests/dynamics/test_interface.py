"""Difference equations, put through the analyses that know only the interface."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.invariants.stability import Stability


@jaxid.model(state={"N": 0.5}, params={"r": 1.5}, discrete=True)
def ricker(t, s, p):
    return {"N": s.N * jnp.exp(p.r * (1 - s.N))}


@jaxid.model(state={"x": 0.3, "y": 0.1}, params={"a": 1.4, "b": 0.3}, discrete=True)
def henon(t, s, p):
    return {"x": 1 - p.a * s.x**2 + s.y, "y": p.b * s.x}


@jaxid.model(state={"x": 0.3, "y": 0.3}, params={"r": 1.5}, discrete=True)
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
    np.testing.assert_allclose(jaxid.simulate(henon, np.arange(11)).x, x[1:])
    found = jaxid.sweep(henon, {}, exponents=2)
    np.testing.assert_allclose(found.lyapunov_spectrum, [0.4192, -1.6232], atol=0.005)
