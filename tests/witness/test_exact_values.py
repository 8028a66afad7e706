"""Values and signs at a witness, against closed forms and SciPy's quadrature."""

import math
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from itocheck.proofs.checker.witness import enclose, holds_at, sign_at, value_at
from itocheck.proofs.checker.witness.evaluation import instantiate
from itocheck.proofs.checker.witness.intervals import Interval, interval
from itocheck.proofs.checker.witness.ranges import on_range
from itocheck.proofs.checker.witness.signs import SIGNS
from itocheck.symbolic.assignment import Assignment, Distribution, dirac, gamma, uniform
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Int, density, past, symbol, t
from itocheck.symbolic.relations import Range, Relation

x, s, u = symbol("x"), symbol("s"), symbol("u")
R, ONE = sp.Rational, sp.S.One
RAMP = Assignment(history={x: sp.Max(0, 1 + t)})
CUBIC_ROOT = sp.CRootOf(sp.Symbol("x") ** 3 - sp.Symbol("x") - 1, 0)
quick = settings(derandomize=True, deadline=None, max_examples=30)

ZEROS = [
    sp.sqrt(2) + sp.sqrt(3) - sp.sqrt(5 + 2 * sp.sqrt(6)),
    CUBIC_ROOT**3 - CUBIC_ROOT - 1,
    sp.log(12) - 2 * sp.log(2) - sp.log(3),
    sp.sin(1) ** 2 + sp.cos(1) ** 2 - 1,
    sp.tanh(1) * (sp.exp(2) + 1) - sp.exp(2) + 1,
    (sp.E + 1) ** 2 - sp.exp(2) - 2 * sp.E - 1,
]


@pytest.mark.parametrize("zero", ZEROS, ids=str)
def test_a_hidden_zero_is_told_from_its_neighbours(zero):
    tiny = R(1, 10**200)
    assert [sign_at(zero + shift) for shift in (-tiny, 0, tiny)] == [-1, 0, 1]


def test_a_tie_that_cannot_be_shown_has_no_sign():
    with pytest.raises(Unsupported):
        sign_at(Int(1 / (1 + s**2), s, 0, 1) - sp.pi / 4)


def test_a_huge_power_is_enclosed_without_being_written_out():
    value = enclose(x**u, Assignment({x: 1 + R(1, 10**9), u: R(10**9)}), bits=128)
    assert float(value) == pytest.approx(math.e, rel=1e-8)


@pytest.mark.parametrize(
    ("integral", "expected"),
    [
        (Int(past(x, u) ** 2, u, t - 3, t), R(1, 3)),
        (Int(past(x, u), u, t, t - 3), -R(1, 2)),
        (Int(Int(past(x, u), u, t - s, t), s, 0, 2), R(5, 6)),
        (Int(sp.Abs(2 * past(x, u) - 1), u, t - 1, t), R(1, 2)),
        (Int(sp.exp(-s) * past(x, t - s), s, 0, sp.oo), sp.exp(-1)),
        (Int(sp.sqrt(s) * sp.exp(-s), s, 0, sp.oo), sp.sqrt(sp.pi) / 2),
        (Int(1 / (2 * s + 1), s, 0, 1), sp.log(3) / 2),
    ],
    ids=str,
)
def test_piecewise_integrals_are_exact(integral, expected):
    assert sign_at(integral - expected, RAMP) == 0


@pytest.mark.parametrize(
    ("integral", "expected"),
    [
        (Int(sp.tanh(past(x, u)), u, t - 2, t), math.log(math.cosh(1))),
        (
            Int(sp.sqrt(past(x, u)) * sp.cos(u), u, t - 1, t),
            quad(lambda v: math.sqrt(1 + v) * math.cos(v), -1, 0)[0],
        ),
        (Int(sp.exp(-s) * sp.tanh(s), s, 0, sp.oo), math.pi / 2 - 1),
        (Int(1 / (1 + s**2), s, 0, sp.oo), math.pi / 2),
        (Int(sp.Abs(sp.cos(s)), s, 0, 2), 2 - math.sin(2)),
        (Int(Int(sp.tanh(u), u, 0, s) ** 2, s, 0, 1), quad(lambda v: math.log(math.cosh(v)) ** 2, 0, 1)[0]),
    ],
    ids=str,
)
def test_other_integrals_are_enclosed_tightly(integral, expected):
    enclosure = enclose(integral, RAMP)
    assert float(enclosure) == pytest.approx(expected, rel=1e-7)
    assert enclosure.rad() < 1e-7


