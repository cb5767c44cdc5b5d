"""Functions worked out to about 75 bits and then rounded, for results that must be C's.

Rounded like that, a result is exact whenever it can be, and is otherwise the nearest number but
for one case in a million. These are subroutines: see `Code.call`.

Source: double-word arithmetic, as in Muller and others, Handbook of Floating-Point Arithmetic.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxid.compiler import arrays
from jaxid.compiler.ir import FLOAT, INT, Buffer, Value

# Adding the first rounds a number to an integer, which then stands in the lowest bits.
ROUNDER, BIAS = 1.5 * 2.0**52, 1023
_ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_LN2 = Fraction(Decimal(2).ln(Context(prec=50)))
# 2 / pi is held in digits of this many bits, enough of them for the largest number.
_DIGIT, _DIGITS = 24, 52
# Up to here, three terms of pi reduce an angle exactly on any processor.
FAR_ANGLE = 2.0**27


class Pair(NamedTuple):
    """The sum of a rounded number and its rounding error."""

    high: Value
    low: Value


def _sum(a: Value, b: Value) -> Pair:
    total = a + b
    part = total - a
    return Pair(total, (a - (total - part)) + (b - part))


def _tidy(high: Value, low: Value) -> Pair:
    total = high + low
    return Pair(total, low - (total - high))


def _add(a: Pair, b: Pair) -> Pair:
    total, error = _sum(a.high, b.high)
    return _sum(total, error + (a.low + b.low))


def _multiply(a: Pair, b: Pair) -> Pair:
    product = a.high * b.high
    return _tidy(product, a.high.fused(b.high, -product) + (a.high * b.low + a.low * b.high))


def _divide(a: Pair, b: Pair) -> Pair:
    first = a.high / b.high
    return _tidy(first, ((-first).fused(b.high, a.high) + (a.low - first * b.low)) / b.high)


def _pair(x: Value) -> Pair:
    return Pair(x, x.code.constant(0, FLOAT))


def _constant(like: Value, number: Fraction) -> Pair:
    return Pair(*like.code.alike(float(number), float(number - Fraction(float(number)))))


def _series(x: Pair, term: Callable[[int], Fraction], count: int, doubled: int) -> Pair:
    """Horner's scheme. The terms after the first `doubled` are too small to need pairs."""
    tail = x.high.code.constant(0, FLOAT)
    for n in reversed(range(doubled, count)):
        tail = tail * x.high + float(term(n))
    total = _pair(tail)
    for n in reversed(range(doubled)):
        total = _add(_multiply(total, x), _constant(tail, term(n)))
    return total


def split_exponent(x: Value) -> tuple[Value, Value]:
    """A positive `x` as `mantissa * 2**whole`, with the mantissa within a factor of 1.42 of 1."""
    subnormal = x < 2.0**-1022
    bits = subnormal.choose(x * 2.0**54, x).bits_as(INT) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((bits >> 52) | 0x4330000000000000).bits_as(FLOAT)
    whole = exponent - subnormal.choose(2.0**52 + BIAS + 54, 2.0**52 + BIAS)
    return ((bits & (2**52 - 1)) + _ROOT_HALF_BITS).bits_as(FLOAT), whole


def _scaled(x: Value, whole: Value) -> Value:
    """`x * 2**whole`, in two steps so that neither factor overflows."""
    half = (whole * 0.5).apply("floor")
    for part in (half, whole - half):
        x = x * ((part + (ROUNDER + BIAS)).bits_as(INT) << 52).bits_as(FLOAT)
    return x


def log_at_edges(x: Value, found: Value) -> Value:
    """`found` where `x` is positive and finite, and elsewhere its logarithm."""
    edge = x.eq(0.0).choose(-math.inf, math.nan)
    return (x > 0.0).choose((x < math.inf).choose(found, x), edge)


def _log(x: Value) -> Pair:
    mantissa, whole = split_exponent(x)
    z = _divide(_pair(mantissa - 1.0), _sum(*x.code.alike(mantissa, 1.0)))
    near = _multiply(z, _series(_multiply(z, z), lambda n: Fraction(2, 2 * n + 1), 17, 6))
    return _add(near, _multiply(_pair(whole), _constant(x, _LN2)))


def log(x: Value) -> Value:
    return log_at_edges(x, _log(x).high)


def _exp(x: Pair, rough: Value) -> Value:
    """`rough` is near `x`, and is still right where that has overflowed."""
    whole = (x.high * float(1 / _LN2)).apply("rint")
    rest = _add(x, _multiply(_pair(-whole), _constant(rough, _LN2)))
    found = _series(rest, lambda n: Fraction(1, math.factorial(n)), 19, 8).high
    found = (rough >= -746.0).choose(_scaled(found, whole), (rough < 0.0).choose(0.0, rough))
    return (rough > 710.0).choose(math.inf, found)


def exp(x: Value) -> Value:
    return _exp(_pair(x), x)


def positive_power(base: Value, exponent: Value) -> Value:
    logarithm = _log(base)
    return _exp(
        _multiply(logarithm, _pair(exponent)), exponent * log_at_edges(base, logarithm.high)
    )


def cbrt(x: Value) -> Value:
    third = _multiply(_log(abs(x)), _constant(x, Fraction(1, 3)))
    return _exp(third, log_at_edges(abs(x), third.high)).copysign(x)


