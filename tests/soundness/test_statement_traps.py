"""What may get lost between the text of a claim and its problem."""

import json

import pytest
import sympy as sp

from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.theorems.regularity import regularity_guards
from itocheck.proofs.decide import decide
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Fails
from itocheck.proofs.problems import prepare
from itocheck.proofs.verdicts import started
from itocheck.reader import loads
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.guards import symbols_of
from itocheck.symbolic.nodes import Int, symbol, t
from itocheck.symbolic.signs import truth

GENEROUS, BRIEF = 60, 2
KERNEL = "[kernels.f]\nsupport = [0, 1]"
PLANE = "dx = dW;dy = dW"


def claim(statement, equations="dx = -x*dt + dW", given="", domain="", scenario="", tables="", keys=""):
    def listed(items):
        return json.dumps([item for item in items.split(";") if item])

    fixed = f'scenario = "one"\n[scenarios.one]\n{scenario}' if scenario else ""
    return loads(
        f'title = "A trap"\n[model]\nparameters = ["a"]\nnoises = ["W"]\ndomain = {listed(domain)}\n'
        f'equations = {listed(equations)}\n{tables}\n[[claim]]\nid = "trap"\nstatement = "{statement}"\n'
        f"given = {listed(given)}\n{keys}\n{fixed}\n"
    ).claims[0]


def verdict(*parts, seconds=GENEROUS, **keys):
    return next(decide(claim(*parts, **keys), seconds)).name


@pytest.mark.parametrize(
    "integral",
    [
        "integral(x(t - s), s, 0, y^2)",
        "integral(x(u), u, t - abs(y(t - 1)), t)",
        "integral(integral(x(t - s), s, 0, u), u, 0, y^2)",
    ],
)
def test_a_delay_that_depends_on_the_state_is_refused(integral):
    with pytest.raises(InputError, match="must not depend on the state"):
        claim(f"{integral} >= 0", PLANE)


def test_a_limit_may_be_a_state_where_it_dates_nothing():
    assert verdict("integral(x(t - 1)^2*u^2, u, 0, y^2) >= 0", PLANE) == "proved"


def test_a_second_derivative_that_jumps_gives_no_value():
    rate = "L[integral(abs(u), u, 0, x)]"
    assert verdict(f"abs({rate}) == 1/2", "dx = dW", seconds=BRIEF) == "undecided"
    assert verdict(f"{rate} == 0", "dx = dW", "x == 0", seconds=BRIEF) == "undecided"
    assert verdict(f"{rate} == 1/2", "dx = dW", "x > 0") == "proved"
    assert verdict(f"{rate} == abs(x)", "dx = dt") == "proved"


def _holds_with_a_point_mass_at_one(guard, variable):
    def placed(side):
        return side.xreplace(dict.fromkeys(side.atoms(Int), sp.S.One)).xreplace({variable: sp.S.One})

    return any(all(truth(relation.map(placed)) for relation in both) for both in guard.holds)


@pytest.mark.parametrize(("steady", "bounded"), [("1 - {}", False), ("2 - {}", True)])
def test_a_denominator_must_not_need_a_point_mass(steady, bounded):
    # With f = dirac(1), 1 - s + the mass up to s is positive on [0, 1], and yet tends to 0.
    quotient = "1/(" + steady + " + integral(f(u), u, 0, {}))"
    (guard,) = prepare(claim(f"integral({quotient.format('s', 's')}, s, 0, 1) >= 0", tables=KERNEL)).guards
    assert _holds_with_a_point_mass_at_one(guard, guard.ranges[0].variable) == bounded
    model = claim("x >= 0", f"dx = {quotient.format('t', 't')}*dt", tables=KERNEL).model
    (guard,) = regularity_guards(model, model.drift[0], False)
    assert _holds_with_a_point_mass_at_one(guard, t) == bounded


