"""Hypotheses that cannot hold together."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.pointwise.context import FALSE, context_of
from itocheck.proofs.checker.pointwise.fractions import atoms_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.pointwise.logic import without
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Impossible, Obligation, Setting
from itocheck.proofs.search import witness
from itocheck.proofs.search.pointwise.facts import RICH, links_of, side_facts
from itocheck.proofs.search.pointwise.methods import described
from itocheck.proofs.search.pointwise.prover import first_search, searches
from itocheck.proofs.search.pointwise.search import DEAD_ENDS, Search
from itocheck.proofs.search.pointwise.steps import cite, deduce, from_facts
from itocheck.symbolic.nodes import call
from itocheck.symbolic.relations import Condition, Relation

MOST_SUSPECTS = 4
TRIAL_ARGUMENTS = (0, 1, 2, -1)


def _is_rational(condition: Condition) -> bool:
    return all(atom.is_Symbol for atom in atoms_of(condition.relation.gap))


def _refuted(setting: Setting, search: Search) -> Evidence | None:
    goal, context = Impossible(setting), context_of(setting)
    with suppress(*DEAD_ENDS):
        if found := search.settle(goal):
            return found
        # Tactics need a goal to work on, so each transcendental hypothesis in turn is made one.
        suspects = [i for i, condition in enumerate(setting.hypotheses) if not _is_rational(condition)]
        for index in suspects[::-1][:MOST_SUSPECTS]:
            denial = setting.hypotheses[index].relation.negated()
            shown = search.derives(context, denial, "fewer_hypotheses", dropped=(index,))
            if shown and deduce(search, context, FALSE, denial, denial.negated()):
                return search.apply(goal, "contradiction")
        seeds = [
            fact
            for function in setting.model.functions
            for point in list(product(map(sp.Integer, TRIAL_ARGUMENTS), repeat=len(function.variables)))[:6]
            for fact in cite(search, context, "assumption", call(function.name, *point))
        ]
        absurd = WhereDefined(setting, FALSE)
        if seeds and from_facts(search, absurd, side_facts(search, absurd, RICH, seeds)):
            return search.apply(goal, "contradiction")
    return None


def _has_point(setting: Setting, budget: Budget) -> bool:
    with suppress(*DEAD_ENDS):
        return (
            witness.violates(Obligation(setting, Relation(-sp.S.One, ">")), budget.share(0.2, 0.5))
            is not None
        )
    return False


def prove_impossible(setting: Setting, budget: Budget) -> Finding:
    """Evidence that there is no admissible point. The conflict is minimal in that it is not proved
    once any one of its hypotheses is left out."""
    for kept in _suspect_groups(setting, budget):
        dropped = tuple(index for index in range(len(setting.hypotheses)) if index not in kept)
        attempts = (_refuted(without(setting, dropped), search) for search in searches(budget.share(0.7)))
        if evidence := next(filter(None, attempts), None):
            return _minimal(setting, dropped, evidence, budget)
    return Finding(notes=("the hypotheses were not shown to conflict",))


def _suspect_groups(setting: Setting, budget: Budget) -> Iterator[frozenset[int]]:
    """Sets of hypotheses for which floats find no point: the rational ones, those linked by their
    symbols, and all of them."""
    groups: list[tuple[frozenset[int], frozenset[object]]] = []
    for index, condition in enumerate(setting.hypotheses):
        members, links = frozenset({index}), links_of(condition.relation.gap)
        for group in [group for group in groups if group[1] & links]:
            groups.remove(group)
            members, links = members | group[0], links | group[1]
        groups.append((members, links))
    everything = frozenset(range(len(setting.hypotheses)))
    rational = frozenset(i for i, condition in enumerate(setting.hypotheses) if _is_rational(condition))
    for members in dict.fromkeys((rational, *(members for members, _ in groups), everything)):
        if not _has_point(without(setting, tuple(everything - members)), budget):
            yield members


def _minimal(setting: Setting, dropped: tuple[int, ...], evidence: Evidence, budget: Budget) -> Finding:
    kept = tuple(index for index in range(len(setting.hypotheses)) if index not in dropped)
    blocks = [kept[len(kept) // 2 :], kept[: len(kept) // 2]] if len(kept) > 1 else []
    while blocks and not budget.spent:
        block = blocks.pop()
        fewer = without(setting, dropped + block)
        if not _has_point(fewer, budget) and (found := _refuted(fewer, first_search(budget.share(0.3)))):
            dropped, evidence = dropped + block, found
        elif len(block) > 1:
            blocks += [block[len(block) // 2 :], block[: len(block) // 2]]
    conflict = [str(condition) for condition in without(setting, dropped).hypotheses]
    names = {
        node.data["arguments"][0].name for node in evidence.walk() if node.data.get("name") == "assumption"
    }
    conflict += [f"the assumptions on {name}" for name in sorted(names)]
    notes = ("time ran out before the conflicting subset was minimal",) if blocks else ()
    whole = (
        Evidence("fewer_hypotheses", {"dropped": tuple(sorted(dropped))}, (evidence,))
        if dropped
        else evidence
    )
    return Finding(whole, described(evidence), notes, conflict=tuple(dict.fromkeys(conflict)))
