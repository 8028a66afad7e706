"""The signs that follow at a glance from a model's assumptions. False means "not obvious"."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Condition, Relation

UNDEFINED = (sp.nan, sp.zoo, sp.I, sp.AccumBounds)


def is_undefined(expression: Expr) -> bool:
    """Whether SymPy has already evaluated a part to something that is no real number."""
    return expression.has(*UNDEFINED) or any(
        power.base.is_Number and power.base.is_negative and power.exp.is_Number and not power.exp.is_Integer
        for power in expression.atoms(sp.Pow)
    )


def has_odd_root(expression: Expr) -> bool:
    """Whether it holds an odd root of a negative number, on which conventions differ."""
    return any(
        power.base.is_Number and power.base.is_negative and power.exp.is_Rational and power.exp.q % 2
        for power in expression.atoms(sp.Pow)
    )


def truth(relation: Relation) -> bool | None:
    """The value of a relation between two rationals, and None for any other."""
    if not all(side.is_Rational for side in (relation.left, relation.right)):
        return None
    gap = relation.gap
    return bool({">": gap > 0, ">=": gap >= 0, "==": gap == 0, "!=": gap != 0}[relation.sense])


@lru_cache(maxsize=256)
def _signed_symbols(assume: tuple[Condition, ...]) -> dict[Symbol, Expr]:
    found: dict[Symbol, Expr] = {}
    for sense, sign in ((">=", "nonnegative"), (">", "positive")):
        for condition in assume:
            relation = condition.relation
            if relation.sense == sense and not relation.has(sp.oo, -sp.oo):
                offset, variable = relation.gap.as_coeff_Add()
                if variable.is_Symbol and offset <= 0:
                    found[variable] = sp.Dummy(variable.name, **{sign: True}) - offset
    return found


def _assumed(expression: Expr, assume: tuple[Condition, ...], senses: tuple[str, ...]) -> bool:
    return any(c.relation.sense in senses and c.relation.gap == expression for c in assume)


def surely_positive(expression: Expr, assume: tuple[Condition, ...] = ()) -> bool:
    signed = expression.xreplace(_signed_symbols(assume))
    return bool(signed.is_extended_positive) or _assumed(expression, assume, (">",))


def surely_nonnegative(expression: Expr, assume: tuple[Condition, ...] = ()) -> bool:
    signed = expression.xreplace(_signed_symbols(assume))
    return bool(signed.is_extended_nonnegative) or _assumed(expression, assume, (">", ">="))


def surely_ordered(lower: Expr, upper: Expr, assume: tuple[Condition, ...] = ()) -> bool:
    """lower <= upper, where either may be infinite."""
    if lower == upper or lower == -sp.oo or upper == sp.oo:
        return True
    return lower != sp.oo and upper != -sp.oo and surely_nonnegative(upper - lower, assume)
