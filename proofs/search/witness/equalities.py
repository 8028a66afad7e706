"""Meet equalities by solving each for a convenient symbol, and leaving the others free."""

from __future__ import annotations

import random
from collections.abc import Collection, Sequence

import sympy as sp

from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.nodes import Expr, Symbol

NOT_POLYNOMIAL = 99
LARGEST_DEGREE = 12


def solve(
    gaps: Sequence[Expr], unknowns: Collection[Symbol], states: Collection[Symbol], variant: int
) -> tuple[dict[Symbol, Expr], list[Expr]]:
    """Formulas for some unknowns that make the gaps vanish, and the gaps that are left.

    Variant 0 prefers a parameter that the other equalities lack and whose formula has few minus signs:
    it leaves an equilibrium's coordinates free and solves for rates. Other variants pick at random.
    """
    solved: dict[Symbol, Expr] = {}
    left, waiting = [], list(gaps)
    chance = random.Random(variant)
    while waiting:
        gap = waiting.pop(0)
        factors = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(gap) if not _is_denominator(factor)]
        options = [
            (name, root, rank)
            for factor in factors
            for name in sorted(free_in(factor) & set(unknowns), key=str)
            for rank in [min(_degree(factor, name), 3)]
            for root in solutions(factor, name)
        ]
        if not options:
            left += [gap] if gap != 0 else []
            continue

        scores = [
            (
                root == 0,
                rank,
                sum(name in free_in(other) for other in waiting),
                _minuses(root),
                name in states,
            )
            for name, root, rank in options
        ]
        name, root, _ = chance.choice(options) if variant else options[scores.index(min(scores))]
        solved[name] = root
        waiting = [other.xreplace({name: root}) for other in waiting]
    return solved, left


def solutions(gap: Expr, name: Symbol) -> list[Expr]:
    """Closed forms for the symbol at which the gap vanishes, if the symbol is alone in a polynomial,
    has degree at most 2, or occurs once."""
    if _degree(gap, name) > 2:
        if gap.count(name) == 1 and (found := _peeled(gap, sp.S.Zero, name)):
            return found
        gap = gap.as_numer_denom()[0]
    degree = _degree(gap, name)
    if 2 < degree <= LARGEST_DEGREE and free_in(gap) == {name} and gap.is_polynomial(name):
        polynomial = sp.Poly(gap, name)
        rational = polynomial.domain in (sp.ZZ, sp.QQ) and not polynomial.is_ground
        return list(dict.fromkeys(reversed(polynomial.real_roots()))) if rational else []
    if degree not in (1, 2):
        return []
    first = derivative(gap, name)
    c, b, a = (part.xreplace({name: sp.S.Zero}) for part in (gap, first, derivative(first, name) / 2))
    if a == 0:
        return [] if b == 0 else [-c / b]
    if c == 0:
        return [-b / a, sp.S.Zero]
    radical = sp.sqrt(-c / a) if b == 0 else sp.sqrt(b**2 - 4 * a * c) / (2 * a)
    return [] if radical.has(sp.I) else [-b / (2 * a) + radical, -b / (2 * a) - radical]


def _is_denominator(factor: Expr) -> bool:
    return bool(isinstance(factor, sp.exp) or (factor.is_Pow and factor.exp.is_negative))


def _minuses(expr: Expr) -> int:
    leading = [node.args[0] for node in sp.preorder_traversal(expr) if node.is_Mul or node.is_Add]
    return sum(number.is_Rational and number.p < 0 for number in (expr, *leading))


def _degree(expr: Expr, name: Symbol) -> int:
    if name not in free_in(expr):
        return 0
    if expr == name:
        return 1
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(_degree(part, name) for part in expr.args)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return int(expr.exp) * _degree(expr.base, name)
    return NOT_POLYNOMIAL


def _peeled(expr: Expr, value: Expr, name: Symbol) -> list[Expr]:
    """Solve expr = value by undoing one operation at a time."""
    if value.has(sp.zoo, sp.nan, sp.I):
        return []
    if expr == name:
        return [value]
    inner = next(part for part in expr.args if name in free_in(part))
    others = [part for part in expr.args if part is not inner]
    if expr.is_Add:
        targets = [value - sp.Add(*others)]
    elif expr.is_Mul:
        targets = [value / sp.Mul(*others)]
    elif expr.is_Pow:
        targets = [value ** (1 / expr.exp) if inner is expr.base else sp.log(value) / sp.log(expr.base)]
    elif isinstance(expr, sp.exp | sp.log):
        targets = [sp.log(value) if isinstance(expr, sp.exp) else sp.exp(value)]
    elif isinstance(expr, sp.tanh):
        targets = [sp.log((1 + value) / (1 - value)) / 2]
    elif isinstance(expr, sp.Abs):
        targets = [value, -value]
    elif isinstance(expr, sp.sin | sp.cos):
        quarters = [sp.pi * k / 2 for k in range(5)]
        targets = [angle for angle in quarters if expr.func(angle) == value]
    else:
        targets = []
    return [root for target in targets for root in _peeled(inner, target, name)]
