"""A worked number: the right digits, and the one changed input that gives the printed ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np
import sympy as sp

from itocheck.proofs.checker.witness import enclose
from itocheck.proofs.problems import prepare
from itocheck.proofs.repair.clouds import Cloud
from itocheck.proofs.repair.drafts import Proposal
from itocheck.proofs.repair.workshop import Case
from itocheck.proofs.statements import Rounded
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.nodes import Expr, Symbol

# A changed input explains nothing unless the printed value has this many digits, and more than it.
TELLING_DIGITS = 3


def _decimal(value: Expr, places: int = 40) -> Decimal:
    return Decimal(enclose(value, bits=256).mid().str(places, radius=False))


def _digits(value: Decimal, printed: Decimal, scientific: bool) -> str:
    """As many decimals as were printed, or as many significant digits if the size was wrong too."""
    _, digits, last = printed.as_tuple()
    assert isinstance(last, int)
    if value and (scientific or value.adjusted() < min(printed.adjusted(), last + 1)):
        last = value.adjusted() - len(digits) + 1
    rounded = Decimal(f"{round(value.scaleb(-last))}e{last}")
    return f"{rounded:e}" if scientific or last > 0 else f"{rounded:f}"


def _misreadings(old: Expr, others: list[Expr]) -> list[tuple[int, Expr]]:
    """Each with a measure of how freely it was chosen."""
    near = [old * sp.Integer(10) ** k for k in (1, -1, 2, -2, 3, -3)]
    near += [-old, 2 * old, old / 2, old**2, sp.sqrt(abs(old)), sp.S.Zero, sp.S.One, *others]
    scale = sp.Integer(10) ** int(np.floor(np.log10(abs(float(old)) or 1)))
    rounds = [
        (n, scale * m * sp.Integer(10) ** k)
        for k in range(-2, 2)
        for m in range(1, 100)
        for n in [len(str(m))]
    ]
    return [(0, value) for value in near] + [(2 * n - 1, value) for n, value in rounds]


def _as_function(case: Case, name: Symbol) -> Expr | None:
    scenario = case.claim.scenario
    values = {other: value for other, value in scenario.values.items() if other != name}
    try:
        statement = prepare(replace(case.claim, scenario=replace(scenario, values=values))).statement
    except (InputError, Unsupported):
        return None
    return statement.value if isinstance(statement, Rounded) and statement.value.has(name) else None


def _changed_inputs(case: Case, statement: Rounded, digits: int) -> list[str]:
    inputs = {name: value for name, value in case.claim.scenario.values.items() if value.is_Rational}
    found, tolerance = [], float(statement.tolerance)
    for name, old in inputs.items():
        if (formula := _as_function(case, name)) is None:
            continue
        trials = [t for t in _misreadings(old, list(inputs.values())) if t[0] + TELLING_DIGITS <= digits]
        errors = Cloud([Assignment({name: value}) for _, value in trials]).values(formula - statement.printed)
        hits = [trial for trial, error in zip(trials, errors, strict=True) if abs(error) <= tolerance]
        # Where a range of inputs would do, none of them is singled out.
        if 0 < len({value for _, value in hits}) <= 2:
            found.append((hits[0][0], f"{name} = {float(hits[0][1]):.10g} (in place of {float(old):.10g})"))
    return [shown for freedom, shown in found if freedom == min(found)[0]]


def right_digits(case: Case) -> Iterator[Proposal]:
    statement, chain = case.problem.statement, case.chain
    assert isinstance(statement, Rounded)
    written = chain.sides[1].replace(" ", "").replace("−", "-")
    printed, value = Decimal(written), _decimal(statement.value)
    right = _digits(value, printed, "e" in written.lower())
    why = f"the value is {value:.{len(printed.as_tuple().digits) + 2}g}"
    if 0 < abs(value) - abs(printed) < 2 * _decimal(statement.tolerance) and value * printed > 0:
        why += "; the printed digits are cut off, not rounded"
    elif changed := _changed_inputs(case, statement, len(printed.as_tuple().digits)):
        why += f"; {written} is what {', or '.join(changed)} gives"
    elif Decimal(right) == -printed:
        why += "; the printed value has the wrong sign"
    elif printed and Decimal(right).normalize().as_tuple().digits == printed.normalize().as_tuple().digits:
        why += "; the printed value has its decimal point misplaced"
    yield Proposal(case.draft.stating(str(chain.with_side(1, right))), why, ((written, right),))
