"""Each rule, handed the data that would prove something false."""

import random

import pytest
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.pointwise.canonical import Canonical
from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.goals import Converges, Defined, WhereDefined
from itocheck.proofs.checker.pointwise.laws import implications
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Fails, Holds, Impossible, Obligation, Setting
from itocheck.proofs.search.pointwise.prover import first_search
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Int, call, density, past, symbol, t
from itocheck.symbolic.relations import Relation as R

x, y, z, p, s, h, c, b = map(symbol, "xyzpshcb")
ONE, ZERO = sp.S.One, sp.S.Zero
FREE = Setting(Model(parameters=(x, y)))
POSITIVE = FREE.assuming(R(x, ">"))


def accepted(goal, rule, /, **data):
    """Whether the rule applies and the searcher can settle what it leaves."""
    try:
        premises = premises_of(goal, Evidence(rule, data))
    except Rejected:
        return False
    search = first_search(Budget.of(300)).plain
    return all(search.settle(premise.goal) for premise in premises)


@pytest.fixture(scope="module")
def delayed(stated):
    return stated("delayed", "1 > 0")[0].setting


def value(expression, point):
    number = complex(expression.xreplace(point).evalf(30))
    return number.real if number.imag == 0 and abs(number) < 1e12 else None


def is_true(relation, point):
    gap = value(relation.gap, point)
    return (
        gap is not None
        and {">": gap > 0, ">=": gap >= -1e-20, "==": abs(gap) < 1e-20, "!=": gap != 0}[relation.sense]
    )


def points(count):
    generator = random.Random(1)
    numbers = [sp.Rational(n, 4) for n in (-17, -12, -6, -4, -1, 0, 1, 2, 4, 5, 6, 8, 12, 30)]
    return [{name: generator.choice(numbers) for name in (x, y, z, p)} for _ in range(count)]


def is_defined(expression, point):
    return all(
        any(all(is_true(r, point) for r in both) for both in guard.holds) for guard in guards_of(expression)
    )


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *(
            (name, (x,))
            for name in ("exp_tangent", "log_tangent", "log_strictly_below", "log_gap", "magnitude")
        ),
        *((name, (x,)) for name in ("sign", "circle", "sine", "cosine", "hyperbolic_tangent", "tanh_as_exp")),
        *((name, (x, y)) for name in ("exp_order", "log_order", "bernoulli")),
        *((name, (x, y, p)) for name in ("power_order", "exponent_order")),
        *(("slope", (wave(x), wave(y))) for wave in (sp.sin, sp.cos, sp.tanh)),
        ("power_step", (x, p, sp.Integer(2))),
        ("extreme", (sp.Max(x, y, z),)),
        ("extreme", (sp.Min(x, y),)),
    ],
)
def test_a_law_is_true_at_sampled_points(name, arguments):
    tested = 0
    for conclusion, conditions in implications(context_of(FREE), name, arguments):
        for point in points(30):
            if all(is_true(r, point) for r in conditions) and is_defined(conclusion.gap, point):
                assert is_true(conclusion, point), (conclusion, point)
                tested += 1
    assert tested


@pytest.mark.parametrize(
    "expression",
    [
        sp.log(x * y / z**2),
        sp.log(-x * y) + sp.log(12 * x**2),
        sp.sqrt(x**2 * y**4 + 2 * x**2 * y**2 + x**2) + sp.sqrt(x * y),
        (x * y) ** p * x ** (p - 2),
        sp.exp(p * sp.log(x) + y / (1 + z**2)),
        sp.Abs(x * y - x) + sp.sign(x**3 * y),
        sp.Max(x, -x * y**2, y) + sp.sin(2 * x + y),
    ],
    ids=str,
)
def test_the_canonical_form_keeps_the_value(expression):
    tested = 0
    for point in points(40):
        # Knows the sign of x alone, as a setting might.
        form = (
            Canonical(FREE.model, lambda r, at=point: r.free_symbols <= {x} and is_true(r, at))(expression)
            if is_defined(expression, point)
            else None
        )
        if form is not None and value(expression, point) is not None:
            assert value(form - expression, point) == pytest.approx(0, abs=1e-15)
            tested += 1
    assert tested


def test_a_law_needs_its_conditions_and_its_own_conclusion():
    data = {"name": "exp_order", "arguments": (ZERO, x), "index": 0}
    assert accepted(WhereDefined(POSITIVE, R(ONE, "<", sp.exp(x))), "law", **data)
    assert not accepted(WhereDefined(FREE, R(ONE, "<", sp.exp(x))), "law", **data)
    assert not accepted(WhereDefined(POSITIVE, R(sp.Integer(2), "<", sp.exp(x))), "law", **data)


