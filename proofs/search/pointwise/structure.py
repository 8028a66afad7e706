"""Goals that fall apart as they are written: products, and sums with integrals of one sign."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import ALLOWED
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.fractions import factors_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import from_facts, summed
from itocheck.symbolic.nodes import Expr, Int, Past
from itocheck.symbolic.relations import Relation

MOST_SIGNED_TERMS = 8


def _open_factors(search: Search, goal: WhereDefined) -> tuple[int, list[tuple[Expr, int]]] | None:
    """If the gap is a product: the sign of its evident factors, and the other factors with their powers."""
    context, gap, sense = context_of(goal.setting), goal.relation.gap, goal.relation.sense
    if gap.is_Mul and gap.has(Int):
        constant, factors = (
            sp.S.One,
            [(f.base, int(f.exp)) if f.is_Pow and f.exp.is_Integer else (f, 1) for f in gap.args],
        )
    else:
        constant, factors = factors_of(search.canonical(context)(gap))
    if sense == "==" or (len(factors) <= 1 and all(power == 1 for _, power in factors)):
        return None
    sign, open_ = int(sp.sign(constant)), []
    for factor, power in factors:
        signs = context.signs(factor**power)
        if way := next((way for way in (1, -1) if {way * s for s in signs} <= ALLOWED[sense]), 0):
            sign *= way
        else:
            open_.append((factor, power))
    shed = [f for f, power in factors if power > 0 and (f, power) not in open_ and not f.is_Symbol]
    return (sign, open_) if shed or len(open_) != 1 or not open_[0][0].is_Add else None


def by_factors(goal: WhereDefined, search: Search) -> Evidence | None:
    """The sign of each factor by itself. Those goals are smaller, and they recur."""
    context, sense = context_of(goal.setting), goal.relation.sense
    if (product := _open_factors(search, goal)) is None:
        return None
    (sign, factors), facts = product, []
    for k, (factor, power) in enumerate(factors):
        if sense == "!=" or power % 2 == 0:
            options = [(1, Relation(factor, "!="))]
        else:
            options = [
                (way, _signed(factor, way, sense)) for way in ((sign,) if k == len(factors) - 1 else (1, -1))
            ]
        way, fact = next(
            ((w, r) for w, r in options if r.gap != goal.relation.gap and search.shows(context, r)), (0, None)
        )
        if fact is None:
            return None
        sign *= way
        facts.append(fact)
    return from_facts(search, goal, facts) if sign > 0 or sense == "!=" else None


def _signed(factor: Expr, way: int, sense: str) -> Relation:
    return Relation(factor, sense if way > 0 else sense.replace(">", "<"))


def is_decided_by_factors(search: Search, goal: WhereDefined) -> bool:
    """Whether a side condition that `by_factors` did not prove is best given up."""
    product = _open_factors(search, goal)
    return (
        product is not None
        and 0 < len(product[1])
        and (len(product[1]) == 1 or not any(f.is_Add for f, _ in product[1]))
    )


def _summands(gap: Expr) -> list[Expr]:
    """The terms of a sum, with brackets opened where they hold integrals."""
    terms = []
    for term in sp.Add.make_args(gap):
        sums = [
            factor
            for factor in sp.Mul.make_args(term)
            if factor.is_Add and factor.has(Int) and factor.has(Past)
        ]
        if len(sums) == 1:
            terms += [part for inner in sums[0].args for part in _summands(inner * (term / sums[0]))]
        else:
            terms.append(term)
    return terms


def by_signed_integrals(goal: WhereDefined, search: Search) -> Evidence | None:
    """Drop the integrals if each is nonnegative, as in a lower bound on a functional."""
    context, relation = context_of(goal.setting), goal.relation
    terms = _summands(relation.gap)
    signed = [Relation(term, ">=") for term in terms if any(node.has(Past) for node in term.atoms(Int))]
    if relation.sense not in (">", ">=") or not 0 < len(signed) <= MOST_SIGNED_TERMS or len(terms) == 1:
        return None
    signed.sort(key=lambda fact: not fact.left.could_extract_minus_sign())
    if signed[0].left.could_extract_minus_sign():
        return None
    rest = Relation(sp.Add(*terms) - sp.Add(*(fact.left for fact in signed)), relation.sense)
    if all(replace(search, tactics=1).shows(context, fact) for fact in signed) and search.shows(
        context, rest
    ):
        summed(search, context, relation, [(sp.S.One, fact) for fact in (rest, *signed)])
    return search.known(goal)