def test_a_case_split_does_not_recur_to_show_that_it_is_defined():
    found = next(decide(claim("abs(x^a) >= 0", given="abs(x^a) > 1"), BRIEF))
    assert not any("RecursionError" in note for note in found.finding.notes)


@pytest.mark.parametrize(
    ("statement", "equation", "expected"),
    [
        ("initial[x/(1 - t)] == 1", "dx = dW", "proved"),
        ("initial[L[x]] == 1", "dx = dt/(1 - t)", "proved"),
        ("E[x] == initial[x*sqrt(1 - t)]", "dx = dW", "proved"),
        ("initial[x*t/t] == 1", "dx = dW", "refuted"),
        ("initial[x]/(1 - t) != 0", "dx = dW", "refuted"),
    ],
)
def test_the_time_is_zero_inside_initial_only(statement, equation, expected):
    assert verdict(statement, equation, scenario="initial = { x = 1 }") == expected


@pytest.mark.parametrize("statement", ["L[x] < inf", "L[x] - L[x] == 0", "a*L[x] == 0"])
def test_an_operator_that_cancels_must_still_be_defined(statement):
    assert verdict(statement, "dx = dt/x", scenario="a = 0") == "refuted"


def test_a_hypothesis_holds_only_where_its_operators_are_defined():
    assert verdict("x != 0", "dx = dt/x", "L[x] < inf") == "proved"


@pytest.mark.parametrize(
    ("statement", "equation", "wrong"),
    [
        ("E[exp(x^2)] - E[exp(x^2)] == 0", "dx = dW", "proved"),  # infinite from t = 1/2 on
        ("a*E[log(x)] + initial[x] == 1", "dx = -dt", "proved"),  # undefined from t = 1 on
        ("0*E[1/x] == 0", "dx = -x*dt", "refuted"),  # x never vanishes
        ("initial[1/x] - initial[1/x] == 0", "dx = dW", "refuted"),
    ],
)
def test_a_mean_or_a_start_that_cancels_leaves_no_pointwise_claim(statement, equation, wrong):
    assert verdict(statement, equation, scenario="a = 0\ninitial = { x = 1 }", seconds=BRIEF) != wrong


@pytest.mark.parametrize("domain", ["x > 0", "x > y > 0"])
def test_a_history_that_leaves_the_domain_is_no_counterexample(domain):
    keys = {"domain": domain, "scenario": 'initial = { x = "1 + a*sin(t)" }'}
    assert verdict("initial[x(t - 1)] > 0", PLANE, seconds=BRIEF, **keys) != "refuted"
    hypotheses = started(prepare(claim("E[x] == 1", PLANE, **keys))).given
    assert any(symbol("a") in symbols_of(guard) for condition in hypotheses for guard in condition.guards)


def test_nor_is_a_start_on_the_boundary():
    assert (
        verdict("initial[x] > 0", domain="x > 0", scenario="initial = { x = 0 }", seconds=BRIEF) != "refuted"
    )


def test_an_odd_root_is_not_undefined_because_its_exponent_is_a_parameter():
    problem = prepare(claim("x^a < 0"))

    def undefined_at(exponent):
        point = Assignment({symbol("a"): exponent, symbol("x"): sp.S.NegativeOne})
        data = {"witness": point, "guard": problem.guards[0], "box": ()}
        return premises_of(Fails(problem), Evidence("undefined", data))

    assert not undefined_at(sp.S.Half)
    with pytest.raises(Rejected, match="not shown to fail"):
        undefined_at(sp.Rational(1, 3))


def test_constants_that_cannot_be_chosen_refute_any_statement():
    assert verdict("x^2 >= 0", keys='choose = { c = "0 < c < a" }') == "refuted"


def test_a_support_cannot_hide_where_it_is_undefined():
    with pytest.raises(InputError, match="cancels in the support"):
        claim("a != 0", tables='[kernels.f]\nsupport = [0, "1 + a/a"]')