@cache
def _pi() -> Fraction:
    """By Machin's formula, in integers."""
    one = 1 << (_DIGIT * _DIGITS + 64)

    def arccot(n: int) -> int:
        return sum((-1) ** k * (one // n ** (2 * k + 1) // (2 * k + 1)) for k in range(300))

    return Fraction(16 * arccot(5) - 4 * arccot(239), one)


def _quadrant(x: Value) -> tuple[Value, Pair]:
    """`x` as a number of right angles, from -2 to 2, and a rest (Payne and Hanek's reduction)."""
    code = x.code
    digits = [int(2 / _pi() * 2 ** (_DIGIT * n)) % 2**_DIGIT for n in range(1, _DIGITS + 1)]
    table, memory = arrays.constant(code, np.array(digits, float)), Buffer(4, FLOAT)

    def read() -> list[Value]:
        contents = code.contents(memory)
        return [code.load(contents, k) for k in range(memory.size)]

    def write(*values: Value) -> None:
        for k, value in enumerate(values):
            code.store(memory, k, value)

    write(x * 2.0**-_DIGIT, *[code.constant(0, FLOAT)] * 3)
    with code.loop(_DIGITS) as n:
        scaled, turns, high, low = read()
        code.exit_unless(going := abs(scaled) > 2.0**-200)
        digit, rest = going.choose(table.at([n]), 0.0), Pair(high, low)
        product = scaled * digit
        for part in (product, scaled.fused(digit, -product)):
            rest = _add(rest, _pair(part - part.apply("rint")))
            whole = rest.high.apply("rint")
            turns = turns + _within_a_turn(part.apply("rint")) + whole
            rest = _sum(rest.high - whole, rest.low)
        write(scaled * 2.0**-_DIGIT, turns, *rest)
    _, turns, high, low = read()
    angle, small = _multiply(Pair(high, low), _constant(x, _pi() / 2)), ~(abs(x) > 0.78)
    rest = Pair(small.choose(x, angle.high), small.choose(0.0, angle.low))
    return small.choose(0.0, _within_a_turn(turns)), rest


def _within_a_turn(right_angles: Value) -> Value:
    return right_angles - 4.0 * (right_angles * 0.25).apply("rint")


def is_far_angle(x: Value) -> Value:
    return abs(x) > FAR_ANGLE


def reduced_angle(x: Value) -> Value:
    """In place of a far angle, one from -4 to 4 that has the same sine and cosine."""
    turns, rest = _quadrant(x)
    near = _add(_multiply(_pair(turns), _constant(x, _pi() / 2)), rest)
    return is_far_angle(x).choose(near.high, x)


def _sine_and_cosine(x: Value) -> tuple[Pair, Pair]:
    turns, rest = _quadrant(x)
    square = _multiply(rest, rest)
    sine, cosine = (
        _series(square, lambda n, k=k: Fraction((-1) ** n, math.factorial(2 * n + k)), 12, 5)  # type: ignore[misc]
        for k in (1, 0)
    )
    sine, swapped = _multiply(rest, sine), abs(turns).eq(1.0)
    sign = abs(turns).eq(2.0).choose(-1.0, swapped.choose(turns, 1.0))
    return (
        Pair(*(swapped.choose(c, s) * sign for s, c in zip(sine, cosine, strict=True))),
        Pair(*(swapped.choose(-s, c) * sign for s, c in zip(sine, cosine, strict=True))),
    )


def sin(x: Value) -> Value:
    return x.eq(0.0).choose(x, _sine_and_cosine(x)[0].high)


def cos(x: Value) -> Value:
    return _sine_and_cosine(x)[1].high


def tan(x: Value) -> Value:
    return x.eq(0.0).choose(x, _divide(*_sine_and_cosine(x)).high)


def polished_angle(angle: Value, y: Value, x: Value) -> Value:
    """atan2(y, x), by one step of Newton's method from an `angle` that is off in its last bits."""
    sine, cosine = _sine_and_cosine(angle)
    miss = _add(_multiply(cosine, _pair(y)), _multiply(sine, _pair(-x))).high
    return _stepped(angle, miss / (x * cosine.high + y * sine.high))


def polished_arcsine(angle: Value, x: Value) -> Value:
    sine, cosine = _sine_and_cosine(angle)
    return _stepped(angle, ((x - sine.high) - sine.low) / cosine.high)


def polished_arccosine(angle: Value, x: Value) -> Value:
    sine, cosine = _sine_and_cosine(angle)
    return _stepped(angle, ((cosine.high - x) + cosine.low) / sine.high)


def _stepped(angle: Value, step: Value) -> Value:
    """No step is taken from a zero, an infinity or NaN."""
    return (abs(step) < 1e-14 * abs(angle)).choose(angle + step, angle)


def reduced_dividend(rest: Value, size: Value) -> Value:
    """`rest` less a multiple of `size`, until it is under 2**52 of those. Both are positive."""
    code, memory = rest.code, Buffer(1, FLOAT)
    code.store(memory, 0, rest)
    with code.loop(None):
        rest = code.load(code.contents(memory), 0)
        code.exit_unless(going := is_long_division(rest, size))
        multiple = _scaled(split_exponent(size)[0], split_exponent(rest)[1] - 40.0)
        code.store(memory, 0, going.choose(short_remainder(rest, multiple), rest))
    return code.load(code.contents(memory), 0)


def short_remainder(rest: Value, size: Value) -> Value:
    """Exact, unless it is a long division. The quotient may have been rounded up."""
    rest = (-(rest / size).apply("trunc")).fused(size, rest)
    return (rest < 0.0).choose(rest + size, rest)


def is_long_division(rest: Value, size: Value) -> Value:
    return (rest > size * 2.0**52) & (rest < math.inf) & (size > 0.0)
