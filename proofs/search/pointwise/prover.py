"""The order in which rules and tactics are tried on each kind of goal."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.fractions import Fractions, atoms_of
from itocheck.proofs.checker.pointwise.goals import Converges, Defined, WhereDefined
from itocheck.proofs.checker.pointwise.logic import given
from itocheck.proofs.evidence import Evidence, Goal
from itocheck.proofs.goals import Entailment, Impossible, Obligation
from itocheck.proofs.search import algebra
from itocheck.proofs.search.pointwise.definedness import converges, defined
from itocheck.proofs.search.pointwise.derivatives import by_derivative, by_subdivision
from itocheck.proofs.search.pointwise.facts import (
    BARE,
    BASIC,
    BOUNDED,
    NEAR,
    RICH,
    SHARP,
    hypotheses_for,
    side_facts,
)
from itocheck.proofs.search.pointwise.lifting import by_lifting
from itocheck.proofs.search.pointwise.projection import by_projection
from itocheck.proofs.search.pointwise.search import BRIEF, DEAD_ENDS, MOST_REMEMBERED, Search, forget
from itocheck.proofs.search.pointwise.steps import cite, from_facts
from itocheck.proofs.search.pointwise.structure import (
    by_abbreviation,
    by_factors,
    by_free_parameter,
    by_signed_integrals,
    is_decided_by_factors,
)
from itocheck.proofs.search.pointwise.tactics import (
    by_branches,
    by_degenerate,
    by_each_branch,
    by_equalities,
    by_order,
    by_orientation,
    by_refinement,
    by_sides,
    looks_false,
)
from itocheck.proofs.search.pointwise.tangents import by_tangent
from itocheck.proofs.search.pointwise.volterra import by_volterra
from itocheck.symbolic.nodes import Int
from itocheck.symbolic.relations import Condition

SMALL = 12  # terms of a goal for which a first try is cheaper than sampling

Tactic = Callable[[WhereDefined, Search], Evidence | None]
BY_FORM: tuple[Tactic, ...] = (
    by_each_branch,
    by_orientation,
    by_signed_integrals,
    by_abbreviation,
    by_volterra,
    by_tangent,
)
BY_CHANGE: tuple[Tactic, ...] = (
    by_lifting,
    by_projection,
    by_factors,
    by_equalities,
    by_branches,
    by_order,
    by_degenerate,
    by_sides,
    by_free_parameter,
    by_derivative,
    by_subdivision,
)


def settle(goal: Goal, search: Search) -> Evidence | None:
    match goal:
        case Entailment():
            return _polynomial(goal, search)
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


def _polynomial(goal: Entailment, search: Search) -> Evidence | None:
    """False goals fail at once, so a long one that does not is worth waiting for."""
    length = min(max(1.0, len(goal.conclusion.left.args) / 4), 8.0)
    budget = search.budget.share(at_most=search.patience * length)
    evidence = algebra.prove(goal, budget)
    if evidence is None and budget.spent:
        search.interrupted.append(goal)
    return evidence


def _at_once(goal: WhereDefined, search: Search) -> Evidence | None:
    """The rules that a goal's own form calls for."""
    context, relation = context_of(goal.setting), goal.relation
    if given(context, relation):
        return search.apply(goal, "inspection")
    if isinstance(relation.left, Int) and relation.right == 0 and (found := search.apply(goal, "integrate")):
        return found
    if isinstance(relation.left, sp.Max | sp.Min) and relation in cite(
        search, context, "extreme", relation.left
    ):
        return search.known(goal)
    return (
        search.apply(goal, "constant_enclosure") if not relation.free_symbols and relation.gap.args else None
    )


def _true(goal: WhereDefined, search: Search) -> Evidence | None:
    if found := _at_once(goal, search):
        return found
    context, relation = context_of(goal.setting), goal.relation
    gap = search.canonical(context)(relation.gap)
    terms = Fractions([gap]).read(gap)[0]
    if terms.is_zero() and relation.sense in ("==", ">="):
        return from_facts(search, goal, ())
    atoms = {atom for r in (relation, *hypotheses_for(context, [relation])) for atom in atoms_of(r.gap)}
    basic, bounded = _with(BASIC), _with(BOUNDED)
    if all(atom.is_Symbol for atom in atoms):
        return _first(
            goal,
            search,
            (basic,)
            if not search.tactics
            else (basic, by_volterra)
            if len(terms) < SMALL
            else (by_volterra, basic),
        )
    # Hypotheses with atoms of their own have side conditions too, so a short goal first does without.
    distracted = any(not atom.is_Symbol for atom in atoms - atoms_of(relation.gap))
    if distracted and len(terms) < SMALL and (found := _first(goal, search.plain, (_with(NEAR),))):
        return found
    if not search.tactics:
        if (found := by_factors(goal, search)) or is_decided_by_factors(search, goal):
            return found
        return _first(
            goal, search, (basic, bounded) if any(isinstance(atom, Int) for atom in atoms) else (basic,)
        )
    if len(terms) < SMALL and (found := _first(goal, search, (by_each_branch, _by_plain_factors, basic))):
        return found
    if looks_false(goal, search):
        return None
    # Side facts cannot split a log under an integral, nor turn inequalities into an identity.
    hidden = any(node.has(sp.log) for node in gap.atoms(Int))
    first = (
        (_with(BARE), by_lifting, by_equalities)
        if relation.op == "=="
        else (by_free_parameter, by_lifting)
        if hidden
        else ()
    )
    return _first(
        goal, search, (*BY_FORM, *first, basic, bounded, _with(RICH), *BY_CHANGE, _with(SHARP), by_refinement)
    )


def _by_plain_factors(goal: WhereDefined, search: Search) -> Evidence | None:
    return by_factors(goal, search.plain)


def _with(level: int) -> Tactic:
    return lambda goal, search: from_facts(search, goal, side_facts(search, goal, level))


def _first(goal: WhereDefined, search: Search, tactics: Sequence[Tactic]) -> Evidence | None:
    for tactic in tactics:
        with suppress(*DEAD_ENDS):
            if not search.budget.spent and (found := tactic(goal, search)):
                return found
    return None


def searches(budget: Budget) -> Iterator[Search]:
    """Every tactic is first tried briefly, so that no hard polynomial problem keeps an easy proof
    waiting. If some were cut short, a second sweep gives them longer."""
    brief = first_search(budget)
    yield brief
    if brief.interrupted and budget.left > 4 * BRIEF:
        yield replace(brief, patience=budget.left / 2)


def first_search(budget: Budget) -> Search:
    forget(beyond=MOST_REMEMBERED)
    return Search(settle, budget)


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
    """Evidence, and the lemmas that were proved for it. They are left out if a brief search does without."""
    if lemmas:
        if evidence := first_search(budget.share(0.25)).settle(goal):
            return evidence, []
        evidence, used = with_lemmas(goal, budget.share(0.8), lemmas)
        if evidence or not (direct := settled(goal, budget)):
            return evidence, used
        return direct, []
    return settled(goal, budget), []


def prove_obligation(goal: Obligation, budget: Budget, lemmas: Sequence[Condition] = ()) -> Evidence | None:
    """Evidence for the obligation, or None. Results are remembered, failures too."""
    return proof_of(goal, budget, lemmas)[0]
