"""The checker accepts a true witness, and rejects each near miss."""

from dataclasses import replace

import pytest
import sympy as sp
from support import problem_of

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check, premises_of
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Fails, Holds, Obligation, Satisfiable, Setting
from itocheck.proofs.search.witness import certify_point, prove_rounded
from itocheck.symbolic.assignment import LAG, Assignment, Distribution, dirac, gamma, uniform
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Int, symbol, t
from itocheck.symbolic.relations import Condition, Guard, Relation

a, h, x, z = map(symbol, "ahxz")
R, ONE, HALF = sp.Rational, sp.S.One, sp.S.Half
MODEL = """
[model]
parameters = ["a", "h"]
assume = ["h > 0"]
domain = ["0 < x < 3"]
equations = ["dx = (-a*x + integral(f(s)*G(x(t - s)), s, 0, h))*dt"]
[functions.G]
of = ["z"]
where = ["z >= 0"]
assume = ["0 <= G(z) <= a*z"]
shape = ["increasing", "concave"]
[kernels.f]
support = [0, "h"]
[scenarios.steep]
G = "2*z"
"""
GOOD = Assignment({a: ONE, h: ONE, x: ONE}, {"G": sp.Lambda(z, z / (1 + z))}, {"f": dirac(ONE)})


def problem(statement="x > 0", more="", model=MODEL):
    return problem_of(f'{model}\n[[claim]]\nid = "c"\nstatement = "{statement}"\n{more}')[0]


def plain(statement):
    return problem(statement, model='[model]\nparameters = ["a"]')


def accepted(goal, rule, **data):
    """Whether the rule applies. Its premises, if any, are left open."""
    try:
        premises_of(goal, Evidence(rule, data))
    except Rejected:
        return False
    return True


def admitted(point, setting=None):
    setting = setting or problem().setting
    evidence = certify_point(setting, point, Budget.of(5))
    if evidence:
        check(Satisfiable(setting), evidence)
    return evidence is not None


def with_member(body):
    return GOOD | Assignment(functions={"G": sp.Lambda(z, body)})


@pytest.mark.parametrize("body", [z, sp.tanh(z), sp.Min(z, 1), 1 - sp.exp(-z), sp.S.Zero], ids=str)
def test_members_of_a_class_are_admitted(body):
    assert admitted(with_member(body))


@pytest.mark.parametrize(
    "body",
    [
        R(1001, 1000) * z,
        z / (1 + z**2),
        z**2 / (1 + z),
        sp.Min(z, 1) + sp.Max(z - 10**9, 0),
        sp.Min(z, sp.sqrt(z)),
        z * sp.sign(z),
        z / (1 + x * z),
    ],
    ids=["above its bound", "falls", "convex", "convex far out", "root at 0", "sign", "reads the state"],
)
def test_outsiders_of_a_class_are_not(body):
    assert not admitted(with_member(body))


def test_a_function_that_a_scenario_fixes_must_be_in_its_class():
    setting = problem(more='scenario = "steep"').setting
    point = replace(GOOD, functions={})
    assert [admitted(point | Assignment({a: slope}), setting) for slope in (R(2), R(199, 100))] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("kernel", "member"),
    [
        (uniform(R(0), ONE), True),
        (Distribution(((HALF, R(0)),), ((LAG, R(0), ONE),)), True),
        (dirac(R(101, 100)), False),
        (dirac(R(-1, 100)), False),
        (gamma(ONE, ONE), False),
        (Distribution(masses=((R(99, 100), ONE),)), False),
        (Distribution(masses=((R(2), ONE), (-ONE, HALF))), False),
        (Distribution(pieces=((4 * LAG - 1, R(0), ONE),)), False),
        (Distribution(masses=((R(2), ONE),), pieces=((ONE, ONE, R(0)),)), False),
    ],
)
def test_a_kernel_must_be_a_distribution_on_its_support(kernel, member):
    assert admitted(GOOD | Assignment(kernels={"f": kernel})) is member


@pytest.mark.parametrize(
    ("path", "member"),
    [
        (2 - sp.Max(0, 1 + t), True),
        (sp.exp(t), True),
        (1 + sp.sin(t) / 2, True),
        (sp.Max(0, 1 + t), False),
        (1 + sp.sin(t), False),
        (1 - sp.Max(t, -(10**9)) / 10**8, False),
        (2 + sp.sin(t) / 2, False),
        (1 - sp.sign(t), False),
    ],
    ids=str,
)
def test_the_whole_history_must_be_continuous_and_in_the_domain(path, member):
    assert admitted(GOOD | Assignment(history={x: path})) is member


def test_a_history_must_be_bounded():
    setting = problem(model=MODEL.replace("0 < x < 3", "x > 0")).setting
    paths = (1 - sp.Max(t, -5), 1 - t)
    assert [admitted(GOOD | Assignment(history={x: path}), setting) for path in paths] == [True, False]


@pytest.mark.parametrize(
    "point",
    [
        replace(GOOD, functions={}),
        replace(GOOD, kernels={}),
        replace(GOOD, values={a: ONE, x: ONE}),
        *(GOOD | Assignment({a: bad}) for bad in (sp.oo, sp.I, sp.Float(1), h, sp.sqrt(1 - sp.pi))),
        GOOD | Assignment({t: -ONE}),
        GOOD | Assignment({h: R(0)}),
    ],
)
def test_an_incomplete_or_unreal_point_is_rejected(point):
    assert not accepted(Satisfiable(problem().setting), "point", witness=point)


