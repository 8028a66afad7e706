"""Asking z3, whose `unsat` is evidence without a certificate."""

from __future__ import annotations

from dataclasses import replace

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.algebra.smt import smtlib, solve
from itocheck.proofs.checker.algebra.systems import System
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.algebra import relevance, steps
from itocheck.proofs.search.algebra.falsifying import Untrue, breaking_point

GLANCE_SECONDS = 0.15
LONG_SECONDS = 4.0


def by_z3(system: System, budget: Budget, seconds: float, strategy: str = "nlsat") -> Evidence | None:
    status = solve(smtlib(system), min(seconds, budget.left), strategy).status
    if status == "sat":
        raise Untrue
    return Evidence("z3", {"strategy": strategy}) if status == "unsat" else None


def by_z3_at_length(system: System, budget: Budget) -> Evidence | None:
    """Fewer facts often make z3 faster, so the nearest ones go first."""
    for keep in relevance.layers(system):
        fewer = replace(system, facts=tuple(system.facts[index] for index in keep))
        try:
            if breaking_point(fewer, hard=True) is None and (found := by_z3(fewer, budget, LONG_SECONDS / 4)):
                return steps.selection(system, keep).evidence([found])
        except Untrue:
            continue
    return by_z3(system, budget, LONG_SECONDS / 4, "smt") or by_z3(system, budget, LONG_SECONDS)
