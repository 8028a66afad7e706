"""Editing a statement as its author wrote it, and writing conditions as an author would."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp

from itocheck.proofs.repair.clouds import Cloud
from itocheck.proofs.repair.rings import Ring, cancelled, factors_of, shortest
from itocheck.symbolic.nodes import Expr, Int, symbol
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import MIRRORED, Relation
from itocheck.symbolic.tokens import tokens

STRICT = {"<=": "<", ">=": ">"}
WEAK = {"<": "<=", ">": ">="}
# Only under these calls is a term a part of the formula, and not a lag or a limit.
OPEN_CALLS = ("exp", "log", "ln", "sqrt", "abs", "min", "max")


def is_raw(relation: Relation) -> bool:
    """Whether it compares one expression with 0. Any other inequality is taken to be worded already."""
    return relation.sense in (">", ">=") and 0 in (relation.left, relation.right)


def strictly(relations: Iterable[Relation]) -> list[Relation]:
    return [replace(relation, op=STRICT.get(relation.op, relation.op)) for relation in relations]


@dataclass(frozen=True)
class Chain:
    """A chain of relations as text. Relation k lies between the sides k and k + 1."""

    sides: tuple[str, ...]
    signs: tuple[str, ...]

    @classmethod
    def of(cls, source: str) -> Chain:
        found = [token for token in tokens(source, lambda name: False) if token.type == "RELATION"]
        starts, ends = [0, *(x.end_pos for x in found)], [*(x.start_pos for x in found), len(source)]
        sides = (" ".join(source[start:end].split()) for start, end in zip(starts, ends, strict=True))
        return cls(tuple(sides), tuple(map(str, found)))

    def with_side(self, index: int, side: str) -> Chain:
        return Chain((*self.sides[:index], side, *self.sides[index + 1 :]), self.signs)

    def with_sign(self, index: int, sign: str) -> Chain:
        return Chain(self.sides, (*self.signs[:index], sign, *self.signs[index + 1 :]))

    def with_signs(self, table: Mapping[str, str]) -> Chain:
        return Chain(self.sides, tuple(table.get(sign, sign) for sign in self.signs))

    def __str__(self) -> str:
        return self.sides[0] + "".join(f" {a} {b}" for a, b in zip(self.signs, self.sides[1:], strict=True))


@dataclass(frozen=True)
class Summand:
    """A term of a sum, with its sign, between the text before and after it. `depth` counts brackets."""

    before: str
    term: str
    after: str
    depth: int
    in_operator: bool

    def replaced(self, term: str) -> str:
        opens = not self.before.strip() or self.before.rstrip()[-1] in "([,"
        closes = not self.after.strip() or self.after.lstrip()[0] in ")],"
        if term == "0" and not (opens and closes):
            rest = self.after.lstrip().removeprefix("+ ") if opens else self.after
            return (self.before if opens else self.before.rstrip()) + rest
        return (self.before + term if opens else plus(self.before.rstrip(), term)) + self.after


def plus(side: str, term: str) -> str:
    if side == "0":
        return term
    return f"{side} - {term[1:].lstrip()}" if term.startswith("-") else f"{side} + {term}"


def summands(side: str) -> list[Summand]:
    """The terms of every sum in a side, the outer ones first."""
    found: list[Summand] = []
    # For each open bracket: where its current term starts, and what kind of bracket it is.
    levels: list[tuple[int | None, str]] = [(None, "")]
    previous, end = None, 0

    def close() -> None:
        start, kinds = levels[-1][0], [kind for _, kind in levels]
        if start is not None and "call" not in kinds:
            found.append(Summand(side[:start], side[start:end], side[end:], len(kinds) - 1, "[" in kinds))
        levels[-1] = (None, kinds[-1])

    for token in tokens(side, lambda name: False):
        after_value = previous is not None and previous.type not in (
            "TIMES",
            "OVER",
            "_POWER",
            "PLUS",
            "MINUS",
        )
        if token.type.startswith(("_CLOSE", "_COMMA")) or (token.type in ("PLUS", "MINUS") and after_value):
            close()
        if token.type.startswith("_CLOSE"):
            levels.pop()
        elif token.type != "_COMMA" and levels[-1][0] is None:
            levels[-1] = (token.start_pos, levels[-1][1])
        if token.type.startswith("_OPEN"):
            shut = previous is not None and previous.type == "CALL" and previous not in OPEN_CALLS
            levels.append((None, "call" if shut else str(token)))
        previous, end = token, token.end_pos or 0
    close()
    return sorted(found, key=lambda summand: (summand.in_operator, summand.depth))


def abbreviated(expression: Expr, names: Mapping[str, Expr]) -> Expr:
    """With those abbreviations put back that make it shorter."""
    for name, meaning in sorted(names.items(), key=lambda item: -len(text(item[1]))):
        if meaning.is_Atom or not meaning.free_symbols <= expression.free_symbols:
            continue
        if meaning.atoms(Int) <= expression.atoms(Int) and sp.count_ops(meaning) <= sp.count_ops(expression):
            folded = expression.subs(meaning, symbol(name))
            if _size(folded) < _size(expression):
                expression = folded
    return expression


def _size(expression: Expr) -> int:
    return sp.count_ops(expression) + 8 * len(expression.atoms(Int))


def _by_name(relation: Relation, names: Mapping[str, Expr], cloud: Cloud) -> Iterator[Relation]:
    """The same condition as a comparison of an abbreviation with 1 or 0, such as R0 < 1."""
    for level in (sp.S.One, sp.S.Zero):
        for name, meaning in names.items():
            if meaning.free_symbols == relation.free_symbols and sp.count_ops(relation.gap) > 2:
                ratio = cancelled((meaning - level) / relation.gap)
                shared = set(factors_of(ratio)) & set(factors_of(relation.gap))
                if not shared and (sign := cloud.sign(ratio)):
                    yield Relation(
                        symbol(name), relation.sense if sign > 0 else MIRRORED[relation.sense], level
                    )


def phrase(relation: Relation, names: Mapping[str, Expr], cloud: Cloud) -> str:
    """The condition with positive terms on both sides."""
    if relation.left != 0 and relation.right != 0:
        return text(relation.map(lambda side: abbreviated(side, names)))
    if named := next(_by_name(relation, names, cloud), None):
        return text(named)
    ring = Ring([relation.gap])
    top, bottom = ring.fraction(relation.gap)
    gap = ring.expression(top) if bottom.is_constant() else relation.gap
    # Survival factors read better as exp(-x) than multiplied out of the denominators.
    growths = [term.as_independent(sp.exp, as_Add=False)[1] for term in sp.Add.make_args(gap)]
    largest = max(growths, key=lambda factor: (growths.count(factor) * (factor != 1), sp.count_ops(factor)))
    gap = min((gap, sp.Add(*(term / largest for term in sp.Add.make_args(gap)))), key=sp.count_ops)
    terms = sp.Add.make_args(gap.primitive()[1] if gap.free_symbols else gap)
    losses = [-term for term in terms if term.could_extract_minus_sign()]
    gains = [term for term in terms if not term.could_extract_minus_sign()]
    small, large = (abbreviated(shortest(sp.Add(*side)), names) for side in (losses, gains))
    if small.is_Number:
        number, rest = large.as_coeff_Mul()
        return text(Relation(rest, relation.sense, small / number))
    number, rest = small.as_coeff_Mul() if large.is_Number else (1, small)
    return text(Relation(rest, MIRRORED[relation.sense], large / number))


def with_absolute_values(relations: Sequence[Relation]) -> list[Relation]:
    """m - d > 0 and m + d > 0 become m - |d| > 0."""
    for first, second in combinations(relations, 2):
        ours, theirs = (set(sp.Add.make_args(sp.expand_mul(r.gap))) for r in (first, second))
        if first.sense == second.sense and ours & theirs and {-x for x in ours - theirs} == theirs - ours:
            swing = sp.Abs(sp.factor_terms(sp.Add(*(ours - theirs))))
            merged = Relation(sp.Add(*(ours & theirs)) - swing, first.sense)
            return with_absolute_values([merged, *(r for r in relations if r not in (first, second))])
    return list(relations)


def listing(items: Sequence[str]) -> str:
    return " and ".join(items) if len(items) < 3 else f"{', '.join(items[:-1])} and {items[-1]}"
