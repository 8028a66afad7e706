"""Generated entailments, whose truth is known from the way they are built."""

from dataclasses import replace

import pytest
import sympy as sp
from algebra.entailments import cvc5_answer, holds_at
from hypothesis import given, settings
from hypothesis import strategies as st

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.algebra.systems import system_of
from itocheck.proofs.checker.core import check
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Entailment
from itocheck.proofs.search.algebra import counter_model, prove
from itocheck.symbolic.nodes import symbol
from itocheck.symbolic.relations import NEGATED, Relation
from itocheck.symbolic.serial import decode, encode

NAMES = tuple(map(symbol, "xyz"))
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)

monomials = st.lists(st.sampled_from(NAMES), max_size=2).map(lambda factors: sp.Mul(*factors))
terms = st.builds(sp.Mul, st.sampled_from([-3, -2, -1, 1, 2, 3]), monomials)
polynomials = st.lists(terms, min_size=1, max_size=3).map(lambda parts: sp.Add(*parts))
relations = st.builds(Relation, polynomials, st.sampled_from(sorted(NEGATED)))
points = st.tuples(*[st.integers(-2, 2).map(sp.Integer)] * 3).map(lambda v: dict(zip(NAMES, v, strict=True)))


@st.composite
def true_goals(draw):
    """A sum of squares and products of facts, and a point where the facts hold."""
    point, sides = draw(points), draw(st.lists(polynomials, min_size=1, max_size=3))
    sides = [side if side.xreplace(point) >= 0 else -side for side in sides]
    products = st.lists(st.sampled_from(sides), min_size=1, max_size=2).map(lambda factors: sp.Mul(*factors))
    parts = draw(st.lists(products | polynomials.map(lambda root: root**2), min_size=1, max_size=3))
    facts = tuple(Relation(side, ">=") for side in sides)
    return Entailment(facts, Relation(sp.expand(sp.Add(*parts)), ">=")), point


@seeded
@given(true_goals())
def test_a_true_goal_is_proved_and_has_no_counter_model(case):
    goal, _ = case
    check(goal, decode(encode(prove(goal, Budget.of(120))), records=(Evidence,)))
    assert counter_model(goal, Budget.of(0)) is None


@seeded
@given(true_goals(), st.sampled_from([0, sp.Rational(1, 10**12), 1]))
def test_a_planted_violation_is_not_proved_even_with_the_true_goals_evidence(case, depth):
    goal, point = case
    gap = goal.conclusion.gap
    planted = replace(goal, conclusion=Relation(gap, ">=" if depth else ">", gap.xreplace(point) + depth))
    assert prove(planted, Budget.of(2)) is None
    with pytest.raises(Rejected):
        check(planted, prove(goal, Budget.of(120)))


@seeded
@given(st.lists(relations, max_size=3), relations)
def test_cvc5_gives_the_same_verdict(facts, conclusion):
    goal = Entailment(tuple(facts), conclusion)
    evidence = prove(goal, Budget.of(120))
    assert cvc5_answer(goal) == ("sat" if evidence is None else "unsat")
    if evidence is not None:
        check(goal, evidence)


@settings(seeded, max_examples=200)
@given(st.lists(relations, max_size=4), relations, points)
def test_tidying_keeps_every_counter_model(facts, conclusion, point):
    facts = tuple(fact if holds_at(fact, point) else fact.negated() for fact in facts)
    system = system_of(Entailment(facts, conclusion.negated() if holds_at(conclusion, point) else conclusion))
    assert all(
        sp.sign(point[name]) in signs for name, signs in zip(system.ring.symbols, system.signs, strict=True)
    )
    for fact in (*system.facts, system.conclusion.negated()):
        assert holds_at(Relation(system.ring.write(fact.poly), fact.sense), point)
