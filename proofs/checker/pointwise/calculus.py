"""Rules from calculus: integrating an inequality, convergence, the mean value theorem, enclosures."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from math import inf
from typing import Any

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import ALLOWED
from itocheck.proofs.checker.pointwise.canonical import normal_integral
from itocheck.proofs.checker.pointwise.context import Context, closed, context_of, infinite, within
from itocheck.proofs.checker.pointwise.fractions import order_of
from itocheck.proofs.checker.pointwise.goals import Converges, WhereDefined
from itocheck.proofs.checker.witness import holds_at
from itocheck.proofs.checker.witness.intervals import Interval, interval
from itocheck.proofs.evidence import Data, Premise, require
from itocheck.proofs.goals import Obligation, Setting
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.convergence import must_converge
from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.nodes import Density, Expr, Int, Named, Symbol, density, outermost
from itocheck.symbolic.relations import Guard, Relation

_SMOOTH = (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, sp.Symbol)


def generic_point(context: Context, integral: Int, *avoided: Relation) -> tuple[Setting, Symbol, Expr]:
    """The setting with a new point of the range, that point, and the integrand there without its kernel."""
    point, kernel = context.fresh(Relation(integral, "=="), *avoided), integral.kernel
    body, limits = integral.at(point), within(point, integral.lower, integral.upper)
    if kernel is not None:
        support = context.model.kernel(kernel.name)
        body /= density(kernel.name, point)
        limits += within(point, support.lower, support.upper)
    require(
        not any(point in free_in(node) for node in body.atoms(Density)),
        "the kernel must be one factor of the integrand, at the variable of integration",
    )
    return context.setting.assuming(*dict.fromkeys(limits)), point, body


def _order(context: Context, integral: Int, op: str) -> list[Premise]:
    require(integral.lower != sp.oo and integral.upper != -sp.oo, "the range is reversed")
    if infinite(integral.lower) or infinite(integral.upper):
        return []
    return context.needs("the order of the limits", Relation(integral.lower, op, integral.upper))


def integrate(goal: WhereDefined, _: Data) -> list[Premise]:
    """An integrand that is >= 0, or = 0, throughout the range has such an integral. One that is > 0
    has a positive integral if the range has positive measure."""
    context, integral, op = context_of(goal.setting), goal.relation.left, goal.relation.op
    require(
        isinstance(integral, Int) and goal.relation.right == 0 and op != "!=", "not the sign of an integral"
    )
    setting, _point, body = generic_point(context, integral)
    strict = op in ("<", ">")
    if integral.kernel is None:
        order = _order(context, integral, "<" if strict else "<=")
    else:
        support = context.model.kernel(integral.kernel.name)
        whole = (integral.lower, integral.upper) == (support.lower, support.upper)
        require(whole or not strict, "a part of the support may have no mass")
        order = [] if whole else _order(context, integral, "<=")
    return [*order, Premise("the integrand", WhereDefined(setting, Relation(body, op)))]


def _convergent_parts(context: Context, integral: Int) -> Iterator[Expr]:
    """A convergent integral, and its terms without their constant factors, if those cannot cancel."""
    yield integral
    if integral.kernel is None or integral.upper != sp.oo:
        return
    setting, point, body = generic_point(context, integral)
    terms, inside = (
        [x for x in sp.Add.make_args(multiply_out(body)) if point in free_in(x)],
        context_of(setting),
    )
    if len(terms) == 1 or any(all(inside.evident(Relation(x, op)) for x in terms) for op in (">=", "<=")):
        for constant, moving in (term.as_independent(point, as_Add=False) for term in terms):
            if context.certain(Relation(constant, "!=")):
                yield Int(density(integral.kernel.name, point) * moving, point, integral.lower, sp.oo)


def assumed_convergence(goal: Converges, _: Data) -> list[Premise]:
    """A hypothesis holds only where its integrals converge: absolutely, for an integrand of one sign."""
    context = context_of(goal.setting)
    normal = normal_integral(goal.integral, context.model)
    require(isinstance(normal, Int), "the integral has several terms")
    sides = (side for c in goal.setting.hypotheses for side in (c.relation.left, c.relation.right))
    assumed = [node for side in sides for node in outermost(side, Int)]
    # `x < inf` is a hypothesis with nothing but guards.
    assumed += must_converge(guard for c in goal.setting.hypotheses for guard in c.guards)
    parts = (part for node in dict.fromkeys(assumed) for part in _convergent_parts(context, node))
    require(any(normal_integral(part, context.model) == normal for part in parts), "no hypothesis holds it")
    setting, _point, body = generic_point(context, goal.integral)
    return context_of(setting).needs("the sign of the integrand", Relation(body, ">="))


def majorant(goal: Converges, data: Data) -> list[Premise]:
    """Each term of the integrand is at most, in size, the integrand of an integral that converges."""
    context, integral, bound = context_of(goal.setting), goal.integral, data["integral"]
    closed(bound)
    require(bound.args[2:] == integral.args[2:], "the two integrals have different ranges")
    require(type(bound.kernel) is type(integral.kernel), "the two integrals have different kernels")
    setting, point, body = generic_point(context, integral, Relation(bound, "=="))
    size = generic_point(context, bound, Relation(integral, "=="))[2]
    terms = sp.Add.make_args(multiply_out(body))
    require(
        len(sp.Add.make_args(normal_integral(integral, context.model))) <= len(terms), "an inner sum splits"
    )
    bounds = (Relation(sign * term, "<=", size) for term in terms for sign in (1, -1))
    return [
        *_order(context, integral, "<="),
        *context.definedness(context.guards(bound)),
        *context_of(setting).needs("the majorant", *bounds),
    ]


def smooth_in(expression: Expr, variable: Symbol) -> bool:
    if variable not in free_in(expression):
        return True
    return isinstance(expression, _SMOOTH) and all(smooth_in(part, variable) for part in expression.args)


def _differentiable(context: Context, function: Expr, variable: Symbol, point: Expr) -> tuple[Guard, ...]:
    """Guards under which the function is smooth near the point."""
    require(smooth_in(function, variable), "the expression is not smooth in the variable")
    powers = (p for p in function.atoms(sp.Pow) if not p.exp.is_Integer and variable in free_in(p))
    bases = (
        Guard("a base must be positive", ((Relation(p.base, ">"),),)) for p in sorted(powers, key=order_of)
    )
    return _guards_at(variable, point, (*context.guards(function), *bases))


def _guards_at(variable: Symbol, point: Expr, guards: tuple[Guard, ...]) -> tuple[Guard, ...]:
    return tuple(guard.map(lambda side: side.xreplace({variable: point})) for guard in guards)


def mean_value(goal: WhereDefined, data: Data) -> list[Premise]:
    """g(x) = g(c) + g'(y) (x - c) for some y strictly between c and x.

    `sides` lists where x may lie: 1 for x >= c and -1 for x <= c. A strict relation takes its
    strictness from g(c), or with `steep` from g'.
    """
    context, relation = context_of(goal.setting), goal.relation
    variable, anchor, sides = data["variable"], data["anchor"], data["sides"]
    closed(relation, variable, anchor)
    require(variable.is_Symbol and relation.op != "!=" and sides in ((1,), (-1,), (1, -1)), "malformed data")
    gap, sense = relation.gap, relation.sense
    weak = ">=" if sense == ">" else sense
    at_anchor, along = (weak, sense) if data["steep"] else (sense, weak)
    point = context.fresh(relation, Relation(variable, "==", anchor))
    guards = (*context.guards(anchor), *_guards_at(variable, anchor, context.guards(gap)))
    start = Relation(gap.xreplace({variable: anchor}), at_anchor)
    premises = [Premise("the value at the anchor", Obligation(goal.setting, start, guards))]
    if len(sides) == 1:
        premises += context.needs("the side of the anchor", Relation(sides[0] * (variable - anchor), ">="))
    if along == ">":
        premises += context.needs("away from the anchor", Relation(variable, "!=", anchor))
    smooth = _differentiable(context, gap, variable, point)
    rate = derivative(gap, variable).xreplace({variable: point})
    for side in sides:
        between = Relation(side * (point - anchor), ">"), Relation(side * (variable - point), ">")
        slope = Obligation(goal.setting.assuming(*between), Relation(side * rate, along), smooth)
        premises.append(Premise("the sign of the derivative", slope))
    return premises


def primitive(goal: WhereDefined, data: Data) -> list[Premise]:
    """The fundamental theorem of calculus, on a finite range."""
    context, integral, antiderivative = context_of(goal.setting), goal.relation.left, data["primitive"]
    (variable,), formula = antiderivative.variables, antiderivative.expr
    closed(formula, integral.lower, integral.upper)
    require(isinstance(integral, Int) and integral.kernel is None, "not a plain integral")
    value = formula.xreplace({variable: integral.upper}) - formula.xreplace({variable: integral.lower})
    require(goal.relation == Relation(integral, "==", value), "the primitive gives another value")
    setting, point, body = generic_point(context, integral, Relation(formula, "=="))
    smooth = _differentiable(context, formula, variable, point)
    rate = Relation(derivative(formula, variable).xreplace({variable: point}), "==", body)
    return [*_order(context, integral, "<="), Premise("the derivative", Obligation(setting, rate, smooth))]


def constants(goal: WhereDefined, _: Data) -> list[Premise]:
    require(
        not goal.relation.free_symbols and not goal.relation.has(Named),
        "the relation is not between constants",
    )
    require(holds_at(goal.relation, Assignment()), "ball arithmetic does not confirm the relation")
    return []


def box_of(bounds: Any) -> list[Interval]:
    """Rows (symbol, lower, upper), with None for an infinite end."""
    return [
        Interval(-inf if low is None else Fraction(low), inf if high is None else Fraction(high))
        for _, low, high in bounds
    ]


def subdivision(goal: WhereDefined, data: Data) -> list[Premise]:
    """Interval arithmetic on each cell of a box. `cuts` lists a binary tree in preorder: None for a
    cell, or (row of the box, point) for a cut."""
    relation, rows = goal.relation, data["box"]
    closed(relation, *(row[0] for row in rows))
    variables = [row[0] for row in rows]
    require(all(variable.is_Symbol for variable in variables), "the box is not one of symbols")
    cells = [box_of(rows)]
    for cut in data["cuts"]:
        cell = cells.pop()
        if cut is None:
            signs = interval(relation.gap, dict(zip(variables, cell, strict=True))).signs
            require(signs <= ALLOWED[relation.sense], "the enclosure on a cell has the wrong sign")
        else:
            row, point = range(len(rows))[cut[0]], Fraction(cut[1])
            require(cell[row].low < point < cell[row].high, "a cut misses its cell")
            for part in (Interval(point, cell[row].high), Interval(cell[row].low, point)):
                cells.append([*cell[:row], part, *cell[row + 1 :]])
    require(not cells, "some cells are left over")
    ends = [
        Relation(variable, op, sp.Rational(end))
        for variable, span in zip(variables, box_of(rows), strict=True)
        for op, end in ((">=", span.low), ("<=", span.high))
        if abs(end) != inf
    ]
    return context_of(goal.setting).needs("the box", *ends)
