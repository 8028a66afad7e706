"""Goals that fall apart as they are written: products, and sums with integrals of one sign."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import ALLOWED
from itocheck.proofs.checker.pointwise.choice import with_values
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.fractions import (
    Fractions,
    atoms_of,
    expanded,
    factored,
    factors_of,
    order_of,
)
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.pointwise.reduction import varies
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Obligation
from itocheck.proofs.search.pointwise.equalities import solutions
from itocheck.proofs.search.pointwise.facts import is_sign_of_symbol
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import from_facts, summed
from itocheck.symbolic.derivative import free_in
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
        and len(product[1]) > 0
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


def by_free_parameter(goal: WhereDefined, search: Search) -> Evidence | None:
    """If g + p^k h >= 0 for all p > 0, such as a noise intensity, then g >= 0 and h >= 0."""
    context, relation = context_of(goal.setting), goal.relation
    gap = search.canonical(context)(relation.gap)
    field = Fractions([gap])
    numerator, denominator = field.read(gap)
    tied = [
        *(atom for atom in field.atoms if not atom.is_Symbol),
        *(r.gap for r in context.known if not is_sign_of_symbol(r)),
    ]
    bound = frozenset().union(*map(free_in, tied))
    for index, name in enumerate(field.atoms) if relation.sense in (">", ">=") else ():
        powers = {monomial[index] for monomial in numerator.monoms()}
        free = (
            name.is_Symbol
            and name not in bound
            and not varies(context, name)
            and not denominator.degrees()[index]
        )
        weight = name ** int(max(powers, default=0))
        if free and len(powers) == 2 and 0 in powers and -1 not in context.signs(weight):
            first = Relation(relation.gap.xreplace({name: sp.S.Zero}), relation.sense)
            second = Relation(factored((gap - gap.xreplace({name: sp.S.Zero})) / weight), ">=")
            if search.shows(context, second) and search.shows(context, first):
                summed(search, context, relation, [(sp.S.One, first), (weight, second)])
            return search.known(goal)
    return None


def _renamed(expression: Expr, old: Expr, new: Expr) -> Expr:
    moved = expression.xreplace({old: new})
    inside = (atom for atom in atoms_of(moved) if isinstance(atom, sp.log | sp.Pow))
    return factored(moved.xreplace({atom: atom.func(*map(expanded, atom.args)) for atom in inside}))


def by_abbreviation(goal: WhereDefined, search: Search) -> Evidence | None:
    """Name a sum under a log or a power, such as a total population, if its terms occur in no other way."""
    context, relation = context_of(goal.setting), goal.relation
    gap, name = search.canonical(context)(relation.gap), context.fresh(relation)
    for atom in sorted((a for a in atoms_of(gap) if isinstance(a, sp.log | sp.Pow)), key=order_of):
        total = atom.args[0]
        members = [x for x in context.model.states if x in free_in(total)]
        value = next((v for x, v, rate in solutions(total - name) if x in members and rate.is_Rational), None)
        if len(members) < 2 or value is None:
            continue
        member = next(x for x in members if x not in free_in(value))
        general = Relation(_renamed(gap, member, value), relation.sense)
        if general.has(*members):
            continue
        known = (Relation(_renamed(r.gap, member, value), r.sense) for r in context.known if r.has(member))
        signs = (
            sign
            for op in (">", ">=")
            if search.side.shows(context, Relation(total, op))
            for sign in [Relation(name, op)]
        )
        properties = (*(r for r in known if not r.has(*members)), *islice(signs, 1))
        special = with_values(Obligation(goal.setting, general), {name: total})
        if search.apply(special, "instance", picks=((name, total, properties),), relation=general, guards=()):
            search.derives(context, special.relation, "more_guards", guards=special.guards)
            summed(search, context, relation, [(sp.S.One, special.relation)])
        return search.known(goal)
    return None
