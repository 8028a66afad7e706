"""Lyapunov functions for coefficients that depend on t: seasons, and forcing that fades."""

from __future__ import annotations

import sympy as sp

from itocheck.proofs.checker.theorems.settings import is_constant, states_in
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import size
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.terms import chart_of, terms_of, total
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, t


def is_timed(model: Model, expression: Expr) -> bool:
    """Whether it depends on t and on no state."""
    return expression.has(t) and not states_in(model, expression)


def timed_part(model: Model, expression: Expr) -> Expr:
    return total(term for term in terms_of(model, expression) if is_timed(model, term.monomial))


def primitive(model: Model, monomial: Expr) -> Expr | None:
    """In t, of a sine, a cosine or an exponential."""
    wave = sp.powsimp(monomial)
    if not (isinstance(wave, sp.sin | sp.cos | sp.exp) and is_timed(model, wave)):
        return None
    angle = wave.args[0]
    speed = slope(angle, t)
    if not speed or not is_constant(model, speed):
        return None
    return {sp.sin: -sp.cos(angle), sp.cos: sp.sin(angle), sp.exp: wave}[wave.func] / speed


def inflow_to_come(search: Search, setting: Setting, function: Expr) -> Expr:
    """All that the fading terms of L[V] have yet to bring."""
    model, found = setting.model, sp.S.Zero
    for term in terms_of(model, timed_part(model, generator(model, function))):
        if term.monomial.has(sp.exp) and (tail := primitive(model, term.monomial)) is not None:
            found -= size(search, setting, term.coefficient) * tail
    return found


def with_seasons(model: Model, function: Expr) -> Expr:
    """V times the periodic factor that takes the waves out of its rate of growth."""
    chart = chart_of(model, function)
    own, phase = terms_of(model, function, chart), sp.S.Zero
    for term in terms_of(model, generator(model, function), chart) if len(own) == 1 else ():
        wave = term.monomial / own[0].monomial
        if isinstance(wave, sp.sin | sp.cos) and (part := primitive(model, wave)) is not None:
            phase += term.coefficient / own[0].coefficient * part
    return sp.exp(-phase) * function
