"""Bounds on input, so that a hostile or mistyped file is refused at once. docs/file-format.md lists them."""

from __future__ import annotations

import math
from functools import lru_cache

from itocheck.symbolic.nodes import Expr

FILE_BYTES = 2_000_000
EXPRESSION_CHARACTERS = 50_000
NESTING = 60
NUMBER_DIGITS = 1_000
POWER = 1_000
EXPRESSION_NODES = 200_000
EXPANDED_TERMS = 10_000_000
INTEGRAL_DEPTH = 6
CLAIM_SECONDS = 600


@lru_cache(maxsize=1 << 16)
def expanded_terms(expression: Expr) -> int:
    """An upper bound on the number of terms after multiplying out, capped just above the limit."""
    parts = [expanded_terms(argument) for argument in expression.args]
    if expression.is_Add:
        count = sum(parts)
    elif expression.is_Mul:
        count = math.prod(parts)
    elif expression.is_Pow and expression.exp.is_Rational:
        power = min(abs(int(expression.exp)), POWER) or 1
        count = math.comb(parts[0] + power - 1, power)
    else:
        count = max(parts, default=1)
    return min(count, EXPANDED_TERMS + 1)


def digits_of_power(base: Expr, power: Expr) -> Expr:
    """Roughly how many digits SymPy would write for the rational factor of base^power."""
    number = base.as_coeff_Mul()[0]
    return (max(abs(number.p), number.q).bit_length() - 1) * abs(power) * 3 / 10 if number.is_Rational else 0