@pytest.mark.parametrize(
    ("kernel", "upper", "expected"),
    [
        (dirac(R(1, 2)), 1, R(1, 2)),
        (dirac(R(1, 2)), R(1, 2), R(1, 2)),
        (dirac(R(1, 2)), R(1, 3), 0),
        (Distribution(masses=((R(1, 4), R(0)), (R(3, 4), R(2)))), 2, R(1, 4)),
        (uniform(R(0), R(2)), 2, R(1, 4)),
        (uniform(R(0), R(2)), R(1, 2), R(3, 16)),
        (gamma(ONE, ONE), sp.oo, sp.exp(-1)),
    ],
)
def test_a_kernel_counts_within_the_limits_and_on_them(kernel, upper, expected):
    point = RAMP | Assignment(kernels={"f": kernel})
    for integral in (
        Int(density("f", s) * past(x, t - s), s, 0, upper),
        Int(density("f", t - u) * past(x, u), u, t - upper, t),
    ):
        assert sign_at(integral - expected, point) == 0


def test_the_tail_of_a_point_mass_is_a_step():
    point = RAMP | Assignment(kernels={"f": dirac(R(1, 2))})
    assert value_at(Int(Int(density("f", s), s, u, 1) * past(x, t - u), u, 0, 1), point) == R(3, 8)


def test_the_square_of_a_kernel_has_no_value():
    with pytest.raises(Unsupported):
        value_at(Int(density("f", s) ** 2, s, 0, 1), Assignment(kernels={"f": dirac(ONE)}))


def test_the_history_ends_at_the_witness_time():
    point = RAMP | Assignment({t: R(5)})
    assert value_at(t * past(x, t - R(1, 2)) + past(x, R(19, 4)), point) == R(5, 2) + R(3, 4)


@pytest.mark.parametrize(
    "expr",
    [
        u / x,
        u * sp.log(x),
        u * Int(1 / (s - x), s, -1, 1),
        u * Int(sp.exp(x * s), s, 0, sp.oo),
        u * past(x, t + 1),
    ],
    ids=str,
)
def test_a_zero_factor_does_not_hide_an_undefined_one(expr):
    assert not holds_at(Relation(expr, "=="), Assignment({x: R(0), u: R(0)}))


@pytest.mark.parametrize(
    ("true", "false", "lower"),
    [
        (x**2 - sp.tanh(x) ** 2, x**2 * R(999, 1000) - sp.tanh(x) ** 2, -sp.oo),
        (x - sp.log(1 + x), x - sp.log(1 + x) - R(1, 10**9), R(0)),
        (x - x / (1 + x), x - x / (1 + x) - x**2 / 10**30, R(0)),
        ((x**2 - 2) ** 2, (x**2 - 2) ** 2 - R(1, 10**30), -sp.oo),
        (x - sp.Min(x, 1), x - sp.Max(x, R(1, 10**9)), R(0)),
        (sp.exp(-x), sp.exp(-x) - R(1, 10**300), R(0)),
    ],
    ids=str,
)
def test_a_sign_along_a_range_is_shown_only_if_it_holds(true, false, lower):
    shown = [on_range(instantiate(gap), SIGNS[">="], Range(x, lower, sp.oo)) for gap in (true, false)]
    assert shown == [True, False]


FORMULAS = st.recursive(
    st.sampled_from([x, x - 1, R(2), R(-1, 3)]),
    lambda parts: (
        st.builds(
            lambda f, a: f(a),
            st.sampled_from([sp.tanh, sp.sin, sp.Abs, lambda a: a**2, lambda a: a**3]),
            parts,
        )
        | st.builds(lambda a: sp.exp(-(a**2)) + sp.log(1 + a**2) / sp.sqrt(2 + a**2), parts)
        | st.builds(lambda f, a, b: f(a, b), st.sampled_from([sp.Add, sp.Mul, sp.Max, sp.Min]), parts, parts)
    ),
    max_leaves=5,
)


@quick
@given(FORMULAS, st.integers(-6, 6), st.integers(0, 4))
def test_intervals_hold_every_value(formula, start, length):
    low, high = interval(instantiate(formula), {x: Interval(Fraction(start, 2), Fraction(start + length, 2))})
    for k in range(5):
        value = float(formula.subs(x, R(start, 2) + R(length * k, 8)))
        assert low - 1e-9 * (1 + abs(value)) <= value <= high + 1e-9 * (1 + abs(value))


@quick
@given(st.lists(st.integers(-4, 4), min_size=3, max_size=3), st.integers(1, 3))
def test_nested_integrals_of_broken_lines_match_quadrature(bends, reach):
    def path(time, larger):
        return bends[0] + bends[1] * larger(0, time + 1) + bends[2] * larger(0, time + 2)

    def inner(lag):
        return quad(lambda v: path(v, max) ** 2, -lag, 0, points=[p for p in (-1, -2) if p > -lag] or None)[0]

    expected = sum(quad(lambda lag: lag * inner(lag), k, k + 1)[0] for k in range(reach))
    integral = Int(s * Int(past(x, u) ** 2, u, t - s, t), s, 0, reach)
    value = value_at(integral, Assignment(history={x: sp.S(path(t, sp.Max))}))
    assert value.is_Rational
    assert float(value) == pytest.approx(expected, abs=1e-8)
