"""What a reader is told about a counterexample."""

from __future__ import annotations

from contextlib import suppress

import sympy as sp

from itocheck.proofs.checker.pointwise.fractions import factored
from itocheck.proofs.checker.witness import enclose, value_at
from itocheck.proofs.checker.witness.inert import Inert
from itocheck.proofs.checker.witness.rules import relations_of
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Problem
from itocheck.proofs.statements import Rounded
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.limits import expanded_terms
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int
from itocheck.symbolic.readable import readable

LONGEST_EXACT = 40
LARGEST_FACTORED = 600
DIGITS = 12


def counterexample(problem: Problem, evidence: Evidence) -> Finding:
    point, index = evidence.data["witness"], evidence.data["relation"]
    formulas = sides_of(problem, index, point)
    relation = relations_of(problem)[index]
    if relation.op == "==" and (relation.free_symbols or relation.has(Int)):
        formulas["difference"] = _tidy(relation.left - relation.right, problem.setting.model)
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


def _tidy(difference: Expr, model: Model) -> Expr:
    """Collected by states, or factored over a common denominator, whichever is shorter."""
    forms = []
    with suppress(Unsupported):
        forms.append(readable(difference, model))
        if sp.count_ops(forms[0]) <= LARGEST_FACTORED and expanded_terms(forms[0]) <= 100 * LARGEST_FACTORED:
            forms.append(factored(forms[0]))
    return min(forms, key=sp.count_ops, default=difference)
