"""Hand a candidate to the checker, and settle the premises that put its functions in their classes."""

from __future__ import annotations

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.evidence import Data, Evidence, Goal, Rejected, require
from itocheck.proofs.goals import Obligation

SECONDS_FOR_A_PREMISE = 3.0
_settled: dict[Obligation, Evidence] = {}
_given_up: dict[Obligation, float] = {}


def confirm(goal: Goal, rule: str, data: Data, budget: Budget) -> Evidence:
    """Complete evidence for the goal. Raises Rejected, with the reason, if there is none."""
    parts = []
    for premise in premises_of(goal, Evidence(rule, data)):
        part = settle_membership(premise.goal, budget) if isinstance(premise.goal, Obligation) else None
        require(part, f"it is not shown that {premise.label}")
        parts += [part] if part else []
    return Evidence(rule, data, tuple(parts))


def settle_membership(goal: Obligation, budget: Budget) -> Evidence | None:
    """By evaluation if it has one variable, and otherwise by the provers. Outcomes are remembered."""
    if goal in _settled:
        return _settled[goal]
    seconds = min(budget.left, SECONDS_FOR_A_PREMISE)
    if seconds <= 1.5 * _given_up.get(goal, -1):
        return None
    evidence: Evidence | None = Evidence("evaluation")
    try:
        premises_of(goal, Evidence("evaluation"))
    except Rejected:
        from itocheck.proofs.search.pointwise import prove_obligation

        evidence = prove_obligation(goal, budget.share(at_most=seconds))
    if evidence is None:
        _given_up[goal] = seconds
    else:
        _settled[goal] = evidence
    return evidence
