"""The search refutes false claims with witnesses that survive a recheck, and leaves true ones alone."""

import json
import math
from dataclasses import replace

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import case, problem_of

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check
from itocheck.proofs.goals import Fails, Hints, Obligation, Satisfiable
from itocheck.proofs.search.witness import (
    certify_point,
    find_point,
    refutation,
    refute,
    sample,
    tried,
    violates,
)
from itocheck.symbolic.nodes import symbol
from itocheck.symbolic.serial import decode, encode

x, y = symbol("x"), symbol("y")
PLAIN = '[model]\nparameters = ["a", "x", "y", "z"]\n'
DELAYED = """[model]
parameters = ["a", "h"]
assume = ["h > 0"]
equations = ["dx = (-a*x + x(t - h))*dt"]
"""
KERNEL = DELAYED + '[kernels.f]\nsupport = [0, "h"]\n'
ENDLESS = DELAYED + '[kernels.f]\nsupport = [0, "inf"]\n'
SQUARES = "integral(x(u)^2, u, t - h, t)"
TRIPLE = "integral(integral(integral(x(u)^2, u, t - v, t), v, 0, s), s, 0, h)"


def with_class(assume, where=(), shape=(), of=("u",)):
    keys = {"of": of, "where": where, "assume": assume, "shape": shape}
    return PLAIN + "[functions.G]\n" + "".join(f"{key} = {json.dumps(list(v))}\n" for key, v in keys.items())


def claim(model, hypotheses, statement, more=""):
    return problem_of(
        f'{model}[[claim]]\nid = "c"\ngiven = {json.dumps(hypotheses)}\nstatement = "{statement}"\n{more}'
    )


def refuted(problem, hints):
    """The finding, once its evidence has passed the checker after a round trip through JSON."""
    finding = refute(problem, hints, Budget.of(300))
    assert finding.evidence, finding.notes
    data = decode(json.loads(json.dumps(encode(dict(finding.evidence.data)))))
    check(Fails(problem), replace(finding.evidence, data=data))
    return finding


@pytest.fixture
def quick_pass(monkeypatch):
    """The quick pass alone, with no clock to cut it short."""
    monkeypatch.setattr(refutation, "QUICK_SECONDS", math.inf)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "gbm c1",
            "linear_delay c1",
            "neuron_kernel c1",
            "neuron_kernel c3",
            "predator_prey c1",
            "predator_prey c3",
        ),
        *("sis_gray c2", "sis_gray c4", "two_group_sir c1", "two_group_sir c4"),
        *(f"soundness_traps c{k}" for k in (1, 3, 5, 6, 8)),
    ],
)
def test_false_claims_of_the_case_files_are_refuted(name):
    assert refuted(*case(*name.split())).witness


@pytest.mark.parametrize(
    ("model", "hypotheses", "statement"),
    [
        (PLAIN, [], "exp(x) > 1 + x"),
        (PLAIN, [], "x^2 + y^2 + z^2 >= 1.0001*(x*y + y*z + z*x)"),
        (PLAIN, [], "(x - 3.14159)^2 + (y - 2.71828)^2 >= 1e-10"),
        (PLAIN, [], "(x + 1)^2 == x^2 + 2*x + 1 + 1e-25"),
        (PLAIN, [], "exp(-t) > 0.001"),
        (PLAIN, ["x > 0"], "x^x >= 0.6923"),
        (PLAIN, ["0 < x <= y"], "log(x) < log(y)"),
        (PLAIN, ["x^2 + y^2 == 1"], "x*y < 1/2"),
        (PLAIN, ["x^5 + x == 3"], "x > 2"),
        (PLAIN, ["a == exp(x)", "y == sqrt(a + 1)"], "y < 5"),
        (PLAIN, ["abs(x - y) < 1e-9", "x > 5", "abs(y - z) < 1e-9", "z < 5.001"], "x + y + z < 15"),
        (DELAYED, [], f"{SQUARES} <= 100*h*(x^2 + x(t - h)^2 + x(t - h/2)^2)"),
        (DELAYED, [], f"{TRIPLE} <= h^2/3*{SQUARES}"),
        (DELAYED, [], "integral(integral(tanh(x(u)), u, t - s, t)^2, s, 0, h) <= h^3/4"),
        (
            DELAYED,
            ["a > 0"],
            "integral(exp(-a*s)*x(t - s), s, 0, inf)^2 <= integral(exp(-a*s)*x(t - s)^2, s, 0, inf)",
        ),
        (DELAYED, ["integral(x(u), u, t - h, t) == 0"], "x == 0"),
        (KERNEL, [], "integral(f(s)*s, s, 0, h) < h"),
        (KERNEL, ["integral(f(s)*s, s, 0, h) == h/3"], "integral(f(s)*s^2, s, 0, h) <= h^2/8"),
        (with_class(["0 <= G(u) <= u"], ["u >= 0"]), ["0 < x < y"], "G(x) <= G(y)"),
        (with_class(["u^2 <= u*G(u) <= a*u^2"]), ["a > 1"], "G(x) == -G(-x)"),
        (with_class(["G(0) == 5", "G(1) == 2"], shape=["decreasing"]), [], "G(x) > 0"),
        (
            with_class(["0 <= G(u, v) <= u*v"], ["u >= 0", "v >= 0"], of="uv"),
            ["x > 0", "y > 0"],
            "G(x, y) == G(y, x)",
        ),
    ],
)
def test_thin_and_hidden_violations_are_found(model, hypotheses, statement):
    assert not refuted(*claim(model, hypotheses, statement)).notes


