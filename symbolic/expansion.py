"""Multiplying out. Unlike sympy.expand, it never moves a factor into a denominator."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from itocheck.symbolic.nodes import Expr, Int


def _product(left: Expr, right: Expr) -> Expr:
    products = [a * b for a in sp.Add.make_args(left) for b in sp.Add.make_args(right)]
    return sp.Add(*products)


def multiply_out(expression: Expr, integral: Callable[[Int], Expr] = lambda node: node) -> Expr:
    """A sum of products, also in the arguments of functions. `integral` rewrites each outermost Int."""
    seen: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if not node.args:
            return node
        if node not in seen:
            seen[node] = integral(node) if isinstance(node, Int) else combine(node)
        return seen[node]

    def combine(node: Expr) -> Expr:
        parts = [visit(argument) for argument in node.args]
        if node.is_Pow and parts[0].is_Add and parts[1].is_Integer and parts[1] > 0:
            parts = [parts[0]] * int(parts[1])
        elif isinstance(node, sp.exp):
            return sp.Mul(*(sp.exp(term) for term in sp.Add.make_args(parts[0])))
        elif not node.is_Mul:
            return node.func(*parts)
        result = sp.Mul(*(part for part in parts if not part.is_Add))
        for part in parts:
            if part.is_Add:
                result = _product(result, part)
        return result

    return visit(expression)


def slope(expression: Expr, variable: Expr) -> Expr | None:
    """The coefficient of the variable, if the expression is affine in it."""
    total = sp.S.Zero
    for term in sp.Add.make_args(multiply_out(expression)):
        if variable in term.free_symbols:
            coefficient = term / variable
            if variable in coefficient.free_symbols:
                return None
            total += coefficient
    return total
