"""The two steps that every tactic is made of: citing a law, and passing to polynomials."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from itocheck.proofs.checker.pointwise.context import Context, context_of, finite
from itocheck.proofs.checker.pointwise.goals import Defined, WhereDefined
from itocheck.proofs.checker.pointwise.laws import implications
from itocheck.proofs.checker.pointwise.logic import needs_guards
from itocheck.proofs.checker.pointwise.reduction import Reduction, reduction
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.pointwise.search import Search
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Relation


def cite(
    search: Search, context: Context, name: str, *arguments: Expr, first: bool = False
) -> list[Relation]:
    """The conclusions of a law whose conditions can be proved, or with `first` just one."""
    try:
        found = implications(context, name, arguments)
    except (Rejected, ValueError):
        return []
    proved = []
    for index, (conclusion, conditions) in enumerate(found):
        if not finite(conclusion) or any(context.evident(c.negated()) for c in conditions):
            continue
        if search.side.derives(context, conclusion, "law", name=name, arguments=arguments, index=index):
            proved.append(conclusion)
            if first:
                break
    return proved


def usable(search: Search, goal: WhereDefined, facts: Iterable[Relation]) -> list[Relation]:
    """The facts that are defined wherever the goal is."""
    context = context_of(goal.setting)
    granted = set(context.guards(goal.relation))

    def defined(fact: Relation) -> bool:
        guards = context.guards(fact) if needs_guards(context, fact) else ()
        return all(
            guard in granted or context.holds(guard) or search.side.settle(Defined(goal.setting, guard))
            for guard in guards
        )

    return [fact for fact in dict.fromkeys(facts) if defined(fact)]


def reduced(
    search: Search, goal: WhereDefined, facts: Sequence[Relation]
) -> tuple[Reduction, tuple[Relation, ...]]:
    """The polynomial problem, and the signs that were proved to state it."""
    context = context_of(goal.setting)
    signs: dict[Relation, None] = {}

    def known(relation: Relation) -> bool:
        shown = search.side.shows(context, relation)
        if shown and not context.certain(relation):
            signs[relation] = None
        return shown

    return reduction(context, facts, goal.relation, known), tuple(sorted(signs, key=str))


def from_facts(search: Search, goal: WhereDefined, facts: Iterable[Relation]) -> Evidence | None:
    """The goal from hypotheses and proved facts, with every atom taken as a free variable."""
    kept = tuple(usable(search, goal, facts))
    problem, signs = reduced(search, goal, kept)
    conclusion = problem.entailment.conclusion
    trivial = conclusion.left.is_Rational and context_of(goal.setting).evident(conclusion)
    if not trivial and search.settle(problem.entailment) is None:
        return None
    return search.apply(goal, "atoms", facts=kept, signs=signs)


def summed(
    search: Search, context: Context, relation: Relation, terms: Iterable[tuple[Expr, Relation]]
) -> bool:
    return search.plain.derives(
        context, relation, "weighted_sum", terms=tuple((sp.S(w), f) for w, f in terms)
    )


def inherit(search: Search, inner: Setting, outer: Setting, relation: Relation) -> bool:
    """Carry a relation that is proved in the outer setting to one with further `given`."""
    dropped = tuple(range(len(outer.hypotheses), len(inner.hypotheses)))
    return not dropped or search.derives(context_of(inner), relation, "fewer_hypotheses", dropped=dropped)


def deduce(search: Search, context: Context, relation: Relation, *facts: Relation) -> bool:
    return from_facts(search, WhereDefined(context.setting, relation), facts) is not None
