"""Expressions as quotients of FLINT polynomials, whose variables are symbols and whatever is not rational."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import flint
import sympy as sp

from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Rewrite

Polynomial = Any


def _powers(node: Expr) -> list[tuple[Expr, int]] | None:
    """A power as a product of whole powers, so that x^(p - 2) and x^p share a variable."""
    if not (node.is_Pow or isinstance(node, sp.exp)):
        return None
    base, exponent = node.as_base_exp()
    found = []
    for term in sp.Add.make_args(exponent if exponent.is_Number else sp.expand_mul(exponent)):
        number, rest = term.as_coeff_Mul(rational=True)
        found.append((base ** (rest / number.q), int(number.p)))
    return None if found == [(node, 1)] else found


class Ring:
    def __init__(self, expressions: Iterable[Expr]) -> None:
        found: set[Expr] = set()
        pending, seen = list(expressions), set()
        while pending:
            if (node := pending.pop()).is_Rational or node in seen:
                continue
            seen.add(node)
            if node.is_Add or node.is_Mul:
                pending += node.args
            elif (powers := _powers(node)) is not None:
                pending += [base for base, _ in powers]
            else:
                found.add(node)
        self.atoms: list[Expr] = sorted(found, key=sp.default_sort_key)
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(found))), "lex")
        self.one = self.context.constant(1)
        self._known = {atom: (x, self.one) for atom, x in zip(self.atoms, self.context.gens(), strict=False)}

    def fraction(self, node: Expr) -> tuple[Polynomial, Polynomial]:
        """The numerator and the denominator, without a common factor."""
        if node not in self._known:
            top, bottom = self._fraction(node)
            common = self.one if bottom.is_constant() else top.gcd(bottom)
            top, bottom = top / common, bottom / common
            scale = bottom.leading_coefficient()
            self._known[node] = top / scale, bottom / scale
        return self._known[node]

    def _fraction(self, node: Expr) -> tuple[Polynomial, Polynomial]:
        if node.is_Rational:
            return self.one * flint.fmpq(int(node.p), int(node.q)), self.one
        top, bottom = (0 * self.one if node.is_Add else self.one), self.one
        if node.is_Add:
            for above, below in map(self.fraction, node.args):
                common = bottom.gcd(below)
                top, bottom = top * (below / common) + above * (bottom / common), bottom * (below / common)
            return top, bottom
        for base, power in _powers(node) or [(factor, 1) for factor in node.args]:
            above, below = self.fraction(base)[:: 1 if power > 0 else -1]
            top, bottom = top * above ** abs(power), bottom * below ** abs(power)
        return top, bottom

    def expression(self, polynomial: Polynomial) -> Expr:
        return sp.Add(
            *(
                sp.Rational(int(number.p), int(number.q))
                * sp.Mul(*(atom ** int(n) for atom, n in zip(self.atoms, powers, strict=False) if n))
                for powers, number in polynomial.terms()
            )
        )

    def factored(self, polynomial: Polynomial) -> Expr:
        number, factors = polynomial.factor()
        parts = [self.expression(factor) ** int(power) for factor, power in factors]
        return sp.Mul(sp.Rational(int(number.p), int(number.q)), *parts)

    def coefficients(self, polynomial: Polynomial, index: int) -> list[Polynomial]:
        """Of the powers of one variable, lowest first."""
        found = [polynomial.subs({index: 0})]
        while (polynomial := polynomial.derivative(index) / len(found)) != 0:
            found.append(polynomial.subs({index: 0}))
        return found


def putting(values: Mapping[Symbol, Expr]) -> Rewrite:
    return lambda expression: expression.xreplace(values)


def irreducible(polynomial: Polynomial) -> list[Polynomial]:
    return [factor for factor, _ in polynomial.factor()[1]]


def cancelled(expression: Expr) -> Expr:
    """A quotient of factored polynomials."""
    ring = Ring([expression])
    top, bottom = ring.fraction(expression)
    return ring.factored(top) / ring.factored(bottom)


def shortest(expression: Expr) -> Expr:
    """The expression factored, multiplied out or as it is, whichever is shortest."""
    ring = Ring([expression])
    top, bottom = ring.fraction(expression)
    below = ring.factored(bottom)
    spread = sp.Add(*(term / below for term in sp.Add.make_args(ring.expression(top))))
    return min((ring.factored(top) / below, spread, expression), key=sp.count_ops)


def factors_of(expression: Expr) -> list[Expr]:
    """The distinct factors of the numerator and of the denominator."""
    ring = Ring([expression])
    return [ring.expression(factor) for part in ring.fraction(expression) for factor in irreducible(part)]


def coefficients_in(expression: Expr, variable: Expr) -> list[Expr] | None:
    """Of the numerator, lowest power first. None if the variable occurs inside a function."""
    ring = Ring([expression, variable])
    if any(atom != variable and atom.has(variable) for atom in ring.atoms):
        return None
    top = ring.fraction(expression)[0]
    return [ring.expression(entry) for entry in ring.coefficients(top, ring.atoms.index(variable))]


def roots_in(expression: Expr, variable: Expr) -> list[Expr]:
    """The roots of the factors of degree 1 and 2."""
    found = []
    for factor in factors_of(expression):
        row = coefficients_in(factor, variable) or []
        if len(row) == 2:
            found.append(shortest(-row[0] / row[1]))
        elif len(row) == 3:
            root = sp.sqrt(cancelled(row[1] ** 2 - 4 * row[0] * row[2]))
            found += [(side * root - row[1]) / (2 * row[2]) for side in (1, -1) if not root.has(sp.I)]
    return found


def lowest_order(expression: Expr, variable: Expr) -> tuple[int, Expr, Expr] | None:
    """(k, a, b) with expression ~ a/b variable^k as it tends to 0. None unless it is rational in it."""
    ring = Ring([expression, variable])
    if any(atom != variable and atom.has(variable) for atom in ring.atoms):
        return None
    index, ends = ring.atoms.index(variable), []
    for part in ring.fraction(expression):
        row = ring.coefficients(part, index)
        ends.append(next(((k, entry) for k, entry in enumerate(row) if entry != 0), (0, row[0])))
    return ends[0][0] - ends[1][0], ring.expression(ends[0][1]), ring.expression(ends[1][1])
