"""A functional of the history, read as a function of finitely many variables. These are only guesses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from itocheck.proofs.goals import Setting
from itocheck.proofs.repair.clouds import is_constant
from itocheck.proofs.repair.rings import putting, roots_in
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.equilibria import envelopes, steepest_slope
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past, Symbol, is_bound_name, symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.signs import is_undefined

TAYLOR_ORDER = 4
CURVED = (sp.exp, sp.log, sp.tanh, sp.sin, sp.cos)


@dataclass(frozen=True)
class Flat:
    """Each past value is a variable, and so is each state under an integral, as if it were constant there.

    `copies` maps those variables to their state and their lag, which is None under an integral.
    `faces` are the hypotheses on all the variables.
    """

    expressions: tuple[Expr, ...]
    variables: tuple[Symbol, ...]
    copies: dict[Symbol, tuple[Symbol, Expr | None]]
    faces: tuple[Relation, ...]


def flatten(setting: Setting, expressions: Sequence[Expr]) -> Flat:
    model = setting.model
    normal = [normal_form(entry, model) if entry.has(Int) else entry for entry in expressions]
    lags = {
        node: None if any(map(is_bound_name, node.free_symbols)) else node.lag
        for node in sorted(sp.Tuple(*normal).atoms(Past), key=sp.default_sort_key)
    }
    times = {
        lag: {state: symbol(f"%{state}{k}") for state in model.states}
        for k, lag in enumerate(dict.fromkeys(lags.values()))
    }
    flat = [entry.xreplace({node: times[lag][node.state] for node, lag in lags.items()}) for entry in normal]
    flat = [normal_form(entry, model) if entry.has(Int) else entry for entry in flat]
    moving = [c.relation for c in setting.hypotheses if not is_constant(model, c.relation)]
    faces = [relation for relation in moving if not relation.has(Past, Call)]
    domain = [condition.relation for condition in model.domain if condition.relation in faces]
    faces += [face.map(putting(copy)) for copy in times.values() for face in domain]
    copies = {name: (state, lag) for lag, copy in times.items() for state, name in copy.items()}
    timed = [t] if t in sp.Tuple(*flat, *(face.gap for face in faces)).free_symbols else []
    faces += [Relation(name, ">=") for name in timed]
    return Flat(tuple(flat), (*model.states, *timed, *copies), copies, tuple(faces))


def with_members(expression: Expr, model: Model, choice: int = 0) -> Expr:
    """Each abstract function becomes its steepest line (choice 0), or another bound of its class."""

    def member(node: Expr) -> Expr:
        function = model.function(node.name)
        slope = steepest_slope(function)
        bounds = [] if slope is None else [slope * function.variables[0]]
        bounds += [bound for bound in envelopes(function) if bound not in bounds]
        bounds += [-bound for bound in bounds if -bound not in bounds] or [sp.S.Zero]
        return bounds[choice % len(bounds)].xreplace(dict(zip(function.variables, node.args, strict=True)))

    return expression.replace(lambda node: isinstance(node, Call), member)


def anchors(flat: Flat, variable: Symbol) -> list[Expr]:
    """Values of a variable at which something happens: a face, a zero of a log, a kink."""
    whole = sp.Tuple(*flat.expressions)
    special = [node.args[0] - 1 for node in whole.atoms(sp.log)]
    special += [node.args[0] for node in whole.atoms(sp.Abs, *CURVED)]
    special += [node.base for node in whole.atoms(sp.Pow)]
    special += [face.gap for face in flat.faces]
    roots = [root for entry in special if entry.has(variable) for root in roots_in(entry, variable)]
    return list(dict.fromkeys([*(root for root in roots if not root.has(*flat.variables)), sp.S.Zero]))


def readings(flat: Flat, expression: Expr, model: Model) -> Iterator[Expr]:
    """The expression with plausible stand-ins for what is not rational in the variables."""
    for entry in dict.fromkeys(with_members(expression, model, k) for k in range(3)):
        yield entry
        kinks = [node for node in entry.atoms(sp.Abs, sp.Min, sp.Max) if node.has(*flat.variables)]
        for side in (0, -1) if kinks else ():
            branch = {n: (-1) ** side * n.args[0] if isinstance(n, sp.Abs) else n.args[side] for n in kinks}
            yield entry.xreplace(branch)
        curved = [node for node in entry.atoms(*CURVED) if node.has(*flat.variables)]
        roots = [n for n in entry.atoms(sp.Pow) if not n.exp.is_Integer and n.base.has(*flat.variables)]
        if curved:
            yield entry.xreplace({node: _tangent(node) for node in curved})
            yield entry.xreplace(dict.fromkeys(curved, sp.S.Zero))
        if curved or roots:
            yield from _taylor(flat, entry)


def _tangent(node: Expr) -> Expr:
    x = node.args[0]
    return {sp.exp: 1 + x, sp.log: x - 1, sp.cos: 1 - x**2 / 2}.get(node.func, x)


def _taylor(flat: Flat, expression: Expr) -> Iterator[Expr]:
    """The first derivatives along each variable, at its anchors."""
    for variable in (name for name in flat.variables if expression.has(name)):
        places, entry = anchors(flat, variable)[:3], expression
        for _ in range(TAYLOR_ORDER):
            values = (entry.xreplace({variable: place}) for place in places)
            yield from (value for value in values if not is_undefined(value) and not value.has(sp.oo, -sp.oo))
            entry = derivative(entry, variable)
