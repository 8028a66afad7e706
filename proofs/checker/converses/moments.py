"""Converse theorems for components whose moment equations are closed.

If the drift of Y is affine and its covariance is at most quadratic, Y has moments of all orders, every
polynomial local martingale is a martingale, and L maps the polynomials of each degree to themselves. So
the mean of a polynomial solves a linear differential equation, and has a rational Laplace transform.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp
from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpq_mat, fmpq_poly

from itocheck.proofs.checker.converses.claims import (
    Breaks,
    History,
    approach,
    at_rest,
    beyond,
    bound_of,
    degree_of,
    function_from,
    hypotheses,
    initially,
    is_upper,
    property_of,
    relation_of,
    shown,
    start_of,
    vanishes,
    with_initial,
)
from itocheck.proofs.checker.converses.components import Subsystem, subsystem
from itocheck.proofs.checker.converses.regions import known_on, region_of, rows_of, starts_within
from itocheck.proofs.evidence import Data, Premise, Rejected, Rule, require
from itocheck.proofs.goals import Problem
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Mean, outermost, symbol, t
from itocheck.symbolic.relations import Relation

MOST_MONOMIALS = 130
BITS = 256


def closed_subsystem(model: Model, forms: Sequence[Expr]) -> Subsystem:
    system = subsystem(model, tuple(forms))
    require(all(degree_of(entry, system.variables) <= 1 for entry in system.drift), "the drift is not affine")
    entries = (entry for row in system.covariance for entry in row)
    require(all(degree_of(entry, system.variables) <= 2 for entry in entries), "the noise grows too fast")
    return system


def _closed_system(problem: Problem, data: Data) -> tuple[Subsystem, History, list[Premise]]:
    """The subsystem of the `forms`, a start, and a region in which the equations are known."""
    model = problem.setting.model
    forms = [function_from(problem, form) for form in data["forms"]]
    system = closed_subsystem(model, forms)
    history, premises = start_of(problem, data)
    region = region_of(problem, data)
    premises += known_on(problem, region.whole, rows_of(model, *forms)) + starts_within(
        problem, region, history
    )
    return system, history, [*premises, *region.premises]


def _fraction(number: Expr) -> fmpq:
    require(number.is_Rational, "a coefficient is not rational")
    return fmpq(int(number.p), int(number.q))


def _rational(number: fmpq) -> Expr:
    return sp.Rational(int(number.p), int(number.q))


@dataclass(frozen=True)
class Moment:
    """The mean of a polynomial is weights * exp(matrix t) * start."""

    weights: fmpq_mat
    matrix: fmpq_mat
    start: fmpq_mat

    def at(self, time: Expr) -> tuple[Expr, Expr]:
        """Rational bounds."""
        with ctx.workprec(BITS):
            flow = arb_mat(self.matrix * _fraction(time)).exp()
            value = (arb_mat(self.weights) * flow * arb_mat(self.start))[0, 0]
        with ctx.workprec(64):
            require(value.is_finite() and abs(value) < arb(2) ** 3000, "the mean is too large to enclose")
            ends = [end.man_exp() for end in (value.lower(), value.upper())]
        require(all(power > -6000 for _, power in ends), "the mean is too small to enclose")
        lower, upper = (int(mantissa) * sp.Integer(2) ** int(power) for mantissa, power in ends)
        return lower, upper

    def transform(self) -> tuple[fmpq_poly, fmpq_poly]:
        """The Laplace transform in lowest terms, with a monic denominator."""
        bottom, vector, derivatives = self.matrix.charpoly(), self.start, []
        for _ in range(bottom.degree()):
            derivatives.append((self.weights * vector)[0, 0])
            vector = self.matrix * vector
        top = (bottom * fmpq_poly(derivatives[::-1])) // fmpq_poly([0] * bottom.degree() + [1])
        common = top.gcd(bottom)
        return top // common, bottom // common


def moment_of(system: Subsystem, observable: Expr, history: History) -> Moment:
    variables = system.variables
    observable = system.restate(observable)
    require(degree_of(observable, variables) < float("inf"), "the observable is not a polynomial")
    polynomial = sp.Poly(observable, *variables)
    monomials, rows = list(polynomial.monoms()), []
    for powers in monomials:
        require(len(monomials) <= MOST_MONOMIALS, "the moment equations are too large")
        rows.append(sp.Poly(system.generator(sp.Monomial(powers).as_expr(*variables)), *variables).as_dict())
        monomials += [other for other in rows[-1] if other not in monomials]
    start = [initially(system.model, form, history) for form in system.forms]
    weights = polynomial.as_dict()
    return Moment(
        fmpq_mat([[_fraction(weights.get(powers, sp.S.Zero)) for powers in monomials]]),
        fmpq_mat([[_fraction(row.get(powers, sp.S.Zero)) for powers in monomials] for row in rows]),
        fmpq_mat([[_fraction(sp.Mul(*map(sp.Pow, start, powers)))] for powers in monomials]),
    )


def is_hurwitz(polynomial: fmpq_poly) -> bool:
    """Routh's test that every root of a monic polynomial has a negative real part."""
    coefficients = polynomial.coeffs()[::-1]
    upper, lower = coefficients[0::2], coefficients[1::2]
    for _ in range(polynomial.degree()):
        if not lower or lower[0] <= 0:
            return False
        padded = [*lower[1:], fmpq(0)]
        upper, lower = lower, [a - upper[0] * b / lower[0] for a, b in zip(upper[1:], padded, strict=False)]
    return True


