"""The generator against its definition, (E[V(t + h)] - V(t))/h, with V evaluated by quadrature."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from itocheck.reader import loads
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import generator, noise
from itocheck.symbolic.nodes import Call, Density, Int, Past, t
from itocheck.symbolic.normal import normal_form

NODES, WEIGHTS = np.polynomial.legendre.leggauss(9)
NOW, STEP, TAU, H = 0.7, 1e-7, 0.8, 1.3


def quad(body, lower, upper, kink=None):
    if kink is not None and lower < kink < upper:
        return quad(body, lower, kink) + quad(body, kink, upper)
    half = (upper - lower) / 2
    return half * sum(w * body(lower + half * (1 + n)) for n, w in zip(NODES, WEIGHTS, strict=True))


def f(s):
    return 2 * s / H**2


def G(z):
    return z / (1 + z * z)


HISTORY = {"x": lambda u: 1.2 + 0.5 * math.sin(u), "y": lambda u: 0.9 + 0.3 * math.cos(1.5 * u)}

# Each piece is written twice: in the language, and in Python on paths x and y at time T.
COEFFICIENTS = [
    ("1", lambda x, y, T: 1.0),
    ("x", lambda x, y, T: x(T)),
    ("x*y", lambda x, y, T: x(T) * y(T)),
    ("sin(t)*y^2", lambda x, y, T: math.sin(T) * y(T) ** 2),
    ("y(t - tau)", lambda x, y, T: y(T - TAU)),
    (
        "x*integral(f(s)*G(y(t - s)), s, 0, h)",
        lambda x, y, T: x(T) * quad(lambda s: f(s) * G(y(T - s)), 0, H),
    ),
]


def past(body, lower, upper):
    return quad(body, lower, upper, NOW)


FUNCTIONALS = [
    ("x^2*y", lambda x, y, T: x(T) ** 2 * y(T)),
    ("x - log(x*y)", lambda x, y, T: x(T) - math.log(x(T) * y(T))),
    ("exp(t/2)*sqrt(x + y)", lambda x, y, T: math.exp(T / 2) * math.sqrt(x(T) + y(T))),
    ("abs(x - 3)^3 + max(x, 4*y)", lambda x, y, T: abs(x(T) - 3) ** 3 + max(x(T), 4 * y(T))),
    ("x^y", lambda x, y, T: x(T) ** y(T)),
    ("integral(x(u)^2, u, t - tau, t)", lambda x, y, T: past(lambda u: x(u) ** 2, T - TAU, T)),
    (
        "integral(exp(s)*G(x(t + s))*y(t + s - h), s, -tau, 0)",
        lambda x, y, T: past(lambda u: math.exp(u - T) * G(x(u)) * y(u - H), T - TAU, T),
    ),
    (
        "integral((x - y(u))^2*(u - t + tau), u, t - tau, t)",
        lambda x, y, T: past(lambda u: (x(T) - y(u)) ** 2 * (u - T + TAU), T - TAU, T),
    ),
    (
        "integral(f(s)*exp(-s)*integral(x(u)*y(u), u, t - s, t), s, 0, h)",
        lambda x, y, T: quad(lambda s: f(s) * math.exp(-s) * past(lambda u: x(u) * y(u), T - s, T), 0, H),
    ),
    (
        "integral(integral(f(r), r, s, h)*y(t - s), s, 0, h)",
        lambda x, y, T: past(lambda u: (1 - (T - u) ** 2 / H**2) * y(u), T - H, T),
    ),
    (
        "integral(integral(integral(x(u), u, t - r, t), r, 0, s), s, 0, tau)",
        lambda x, y, T: past(lambda u: (TAU - T + u) ** 2 / 2 * x(u), T - TAU, T),
    ),
    (
        "integral(f(r)*integral(x(u)*integral(f(s)*y(u - s - tau), s, 0, h), u, t - r, t), r, 0, h)",
        lambda x, y, T: past(
            lambda u: (1 - (T - u) ** 2 / H**2) * x(u) * quad(lambda s: f(s) * y(u - s - TAU), 0, H), T - H, T
        ),
    ),
]


def model_text(rows, calculus="ito"):
    equations = [
        f"d{name} = ({a})*dt + ({b})*dW1 + ({c})*dW2" for name, (a, b, c) in zip("xy", rows, strict=True)
    ]
    return f"""
        [model]
        parameters = ["tau", "h"]
        assume = ["tau > 0", "h > 0"]
        noises = ["W1", "W2"]
        calculus = "{calculus}"
        equations = {equations}
        [functions.G]
        of = ["z"]
        [kernels.f]
        support = [0, "h"]
    """


def evaluate(node, bound=None):
    values = {"t": NOW, "tau": TAU, "h": H, "x": HISTORY["x"](NOW), "y": HISTORY["y"](NOW)} | (bound or {})
    if node.is_Symbol:
        return values[node.name]
    if node.is_Atom:
        return float(node)
    if isinstance(node, Int):
        limits = evaluate(node.lower, bound), evaluate(node.upper, bound)
        return quad(lambda s: evaluate(node.body, values | {node.variable.name: s}), *limits)
    parts = [evaluate(part, bound) for part in node.args]
    if isinstance(node, (Past, Call, Density)):
        return (HISTORY | {"f": f, "G": G})[node.name](*parts)
    simple = {
        sp.Add: sum,
        sp.Mul: math.prod,
        sp.Pow: lambda p: p[0] ** p[1],
        sp.exp: lambda p: math.exp(p[0]),
    }
    return simple[node.func](parts) if node.func in simple else float(node.func(*parts))


def after_one_step(functional, rows, shocks):
    """V after an Euler step, with the paths joined to their new values by straight lines."""
    paths = []
    for history, (drift, *diffusion) in zip(HISTORY.values(), rows, strict=True):
        rise = drift * STEP + sum(g * z for g, z in zip(diffusion, shocks, strict=True)) * math.sqrt(STEP)
        paths.append(lambda u, h=history, r=rise: h(u) if u <= NOW else h(NOW) + r * (u - NOW) / STEP)
    return functional(*paths, NOW + STEP)


coefficient = st.tuples(st.integers(-2, 2), st.sampled_from(COEFFICIENTS))
row = st.tuples(coefficient, coefficient, coefficient)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.tuples(row, row), st.tuples(*[st.sampled_from(FUNCTIONALS)] * 3))
def test_generator_and_noise_match_their_definitions(rows, pieces):
    scope = loads(model_text([[f"{k}*{text}" for k, (text, _) in row] for row in rows])).scope()
    written = scope.expression("({})*({}) + {}".format(*(text for text, _ in pieces)))
    numbers = [[k * value(*HISTORY.values(), NOW) for k, (_, value) in row] for row in rows]

    def functional(*arguments):
        a, b, c = (value(*arguments) for _, value in pieces)
        return a * b + c

    ends = {
        shocks: after_one_step(functional, numbers, shocks) for shocks in itertools.product((-1, 1), repeat=2)
    }
    rate = (sum(ends.values()) / 4 - functional(*HISTORY.values(), NOW)) / STEP
    first = sum(shocks[0] * end for shocks, end in ends.items()) / 4 / math.sqrt(STEP)
    assert evaluate(generator(scope.model, written)) == pytest.approx(rate, rel=2e-4, abs=2e-4)
    assert evaluate(noise(scope.model, written, "W1")) == pytest.approx(first, rel=2e-4, abs=2e-4)


@pytest.fixture(scope="module")
def scope():
    return loads(model_text([["-x", "x", "0"], ["x - y", "0", "0"]])).scope()


@pytest.mark.parametrize(("text", "value"), FUNCTIONALS)
def test_normal_form_keeps_the_value(scope, text, value):
    normal = normal_form(scope.expression(text), scope.model)
    assert evaluate(normal) == pytest.approx(value(*HISTORY.values(), NOW), rel=1e-6)
    assert normal_form(normal, scope.model) == normal


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("x(t - tau)^2", "past state x"),
        ("integral(f(s)*x(t - s), s, 0, h)", "past state x"),
        ("x(t - h)*integral(y(u), u, t - tau, t)", "past state x"),
        ("integral(x(u)*y(t - tau), u, t - h, t)", "past state y"),
        ("G(x)", "locally Lipschitz"),
    ],
)
def test_a_functional_without_a_generator_is_refused(scope, text, reason):
    with pytest.raises(InputError, match=reason):
        scope.expression(f"L[{text}]")


def test_a_state_without_noise_needs_one_derivative_only(scope):
    assert scope.expression("L[integral(G(z), z, 0, y)]") == scope.expression("(x - y)*G(y)")


def test_stratonovich_calculus_obeys_the_ordinary_chain_rule():
    # The noise turns (x, y) about the origin, which leaves the radius alone.
    scope = loads(model_text([["0", "-y*x", "y"], ["0", "x^2", "-x"]], "stratonovich")).scope()
    assert sp.expand(scope.expression("L[x^2 + y^2]")) == 0


def test_a_positive_delay_adds_no_stratonovich_correction_and_an_open_one_is_refused():
    scope = loads(model_text([["0", "x(t - tau)", "0"], ["0", "0", "0"]], "stratonovich")).scope()
    assert scope.model.drift[0] == 0
    with pytest.raises(InputError, match="may be 0"):
        loads(model_text([["0", "integral(f(s)*x(t - s), s, 0, h)", "0"], ["0", "0", "0"]], "stratonovich"))


def test_the_generator_of_a_generator(scope):
    assert sp.expand(scope.expression("L[L[exp(t)*x]] + L[L[x]]")) == scope.expression("x").subs(t, 0)
