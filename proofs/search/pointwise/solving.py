"""Formulas for constants that meet polynomial conditions, by eliminating one constant at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import sympy as sp

from itocheck.proofs.checker.pointwise.choice import Pick
from itocheck.proofs.checker.pointwise.context import FALSE, Context, context_of, finite
from itocheck.proofs.checker.pointwise.fractions import expanded, factored, factors_of
from itocheck.proofs.goals import Entailment
from itocheck.proofs.search import algebra
from itocheck.proofs.search.pointwise.conditions import coefficients, essential
from itocheck.proofs.search.pointwise.search import Search
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.nodes import Expr, Symbol, symbol
from itocheck.symbolic.relations import Relation

MOST_STEPS = 120
MOST_HELPERS = 2


@dataclass(frozen=True)
class Step:
    """A value for one constant, and what the others must then satisfy. `bounds` are all that the
    conditions need of the value; `helper` is a new small constant in it."""

    value: Expr
    remaining: tuple[Relation, ...]
    bounds: tuple[Relation, ...] = ()
    helper: Symbol | None = None


@dataclass
class Solver:
    """`obstacles` collects conditions on the parameters alone that stood in the way."""

    search: Search
    context: Context
    steps: int = 0
    obstacles: list[Relation] = field(default_factory=list)

    def solutions(
        self, conditions: Sequence[Relation], constants: Sequence[Symbol], helpers: int = 0
    ) -> Iterator[list[Pick]]:
        """Picks in the order in which they are made. Each has the conditions that are met by then."""
        self.steps += 1
        if self.steps > MOST_STEPS or self.search.budget.spent or not all(map(finite, conditions)):
            return
        signs = [c for c in conditions if c.gap.as_coeff_Mul()[1] in constants]
        context = context_of(self.context.setting.assuming(*signs))
        open_ = list(signs)
        for condition in (c for c in conditions if c not in signs):
            gap = essential(self.search, context, condition.gap, ">=" if condition.sense == ">=" else ">")
            reduced = Relation(gap, condition.sense)
            if not free_in(gap).isdisjoint(constants):
                open_ += [] if context.evident(reduced) or reduced in open_ else [reduced]
            elif not self.search.plain.shows(self.context, reduced):
                self.obstacles.append(reduced)
                return
        if not constants:
            yield []
            return
        tables = {c: [(coefficients(r.gap, c), r) for r in open_ if r.has(c)] for c in constants}
        for way in (_equation, _between, _vertex, _small, _large, _root):
            for constant in constants:
                others = tuple(r for r in open_ if not r.has(constant))
                helper = symbol(f"_e{helpers + 1}") if helpers < MOST_HELPERS else None
                for step in way(_View(self.search, context, constant, tables[constant], helper)):
                    rest = [c for c in constants if c != constant] + ([step.helper] if step.helper else [])
                    for picks in self.solutions(
                        (*others, *step.remaining), rest, helpers + bool(step.helper)
                    ):
                        yield [*picks, *_picks(constant, step, tuple(conditions))]
                    if way in (_equation, _between):
                        return
        yield from self._numeric(open_, constants, tuple(conditions))

    def _numeric(
        self, open_: list[Relation], constants: Sequence[Symbol], stated: tuple[Relation, ...]
    ) -> Iterator[list[Pick]]:
        if all(
            free_in(r.gap) <= set(constants) and r.gap.is_polynomial() and not r.gap.has(sp.Function)
            for r in open_
        ):
            model = algebra.counter_model(
                Entailment(tuple(open_), FALSE), self.search.budget.share(at_most=2)
            )
            if model is not None and all(value.is_Rational for value in model.values()):
                values = [(c, model.get(c, sp.S.One)) for c in constants]
                yield [(c, value, (Relation(c, "==", value),)) for c, value in values[:-1]] + [
                    (*values[-1], stated)
                ]


def _picks(constant: Symbol, step: Step, conditions: tuple[Relation, ...]) -> list[Pick]:
    """A minimum or a maximum gets a name of its own, so that only its bounds reach the conditions."""
    if not step.bounds:
        return [(constant, step.value, conditions)]
    name = symbol(f"_{constant.name}")
    bounds = tuple(bound.map(lambda side: side.xreplace({constant: name})) for bound in step.bounds)
    return [(name, step.value, bounds), (constant, name, conditions)]


@dataclass(frozen=True)
class _View:
    """The conditions on one constant, each with its coefficients."""

    search: Search
    context: Context
    constant: Symbol
    rows: list[tuple[list[Expr], Relation]]
    helper: Symbol | None

    def shows(self, left: Expr, op: str, right: Expr = sp.S.Zero) -> bool:
        return self.search.side.shows(self.context, Relation(left, op, right))

    def sign(self, value: Expr, op: str = ">") -> int:
        return next((sign for sign in (1, -1) if self.shows(sign * value, op)), 0)

    def at(self, value: Expr, *more: Relation) -> Step:
        moved = (Relation(r.gap.xreplace({self.constant: value}), r.sense) for _, r in self.rows)
        return Step(
            value, (*moved, *more), helper=self.helper if self.helper and value.has(self.helper) else None
        )


def _equation(view: _View) -> Iterator[Step]:
    for parts, relation in view.rows:
        if relation.op == "==" and len(parts) == 2 and view.shows(parts[1], "!="):
            yield view.at(factored(-parts[0] / parts[1]))


def _between(view: _View) -> Iterator[Step]:
    """Fourier and Motzkin's elimination, which loses nothing."""
    ends: dict[int, dict[Expr, bool]] = {1: {}, -1: {}}
    for parts, relation in view.rows:
        if len(parts) != 2 or relation.sense not in (">", ">=") or not (side := view.sign(parts[1])):
            return
        end = factored(-parts[0] / parts[1])
        ends[side][end] = ends[side].get(end, False) or relation.sense == ">"
    for side, found in ends.items():
        for end, strict in tuple(found.items()) if len(found) <= 12 else ():
            if any(
                o != end and view.shows(side * (o - end), ">" if strict and not s else ">=")
                for o, s in found.items()
            ):
                del found[end]
    lower, upper = ends[1], ends[-1]
    low, high = (_extreme(kind, list(found)) for kind, found in ((sp.Max, lower), (sp.Min, upper)))
    if upper and not any(upper.values()) and (not lower or any(lower.values())):
        value = high
    elif lower and not any(lower.values()):
        value = low
    else:
        value = (low + high) / 2 if lower and upper else low + 1 if lower else high - 1 if upper else sp.S.One
    order = (Relation(b - a, ">" if s or r else ">=") for a, s in lower.items() for b, r in upper.items())
    bounds = [
        Relation(view.constant, (">" if side > 0 else "<") + ("" if s else "="), end)
        for side in ends
        for end, s in ends[side].items()
    ]
    yield Step(value, tuple(order), tuple(bounds) if value.has(sp.Max, sp.Min) else ())


