"""The order in which rules and tactics are tried on each kind of goal."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.fractions import atoms_of
from itocheck.proofs.checker.pointwise.goals import Converges, Defined, WhereDefined
from itocheck.proofs.checker.pointwise.logic import given
from itocheck.proofs.evidence import Evidence, Goal
from itocheck.proofs.goals import Entailment, Impossible, Obligation
from itocheck.proofs.search import algebra
from itocheck.proofs.search.pointwise.definedness import converges, defined
from itocheck.proofs.search.pointwise.facts import BASIC, RICH, SHARP, hypotheses_for, side_facts
from itocheck.proofs.search.pointwise.search import BRIEF, DEAD_ENDS, MOST_REMEMBERED, Search, forget
from itocheck.proofs.search.pointwise.steps import cite, from_facts, reduced
from itocheck.proofs.search.pointwise.tactics import (
    FIRST,
    LATER,
    ON_POLYNOMIALS,
    Tactic,
    by_each_branch,
    by_refinement,
    looks_false,
)
from itocheck.symbolic.nodes import Int
from itocheck.symbolic.relations import Condition

SMALL = 12  # terms of a goal for which a first try is cheaper than sampling


def settle(goal: Goal, search: Search) -> Evidence | None:
    match goal:
        case Entailment():
            return algebra.prove(goal, search.budget.share(at_most=search.patience))
        case Obligation():
            return search.apply(goal, "defined_and_true")
        case WhereDefined():
            return _true(goal, search)
        case Defined():
            return defined(goal, search)
        case Converges():
            return converges(goal, search)
        case Impossible():
            return search.apply(goal, "contradiction")
    return None


def _true(goal: WhereDefined, search: Search) -> Evidence | None:
    context, relation = context_of(goal.setting), goal.relation
    if given(context, relation):
        return search.apply(goal, "inspection")
    if isinstance(relation.left, Int) and relation.right == 0 and (found := search.apply(goal, "integrate")):
        return found
    if (
        not relation.free_symbols
        and relation.gap.args
        and (found := search.apply(goal, "constant_enclosure"))
    ):
        return found
    if isinstance(relation.left, sp.Max | sp.Min) and relation in cite(search, context, "extreme", relation.left):
        return search.settle(goal)
    conclusion = reduced(search, goal, ())[0].entailment.conclusion
    if conclusion.left.is_Rational and context.evident(conclusion):
        return from_facts(search, goal, ())
    relevant = (relation, *hypotheses_for(context, [relation]))
    algebraic = all(atom.is_Symbol for r in relevant for atom in atoms_of(r.gap))
    small = len(sp.Add.make_args(conclusion.left)) < SMALL
    if search.tactics and small and (found := by_each_branch(goal, search)):
        return found
    if algebraic or small or not search.tactics:
        if found := from_facts(search, goal, side_facts(search.plain, goal, BASIC)):
            return found
    if not search.tactics:
        return None
    if algebraic:
        return _first(goal, search, ON_POLYNOMIALS)
    if looks_false(goal, search):
        return None
    return _first(goal, search, (*FIRST, _with(BASIC), _with(RICH), *LATER, _with(SHARP), by_refinement))


def _with(level: int) -> Tactic:
    return lambda goal, search: from_facts(search, goal, side_facts(search, goal, level))


def _first(goal: WhereDefined, search: Search, tactics: Sequence[Tactic]) -> Evidence | None:
    for tactic in tactics:
        with suppress(*DEAD_ENDS):
            if not search.budget.spent and (found := tactic(goal, search)):
                return found
    return None


def searches(budget: Budget) -> list[Search]:
    """Every tactic is first tried briefly, so that no hard polynomial problem keeps an easy proof waiting."""
    forget(beyond=MOST_REMEMBERED)
    brief = Search(settle, budget)
    return [brief, replace(brief, patience=budget.left / 2)] if budget.left > 2 * BRIEF else [brief]


def settled(goal: Goal, budget: Budget) -> Evidence | None:
    return next(filter(None, (search.settle(goal) for search in searches(budget))), None)


def with_lemmas(
    goal: Obligation, budget: Budget, lemmas: Sequence[Condition]
) -> tuple[Evidence | None, list[Condition]]:
    """Evidence from those lemmas that can be proved, each from the earlier ones, and which those are."""
    chain: list[tuple[Condition, Evidence]] = []
    for k, lemma in enumerate(lemmas):
        share = budget.share(min(0.5, 3 / (len(lemmas) - k + 1)))
        if proof := settled(Obligation(goal.setting, lemma.relation), share):
            chain.append((lemma, proof))
            goal = replace(goal, setting=goal.setting.assuming(lemma.relation))
    evidence = settled(goal, budget) if chain else None
    for lemma, proof in reversed(chain):
        evidence = evidence and Evidence("lemma", {"relation": lemma.relation}, (proof, evidence))
    return evidence, [lemma for lemma, _ in chain]


def proof_of(
    goal: Obligation, budget: Budget, lemmas: Sequence[Condition]
) -> tuple[Evidence | None, list[Condition]]:
    """Evidence, and the lemmas in it. They are left out if a brief search does without."""
    if lemmas:
        if evidence := searches(budget.share(0.2))[0].settle(goal):
            return evidence, []
        evidence, used = with_lemmas(goal, budget.share(0.8), lemmas)
        if evidence:
            return evidence, used
    return settled(goal, budget), []


def prove_obligation(goal: Obligation, budget: Budget, lemmas: Sequence[Condition] = ()) -> Evidence | None:
    """Evidence for the obligation, or None. Results are remembered, failures too."""
    return proof_of(goal, budget, lemmas)[0]