@pytest.mark.parametrize("hypothesis", ["(a - 1)/(a - 1) == 1", "0*log(a - 1) == 0", "G(a - 2) <= 5"])
def test_an_undefined_hypothesis_does_not_hold(hypothesis):
    setting = problem(more=f'given = ["{hypothesis}"]').setting
    assert [admitted(GOOD | Assignment({a: value}), setting) for value in (R(2), ONE)] == [True, False]


@pytest.mark.parametrize(
    ("statement", "false"),
    [("G(x) < 1/2", True), ("G(x) <= 1/2", False), ("x(t - h) != x", True), ("x(t - a + 2) > 5", False)],
)
def test_a_counterexample_must_break_the_statement(statement, false):
    assert accepted(Fails(problem(statement)), "counterexample", witness=GOOD, relation=0) is false


def test_one_point_does_not_refute_a_claim_with_a_choice():
    claim = problem("x <= c", 'choose = { c = "c > 0" }')
    point = GOOD | Assignment({symbol("c"): HALF})
    assert not accepted(Fails(claim), "counterexample", witness=point, relation=0)


def test_only_a_failing_guard_of_the_statement_makes_it_undefined():
    claim = plain("a/a == 1")
    foreign = Guard("", ((Relation(a, "!=", 1),),), ((Relation(a, "==", 1),),))
    outcomes = [
        accepted(Fails(claim), "undefined", witness=Assignment({a: R(value)}), guard=guard, box=())
        for value, guard in ((0, claim.guards[0]), (1, claim.guards[0]), (1, foreign))
    ]
    assert outcomes == [True, False, False]


@pytest.mark.parametrize(
    ("value", "box", "undefined"),
    [
        (HALF, (R(1, 8), R(1, 4)), True),
        (HALF, (R(1, 4), R(3, 4)), False),
        (R(0), (R(0), R(0)), False),
        (R(0), (-HALF, -R(1, 4)), False),
    ],
)
def test_an_integrand_must_be_undefined_on_a_part_of_its_range(value, box, undefined):
    claim = plain("integral(log(s - a), s, 0, 1) < 9")
    data = {"witness": Assignment({a: value}), "guard": claim.guards[0], "box": (box,)}
    assert accepted(Fails(claim), "undefined", **data) is undefined


@pytest.mark.parametrize(
    ("kernel", "undefined"), [(uniform(R(0), ONE), True), (uniform(HALF, ONE), False), (dirac(ONE), False)]
)
def test_an_integrand_is_undefined_only_where_the_kernel_has_mass(kernel, undefined):
    claim = problem("integral(f(s)*log(s - 1/4), s, 0, h) < 9")
    point, box = GOOD | Assignment(kernels={"f": kernel}), ((R(1, 16), R(1, 8)),)
    assert accepted(Fails(claim), "undefined", witness=point, guard=claim.guards[0], box=box) is undefined


@pytest.mark.parametrize(("power", "diverges"), [(2, True), (3, False)])
def test_a_moment_diverges_only_under_a_heavy_tail(power, diverges):
    model = '[model]\nparameters = ["a"]\n[kernels.f]\nsupport = [0, "inf"]'
    claim = problem("integral(s*f(s), s, 0, inf) >= 0", model=model)
    kernel = Distribution(pieces=(((power - 1) / (1 + LAG) ** power, R(0), sp.oo),))
    (moment,) = claim.statement.relations[0].left.atoms(Int)
    point = Assignment({a: ONE}, kernels={"f": kernel})
    assert accepted(Fails(claim), "divergent", witness=point, integral=moment) is diverges


@pytest.mark.parametrize(
    ("statement", "right"),
    [
        ("exp(1) ~ 2.7183", True),
        ("exp(1) ~ 2.7182", False),
        ("log(8)/log(4) ~ 1", True),
        ("log(8)/log(4) + 1e-40 ~ 1", False),
        ("sqrt(2)*sqrt(8)/16 ~ 0.3", True),
        ("integral(exp(-s^2), s, 0, 1) ~ 0.746824", True),
        ("integral(exp(-s^2), s, 0, 1) ~ 0.746825", False),
    ],
)
def test_a_printed_number_is_right_to_half_a_unit(statement, right):
    claim = plain(statement)
    evidence = prove_rounded(claim, Budget.of(5)).evidence
    if evidence:
        check(Holds(claim), evidence)
    assert (evidence is not None) is right
    refuted = any(
        accepted(Fails(claim), "counterexample", witness=Assignment({a: ONE}), relation=k) for k in (0, 1)
    )
    assert refuted is not right


@pytest.mark.parametrize(
    ("given", "conclusion", "shown"),
    [
        (Relation(z, ">"), Relation(1 / z, ">"), True),
        (Relation(z, ">="), Relation(1 / z, ">"), False),
        (Relation(z, "!="), Relation(z**2, ">"), True),
        (Relation(z, "!=", 1), Relation(z**2, ">"), False),
        (Relation(z, "<=", 1), Relation(z, "<=", 1), True),
        (Relation(z, "<=", 1), Relation(z, "<", 1), False),
        (Relation(z, ">="), Relation(sp.sqrt(z - 1), ">="), False),
        (Relation(z, ">="), Relation(a * z, ">="), False),
    ],
    ids=str,
)
def test_evaluation_in_one_variable_respects_the_ends(given, conclusion, shown):
    goal = Obligation(Setting(Model(), (Condition(given),)), conclusion)
    assert accepted(goal, "evaluation") is shown
