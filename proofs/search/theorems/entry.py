"""The table of strategies, and the ways in."""

from __future__ import annotations

from dataclasses import dataclass

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.theorems import goals
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Hints, Holds, Obligation, Problem
from itocheck.proofs.search.theorems import claims, decay, estimates, long_run, means, regions
from itocheck.proofs.search.theorems.prover import Search, Strategy
from itocheck.proofs.search.theorems.rational import factored
from itocheck.proofs.search.theorems.report import finding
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
    goals.Growth: long_run.growth,
    goals.MeanCurve: means.mean_curve,
}


class Prover(Search):
    """A search with every strategy. `settle` takes an obligation, a dynamic claim, or a goal about paths."""

    def __init__(self, budget: Budget, hints: Hints | None = None) -> None:
        super().__init__(STRATEGIES, budget, hints or Hints())


def prove(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Evidence of Holds(problem), for a property, a relation between means or a long-run bound."""
    search, goal = Prover(budget, hints), Holds(problem)
    return finding(search, goal, search.settle(goal), hints)


@dataclass(frozen=True)
class Candidate:
    """A family of functionals, and conditions on the parameters under which it proves a claim."""

    family: str
    lyapunov: Expr | None
    conditions: tuple[Relation, ...]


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
        conditions = dict.fromkeys(Relation(factored(relation.gap), ">") for relation in assumed)
        found.append(Candidate(story.method, story.formulas.get("V"), tuple(conditions)))
        if not assumed:
            break
        refused.add(assumed[-1])
    return found