def _without_zero_roots(polynomial: fmpq_poly) -> tuple[int, fmpq_poly]:
    coefficients = polynomial.coeffs()
    count = next(k for k, coefficient in enumerate(coefficients) if coefficient != 0)
    return count, fmpq_poly(coefficients[count:])


def final_value(moment: Moment) -> Expr:
    """The limit of the mean, if its transform has no pole on or beyond the imaginary axis but 0. Otherwise
    +-inf, where the transform tends to that at its largest real pole, which is positive: by Landau's
    theorem neither the mean nor its average is then bounded on that side."""
    top, bottom = moment.transform()
    order, rest = _without_zero_roots(bottom)
    if is_hurwitz(rest):
        residue = _rational(top(0) / rest(0))
        return sp.S.Zero if order == 0 else residue if order == 1 else sp.sign(residue) * sp.oo
    with ctx.workprec(BITS):
        real = [root.real for root, _ in bottom.complex_roots() if root.imag == 0]
        for root in real:
            if root > 0 and all(other is root or other < root for other in real):
                residue = arb_poly(top)(root)
                if residue > 0 or residue < 0:
                    return sp.oo if residue > 0 else -sp.oo
    raise Rejected("the mean oscillates")


def _mean_at_time(goal: Breaks, data: Data) -> Sequence[Premise]:
    """The relation fails if it is false at `time` for all values in enclosures of its means."""
    problem, model, time = goal.problem, goal.problem.setting.model, data["time"]
    require(time.is_Rational and time >= 0, "the time is negative")
    system, history, premises = _closed_system(problem, data)
    relation = relation_of(problem).map(lambda side: with_initial(model, side, history))
    means = outermost(relation.gap, Mean)
    require(len(means) > 0, "the relation holds no mean")
    setting, names = hypotheses(problem), {}
    for k, mean in enumerate(means):
        lower, upper = moment_of(system, sp.S(mean.args[0].xreplace({t: time})), history).at(time)
        names[mean] = name = symbol(f"%mean{k}")
        setting = setting.assuming(Relation(name, ">=", lower), Relation(name, "<=", upper))
    gap = sp.S(relation.gap.xreplace(names).xreplace({t: time}))
    require(not gap.has(Mean, *model.states), "a state stands outside the means")
    label = f"the relation is false at t = {time}"
    return shown(label, setting, Relation(gap, relation.sense).negated()) + premises


