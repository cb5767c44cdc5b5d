"""Each elementwise primitive of JAX, as a function of scalar values."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxid.compiler.ir import BOOL, FLOAT, INT, UnsupportedError, Value
from jaxid.compiler.rules import precise, special
from jaxid.compiler.rules import transcendental as tr

_moderate_exp = Primitive("moderate_exp")
_moderate_exp.def_impl(lax.exp)
_moderate_exp.def_abstract_eval(lambda x: x)
ad.defjvp2(_moderate_exp, lambda tangent, value, x: tangent * value)
batching.defvectorized(_moderate_exp)
mlir.register_lowering(_moderate_exp, mlir.lower_fun(lax.exp, multiple_results=False))


def moderate_exp(x: Any) -> Any:
    """exp(x) in JAX, for |x| < 708. That promise makes it a third cheaper."""
    return _moderate_exp.bind(x)


def _extreme(beats: Callable[[Value, Value], Value], zeros: Any, a: Value, b: Value) -> Value:
    """NaN wins, and 0 is above -0."""
    a, b = (b, a) if b.known else (a, b)
    found = beats(a, b).choose(a, b)
    if a.dtype != FLOAT or (a.known and abs(a.detail) > 0):
        return found
    tie = zeros(a.bits_as(INT), b.bits_as(INT)).bits_as(FLOAT)
    return a.ne(a).choose(a, a.eq(b).choose(tie, found))


maximum = partial(_extreme, operator.gt, operator.and_)
minimum = partial(_extreme, operator.lt, operator.or_)


def _divide(a: Value, b: Value) -> Value:
    """Integers follow XLA where the processor would trap."""
    if a.dtype == FLOAT:
        return a / b
    lowest, ones = np.iinfo(a.dtype).min, ~a.dtype.type(0)
    traps = b.eq(0) | (a.eq(lowest) & b.eq(ones))
    return b.eq(0).choose(ones, a // traps.choose(1, b))


def _remainder(a: Value, b: Value) -> Value:
    if a.dtype != FLOAT:
        return a - _divide(a, b) * b
    rest, size = abs(a), abs(b)
    rest = a.code.call(
        precise.reduced_dividend, rest, size, where=precise.is_long_division(rest, size)
    )
    return (abs(a) < size).choose(a, precise.short_remainder(rest, size).copysign(a))


def _sign(x: Value) -> Value:
    return (x > 0).choose(x.code.constant(1, x.dtype), (x < 0).choose(-1, x))


def _round(x: Value, rounding_method: Any) -> Value:
    if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN:
        return x.apply("rint")
    return (abs(x) + 0.49999999999999994).apply("floor").copysign(x)


def _select(which: Value, *cases: Value) -> Value:
    if which.dtype == BOOL:
        return which.choose(cases[-1], cases[0])
    found = cases[0]
    for number, case in enumerate(cases[1:], 1):
        found = (which >= number).choose(case, found)
    return found


def _convert(x: Value, new_dtype: np.dtype) -> Value:
    """From a float to an integer it saturates, and NaN gives 0."""
    if x.dtype != FLOAT or new_dtype.kind not in "iu":
        return x.cast(new_dtype)
    limits = np.iinfo(new_dtype)
    above, below = x >= float(limits.max), x <= float(limits.min)
    found = (above | below | x.ne(x)).choose(0.0, x).cast(new_dtype)
    return above.choose(limits.max, below.choose(limits.min, found))


def _bitcast(x: Value, new_dtype: np.dtype) -> Value:
    if x.dtype.itemsize != new_dtype.itemsize:
        raise UnsupportedError("a bitcast to another width")
    return x.bits_as(new_dtype)


def _shift(op: str, x: Value, by: Value) -> Value:
    bits = 8 * x.dtype.itemsize
    beyond = (by < 0) | (by >= bits)
    shifted = x.code.apply(op, x, beyond.choose(bits - 1, by))
    return shifted if op == "ashr" else beyond.choose(0, shifted)


def _ordered(x: Value) -> Value:
    """An integer that sorts as IEEE's total order does."""
    if x.dtype != FLOAT:
        return x
    bits = x.bits_as(INT)
    return (bits < 0).choose(bits ^ (2**63 - 1), bits)


def _constant(x: Value, number: float) -> Value:
    return x.code.constant(number, FLOAT)


