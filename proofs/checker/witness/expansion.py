"""An integrand as a sum of terms  coefficient * s^power * exp(rate*s) * rest."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import sympy as sp

from itocheck.proofs.checker.witness.inert import line
from itocheck.symbolic.nodes import Expr, Symbol

LARGEST_POWER = 32


class Term(NamedTuple):
    """`power` and `rate` are constants."""

    power: Expr = sp.S.Zero
    rate: Expr = sp.S.Zero
    rest: Expr = sp.S.One

    def at(self, variable: Expr) -> Expr:
        return variable**self.power * sp.exp(self.rate * variable) * self.rest


Expansion = dict[Term, Expr]


def expansion(expr: Expr, variable: Symbol) -> Expansion:
    """The coefficient of each term. No coefficient holds the variable."""
    if variable not in expr.free_symbols:
        return _collected([(Term(), expr)])
    if expr == variable:
        return {Term(power=sp.S.One): sp.S.One}
    if expr.is_Add:
        return _collected([item for part in expr.args for item in expansion(part, variable).items()])
    if expr.is_Mul:
        return reduce(_product, (expansion(factor, variable) for factor in expr.args))
    if isinstance(expr, sp.exp) and (found := line(expr.args[0], variable)):
        return {Term(rate=found[0]): sp.exp(found[1])}
    if expr.is_Pow:
        base, exponent = expr.args
        if exponent.is_Integer and 0 < exponent <= LARGEST_POWER:
            return reduce(_product, [expansion(base, variable)] * int(exponent))
        if base == variable and exponent.is_Rational:
            return {Term(power=exponent): sp.S.One}
        if base.is_Rational and base > 0 and (found := line(exponent, variable)):
            return {Term(rate=found[0] * sp.log(base)): base ** found[1]}
    return {Term(rest=expr): sp.S.One}


def _product(first: Expansion, second: Expansion) -> Expansion:
    return _collected(
        [
            (Term(a.power + b.power, a.rate + b.rate, a.rest * b.rest), x * y)
            for a, x in first.items()
            for b, y in second.items()
        ]
    )


def _collected(items: list[tuple[Term, Expr]]) -> Expansion:
    total: Expansion = {}
    for term, coefficient in items:
        total[term] = total.get(term, sp.S.Zero) + coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient != 0}
