"""The value of an expression at a witness, provided that it is defined there.

Substitution may simplify an undefined part away, as in 0*(1/0), so it never shows definedness:
guards do that (see `conditions`).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import sympy as sp
from flint import arb

from itocheck.proofs.checker.witness.balls import ball
from itocheck.proofs.checker.witness.inert import Branch, Power, infinite, line
from itocheck.proofs.checker.witness.pieces import resolved
from itocheck.proofs.checker.witness.signs import sign
from itocheck.symbolic.assignment import LAG, Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, Symbol, symbol, t

NOTHING = Assignment()
LONGEST_POWER = 20_000
DEEPEST_ROOT = 100
_PLAIN = (sp.Add, sp.Mul, sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, sp.gamma, Power)


def value_at(expr: Expr, point: Assignment = NOTHING) -> Expr:
    """An exact constant. It may hold integrals that have no closed form here."""
    value = resolved(instantiate(expr, point))
    if value.free_symbols:
        raise Unsupported(f"no value is given for {', '.join(sorted(map(str, value.free_symbols)))}")
    return value


def enclose(expr: Expr, point: Assignment = NOTHING, bits: int = 64) -> arb:
    enclosure = ball(value_at(expr, point), bits)
    if not enclosure.is_finite():
        raise Unsupported(f"{expr} has no finite enclosure")
    return enclosure


def sign_at(expr: Expr, point: Assignment = NOTHING) -> int:
    found = sign(value_at(expr, point))
    if found is None:
        raise Unsupported(f"the sign of {expr} cannot be told")
    return found


def instantiate(expr: Expr, point: Assignment = NOTHING, local: Mapping[Symbol, Expr] | None = None) -> Expr:
    """Put in the point's values, functions, kernels and history. `local` overrides the values with
    expressions that are already instantiated. Min, Max, Abs and sign become Branch nodes."""
    return _Scope(point, local or {}, 0).of(expr)


def at(expr: Expr, variable: Symbol, value: Expr) -> Expr:
    """An instantiated expression, at a value of one of its variables."""
    return resolved(instantiate(expr, local={variable: value}))


class _Scope:
    def __init__(self, point: Assignment, local: Mapping[Symbol, Expr], depth: int) -> None:
        self.point, self.local, self.depth = point, local, depth
        self.known: dict[Expr, Expr] = dict(local)

    def of(self, expr: Expr) -> Expr:
        if expr not in self.known:
            value = self._new(expr)
            if value in (sp.nan, sp.zoo):
                raise Unsupported(f"{expr} is undefined")
            self.known[expr] = value
        return self.known[expr]

    def apart(self, local: Mapping[Symbol, Expr]) -> _Scope:
        """A scope for a formula from the point, which sees its own variables and no others."""
        return _Scope(self.point, local, self.depth)

    def _new(self, expr: Expr) -> Expr:
        if expr.is_Symbol:
            return self._symbol(expr)
        if expr.is_Rational or expr in (sp.pi, sp.E, sp.oo, -sp.oo) or isinstance(expr, sp.CRootOf):
            return expr
        if isinstance(expr, Int):
            return self._integral(expr)
        if isinstance(expr, Branch):
            test = self.of(expr.test)
            side = sign(test)
            return Branch(test, *map(self.of, expr.args[1:])) if side is None else self.of(expr.arm(side))
        parts = [self.of(part) for part in expr.args]
        if isinstance(expr, Past):
            return self._state(expr.state, parts[0] - self.apart({})._symbol(t, sp.S.Zero))
        if isinstance(expr, Call) and expr.name in self.point.functions:
            member = self.point.functions[expr.name]
            return self.apart(dict(zip(member.variables, parts, strict=True))).of(member.expr)
        return _apply(expr, parts)

    def _symbol(self, name: Symbol, default: Expr | None = None) -> Expr:
        if name in self.point.values:
            return instantiate(self.point.values[name])
        if name in self.point.history:
            return self._state(name, sp.S.Zero)
        if name == t and self.point is not NOTHING:
            return sp.S.Zero
        return name if default is None else default

    def _state(self, state: Symbol, time: Expr) -> Expr:
        if state in self.point.history:
            return self.apart({t: time}).of(self.point.history[state])
        if state not in self.point.values:
            raise Unsupported(f"no history is given for {state}")
        return self._symbol(state)

    def _integral(self, node: Int) -> Expr:
        lower, upper = self.of(node.lower), self.of(node.upper)
        variable = symbol(f"%i{self.depth}")

        def integrand(body: Expr, value: Expr) -> Expr:
            return _Scope(self.point, {**self.local, node.variable: value}, self.depth + 1).of(body)

        kernel = node.kernel
        if kernel is None:
            return Int(integrand(node.body, variable), variable, lower, upper)
        found = line(kernel.args[0], node.variable)
        if kernel.name not in self.point.kernels or not found or found[0] not in (1, -1):
            raise Unsupported(f"the integral against {kernel} cannot be evaluated")
        # In the kernel's own variable: lag = slope*variable + offset.
        body, slope, offset = _without(kernel, node.body), found[0], self.of(found[1])
        first, last = (end if infinite(end) else end + slope * offset for end in (lower, upper))
        first, last = (first, last) if slope == 1 else (-last, -first)
        distribution, outside = self.point.kernels[kernel.name], self.apart({})
        total = sp.S.Zero
        for weight, place in distribution.masses:
            lag = outside.of(place)
            share = _share(first, lag, last)
            if share != 0:
                total += share * outside.of(weight) * integrand(body, slope * (lag - offset))
        for density, *ends in distribution.pieces:
            start, end = map(outside.of, ends)
            weighted = self.apart({LAG: variable}).of(density) * integrand(body, slope * (variable - offset))
            total += Int(weighted, variable, *(_smaller(_larger(x, start), end) for x in (first, last)))
        return total


def _without(kernel: Density, body: Expr) -> Expr:
    """The body divided by the kernel, which must be a factor of each of its terms, once."""
    if body == kernel:
        return sp.S.One
    if body.is_Add:
        return sp.Add(*(_without(kernel, term) for term in body.args))
    holders = [part for part in body.args if part.has(kernel)]
    if len(holders) == 1 and (body.is_Mul or (isinstance(body, Int) and holders[0] == body.body)):
        return body.func(*(_without(kernel, part) if part.has(kernel) else part for part in body.args))
    raise Unsupported(f"an integrand is not proportional to {kernel}")


def _apply(node: Expr, parts: list[Expr]) -> Expr:
    if isinstance(node, sp.Max | sp.Min):
        return reduce(_larger if isinstance(node, sp.Max) else _smaller, parts)
    if isinstance(node, sp.Abs):
        return _larger(parts[0], -parts[0])
    if isinstance(node, sp.sign):
        return _branch(parts[0], -sp.S.One, sp.S.Zero, sp.S.One)
    if isinstance(node, sp.Heaviside):
        return _branch(parts[0], sp.S.Zero, parts[1], sp.S.One)
    if node.is_Pow:
        return _power(*parts)
    if isinstance(node, _PLAIN):
        return node.func(*parts)
    raise Unsupported(f"{node} cannot be evaluated")


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Rational and not base.free_symbols:
        digits = sum((abs(number.p) * number.q).bit_length() for number in base.atoms(sp.Rational))
        if (digits * abs(exponent.p) > LONGEST_POWER or exponent.q > DEEPEST_ROOT) and base not in (0, 1):
            return Power(base, exponent)
    # SymPy writes sqrt(s^2) as Abs(s).
    return (base**exponent).replace(sp.Abs, lambda x: _larger(x, -x))


def _branch(test: Expr, *arms: Expr) -> Expr:
    side = sign(test)
    return Branch(test, *arms) if side is None else arms[1 + side]


def _larger(a: Expr, b: Expr) -> Expr:
    if infinite(a) or infinite(b):
        return a if a == sp.oo or b == -sp.oo else b
    return _branch(a - b, b, a, a)


def _smaller(a: Expr, b: Expr) -> Expr:
    if infinite(a) or infinite(b):
        return b if a == sp.oo or b == -sp.oo else a
    return _branch(a - b, a, a, b)


def _share(first: Expr, lag: Expr, last: Expr) -> Expr:
    """How a point mass counts. A range includes both of its ends, and a reversed one changes the sign."""
    forward = _step(last, lag) + _step(lag, first) - 1
    backward = 1 - _step(first, lag) - _step(lag, last)
    if infinite(first) or infinite(last):
        return forward if _step(last, first) == 1 else backward
    return forward if forward == backward else _branch(last - first, backward, forward, forward)


def _step(high: Expr, low: Expr) -> Expr:
    """1 where low <= high, and 0 elsewhere."""
    if infinite(high) or infinite(low):
        return sp.S.One if high == sp.oo or low == -sp.oo else sp.S.Zero
    return _branch(high - low, sp.S.Zero, sp.S.One, sp.S.One)
