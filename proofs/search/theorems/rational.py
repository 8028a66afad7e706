"""Lowest terms and factors through FLINT, since SymPy's own take seconds on a few parameters."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from itocheck.symbolic.nodes import Expr


def _is_arithmetic(node: Expr) -> bool:
    return node.is_Add or node.is_Mul or node.is_Rational or (node.is_Pow and node.exp.is_Integer)


def _as_fraction(expression: Expr) -> tuple[Any, Any, list[Expr]]:
    found, walk = set(), sp.preorder_traversal(expression)
    for node in walk:
        if not _is_arithmetic(node):
            found.add(node)
            walk.skip()
    atoms = sorted(found, key=sp.default_sort_key)
    ring = fmpq_mpoly_ctx.get(("x", max(len(atoms), 1)), "degrevlex")
    one = ring.constant(1)
    known = {atom: (generator, one) for atom, generator in zip(atoms, ring.gens(), strict=False)}

    def visit(node: Expr) -> tuple[Any, Any]:
        if node.is_Rational:
            return ring.constant(fmpq(node.p, node.q)), one
        if node not in known:
            if node.is_Pow:
                top, bottom = visit(node.base)[:: 1 if node.exp > 0 else -1]
                top, bottom = top ** abs(int(node.exp)), bottom ** abs(int(node.exp))
            else:
                top, bottom = visit(node.args[0])
                for upper, lower in map(visit, node.args[1:]):
                    if node.is_Mul:
                        top, bottom = top * upper, bottom * lower
                    else:
                        common = bottom.gcd(lower)
                        top, bottom = (
                            top * (lower / common) + upper * (bottom / common),
                            bottom * (lower / common),
                        )
            common = top.gcd(bottom)
            known[node] = top / common, bottom / common
        return known[node]

    return *visit(expression), atoms


def _as_expression(polynomial: Any, atoms: list[Expr]) -> Expr:
    return sp.Add(
        *(
            sp.Mul(
                sp.Rational(int(c.p), int(c.q)),
                *(atom ** int(n) for atom, n in zip(atoms, powers, strict=False) if n),
            )
            for powers, c in polynomial.terms()
        )
    )


@lru_cache(maxsize=1 << 11)
def lowest_terms(expression: Expr) -> tuple[Expr, Expr]:
    """A numerator and a denominator, multiplied out, with no common factor."""
    top, bottom, atoms = _as_fraction(expression)
    return _as_expression(top, atoms), _as_expression(bottom, atoms)


@lru_cache(maxsize=1 << 11)
def factored(expression: Expr) -> Expr:
    if not expression.has(sp.Add):
        return expression
    try:
        top, bottom, atoms = _as_fraction(expression)
    except ZeroDivisionError:
        return sp.nan
    if bottom.is_zero():
        return sp.nan
    parts = []
    for polynomial, side in ((top, 1), (bottom, -1)):
        content, factors = polynomial.factor()
        parts += [sp.Rational(int(content.p), int(content.q)) ** side]
        parts += [_as_expression(factor, atoms) ** (side * int(power)) for factor, power in factors]
    return sp.Mul(*parts)
