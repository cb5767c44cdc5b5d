"""Elementary functions as plain arithmetic, which stays in SIMD registers and runs on any target.

Each reduces its argument to a short interval and evaluates a polynomial there, to a few units in
the last place. Coefficients come from exact rational arithmetic, so every machine has the same.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from jaxid.compiler.ir import FLOAT, INT, Value
from jaxid.compiler.rules import precise
from jaxid.compiler.rules.precise import BIAS, ROUNDER

# ln 2 and pi, split so that the leading parts times a moderate integer are exact.
_LN2 = (float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33"))
_PI = tuple(map(float.fromhex, ("0x1.921fb54p+1", "0x1.10b461p-29", "0x1.a62633145c06ep-57")))
_LOG2_E = 1.4426950408889634

# The nth Taylor coefficient of each series, and the interval on which it is used.
_SERIES: dict[str, tuple[Callable[[int], Fraction], str, str]] = {
    "expm1(x) / x": (lambda n: Fraction(1, math.factorial(n + 1)), "-0.35", "0.35"),
    "atanh": (lambda n: Fraction(2, 2 * n + 3), "0", "0.0295"),
    "sin": (lambda n: Fraction(-((-1) ** n), math.factorial(2 * n + 3)), "0", "2.5"),
    "atan": (lambda n: Fraction(-((-1) ** n), 2 * n + 3), "0", "0.172"),
    "erf": (lambda n: Fraction((-1) ** n, math.factorial(n) * (2 * n + 1)), "0", "1"),
}


@cache
def _economized(name: str, degree: int) -> list[float]:
    """A long Taylor series, shortened by subtracting Chebyshev polynomials (Lanczos's method)."""
    term, *ends = _SERIES[name]
    low, high = map(Fraction, ends)
    series = [term(n) for n in range(2 * degree + 2)]
    shift, slope = (low + high) / (low - high), 2 / (high - low)
    chebyshev, zero = [[Fraction(1)], [shift, slope]], Fraction(0)
    while len(chebyshev) < len(series):
        before, last = chebyshev[-2:]
        parts = zip([*last, zero], [zero, *last], [*before, zero, zero], strict=True)
        chebyshev.append([2 * (shift * a + slope * b) - c for a, b, c in parts])
    for top in reversed(chebyshev[degree + 1 :]):
        share = series[-1] / top[-1]
        series = [a - share * b for a, b in zip(series[:-1], top, strict=False)]
    return [float(coefficient) for coefficient in series]


def polynomial(x: Value, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, in which few operations wait for one another."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [terms[k + 1] * x + terms[k] for k in range(0, len(terms) - 1, 2)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def series(name: str, degree: int, x: Value) -> Value:
    return polynomial(x, _economized(name, degree))


def clamp(x: Value, low: Any, high: Any) -> Value:
    """NaN stays NaN."""
    x = (x < low).choose(low, x)
    return (x > high).choose(high, x)


def _power_of_two(rounded: Value) -> Value:
    """Its exponent field is the integer in the lowest bits of `rounded`."""
    return (rounded.bits_as(INT) << 52).bits_as(FLOAT)


def moderate_exp(x: Value) -> Value:
    """The error is about that which the rounding of `x` causes anyway."""
    rounded = x * _LOG2_E + (ROUNDER + BIAS)
    rest = (rounded - (ROUNDER + BIAS)) * -sum(_LN2) + x
    return polynomial(rest, [1.0, *_economized("expm1(x) / x", 9)]) * _power_of_two(rounded)


def exp(x: Value) -> Value:
    x, small = clamp(x, -750.0, 710.0), x < 0.0
    bias = small.choose(ROUNDER + BIAS + 64, ROUNDER + BIAS - 64)
    rounded = x * _LOG2_E + bias
    rest = (rounded - bias) * -_LN2[1] + ((rounded - bias) * -_LN2[0] + x)
    found = (series("expm1(x) / x", 10, rest) * rest + 1.0) * _power_of_two(rounded)
    # Fused with a sum, the product would not overflow, and exp(1000) would be worth exp(710).
    return (found * small.choose(2.0**-64, 2.0**64)).bits_as(FLOAT)


def expm1(x: Value) -> Value:
    return (abs(x) < 0.35).choose(x * series("expm1(x) / x", 10, x), exp(x) - 1.0)


def _rise(x: Value, most: float) -> Value:
    """expm1 of a positive number, by one series. It is level beyond `most`, which is below 708."""
    x = (x > most).choose(most, x)
    rounded = x * _LOG2_E + (ROUNDER + BIAS)
    whole, scale = rounded - (ROUNDER + BIAS), _power_of_two(rounded)
    rest = whole * -_LN2[1] + (whole * -_LN2[0] + x)
    return series("expm1(x) / x", 10, rest) * (rest * scale) + (scale - 1.0)


def log(x: Value) -> Value:
    mantissa, whole = precise.split_exponent(x)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    found = z * (series("atanh", 6, z * z) * (z * z) + 2.0) + whole * _LN2[1] + whole * _LN2[0]
    return precise.log_at_edges(x, found)


def log1p(x: Value) -> Value:
    """The logarithm of the rounded sum, corrected for that rounding."""
    total = x + 1.0
    exact = total.eq(1.0) | x.eq(math.inf)
    return exact.choose(x, log(total) * (x / (total - 1.0)))


def is_negative(x: Value) -> Value:
    return x.bits_as(INT) < 0


def power(base: Value, exponent: Value, exact: bool = False) -> Value:
    """Unless it is `exact`, the error grows with the logarithm of the result."""
    exponent = exponent.cast(FLOAT)
    if exact:
        size = base.code.call(precise.positive_power, abs(base), exponent)
    else:
        size = exp(exponent * log(abs(base)))
    size = abs(base).eq(1.0).choose(1.0, size)
    whole = exponent.apply("floor").eq(exponent)
    odd = whole & (exponent * 0.5).apply("floor").ne(exponent * 0.5)
    found = odd.choose(size.copysign(base), size)
    found = ((base < 0.0) & (base > -math.inf) & ~whole).choose(math.nan, found)
    return exponent.eq(0.0).choose(1.0, found)


def cbrt(x: Value) -> Value:
    root = exp(log(abs(x)) * (1 / 3))
    polished = root - (root - abs(x) / (root * root)) * (1 / 3)
    return ((root > 0.0) & (root < math.inf)).choose(polished, root).copysign(x)


def _sine(x: Value, offset: float) -> Value:
    """sin(x + offset * pi)."""
    x = x.code.call(precise.reduced_angle, x, where=precise.is_far_angle(x))
    rounded = (x * (1 / math.pi) + (offset or -0.0)) + ROUNDER
    turns = rounded - ROUNDER - offset
    rest = turns * -_PI[2] + (turns * -_PI[1] + (turns * -_PI[0] + x))
    found = rest * (series("sin", 7, rest * rest) * (rest * rest) + 1.0)
    return (found.bits_as(INT) ^ (rounded.bits_as(INT) << 63)).bits_as(FLOAT)


def sin(x: Value) -> Value:
    return _sine(x, 0.0)


def cos(x: Value) -> Value:
    return _sine(x, 0.5)


def tanh(x: Value) -> Value:
    rise = _rise(2.0 * abs(x), 40.0)
    return (rise / (rise + 2.0)).copysign(x)


def _of_half(x: Value) -> tuple[Value, Value]:
    """Twice the sinh and the cosh of |x| / 2. A function and its slope share this work."""
    rise = _rise(0.5 * abs(x), 400.0)
    fall = 1.0 / (rise + 1.0)
    return rise * fall + rise, rise + 1.0 + fall


def cosh(x: Value) -> Value:
    odd = _of_half(x)[0]
    return (0.5 * odd) * odd + 1.0


def sinh(x: Value) -> Value:
    odd, even = _of_half(x)
    return (odd * (0.5 * even)).copysign(x)


def atan2(y: Value, x: Value) -> Value:
    steep = abs(y) > abs(x)
    less, more = steep.choose(abs(x), abs(y)), steep.choose(abs(y), abs(x))
    ratio = less.eq(more).choose(more.eq(0.0).choose(0.0, 1.0), less / more)
    far = ratio > math.sqrt(2) - 1
    z = far.choose((ratio - 1.0) / (ratio + 1.0), ratio)
    angle = z * (series("atan", 10, z * z) * (z * z) + 1.0) + far.choose(math.pi / 4, 0.0)
    angle = steep.choose(math.pi / 2 - angle, angle)
    return is_negative(x).choose(math.pi - angle, angle).copysign(y)


def cathetus(x: Value) -> Value:
    return ((1.0 - x) * (1.0 + x)).apply("sqrt")


def asinh(x: Value) -> Value:
    a = abs(x)
    near = log1p(a + a * a / ((a * a + 1.0).apply("sqrt") + 1.0))
    return (a > 1e9).choose(log(a) + sum(_LN2), near).copysign(x)


def acosh(x: Value) -> Value:
    near = log1p((x - 1.0) + (x - 1.0).apply("sqrt") * (x + 1.0).apply("sqrt"))
    return (x > 1e9).choose(log(x) + sum(_LN2), near)


def atanh(x: Value) -> Value:
    return (0.5 * log1p(2.0 * abs(x) / (1.0 - abs(x)))).copysign(x)
