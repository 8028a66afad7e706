"""Relations, and the conditions under which their two sides are defined."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import sympy as sp

from itocheck.symbolic.nodes import Expr, Symbol

Rewrite = Callable[[Expr], Expr]

NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


@dataclass(frozen=True)
class Relation:
    """`left op right`. Unlike SymPy's relations it never evaluates itself."""

    left: Expr
    op: str
    right: Expr = sp.S.Zero

    def __post_init__(self) -> None:
        if self.op not in NEGATED:
            raise ValueError(f"{self.op!r} is not a relation")
        for side in ("left", "right"):
            object.__setattr__(self, side, sp.sympify(getattr(self, side), strict=True))

    @property
    def gap(self) -> Expr:
        """The expression g for which the relation reads `g sense 0`."""
        return self.right - self.left if self.op in ("<", "<=") else self.left - self.right

    @property
    def sense(self) -> str:
        """One of >, >=, == and !=."""
        return MIRRORED[self.op] if self.op in ("<", "<=") else self.op

    @property
    def free_symbols(self) -> set[Symbol]:
        return self.left.free_symbols | self.right.free_symbols

    def has(self, *patterns: object) -> bool:
        return self.left.has(*patterns) or self.right.has(*patterns)

    def negated(self) -> Relation:
        return replace(self, op=NEGATED[self.op])

    def map(self, rewrite: Rewrite) -> Relation:
        return Relation(rewrite(self.left), self.op, rewrite(self.right))

    def __str__(self) -> str:
        return f"{self.left} {self.op} {self.right}"


Alternatives = tuple[tuple[Relation, ...], ...]


@dataclass(frozen=True)
class Range:
    """A variable of integration, anywhere between its two limits."""

    variable: Symbol
    lower: Expr
    upper: Expr


@dataclass(frozen=True)
class Guard:
    """What it takes for one subexpression to be defined.

    Guards are recorded while parsing, because SymPy turns x/x into 1. `holds` and `fails` each
    list alternatives, and an alternative is a conjunction. One of `holds` makes the subexpression
    defined; one of `fails` makes it undefined; between them nothing is known. Under integrals
    (`ranges`, outermost first) `holds` is needed everywhere, and `fails` counts only on a set of
    positive measure. `x < inf` says that the improper integral x converges absolutely, and
    `x == inf`, among `fails`, that it does not.
    """

    why: str = field(compare=False)
    holds: Alternatives
    fails: Alternatives = ()
    ranges: tuple[Range, ...] = ()

    def map(self, rewrite: Rewrite) -> Guard:
        def each(alternatives: Alternatives) -> Alternatives:
            return tuple(tuple(relation.map(rewrite) for relation in both) for both in alternatives)

        ranges = tuple(Range(r.variable, rewrite(r.lower), rewrite(r.upper)) for r in self.ranges)
        return Guard(self.why, each(self.holds), each(self.fails), ranges)


@dataclass(frozen=True)
class Condition:
    """A hypothesis. It holds where its sides are defined and the relation is true."""

    relation: Relation
    guards: tuple[Guard, ...] = ()
    text: str = field(default="", compare=False)

    def map(self, rewrite: Rewrite) -> Condition:
        return Condition(self.relation.map(rewrite), tuple(g.map(rewrite) for g in self.guards), self.text)

    def __str__(self) -> str:
        return self.text or str(self.relation)
