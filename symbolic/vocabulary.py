"""The names that a formula may use, and what to suggest for one that it may not."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from itocheck.symbolic.model import FunctionClass
from itocheck.symbolic.nodes import FUNCTIONS, Expr, Symbol
from itocheck.symbolic.printing import spelled
from itocheck.symbolic.relations import Condition, Guard
from itocheck.symbolic.tokens import canonical

BUILT_IN = {**FUNCTIONS, "ln": FUNCTIONS["log"], "integral": None}
STABILITIES = ("stable", "asymptotically_stable", "ms_exponentially_stable", "as_exponentially_stable")
PROPERTIES = ("equilibrium", "invariant", "positive_definite", *STABILITIES)


@dataclass(frozen=True)
class Term:
    """An expression with the guards of every part that was written, and its size and depth as written."""

    expression: Expr
    guards: tuple[Guard, ...] = ()
    size: int = 1
    depth: int = 0


@dataclass(frozen=True)
class Vocabulary:
    """`symbols` holds parameters, states and local variables. An abbreviation is read on first use."""

    symbols: Mapping[str, Symbol] = field(default_factory=dict)
    states: tuple[Symbol, ...] = ()
    noises: tuple[str, ...] = ()
    functions: Mapping[str, FunctionClass] = field(default_factory=dict)
    kernels: frozenset[str] = frozenset()
    abbreviations: Mapping[str, Callable[[], Term]] = field(default_factory=dict)
    points: Mapping[str, Callable[[], tuple[Term, ...]]] = field(default_factory=dict)
    assume: tuple[Condition, ...] = ()

    def declares(self, name: str) -> bool:
        return any(
            name in names for names in (self.symbols, self.functions, self.kernels, self.abbreviations)
        )

    def is_function(self, written: str) -> bool:
        name = canonical(written)
        return (
            name in self.functions or name in self.kernels or (name in BUILT_IN and not self.declares(name))
        )

    def resolve(self, written: str) -> str:
        """The declared spelling. A pasted σ₁ stands for σ_1, or failing that for σ1."""
        name = canonical(written)
        if "_" in name and "_" not in written and not self.declares(name):
            joined = name.replace("_", "")
            return joined if self.declares(joined) or joined[1:] in (*self.noises, *self.symbols) else name
        return name

    def advice(self, name: str) -> str:
        """What the writer of an undeclared name may have meant."""
        values = [*self.symbols, *self.abbreviations]
        nearest = closest(name, [*values, *self.functions, *self.kernels, *BUILT_IN])
        if (factors := _factors(name, [*values, "t"])) and _loosely(nearest or "") != _loosely(name):
            also = f" Or did you mean {nearest}?" if nearest and nearest not in factors else ""
            return f"For a product write {'*'.join(factors)}.{also}"
        if nearest:
            return f"Did you mean {nearest}?"
        if name in ("and", "or"):
            return 'Give each relation an entry of its own, as in ["a > 0", "b > 0"]; all of them then hold.'
        return (
            "Write exp(1) for Euler's number." if name == "e" else "Declare it under parameters or [define]."
        )


def _loosely(name: str) -> str:
    return spelled(name).replace("_", "").casefold()


def closest(name: str, candidates: Iterable[str]) -> str | None:
    loose = {_loosely(candidate): candidate for candidate in reversed(list(candidates))}
    matches = difflib.get_close_matches(_loosely(name)[:100], loose, n=1, cutoff=0.6)
    return loose[matches[0]] if matches else None


def _factors(name: str, values: list[str]) -> list[str] | None:
    """The name as declared names run together."""
    splits: dict[int, list[str]] = {0: []}
    for start in range(min(len(name), 100)):
        for value in values if start in splits else ():
            if name.startswith(value, start):
                splits.setdefault(start + len(value), [*splits[start], value])
    return splits.get(len(name))
