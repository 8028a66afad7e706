"""Whole pointwise claims."""

from __future__ import annotations

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Hints, Holds, Impossible, Problem, Setting
from itocheck.proofs.search.pointwise.prover import proof_of, settled


def prove(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    if problem.chosen:
        return Finding()
    data = {"values": ()}
    parts = []
    for premise in premises_of(Holds(problem), Evidence("pointwise_statement", data)):
        parts.append(proof_of(premise.goal, budget, hints.lemmas)[0])
        if parts[-1] is None:
            return Finding()
    return Finding(Evidence("pointwise_statement", data, tuple(parts)), "exact")


def refute_choice(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    return Finding()


def prove_impossible(setting: Setting, budget: Budget) -> Finding:
    return Finding(settled(Impossible(setting), budget))
