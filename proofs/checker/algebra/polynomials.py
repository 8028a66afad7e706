"""Polynomials with rational coefficients, and the signs that their terms make evident."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import flint
import sympy as sp

from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Symbol

Poly = Any  # flint.fmpq_mpoly
Powers = tuple[tuple[int, int], ...]  # (variable, exponent) for each variable of a monomial
Terms = tuple[tuple[Powers, Any], ...]
Signs = frozenset[int]  # the signs that a quantity may have

ANY: Signs = frozenset({-1, 0, 1})
POSITIVE: Signs = frozenset({1})
ZERO: Signs = frozenset({0})
NEGATIVE: Signs = frozenset({-1})
ALLOWED: dict[str, Signs] = {">": POSITIVE, ">=": POSITIVE | ZERO, "==": ZERO, "!=": ANY - ZERO}


class Ring:
    """The polynomials in some symbols. Variable i is `symbols[i]`."""

    def __init__(self, symbols: tuple[Symbol, ...]) -> None:
        self.symbols = symbols
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(symbols))), "lex")
        self.variables: tuple[Poly, ...] = self.context.gens()
        self.index: Mapping[Symbol, int] = {name: i for i, name in enumerate(symbols)}
        self.zero: Poly = self.context.constant(0)
        self.one: Poly = self.context.constant(1)

    def read(self, expression: Expr | int | Fraction) -> Poly:
        if isinstance(expression, int | Fraction | sp.Rational):
            return self.one * flint.fmpq(int(expression.numerator), int(expression.denominator))
        if isinstance(expression, sp.Symbol) and expression in self.index:
            return self.variables[self.index[expression]]
        if isinstance(expression, sp.Add):
            return sum(map(self.read, expression.args), self.zero)
        if isinstance(expression, sp.Mul):
            return self.product(map(self.read, expression.args))
        if isinstance(expression, sp.Pow) and expression.exp.is_Integer and expression.exp >= 0:
            return self.read(expression.base) ** int(expression.exp)
        raise Unsupported(
            f"{expression} is not a polynomial with rational coefficients in the goal's symbols"
        )

    def write(self, poly: Poly) -> Expr:
        return sp.Add(
            *(
                sp.Mul(sp.Rational(int(c.p), int(c.q)), *(self.symbols[i] ** k for i, k in powers))
                for powers, c in terms_of(poly)
            )
        )

    def product(self, factors: Iterable[Poly]) -> Poly:
        result = self.one
        for factor in factors:
            result = result * factor
        return result


@lru_cache(maxsize=256)
def ring_of(symbols: frozenset[Symbol]) -> Ring:
    return Ring(tuple(sorted(symbols, key=lambda name: name.name)))


def terms_of(poly: Poly) -> Terms:
    used = [i for i, degree in enumerate(poly.degrees()) if degree > 0]
    return tuple(
        (tuple([(i, int(exponents[i])) for i in used if exponents[i]]), coefficient)
        for exponents, coefficient in zip(poly.monoms(), poly.coeffs(), strict=True)
    )


def coefficients_in(poly: Poly, variable: int) -> list[Poly]:
    """The coefficients of 1, x, x^2, ... for one variable x."""
    x, found = poly.context().gen(variable), []
    while True:
        poly, constant = divmod(poly, x)
        found.append(constant)
        if poly.is_zero():
            return found


def substituted(poly: Poly, variable: int, numerator: Poly, denominator: Poly) -> Poly:
    """The polynomial at x = numerator/denominator, times some power of the denominator."""
    *lower, result = coefficients_in(poly, variable)
    for power, coefficient in enumerate(reversed(lower), 1):
        result = result * numerator + coefficient * denominator**power
    for _ in lower:
        quotient, remainder = divmod(result, denominator)
        if not remainder.is_zero():
            break
        result = quotient
    return result


@cache
def times(first: Signs, second: Signs, power: int = 1) -> Signs:
    """The signs of a*b^power."""
    return frozenset(a * b**power for a in first for b in second)


@cache
def plus(first: Signs, second: Signs) -> Signs:
    if any(a * b < 0 for a in first for b in second):
        return ANY
    return frozenset(a or b for a in first for b in second)


def evident_signs(terms: Terms, variables: Sequence[Signs]) -> Signs:
    """The signs that a polynomial may have, judging each term by itself."""
    total = ZERO
    for powers, coefficient in terms:
        term = POSITIVE if coefficient > 0 else NEGATIVE
        for i, power in powers:
            term = times(term, variables[i], power)
        total = plus(total, term)
        if total == ANY:
            break
    return total
