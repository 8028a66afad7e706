"""From Python values and SymPy expressions to the data of an audit file, so that both take one path."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from itocheck.symbolic.errors import InputError
from itocheck.symbolic.nodes import Expr, Int, Noise, Symbol, is_bound_name, symbol
from itocheck.symbolic.printing import text
from itocheck.symbolic.tokens import canonical

SIGNS = (
    ("positive", ">"),
    ("negative", "<"),
    ("nonnegative", ">="),
    ("nonpositive", "<="),
    ("nonzero", "!="),
)


def name_of(key: Any) -> str:
    return (
        key.func.__name__
        if isinstance(key, AppliedUndef) and not hasattr(key, "name")
        else str(getattr(key, "name", key))
    )


class Translator:
    """Remembers the symbols that it meets, so that results come back in the caller's own."""

    def __init__(self, seen: Mapping[str, Symbol] | None = None) -> None:
        self.seen = dict(seen or {})

    def data(self, value: Any) -> Any:
        if value is None or isinstance(value, (str, Decimal)):
            return value
        if isinstance(value, bool):
            cause = f"Python has already evaluated this to {value}"
            raise InputError(cause, "Write sympy.Eq(a, b) for a == b, and sympy.Ne(a, b) for a != b.")
        if isinstance(value, Mapping):
            return {self.name(key): self.data(item) for key, item in value.items() if item is not None}
        if isinstance(value, sp.And):
            return [self.data(part) for part in sorted(value.args, key=sp.default_sort_key)]
        if isinstance(value, sp.Basic):
            return self.formula(value)
        if isinstance(value, numbers.Real):
            return str(value)
        if isinstance(value, Iterable):
            parts = [(self.data(item), isinstance(item, sp.And)) for item in value]
            return [entry for part, several in parts for entry in (part if several else [part])]
        raise InputError(
            f"a {type(value).__name__} is no formula", "Give a string, a number or a SymPy expression."
        )

    def name(self, key: Any) -> str:
        if isinstance(key, sp.Symbol):
            self.seen.setdefault(canonical(key.name), key)
        return name_of(key)

    def formula(self, value: Any) -> str:
        if value in (sp.true, sp.false) and not isinstance(value, sp.Expr):
            return "0 <= 0" if value else "1 <= 0"
        if isinstance(value, sp.core.relational.Relational):
            return f"{self.formula(value.lhs)} {value.rel_op} {self.formula(value.rhs)}"
        if isinstance(value, sp.Lambda) or not isinstance(value, sp.Expr):
            raise InputError(
                f"{value} is no expression or relation", "Give a function as its formula, such as x/(1 + x)."
            )
        if value.has(sp.I):
            raise InputError(
                f"{value} holds the imaginary unit", 'For a state named I use sympy.Symbol("I").'
            )
        value = value.xreplace({number: _decimal(number) for number in value.atoms(sp.Float)})
        value = value.replace(lambda node: isinstance(node, sp.Integral), _nested)
        noises = {node.args[1] for node in value.atoms(Noise)}
        for variable in sorted(value.free_symbols - noises, key=str):
            if not is_bound_name(variable):
                self.name(variable)
        return text(value)

    def signs(self, names: Iterable[str]) -> list[str]:
        """What SymPy assumes of these symbols, and may already have used, as hypotheses."""
        found = []
        for name in (name for name in names if name in self.seen):
            if self.seen[name].is_integer:
                raise InputError(
                    f"{name} is declared an integer, and itocheck's are real", "Drop integer=True."
                )
            found += [f"{name} {op} 0" for sign, op in SIGNS if getattr(self.seen[name], f"is_{sign}")][:1]
        return found

    def back(self, expression: Expr) -> Expr:
        return expression.xreplace({symbol(name): theirs for name, theirs in self.seen.items()})


def _decimal(number: Expr) -> Expr:
    """0.1 means 1/10, as in a file."""
    return sp.Rational(repr(float(number)))


def _nested(integral: Expr) -> Expr:
    result = integral.function
    for limits in integral.limits:
        if len(limits) != 3:
            raise InputError(f"{integral} has no limits", "Write Integral(body, (variable, from, to)).")
        result = Int(result, *limits)
    return result
