import json

import pytest
import sympy as sp

from itocheck.reader import loads
from itocheck.symbolic.assignment import Assignment, dirac, gamma
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import symbol
from itocheck.symbolic.normal import normal_form, split_ranges
from itocheck.symbolic.printing import latex, text
from itocheck.symbolic.serial import decode, encode
from itocheck.symbolic.substitute import specialise, substitute

SCOPE = loads("""
[model]
parameters = ["a", "b", "h", "mu", "r0"]
assume = ["a > 0", "b > 0", "h > 0", "mu > 0"]
equations = ["dx = -x*dt", "dy = -y*dt"]
[kernels.f]
support = [0, "h"]
[kernels.g]
support = [0, "inf"]
""").scope()
read = SCOPE.expression

EQUAL = [
    ("integral(x(u)^2, u, t - a, t)", "integral(x(t + w)^2, w, -a, 0)"),
    ("integral(x(u - b)*y(u), u, t - a, t)", "integral(x(v)*y(v + b), v, t - a - b, t - b)"),
    ("integral(exp(-mu*(t - u))*x(u), u, -inf, t)", "integral(exp(-mu*s)*x(t - s), s, 0, inf)"),
    ("integral(f(t - u)*x(u), u, t - h, t)", "integral(f(s)*x(t - s), s, 0, h)"),
    ("integral(f(s)*(x + a*y(t - s)), s, 0, inf)", "x + a*integral(f(s)*y(t - s), s, 0, h)"),
    ("integral(integral(x(u), u, t - s, t), s, 0, a)", "integral((a - t + u)*x(u), u, t - a, t)"),
    (
        "integral(f(s)*integral(g(r)*x(t - r - s)*y(t - r), r, 0, inf), s, 0, h)",
        "integral(g(s)*y(t - s)*integral(f(r)*x(t - r - s), r, 0, h), s, 0, inf)",
    ),
    (
        "integral(integral(f(s)*x(u - s), s, 0, h), u, t - a, t)",
        "integral(f(s)*integral(x(u), u, t - a - s, t - s), s, 0, h)",
    ),
    (
        "integral(integral(x(t - r - s), r, 0, a), s, 0, b)",
        "integral(integral(x(t - r - s), s, 0, b), r, 0, a)",
    ),
    ("integral(x(u), u, t - a - b, t)", "integral(x(u), u, t - a, t) + integral(x(u - a), u, t - b, t)"),
    ("integral(s*exp(-mu*s), s, 0, inf)", "1/mu^2"),
]
DIFFERENT = [
    ("integral(x(u)^2, u, t - a, t)", "integral(x(u), u, t - a, t)^2"),
    ("integral(x(u - b)*y(u), u, t - a, t)", "integral(x(u)*y(u - b), u, t - a, t)"),
    ("integral(f(s), s, 0, a)", "1"),
    ("integral(f(s), s, 0, a) + integral(f(s), s, a, h)", "1"),
    ("integral(exp(-r0*s), s, 0, a)", "(1 - exp(-r0*a))/r0"),
]


def difference(left, right):
    return split_ranges(normal_form(read(left) - read(right), SCOPE.model))


@pytest.mark.parametrize(("left", "right"), EQUAL)
def test_renamed_shifted_and_reordered_integrals_are_equal(left, right):
    assert difference(left, right) == 0


@pytest.mark.parametrize(("left", "right"), DIFFERENT)
def test_near_misses_stay_different(left, right):
    assert difference(left, right) != 0


@pytest.mark.parametrize(
    "source", [side for pair in EQUAL for side in pair] + ["-x^-a/abs(y)^(1/3) + min(x, pi)"]
)
def test_text_and_json_read_back(source):
    expression = read(source)
    assert read(text(expression)) == expression
    assert decode(json.loads(json.dumps(encode(expression)))) == expression
    assert "#" not in latex(expression)


def test_constants_are_typeset():
    assert (latex(read("pi*x")), latex(sp.oo)) == (r"\pi x", r"\infty")


def test_kernels_become_point_values_and_plain_integrals():
    mean = read("integral(g(s)*s*x(t - s), s, 0, inf)")
    assert substitute(mean, Assignment(kernels={"g": dirac(symbol("a"))}), SCOPE.model) == read("a*x(t - a)")
    erlang = Assignment(kernels={"g": gamma(sp.Integer(3), symbol("mu"))})
    first_moment = substitute(read("integral(g(s)*s, s, 0, inf)"), erlang, SCOPE.model)
    assert normal_form(first_moment, SCOPE.model) == read("3/mu")


def test_a_fixed_kernel_must_lie_in_its_support():
    model = specialise(SCOPE.model, Assignment(kernels={"f": dirac(symbol("a"))}))
    assert "a <= h" in [text(condition.relation) for condition in model.assume]


@pytest.mark.parametrize(
    ("source", "needs"),
    [
        ("integral(exp(-r0*s)*x(t - s)^2, s, 0, inf)", "r0 > 0"),
        ("integral(g(s)*exp(-mu*s)*integral(exp(b*(t - u))*x(u), u, t - s, t), s, 0, inf)", "-b + mu > 0"),
        ("integral(g(s)*integral(x(u), u, t - s, t), s, 0, inf)", "integral(g(s)*s, s, 0, inf) < inf"),
        ("integral(g(s)*log(x(t - s)), s, 0, inf)", "integral(g(s)*log(x(t - s)), s, 0, inf) < inf"),
    ],
)
def test_an_infinite_range_needs_decay(source, needs):
    assert needs in [text(both[0]) for guard in guards_of(read(source)) for both in guard.holds]


def test_a_damped_inner_integral_needs_no_moment_unless_its_rate_may_vanish():
    damped = read("integral(g(s)*integral(exp(-r0*(t - u))*x(u), u, t - s, t), s, 0, inf)")
    guards = [guard for guard in guards_of(damped) if "converge" in guard.why]
    assert {tuple(map(text, guard.holds[-1])) for guard in guards} == {("-r0 != 0", "0 >= 0", "r0 >= 0")}


def test_guards_outlive_simplification():
    term = SCOPE.term("x/x + exp(log(y))")
    assert term.expression == read("1 + y")
    assert [text(guard.holds[0][0]) for guard in term.guards] == ["x != 0", "y > 0"]
