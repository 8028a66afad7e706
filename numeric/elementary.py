"""Elementary functions in double precision, as straight-line vector code.

A call to the C library would take one lane at a time. These keep IEEE's answers for zero,
infinity, NaN and subnormal numbers, and are otherwise good to a few units in the last place.
"""

from __future__ import annotations

from math import factorial, inf, nan, pi

from itocheck.numeric.lanes import F64, I64, Value

LOG_2 = (0.6931471805599453, 2.3190468138462996e-17)
HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
# Adding this rounds a number to an integer, and leaves that integer in the low bits.
ROUNDER, ROUNDER_BITS = 1.5 * 2.0**52, 0x4338000000000000
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _reduced(x: Value, period: tuple[float, ...]) -> tuple[Value, Value]:
    """The integer k and the small r with x = k * period + r."""
    shifted = x.times_plus(1 / period[0], ROUNDER)
    multiple = shifted - ROUNDER
    for part in period:
        x = multiple.intrinsic("fma", -part, x)
    return shifted.reinterpret(I64) - ROUNDER_BITS, x


def power_of_two(k: Value) -> Value:
    return ((k + 1023) << 52).reinterpret(F64)


def binary_exponent(x: Value) -> Value:
    return (abs(x).reinterpret(I64) >> 52) - 1023


def _small_expm1(r: Value) -> Value:
    return r * r.polynomial([1 / factorial(n) for n in range(1, 14)])


def exp(x: Value) -> Value:
    k, r = _reduced(x.at_least(-746).at_most(710), LOG_2)
    half = k.signed_shift(1)  # two factors reach the subnormal numbers and infinity
    return (_small_expm1(r) + 1) * power_of_two(half) * power_of_two(k - half)


def expm1(x: Value) -> Value:
    k, r = _reduced(x.at_least(-50).at_most(710), LOG_2)
    half_scale = power_of_two(k - 1)
    return _small_expm1(r).times_plus(half_scale, half_scale - 0.5) * 2


def log(x: Value) -> Value:
    subnormal = x < 2.0**-1022
    bits = subnormal.choose(x * 2.0**54, x).reinterpret(I64)
    exponent = (bits - SQRT_HALF_BITS).signed_shift(52)
    mantissa = (bits - (exponent << 52)).reinterpret(F64)
    k = (exponent + ROUNDER_BITS).reinterpret(F64) - ROUNDER
    s = (mantissa - 1) / (mantissa + 1)
    series = s * (s * s).polynomial([2 / (2 * n + 1) for n in range(10)])
    result = subnormal.choose(k - 54, k).times_plus(LOG_2[0], series)
    result = (x < inf).choose(result, x)
    return (x <= 0).choose((x < 0).choose(nan, x.like(-inf)), result)


def log1p(x: Value) -> Value:
    rounded = x + 1
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + lost.is_finite().choose(lost, 0)


def _sine(x: Value, quarter_turns: int) -> Value:
    k, r = _reduced(x, HALF_PI)
    k, square = k + quarter_turns, r * r
    sine = r * square.polynomial([(-1) ** n / factorial(2 * n + 1) for n in range(9)])
    cosine = square.polynomial([(-1) ** n / factorial(2 * n) for n in range(9)])
    result = (k & 1).equals(0).choose(sine, cosine)
    # Far out, neighbouring numbers lie a good part of a period apart.
    return (abs(x) < 2.0**46 * pi).choose((k & 2).equals(0).choose(result, -result), nan)


def sin(x: Value) -> Value:
    return _sine(x, 0)


def cos(x: Value) -> Value:
    return _sine(x, 1)


def tanh(x: Value) -> Value:
    small = expm1(abs(x) * -2)
    return (small / (small + 2)).intrinsic("copysign", x)


def sign(x: Value) -> Value:
    return (x > 0).choose(1, (x < 0).choose(-1, x))


def minimum(x: Value, y: Value) -> Value:
    return y.equals(y).choose(x.at_most(y), y)


def maximum(x: Value, y: Value) -> Value:
    return y.equals(y).choose(x.at_least(y), y)


def integer_power(x: Value, n: int) -> Value:
    if n < 0:
        return 1 / integer_power(x, -n)
    if n <= 1:
        return x if n else x.like(1)
    root = integer_power(x, n // 2)
    return root * root * x if n % 2 else root * root


def power(x: Value, y: Value) -> Value:
    """x^y, for a negative x only if y is an integer. The relative error grows like |y log x|."""
    size = y.equals(0).choose(1, exp(y * log(abs(x))))
    whole = y.intrinsic("floor").equals(y)
    even = (y * 0.5).intrinsic("floor").equals(y * 0.5)
    return (x < 0).choose(even.choose(size, whole.choose(-size, nan)), size)
