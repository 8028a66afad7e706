"""Transcendental inequalities in few variables: by the sign of a derivative, or on a subdivided box."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from math import inf

import sympy as sp

from itocheck.proofs.checker.algebra.polynomials import ALLOWED
from itocheck.proofs.checker.pointwise.calculus import box_of, smooth_in
from itocheck.proofs.checker.pointwise.context import Context, context_of, finite
from itocheck.proofs.checker.pointwise.fractions import atoms_of, expanded, order_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.witness.intervals import End, Interval, interval
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.pointwise.equalities import solutions
from itocheck.proofs.search.pointwise.facts import nodes_in
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import from_facts
from itocheck.proofs.search.pointwise.tangents import log_coefficients
from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Call, Expr, Int, Past, Symbol, symbol
from itocheck.symbolic.relations import Relation

MOST_ANCHORS = 4
MOST_CELLS = 3000
LARGEST = 120  # operations in a gap worth differentiating


def by_derivative(goal: WhereDefined, search: Search) -> Evidence | None:
    context, relation = context_of(goal.setting), goal.relation
    gap = search.canonical(context)(relation.gap)
    inside = [name for atom in atoms_of(gap) if not atom.is_Symbol for name in free_in(atom)]
    variables = [x for x in sorted(set(inside), key=order_of) if smooth_in(relation.gap, x)]
    if relation.op == "!=" or len(variables) > 4 or sp.count_ops(relation.gap) > LARGEST:
        return None
    options = [
        (rank, x, anchor) for x in variables for rank, anchor in _anchors(search, context, relation, x)
    ]
    options.sort(key=lambda option: (option[0], not option[1].name.startswith("_s")))
    for _, variable, anchor in options[:MOST_ANCHORS]:
        bare = _with_bare_log(search, context, gap, relation.sense, variable)
        if bare and _from_anchor(WhereDefined(goal.setting, bare[0]), search, variable, anchor):
            return from_facts(search, goal, bare)
        if found := _from_anchor(goal, search, variable, anchor):
            return found
    return None


def _with_bare_log(
    search: Search, context: Context, gap: Expr, sense: str, variable: Symbol
) -> list[Relation]:
    """The goal divided by the coefficient of its one log, whose derivative then has none, and that sign."""
    factors = [b for log, b in log_coefficients(gap).items() if variable in free_in(log)]
    if len(factors) == 1 and variable in free_in(factors[0]):
        for scale in (factors[0], -factors[0]):
            if search.side.shows(context, Relation(scale, ">")):
                return [Relation(gap / scale, sense), Relation(scale, ">")]
    return []


def _anchors(
    search: Search, context: Context, relation: Relation, variable: Symbol
) -> Iterator[tuple[int, Expr]]:
    """Values of the variable, ranked: those at which the gap vanishes, is stationary, or ends its range."""
    gap, canonical = relation.gap, search.canonical(context)
    logs = [node.args[0] for node in nodes_in([relation], sp.log)]
    forms = [u - 1 for u in logs] + [
        node.args[0] for node in nodes_in([relation], sp.exp, sp.sin, sp.cos, sp.tanh)
    ]
    others = sorted(free_in(gap) - {variable}, key=order_of)[:4]
    rate = derivative(gap, variable)

    def roots(expressions: list[Expr]) -> list[Expr]:
        return [value for form in expressions for unknown, value, _ in solutions(form) if unknown == variable]

    def vanishes(expression: Expr, anchor: Expr) -> bool:
        value = Relation(expression.xreplace({variable: anchor}), "==")
        try:
            return finite(value) and expanded(canonical(value.left)) == 0
        except Unsupported:
            return False

    level = symbol("%l")
    logarithmic = canonical(rate).xreplace({sp.log(variable): level})
    peaks = [
        sp.exp(value)
        for name, value, _ in solutions(logarithmic)
        if name == level and not value.has(variable)
    ]
    ends = roots([known.gap for known in context.known if variable in free_in(known.gap)])
    for anchor in dict.fromkeys(
        (sp.S.Zero, sp.S.One, *roots(forms), *ends, *others, *roots([canonical(rate)]), *peaks)
    ):
        if vanishes(gap, anchor):
            yield 0, anchor
        elif vanishes(rate, anchor):
            yield 1, anchor
        elif anchor in ends:
            yield 2, anchor


def _from_anchor(goal: WhereDefined, search: Search, variable: Symbol, anchor: Expr) -> Evidence | None:
    context = context_of(goal.setting)
    known = [
        side for side in (1, -1) if search.side.shows(context, Relation(side * (variable - anchor), ">="))
    ]
    for steep in (False, True) if goal.relation.sense == ">" else (False,):
        data = {"variable": variable, "anchor": anchor, "sides": tuple(known[:1]) or (1, -1), "steep": steep}
        if found := search.nested.apply(goal, "mean_value", **data):
            return found
    return None


def by_subdivision(goal: WhereDefined, search: Search) -> Evidence | None:
    context, gap = context_of(goal.setting), goal.relation.gap
    variables = sorted(free_in(gap), key=order_of)
    if not 0 < len(variables) <= 3 or gap.has(Call, Past, Int) or goal.relation.op == "==":
        return None
    rows = tuple((x, *(_end(search, context, x, side) for side in (1, -1))) for x in variables)
    cells = [(box_of(rows), 0)]
    cuts: list[tuple[int, Fraction] | None] = []
    while cells:
        cell, level = cells.pop()
        signs = interval(gap, dict(zip(variables, cell, strict=True))).signs
        if signs <= ALLOWED[goal.relation.sense]:
            cuts.append(None)
            continue
        row = max(range(len(cell)), key=lambda i: (_width(cell[i]), (i + level) % len(cell)))
        if len(cuts) > MOST_CELLS or level > 24 * len(cell) or search.budget.spent or not _width(cell[row]):
            return None
        point = _middle(cell[row])
        cuts.append((row, point))
        for part in (Interval(point, cell[row].high), Interval(cell[row].low, point)):
            cells.append(([*cell[:row], part, *cell[row + 1 :]], level + 1))
    return search.side.apply(goal, "box_subdivision", box=rows, cuts=tuple(cuts))


def _end(search: Search, context: Context, variable: Symbol, side: int) -> Fraction | None:
    """The tightest number that the hypotheses suggest and imply as a lower (1) or upper (-1) bound."""
    roots = (
        value for known in context.known for unknown, value, _ in solutions(known.gap) if unknown == variable
    )
    numbers = (root.xreplace(dict.fromkeys(free_in(root), sp.S.Zero)) for root in roots)
    ends = {
        x if x.is_Rational else sp.floor(side * x * 4096) * side / 4096
        for x in numbers
        if x.is_comparable and x.is_finite
    }
    for end in sorted(ends, key=lambda value: -side * value):
        if search.side.shows(context, Relation(variable, ">=" if side > 0 else "<=", end)):
            return Fraction(end.p, end.q)
    return None


def _width(span: Interval) -> float:
    """The width once the line is squeezed into (-1, 1)."""

    def squeezed(x: End) -> float:
        return float(x) / (1 + abs(float(x))) if -inf < x < inf else 1.0 if x > 0 else -1.0

    return squeezed(span.high) - squeezed(span.low)


def _middle(span: Interval) -> Fraction:
    if span.bounded:
        return Fraction(span.low + span.high) / 2
    if span.low != -inf:
        return Fraction(max(2 * span.low, 0) + 1)
    return Fraction(0 if span.high == inf else min(2 * span.high, 0) - 1)
