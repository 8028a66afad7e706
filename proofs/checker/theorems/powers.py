"""Far out, the highest powers decide."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from itocheck.proofs.checker.theorems.domination import bounded_by
from itocheck.proofs.checker.theorems.goals import Dominated, Memory
from itocheck.proofs.checker.theorems.settings import (
    constant_from,
    defined,
    expression_from,
    is_constant,
    must,
)
from itocheck.proofs.evidence import Data, Premise, Rule
from itocheck.symbolic.nodes import Expr

ONE = sp.S.One


def dominant_powers(goal: Dominated, data: Data) -> list[Premise]:
    """Take `leaders` (c, u, e) with c > 0 and u^e >= 0. A bounded factor times the product of the u^a has
    the order sum a/e, where each a/e >= 0. Let small be at most a sum of `terms` of order below 1, less
    the sum of the c u^e, and let the reserve be a sum of terms of order at most 1. Then
    small <= C - k |reserve|.

    Proof. With M the largest u^e, a term of order r is at most a constant times M^r. The exponents may be
    parameters, and may be negative.
    """
    setting, model = goal.setting, goal.setting.model
    leaders = [
        (constant_from(model, c), expression_from(u), constant_from(model, e)) for c, u, e in data["leaders"]
    ]
    premises = defined(setting, *(part for c, u, e in leaders for part in (c, u, e, u**e)))
    for c, u, e in leaders:
        premises += must("a leading coefficient's sign", setting, c, ">")
        premises += must("a leading power's sign", setting, u**e, ">=")
    present = replace(goal.slack, memory=Memory.NONE)

    def total(terms: Sequence[Any], op: str) -> Expr:
        values = []
        for entry, exponents in terms:
            factor, order = expression_from(entry), sp.S.Zero
            premises.extend(defined(setting, factor))
            if not is_constant(model, factor):
                premises.extend(bounded_by(f"{factor} is bounded", setting, factor, ONE, present))
            for index, exponent in exponents:
                (_, u, e), a = leaders[index], constant_from(model, exponent)
                premises.extend(defined(setting, a, u**a, 1 / e))
                premises.extend(must("an exponent's sign", setting, a / e, ">="))
                factor, order = factor * u**a, order + a / e
            premises.extend(must("a term is of lower order", setting, order, op, 1))
            values.append(factor)
        return sp.Add(*values)

    lower, reserve = total(data["terms"], "<"), total(data.get("reserve", ()), "<=")
    leading = sp.Add(*(c * u**e for c, u, e in leaders))
    return [
        *premises,
        *must("the terms make up the bound", setting, goal.small, "<=", lower - leading),
        *must("the terms make up the reserve", setting, goal.reserve, "==", reserve),
        *bounded_by("the gauge does not vanish", setting, ONE, goal.large, present),
    ]


RULES = (Rule("dominant_powers", "the highest powers dominate", Dominated, dominant_powers),)
