"""True claims are proved with evidence that survives saving, and their near misses are not."""

import json
import tomllib
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import case

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Fails, Hints, Holds, Impossible, Obligation, Setting
from itocheck.proofs.search.pointwise import (
    find_constants,
    prove,
    prove_impossible,
    prove_obligation,
    refute_choice,
)
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import symbol
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.serial import decode, encode

PAIRS = tomllib.loads((Path(__file__).parent / "pairs.toml").read_text(encoding="utf-8"))["pairs"]
AMPLE = 300


def saved(evidence):
    data = decode(json.loads(json.dumps(encode(dict(evidence.data)))))
    return Evidence(evidence.rule, data, tuple(map(saved, evidence.parts)))


@pytest.mark.parametrize(
    ("model", "hypotheses", "true", "false"), PAIRS, ids=[pair[2][:50] for pair in PAIRS]
)
def test_a_true_claim_is_proved_and_its_near_miss_is_not(stated, model, hypotheses, true, false):
    problem, hints = stated(model, true, *hypotheses)
    finding = prove(problem, hints, Budget.of(AMPLE))
    assert finding.evidence, finding.notes
    check(Holds(problem), saved(finding.evidence))
    miss, hints = stated(model, false, *hypotheses)
    assert prove(miss, hints, Budget.of(0.3)).evidence is None
    with pytest.raises(Rejected):
        check(Holds(miss), finding.evidence)


def test_a_failed_identity_gives_the_difference():
    finding = prove(*case("two_group_sir", "c4"), Budget.of(AMPLE))
    s1, S1, I1 = map(symbol, ("s1", "S1", "I1"))
    assert finding.evidence is None
    assert sp.expand(finding.formulas["difference"] + s1**2 * S1**2 * I1**2) == 0


def test_a_cancelled_denominator_is_named():
    finding = prove(*case("soundness_traps", "c6"), Budget.of(AMPLE))
    assert finding.evidence is None
    assert "x - 1" in finding.notes[0]


def test_a_false_lemma_is_not_used(stated):
    finding = prove(*stated("positives", "x > 2", more='lemmas = ["x > 3"]'), Budget.of(AMPLE))
    assert finding.evidence is None
    assert any("x > 3" in note for note in finding.notes)


def test_lemmas_close_a_gap_and_are_reported(stated):
    statement = "integral(f(s)*S(t - s), s, 0, h)*integral(f(s)/S(t - s), s, 0, h) >= 1"
    mean = "integral(f(r)*S(t - r), r, 0, h)"
    lemma = f"integral(f(s)*(S(t - s) - {mean})^2/S(t - s), s, 0, h) >= 0"
    problem, hints = stated("bounded", statement, more=f'lemmas = ["{lemma}"]')
    finding = prove(problem, hints, Budget.of(AMPLE))
    check(Holds(problem), saved(finding.evidence))
    assert finding.hints == (f"lemma: {lemma}",)


@pytest.mark.parametrize(("offered", "used"), [("r + sigma^2", True), ("r/2", False)])
def test_offered_values_are_checked(stated, offered, used):
    problem, hints = stated("logistic", "L[x] <= c*x", "c: c > 0", more=f'values = {{ c = "{offered}" }}')
    finding = prove(problem, hints, Budget.of(AMPLE))
    check(Holds(problem), finding.evidence)
    assert bool(finding.hints) == used


def test_found_constants_lie_between_the_known_bounds():
    problem, _ = case("two_group_sir", "c2")
    (c,) = problem.chosen
    relations = [Relation(c, ">"), *problem.statement.relations]
    values = find_constants(problem.setting, [c], relations, Budget.of(AMPLE))
    point = {"b11": 1, "b12": 2, "b21": 1, "b22": 2, "mu": 1, "gamma": 3}
    # b12/(k - b22) < c < (k - b11)/b21
    assert 1 < values[c].subs({symbol(name): value for name, value in point.items()}) < 3
    goal = Obligation(problem.setting, relations[1].map(lambda side: side.xreplace(values)))
    check(goal, prove_obligation(goal, Budget.of(AMPLE)))


def test_no_weight_works_beyond_the_threshold():
    problem, hints = case("linear_delay", "c3")
    finding = refute_choice(problem, hints, Budget.of(AMPLE))
    check(Fails(problem), saved(finding.evidence))
    a, b, sigma = (finding.witness.values[symbol(name)] for name in ("a", "b", "sigma"))
    assert abs(b) + sigma**2 / 2 > a


def test_no_constant_is_large_enough(stated):
    problem, hints = stated("logistic", "L[x] >= -C", "C: C > 0")
    finding = refute_choice(problem, hints, Budget.of(AMPLE))
    check(Fails(problem), saved(finding.evidence))
    true, _ = stated("logistic", "L[x] <= C", "C: C > 0")
    with pytest.raises(Rejected):
        check(Fails(true), finding.evidence)
    assert refute_choice(true, Hints(), Budget.of(1)).evidence is None


@pytest.mark.parametrize(
    ("model", "hypotheses", "conflict"),
    [
        ("reals", ["a < b", "x > 1", "y > x", "y^2 < 1"], {"x > 1", "y > x", "y^2 < 1"}),
        ("reals", ["a < b", "1 > 2"], {"1 > 2"}),
        ("positives", ["log(x) > x - 1", "a < b"], {"log(x) > x - 1"}),
        ("positives", ["exp(x) < 2", "log(x) > 0"], {"exp(x) < 2", "log(x) > 0"}),
        ("bounded", ["G(k) > k", "beta < 1"], {"G(k) > k", "the assumptions on G"}),
    ],
)
def test_the_conflicting_subset_is_minimal(stated, model, hypotheses, conflict):
    setting = stated(model, "1 > 0", *hypotheses)[0].setting
    finding = prove_impossible(setting, Budget.of(AMPLE))
    check(Impossible(setting), saved(finding.evidence))
    assert set(finding.conflict) == conflict


def test_hypotheses_that_barely_hold_are_not_vacuous(stated):
    setting = stated("positives", "1 > 0", "log(x) >= x - 1")[0].setting
    assert prove_impossible(setting, Budget.of(1)).evidence is None


x, y = symbol("x"), symbol("y")
QUADRANT = Setting(Model(parameters=(x, y))).assuming(Relation(x, ">"), Relation(y, ">"))
# Each is nonnegative on the quadrant, and zero at x = y = 1.
TIGHT = [
    x - 1 - sp.log(x),
    x / y - 1 - sp.log(x / y),
    sp.exp(x - y) - 1 - x + y,
    (x - y) ** 2 / x,
    sp.Abs(x - 1) - (1 - x),
    x + y - 2 * sp.sqrt(x * y),
    sp.Max(x, y) - x,
]


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 5), st.sampled_from(TIGHT)), min_size=1, max_size=2))
def test_a_planted_violation_is_never_proved(terms):
    gap = sp.Add(*(weight * term for weight, term in terms))
    assert gap.subs({x: 1, y: 1}) == 0
    for relation in (Relation(gap, ">"), Relation(gap, ">=", sp.Rational(1, 10**12))):
        assert prove_obligation(Obligation(QUADRANT, relation), Budget.of(0.2)) is None
