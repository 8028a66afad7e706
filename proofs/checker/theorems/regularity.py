"""Premises that an expression is continuous, locally Lipschitz, or smooth enough for Itô's formula.

Both are meant for the supremum norm on histories, and uniformly on compact sets of states and times.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.theorems.memory import window
from itocheck.proofs.checker.theorems.settings import (
    closure,
    constant_and_rest,
    guarded,
    has_bounded_memory,
    is_constant,
)
from itocheck.proofs.evidence import Premise
from itocheck.proofs.goals import Setting
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.generator import generator_guards
from itocheck.symbolic.guards import guards_of, symbols_of, under_integral, with_margins
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import FUNCTIONS, Call, Expr, Int, Past, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Guard, Range, Relation

LIPSCHITZ = (sp.Add, sp.Mul, sp.Symbol, Call, *(f for f in FUNCTIONS.values() if isinstance(f, type)))


def regularity_guards(model: Model, expression: Expr, steep: bool) -> list[Guard]:
    """Where the expression is continuous and, unless it may be `steep`, locally Lipschitz."""

    def visit(node: Expr) -> list[Guard]:
        if not node.has(Past, t, *model.states):
            return []
        if isinstance(node, Past):
            if node.lag.has(Past, *model.states):
                raise Unsupported("a lag depends on the state")
            return []
        if isinstance(node, Int):
            return integral(node)
        found = [guard for argument in node.args for guard in visit(argument)]
        if isinstance(node, sp.sign):
            return [*found, Guard("sign jumps at 0", ((Relation(node.args[0], "!="),),))]
        if node.is_Pow and not node.exp.is_Integer and not steep:
            gentle = ((Relation(node.exp, ">=", 1),),) if is_constant(model, node.exp) else ()
            return [*found, Guard("a root is not Lipschitz at 0", ((Relation(node.base, ">"),), *gentle))]
        if not (node.is_Pow or isinstance(node, LIPSCHITZ)):
            raise Unsupported(f"nothing is known of the regularity of {node.func}")
        return found

    def integral(node: Int) -> list[Guard]:
        if node.lower.has(Past, *model.states) or node.upper.has(Past, *model.states):
            raise Unsupported("the limits of an integral depend on the state")
        if not any(part.lower.is_infinite or part.upper.is_infinite for part in node.atoms(Int)):
            variable, body = node.open()
            inside = under_integral(visit(body), Range(variable, node.lower, node.upper), False)
            return visit(node.lower) + visit(node.upper) + inside
        found: list[Guard] = []
        for term in sp.Add.make_args(normal_form(node, model)):
            spread = window(model, constant_and_rest(model, term)[1])
            found += spread.guards
            found += [guard for part in spread.readings for guard in regularity_guards(model, part, steep)]
        return found

    defined = [replace(guard, holds=with_margins(guard.holds, t)) for guard in guards_of(expression, model)]
    return [*defined, *visit(expression)]


def _regular(label: str, setting: Setting, expressions: Iterable[Expr], steep: bool) -> list[Premise]:
    """An infinite past may come arbitrarily near the boundary, so it needs the closure."""
    near: list[Guard] = []
    far: list[Guard] = []
    for expression in expressions:
        (near if has_bounded_memory(expression) else far).extend(
            regularity_guards(setting.model, expression, steep)
        )
    return guarded(label, setting, near) + guarded(f"{label} up to the boundary", closure(setting), far)


def continuous(setting: Setting, *expressions: Expr) -> list[Premise]:
    return _regular("the terms are continuous", setting, expressions, True)


def locally_lipschitz(setting: Setting, *expressions: Expr) -> list[Premise]:
    return _regular("the coefficients are locally Lipschitz", setting, expressions, False)


def history_continuous(setting: Setting, paths: Iterable[Expr]) -> list[Premise]:
    """On t <= 0. A claim is silent on parameters that leave its start undefined at all times."""
    backwards = (path.xreplace({t: -t}) for path in paths)
    guards = (guard for path in backwards for guard in regularity_guards(setting.model, path, True))
    return guarded("the history is continuous", setting, (g for g in guards if t in symbols_of(g)))


def equations_defined(setting: Setting) -> list[Premise]:
    return guarded(
        "the equations are defined", setting, (guard for row in setting.model.guards for guard in row)
    )


def lipschitz(setting: Setting) -> list[Premise]:
    """What existence and uniqueness take, until the solution leaves the domain or explodes."""
    return equations_defined(setting) + locally_lipschitz(setting, *setting.model.coefficients)


def smooth(setting: Setting, functional: Expr) -> list[Premise]:
    return guarded("V is defined and smooth", setting, generator_guards(setting.model, functional))
