"""The entry points: prove an entailment, or find values that break it."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.algebra.smt import smtlib, solve
from itocheck.proofs.checker.algebra.systems import system_of
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Entailment
from itocheck.proofs.search.algebra.coordinates import sparsest
from itocheck.proofs.search.algebra.falsifying import breaking_point
from itocheck.proofs.search.algebra.search import Effort, Search
from itocheck.proofs.search.algebra.solver import LONG_SECONDS
from itocheck.symbolic.nodes import Expr, Symbol


@np.errstate(all="ignore")
def prove(goal: Entailment, budget: Budget) -> Evidence | None:
    """Evidence for the goal, or None. It rests on z3 only where no certificate was found."""
    system = system_of(goal)
    return Search(budget, _parameters(goal)).attempt(system, Effort.FULL)


def _parameters(goal: Entailment) -> frozenset[int]:
    return frozenset(i for i, name in enumerate(system_of(goal).ring.symbols) if name in goal.parameters)


@np.errstate(all="ignore")
def counter_model(goal: Entailment, budget: Budget) -> dict[Symbol, Expr] | None:
    """Values of all the symbols that satisfy the facts and break the conclusion, or None."""
    system = system_of(goal)
    if system.conclusion.is_evident(system.signs):
        return None
    point = breaking_point(system, hard=True)
    if point is None:
        frame = sparsest(system, _parameters(goal))
        point = breaking_point(frame.system, hard=True)
        point = point and frame.original(point)
    if point is not None:
        return {
            name: sp.Rational(int(value.p), int(value.q))
            for name, value in zip(system.ring.symbols, point, strict=True)
        }
    answer = solve(smtlib(system), min(budget.left, LONG_SECONDS))
    if answer.status != "sat":
        return None
    # z3 leaves out the variables that do not matter; they get any value of their sign.
    return {
        name: _number(answer.model[i]) if i in answer.model else sp.Integer(max(system.signs[i]))
        for i, name in enumerate(system.ring.symbols)
    }


def _number(value: Any) -> Expr:
    if isinstance(value, str):
        return sp.Rational(value)
    coefficients, near = value
    roots = sp.Poly([sp.Rational(c) for c in reversed(coefficients)], sp.Symbol("x")).real_roots()
    return min(roots, key=lambda root: abs(root.evalf(45) - sp.Rational(near)))
