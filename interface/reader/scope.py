"""A model with its abbreviations and points: what a formula is read against."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from itocheck.reader.habits import refuse_equation_number
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import expand_operators
from itocheck.symbolic.language import Formula
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import OPERATORS, Density, Expr, Int, Past, Symbol, outermost, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition
from itocheck.symbolic.vocabulary import Term, Vocabulary

DYNAMIC = tuple(operator for name, operator in OPERATORS.items() if name not in ("L", "noise"))


@dataclass(frozen=True)
class Scope:
    """`choosable` are the constants that some claim declares under `choose`."""

    model: Model
    names: Vocabulary
    choosable: frozenset[Symbol] = frozenset()
    definitions: Mapping[str, Expr] = field(default_factory=dict)

    def expression(self, source: str) -> Expr:
        """The formula with its abbreviations written out, and L and noise carried out."""
        return expand_operators(self.model, self.term(source).expression)[0]

    def term(self, source: str) -> Term:
        refuse_equation_number(source, self.names)
        term = Formula(source, self.names).term()
        check_kernels(term.expression)
        return term

    def conditions(self, source: str) -> tuple[Condition, ...]:
        refuse_equation_number(source, self.names)
        found = Formula(source, self.names).conditions()
        for condition in found:
            both = sp.Tuple(condition.relation.left, condition.relation.right)
            check_kernels(both)
            forbid(both, DYNAMIC, "a hypothesis", "State it as a claim of its own.")
        return found

    def with_symbols(self, more: Mapping[str, Symbol]) -> Scope:
        return replace(self, names=replace(self.names, symbols={**self.names.symbols, **more}))

    def require_constant(self, expression: Expr, what: str, remedy: str = "", timed: bool = False) -> None:
        """Refuse states, operators and, unless `timed`, the time."""
        moving = {*self.names.states} if timed else {*self.names.states, t}
        found = [
            *sorted(free_in(expression) & moving, key=str),
            *outermost(expression, Past, *OPERATORS.values()),
        ]
        if found:
            raise InputError(
                f"{what} cannot depend on {text(found[0])}", remedy or "Use parameters and numbers."
            )

    def require_unchosen(self, expression: Expr, allowed: tuple[Symbol, ...] = ()) -> None:
        if stray := sorted((free_in(expression) & self.choosable) - set(allowed), key=str):
            remedy = f'Make it a parameter, or choose it here: choose = {{ {stray[0]} = "..." }}.'
            raise InputError(f"{stray[0]} is a chosen constant, and cannot be chosen here", remedy)


def forbid(expression: Expr, kinds: tuple[type, ...], where: str, remedy: str) -> None:
    if found := outermost(expression, *kinds):
        raise InputError(f"{text(found[0])} cannot stand in {where}", remedy)


def check_kernels(expression: Expr, bound: frozenset[Symbol] = frozenset()) -> None:
    for node in outermost(expression, Int, Density):
        if isinstance(node, Int):
            check_kernels(node.body, bound | {node.variable})
            check_kernels(sp.Tuple(node.lower, node.upper), bound)
        elif node.args[0] not in bound:
            cause = f"{node.name} is any distribution, point masses included, so {text(node)} has no value"
            raise InputError(cause, f"Use it under an integral: integral({node.name}(s)*..., s, from, to).")
