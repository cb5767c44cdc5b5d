"""The simplified graph must compute what JAX computes from the user's own code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxid
from jaxid.integration.field import Field
from jaxid.models import elementary
from jaxid.models.program import extract
from jaxid.models.tracing import derivatives, trace

MATRIX = np.array([[1.0, 0, -2], [0.5, 3, 0], [0, 0.25, 1]])
LARGE = np.linspace(-1, 1, 1800).reshape(600, 3)


def potential(v):
    return jnp.sum(jnp.tanh(v) ** 2) * v[0]


BODIES = {
    "arrays": lambda t, v, k: v * (1 - MATRIX @ v) + jnp.roll(v, 1) * v.prod() + v[::-1] / k,
    "indexing": lambda t, v, k: v[np.array([2, 0, 0])].at[1].add(k).at[2].set(v.max()),
    "gradient": lambda t, v, k: jax.grad(potential)(v * k),
    "functions": lambda t, v, k: jnp.exp(-v) * jnp.sin(k * t) + jnp.log(v) * jnp.cos(v) + v**k,
    "branches": lambda t, v, k: jnp.where(v > 1, jnp.sqrt(v), jnp.abs(v - k)) + jnp.mod(t, 0.3),
    "custom": lambda t, v, k: jax.nn.softplus(v) + jax.nn.relu(v[0] - k) + jax.nn.sigmoid(v),
    "opaque": lambda t, v, k: (
        jnp.linalg.solve(MATRIX + jnp.diag(v), v)
        + jnp.interp(t, jnp.arange(3.0), jnp.array([1.0, 4, 2]))
        + jax.lax.cond(v[0] > 1, lambda: v * k, lambda: -v)
        + jax.lax.fori_loop(0, 3, lambda i, w: w * 0.5 + v, v)
    ),
    "large": lambda t, v, k: LARGE.T @ jnp.tanh(LARGE @ v) / k,
    "constant": lambda t, v, k: [0, k, 2 * v[0] ** -2],
}


def from_body(body):
    def rhs(t, s, p):
        return dict(zip("abc", body(t, jnp.array([s.a, s.b, s["c"]]), p.k), strict=True))

    return jaxid.model(state=dict.fromkeys("abc", 1.0), params={"k": 1.7})(rhs)


@pytest.mark.parametrize("name", BODIES)
def test_values_and_jacobian_match_plain_jax(name):
    model = from_body(BODIES[name])
    points = np.random.default_rng(1).uniform(0.2, 2, (5, 4))
    rates, jacobian = Field(model, ["k"]).linearize(points[0], points[1:4], points[4:])

    def plain(x, t, k):
        return jnp.stack(derivatives(model, t, list(x), [k]))

    with jax.enable_x64(True):
        both = jax.jit(jax.vmap(lambda *a: (plain(*a), jax.jacfwd(plain)(*a)), -1, -1))
        expected = both(points[1:4], points[0], points[4])
    np.testing.assert_allclose(rates, expected[0], rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(jacobian, expected[1], rtol=1e-11, atol=1e-12)


def test_programs_differ_when_closed_over_data_does():
    def program(table):
        field = Field(
            from_body(lambda t, v, k: jax.lax.cond(t > 0, lambda: table @ v, lambda: v)), []
        )
        return field.program(field.traced.rates)[0]

    assert program(MATRIX) == program(MATRIX.copy())
    assert program(MATRIX) != program(MATRIX + 1e-12)


def test_switched_off_terms_and_whole_powers_fold_away():
    traced = trace(jaxid.load_model("tritrophic"))
    used = [node.op for node in extract(traced.graph, traced.state, traced.rates)[0].nodes]
    assert used.count("reciprocal") == 2
    assert not {"power", "integer_power"} & set(used)


@pytest.mark.parametrize(
    ("name", "points", "atol"),
    [
        ("exp", np.linspace(-700, 700, 20001), 0),
        ("log", np.concatenate([np.logspace(-300, 300, 20001), np.linspace(0.5, 2, 2001)]), 0),
        ("sin", np.concatenate([np.linspace(-20, 20, 20001), np.logspace(-20, 7, 2001)]), 4e-16),
        ("cos", np.concatenate([np.linspace(-20, 20, 20001), np.logspace(-20, 7, 2001)]), 4e-16),
    ],
)
def test_elementary_functions_are_as_exact_as_numpys(name, points, atol):
    model = jaxid.model(state={"x": 1.0})(lambda t, s, p: {"x": getattr(jnp, name)(s.x)})
    (found,) = Field(model, ()).rates(0.0, points[None], np.zeros((0, len(points))))
    np.testing.assert_allclose(found, getattr(np, name)(points), rtol=1e-15, atol=atol)


def test_special_values():
    with jax.enable_x64(True):
        logs = elementary.log(jnp.array([0.0, -1, np.inf, np.nan]))
        powers = elementary.power(jnp.array([-2.0, -2, -2, 0, 0]), jnp.array([2, 3, 0.5, 0, -1]))
    np.testing.assert_array_equal(logs, [-np.inf, np.nan, np.inf, np.nan])
    np.testing.assert_allclose(powers, [4, -8, np.nan, 1, np.inf])


def test_two_long_tables_of_one_shape_are_not_taken_for_each_other():
    knots, x = np.arange(300.0), np.array([[0.3, 17.5, 250.25]])
    model = jaxid.model(state={"x": 1.0})(lambda t, s, p: {"x": jnp.interp(s.x, knots, knots**2)})
    found = Field(model, ()).rates(0.0, x, np.zeros((0, 3)))
    np.testing.assert_allclose(found, np.interp(x, knots, knots**2), rtol=1e-14)
