"""Lowest terms, factors and linear systems through FLINT. SymPy's take seconds on a few parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from itocheck.symbolic.nodes import Expr

Quotient = tuple[Any, Any]


def _is_arithmetic(node: Expr) -> bool:
    return node.is_Add or node.is_Mul or node.is_Rational or (node.is_Pow and node.exp.is_Integer)


def _reduced(top: Any, bottom: Any) -> Quotient:
    common = top.gcd(bottom)
    return top / common, bottom / common


def _sum(first: Quotient, second: Quotient) -> Quotient:
    left, right = _reduced(first[1], second[1])
    return first[0] * right + second[0] * left, first[1] * right


def _as_fractions(expressions: Sequence[Expr]) -> tuple[list[Quotient], list[Expr]]:
    """Quotients of polynomials in one ring, and the atoms that its generators stand for."""
    found = set()
    for walk in map(sp.preorder_traversal, expressions):
        for node in walk:
            if not _is_arithmetic(node):
                found.add(node)
                walk.skip()
    atoms = sorted(found, key=sp.default_sort_key)
    ring = fmpq_mpoly_ctx.get(("x", max(len(atoms), 1)), "degrevlex")
    one = ring.constant(1)
    known = {atom: (generator, one) for atom, generator in zip(atoms, ring.gens(), strict=False)}

    def visit(node: Expr) -> Quotient:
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
                        top, bottom = _sum((top, bottom), (upper, lower))
            known[node] = _reduced(top, bottom)
        return known[node]

    return [visit(expression) for expression in expressions], atoms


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
    ((top, bottom),), atoms = _as_fractions([expression])
    return _as_expression(top, atoms), _as_expression(bottom, atoms)


@lru_cache(maxsize=1 << 11)
def factored(expression: Expr) -> Expr:
    if not expression.has(sp.Add):
        return expression
    try:
        ((top, bottom),), atoms = _as_fractions([expression])
    except ZeroDivisionError:
        return sp.nan
    return sp.nan if bottom.is_zero() else _as_factors(top, bottom, atoms)


def _as_factors(top: Any, bottom: Any, atoms: list[Expr]) -> Expr:
    parts = []
    for polynomial, side in ((top, 1), (bottom, -1)):
        content, factors = polynomial.factor()
        parts += [sp.Rational(int(content.p), int(content.q)) ** side]
        parts += [_as_expression(factor, atoms) ** (side * int(power)) for factor, power in factors]
    return sp.Mul(*parts)


def solve_exactly(matrix: sp.Matrix, right: sp.Matrix, cleared: bool = False) -> list[Expr] | None:
    """The solution or, if `cleared`, that times the determinant, which has no new denominator."""
    size = matrix.rows
    entries, atoms = _as_fractions(list(matrix.row_join(right)))
    rows = [entries[i * (size + 1) : (i + 1) * (size + 1)] for i in range(size)]
    top = bottom = entries[0][1] ** 0
    for column in range(size):
        usable = [i for i in range(column, size) if not rows[i][column][0].is_zero()]
        if not usable:
            return None
        sparsest = min(usable, key=lambda i: sum(len(entry[0]) for entry in rows[i]))
        rows[column], rows[sparsest] = rows[sparsest], rows[column]
        upper, lower = rows[column][column]
        top, bottom = _reduced(top * upper * (1 if sparsest == column else -1), bottom * lower)
        rows[column] = [_reduced(a * lower, b * upper) for a, b in rows[column]]
        for i, row in enumerate(rows):
            upper, lower = row[column]
            if i != column and not upper.is_zero():
                rows[i] = [
                    own if a.is_zero() else _reduced(*_sum(own, (-a * upper, b * lower)))
                    for own, (a, b) in zip(row, rows[column], strict=True)
                ]
    values = (_reduced(row[-1][0] * top, row[-1][1] * bottom) if cleared else row[-1] for row in rows)
    return [_as_factors(*value, atoms) for value in values]
