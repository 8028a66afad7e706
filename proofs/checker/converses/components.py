"""Affine functions of the state that obey an equation of their own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from itocheck.proofs.checker.converses.claims import is_affine, moves
from itocheck.proofs.evidence import require
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Operator, Symbol, symbol


@dataclass(frozen=True)
class Subsystem:
    """The `forms`, called `variables`, have this drift and this covariance, which depend on them alone."""

    model: Model
    forms: tuple[Expr, ...]
    variables: tuple[Symbol, ...]
    change: Mapping[Symbol, Expr]
    drift: tuple[Expr, ...] = ()
    covariance: tuple[tuple[Expr, ...], ...] = ()

    def restate(self, expression: Expr) -> Expr:
        """A function of the state as one of the variables alone."""
        value = sp.S(expression.xreplace(self.change))
        if moves(value, self.model):
            value = multiply_out(value)
        require(not moves(value, self.model) and not value.has(Operator), "the component is not autonomous")
        return value

    def generator(self, function: Expr) -> Expr:
        terms = [b * function.diff(y) for b, y in zip(self.drift, self.variables, strict=True)]
        for row, y in zip(self.covariance, self.variables, strict=True):
            terms += [a * function.diff(y, z) / 2 for a, z in zip(row, self.variables, strict=True) if a != 0]
        return sp.Add(*terms)


@lru_cache(maxsize=64)
def subsystem(model: Model, forms: tuple[Expr, ...]) -> Subsystem:
    """The forms are independent linear combinations of the states, with rational coefficients."""
    require(len(forms) > 0 and all(is_affine(form, model.states) for form in forms), "a form is not linear")
    matrix = sp.Matrix([[form.diff(state) for state in model.states] for form in forms])
    require(all(entry.is_Rational for entry in matrix), "a form has a coefficient that is not rational")
    origin = dict.fromkeys(model.states, sp.S.Zero)
    require(all(form.xreplace(origin) == 0 for form in forms), "a form has a constant term")
    variables = tuple(symbol(f"%y{k}") for k in range(len(forms)))
    reduced, pivots = matrix.row_join(sp.eye(len(forms))).rref()
    require(all(pivot < len(model.states) for pivot in pivots), "the forms are not independent")
    unknowns = sp.Matrix([*model.states, *(-y for y in variables)])
    change = {model.states[p]: model.states[p] - reduced[k, :].dot(unknowns) for k, p in enumerate(pivots)}
    frame = Subsystem(model, tuple(forms), variables, change)

    def combined(k: int, entries: Sequence[Expr]) -> Expr:
        terms = [weight * entry for weight, entry in zip(matrix[k, :], entries, strict=True) if weight != 0]
        return terms[0] if len(terms) == 1 else multiply_out(sp.Add(*terms))

    indices = range(len(forms))
    drift = tuple(frame.restate(combined(k, model.drift)) for k in indices)
    noises = [[combined(k, column) for column in zip(*model.diffusion, strict=True)] for k in indices]
    covariance = tuple(
        tuple(
            frame.restate(sp.Add(*(a * b for a, b in zip(noises[i], noises[j], strict=True))))
            for j in indices
        )
        for i in indices
    )
    return Subsystem(model, tuple(forms), variables, change, drift, covariance)