_SAME_NAME = ("exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "sinh", "cosh", "atan2", "cbrt")
RULES: dict[str, Callable[..., Value]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "xor")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
    **{name: partial(Value.apply, op=name) for name in ("floor", "ceil", "sqrt")},
    **{name: getattr(tr, name) for name in (*_SAME_NAME, "asinh", "acosh", "atanh")},
    **{name: getattr(special, name) for name in ("erf", "erfc", "lgamma", "polygamma")},
    "add_any": operator.add,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "eq": Value.eq,
    "ne": Value.ne,
    "lt_to": lambda a, b: _ordered(a) < _ordered(b),
    "le_to": lambda a, b: _ordered(a) <= _ordered(b),
    "neg": lambda x: -x if x.dtype == FLOAT else 0 - x,
    "abs": lambda x: abs(x) if x.dtype == FLOAT else (x < 0).choose(0 - x, x),
    "sign": _sign,
    "div": _divide,
    "rem": _remainder,
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "round": _round,
    "is_finite": lambda x: abs(x) < math.inf,
    "select_n": _select,
    "convert_element_type": _convert,
    "bitcast_convert_type": _bitcast,
    "shift_left": partial(_shift, "shl"),
    "shift_right_logical": partial(_shift, "lshr"),
    "shift_right_arithmetic": partial(_shift, "ashr"),
    "fmuladd": lambda a, b, c: a * b + c,
    "polynomial": lambda x, *terms: reduce(lambda total, term: total * x + term, terms[::-1]),
    "square": lambda x: x * x,
    "integer_pow": special.integer_power,
    "pow": tr.power,
    "rsqrt": lambda x: 1.0 / x.apply("sqrt"),
    "one_minus_square": lambda x: (1.0 - x) * (1.0 + x),
    "moderate_exp": tr.moderate_exp,
    "exp2": lambda x: tr.exp(x * 0.6931471805599453),
    "log2": lambda x: tr.log(x) / 0.6931471805599453,
    "logistic": lambda x: 1.0 / (tr.exp(-x) + 1.0),
    "tan": lambda x: tr.sin(x) / tr.cos(x),
    "asin": lambda x: tr.atan2(x, tr.cathetus(x)),
    "acos": lambda x: tr.atan2(tr.cathetus(x), x),
    "atan": lambda x: tr.atan2(x, _constant(x, 1)),
    "digamma": lambda x: special.polygamma(_constant(x, 0), x),
}


def _called(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda x: x.code.call(function, x)


def _polished(name: str, polish: Callable[..., Value]) -> Callable[..., Value]:
    return lambda *args: args[0].code.call(polish, RULES[name](*args), *args)


def _exact_lgamma(x: Value) -> Value:
    """Up to 22!, a factorial is a float."""
    found = special.lgamma(x)
    for n in range(23):
        found = x.eq(n + 1.0).choose(math.log(math.factorial(n)), found)
    return found


# What stands in for some rules where results must be C's.
EXACT_RULES: dict[str, Callable[..., Value]] = RULES | {
    **{n: _called(getattr(precise, n)) for n in ("exp", "log", "cbrt", "sin", "cos", "tan")},
    "asin": _polished("asin", precise.polished_arcsine),
    "acos": _polished("acos", precise.polished_arccosine),
    "atan2": _polished("atan2", precise.polished_angle),
    "atan": lambda x: EXACT_RULES["atan2"](x, _constant(x, 1)),
    "lgamma": _exact_lgamma,
    "mul": lambda a, b: (a * b).bits_as(a.dtype),  # which no sum is fused with
    "square": lambda x: (x * x).bits_as(x.dtype),
    "pow": partial(tr.power, exact=True),
    "exp2": lambda x: tr.power(_constant(x, 2), x, exact=True),
}
# The parameter that a rule takes after its operands.
PARAMETERS = {
    "round": "rounding_method",
    "integer_pow": "y",
    "convert_element_type": "new_dtype",
    "bitcast_convert_type": "new_dtype",
}
# About how many instructions the longer rules take.
COSTS = dict.fromkeys((*_SAME_NAME, "moderate_exp", "exp2", "log2", "logistic", "atan"), 25)
COSTS |= dict.fromkeys(("pow", "tan", "asin", "acos", "asinh", "acosh", "atanh"), 60)
COSTS |= dict.fromkeys(("erf", "erfc", "lgamma", "digamma", "polygamma"), 150)