def _extreme(kind: type, values: list[Expr]) -> Expr:
    return kind(*values, evaluate=False) if len(values) > 1 else values[0] if values else sp.S.Zero


def _vertex(view: _View) -> Iterator[Step]:
    for parts, _ in view.rows:
        if len(parts) == 3 and view.shows(parts[2], "<"):
            yield view.at(factored(-parts[1] / (2 * parts[2])))


def _small(view: _View) -> Iterator[Step]:
    """For 0 < c <= 1, p(c) >= p(0) - B c, where B sums the coefficients that may be negative."""
    remaining, limits, capped = [], [], False
    for parts, relation in view.rows:
        first, *higher = parts[next(k for k, part in enumerate(parts) if part != 0) :]
        if relation.sense not in (">", ">="):
            return
        signs = [view.sign(part, ">=") for part in higher]
        loss = sp.Add(
            *(-part if sign else sp.Abs(part) for part, sign in zip(higher, signs, strict=True) if sign <= 0)
        )
        gains = any(sign > 0 and view.shows(part, ">") for part, sign in zip(higher, signs, strict=True))
        remaining.append(Relation(first, ">" if loss != 0 else ">=" if gains else relation.sense))
        if loss != 0:
            linear = all(sign > 0 for sign in signs[1:]) and view.shows(loss, ">")
            limits.append(factored(first / (2 * (loss if linear else first + loss))))
            capped = capped or not linear
    limits = list(dict.fromkeys(limits)) or [sp.S.One]
    bounds = (
        Relation(view.constant, ">"),
        *(Relation(view.constant, "<=", end) for end in dict.fromkeys((*limits, *[sp.S.One] * capped))),
    )
    yield Step(_extreme(sp.Min, limits), tuple(remaining), bounds)


def _large(view: _View) -> Iterator[Step]:
    if view.helper is not None and all(1 in view.context.signs(parts[-1]) for parts, _ in view.rows):
        yield view.at(1 / view.helper, Relation(view.helper, ">"))


def _root(view: _View) -> Iterator[Step]:
    """A root of a linear factor, or a point just beside it."""
    roots: dict[Expr, list[int]] = {}
    for _, relation in view.rows:
        for factor, _power in factors_of(relation.gap)[1]:
            parts = coefficients(factor, view.constant)
            if len(parts) == 2 and view.shows(parts[1], "!="):
                roots[factored(-parts[0] / parts[1])] = [0] * (relation.sense != ">") + [1, -1]
    for root, sides in roots.items():
        for side in sides:
            if not side:
                yield view.at(root)
            elif view.helper is not None and root != 0:
                yield view.at(expanded(root + side * view.helper), Relation(view.helper, ">"))
    yield view.at(sp.S.One)
