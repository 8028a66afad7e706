"""Cut ranges at kinks, and integrate piece by piece: exactly where the integrand allows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import sympy as sp

from itocheck.proofs.checker.witness.expansion import Term, expansion
from itocheck.proofs.checker.witness.inert import Branch, infinite, line
from itocheck.proofs.checker.witness.signs import sign
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Int, Symbol, symbol
from itocheck.symbolic.relations import Range

# Nested open ranges, outermost first. Each has lower < upper throughout the ranges before it.
Cell = tuple[Range, ...]


class _Cut(Exception):
    """A test changes sign within the cell, so this variable's range must be cut at this point."""

    def __init__(self, variable: Symbol, point: Expr) -> None:
        self.variable, self.point = variable, point


def pieces(expr: Expr, span: Range, cell: Cell = ()) -> Iterator[tuple[Range, Expr]]:
    """Open ranges that cover the span but for their ends, each with the expression's formula there."""
    try:
        formula = resolved(expr, (*cell, span))
    except _Cut as cut:
        if cut.variable != span.variable:
            raise
        yield from pieces(expr, Range(span.variable, span.lower, cut.point), cell)
        yield from pieces(expr, Range(span.variable, cut.point, span.upper), cell)
    else:
        yield span, formula


def resolved(expr: Expr, cell: Cell = ()) -> Expr:
    """An expression that is equal on the cell, with linear tests decided and integrals taken."""
    if not expr.args or not expr.has(Branch, Int):
        return expr
    if isinstance(expr, Int):
        return _integral(expr, cell)
    if isinstance(expr, Branch):
        side = _side(resolved(expr.test, cell), cell)
        if side is not None:
            return resolved(expr.arm(side), cell)
    return expr.func(*(resolved(part, cell) for part in expr.args))


def _side(test: Expr, cell: Cell) -> int | None:
    """The sign of a linear test throughout the cell. None if the test is not linear."""
    if not test.free_symbols:
        return sign(test)
    if not cell:
        return None
    outer, span = cell[:-1], cell[-1]
    found = line(test, span.variable)
    slope = None if found is None else sign(found[0])
    if found is None or slope is None:
        return None
    if slope == 0:
        return _side(found[1], outer)
    root = -found[1] / found[0]
    above_lower = _side(_difference(root, span.lower), outer)
    if above_lower in (-1, 0):
        return slope
    below_upper = _side(_difference(span.upper, root), outer)
    if below_upper in (-1, 0):
        return -slope
    if above_lower is None or below_upper is None:
        return None
    raise _Cut(span.variable, root)


def _difference(first: Expr, second: Expr) -> Expr:
    if first == second:
        return sp.S.Zero
    return first if infinite(first) else -second if infinite(second) else first - second


def _integral(node: Int, cell: Cell) -> Expr:
    lower, upper = resolved(node.lower, cell), resolved(node.upper, cell)
    direction = _side(_difference(upper, lower), cell)
    if direction is None:
        return node
    if direction == 0:
        return sp.S.Zero
    taken = node.atoms(Symbol) | {span.variable for span in cell}
    variable = next(fresh for k in count() if (fresh := symbol(f"%s{k}")) not in taken)
    whole = Range(variable, lower, upper) if direction > 0 else Range(variable, upper, lower)
    parts = [
        coefficient * _term_integral(term, span)
        for span, formula in pieces(node.at(variable), whole, cell)
        for term, coefficient in expansion(formula, variable).items()
    ]
    return direction * sp.Add(*parts)


def _term_integral(term: Term, span: Range) -> Expr:
    variable, lower, upper = span.variable, span.lower, span.upper
    growth = sign(term.rate)
    if term.rest == 1 and growth is not None:
        if term.power.is_Integer and term.power >= 0:
            return _primitive(term, growth, upper) - _primitive(term, growth, lower)
        if (lower, upper, growth) == (0, sp.oo, -1) and term.power > -1:
            return sp.gamma(term.power + 1) / (-term.rate) ** (term.power + 1)
    body = term.at(variable)
    if (exact := _power_integral(body, span)) is not None:
        return exact
    if upper == sp.oo and lower.is_Rational and body.is_rational_function(variable):
        # With s = lower + u/(1 - u) the range is finite. If the integral diverges, there is a pole at 1.
        moved = sp.cancel(body.xreplace({variable: lower + variable / (1 - variable)}) / (1 - variable) ** 2)
        return Int(moved, variable, 0, 1)
    if lower != -sp.oo:
        return Int(body, variable, lower, upper)
    mirrored = body.xreplace({variable: -variable})
    if upper == sp.oo:
        return Int(mirrored, variable, 0, sp.oo) + Int(body, variable, 0, sp.oo)
    return Int(mirrored, variable, -upper, sp.oo)


def _primitive(term: Term, growth: int, end: Expr) -> Expr:
    """An antiderivative of s^k exp(r s), at a point or at infinity."""
    k, rate = int(term.power), term.rate
    if infinite(end):
        if growth != (-1 if end == sp.oo else 1):
            raise Unsupported("an integral does not converge")
        return sp.S.Zero
    if growth == 0:
        return end ** (k + 1) / (k + 1)
    series = ((-1) ** j * sp.ff(k, j) * end ** (k - j) / rate ** (j + 1) for j in range(k + 1))
    return sp.exp(rate * end) * sp.Add(*series)


def _power_integral(body: Expr, span: Range) -> Expr | None:
    """The integral of (a s + b)^p between constant limits, where a s + b is positive."""
    base, exponent = body.as_base_exp()
    found = line(base, span.variable)
    if not found or not exponent.is_Rational or not sign(found[0]):
        return None
    low, high = (found[0] * end + found[1] for end in (span.lower, span.upper))
    if any(sign(end) not in ((0, 1) if exponent > -1 else (1,)) for end in (low, high)):
        return None
    if exponent >= -1 and (infinite(low) or infinite(high)):
        raise Unsupported("an integral does not converge")
    if exponent == -1:
        return (sp.log(high) - sp.log(low)) / found[0]
    return (high ** (exponent + 1) - low ** (exponent + 1)) / ((exponent + 1) * found[0])
