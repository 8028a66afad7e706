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
    Confined,
    Decay,
    Definite,
    Dominated,
    Eventually,
    Lasting,
    MeanCurve,
    Memory,
    Moderate,
    Order,
    Slack,
)
from itocheck.proofs.checker.theorems.matrices import hurwitz_conditions
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Hints, Holds
from itocheck.proofs.search.theorems import Prover, prove
from itocheck.proofs.statements import Bound
from itocheck.symbolic.nodes import Int, past, symbol, t
from itocheck.symbolic.relations import Condition, Relation

x, y, a, e = map(symbol, ("x", "y", "a", "_e"))
ZERO, ONE = sp.S.Zero, sp.S.One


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
