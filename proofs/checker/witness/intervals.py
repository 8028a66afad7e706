"""Interval arithmetic with exact rational or infinite ends, for wide and unbounded ranges.

An enclosure holds the expression's value at every point of the box where it is defined.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from math import inf
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, ctx, fmpq, fmpz_poly

from itocheck.proofs.checker.witness.inert import Branch, Power
from itocheck.symbolic.nodes import Expr, Int, Symbol

End = Fraction | float
BITS = 80
SATURATED = 600


class Interval(NamedTuple):
    low: End
    high: End

    @property
    def bounded(self) -> bool:
        return -inf < self.low and self.high < inf

    @property
    def signs(self) -> frozenset[int]:
        possible = {-1: self.low < 0, 0: self.low <= 0 <= self.high, 1: self.high > 0}
        return frozenset(sign for sign, can in possible.items() if can)


Box = Mapping[Symbol, Interval]
REALS = Interval(-inf, inf)
ZERO, ONE = Fraction(0), Fraction(1)


def hull(*parts: Interval) -> Interval:
    return Interval(min(part.low for part in parts), max(part.high for part in parts))


def interval(expr: Expr, box: Box) -> Interval:
    with ctx.workprec(BITS):
        return _interval(expr, box)


def to_ball(end: End) -> arb:
    return arb(fmpq(*end.as_integer_ratio()))


def real_root(root: Expr) -> arb:
    """A certified ball around a CRootOf. SymPy numbers the real roots first, in ascending order."""
    polynomial = fmpz_poly([int(c) for c in reversed(root.poly.clear_denoms()[1].all_coeffs())])
    found = polynomial.complex_roots()
    reals = sorted((z.real for z, _ in found if z.imag.is_zero()), key=arb.mid)
    simple = all(multiplicity == 1 for _, multiplicity in found)
    return reals[root.index] if simple and root.index < len(reals) else arb.nan()


def _interval(expr: Expr, box: Box) -> Interval:
    if expr.is_Rational:
        value = Fraction(expr.p, expr.q)
        return Interval(value, value)
    if expr.is_Symbol:
        return box.get(expr, REALS)
    if expr in (sp.oo, -sp.oo):
        return Interval(float(expr), float(expr))
    if expr in (sp.pi, sp.E):
        return _around(arb.pi() if expr == sp.pi else arb.const_e())
    if isinstance(expr, sp.CRootOf):
        return _around(real_root(expr))
    if isinstance(expr, Branch):
        return _branch(expr, box)
    if isinstance(expr, Int) and expr.kernel is None:
        span = hull(_interval(expr.lower, box), _interval(expr.upper, box))
        length = _interval(expr.upper - expr.lower, box)
        return _times(length, _interval(expr.body, {**box, expr.variable: span}))
    operation = _OPERATIONS.get(type(expr))
    return operation(*(_interval(part, box) for part in expr.args)) if operation else REALS


def _branch(node: Branch, box: Box) -> Interval:
    test, below, level, above = node.args
    if level in (below, above) and test in (above - below, below - above):
        pick = max if test == above - below else min
        return Interval(*map(pick, _interval(below, box), _interval(above, box)))
    return hull(*(_interval(node.arm(sign), box) for sign in _interval(test, box).signs))


def _around(ball: arb) -> Interval:
    if not ball.is_finite():
        return REALS
    low, high = (
        Fraction(int(m)) * Fraction(2) ** int(e) for m, e in (ball.lower().man_exp(), ball.upper().man_exp())
    )
    return Interval(low, high)


def _plus(a: Interval, b: Interval) -> Interval:
    return Interval(
        -inf if -inf in (a.low, b.low) else a.low + b.low,
        inf if inf in (a.high, b.high) else a.high + b.high,
    )


def _times(a: Interval, b: Interval) -> Interval:
    corners = [_corner(x, y) for x in a for y in b]
    return Interval(min(corners), max(corners))


def _corner(x: End, y: End) -> End:
    if x == 0 or y == 0:
        return ZERO
    if inf in (abs(x), abs(y)):
        return inf if (x > 0) == (y > 0) else -inf
    return x * y


def _magnitude(a: Interval) -> Interval:
    return Interval(max(a.low, -a.high, ZERO), max(-a.low, a.high))


def _reciprocal(a: Interval) -> Interval:
    if a.low < 0 < a.high or a.low == a.high == 0:
        return REALS
    low = ZERO if a.high == inf else 1 / a.high if a.high else -inf
    return Interval(low, ZERO if a.low == -inf else 1 / a.low if a.low else inf)


def _power(base: Interval, exponent: Interval) -> Interval:
    whole = (
        exponent.low == exponent.high and -SATURATED <= exponent.low <= SATURATED and exponent.low % 1 == 0
    )
    if not whole:
        if base.low < 0 and (exponent.low != exponent.high or exponent.low % 1 == 0):
            return REALS
        return _exp(_times(exponent, _log(base)))
    n = int(exponent.low)
    if n < 0:
        base, n = _reciprocal(base), -n
    low, high = base if n % 2 else _magnitude(base)
    return Interval(low**n, high**n)


def _exp(a: Interval) -> Interval:
    low = ZERO if a.low < -SATURATED else _around(to_ball(min(a.low, SATURATED)).exp()).low
    return Interval(low, inf if a.high > SATURATED else _around(to_ball(max(a.high, -SATURATED)).exp()).high)


def _log(a: Interval) -> Interval:
    low, high = (_around(to_ball(end).log()) if 0 < end < inf else REALS for end in a)
    return Interval(low.low, high.high)


def _tanh(a: Interval) -> Interval:
    low, high = (_around(to_ball(end).tanh()) if -SATURATED < end < SATURATED else None for end in a)
    return Interval(
        max(-ONE, low.low) if low else (ONE / 2 if a.low > 0 else -ONE),
        min(ONE, high.high) if high else (-ONE / 2 if a.high < 0 else ONE),
    )


def _wave(function: Callable[[arb], arb]) -> Callable[[Interval], Interval]:
    def enclose(a: Interval) -> Interval:
        found = _around(function(to_ball(a.low).union(to_ball(a.high)))) if a.bounded else REALS
        return Interval(max(found.low, -ONE), min(found.high, ONE))

    return enclose


def _gamma(a: Interval) -> Interval:
    small = a.low > 0 and a.high < SATURATED
    return _around(to_ball(a.low).union(to_ball(a.high)).gamma()) if small else REALS


_OPERATIONS: dict[object, Any] = {
    sp.Add: lambda *parts: reduce(_plus, parts),
    sp.Mul: lambda *parts: reduce(_times, parts),
    sp.Pow: _power,
    Power: _power,
    sp.exp: _exp,
    sp.log: _log,
    sp.tanh: _tanh,
    sp.sin: _wave(arb.sin),
    sp.cos: _wave(arb.cos),
    sp.Abs: _magnitude,
    sp.gamma: _gamma,
}
