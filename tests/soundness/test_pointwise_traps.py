"""Pointwise claims at the edges of the rules, and evidence that aims at those edges."""

import json

import pytest
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.goals import Converges, Defined, WhereDefined
from itocheck.proofs.checker.pointwise.laws import implications
from itocheck.proofs.checker.witness import value_at
from itocheck.proofs.checker.witness.conditions import unmet
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Fails, Obligation
from itocheck.proofs.problems import prepare
from itocheck.proofs.search.pointwise.prover import first_search
from itocheck.reader import loads
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, dirac
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.nodes import Int, call, density, symbol
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Guard, Relation

a, b, c, s, x = map(symbol, "abcsx")
ONE, ZERO = sp.S.One, sp.S.Zero
HEAD = """
title = "A trap"
[model]
parameters = ["a", "b"]
noises = ["W"]
equations = ["dx = -x*dt + dW"]
[kernels.f]
support = [0, "inf"]
[functions.G]
of = ["z"]
"""


def problem(statement, *given, scenario="", more=""):
    fixed = f'scenario = "one"\n[scenarios.one]\n{scenario}' if scenario else ""
    claim = f'[[claim]]\nid = "trap"\ngiven = {json.dumps(given)}\nstatement = "{statement}"\n'
    return prepare(loads(f"{HEAD}{claim}{more}\n{fixed}").claims[0])


def left(claim):
    return claim.statement.relations[0].left


def settled(goal):
    return bool(first_search(Budget.of(300)).plain.settle(goal))


def accepted(goal, rule, /, **data):
    try:
        return all(settled(premise.goal) for premise in premises_of(goal, Evidence(rule, data)))
    except Rejected:
        return False


def defined(claim):
    return all(settled(Defined(claim.setting, guard)) for guard in claim.guards)


@pytest.mark.parametrize(
    ("weight", "gives_the_mean"),
    [
        ("s", True),
        ("(1 + a^2)*(s - 1)", True),
        ("(s + s^2)", True),
        ("sqrt(s)", False),
        ("min(s, 1)", False),
        ("a*s", False),
        ("s*x(t - s)^2", False),
        ("(s - s^2/(1 + s))", False),
    ],
)
def test_a_convergent_integral_gives_no_moment_that_merely_bounds_it(weight, gives_the_mean):
    setting = problem("1 > 0", f"integral(f(s)*{weight}, s, 0, inf) < inf").setting
    mean = Int(density("f", s) * s, s, 0, sp.oo)
    assert accepted(Converges(setting, mean), "assumed_convergence") == gives_the_mean


def test_a_divergent_term_that_the_generator_splits_off_refutes_nothing():
    # The integrand is t*f(s)*s/(1 + s).
    claim = problem("L[integral(t*f(s)*(s - s^2/(1 + s)), s, 0, inf)] >= 0")
    heavy = Distribution(pieces=((1 / (1 + LAG) ** 2, ZERO, sp.oo),))
    point = Assignment({a: ONE, b: ONE, x: ONE}, {"G": sp.Lambda(s, s)}, {"f": heavy})
    for integral in left(claim).atoms(Int):
        assert not accepted(Fails(claim), "divergent", witness=point, integral=integral)


def test_an_inner_integral_that_converges_need_not_be_bounded():
    # It grows like log(s), and some kernels have no such moment.
    claim = problem("integral(f(s)*integral(tanh(exp(s - u))/(1 + u), u, 0, inf), s, 0, inf) >= 0")
    assert ((Relation(left(claim), "<", sp.oo),),) in [guard.holds for guard in claim.guards]


@pytest.mark.parametrize(
    ("denominator", "integrable"),
    [("(s + 1 - sign(s))^2", False), ("2 + sign(s)", True), ("sign(s + 1)", True)],
)
def test_a_denominator_that_jumps_must_not_tend_to_zero(denominator, integrable):
    guards = problem(f"integral(1/({denominator}), s, 0, 1) >= 0").guards
    assert (unmet(guards, Assignment()) is None) == integrable


def test_a_root_with_a_vanishing_factor_gives_no_sign_to_the_others():
    hypothesis = "sqrt(a^2*b) <= 1"
    assert not settled(Obligation(problem("1 > 0", hypothesis).setting, Relation(b, ">=")))
    assert settled(Obligation(problem("1 > 0", hypothesis, "a > 0").setting, Relation(b, ">=")))
    assert settled(Obligation(problem("1 > 0", hypothesis).setting, Relation(a**2 * b, "<=", 1)))


@pytest.mark.parametrize(("hypothesis", "value"), [("sqrt(a^2*b) <= 1", "b = -1"), ("a^(1/3) < 0", "a = -8")])
def test_a_scenario_does_not_falsify_a_hypothesis_that_may_hold(hypothesis, value):
    with pytest.raises(Unsupported, match="it is open"):
        problem("1 > 0", hypothesis, scenario=value)


