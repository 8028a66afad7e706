"""The table of strategies, and the ways in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.theorems import goals
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Hints, Holds, Obligation, Problem, Setting
from itocheck.proofs.search.theorems import claims, decay, estimates, growth, long_run, means, regions
from itocheck.proofs.search.theorems.extremes import positive
from itocheck.proofs.search.theorems.prover import Search, Strategy
from itocheck.proofs.search.theorems.rational import factored
from itocheck.proofs.search.theorems.report import finding
from itocheck.proofs.statements import Bound
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Relation

ROUNDS = 3
STRATEGIES: dict[type, Strategy] = {
    Holds: claims.holds,
    goals.Along: claims.along,
    goals.Definite: claims.definite,
    goals.Confined: regions.confined,
    goals.Lasting: regions.lasting,
    goals.Moderate: regions.moderate,
    goals.Dominated: estimates.dominated,
    goals.Order: estimates.order,
    goals.Gain: estimates.gain,
    goals.Decay: decay.decay,
    goals.Eventually: long_run.eventually,
    goals.Growth: growth.growth,
    goals.MeanCurve: means.mean_curve,
}


class Prover(Search):
    """A search with every strategy. `settle` takes an obligation, a dynamic claim, or a goal about paths."""

    def __init__(self, budget: Budget, hints: Hints | None = None) -> None:
        super().__init__(STRATEGIES, budget, hints or Hints())


def prove(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Evidence of Holds(problem), for a property, a relation between means or a long-run bound."""
    search, goal = Prover(budget, hints), Holds(problem)
    return finding(search, goal, search.settle_in_rounds(goal), hints)


@dataclass(frozen=True)
class Candidate:
    """A family of functionals, and conditions on the parameters under which it proves a claim."""

    family: str
    lyapunov: Expr | None
    conditions: tuple[Relation, ...]


def constants(setting: Setting, bound: Bound, budget: Budget) -> Iterator[Expr]:
    """Values for which an almost sure bound of this form may have a proof. They are untrusted."""
    return growth.estimates(Prover(budget), setting, bound)


def _bare(search: Search, setting: Setting, gap: Expr) -> Relation:
    """gap > 0, without the factors whose sign is known. A long one stays as the theorem wrote it."""
    kept = sp.S.One
    for factor in sp.Mul.make_args(factored(gap)):
        side = next((side for side in (1, -1) if positive(search, setting, side * factor)), None)
        kept *= side or factor
    return Relation(min(kept, gap, key=sp.count_ops), ">")


def candidates(problem: Problem, budget: Budget) -> list[Candidate]:
    """Sufficient conditions for the claim, one set for each family that gets through. They are untrusted.

    The search runs as usual, except that it takes on trust each threshold that can be met at all. The
    next round refuses the last such threshold, so that another family has its turn.
    """
    search, goal = Prover(budget), Holds(problem)
    found: list[Candidate] = []
    refused: set[Relation] = set()

    def can_be_met(obligation: Obligation) -> bool:
        relation = obligation.relation
        invented = any(name.name.startswith("_") for name in relation.free_symbols)
        opposite = Obligation(obligation.setting, relation.negated())
        return not invented and relation not in refused and search.violated(opposite)

    for _ in range(ROUNDS):
        outline = search.outline(goal, can_be_met)
        if outline is None:
            break
        assumed = outline.assumed(goal)
        story = finding(outline, goal, outline.settle(goal), Hints())
        conditions = dict.fromkeys(_bare(search, problem.setting, relation.gap) for relation in assumed)
        if not any(set(earlier.conditions) <= set(conditions) for earlier in found):
            found.append(Candidate(story.method, story.formulas.get("V"), tuple(conditions)))
        if not assumed:
            break
        refused.add(assumed[-1])
    return found
