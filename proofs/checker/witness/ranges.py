"""Signs that hold throughout a range. Expressions are instantiated, and False means "not shown"."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import product

import sympy as sp

from itocheck.proofs.checker.witness.evaluation import at
from itocheck.proofs.checker.witness.inert import Branch, Power, infinite, line
from itocheck.proofs.checker.witness.intervals import Box, Interval, hull, interval
from itocheck.proofs.checker.witness.pieces import pieces, resolved
from itocheck.proofs.checker.witness.signs import sign
from itocheck.symbolic.nodes import Expr, Int, Symbol
from itocheck.symbolic.relations import Range

Signs = frozenset[int]
ANY: Signs = frozenset({-1, 0, 1})
BISECTIONS = 100
DERIVATIVES = 3


def throughout(gap: Expr, allowed: Signs, ranges: Sequence[Range]) -> bool:
    """Whether the gap has an allowed sign wherever each variable lies between its limits."""
    varying = gap.free_symbols
    if not varying:
        return sign(resolved(gap)) in allowed
    if not varying <= {span.variable for span in ranges}:
        return False
    if (corners := _corner_values(gap, ranges)) is not None:
        found = set(map(sign, corners))
        return found <= allowed and not {-1, 1} <= found
    if len(varying) == 1 and (ends := _extremes(variable := varying.pop(), ranges)):
        return on_range(gap, allowed, Range(variable, *ends))
    box: dict[Symbol, Interval] = {}
    for span in ranges:
        box[span.variable] = hull(interval(span.lower, box), interval(span.upper, box))
    return _on_box(gap, allowed, box)


@lru_cache(maxsize=2048)
def on_range(gap: Expr, allowed: Signs, span: Range, excluded: Collection[Expr] = ()) -> bool:
    """The same for one variable between constants lower <= upper, but for the excluded ends."""
    if span.lower == span.upper:
        return sign(at(gap, span.variable, span.lower)) in allowed
    if sign(span.upper - span.lower) != 1:
        return False
    parts = list(pieces(gap, span))
    ends = {end for part, _ in parts for end in (part.lower, part.upper) if not infinite(end)}
    return all(sign(at(gap, span.variable, end)) in allowed for end in ends - set(excluded)) and all(
        _on_piece(formula, allowed, part) for part, formula in parts
    )


def bounded(expr: Expr, span: Range) -> bool:
    """Whether an expression that is continuous on the closed span is bounded there."""
    for part, formula in pieces(expr, span):
        if not (infinite(part.lower) or infinite(part.upper)):
            continue
        if fraction := polynomials(formula, span.variable):
            if fraction[0].degree() > fraction[1].degree():
                return False
        elif not interval(formula, _box(part)).bounded:
            return False
    return True


def _corner_values(gap: Expr, ranges: Sequence[Range]) -> set[Expr] | None:
    """The values of a linear expression at the corners of a region with linear limits."""
    values = {gap}
    for span in reversed(ranges):
        lines = [found for value in values if (found := line(value, span.variable))]
        if len(lines) < len(values):
            return None
        values = {
            offset
            if slope == 0
            else slope * end
            if infinite(end) and not infinite(offset)
            else slope * end + offset
            for slope, offset in lines
            for end in (span.lower, span.upper)
        }
    return None if any(sign(value) is None for value in values) else values


def _extremes(variable: Symbol, ranges: Sequence[Range]) -> tuple[Expr, Expr] | None:
    corners = sorted(_corner_values(variable, ranges) or (), key=sp.default_sort_key)
    lowest = [a for a in corners if all(a == b or sign(b - a) in (0, 1) for b in corners)]
    highest = [a for a in corners if all(a == b or sign(a - b) in (0, 1) for b in corners)]
    return (lowest[0], highest[0]) if lowest and highest else None


def _on_box(gap: Expr, allowed: Signs, box: dict[Symbol, Interval]) -> bool:
    waiting = [box]
    for _ in range(BISECTIONS):
        box = waiting.pop()
        if not _enclosed_signs(gap, box) <= allowed:
            widest = max(box, key=lambda variable: box[variable].high - box[variable].low)
            if not box[widest].bounded:
                return False
            low, high = box[widest]
            waiting += [
                {**box, widest: Interval(*half)}
                for half in ((low, (low + high) / 2), ((low + high) / 2, high))
            ]
        if not waiting:
            return True
    return False


def _on_piece(formula: Expr, allowed: Signs, span: Range) -> bool:
    if polynomials(formula, span.variable) and (exact := _rational_signs(formula, span)) != ANY:
        return exact <= allowed
    waiting = [span]
    for step in range(BISECTIONS):
        part = waiting.pop(0)
        if not _signs(formula, part, DERIVATIVES if step < 8 else 0) <= allowed:
            middle = _middle(part)
            if sign(at(formula, span.variable, middle)) not in allowed:
                return False
            waiting += [Range(span.variable, part.lower, middle), Range(span.variable, middle, part.upper)]
        if not waiting:
            return True
    return False


def _middle(span: Range) -> Expr:
    lower, upper = span.lower, span.upper
    if (sign(lower), sign(upper)) == (-1, 1):
        return sp.S.Zero
    return 2 * lower + 1 if infinite(upper) else 2 * upper - 1 if infinite(lower) else (lower + upper) / 2


def _box(span: Range) -> Box:
    return {span.variable: Interval(interval(span.lower, {}).low, interval(span.upper, {}).high)}


def _signs(expr: Expr, span: Range, derivatives: int) -> Signs:
    """A set that holds every sign of the expression on the open span."""
    found = _rational_signs(expr, span) & _enclosed_signs(expr, _box(span))
    if len(found) == 1 or not derivatives or expr.has(Branch, Int, Power, sp.Abs):
        return found
    factored = sp.factor(expr)
    if factored.is_Mul and sum(bool(factor.free_symbols) for factor in factored.args) > 1:
        return found & _product([_signs(factor, span, derivatives - 1) for factor in factored.args])
    if not _smooth(expr, span):
        return found
    for end, direction in ((span.lower, 1), (span.upper, -1)):
        start = None if infinite(end) else sign(at(expr, span.variable, end))
        if start is not None:
            # By the mean value theorem, the value is that at the end plus a multiple of a slope inside.
            slopes = _signs(direction * expr.diff(span.variable), span, derivatives - 1)
            return found & _sum([frozenset({start}), slopes])
    return found


def _smooth(expr: Expr, span: Range) -> bool:
    """Whether no denominator, root or logarithm comes near zero on the closed span."""
    box = _box(span)
    bases = [node.base for node in expr.atoms(sp.Pow) if not (node.exp.is_Integer and node.exp > 0)]
    return all(
        0 not in _enclosed_signs(base, box) for base in (*bases, *(n.args[0] for n in expr.atoms(sp.log)))
    )


def _enclosed_signs(expr: Expr, box: Box) -> Signs:
    if isinstance(expr, sp.exp):
        return frozenset({1})
    found = interval(expr, box).signs
    if len(found) > 1 and (expr.is_Add or expr.is_Mul):
        parts = [_enclosed_signs(part, box) for part in expr.args]
        return found & (_sum(parts) if expr.is_Add else _product(parts))
    return found


def _product(parts: list[Signs]) -> Signs:
    found = frozenset({1})
    for part in parts:
        found = frozenset(a * b for a, b in product(found, part))
    return found


def _sum(parts: list[Signs]) -> Signs:
    seen = frozenset().union(*parts)
    if {-1, 1} <= seen:
        return ANY
    return seen if all(0 in part for part in parts) else seen - {0}


def polynomials(expr: Expr, variable: Symbol) -> tuple[sp.Poly, sp.Poly] | None:
    """The numerator and denominator of a rational function with rational coefficients."""
    for node in sp.preorder_traversal(expr):
        operation = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
        if not (operation or node.is_Rational or node == variable):
            return None
    numerator, denominator = (sp.Poly(part, variable, domain=sp.QQ) for part in expr.as_numer_denom())
    return numerator, denominator


def _rational_signs(expr: Expr, span: Range) -> Signs:
    """The signs of a rational function on the open span, by Sturm's theorem. All signs for any other."""
    fraction = polynomials(expr, span.variable)
    ends = [None if infinite(end) else end for end in (span.lower, span.upper)]
    if not fraction or fraction[1].is_zero or not all(end is None or end.is_Rational for end in ends):
        return ANY
    if fraction[0].is_zero:
        return frozenset({0})
    value, factors = (fraction[0] * fraction[1]).sqf_list()
    vanishes = False
    for factor, multiplicity in factors:
        inside = factor.count_roots(*ends) - sum(end is not None and factor.eval(end) == 0 for end in ends)
        if inside and multiplicity % 2:
            return ANY
        vanishes = vanishes or inside > 0
        if multiplicity % 2:
            value *= factor.eval(_middle(span))
    return frozenset({1 if value > 0 else -1} | ({0} if vanishes else set()))