@pytest.mark.parametrize(
    ("model", "hypotheses", "statement", "why"),
    [
        (PLAIN, [], "0*(1/x) == 0", "denominator"),
        (PLAIN, [], "1/(x^3 - x - 1) != 0", "denominator"),
        (PLAIN, [], "1/(exp(x) - 3) != 0", "denominator"),
        (PLAIN, [], "integral(exp(-a*s), s, 0, inf) > 0", "converge"),
        (DELAYED, ["x > 0"], "integral(log(x(u)) - x(u), u, t - h, t) <= 0", "log"),
        (KERNEL, ["x > 0"], "integral(f(s)*(log(x(t - s)) - x(t - s)), s, 0, h) <= 0", "log"),
        (ENDLESS, [], "integral(f(s)*sqrt(x(t - s)), s, 0, inf) >= 0", "negative"),
        (ENDLESS, [], "integral(f(s)*s, s, 0, inf) >= 0", "diverges"),
        (with_class(["G(u) >= 0"], ["u >= 0"]), [], "G(x)^2 >= 0", "defined where"),
    ],
)
def test_an_undefined_statement_is_refuted_with_the_reason(model, hypotheses, statement, why):
    (note,) = refuted(*claim(model, hypotheses, statement)).notes
    assert "undefined" in note and why in note


@pytest.mark.usefixtures("quick_pass")
@pytest.mark.parametrize(
    ("model", "hypotheses", "statement"),
    [
        (PLAIN, [], "exp(-x^2) > 0"),
        (PLAIN, [], "tanh(x) < 1"),
        (PLAIN, [], "(x + y)^4 - x^4 - 4*x^3*y - 6*x^2*y^2 - 4*x*y^3 == y^4"),
        (PLAIN, ["x > 0"], "log(x) <= x - 1"),
        (DELAYED, [], f"integral(x(u), u, t - h, t)^2 <= h*{SQUARES}"),
        (
            KERNEL,
            [],
            "integral(integral(f(s), s, u, h)*x(t - u), u, 0, h)"
            " == integral(f(s)*integral(x(u), u, t - s, t), s, 0, h)",
        ),
        (with_class(["0 <= G(u) <= u"], ["u >= 0"], ["concave"]), ["0 < x < y"], "G(x)/x >= G(y)/y"),
    ],
)
def test_rounding_raises_no_doubt_about_a_true_claim(model, hypotheses, statement):
    problem, hints = claim(model, hypotheses, statement)
    finding = refute(problem, hints, Budget.of(300))
    count = tried(problem, Budget.of(300))
    assert finding.evidence is None and count > 500
    assert f"{count:,} admissible points" in finding.notes[0]


@pytest.mark.usefixtures("quick_pass")
def test_nothing_supports_a_claim_without_admissible_points():
    problem, _ = claim(PLAIN, ["x > 1", "x*y > 1", "y < 0"], "x > 0")
    assert tried(problem, Budget.of(300)) == 0
    assert find_point(problem.setting, Budget.of(300)).evidence is None


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(-9, 9), st.integers(1, 5), st.integers(-3, 3), st.integers(1, 8))
def test_a_planted_dip_is_found_where_it_was_planted(centre, slope, power, depth):
    bowl = f"(x - ({centre}e{power}))^2 + (y - {slope}*x)^2"
    values = refuted(*claim(PLAIN, [], f"{bowl} >= 1e-{depth}")).witness.values
    low = (values[x] - centre * sp.Integer(10) ** power) ** 2 + (values[y] - slope * values[x]) ** 2
    assert low < sp.Rational(1, 10**depth)
    level = claim(PLAIN, [], f"{bowl} >= 0")[0]
    assert violates(Obligation(level.setting, level.statement.relations[0]), Budget.of(300)) is None


