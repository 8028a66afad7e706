"""Reading dX = a*dt + b*dW."""

from __future__ import annotations

import re
from dataclasses import dataclass

import sympy as sp

from itocheck.reader.entries import Entry
from itocheck.reader.habits import refuse_equation_number
from itocheck.reader.scope import Scope, check_kernels, forbid
from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.guards import symbols_of
from itocheck.symbolic.language import Formula
from itocheck.symbolic.nodes import OPERATORS, Expr, symbol
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Guard
from itocheck.symbolic.tokens import canonical, fault, tokens

FORM = "Write it as dX = (drift)*dt + (diffusion)*dW."


@dataclass(frozen=True)
class Equation:
    drift: Expr
    diffusion: tuple[Expr, ...]
    guards: tuple[Guard, ...] = ()


def _rate_of(equation: str) -> str | None:
    """The state in dX/dt = ... or X' = ..."""
    left = re.sub(r"\s|\(\s*t\s*\)", "", canonical(equation.partition("=")[0]))
    found = re.fullmatch(r"d(\w+)/dt|(\w+)['′’]", left)
    return found and (found[1] or found[2])


def state_of(equation: str) -> str:
    # Such an equation is refused later. Its state is declared, or every use of it would be a fault too.
    if rate := _rate_of(equation):
        return rate
    left = canonical(equation.partition("=")[0])
    found = re.fullmatch(r"d\s*([^\s()/]+)(\(\s*t\s*\))?", left)
    if not found or "=" not in equation:
        tokens(equation, lambda name: False)
        raise fault(equation, 0, "the left side must be the differential of one state", FORM)
    return found[1]


def read_equation(entry: Entry, scope: Scope) -> Equation:
    names = ["dt", *(f"d{noise}" for noise in scope.names.noises)]
    differentials = {name: symbol(name) for name in names}
    with entry.reading():
        refuse_equation_number(entry.formula(), scope.names)
        if rate := _rate_of(entry.formula()):
            remedy = f"Write d{rate} = (...)*dt, with the right side in the brackets."
            raise fault(entry.formula(), 0, "the left side is a derivative, not a differential", remedy)
        formula = Formula(entry.formula(), scope.names, differentials)
        if formula.signs not in (["="], ["=="]):
            raise formula.fault(formula.signs[-1], "an equation has one = sign", FORM)
        term = formula.value(formula.sides[1])
        right, steps = term.expression, set(differentials.values())
        forbid(right, tuple(OPERATORS.values()), "an equation", "Write it out.")
        scope.require_unchosen(right)
        check_kernels(right)
        linear = not any(free_in(node) & steps for node in right.atoms(sp.Function, sp.Pow, sp.Min, sp.Max))
        linear = linear and not any(symbols_of(guard) & steps for guard in term.guards)
        coefficients = [derivative(right, step) if linear else right for step in differentials.values()]
        if any(free_in(coefficient) & steps for coefficient in coefficients):
            raise InputError("the right side is not linear in dt and the noises", FORM)
        if (rest := multiply_out(right.xreplace(dict.fromkeys(steps, sp.S.Zero)))) != 0:
            raise InputError(f"the term {text(rest)[:200]} has neither dt nor a noise", FORM)
        return Equation(coefficients[0], tuple(coefficients[1:]), term.guards)
    return Equation(sp.S.Zero, (sp.S.Zero,) * (len(names) - 1))
