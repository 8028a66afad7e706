"""The rules, given data that no honest searcher would offer."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import problem_of

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check, premises_of
from itocheck.proofs.checker.theorems.goals import (
    Along,
    Confined,
    Decay,
    Definite,
    Dominated,
    Eventually,
    Gain,
    Lasting,
    MeanCurve,
    Memory,
    Moderate,
    Order,
    Slack,
)
from itocheck.proofs.checker.theorems.limits import limit_set
from itocheck.proofs.checker.theorems.matrices import hurwitz_conditions
from itocheck.proofs.checker.theorems.regularity import continuous
from itocheck.proofs.checker.theorems.settings import is_autonomous
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Hints, Holds
from itocheck.proofs.search.theorems import Prover, prove
from itocheck.proofs.search.witness import refute
from itocheck.proofs.statements import Bound
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Int, call, past, symbol, t
from itocheck.symbolic.relations import Condition, Relation

x, y, a, c, k, e = map(symbol, ("x", "y", "a", "c", "k", "_e"))
ZERO, HALF, ONE = sp.S.Zero, sp.S.Half, sp.S.One
POSITIVE = (Condition(Relation(x, ">")),)


def problem(equations, statement="invariant[domain]", domain=(), claim="", tables=""):
    text = f"""
        [model]
        parameters = ["a"]
        noises = ["W"]
        domain = {list(domain)}
        equations = {equations.split(";")}
        {tables}
        [points]
        O = {{ x = 0{", y = 0" if "dy" in equations else ""} }}
        [[claim]]
        id = "c"
        statement = "{statement}"
        {claim}
    """
    return problem_of(text)[0]


def setting(equations="dx = -x*dt", **more):
    return problem(equations, **more).setting


def passes(goal, rule, **data):
    """Whether the step is sound here, with every premise left to the search."""
    evidence = Prover(Budget.of(600)).apply(goal, Evidence(rule, data))
    if evidence:
        check(goal, evidence)
    return evidence is not None


def proved(claim):
    return prove(claim, Hints(), Budget.of(600)).evidence is not None


@pytest.mark.parametrize("noise", ["sqrt(abs(x))", "sign(x)"])
def test_uniqueness_needs_lipschitz_coefficients(noise):
    assert not passes(Confined(setting(f"dx = {noise}*dW")), "inward_faces")


def test_rough_noise_keeps_a_closed_face_only():
    assert passes(Confined(setting("dx = sqrt(x)*dW", domain=["x >= 0"])), "inward_faces", rough=True)
    assert not passes(Confined(setting("dx = sqrt(x)*dW", domain=["x > 0"])), "inward_faces", rough=True)
    assert not passes(Confined(setting("dx = sqrt(x)*dt", domain=["x >= 0"])), "inward_faces", rough=True)


def test_delayed_noise_does_not_vanish_on_a_face():
    assert not passes(Confined(setting("dx = x(t - 1)*dW", domain=["x > 0"])), "inward_faces")


def test_an_abstract_function_is_known_only_where_it_is_declared():
    tables = '[functions.G]\nof = ["z"]\nwhere = ["z >= 0"]\nassume = ["0 <= G(z) <= z"]'
    assert passes(Confined(setting("dx = -G(x)*dt", domain=["x > 0"], tables=tables)), "inward_faces")
    assert not passes(Confined(setting("dx = -G(x)*dt", tables=tables)), "inward_faces")


def test_the_method_of_steps_needs_a_positive_lag():
    for lag, expected in (("a > 0", True), ("a >= 0", False)):
        goal = Lasting(setting("dx = x*x(t - a)*dt", domain=["x > 0"], claim=f'given = ["{lag}"]'))
        assert passes(goal, "khasminskii", V=x, states=(x,), steps=True) == expected


def test_a_given_on_the_state_restricts_the_start_only():
    assert not proved(problem("dx = x*dt", "limit[x] <= 1", claim='given = ["x < 1"]'))
    assert proved(problem("dx = x*(1 - x)*dt", "limit[x] <= 1", claim='given = ["0 < x < 1"]'))


def test_a_start_outside_the_domain_proves_nothing():
    tables, claim = "[scenarios.edge]\ninitial = { x = 0 }", 'scenario = "edge"'
    assert not proved(problem("dx = x*dt", "exponent[x] >= 1", ["x > 0"], claim, tables))


def test_a_region_must_hold_the_starts():
    goal = Holds(problem("dx = x*(x - 1)*dt", "limit[x] <= 1", ["x > 0"]))
    assert not passes(goal, "invariant_region", region=tuple(Condition(Relation(g, ">")) for g in (x, 1 - x)))


@pytest.mark.parametrize(
    "term",
    [(x, ((x, "large", 1),)), (ONE, ((x, "large", 1), (x, "large", 1))), (t, ((x, "large", 1),))],
)
def test_young_absorbs_no_term_of_higher_order(term):
    with pytest.raises(Rejected):
        premises_of(Dominated(setting(), x**2, x), Evidence("young_absorption", {"terms": (term,)}))


def test_a_coefficient_must_be_bounded_up_to_the_boundary():
    goal = Dominated(setting(domain=["x > 0"]), ONE, x, slack=Slack((x,)))
    assert not passes(goal, "young_absorption", terms=((1 / x, ((x, "large", 1),)),))


def test_a_constant_cannot_hide_a_state_or_a_zero_denominator():
    assert not passes(Dominated(setting(), x**2, x), "direct_bound", scale=x)
    assert not passes(Dominated(setting(), x, a * x), "direct_bound", scale=1 / a)


def test_a_larger_quantity_must_be_larger():
    goal = Dominated(setting(domain=["0 < x < 1"]), sp.log(x), ONE)
    assert passes(goal, "larger_bound", larger=x)
    assert not passes(replace(goal, small=-sp.log(x)), "larger_bound", larger=x)


def test_an_average_bounds_no_power_above_one():
    lag = symbol("s")
    memory, slack = Int(past(x, t - lag) ** 2, lag, 0, 1), Slack(memory=Memory.FADING)
    assert passes(Order(setting(), memory, x**2, Fraction(1), slack), "order_of_average", powers=(1,))
    assert not passes(Order(setting(), memory, x, Fraction(2), slack), "order_of_average", powers=(2,))
    assert not passes(Order(setting(), memory, x**2), "order_of_average", powers=(1,))


def test_a_mean_that_decays_says_nothing_of_the_second_moment():
    goal = Decay(setting(domain=["x > 0"]), x**2, known=(x,))
    assert passes(goal, "decay_follows", inputs=((x**2, 0, 2),))
    assert not passes(replace(goal, mean=True), "decay_follows", inputs=((x**2, 0, 2),))


def test_a_negative_exponent_is_neither_stability_nor_decay_of_the_mean():
    goal = Decay(setting("dx = x*dW", domain=["x > 0"]), x)
    assert passes(goal, "negative_exponent", gauge=x)
    assert not passes(replace(goal, mean=True), "negative_exponent", gauge=x)
    assert not passes(replace(goal, point=(ZERO,)), "negative_exponent", gauge=x)


def test_a_semidefinite_function_is_not_definite():
    plane = setting("dx = -x*dt;dy = y*dt")
    assert not passes(Definite(plane, x**2, (ZERO, ZERO)), "definite")
    assert not passes(Definite(plane, x**2, (ZERO, ZERO)), "definite", rest=x**2 + y**2)


def test_lasalle_needs_a_proper_function():
    goal = Eventually(setting("dx = x*dt"), Bound("limit", x**2, False, "<=", ZERO))
    assert not passes(goal, "lasalle", V=1 / (1 + x**2), loss=x**2 / (1 + x**2) ** 2)


@pytest.mark.parametrize(
    ("rule", "data", "subject", "value"),
    [
        ("limit_by_decay", {"limit": ZERO}, x, ZERO),
        ("limit_by_continuity", {"limits": ((x, ZERO),)}, sp.exp(x), ONE),
        ("bound_throughout", {}, sp.cos(x), ONE),
        ("differential_inequality", {"rate": ONE}, x, ZERO),
    ],
)
def test_a_limit_is_bounded_by_its_value_and_no_less(rule, data, subject, value):
    for shortfall, expected in ((0, True), (sp.Rational(1, 100), False)):
        goal = Eventually(setting(), Bound("limit", subject, False, "<=", value - shortfall))
        assert passes(goal, rule, **data) == expected


def test_noise_breaks_a_pathwise_inequality():
    goal = Eventually(setting("dx = -x*dt + dW"), Bound("limit", x, False, "<=", ZERO))
    assert not passes(goal, "differential_inequality", rate=ONE)


def test_growing_moments_are_not_uniformly_moderate():
    growing = setting("dx = x*dW", domain=["x > 0"])
    assert passes(Moderate(growing, x), "linear_growth", V=x)
    assert not passes(Moderate(growing, x, True), "linear_growth", V=x)


def test_an_equality_of_means_needs_both_sides():
    for drift, expected in (("0", True), ("-x^2", False)):
        claim = problem(f"dx = {drift}*dt + x*dW", "E[x] == 1", ["x > 0"], 'given = ["x == 1"]')
        goal = MeanCurve(replace(claim.setting, given=()), claim, x, "==", ONE)
        assert passes(goal, "mean_sides") == expected


def test_a_small_constant_needs_room_and_a_fresh_name():
    goal = Dominated(setting(), ONE, ZERO)
    assert not passes(goal, "small_constant", name=e, facts=(Relation(-e, ">"),))
    assert not passes(goal, "small_constant", name=e, facts=(Relation(1 - 2 * sp.sign(e), ">"),))
    assert not passes(Dominated(setting(), -a, ZERO), "small_constant", name=a, facts=())


def test_a_cap_on_the_start_holds_for_every_large_cap():
    for statement, expected in (("limit[x] <= 0", True), ("E[x] <= 5", False)):
        goal = Holds(problem("dx = -x*dt", statement, ["x > 0"]))
        assert passes(goal, "capped_start", name=e, function=x, least=ONE) == expected


def test_stability_cannot_be_argued_one_start_at_a_time():
    with pytest.raises(Rejected):
        premises_of(Holds(problem("dx = -x*dt", "stable[O]")), Evidence("initial_values"))


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_hurwitz_conditions_agree_with_the_eigenvalues(size):
    random = np.random.default_rng(size)
    for _ in range(8):
        matrix = random.integers(-3, 4, (size, size)) - 2 * np.eye(size, dtype=int)
        stable = np.linalg.eigvals(matrix).real.max() < -1e-9
        assert all(part > 0 for part in hurwitz_conditions(sp.Matrix(matrix))) == stable


@pytest.mark.parametrize(("cross", "expected"), [(sp.Rational(99, 100), True), (ONE, False)])
def test_a_form_that_is_only_semidefinite_gives_no_margin(cross, expected):
    plane, form = setting("dx = -x*dt;dy = -y*dt"), x**2 + 2 * cross * x * y + y**2
    margin = Dominated(plane, -form, ZERO, x**2 + y**2)
    assert passes(margin, "quadratic_margin", atoms=(x, y), form=((1, cross), (cross, 1))) == expected
    assert passes(Dominated(plane, x**2, form), "reversed_margin") == expected


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.lists(st.integers(-2, 2), min_size=8, max_size=8))
def test_a_planar_system_is_proved_stable_exactly_if_its_second_moments_decay(entries):
    drift, noise = np.reshape(entries, (2, 2, 2))
    drift = drift - 2 * np.eye(2, dtype=int)
    moments = np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift) + np.kron(noise, noise)
    rows = zip("xy", drift, noise, strict=True)
    equations = ";".join(
        f"d{z} = (({f[0]})*x + ({f[1]})*y)*dt + (({g[0]})*x + ({g[1]})*y)*dW" for z, f, g in rows
    )
    stable = np.linalg.eigvals(moments).real.max() < -1e-6
    assert proved(problem(equations, "ms_exponentially_stable[O]")) == stable


def test_an_infinite_delay_refuses_an_unbounded_start():
    equation = "dx = (-2*x + integral(exp(-s)*x(t - s), s, 0, inf))*dt"
    for history, expected in (("cos(t)", True), ("exp(-t)", False)):
        tables = f'[scenarios.one]\ninitial = {{ x = "{history}" }}'
        assert proved(problem(equation, "limit[x] == 0", (), 'scenario = "one"', tables)) == expected


def from_history(history, equation, statement):
    tables = f'[scenarios.one]\ninitial = {{ x = "{history}" }}'
    return problem(equation, statement, (), 'scenario = "one"', tables)


@pytest.mark.parametrize(("history", "expected"), [("1/(t - 1)^2", True), ("1/(t + 1)^2", False)])
def test_a_history_with_a_pole_starts_no_solution(history, expected):
    goal = Holds(from_history(history, "dx = x(t - 2)*dt", "limit[sin(x)] <= 1"))
    assert passes(goal, "invariant_region", region=()) == expected


def test_a_delay_that_cancels_still_reads_the_past():
    for rate, expected in (("1", True), ("x(t - 1)/x(t - 1)", False)):
        goal = Holds(problem(f"dx = -x*{rate}*dt", "limit[x] >= 0", claim='given = ["x > 0"]'))
        assert passes(goal, "invariant_region", region=POSITIVE) == expected


def test_an_integral_over_fixed_times_does_not_follow_the_state_to_its_limit():
    time = symbol("u")
    for end, expected in ((t, True), (ZERO, False)):
        window = Int(past(x, time), time, end - 1, end)
        goal = Eventually(setting(), Bound("limit", window, False, "<=", ZERO))
        assert is_autonomous(window) == passes(goal, "limit_by_continuity", limits=((x, ZERO),)) == expected


def test_a_lag_that_vanishes_at_the_start_may_not_read_the_state():
    with pytest.raises(Unsupported):
        continuous(setting(), past(x, t - t * x**2))


def test_an_input_must_be_defined():
    for face, expected in (("x > 0", True), ("x < 0", False)):
        goal = Decay(setting(domain=[face]), ZERO, known=(x,))
        assert passes(goal, "decay_follows", inputs=((sp.sqrt(x), 0, Fraction(1, 2)),)) == expected


@pytest.mark.parametrize(
    ("statement", "choice", "value", "expected"),
    [
        ("limit[sin(x)] <= c", "c > 0", ONE, True),
        ("limit[sin(x)] <= c", "c > 1", ONE, False),
        ("limit[sin(x)] <= 1", "c > 0", 1 + call("G", ZERO) ** 2, True),
        ("limit[sin(x)] <= 1", "c > G(0)^2", 1 + call("G", ZERO) ** 2, False),
        ("limit[sin(x) + G(0)^2] <= c", "c > 0", 1 + call("G", ZERO) ** 2, False),
    ],
)
def test_a_chosen_constant_meets_its_conditions_and_reads_no_function(statement, choice, value, expected):
    claim, tables = f'choose = {{ c = "{choice}" }}', '[functions.G]\nof = ["z"]'
    goal = Holds(problem("dx = -x*dt", statement, (), claim, tables))
    assert passes(goal, "chosen_for_theorem", values=((c, value),)) == expected


@pytest.mark.parametrize(
    ("history", "statement", "undefined"),
    [
        ("1 - t", "initial[integral(log(x(u)), u, t - 1, t)] >= -1", False),
        ("1 + t", "initial[integral(log(x(u)), u, t - 2, t)] <= 1", True),
        ("2", "initial[x/(1 - t)] == 2", False),
        ("2", "initial[x]/(1 - t) != 0", True),
        ("2", "log(initial[x] - t) <= 1", True),
        ("2", "1/initial[x] == 0.5", False),
    ],
)
def test_the_time_is_zero_inside_initial_and_any_outside(history, statement, undefined):
    claim = from_history(history, "dx = -x*dt", statement)
    assert (refute(claim, Hints(), Budget.of(600)).evidence is not None) == undefined


def choosing(equation, statement, domain=(), **choices):
    table = ", ".join(f'{name} = "{choice}"' for name, choice in choices.items())
    return Holds(problem(equation, statement, domain, f"choose = {{ {table} }}"))


@pytest.mark.parametrize(
    ("statement", "choice", "rest", "expected"),
    [
        ("a*x^2 <= c*x^2", "c > 0", a * x**2, True),
        ("a*x^2 <= c*x^2", "0 < c < 9", a * x**2, False),
        ("a*x^2 < c*x^2", "c > 0", a * x**2, False),
        ("a*x^2 + 1 <= c*x^2", "c > 0", a * x**2, False),
    ],
)
def test_a_large_constant_has_no_ceiling_and_no_effect_at_zero(statement, choice, rest, expected):
    goal = choosing("dx = -x*dt", statement, c=choice)
    assert passes(goal, "some_constants", large=((c, x**2),), small=(), rest=rest) == expected


def test_an_ultimate_bound_needs_damping():
    for drift, expected in (("1 - x", True), ("1", False)):
        goal = choosing(f"dx = ({drift})*dt", "limit[E[x]] <= c", ["x > 0"], c="c > 0")
        assert passes(goal, "ultimate_bound", region=POSITIVE, V=x) == expected


def test_an_envelope_needs_an_offset_for_an_inflow():
    data = {"region": POSITIVE, "V": x, "subject": x, "start": x, "small": k}
    equation, bound = "dx = (1 - x)*dt", "E[x] <= initial[x]*exp(-k*t)"
    goal = choosing(equation, f"{bound} + c", ["x > 0"], k="k > 0", c="c > 0")
    assert passes(goal, "some_envelope", **data, offset=c)
    assert not passes(choosing(equation, bound, ["x > 0"], k="k > 0"), "some_envelope", **data)


def test_some_rate_may_have_to_be_small_and_serves_all_starts():
    for choice, expected in (("k > 0", True), ("k > 1.01", False)):
        goal = choosing("dx = -x*dt", "exponent[x] <= -k", k=choice)
        assert passes(goal, "some_rate", region=()) == expected
    uniform = Decay(setting(), x, uniform=True)
    assert not passes(uniform, "negative_exponent", gauge=x)
    assert not passes(uniform, "absorbing_set", function=x, level=ONE)


@pytest.mark.parametrize(
    ("factor", "power", "reserve", "expected"),
    [(a, 3, 4, True), (a, 4, 4, False), (a, 3, 5, False), (a, -1, 4, False), (t, 3, 4, False)],
)
def test_only_lower_powers_with_bounded_factors_are_dominated(factor, power, reserve, expected):
    goal = Dominated(setting(domain=["x > 0"]), factor * x**power - x**4, ONE, x**reserve)
    data = {"terms": ((factor, ((0, power),)),), "reserve": ((1, ((0, reserve),)),)}
    assert passes(goal, "dominant_powers", leaders=((1, x, 4),), **data) == expected


def limit(subject, op, value, kind="limit", **more):
    return Eventually(setting(**more), Bound(kind, subject, False, op, sp.S(value)))


def claimed(*arguments, **more):
    return Holds(problem(*arguments, **more))


def along(*arguments, **more):
    claim = problem(*arguments, **more)
    return Along(claim.setting, claim)


UNIT, LESS = {"domain": ["0 < x < 1"]}, sp.Rational(99, 100)
# For each rule: a goal and its data as functions of v, a v that is right, and one that just fails.
NEAR_MISSES = {
    "fixed_parameters": (
        lambda v: (
            claimed("dx = -a*x*dt", "equilibrium[O]", claim='given = ["a == 1"]'),
            {"values": ((a, v),)},
        ),
        ONE,
        LESS,
    ),
    "equilibrium": (lambda v: (claimed(f"dx = -x*dt + {v}*dW", "equilibrium[O]"), {}), 0, 0.01),
    "positive_definite": (
        lambda v: (claimed("dx = -x*dt", "positive_definite[x^2, O]", [f"x > {v}"]), {}),
        0,
        0.01,
    ),
    "region_in_domain": (
        lambda v: (Along(setting(**UNIT), problem("dx = -x*dt", domain=[f"x < {v}"])), {}),
        1,
        0.99,
    ),
    "lyapunov_stability": (
        lambda v: (
            claimed("dx = (x^3 - x)*dt", "stable[O]"),
            {"region": (), "V": x**2, "floor": x**2, "radii": (v,)},
        ),
        ONE,
        2 * ONE,
    ),
    "bounded_states": (lambda v: (Lasting(setting(**UNIT)), {"bounds": ((x, ZERO, v),)}), ONE, HALF),
    "margin": (lambda v: (Dominated(setting(), -v * x**2, ZERO, x**2), {"terms": ((v, x**2),)}), ONE, ZERO),
    "gain_of_average": (
        lambda v: (Gain(setting(), -past(x, t - 1), x, v), {"bounds": (ONE,), "carrier": 0}),
        ONE,
        LESS,
    ),
    "sharper_bound": (lambda v: (limit(sp.cos(x), "<", v), {"value": ONE}), 2, 1),
    "vanishing_slack": (
        lambda v: (limit(sp.cos(x), "<=", v), {"name": e, "facts": (), "value": 1 + e}),
        1,
        LESS,
    ),
    "parameter_cases": (lambda v: (limit(sp.cos(x), "<=", 1), {"value": v}), a, x),
    "shifted_bound": (lambda v: (limit(x, "<=", 0, v, **UNIT), {"shift": ONE}), "limit", "exponent"),
    "long_run_sides": (lambda v: (limit(x, ">=", 0, v, **UNIT), {}), "limit", "exponent"),
    "absorbing_set": (
        lambda v: (limit(x, "<=", 1, equations=f"dx = -{v}*x*dt"), {"function": x, "level": ONE}),
        "2",
        "exp(-t)",
    ),
    "lower_exponent": (
        lambda v: (limit(x, ">=", -1, "exponent", domain=[f"x > {v}"]), {"V": x}),
        0,
        -1,
    ),
    "log_exponent": (
        lambda v: (limit(x, "<=", -1, "exponent", domain=[f"x > {v}"]), {"V": x, "positive": True}),
        0,
        -1,
    ),
    "mean_growth": (
        lambda v: (Eventually(setting(**UNIT), Bound("exponent", x, True, ">=", v)), {"V": x}),
        -ONE,
        -LESS,
    ),
    "moments": (
        lambda v: (along("dx = -x*dt", f"E[x] <= {v}", **UNIT), {"curves": ((x, "<=", ONE),)}),
        1,
        0.99,
    ),
    "exponential_stability": (lambda v: (along("dx = -x*dt", v), {}), "stable[O]", "invariant[domain]"),
    "stable_and_attractive": (
        lambda v: (along("dx = -x*dt", f"{v}_stable[O]"), {}),
        "asymptotically",
        "as_exponentially",
    ),
}


@pytest.mark.parametrize("rule", NEAR_MISSES)
def test_a_rule_notices_its_own_near_miss(rule):
    make, right, wrong = NEAR_MISSES[rule]
    (goal, data), (missed, forged) = make(right), make(wrong)
    assert passes(goal, rule, **data)
    assert not passes(missed, rule, **forged)


def test_both_cases_of_a_parameter_are_asked():
    assert not passes(limit(sp.tanh(a), "<=", 0), "parameter_cases", value=a)


def test_an_odd_order_bounds_both_sides():
    for face, expected in (("-1 < x < 1", True), ("x < 1", False)):
        assert passes(Order(setting(domain=[face]), x, ONE), "order_by_sides") == expected


def test_a_bound_that_grows_with_time_is_not_uniform():
    assert passes(Moderate(setting(), t), "bounded_above")
    assert not passes(Moderate(setting(), t, True), "bounded_above")


def test_a_long_run_subject_must_be_defined():
    for face, expected in (("x > 0", True), ("x >= 0", False)):
        assert passes(along("dx = -x*dt", "limit[x/x] <= 1", [face]), "long_run") == expected


def test_an_average_needs_a_subject_without_poles():
    for shift, expected in ((1, True), (-1, False)):
        goal = limit(-1 / (t + shift) ** 2, "<=", 0, "average")
        assert passes(goal, "average_of_limit") == expected


def test_only_a_linear_drift_gives_the_mean_an_equation():
    for drift, expected in (("-x", True), ("-x + tanh(x)^2/4", False)):
        goal = Eventually(setting(f"dx = ({drift})*dt + dW"), Bound("limit", x, True, "==", ZERO))
        assert passes(goal, "linear_mean") == expected


def test_a_gronwall_rate_is_continuous_and_reads_no_state():
    claim = problem("dx = -x*dt")

    def bounds(curve, rate):
        goal = MeanCurve(setting=claim.setting, problem=claim, subject=t**2, op="<=", curve=curve)
        source = curve.diff(t) + rate * curve
        return passes(goal, "dynkin_gronwall", V=t**2, rate=rate, source=source)

    assert bounds(t**2, -t)
    assert not bounds(t**2, x)
    # Every inequality holds for this rate, which is -2/t after the start, and yet t^2 > 0.
    assert not bounds(ZERO, -2 / (t + 1 - sp.sign(t)))


def test_a_strict_local_martingale_has_no_equation_for_its_mean():
    for noise, expected in (("x", True), ("x^2", False)):
        moving = setting(f"dx = (1 - x)*dt + {noise}*dW", domain=["x > 0"])
        assert passes(Eventually(moving, Bound("limit", x, True, "==", ONE)), "linear_mean") == expected


def test_persistence_needs_a_crowding_that_vanishes_with_the_state():
    for rate, crowding, expected in ((ONE, x, True), (-ONE, x + 2, False)):
        dying = setting(f"dx = x*({rate} - x)*dt", domain=["x > 0"])
        goal = Eventually(dying, Bound("average", -x, False, "<", ZERO))
        assert passes(goal, "persistence", V=-sp.log(x), rate=ONE, crowding=crowding) == expected


def test_a_limit_set_takes_a_past_only_at_one_lag():
    # The second vanishes on an oscillation of period 2, which need not be zero.
    for past_values, expected in (("y(t - 1)", True), ("y(t - 1) + y(t - 2)", False)):
        goal = Eventually(
            setting(f"dx = (-x + {past_values})*dt;dy = 0*dt"), Bound("limit", y, False, "<=", ZERO)
        )
        limits, _ = limit_set(goal, {"V": x**2, "loss": x**2, "vanishing": (x,)})
        assert any(fact.relation.has(y) for fact in limits.given) == expected
