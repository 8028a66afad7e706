"""Closed linear equations for means, and their solutions."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from itocheck.proofs.checker.theorems.matrices import characteristic
from itocheck.proofs.checker.theorems.settings import (
    is_autonomous,
    is_constant,
    is_pointwise,
)
from itocheck.proofs.goals import Problem, Setting
from itocheck.proofs.search.theorems.rational import factored, solve_exactly
from itocheck.proofs.search.theorems.terms import chart_of, simplified, terms_of
from itocheck.symbolic.expansion import multiply_out, slope
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, symbol, t

ZERO, ONE = sp.S.Zero, sp.S.One
LARGEST_BASIS = 10


@dataclass(frozen=True)
class MomentSystem:
    """L[basis] = matrix (basis, 1), and the subject is weights (basis, 1)."""

    basis: tuple[Expr, ...]
    matrix: sp.Matrix
    weights: tuple[Expr, ...]

    @property
    def square(self) -> sp.Matrix:
        return self.matrix[:, :-1]

    def data(self) -> dict[str, object]:
        return {
            "basis": self.basis,
            "matrix": tuple(map(tuple, self.matrix.tolist())),
            "weights": self.weights,
        }


def moment_system(setting: Setting, subject: Expr) -> MomentSystem | None:
    """The subject alone if its equation is closed, or else the monomials that L leads to."""
    model = setting.model
    if not is_autonomous(subject) or is_constant(model, subject):
        return None
    chart = chart_of(model, subject)
    own = terms_of(model, subject, chart)
    drift = {term.atoms: term.coefficient for term in terms_of(model, generator(model, subject), chart)}
    top = max(own, key=lambda term: term.degree)
    rate = factored(drift.get(top.atoms, ZERO) / top.coefficient)
    source = simplified(model, generator(model, subject) - rate * subject, chart)
    if is_constant(model, source):
        return MomentSystem((subject,), sp.Matrix([[rate, source]]), (ONE, ZERO))
    if not is_pointwise(subject):
        return None
    basis = [term.monomial for term in own if term.atoms]
    rows: list[dict[Expr, Expr]] = []
    while len(rows) < len(basis) <= LARGEST_BASIS:
        terms = terms_of(model, generator(model, basis[len(rows)]), chart)
        if any(term.degree > top.degree or not is_pointwise(term.monomial) for term in terms):
            return None
        basis += [term.monomial for term in terms if term.atoms and term.monomial not in basis]
        rows.append({term.monomial: term.coefficient for term in terms})
    if len(rows) < len(basis):
        return None
    weights = {term.monomial: term.coefficient for term in own}
    matrix = sp.Matrix([[row.get(entry, ZERO) for entry in (*basis, ONE)] for row in rows])
    return MomentSystem(tuple(basis), matrix, tuple(weights.get(entry, ZERO) for entry in (*basis, ONE)))


def at_the_start(problem: Problem, expression: Expr) -> Expr:
    """In the constants that the rule initial_values gives to the start."""
    states = problem.setting.model.states
    values = {
        x: problem.start[x].xreplace({t: 0}) if x in problem.start else symbol(f"_{x.name}(0)")
        for x in states
    }
    return expression.xreplace(values | {t: ZERO})


def relaxing(start: Expr, rate: Expr, source: Expr) -> Expr:
    """The solution of m' = rate m + source, where the source is a sum of terms c t^n exp(r t)."""
    particular = ZERO
    for term in sp.Add.make_args(multiply_out(source)):
        waves = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.exp) and factor.has(t)]
        speed = sp.Add(*(slope(wave.args[0], t) for wave in waves))
        polynomial, gap = term / sp.Mul(*waves), factored(sp.expand(speed - rate))
        if gap == 0:
            particular += sp.integrate(polynomial, t) * sp.exp(rate * t)
        while gap != 0 and polynomial != 0:
            polynomial /= gap
            particular += polynomial * sp.exp(speed * t)
            polynomial = -polynomial.diff(t)
    return particular + (start - particular.xreplace({t: 0})) * sp.exp(rate * t)


def solved(problem: Problem, system: MomentSystem) -> list[Expr] | None:
    """The means as functions of t, if the equations are triangular or have plain eigenvalues."""
    size = len(system.basis)
    curves: dict[int, Expr] = {}
    starts = [at_the_start(problem, entry) for entry in system.basis]
    for _ in range(size):
        for i in range(size):
            if i not in curves and all(
                j in curves or j == i or system.matrix[i, j] == 0 for j in range(size)
            ):
                source = system.matrix[i, -1] + sp.Add(
                    *(system.matrix[i, j] * curve for j, curve in curves.items())
                )
                curves[i] = relaxing(starts[i], system.matrix[i, i], source)
    if len(curves) == size:
        return [curves[i] for i in range(size)]
    rates, rest = _eigenvalues(system.square), solve_exactly(system.square, -system.matrix[:, -1])
    if rates is None or rest is None:
        return None
    flow = sp.Matrix(rest)
    for rate in rates:
        # Sylvester's formula: the part of the start that belongs to one eigenvalue.
        mode = sp.Matrix(starts) - sp.Matrix(rest)
        for other in (other for other in rates if other != rate):
            mode = (system.square * mode - other * mode).applyfunc(multiply_out) / (rate - other)
        flow += sp.exp(rate * t) * mode
    return list(flow)


def _eigenvalues(matrix: sp.Matrix) -> list[Expr] | None:
    """If they are distinct, and real roots of linear or quadratic factors."""
    if matrix.rows > 3:
        return None
    unknown, found = sp.Dummy(), []
    polynomial = sp.Add(*(c * unknown**n for n, c in enumerate(reversed(characteristic(matrix)))))
    for factor in sp.Mul.make_args(factored(polynomial)):
        if factor.has(unknown) and sp.degree(factor, unknown) <= 2:
            found += list(sp.roots(sp.Poly(factor, unknown)))
    return found if len(set(found)) == matrix.rows and not any(root.has(sp.I) for root in found) else None
