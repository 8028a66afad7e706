"""Nonlinear functions of the state that obey an equation of their own, by Itô's formula."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from itocheck.proofs.checker.converses.claims import degree_of, is_affine, moves
from itocheck.proofs.checker.converses.components import Subsystem, subsystem
from itocheck.proofs.checker.converses.growth import variance_of
from itocheck.proofs.evidence import require
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Operator, Past, symbol, t

_Y, _POSITIVE = symbol("%y0"), sp.Symbol("%positive", positive=True)


@dataclass(frozen=True)
class Chart(Subsystem):
    """One form: a polynomial or, if there is a `change`, the log or a positive power of a positive state."""

    def restate(self, expression: Expr) -> Expr:
        require(not expression.has(Past, Int, Operator, t), "the component is not autonomous")
        if not self.change:
            return self._reduced(expression)
        value = sp.S(multiply_out(sp.S(expression.xreplace(self.change))).xreplace({_POSITIVE: _Y}))
        require(not moves(value, self.model), "the component is not autonomous")
        return value

    def _reduced(self, expression: Expr) -> Expr:
        """Each polynomial part is replaced by its remainder modulo form - y."""
        states = self.model.states
        if not expression.has(*states):
            return expression
        if degree_of(expression, states) == float("inf"):
            return expression.func(*map(self._reduced, expression.args))
        remainder = sp.reduced(expression, [self.forms[0] - _Y], *states)[1]
        require(not remainder.has(*states), "the component is not autonomous")
        return remainder


@lru_cache(maxsize=64)
def scalar_system(model: Model, form: Expr) -> Subsystem:
    if is_affine(form, model.states):
        return subsystem(model, (form,))
    if degree_of(form, model.states) < float("inf"):
        rational = all(c.is_Rational for c in sp.Poly(form, *model.states).coeffs())
        require(rational, "a form has a coefficient that is not rational")
        change = {}
    elif isinstance(form, sp.log) and form.args[0] in model.states:
        change = {form.args[0]: sp.exp(_Y)}
    else:
        state, power = form.as_base_exp()
        require(state in model.states and power.is_Rational and power > 0, "the component has no inverse")
        change = {state: _POSITIVE ** (1 / power)}
    chart = Chart(model, (form,), (_Y,), change)
    drift, variance = (chart.restate(e) for e in (generator(model, form), variance_of(model, form)))
    return replace(chart, drift=(drift,), covariance=((variance,),))
