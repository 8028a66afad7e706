"""The places in a statement where a constant may be wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from itocheck.proofs.repair.clouds import is_constant
from itocheck.proofs.repair.rings import shortest
from itocheck.proofs.repair.wording import Chain, Summand, abbreviated, summands
from itocheck.proofs.repair.workshop import Case
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.nodes import Expr, Operator, Symbol, symbol
from itocheck.symbolic.printing import text

MOST_SLOTS = 24


@dataclass(frozen=True)
class Slot:
    """A term `coefficient * rest` of one side, both as written. `value` is the coefficient worked out,
    and `template` the side worked out with `unknown` in the coefficient's place."""

    case: Case
    side: int
    summand: Summand
    coefficient: Expr
    rest: Expr
    value: Expr
    unknown: Symbol
    template: Expr

    def term(self, value: Expr) -> str:
        names = self.case.names
        forms = [abbreviated(shortest(value), names)]
        if self.value != 0:
            forms.append(self.coefficient * abbreviated(shortest(value / self.value), names))
            forms.append(self.coefficient + abbreviated(shortest(value - self.value), names))
        return min((_product(form, self.rest) for form in forms), key=len)

    def filled(self, value: Expr) -> Chain:
        return self.case.chain.with_side(self.side, self.summand.replaced(self.term(value)))

    @property
    def old(self) -> str:
        return self.summand.term.removeprefix("+").strip().replace("- ", "-", self.summand.term[0] == "-")


def _product(coefficient: Expr, rest: Expr) -> str:
    """The constant first, and a sum in brackets."""
    if rest == 1 or coefficient == 0:
        return text(coefficient)
    if not (coefficient.is_Add or rest.is_Add):
        return text(coefficient * rest)
    shown = f"({text(rest)})" if rest.is_Add else text(rest)
    if coefficient in (1, -1):
        return "-" * bool(coefficient < 0) + shown
    front = text(coefficient)
    if coefficient.is_Add:
        negative = 2 * sum(term.could_extract_minus_sign() for term in coefficient.args) > len(
            coefficient.args
        )
        front = f"-({text(-coefficient)})" if negative else f"({front})"
    return front + shown[1:] if shown.startswith("1/") else f"{front}*{shown}"


def slots(case: Case, side: int, numbers_only: bool = False) -> Iterator[Slot]:
    """With `numbers_only` the parameters are variables, and no part of a coefficient."""
    unknown = symbol(case.desk.fresh("C"))

    def is_fixed(factor: Expr) -> bool:
        meaning = case.desk.term(text(factor))
        return (
            factor.is_number
            if numbers_only
            else is_constant(case.model, meaning) and not meaning.has(Operator)
        )

    found = summands(case.chain.sides[side])[:MOST_SLOTS]
    if (outer := sum(summand.depth == 0 for summand in found)) > 1:
        found.insert(outer, Summand("", case.chain.sides[side], "", 0, False))
    for summand in found:
        try:
            written = case.desk.written(summand.term)
            factors = sp.Mul.make_args(sp.factor_terms(written) if written.is_Add else written)
            fixed, moving = sp.utilities.iterables.sift(factors, is_fixed, binary=True)
            coefficient, rest = sp.Mul(*fixed), sp.Mul(*moving)
            template = case.expression(summand.replaced(f"{unknown}*({text(rest)})"), unknown)
            value = case.expression(text(coefficient))
        except (InputError, Unsupported):
            continue
        if template.has(unknown):
            yield Slot(case, side, summand, coefficient, rest, value, unknown, template)


def claimed_side(chain: Chain, index: int) -> int:
    """Of the two sides of a relation, the one that claims something about the other."""
    left, right = chain.sides[index : index + 2]
    if ("[" in left) != ("[" in right):
        return index if "[" in right else index + 1
    return index + 1
