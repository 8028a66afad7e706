"""Thin sets and irrational points, which sampling misses: ask the polynomial solver."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Entailment, Setting
from itocheck.proofs.search.witness.families import Family
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Past, symbol
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.substitute import substitute


def algebraic_point(
    setting: Setting, family: Family, targets: Sequence[Relation], budget: Budget
) -> Assignment | None:
    """A candidate with a constant history that meets all the targets. Hypotheses that are not algebraic
    are left to the checker."""
    from itocheck.proofs.search.algebra import counter_model

    template = replace(family.template, solved={}, gaps=(), levels={})
    concrete = Assignment(functions=template.functions, kernels=template.kernels)
    system = _System()

    def polynomial(relation: Relation) -> Relation:
        return relation.map(lambda side: system.polynomial(substitute(side, concrete, setting.model)))

    try:
        facts = list(map(polynomial, targets))
        for relation in (
            *family.constraints,
            *(c.relation for c in setting.hypotheses if c.relation.op == "=="),
        ):
            with suppress(Unsupported):
                facts.append(polynomial(relation))
        found = counter_model(Entailment((*facts, *system.facts), Relation(sp.S.Zero, ">")), budget)
        names = (*family.unknowns, *family.template.solved)
        return (
            None if found is None else template.realise({name: found.get(name, sp.S.One) for name in names})
        )
    except Unsupported:
        return None


class _System:
    """Names quotients, roots and kinks, with the facts that define them."""

    def __init__(self) -> None:
        self.names: dict[Expr, Expr] = {}
        self.facts: list[Relation] = []

    def polynomial(self, expr: Expr) -> Expr:
        if expr.is_Symbol or expr.is_Rational:
            return expr
        if isinstance(expr, Past):
            return expr.state
        if expr not in self.names:
            self.names[expr] = self._new(expr, list(map(self.polynomial, expr.args)))
        return self.names[expr]

    def _new(self, expr: Expr, parts: list[Expr]) -> Expr:
        if expr.is_Add or expr.is_Mul:
            return expr.func(*parts)
        if isinstance(expr, sp.Abs):
            return self._root(parts[0] ** 2, 2)
        if isinstance(expr, sp.Min | sp.Max):
            side = 1 if isinstance(expr, sp.Max) else -1
            return reduce(lambda a, b: (a + b + side * self._root((a - b) ** 2, 2)) / 2, parts)
        if not (expr.is_Pow and expr.exp.is_Rational and expr.exp.q <= 6):
            raise Unsupported(f"{expr} is not algebraic")
        base = parts[0] if expr.exp.q == 1 else self._root(parts[0], expr.exp.q)
        if expr.exp < 0:
            inverse = symbol(f"%z{len(self.facts)}")
            self.facts.append(Relation(inverse * base, "==", 1))
            base = inverse
        return base ** abs(expr.exp.p)

    def _root(self, radicand: Expr, order: int) -> Expr:
        root = symbol(f"%z{len(self.facts)}")
        self.facts += [Relation(root, ">="), Relation(root**order, "==", radicand)]
        return root
