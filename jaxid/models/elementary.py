"""Elementary functions written as arithmetic, so that XLA keeps them in SIMD registers.

On a CPU, XLA evaluates float64 `exp`, `log`, `sin` and `pow` at about 10 ns an element, which is
more than a whole right-hand side costs. These are range reductions with Taylor polynomials, good
to a few units in the last place.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# ln 2 and pi split so that the leading parts times a moderate integer are exact.
_LN2 = (float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33"))
_PI = tuple(map(float.fromhex, ("0x1.921fb54p+1", "0x1.10b461p-29", "0x1.a62633145c06ep-57")))
# A base this little below zero is a Runge-Kutta stage overshooting it, and counts as zero.
OVERSHOOT = 1e-9
_TINY = 2.2250738585072014e-308


def _polynomial(x: Array, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme: its short dependency chains keep the pipeline full."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [terms[i] + terms[i + 1] * x for i in range(0, len(terms) - 1, 2)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _two_to(whole: Array) -> Array:
    """2**whole, by writing the exponent field."""
    bits = lax.bitcast_convert_type(whole + (2.0**52 + 1023), jnp.int64)
    return lax.bitcast_convert_type(bits << 52, jnp.float64)


def rough_log2(x: Array) -> Array:
    """log2 of a positive number to within 0.09, exact at powers of two."""
    high = (lax.bitcast_convert_type(x, jnp.int64) >> 12) | 0x4330000000000000
    return (lax.bitcast_convert_type(high, jnp.float64) - 2.0**52) * 2.0**-40 - 1023


def rough_exp2(x: Array) -> Array:
    """The inverse of `rough_log2`."""
    bits = lax.bitcast_convert_type((x + 1023) * 2.0**40 + 2.0**52, jnp.int64)
    return lax.bitcast_convert_type(bits << 12, jnp.float64)


@jax.custom_jvp
def moderate_exp(x: Array) -> Array:
    """exp(x) for |x| < 708."""
    whole = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - whole * _LN2[0] - whole * _LN2[1]
    return _polynomial(rest, [1 / math.factorial(n) for n in range(13)]) * _two_to(whole)


@moderate_exp.defjvp
def _moderate_exp_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = moderate_exp(*primals)
    return value, value * tangents[0]


@jax.custom_jvp
def exp(x: Array) -> Array:
    """exp(x), flushed to 0 below 1e-307 and held at 1e307, so that 1 / (1 + exp(x)) has a slope."""
    return jnp.where(x < -707, 0.0, moderate_exp(jnp.where(x > 707, 707.0, x)))


@exp.defjvp
def _exp_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, value * tangents[0]


def positive_log(x: Array) -> Array:
    whole = jnp.floor(rough_log2(x * math.sqrt(2)))
    mantissa = x * _two_to(-whole)
    z = (mantissa - 1) * reciprocal(mantissa + 1)
    series = _polynomial(z * z, [2 / (2 * n + 1) for n in range(11)])
    return whole * _LN2[0] + (z * series + whole * _LN2[1])


@jax.custom_jvp
def log(x: Array) -> Array:
    edge = jnp.where(x > 1, x, jnp.where(x >= 0, -jnp.inf, jnp.nan))
    return jnp.where((x >= _TINY) & (x < 1e307), positive_log(x), edge)


@log.defjvp
def _log_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return log(*primals), tangents[0] * reciprocal(*primals)


def _half_turns(x: Array, offset: float) -> Array:
    """sin(x + offset * pi), for an offset of 0 or a half."""
    whole = jnp.floor(x * (1 / math.pi) + (offset + 0.5))
    turns = whole - offset
    rest = x - turns * _PI[0] - turns * _PI[1] - turns * _PI[2]
    sign = 1 - 2 * (whole - 2 * jnp.floor(whole * 0.5))
    series = _polynomial(rest * rest, [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)])
    return sign * rest * series


@jax.custom_jvp
def sin(x: Array) -> Array:
    return _half_turns(x, 0.0)


@jax.custom_jvp
def cos(x: Array) -> Array:
    return _half_turns(x, 0.5)


sin.defjvp(lambda primals, tangents: (sin(*primals), cos(*primals) * tangents[0]))
cos.defjvp(lambda primals, tangents: (cos(*primals), -sin(*primals) * tangents[0]))


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    return 1 / x


@reciprocal.defjvp
def _reciprocal_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = reciprocal(*primals)
    return value, -value * (value * tangents[0])


@jax.custom_jvp
def power(base: Array, exponent: Array) -> Array:
    """base**exponent, with a value and slopes that stay finite at a base of zero."""
    size = exp(exponent * positive_log(jnp.maximum(jnp.abs(base), _TINY)))
    odd = exponent - 2 * jnp.floor(exponent * 0.5)
    at_zero = jnp.where(exponent > 0, 0.0, jnp.where(exponent == 0, 1.0, jnp.inf))
    fractional = jnp.where(base > -OVERSHOOT, at_zero, jnp.nan)
    signed = jnp.where((base != 0) & ((odd == 0) | (odd == 1)), size * (1 - 2 * odd), fractional)
    return jnp.where(base > 0, size, signed)


def _power_slope_base(tangent: Array, value: Array, base: Array, exponent: Array) -> Array:
    steep = jnp.where((exponent > 1) | (exponent == 0), 0.0, jnp.where(exponent == 1, 1.0, 1e150))
    ratio = value * reciprocal(jnp.where(base == 0, 1.0, base))
    return tangent * jnp.where(base == 0, steep, exponent * ratio)


def _power_slope_exponent(tangent: Array, value: Array, base: Array, exponent: Array) -> Array:
    return tangent * value * log(jnp.maximum(jnp.abs(base), _TINY))


def _power_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = power(*primals)
    slopes = [
        rule(tangent, value, *primals)
        for rule, tangent in zip((_power_slope_base, _power_slope_exponent), tangents, strict=True)
        if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
    ]
    return value, sum(slopes[1:], slopes[0]) if slopes else jnp.zeros_like(value)


power.defjvp(_power_jvp, symbolic_zeros=True)