def _mean_in_long_run(goal: Breaks, data: Data) -> Sequence[Premise]:
    """The upper exponent of a mean is the largest real part of a pole of its transform, which Routh's test
    compares with `level`. Limits and averages follow from the final value theorem. Where there is no noise,
    the path is its mean. Where the second moment of f stays bounded, f and its averages are uniformly
    integrable, so an almost sure bound on their limsup or liminf would pass to their means."""
    problem, bound = goal.problem, bound_of(goal.problem)
    system, history, premises = _closed_system(problem, data)
    if not bound.of_mean and any(entry != 0 for row in system.covariance for entry in row):
        require(bound.kind != "exponent", "the exponent of a noisy path is not that of its mean")
        require(
            final_value(moment_of(system, bound.subject**2, history)).is_finite, "the variance is unbounded"
        )
    moment = moment_of(system, bound.subject, history)
    if bound.kind != "exponent":
        return beyond(problem, history, final_value(moment)) + premises
    level, (top, bottom) = data["level"], moment.transform()
    if top == 0:
        return beyond(problem, history, -sp.oo) + premises
    shifted = bottom(fmpq_poly([_fraction(level), 1]))
    if is_upper(bound):
        require(not is_hurwitz(shifted), "no pole reaches the level")
    else:
        require(is_hurwitz(_without_zero_roots(shifted)[1]), "a pole may exceed the level")
    return beyond(problem, history, level) + premises


def second_moment_polynomial(problem: Problem, system: Subsystem) -> tuple[list[Expr], list[Premise]]:
    """The characteristic polynomial of L on quadratic forms in Y - Y(P), highest coefficient first."""
    point, variables = property_of(problem, "ms_exponentially_stable").point, system.variables
    shift = {
        y: y + at_rest(system.model, form, point) for y, form in zip(variables, system.forms, strict=True)
    }
    centred = Subsystem(
        system.model,
        system.forms,
        variables,
        {},
        tuple(sp.S(entry.xreplace(shift)) for entry in system.drift),
        tuple(tuple(sp.S(entry.xreplace(shift)) for entry in row) for row in system.covariance),
    )
    basis = [x * y for x, y in combinations_with_replacement(variables, 2)]
    images = [sp.Poly(centred.generator(monomial), *variables) for monomial in basis]
    premises = []
    for coefficient in (c for image in images for powers, c in image.terms() if sum(powers) < 2):
        premises += vanishes("the equations are homogeneous about the point", problem, coefficient)
    matrix = sp.Matrix([[image.coeff_monomial(monomial) for monomial in basis] for image in images])
    return matrix.charpoly().all_coeffs(), premises


def _second_moment_spectrum(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let L map the quadratic forms in Y - Y(P) to themselves, and let coefficient number `index` of its
    characteristic polynomial be at most 0. Then P is not exponentially stable in mean square, if the starts
    have an interior.

    Proof: some eigenvalue r has Re r >= 0, since a Hurwitz polynomial has positive coefficients. Its form Q
    has E[Q] = Q(start) exp(r t), and does not vanish on an open set of starts.
    """
    problem = goal.problem
    system, history, premises = _closed_system(problem, data)
    coefficients, homogeneous = second_moment_polynomial(problem, system)
    inside = tuple(history[state] for state in system.model.states)
    label = "the second moments have an eigenvalue with Re >= 0"
    unstable = shown(label, hypotheses(problem), Relation(coefficients[data["index"]], "<="))
    return unstable + premises + homogeneous + approach(problem, inside, inside, thick=True)


RULES = (
    Rule("mean_at_time", "closed moment equations", Breaks, _mean_at_time),
    Rule("mean_in_long_run", "closed moment equations in the long run", Breaks, _mean_in_long_run),
    Rule(
        "second_moment_spectrum",
        "the spectrum of the second-moment equations",
        Breaks,
        _second_moment_spectrum,
    ),
)
