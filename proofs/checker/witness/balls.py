"""Ball arithmetic and rigorous quadrature for constants. What cannot be enclosed comes out as NaN."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from math import inf

import sympy as sp
from flint import acb, arb, ctx, fmpq

from itocheck.proofs.checker.witness.expansion import expansion
from itocheck.proofs.checker.witness.inert import Branch, Power, infinite
from itocheck.proofs.checker.witness.intervals import Interval, interval, real_root, to_ball
from itocheck.symbolic.nodes import Expr, Int, Symbol

Point = Mapping[Symbol, acb]
EVALUATIONS = 3000
PANELS = 4
UNKNOWN = acb(arb.nan(), arb.nan())

# Each is meromorphic, so a finite result already shows that it is analytic on the ball.
_MEROMORPHIC: dict[type, Callable[..., acb]] = {
    sp.Add: lambda *parts: reduce(operator.add, parts),
    sp.Mul: lambda *parts: reduce(operator.mul, parts),
    sp.exp: acb.exp,
    sp.sin: acb.sin,
    sp.cos: acb.cos,
    sp.tanh: acb.tanh,
    sp.gamma: acb.gamma,
}


@lru_cache(maxsize=4096)
def ball(constant: Expr, bits: int) -> arb:
    """An enclosure of a constant, provided that it is defined."""
    with ctx.workprec(bits):
        return _ball(constant, {}, False).real


def _ball(expr: Expr, point: Point, analytic: bool) -> acb:
    """With `analytic`, the result is finite only if the expression extends analytically to the balls."""
    if expr.is_Rational:
        return acb(arb(fmpq(expr.p, expr.q)))
    if expr.is_Symbol:
        return point.get(expr, UNKNOWN)
    if function := _MEROMORPHIC.get(type(expr)):
        return function(*(_ball(part, point, analytic) for part in expr.args))
    if expr.is_Pow or isinstance(expr, Power):
        return _power(_ball(expr.args[0], point, analytic), expr.args[1], point, analytic)
    if isinstance(expr, sp.log):
        argument = _ball(expr.args[0], point, analytic)
        return argument.log() if argument.real > 0 else UNKNOWN
    if isinstance(expr, sp.Abs):
        return _branch(Branch(expr.args[0], -expr.args[0], 0, expr.args[0]), point, analytic)
    if isinstance(expr, Branch):
        return _branch(expr, point, analytic)
    if isinstance(expr, Int):
        if expr.free_symbols:
            return _integral(expr, point, analytic)
        return _constant_integral(expr, ctx.prec)
    if isinstance(expr, sp.CRootOf):
        return acb(real_root(expr))
    return acb(arb.pi()) if expr == sp.pi else acb(arb.const_e()) if expr == sp.E else UNKNOWN


def _power(base: acb, exponent: Expr, point: Point, analytic: bool) -> acb:
    if exponent.is_Integer:
        return base ** int(exponent)
    power = _ball(exponent, point, analytic)
    if base.real > 0:
        return (power * base.log()).exp()
    if analytic or not exponent.is_Rational or exponent < 0 or not base.real.upper() > 0:
        return UNKNOWN
    return acb((base.real.upper() ** power.real).union(arb(0)))


def _branch(node: Branch, point: Point, analytic: bool) -> acb:
    test = _ball(node.test, point, analytic)
    if not test.is_finite():
        return UNKNOWN
    if test.real > 0 or test.real < 0:
        return _ball(node.arm(1 if test.real > 0 else -1), point, analytic)
    if analytic:
        return UNKNOWN
    return acb(reduce(arb.union, (_ball(arm, point, False).real for arm in node.args[1:])))


@lru_cache(maxsize=1024)
def _constant_integral(node: Int, bits: int) -> acb:
    return _integral(node, {}, False)


def _integral(node: Int, point: Point, analytic: bool) -> acb:
    if infinite(node.lower) or infinite(node.upper):
        return UNKNOWN if node.free_symbols else _improper(node)
    lower, upper = (_ball(limit, point, analytic) for limit in (node.lower, node.upper))
    if not (lower.is_finite() and upper.is_finite()):
        return UNKNOWN

    def integrand(fraction: acb, need_analytic: bool) -> acb:
        inside = {**point, node.variable: lower + (upper - lower) * fraction}
        return _ball(node.body, inside, need_analytic)

    goal = arb(2) ** -(ctx.prec * 2 // 3)
    if analytic or any(value.rad() > goal * abs(value) for value in point.values()):
        # An outer quadrature asks only for a rough bound here.
        panels = (acb(arb(fmpq(2 * k + 1, 2 * PANELS), fmpq(1, 2 * PANELS))) for k in range(PANELS))
        mean = sum(integrand(panel, analytic) for panel in panels) / PANELS
    else:
        limit = EVALUATIONS // 10 if point or node.body.has(Int) else EVALUATIONS
        mean = acb.integral(integrand, 0, 1, rel_tol=goal, abs_tol=goal**2, eval_limit=limit)
    return (upper - lower) * mean


def _improper(node: Int) -> acb:
    """Over [a, inf): quadrature up to a cut c > 0, and a bound on the tail. If |rest| <= m beyond c,
    the tail of s^k exp(-r s) rest is at most m Gamma(k + 1, r c) / r^(k + 1)."""
    variable, body = sp.Symbol("%tail", real=True), node.body
    start = interval(node.lower, {})
    if node.upper != sp.oo or not start.bounded:
        return UNKNOWN
    total = acb(0)
    for term, coefficient in expansion(body.xreplace({node.variable: variable}), variable).items():
        decay = interval(-term.rate, {}).low
        if not 0 < decay < inf:
            return UNKNOWN
        cut = Fraction(int(max(start.high, 0) + (ctx.prec + 4 * abs(int(term.power))) / (2 * decay)) + 1)
        rest = interval(term.rest, {variable: Interval(cut, inf)})
        if not rest.bounded:
            return UNKNOWN
        order, rate = _ball(term.power + 1, {}, False).real, to_ball(decay)
        tail = to_ball(max(-rest.low, rest.high)) * (rate * to_ball(cut)).gamma_upper(order) / rate**order
        head = _ball(Int(term.at(variable), variable, node.lower, sp.Integer(int(cut))), {}, False)
        total += _ball(coefficient, {}, False) * (head + tail.union(-tail))
    return total
