"""Arranging an expression as a mathematician would write it."""

from __future__ import annotations

from collections import defaultdict

import sympy as sp

from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.limits import expanded_terms
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Past, t
from itocheck.symbolic.normal import normal_form

# Beyond these sizes a tidier form is not worth the wait.
FACTORED_SIZE = 150
TERMS_TO_COLLECT = 5000


def _tidy(expression: Expr) -> Expr:
    if sp.count_ops(expression) > FACTORED_SIZE:
        return expression
    marks = {node: sp.Dummy() for node in expression.atoms(Int, sp.Function)}
    marks |= {node: sp.Dummy() for node in expression.atoms(sp.Pow) if not node.exp.is_Integer}
    plain = expression.xreplace(marks)
    best = min((sp.factor_terms(plain), sp.factor(plain)), key=sp.count_ops)
    if sp.count_ops(best) >= sp.count_ops(plain) or (
        plain.is_Add and best.args[:1] == (-1,) and len(best.args) == 2
    ):
        return expression
    return best.xreplace({mark: node for node, mark in marks.items()})


def readable(expression: Expr, model: Model) -> Expr:
    """The shortest of a few equal forms, in which each product of states has one factored coefficient."""
    if expanded_terms(expression) > TERMS_TO_COLLECT:
        return expression
    moving = {*model.states, t}
    coefficients: dict[Expr, list[Expr]] = defaultdict(list)
    for term in sp.Add.make_args(normal_form(expression, model)):
        if any(not power.exp.is_Number for power in term.atoms(sp.Pow)):
            term = sp.powsimp(term, combine="exp", deep=False)
        varying = [
            factor for factor in sp.Mul.make_args(term) if free_in(factor) & moving or factor.has(Past)
        ]
        constant = [factor for factor in sp.Mul.make_args(term) if factor not in varying]
        coefficients[sp.Mul(*varying)].append(sp.Mul(*constant))
    collected = sp.Add(*(_tidy(sp.Add(*parts)) * product for product, parts in coefficients.items()))
    factored = _tidy(collected)
    best = factored if 4 * sp.count_ops(factored) < 3 * sp.count_ops(collected) else collected
    return expression if 2 * sp.count_ops(expression) < sp.count_ops(best) else best