def test_a_witness_is_simple_and_comes_with_both_sides():
    finding = refuted(*claim(PLAIN, [], "(x + y)^2 == x^2 + y^2"))
    assert set(finding.witness.values.values()) == {1}
    assert finding.formulas == {"left side": 4, "right side": 2, "difference": 2 * x * y}


def test_a_wrong_number_comes_with_the_true_one():
    expected = (math.sqrt(0.25 - 2 * 0.03**2 * 45) - (0.5 - 0.03**2 * 100)) / 0.03**2
    assert float(refuted(*case("sis_gray", "c4")).formulas["value"]) == pytest.approx(expected, rel=1e-10)


def test_a_partial_hint_is_completed_and_reported():
    needle = "exp(-1e12*(x - 1234.56789)^2) < y^2 + 1/2"
    finding = refuted(*claim(PLAIN, [], needle, "witness = { x = 1234.56789 }"))
    assert finding.hints == ("witness",)
    assert finding.witness.values[x] == sp.Rational("1234.56789")


def test_an_unbounded_hinted_history_is_cut_off():
    finding = refuted(*claim(DELAYED, [], "x(t - h) <= x", 'witness = { h = 2, initial = { x = "1 - t" } }'))
    assert finding.hints == ("witness",) and finding.witness.values[x] == 1


def test_a_wrong_hint_is_not_credited():
    assert refuted(*claim(PLAIN, ["x > 0"], "x < 5", "witness = { x = -7 }")).hints == ()


def test_violates_points_at_a_clear_violation():
    problem, _ = claim(PLAIN, ["x > 0", "y > 0"], "x*y <= x + y")
    values = violates(Obligation(problem.setting, problem.statement.relations[0]), Budget.of(300)).values
    assert values[x] > 0 and values[x] * values[y] > values[x] + values[y]


NAMES = [f"p{k}" for k in range(25)]
MANY = f"[model]\nparameters = {json.dumps(NAMES)}\nassume = {json.dumps([f'{p} > 0' for p in NAMES])}\n"
ENDEMIC = """[model]
parameters = ["b", "beta", "mu", "g", "s", "i", "r"]
assume = ["b > 0", "beta > 0", "mu > 0", "g > 0", "s > 0", "i > 0", "r > 0"]
"""


@pytest.mark.parametrize(
    ("model", "hypotheses"),
    [
        (MANY, [" + ".join(NAMES) + " < 1"]),
        (MANY, [" < ".join(NAMES[:12]), "p11 < 1.5*p0"]),
        (
            MANY,
            [
                f"{a}*{b} + {c}^2 < p0/100"
                for a, b, c in zip(NAMES[1::3], NAMES[2::3], NAMES[3::3], strict=True)
            ],
        ),
        (
            ENDEMIC,
            ["b == mu*s + beta*s*i", "beta*s*exp(-mu) == mu + g", "g*i == mu*r", "beta*b > mu*(mu + g)"],
        ),
        (PLAIN, ["x^2 + y^2 == 3", "x^3*y + y^3 == 2"]),
        (PLAIN, ["1000 < x < 1000.000001", "log(y) > x/20"]),
        (with_class(["2 <= G(u) <= 3"], shape=["increasing"]), []),
    ],
    ids=["simplex", "chain", "thresholds", "endemic point", "two curves", "sliver", "unmentioned class"],
)
def test_narrow_hypotheses_get_a_point(model, hypotheses):
    setting = claim(model, hypotheses, "1 > 0")[0].setting
    finding = find_point(setting, Budget.of(300), Hints())
    assert finding.evidence, finding.notes
    check(Satisfiable(setting), finding.evidence)


@pytest.mark.parametrize("name", ["sis_gray c3", "two_group_sir c2", "neuron_kernel c2"])
def test_samples_are_distinct_and_admissible(name):
    setting = case(*name.split())[0].setting
    points = sample(setting, 16, Budget.of(300))
    assert len({tuple(point.values.values()) for point in points}) == 16
    assert all(certify_point(setting, point, Budget.of(300)) for point in points)


def test_samples_span_scales_and_crowd_the_edge_unless_they_are_moderate():
    setting = claim(PLAIN, ["x > 0", "y > 0", "x*y < 1"], "1 > 0")[0].setting
    wide, moderate = (sample(setting, 64, Budget.of(300), moderate=flag) for flag in (False, True))
    assert max(p.values[x] for p in wide) > 1e4 * min(p.values[x] for p in wide)
    assert sum(float(p.values[x] * p.values[y]) > 0.9 for p in wide) >= 4
    assert all(1 / 21 < abs(value) < 21 for p in moderate for value in p.values.values())
    assert sample(setting, 64, Budget.of(300)) == wide
