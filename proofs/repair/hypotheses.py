"""Hypotheses to add so that a statement is defined, to make strict, to drop, or to weaken."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, islice

from itocheck.proofs.repair.clouds import is_constant
from itocheck.proofs.repair.drafts import Draft, Proposal
from itocheck.proofs.repair.dynamics import bare, parameter_givens, regions
from itocheck.proofs.repair.inequalities import conditions_on_parameters, relations_of
from itocheck.proofs.repair.selection import counterexample
from itocheck.proofs.repair.wording import STRICT, Chain, listing
from itocheck.proofs.repair.workshop import Case, proves
from itocheck.proofs.statements import Pointwise, Rounded
from itocheck.symbolic.nodes import Past
from itocheck.symbolic.relations import Relation

MOST_SUBSETS = 40


def definedness(case: Case) -> list[str]:
    """What the statement needs to be defined, and the hypotheses do not give."""
    pointwise, needed = isinstance(case.problem.statement, Pointwise), list[Relation]()
    for guard in case.problem.guards:
        if guard.ranges or not guard.holds or any(r.right.is_infinite for both in guard.holds for r in both):
            continue
        wanted = guard.holds[0]
        if any(
            r.has(Past, *case.problem.chosen) or not (pointwise or is_constant(case.model, r)) for r in wanted
        ):
            continue
        setting = case.setting.assuming(*needed)
        if not proves(setting, Relation(1, ">"), case.budget, [guard]):
            needed += [r for r in wanted if not proves(setting, r, case.budget)]
    return case.phrases([relation for relation in needed if relation.free_symbols])


def strict_givens(case: Case) -> Iterator[Proposal]:
    """Each weak inequality made strict, then all of them."""
    strict = {old: str(Chain.of(old).with_signs(STRICT)) for old in case.draft.given}
    weak = [old for old in strict if strict[old] != str(Chain.of(old))]
    for changed in [[old] for old in weak[:4]] + [weak] * (len(weak) > 1):
        added = [strict[old] for old in changed]
        why = f"it holds if {listing(added)}"
        why += ", so it fails only on the boundary" if case.shop.is_refuted(case.draft) else ""
        yield Proposal(case.draft.without(*changed).assuming(added), why)


def consistent_parts(case: Case) -> Iterator[Draft]:
    """The draft without as few givens as it takes for a point to meet the rest. Later ones go first."""
    given, found = case.draft.given[::-1], list[set[str]]()
    subsets = (set(part) for size in range(1, len(given) + 1) for part in combinations(given, size))
    for dropped in islice(subsets, MOST_SUBSETS):
        rest, minimal = case.draft.without(*dropped), not any(smaller <= dropped for smaller in found)
        if minimal and case.shop.is_satisfiable(case.shop.open(rest).setting, case):
            found.append(dropped)
            yield rest


def _candidates(free: Case) -> Iterator[list[Relation]]:
    if isinstance(free.problem.statement, Rounded):
        return iter(())
    return conditions_on_parameters(free) if relations_of(free) else (r.conditions for r in regions(free))


def weaker_givens(case: Case) -> Iterator[Proposal]:
    """Conditions that the givens imply, and that hold at more points, in place of some of them."""
    free, old = bare(case), parameter_givens(case)
    cloud = free.cloud
    before = cloud.holds(relation for relations in old.values() for relation in relations)
    for conditions in _candidates(free) if old else ():
        if not (conditions and cloud.holds(conditions)[before].all()):
            continue
        options = []
        for dropped in dict.fromkeys((tuple(old), *((entry,) for entry in old))):
            kept = [r for entry in old if entry not in dropped for r in old[entry]]
            inside = cloud.holds([*conditions, *kept])
            if (inside & ~before).any() and (inside != cloud.holds(kept)).any():
                options.append(dropped)
        for dropped in options if options and _implied(case, conditions) else ():
            added = free.phrases(conditions)
            why = f"{listing(added)} is enough, in place of {listing(dropped)}"
            yield Proposal(case.draft.without(*dropped).assuming(added), why)


def _implied(case: Case, conditions: list[Relation]) -> bool:
    setting = case.setting
    return not conditions or (
        counterexample(setting, conditions, case.budget) is None
        and all(proves(setting, relation, case.budget) for relation in conditions)
    )
