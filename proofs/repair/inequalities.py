"""A false inequality: a condition under which it holds, its best constant, or the terms that it lacks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Setting
from itocheck.proofs.repair.clouds import is_constant, on_parameters, with_variables
from itocheck.proofs.repair.conditions import Inequalities, for_some_constants
from itocheck.proofs.repair.drafts import Proposal
from itocheck.proofs.repair.extremes import best_constant
from itocheck.proofs.repair.identities import is_zero
from itocheck.proofs.repair.necessity import fails_throughout, is_necessary
from itocheck.proofs.repair.selection import counterexample
from itocheck.proofs.repair.slots import Slot, claimed_side, slots
from itocheck.proofs.repair.wording import WEAK, abbreviated, listing, plus, strictly
from itocheck.proofs.repair.workshop import Case, seems_true
from itocheck.proofs.statements import Pointwise
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import Expr, Int
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.printing import text
from itocheck.symbolic.readable import readable
from itocheck.symbolic.relations import MIRRORED, Condition, Relation

SLOTS_TRIED = 8
MOST_TERMS = 40


def relations_of(case: Case) -> tuple[Relation, ...]:
    statement = case.problem.statement
    return statement.relations if isinstance(statement, Pointwise) else ()


def _failing(case: Case) -> list[int]:
    """The places in the chain at which an inequality is seen to fail."""
    relations = relations_of(case)
    bounds = [k for k, relation in enumerate(relations) if relation.sense in (">", ">=")]
    if len(relations) == 1:
        return bounds
    return [k for k in bounds if counterexample(case.setting, [relations[k]], case.budget) is not None]


def under(case: Case, conditions: Sequence[Relation]) -> Iterator[Proposal]:
    """The claim under these conditions as they are, then under their strict forms."""
    nonzero = {c.relation.gap for c in case.setting.given if c.relation.op == "!="}
    conditions = [strictly([r])[0] if {r.gap, -r.gap} & nonzero else r for r in conditions]
    for form in (conditions, strictly(conditions)) if conditions else ():
        added = case.phrases(form)
        yield Proposal(case.draft.assuming(added), f"it holds if {listing(added)}")


def conditions_on_parameters(case: Case) -> Iterator[list[Relation]]:
    problem, relations = case.problem, relations_of(case)
    if not problem.chosen:
        return Inequalities(case.shop, case.setting, relations).on_parameters()
    choices = [condition.relation for condition in problem.choices]
    return for_some_constants(case.shop, case.setting, relations, problem.chosen, choices)


def parameter_conditions(case: Case) -> Iterator[Proposal]:
    for conditions in conditions_on_parameters(case):
        yield from under(case, conditions)


def state_conditions(case: Case) -> Iterator[Proposal]:
    if not case.problem.chosen:
        for conditions in Inequalities(case.shop, case.setting, relations_of(case)).on_variables():
            yield from under(case, conditions)


def weak_signs(case: Case) -> Iterator[Proposal]:
    weak = case.chain.with_signs(WEAK)
    if weak != case.chain:
        yield Proposal(case.draft.stating(str(weak)), "the two sides can be equal")


def _is_best(
    case: Case, setting: Setting, relation: Relation, bounds: list[Relation], budget: Budget
) -> bool:
    def fails(more: list[Relation]) -> bool:
        return fails_throughout(case.shop, setting.assuming(*more), [relation])

    conditions = [Condition(bound, guards_of(bound.gap)) for bound in bounds]
    return is_necessary(on_parameters(setting), conditions, fails, budget)


def _values(case: Case, index: int, slot: Slot) -> Iterator[tuple[Expr, bool, Proposal]]:
    old = relations_of(case)[index]
    sides = (slot.template, old.right) if slot.side == index else (old.left, slot.template)
    relation = Relation(sides[0], WEAK.get(old.op, old.op), sides[1])
    if (found := best_constant(case.shop, case.setting, relation, slot.unknown, slot.value)) is not None:
        value, bounds, exact = found
        new, filled = slot.term(value), slot.filled(value)
        best = partial(_is_best, case, with_variables(case.setting, [slot.unknown]), relation, bounds)
        for chain in dict.fromkeys((filled, filled.with_sign(index, relation.op))):
            why = f"it holds with {new} in place of {slot.old}"
            yield value, exact, Proposal(case.draft.stating(str(chain)), why, ((slot.old, new),), best)


def best_constants(case: Case, drastic: list[Proposal]) -> Iterator[Proposal]:
    """Changes that keep the sign of a constant. The others join `drastic`."""
    for index in _failing(case) if not case.problem.chosen else ():
        side = claimed_side(case.chain, index)
        stateless = is_constant(case.model, relations_of(case)[index])
        places = [slot for k in (side, 2 * index + 1 - side) for slot in slots(case, k, stateless)]
        # Scaling the whole of the other side says the same as scaling this one.
        places = [s for s in places if s.side == side or s.summand.term != case.chain.sides[s.side]]
        places = [s for s in places if s.summand.before[-1:] + s.summand.after[:1] != "[]"]
        rough = []
        for slot in places[:SLOTS_TRIED]:
            for value, exact, proposal in _values(case, index, slot):
                before, after = (case.cloud.sign(entry) for entry in (slot.value, value))
                if value == 0 or slot.value == 0 or before * after < 0:
                    drastic.append(proposal)
                elif exact:
                    yield proposal
                else:
                    rough.append(proposal)
        yield from rough


def missing_terms(case: Case) -> Iterator[Proposal]:
    """The bound with those terms added that the other side can exceed it by."""
    for index in _failing(case) if not case.problem.chosen else ():
        relation, side = relations_of(case)[index], claimed_side(case.chain, index)
        gap = readable(normal_form(relation.gap, case.model), case.model)
        forms = (gap, normal_form(gap, case.model))
        for terms in dict.fromkeys(sp.Add.make_args(form) for form in forms):
            lacking = [
                x for x in terms[:MOST_TERMS] if not seems_true(case.setting, Relation(x, ">="), case.budget)
            ]
            for term in sorted(lacking, key=lambda term: -sp.count_ops(term)):
                rest = [other for other in lacking if other != term]
                if counterexample(case.setting, [Relation(gap - sp.Add(*rest), ">=")], case.budget) is None:
                    lacking = rest
            # To add the whole of the other side would say nothing.
            other = relation.right if side == index else relation.left
            copied = any(is_zero(other + sign * sp.Add(*lacking), case.model) for sign in (1, -1))
            if 0 < len(lacking) < len(terms) and not copied:
                larger = (side == index) == (relation.op[0] == ">")
                extra = text(
                    abbreviated(readable(sp.Add(*lacking) * (-1 if larger else 1), case.model), case.names)
                )
                chain = case.chain.with_side(side, plus(case.chain.sides[side], extra))
                chain = chain.with_sign(index, WEAK.get(relation.op, relation.op))
                yield Proposal(case.draft.stating(str(chain)), f"the bound lacks {extra}", (("", extra),))


def inside_integrals(case: Case) -> Iterator[Proposal]:
    """A square or an absolute value of an integral gives way to its bound by Jensen's inequality."""

    def bound(node: Expr) -> Expr:
        inner = node.args[0]
        variable, body = inner.open()
        weight = sp.S.One if inner.kernel is None else inner.kernel.func(variable)
        mass = inner.upper - inner.lower if inner.kernel is None and node.is_Pow else sp.S.One
        return mass * Int(
            weight * node.func(body / weight, *node.args[1:]), variable, inner.lower, inner.upper
        )

    def is_convex(node: Expr) -> bool:
        return (isinstance(node, sp.Abs) or (node.is_Pow and node.exp == 2)) and isinstance(node.args[0], Int)

    for index in _failing(case):
        side = claimed_side(case.chain, index)
        old = case.desk.term(case.chain.sides[side])
        if (new := old.replace(is_convex, bound)) != old:
            chain = case.chain.with_side(side, shown := text(abbreviated(new, case.names)))
            why = "the square or the absolute value belongs inside the integral"
            yield Proposal(case.draft.stating(str(chain)), why, ((case.chain.sides[side], shown),))


def reversal(case: Case) -> Iterator[Proposal]:
    for index in _failing(case):
        sign = MIRRORED[case.chain.signs[index]]
        for op in dict.fromkeys((sign, WEAK.get(sign, sign))):
            chain = case.chain.with_sign(index, op)
            yield Proposal(case.draft.stating(str(chain)), "the inequality holds the other way round")
