"""The best value of one constant in an inequality, as a formula in the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from itocheck.proofs.goals import Obligation, Problem, Setting
from itocheck.proofs.problems import specialise_problem
from itocheck.proofs.repair.clouds import Cloud
from itocheck.proofs.repair.conditions import Inequalities
from itocheck.proofs.repair.readings import with_members
from itocheck.proofs.repair.rings import putting, roots_in, shortest
from itocheck.proofs.repair.selection import counterexample
from itocheck.proofs.repair.workshop import Workshop
from itocheck.proofs.search import witness
from itocheck.proofs.statements import Pointwise
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Relation

# Where no formula presents itself, a constant is tried at these multiples of its old value.
LADDER = tuple(map(sp.Rational, ("2", "1/2", "4", "1/4", "10", "1/10", "100", "1/100")))
LONGEST_CONSTANT = 40
ROUNDS = 8


class Extreme(NamedTuple):
    """A value, the bounds that it attains, and whether those are roots of a projection or mere trials."""

    value: Expr
    bounds: list[Relation]
    derived: bool


def _extreme(values: Sequence[Expr], direction: int) -> Expr:
    if len(values) == 1:
        return values[0]
    terms = [set(sp.Add.make_args(sp.expand_mul(value))) for value in values]
    shared = set.intersection(*terms)
    pick = sp.Max if direction > 0 else sp.Min
    return pick(*(shortest(sp.Add(*(own - shared))) for own in terms), evaluate=False) + sp.Add(*shared)


class _Ascent:
    """Each counterexample fixes the parameters, and bisection finds the first candidate that works there."""

    def __init__(self, family: Inequalities, unknown: Symbol, candidates: Sequence[Expr]) -> None:
        self.family, self.unknown, self.candidates = family, unknown, candidates
        self.relation, self.budget = family.relations[0], family.budget
        self.pull = derivative(self.relation.gap, unknown)

    def refute(self, value: Expr) -> Assignment | None:
        relation = self.relation.map(putting({self.unknown: value}))
        return counterexample(self.family.setting, [relation], self.budget)

    def direction(self, point: Assignment, value: Expr) -> int:
        """Which way the unknown must move from this value, to mend the counterexample."""
        return Cloud([point]).sign(self.pull.xreplace({self.unknown: value}))

    def first_that_works(self, point: Assignment, direction: int, beyond: Expr | None) -> Expr | None:
        there = Cloud([point])
        fixed = Assignment({x: v for x, v in point.values.items() if x not in self.family.variables})
        local = specialise_problem(Problem(self.family.setting, Pointwise((self.relation,))), fixed)
        assert isinstance(local.statement, Pointwise)
        floor = -np.inf if beyond is None else direction * there.values(beyond)[0]
        heights = {float(f"{direction * there.values(v)[0]:.13g}"): v for v in reversed(self.candidates)}
        ladder = [
            heights[height] for height in sorted(h for h in heights if h > floor) if heights[height] != beyond
        ]
        low, high, found = 0, len(ladder), None
        while low < high and not self.budget.spent:
            middle = (low + high) // 2
            value = ladder[middle].xreplace(fixed.values)
            relation = local.statement.relations[0].map(putting({self.unknown: value}))
            failure = witness.violates(Obligation(local.setting, relation), self.budget)
            if failure is None:
                found, high = ladder[middle], middle
            elif (pull := self.direction(failure | fixed, value)) == 0:
                return None
            elif pull == direction:
                low = middle + 1
            else:
                high = middle
        return found

    def run(self, point: Assignment | None, direction: int) -> list[Expr]:
        chosen: list[Expr] = []
        for _ in range(ROUNDS):
            if point is None:
                return chosen
            current = _extreme(chosen, direction) if chosen else None
            if (better := self.first_that_works(point, direction, current)) is None:
                break
            cloud = self.family.cloud
            chosen = [v for v in chosen if (direction * cloud.values(v - better) > 0).any()] + [better]
            point = self.refute(_extreme(chosen, direction))
        return []

    def pruned(self, chosen: list[Expr], direction: int) -> list[Expr]:
        for value in sorted(chosen, key=lambda value: -sp.count_ops(value)):
            others = [other for other in chosen if other != value]
            if others and self.refute(_extreme(others, direction)) is None:
                chosen = others
        return chosen


def best_constant(
    shop: Workshop, setting: Setting, relation: Relation, unknown: Symbol, old: Expr | None = None
) -> Extreme | None:
    """The extreme value that the unknown may take. It is only a guess."""
    family = Inequalities(shop, setting, [relation], [unknown])
    cloud = family.cloud
    values = [
        x for gap in family.factors(family.variables) if gap.has(unknown) for x in roots_in(gap, unknown)
    ]
    values = sorted(
        (x for x in dict.fromkeys(values) if sp.count_ops(x) <= LONGEST_CONSTANT), key=sp.count_ops
    )
    derived = set(values)
    values += [old * step for step in LADDER] if old is not None and old != 0 else []
    values = [value for value in values if len(cloud) and np.isfinite(cloud.values(value)).all()]
    if not values:
        return None
    ascent = _Ascent(family, unknown, values)
    if old is not None and (point := ascent.refute(old)) is not None:
        direction = ascent.direction(point, old)
    else:
        pull = derivative(with_members(family.flat.expressions[0], setting.model), unknown)
        point, direction = cloud.points[0], cloud.sign(pull.xreplace({unknown: sp.S.One}))
        point = Assignment(
            {x: v for x, v in point.values.items() if x not in family.variables}, {}, point.kernels
        )
    chosen = ascent.pruned(ascent.run(point, direction), direction) if direction else []
    bounds = [Relation(unknown, ">=" if direction > 0 else "<=", value) for value in chosen]
    return Extreme(_extreme(chosen, direction).doit(), bounds, derived >= set(chosen)) if chosen else None