def test_a_function_has_no_properties_outside_its_class(stated):
    setting = stated("bounded", "1 > 0")[0].setting
    S, I, N = map(symbol, "SIN")
    for argument, expected in ((S, True), (S - I, False)):
        goal = Obligation(setting, R(call("G", argument), ">="))
        assert accepted(goal, "defined_and_true") == expected
    for time, expected in ((t - h, True), (t + h, False)):
        goal = WhereDefined(setting, R(past(S, time) + past(I, time), "<=", N))
        assert accepted(goal, "law", name="past_domain", arguments=(time,), index=2) == expected


def test_signs_and_facts_are_premises():
    goal = WhereDefined(FREE, R(sp.Abs(x), "==", x))
    assert not accepted(goal, "atoms", facts=(), signs=(R(x, ">="),))
    assert not accepted(goal, "atoms", facts=(goal.relation,), signs=())
    assert accepted(WhereDefined(POSITIVE, goal.relation), "atoms", facts=(), signs=())


def test_a_fact_cannot_vouch_for_its_own_denominator():
    assert not accepted(WhereDefined(FREE, R(x, "!=")), "atoms", facts=(R(x**-2, ">"),), signs=())
    assert not accepted(WhereDefined(FREE, R(x, ">")), "lemma", relation=R(sp.log(x), "<=", x))
    assert not accepted(WhereDefined(FREE, R(x, "!=")), "cases", relation=R(1 / x, ">"))
    assert not accepted(WhereDefined(FREE, R(x, ">=")), "each_branch", node=sp.Abs(sp.sqrt(x)))


def test_a_weighted_sum_needs_signs_and_strictness():
    square = R(y**2, ">=")
    assert accepted(WhereDefined(POSITIVE, R(x * y**2, ">=")), "weighted_sum", terms=((x, square),))
    assert not accepted(WhereDefined(FREE, R(x * y**2, ">=")), "weighted_sum", terms=((x, square),))
    assert not accepted(WhereDefined(POSITIVE, R(x * y**2, ">")), "weighted_sum", terms=((x, square),))
    assert not accepted(WhereDefined(POSITIVE, R(y**2 - 1, ">=")), "weighted_sum", terms=((ONE, square),))


def test_structural_rules_keep_their_premises():
    goal = WhereDefined(POSITIVE, R(x, ">"))
    assert accepted(goal, "fewer_hypotheses", dropped=())
    assert not accepted(goal, "fewer_hypotheses", dropped=(0,))
    assert not accepted(WhereDefined(FREE, R(x, ">")), "equals_for_equals", pairs=((x, ONE),))
    assert not accepted(WhereDefined(FREE, R(x, ">")), "inspection")
    assert not accepted(WhereDefined(FREE, R(x, ">")), "more_guards", guards=())
    assert not accepted(Impossible(POSITIVE), "contradiction")
    assert not accepted(Defined(FREE, guards_of(1 / x)[0]), "guard_alternative", index=0)


def test_integration_needs_ordered_limits_and_positive_measure(delayed):
    square = past(x, t - s) ** 2 + 1
    for integral, op, expected in [
        (Int(square, s, 0, h), ">", True),
        (Int(square, s, h, 0), ">=", False),
        (Int(square, s, 0, b**2), ">=", True),
        (Int(square, s, 0, b**2), ">", False),
        (Int(density("f", s) * square, s, 0, h), ">", True),
        (Int(density("f", s) * square, s, 0, h / 2), ">", False),
        (Int(density("f", s) * s, s, 0, h), ">", False),
        (Int(density("f", s) ** 2, s, 0, h), ">=", False),
    ]:
        assert accepted(WhereDefined(delayed, R(integral, op)), "integrate") == expected, integral


def test_the_generic_point_is_new():
    taken = symbol("_s1")
    goal = WhereDefined(FREE.assuming(R(taken, ">", 5)), R(Int(s - 2, s, 0, 1), ">="))
    assert not accepted(goal, "integrate")


def test_a_guard_must_hold_on_a_range_of_either_direction():
    (guard,) = guards_of(Int(1 / (s + 1), s, 0, y))
    assert not any(accepted(Defined(FREE, guard), "guard_on_range", ordered=flag) for flag in (True, False))
    assert accepted(Defined(FREE.assuming(R(y, ">", -1)), guard), "guard_on_range", ordered=False)


