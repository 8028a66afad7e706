"""Whole pointwise claims, and what a report says about their proofs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.pointwise.choice import Values, demands, with_values
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.fractions import expanded, factored
from itocheck.proofs.checker.pointwise.goals import Defined
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Hints, Holds, Obligation, Problem
from itocheck.proofs.search.pointwise.choosing import choose
from itocheck.proofs.search.pointwise.equalities import rewritten, solved
from itocheck.proofs.search.pointwise.methods import described
from itocheck.proofs.search.pointwise.prover import first_search, proof_of
from itocheck.proofs.search.pointwise.search import DEAD_ENDS
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition


def prove(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Evidence that a pointwise statement holds, with formulas for its chosen constants."""
    try:
        asked = demands(problem)
        offered = {
            constant: hints.values[constant] for constant in problem.chosen if constant in hints.values
        }
        finding = Finding(notes=("no formulas were found for the constants",))
        for values in [offered, {}] if offered else [offered]:
            share = budget.share(0.6) if values else budget
            rest = [constant for constant in problem.chosen if constant not in values]
            found = choose(rest, [with_values(demand, values) for demand in asked], share) if rest else {}
            if found is not None:
                chosen = {constant: value.xreplace(found) for constant, value in (values | found).items()}
                finding = _at(
                    problem, chosen, hints.lemmas, [f"values: {constant}" for constant in values], share
                )
                if finding.evidence:
                    break
        return finding
    except (Rejected, Unsupported) as refusal:
        return Finding(notes=(str(refusal),))


def _at(
    problem: Problem, values: Values, lemmas: Sequence[Condition], hints: list[str], budget: Budget
) -> Finding:
    data = {"values": tuple(values.items())}
    lemmas = [lemma.map(lambda side: side.xreplace(values)) for lemma in lemmas]
    parts = []
    for premise in premises_of(Holds(problem), Evidence("pointwise_statement", data)):
        assert isinstance(premise.goal, Obligation)
        part, used = proof_of(premise.goal, budget, lemmas)
        if part is None:
            return _shortfall(premise.goal, [lemma for lemma in lemmas if lemma not in used])
        parts.append(part)
        hints += [f"lemma: {lemma}" for lemma in used]
    evidence = Evidence("pointwise_statement", data, tuple(parts))
    formulas = {constant.name: value for constant, value in values.items()}
    return Finding(evidence, described(evidence), formulas=formulas, hints=tuple(dict.fromkeys(hints)))


def _shortfall(goal: Obligation, lemmas: Iterable[Condition]) -> Finding:
    """What stands between the goal and a proof. This takes a moment, past the deadline if need be."""
    context, search = context_of(goal.setting), first_search(Budget.of(0.5)).plain
    notes = [f"the lemma {lemma} was not proved in its share of the time" for lemma in lemmas]
    formulas: dict[str, Expr] = {}
    with suppress(*DEAD_ENDS):
        if goal.relation.op == "==":
            pairs = solved(search, context, lambda name: name in context.model.states)
            gaps = [
                search.canonical(context)(gap)
                for gap in (goal.relation.gap, rewritten(goal.relation.gap, pairs))
            ]
            formulas["difference"] = min(
                (form(gap) for gap in gaps for form in (factored, expanded)), key=sp.count_ops
            )
        guards = (*goal.guards, *context.guards(goal.relation))
        doubt = next(
            (g for g in guards if not context.holds(g) and not search.settle(Defined(goal.setting, g))), None
        )
        if doubt is not None and not search.budget.spent:
            return Finding(notes=(f"not shown to be defined: {doubt.why}", *notes), formulas=formulas)
    relation = text(goal.relation)
    return Finding(
        notes=(f"no proof was found of {relation if len(relation) < 120 else 'the relation'}", *notes),
        formulas=formulas,
    )
