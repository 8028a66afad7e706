"""Asking z3 for a proof or a counter-model."""

from __future__ import annotations

from typing import Any

import sympy as sp

from itocheck.proofs.checker.algebra.smt import Answer
from itocheck.proofs.checker.algebra.systems import System
from itocheck.symbolic.nodes import Expr, Symbol


def model_of(system: System, answer: Answer) -> dict[Symbol, Expr]:
    """z3 leaves out the variables that do not matter; they get any value of their sign."""
    return {
        name: _number(answer.model[i]) if i in answer.model else sp.Integer(max(system.signs[i]))
        for i, name in enumerate(system.ring.symbols)
    }


def _number(value: Any) -> Expr:
    if isinstance(value, str):
        return sp.Rational(value)
    coefficients, near = value
    roots = sp.Poly([sp.Rational(c) for c in reversed(coefficients)], sp.Symbol("x")).real_roots()
    return min(roots, key=lambda root: abs(root.evalf(45) - sp.Rational(near)))
