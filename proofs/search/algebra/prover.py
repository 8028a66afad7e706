"""The order in which methods are tried."""

from __future__ import annotations

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.algebra.smt import smtlib, solve
from itocheck.proofs.checker.algebra.systems import as_stated, system_of
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Entailment
from itocheck.proofs.search.algebra.solver import model_of
from itocheck.symbolic.nodes import Expr, Symbol


def prove(goal: Entailment, budget: Budget) -> Evidence | None:
    system = system_of(goal)
    if system.conclusion.is_evident(system.signs):
        return Evidence("coefficient_signs")
    return Evidence("z3") if solve(smtlib(goal), min(budget.left, 3)).status == "unsat" else None


def counter_model(goal: Entailment, budget: Budget) -> dict[Symbol, Expr] | None:
    answer = solve(smtlib(goal), min(budget.left, 3))
    return model_of(as_stated(goal), answer) if answer.status == "sat" else None