def test_an_odd_root_of_a_negative_number_is_not_read_as_zero():
    with pytest.raises(InputError, match="odd root"):
        problem("1 > 0", "(-8)^(1/3) < 0")


def test_an_instance_is_not_defined_merely_because_the_general_relation_is():
    setting = problem("1 > 0", "a == 0").setting
    general, vanishes = Relation(sp.sqrt(c * b), ">="), (Relation(c, "=="),)
    goal = Obligation(setting, Relation(sp.sqrt(a**2 * b), ">="))
    evidence = Evidence("instance", {"picks": ((c, a**2, vanishes),), "relation": general, "guards": ()})
    assert not all(settled(premise.goal) for premise in premises_of(goal, evidence)[:-1])

    converges = Guard("", ((Relation(Int(c * sp.exp(-b * s), s, 0, sp.oo), "<", sp.oo),),))
    goal = Obligation(setting, Relation(ONE, ">"), (Guard("", ((Relation(b, ">"),),)),))
    data = {"picks": ((c, a, vanishes),), "relation": goal.relation, "guards": (converges,)}
    assert not all(settled(premise.goal) for premise in premises_of(goal, Evidence("instance", data))[:-1])


def test_a_constant_may_serve_where_a_factor_of_its_root_vanishes():
    # c = 0 serves for every x.
    claim = problem("sqrt(x*(c - 1)) >= 0", "x == 0", more='choose = { c = "c == 0" }')
    parameters = Assignment({a: ONE, b: ONE}, {"G": sp.Lambda(s, s)}, {"f": dirac(ONE)})
    evidence = Evidence("no_choice", {"parameters": parameters, "histories": (((x, c**2),),)})
    assert not settled(premises_of(Fails(claim), evidence)[-1].goal)


@pytest.mark.parametrize("lag", [0, sp.S.Half, 1])
def test_reversed_limits_change_only_the_sign_of_a_point_mass(lag):
    point = Assignment(kernels={"f": dirac(sp.S(lag))})
    for lower, upper, mass in [(0, 1, 1), (1, 0, -1), (sp.oo, 0, -1), (lag, lag, 1), (3, 2, 0)]:
        assert value_at(Int(density("f", s), s, lower, upper), point) == mass


def test_a_range_without_length_may_have_mass():
    goal = WhereDefined(problem("1 > 0").setting, Relation(Int(density("f", s), s, 0, 0), "=="))
    assert not accepted(goal, "box_subdivision", box=(), cuts=(None,))


def test_a_fixed_function_does_not_capture_the_variable_of_an_integral():
    claim = problem("integral(G(s), s, 0, 1) > 0", scenario='G = "integral(z*u, u, 0, 1)"')
    assert normal_form(left(claim)) == sp.Rational(1, 4)


def test_integration_by_parts_does_not_miss_a_jump_in_a_limit():
    double = left(problem("integral(integral(x(t - 1 - u), u, 0, sign(s - 1)), s, 0, 2) > 0"))
    assert value_at(normal_form(double) - double, Assignment({x: ONE})) == 0


def test_an_integral_does_not_hide_a_jump_in_time():
    statement = "L[integral(sign(t - 1), s, 0, 1)] == 0"
    assert not defined(problem(statement))
    assert defined(problem(statement, "t > 1"))


@pytest.mark.parametrize("sense", [">", ">="])
def test_a_stratonovich_noise_averages_over_the_past_only_if_its_lag_moves(sense):
    text = (
        f'title = "A trap"\n[model]\nparameters = ["a"]\nassume = ["a {sense} 0"]\nnoises = ["W"]\n'
        'calculus = "stratonovich"\nequations = ["dx = integral(x(t - a*s), s, 0, 1)*dW"]'
    )
    if sense == ">":
        assert loads(text).scope().model.drift == (0,)
    else:
        with pytest.raises(InputError, match="may be 0"):
            loads(text)


@pytest.mark.parametrize(
    ("name", "argument"),
    [
        ("additivity", (Int(density("f", s), s, 0, 2), ONE)),
        ("reversal", (Int(density("f", s), s, 1, 1),)),
        ("partial_mass", (Int(s * density("f", s), s, 0, 2),)),
        ("jensen", (Int(density("f", s) * s, s, 0, sp.oo),)),
        ("laplace", (a, -ONE, ZERO)),
        ("power_step", (a, b, -ONE)),
        ("congruence", (sp.sin(a), sp.cos(b))),
    ],
)
def test_a_law_refuses_what_it_is_not_about(name, argument):
    with pytest.raises(Rejected):
        implications(context_of(problem("1 > 0").setting), name, argument)


def test_a_function_without_a_shape_is_neither_monotone_nor_concave():
    context, values = context_of(problem("1 > 0").setting), tuple(call("G", z) for z in (a, b, x))
    assert not implications(context, "monotone", values[:2])
    assert not implications(context, "chord", values)
    assert not implications(context, "jensen", (Int(call("G", s), s, 0, 1),))
