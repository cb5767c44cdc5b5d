"""Each elementwise rule against JAX, on ordinary numbers and on the edges of the format."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax

from jaxid.compiler.kernel import Kernel
from jaxid.compiler.rules import elementwise

pytestmark = pytest.mark.usefixtures("full_width")

EDGES = [0.0, -0.0, np.inf, -np.inf, np.nan, 1.0, -1.0, 0.5, -0.5, 1.5, 2.5, -2.0, 3.0, -3.0]
SUBNORMAL = np.array([5e-324, -5e-324, 1e-310, -1e-310, 2e-308])
RANDOM = np.random.default_rng(0)
ORDINARY = np.r_[
    RANDOM.uniform(-1, 1, 200), RANDOM.uniform(-25, 25, 300), 10 ** RANDOM.uniform(-30, 2.8, 200)
]
INTEGERS = np.array([0, 1, -1, 2, -7, 13, 63, 64, 2**40 + 5, -(2**63), 2**63 - 1])


def native(function, *arrays):
    kernel = Kernel(lambda cell, shared: function(*cell))
    (found,) = kernel(arrays)
    assert not kernel.obstacle
    return found


def by_jax(function, *arrays):
    with jax.enable_x64(True):
        return np.asarray(jax.vmap(function)(*arrays))


def assert_same(found, expected, rtol=0.0, atol=0.0):
    np.testing.assert_allclose(found * 1, expected * 1, rtol=rtol, atol=atol)
    zero = (expected == 0) & (found == 0) & (atol == 0)
    assert (np.signbit(found[zero] * 1.0) == np.signbit(expected[zero] * 1.0)).all()


def pairs(values):
    return np.array(list(itertools.product(values, values))).T


EXACT = {
    **{name: getattr(lax, name) for name in ("neg", "abs", "sign", "floor", "ceil", "sqrt")},
    **{name: getattr(lax, name) for name in ("round", "is_finite", "square")},
    "rint": jnp.rint,
    "convert_element_type": lambda x: x.astype(jnp.int32),
    "bitcast_convert_type": lambda x: lax.bitcast_convert_type(jnp.nan_to_num(x), jnp.int64),
    "clamp": lambda x: lax.clamp(-0.5, x, 2.0),
    "select_n": lambda x: lax.select_n((x > 0) * 1 + (x > 2) * 1, x, -x, x * x),
}
ROUNDED = (
    *("exp", "exp2", "expm1", "log", "log1p", "rsqrt", "cbrt", "logistic", "sin", "cos", "tan"),
    *("asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc"),
)
BINARY = ("add", "sub", "mul", "div", "rem", "max", "min", "eq", "ne", "lt", "le", "gt", "ge")
BITWISE = ("shift_left", "shift_right_logical", "shift_right_arithmetic")
BITWISE += ("bitwise_and", "bitwise_or", "bitwise_xor")


@pytest.mark.parametrize("name", EXACT)
def test_exact_functions_give_jaxs_bits(name):
    x = np.r_[EDGES, ORDINARY, 1e300, -1e300]
    assert_same(native(EXACT[name], x), by_jax(EXACT[name], x))


@pytest.mark.parametrize("name", ROUNDED)
def test_elementary_functions_agree_with_jax(name):
    x, function = np.r_[EDGES, ORDINARY], getattr(lax, name)
    # XLA's own sinh, cosh, atanh, log1p and exp2 are this far from the true values.
    assert_same(native(function, x), by_jax(function, x), rtol=1e-13)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "arctan"])
def test_common_functions_are_within_a_few_units_in_the_last_place(name):
    x = np.r_[ORDINARY, 709.7, 1e5]
    with np.errstate(all="ignore"):
        assert_same(native(getattr(jnp, name), x), getattr(np, name)(x), rtol=1.5e-15)


@pytest.mark.parametrize(
    "name", ["sign", "sqrt", "cbrt", "log", "log1p", "expm1", "sin", "tanh", "floor", "arctan"]
)
def test_subnormal_arguments_are_not_flushed(name):
    """XLA takes them for zero, so NumPy is the reference."""
    with np.errstate(all="ignore"):
        assert_same(native(getattr(jnp, name), SUBNORMAL), getattr(np, name)(SUBNORMAL), 1e-15)


def test_subnormal_results_are_not_flushed():
    x = np.array([-709.0, -730.0, -745.0, -746.0])
    np.testing.assert_allclose(native(jnp.exp, x), np.exp(x), rtol=1e-15, atol=5e-324)
    assert_same(native(lax.mul, SUBNORMAL, SUBNORMAL * 0 + 0.75), SUBNORMAL * 0.75)


@pytest.mark.parametrize("name", BINARY)
def test_binary_operations_give_jaxs_bits(name):
    for values in (np.r_[EDGES, ORDINARY[195:205]], INTEGERS):
        function, operands = getattr(lax, name), pairs(values)
        found, expected = native(function, *operands), by_jax(function, *operands)
        np.testing.assert_array_equal(found, expected)
        if name not in ("max", "min"):  # XLA's choice between two zeros varies with the processor
            assert_same(found, expected)


@pytest.mark.parametrize("name", BITWISE)
def test_bitwise_operations(name):
    function, operands = getattr(lax, name), pairs(INTEGERS)
    np.testing.assert_array_equal(native(function, *operands), by_jax(function, *operands))


@pytest.mark.parametrize("function", [lax.pow, lax.atan2, jnp.logaddexp, jnp.hypot, jnp.mod])
def test_rounded_binary_functions(function):
    operands = pairs(np.r_[EDGES, ORDINARY[195:205]])
    assert_same(native(function, *operands), by_jax(function, *operands), rtol=1e-13)


@pytest.mark.parametrize("n", [-3, -1, 0, 1, 2, 5, 12])
def test_integer_powers(n):
    x = np.r_[EDGES, ORDINARY[:500]]
    assert_same(native(lambda x: x**n, x), by_jax(lambda x: x**n, x), rtol=4e-15)


@pytest.mark.parametrize("order", [-1, 0, 1, 2])
def test_the_gamma_functions(order):
    function = {-1: lax.lgamma, 0: lax.digamma}.get(order, lambda x: lax.polygamma(1.0 * order, x))
    x = ORDINARY if order < 1 else np.abs(ORDINARY)
    expected = scipy.special.gammaln(x) if order < 0 else scipy.special.polygamma(order, x)
    assert_same(native(function, x), expected, rtol=1e-12, atol=2e-14)
    if order < 0:
        x = np.array([0.0, -0.0, np.inf, np.nan, -2.0])
        assert_same(native(function, x), by_jax(function, x))


def test_moderate_exp():
    x = np.linspace(-707, 707, 2001)
    assert_same(native(elementwise.moderate_exp, x), np.exp(x), rtol=1e-13)
