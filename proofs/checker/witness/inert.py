"""Nodes that SymPy leaves alone. It would order numbers by floating point, and expand huge powers."""

from __future__ import annotations

import sympy as sp

from itocheck.symbolic.nodes import Expr, Symbol


class Inert(sp.Function):
    is_real = True
    is_number = False

    def _eval_evalf(self, precision: int) -> None:
        return None


class Branch(Inert):
    """Branch(test, a, b, c) is a where test < 0, b where test = 0 and c where test > 0."""

    @property
    def test(self) -> Expr:
        return self.args[0]

    def arm(self, sign: int) -> Expr:
        return self.args[2 + sign]


class Power(Inert):
    """A power of a positive number that is too large to write out."""


def infinite(value: Expr) -> bool:
    return value in (sp.oo, -sp.oo)


def line(expr: Expr, variable: Symbol) -> tuple[Expr, Expr] | None:
    """(slope, offset) if expr is slope*variable + offset, with a constant slope."""
    if variable not in expr.free_symbols:
        return sp.S.Zero, expr
    if expr == variable:
        return sp.S.One, sp.S.Zero
    if expr.is_Add:
        lines = [found for term in expr.args if (found := line(term, variable))]
        if len(lines) == len(expr.args):
            slopes, offsets = zip(*lines, strict=True)
            return sp.Add(*slopes), sp.Add(*offsets)
    if expr.is_Mul:
        varying = [factor for factor in expr.args if factor.free_symbols]
        if len(varying) == 1 and (found := line(varying[0], variable)):
            scale = sp.Mul(*(factor for factor in expr.args if not factor.free_symbols))
            return scale * found[0], scale * found[1]
    return None