def test_convergence_needs_a_convergent_majorant(delayed):
    def against(body):
        return Int(density("g", s) * body, s, 0, sp.oo)

    assert accepted(Converges(delayed, against(1 / (1 + s))), "majorant", integral=against(ONE))
    assert not accepted(Converges(delayed, against(s)), "majorant", integral=against(ONE))
    assert not accepted(Converges(delayed, against(s)), "majorant", integral=against(s + 1))
    assert not accepted(Converges(delayed, against(s)), "assumed_convergence")
    assert accepted(Converges(delayed.assuming(R(against(s), "<", 3)), against(s)), "assumed_convergence")


def test_the_mean_value_theorem_stops_at_poles_and_kinks():
    def by_derivative(setting, relation, anchor, sides, steep=False):
        data = {"variable": x, "anchor": anchor, "sides": sides, "steep": steep}
        return accepted(WhereDefined(setting, relation), "mean_value", **data)

    assert by_derivative(POSITIVE, R(sp.log(1 + x), "<", x), ZERO, (1,), steep=True)
    assert not by_derivative(FREE, R(sp.exp(x), ">", 1 + x), ZERO, (1, -1), steep=True)
    assert not by_derivative(FREE, R(sp.exp(x), ">=", 1), ZERO, (1,))
    assert not by_derivative(POSITIVE, R(-1 / x, ">=", 1), -ONE, (1,))
    assert not by_derivative(FREE, R(sp.sign(x), "==", 0), ZERO, (1, -1))


def test_a_primitive_must_be_smooth_on_the_range():
    def by_primitive(body, formula, lower):
        relation = R(Int(body, s, lower, 2), "==", formula.subs(s, 2) - formula.subs(s, lower))
        return accepted(WhereDefined(FREE, relation), "primitive", primitive=sp.Lambda(s, formula))

    assert by_primitive(s**-2, -1 / s, 1)
    assert not by_primitive(s**-2, -1 / s, -1)
    assert not by_primitive(s**-2, 1 / s, 1)


def test_enclosures_cover_the_whole_box():
    unit = POSITIVE.assuming(R(x, "<=", 1))
    box, halves = ((x, 0, 1),), ((0, "1/2"), None, None)
    assert accepted(WhereDefined(unit, R(sp.exp(x), ">", 3 * x / 2)), "box_subdivision", box=box, cuts=halves)
    assert not accepted(WhereDefined(unit, R(sp.exp(x), "<", 2)), "box_subdivision", box=box, cuts=halves)
    assert not accepted(WhereDefined(unit, R(sp.exp(x), "<", 2)), "box_subdivision", box=box, cuts=halves[:2])
    assert not accepted(
        WhereDefined(POSITIVE, R(sp.exp(x), "<", 3)), "box_subdivision", box=box, cuts=(None,)
    )
    assert not accepted(WhereDefined(FREE, R(sp.pi, ">", sp.Rational(22, 7))), "constant_enclosure")


def test_a_constant_depends_on_the_parameters_alone(stated):
    problem = stated("logistic", "x < c", "c: c > 0")[0]
    assert not accepted(Holds(problem), "pointwise_statement", values=((c, x + 1),))
    assert not accepted(Holds(problem), "pointwise_statement", values=())
    problem = stated("logistic", "c*x >= 0", "c: c > 0")[0]
    assert accepted(Holds(problem), "pointwise_statement", values=((c, b),))
    assert not accepted(Holds(problem), "pointwise_statement", values=((c, ZERO),))
    assert not accepted(Holds(problem), "pointwise_statement", values=((c, p**-2),))


def test_an_instance_needs_a_new_constant_with_proved_properties():
    def instance(setting, constant, formula):
        picks = ((constant, formula, (R(constant, ">"),)),)
        goal = Obligation(setting, R(formula, ">"))
        return accepted(goal, "instance", picks=picks, relation=R(constant, ">"), guards=())

    assert instance(POSITIVE, c, x + 1)
    assert not instance(POSITIVE, c, x - 1)
    goal = Obligation(POSITIVE, R(y, ">"))
    assert not accepted(goal, "instance", picks=((x, y, ()),), relation=R(x, ">"), guards=())


def test_histories_against_all_constants_must_be_admissible(stated):
    problem = stated("logistic", "x > -c", "c: c > 0")[0]
    parameters = Assignment({symbol(name): ONE for name in ("r", "b", "sigma", "p")})

    def leaves(path):
        data = {"parameters": parameters, "histories": (((x, path),),)}
        search = first_search(Budget.of(300)).plain
        return [
            bool(search.settle(p.goal)) for p in premises_of(Fails(problem), Evidence("no_choice", data))[1:]
        ]

    assert leaves(-c) == [False, True]
    assert leaves(c) == [True, False]
    with pytest.raises(Rejected):
        leaves(1 - t)
