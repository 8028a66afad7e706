"""The searcher proves each example with a certificate, and finds values that break each near miss."""

import pytest
import sympy as sp
from algebra.entailments import cvc5_answer, entailment, holds_at
from algebra.examples import EXAMPLES

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check
from itocheck.proofs.search.algebra import counter_model, prove
from itocheck.symbolic.nodes import symbol

EASY_FOR_CVC5 = [
    "chain",
    "box",
    "simplex",
    "young",
    "reciprocal",
    "nonzero",
    "circle",
    "minimum",
    "multiplier",
]


def rules_of(evidence):
    return {node.rule for node in evidence.walk()}


def near_miss(name):
    text, old, new = EXAMPLES[name]
    return entailment(text.replace(old, new))


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_true_entailment_gets_a_certificate(name):
    goal = entailment(EXAMPLES[name][0])
    evidence = prove(goal, Budget.of(120))
    check(goal, evidence)
    assert "z3" not in rules_of(evidence)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_near_miss_has_a_counter_model_and_no_proof(name):
    goal = near_miss(name)
    values = counter_model(goal, Budget.of(120))
    assert all(holds_at(fact, values) for fact in goal.facts)
    assert not holds_at(goal.conclusion, values)
    assert prove(goal, Budget.of(120)) is None


@pytest.mark.parametrize("name", EASY_FOR_CVC5)
def test_cvc5_agrees_on_the_exported_problem(name):
    assert cvc5_answer(entailment(EXAMPLES[name][0])) == "unsat"
    assert cvc5_answer(near_miss(name)) == "sat"


def test_an_irrational_counter_model_is_exact():
    values = counter_model(entailment("x^2 == 2; y^3 + y == 1 |- x > y"), Budget.of(120))
    assert values[symbol("x")] == -sp.sqrt(2)
    assert float(values[symbol("y")]) == pytest.approx(0.6823278038280193)


def test_a_counter_model_at_an_isolated_point_is_found():
    values = counter_model(
        entailment("2*x*z == 1; 3*z != 1 |- (2 - 3*z)*(1 - 2*x*z) + (z^2 - z)^2 != 0"), Budget.of(120)
    )
    assert values == {symbol("x"): sp.Rational(1, 2), symbol("z"): 1}


def test_z3_settles_schurs_inequality():
    goal = entailment("x, y, z >= 0 |- x*(x - y)*(x - z) + y*(y - x)*(y - z) + z*(z - x)*(z - y) >= 0")
    evidence = prove(goal, Budget.of(120))
    check(goal, evidence)
    assert "z3" in rules_of(evidence)


def test_many_idle_facts_do_not_hide_a_proof():
    idle = "".join(f"0 <= j{k} <= K; j{k}^2 <= q{k}; e{k} >= 1 + j{k}; " for k in range(25))
    goal = entailment(f"b K : {idle} b > 0; 0 < S < K |- 2*b*S*x*j7 <= b*K*(x^2 + q7)")
    evidence = prove(goal, Budget.of(120))
    check(goal, evidence)
    assert "z3" not in rules_of(evidence)


def test_a_spent_budget_ends_the_search():
    assert prove(entailment(EXAMPLES["motzkin"][0]), Budget.of(0)) is None


@pytest.mark.parametrize(
    ("text", "true"), [("|- 1 > 0", True), ("|- 0 > 0", False), ("1 < 0 |- 0 > 0", True)]
)
def test_goals_without_symbols(text, true):
    assert (prove(entailment(text), Budget.of(120)) is not None) == true
    assert counter_model(entailment(text), Budget.of(120)) == (None if true else {})
