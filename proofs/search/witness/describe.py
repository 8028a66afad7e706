"""What a reader is told about a counterexample."""

from __future__ import annotations

from contextlib import suppress

import sympy as sp

from itocheck.proofs.checker.witness import enclose, value_at
from itocheck.proofs.checker.witness.inert import Inert
from itocheck.proofs.checker.witness.rules import relations_of
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Problem
from itocheck.proofs.statements import Rounded
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Int
from itocheck.symbolic.normal import normal_form

LONGEST_EXACT = 40
LARGEST_FACTORED = 200
DIGITS = 12


def counterexample(problem: Problem, evidence: Evidence) -> Finding:
    point, index = evidence.data["witness"], evidence.data["relation"]
    formulas = sides_of(problem, index, point)
    relation = relations_of(problem)[index]
    if relation.op == "==" and relation.free_symbols:
        with suppress(Unsupported):
            difference = normal_form(relation.left - relation.right, problem.setting.model)
            small = sum(1 for _ in sp.preorder_traversal(difference)) <= LARGEST_FACTORED
            formulas["difference"] = _factored(difference) if small else difference
    return Finding(evidence, "counterexample, confirmed in exact or ball arithmetic", (), point, formulas)


def undefined_at(evidence: Evidence, why: str) -> Finding:
    note = f"the statement is undefined at this point: {why}"
    return Finding(evidence, "a point at which the statement is undefined", (note,), evidence.data["witness"])


def sides_of(problem: Problem, index: int, point: Assignment) -> dict[str, Expr]:
    """The two sides of one of the statement's relations, or the true value of a printed number."""
    relation = relations_of(problem)[index]
    try:
        if isinstance(problem.statement, Rounded):
            needed = len(str(problem.statement.printed // (problem.statement.tolerance or 1))) + 3
            return {"value": _decimal(relation.left, point, max(DIGITS, needed))}
        return {"left side": _shown(relation.left, point), "right side": _shown(relation.right, point)}
    except Unsupported:
        return {}


def _shown(expr: Expr, point: Assignment) -> Expr:
    value = value_at(expr, point)
    if value.has(Int, Inert, sp.CRootOf) or len(str(value)) > LONGEST_EXACT:
        return _decimal(expr, point, DIGITS)
    return value


def _decimal(expr: Expr, point: Assignment, digits: int) -> Expr:
    enclosure = enclose(expr, point, bits=64 if value_at(expr, point).has(Int) else 256 + 4 * digits)
    if enclosure.contains(0):
        return sp.Float(0)
    known = max(1, min(digits, enclosure.rel_accuracy_bits() * 3 // 10))
    return sp.Float(enclosure.mid().str(known, radius=False), known)


def _factored(difference: Expr) -> Expr:
    names = {node: sp.Dummy(real=True) for node in difference.atoms(Int)}
    factored = sp.factor(sp.powsimp(sp.expand(difference.xreplace(names)))).xreplace(
        {name: node for node, name in names.items()}
    )
    return min(factored, difference, key=lambda form: len(str(form)))
