"""Equilibria and R0, against textbook formulas."""

import pytest
import sympy as sp
from support import audit_of

from itocheck.reader import loads
from itocheck.symbolic.equilibria import equilibria, reproduction_number
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.nodes import symbol

INCIDENCE = '[functions.G]\nof = ["x"]\nwhere = ["x >= 0"]\nassume = {}\n'
SIRS = ["dS = (L - mu*S - b*S*G(I))*dt", "dI = (b*S*G(I) - k*I)*dt"]


def scope(parameters, equations, more="", domain=()):
    names = parameters.split()
    head = f"parameters = {names}\nassume = {[f'{name} > 0' for name in names]}\ndomain = {list(domain)}"
    return loads(f"[model]\n{head}\nequations = {equations}\n{more}").scope()


def agree(a, b):
    values = {x: sp.Rational(3 + k * k, 7 + k) for k, x in enumerate(sorted((a - b).free_symbols, key=str))}
    return abs(sp.N((a - b).xreplace(values), 30)) < 1e-20


def test_the_endemic_point_of_sis_is_moved_by_the_noise():
    model = audit_of("sis_gray").scope()
    free, endemic = equilibria(model.model)
    assert (free["I"], free.fixed_by_noise, free.in_closure) == (0, True, True)
    assert agree(endemic["I"], model.expression("N - (mu + gamma)/beta"))
    assert (endemic.fixed_by_noise, endemic.in_closure) == (False, None)


@pytest.mark.parametrize(
    ("parameters", "equations", "expected"),
    [
        ("p d a h", ["dx = (p*x(t - h)*exp(-a*x(t - h)) - d*x)*dt"], [["0"], ["log(p/d)/a"]]),
        ("p d n h", ["dx = (p*x(t - h)/(1 + x(t - h)^n) - d*x)*dt"], [["0"], ["(p/d - 1)^(1/n)"]]),
        ("a b c d", ["dx = x*(a - b*y)*dt", "dy = y*(c*x - d)*dt"], [["0", "0"], ["d/c", "a/b"]]),
        ("a", ["dx = (a - x^2)*dt"], [["sqrt(a)"], ["-sqrt(a)"]]),
        ("a", ["dx = a*dt"], []),
    ],
)
def test_all_the_equilibria_are_found(parameters, equations, expected):
    read = scope(parameters, equations)
    found = [list(entry.point.values()) for entry in equilibria(read.model)]
    assert len(found) == len(expected)
    for point in expected:
        assert any(all(map(agree, map(read.expression, point), values)) for values in found)


def test_a_point_outside_the_domain_is_marked():
    found = equilibria(scope("a", ["dx = -x*(x + a)*dt"], domain=["x > 0"]).model)
    assert {str(entry["x"]): entry.in_closure for entry in found} == {"0": True, "-a": False}


def test_an_abstract_incidence_leaves_the_endemic_point_implicit():
    read = scope("L mu b k", SIRS, INCIDENCE.format(["0 <= G(x) <= x"]))
    free, endemic = equilibria(read.model)
    assert (free["S"], free["I"], free.unsolved) == (read.expression("L/mu"), 0, ())
    assert endemic["I"] == symbol("I") and len(endemic.unsolved) == 1


def test_zero_is_no_equilibrium_unless_the_class_says_so():
    found = equilibria(scope("L mu b k", SIRS, INCIDENCE.format(["0 <= G(x) <= 1 + x"])).model)
    assert all(entry.unsolved for entry in found)


@pytest.mark.parametrize(
    ("parameters", "equations", "infected", "expected"),
    [
        ("b N g", ["dI = (b*I*(N - I) - g*I)*dt"], "I", "b*N/g"),
        (
            "L mu b e g",
            ["dS = (L - mu*S - b*S*I)*dt", "dE = (b*S*I - (mu + e)*E)*dt", "dI = (e*E - (mu + g)*I)*dt"],
            "E I",
            "b*L/mu*e/((mu + e)*(mu + g))",
        ),
        ("a c r g", ["dx = (a*y*(1 - x) - r*x)*dt", "dy = (c*x*(1 - y) - g*y)*dt"], "x y", "sqrt(a*c/(r*g))"),
        (
            "L mu b k h",
            ["dS = (L - mu*S - b*S*I)*dt", "dI = (b*exp(-mu*h)*S(t - h)*I(t - h) - k*I)*dt"],
            "I",
            "b*L*exp(-mu*h)/(mu*k)",
        ),
        ("r K b k", ["dS = (r*S*(1 - S/K) - b*S*I)*dt", "dI = (b*S*I - k*I)*dt"], "I", "b*K/k"),
    ],
)
def test_reproduction_numbers(parameters, equations, infected, expected):
    read = scope(parameters, equations)
    assert agree(reproduction_number(read.model, [*map(symbol, infected.split())]), read.expression(expected))


def test_two_groups_give_the_spectral_radius():
    read = audit_of("two_group_sir").scope()
    found = reproduction_number(read.model, [symbol("I1"), symbol("I2")])
    values = dict(
        zip(map(symbol, ["b11", "b12", "b21", "b22", "mu", "gamma"]), (1, 2, 3, 2, 1, 1), strict=True)
    )
    # [[1, 2], [3, 2]] has the eigenvalues 4 and -1.
    assert found.subs(values) == 2


def test_a_kernel_and_an_abstract_incidence():
    force = "b*S*integral(f(s)*G(I(t - s)), s, 0, h)"
    more = INCIDENCE.format(["0 <= G(x) <= 3*x"]) + '[kernels.f]\nsupport = [0, "h"]\n'
    read = scope("L mu b k h", [f"dS = (L - mu*S - {force})*dt", f"dI = ({force} - k*I)*dt"], more)
    assert agree(reproduction_number(read.model, [symbol("I")]), read.expression("3*b*L/(mu*k)"))


def test_refusals():
    closed = scope("b g N", ["dS = -b*S*I*dt", "dI = (b*S*I - g*I)*dt"])
    infected = [symbol("I")]
    with pytest.raises(InputError, match="not unique"):
        reproduction_number(closed.model, infected)
    assert reproduction_number(closed.model, infected, [symbol("N"), 0]) == closed.expression("b*N/g")
    with pytest.raises(InputError, match="not a disease-free"):
        reproduction_number(closed.model, infected, [1, 1])
    with pytest.raises(InputError, match="not a state"):
        reproduction_number(closed.model, [symbol("b")])
    with pytest.raises(InputError, match="no equilibrium"):
        reproduction_number(scope("a", ["dI = (a - I)*dt"]).model, infected)
    with pytest.raises(Unsupported, match="depends on t"):
        equilibria(scope("a", ["dx = (sin(t) - a*x)*dt"]).model)
    with pytest.raises(Unsupported, match="slope of G"):
        reproduction_number(scope("L mu b k", SIRS, INCIDENCE.format(["0 <= G(x) <= x^2"])).model, infected)
