"""The shortcuts in tracing, against JAX without them."""

import itertools
import operator
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jaxid import shortcuts
from jaxid.batch import jnp, lax, select
from jaxid.compiler.signature import types_of

# The last is made weak, as a Python number is.
TRACED = [np.array(-0.5), np.array([1.5, -2, np.nan]), np.array([[3], [0]]), np.arange(3) > 0, None]
KNOWN = [2, -0.0, True, np.float64(np.inf), np.array([[1.0, 2, 3], [-4, 5, 6]])]


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def both(function, *operands):
    """Its jaxpr with and without shortcuts, as a function of `jnp`, or else the error's type."""

    arrays = [x for x in operands if x is not None]

    def traced(module, tracing):
        def flat(*given):
            given = iter(given)
            every = [lax.broadcast(1.0, (3,)) if x is None else next(given) for x in operands]
            return jax.tree.leaves(function(module, *every))

        try:
            return tracing(flat)
        except (TypeError, ValueError) as error:
            return type(error)

    found = traced(jnp, lambda flat: shortcuts.jaxpr_of(flat, types_of(arrays)))
    return found, traced(jax.numpy, lambda flat: jax.make_jaxpr(flat)(*arrays))


def assert_same_equations(function, *operands):
    found, expected = both(function, *operands)
    assert str(found) == str(expected)
    assert getattr(found, "out_avals", None) == getattr(expected, "out_avals", None)


@pytest.mark.parametrize("name", ["sub", "mul", "truediv", "and_", "lt"])
def test_an_operator_gives_the_equations_that_jax_does(name):
    op = getattr(operator, name)
    for a, b in itertools.product(TRACED, TRACED):
        assert_same_equations(lambda _, a, b: op(a, b), a, b)
    for a, b in itertools.product(TRACED, KNOWN):
        assert_same_equations(lambda _, a, b=b: (op(a, b), op(b, a)), a)


@pytest.mark.parametrize("name", ["max", "sum", "all"])
def test_a_reduction_gives_the_equations_that_jax_does(name):
    operands = [*TRACED, np.ones((2, 0)), np.ones((2, 3, 4))]
    for x, axis in itertools.product(operands, [None, 0, -1, 2, (0, 1)]):
        assert_same_equations(lambda _, x, axis=axis: getattr(x, name)(axis=axis), x)


def test_functions_give_the_types_and_values_that_jax_does():
    def program(xp, x, wide, count, flags):
        alone = (xp.abs, xp.isfinite, xp.isnan, xp.isinf, xp.sqrt, xp.exp, xp.log, xp.log1p)
        return (
            [f(y) for f in (*alone, xp.floor, xp.sign, xp.square, abs) for y in (wide, count)],
            [f(wide, count) for f in (xp.maximum, xp.minimum)],
            [xp.where(flags, 1.0, 0), xp.where(x > 0, wide, count), xp.where(count, x, wide)],
            [xp.where(flags, x, KNOWN[-1]), xp.where(True, x, wide), -wide, ~flags],
            [xp.clip(wide, x, 1), xp.clip(wide, None, x), xp.clip(count, max=x)],
            [x + wide, count | flags, count ^ 1, wide <= x, x > wide, wide >= 2, x == wide, x != x],
            [wide.min(axis=0), flags.any()],
            lax.cond(x < 0, lambda: wide * x, lambda: wide - 1),
            jax.jvp(lambda y: xp.where(flags, y * wide, y).sum(), (x,), (x,)),
        )

    found, expected = both(program, *TRACED[:4])
    assert found.out_avals == expected.out_avals
    values = (jax.jit(jax.extend.core.jaxpr_as_fun(f))(*TRACED[:4]) for f in (found, expected))
    for a, b in zip(*values, strict=True):
        np.testing.assert_array_equal(a, b)


def test_a_function_of_other_primitives_is_left_to_jax():
    twice = shortcuts._elementwise(lambda x: jax.numpy.stack([x, x]))
    assert both(lambda _, x: twice(x), np.ones(3))[0].out_avals[0].shape == (2, 3)


def test_shapes_that_do_not_fit_are_refused_as_by_jax():
    assert both(lambda _, a, b: a + b, np.ones(2), np.ones(3)) == (TypeError, TypeError)


def test_only_the_thread_that_asks_takes_them_and_only_meanwhile():
    def first_primitive():
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(lambda flag, x: jnp.where(flag, x, x))(True, 1.0)
        return traced.eqns[0].primitive.name

    def meanwhile():
        with ThreadPoolExecutor(1) as other:
            found.extend([first_primitive(), other.submit(first_primitive).result()])
        return []

    found = []
    shortcuts.jaxpr_of(meanwhile, ())
    assert [*found, first_primitive()] == ["select_n", "jit", "jit"]


def test_one_of_two_records_is_selected_and_what_they_share_is_kept():
    def program(flag, a, b):
        found = select(flag, {"own": a, "shared": b}, {"own": 2 * a, "shared": b})
        assert found["shared"] is b
        return found["own"]

    assert [jax.jit(program)(np.array([flag]), 3.0, 1) for flag in (True, False)] == [3, 6]


@pytest.mark.parametrize("broken", ["jax.make_jaxpr", "jaxid.shortcuts.trace_to_jaxpr_dynamic"])
def test_either_way_of_tracing_serves_alone(broken, monkeypatch):
    """So the shortcuts are really taken, and a JAX that has changed inside costs only time."""
    monkeypatch.setattr(broken, None)
    traced = shortcuts.jaxpr_of(lambda x: [jnp.where(x > 0, 2 * x, 0.0).sum()], [((3,), "float64")])
    assert jax.extend.core.jaxpr_as_fun(traced)(np.array([1.0, -1, 3]))[0] == 8
