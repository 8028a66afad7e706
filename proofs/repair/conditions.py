"""Guessing the conditions that make pointwise inequalities true."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, islice, product

import numpy as np
import sympy as sp

from itocheck.proofs.goals import Setting
from itocheck.proofs.repair.clouds import is_constant, on_parameters, with_variables
from itocheck.proofs.repair.projection import project
from itocheck.proofs.repair.readings import anchors, flatten, readings, with_members
from itocheck.proofs.repair.rings import Ring, coefficients_in, putting, shortest
from itocheck.proofs.repair.selection import both_ways, counterexample, simplified, sufficient
from itocheck.proofs.repair.wording import strictly
from itocheck.proofs.repair.workshop import Workshop
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.signs import is_undefined

VALUATIONS = 200
Conditions = Iterator[list[Relation]]


def _degree(expression: Expr) -> tuple[int, int]:
    """The number of parts that are not rational, and the degree of the numerator."""
    ring = Ring([expression])
    return sum(not atom.is_Symbol for atom in ring.atoms), int(ring.fraction(expression)[0].total_degree())


class Inequalities:
    """Relations that should hold throughout a setting. `unknowns` are constants that are still open.

    Where the relations name no state, their parameters are their variables.
    """

    def __init__(
        self, shop: Workshop, setting: Setting, relations: Sequence[Relation], unknowns: Sequence[Symbol] = ()
    ) -> None:
        self.shop, self.budget, self.relations = shop, shop.budget, relations
        self.setting = setting
        self.flat = flatten(setting, [relation.gap for relation in relations])
        self.stateless = all(is_constant(setting.model, relation) for relation in relations)
        self.space = with_variables(on_parameters(setting), self.flat.variables, self.flat.faces)
        self.cloud = shop.cloud(self.space)
        self.variables, self.faces = self.flat.variables, [face.gap for face in self.flat.faces]
        if self.stateless:
            named = sp.Tuple(*self.flat.expressions).free_symbols - set(unknowns)
            self.variables = tuple(sorted(named, key=str))
            self.faces = [condition.relation.gap for condition in self.space.hypotheses]
            self.flat = type(self.flat)(self.flat.expressions, self.variables, {}, self.flat.faces)

    def factors(self, variables: Sequence[Symbol], every: bool = False) -> list[Expr]:
        model = self.setting.model
        guesses = [guess for gap in self.flat.expressions for guess in readings(self.flat, gap, model)]
        return project(guesses, variables, self.faces, self.cloud, every)

    def refute(self, conditions: Sequence[Relation]) -> Assignment | None:
        return counterexample(self.setting.assuming(*conditions), self.relations, self.budget)

    def select(self, pool: Sequence[Relation]) -> Conditions:
        failing = np.zeros(len(self.cloud), dtype=bool)
        for relation, gap in zip(self.relations, self.flat.expressions, strict=True):
            values = self.cloud.values(with_members(gap, self.setting.model))
            failing |= np.abs(values) > 0 if relation.sense == "==" else values < 0
        if any(relation.sense in (">", "!=") for relation in self.relations):
            pool = [*pool, *strictly(pool)]
        return sufficient(self.refute, pool, self.cloud, failing, self.budget)

    def on_parameters(self) -> Conditions:
        if not self.stateless:
            yield from self.select(both_ways(self.factors(self.variables)))

    def on_variables(self) -> Conditions:
        """Conditions that are plainly simpler than the relations, and so do not restate them."""
        present = [name for name in self.variables if name not in self.flat.copies]
        gaps = self.factors(self.variables, every=True)
        for variable in present if self.stateless else ():
            gaps += self.factors([variable])
        gaps += [x - place for x in present for place in (*anchors(self.flat, x), sp.S.One)]
        gaps += [x - y for x, y in combinations(present, 2)]
        gaps = [gap for gap in gaps if not gap.has(*self.flat.copies) and self._is_simpler(gap)]
        yield from self.select(both_ways(gaps))

    def _is_simpler(self, gap: Expr) -> bool:
        def moving(entry: Expr) -> Expr:
            return entry.xreplace({name: sp.Integer(7 + k) for k, name in enumerate(fixed)})

        fixed = sorted(sp.Tuple(gap, *self.flat.expressions).free_symbols - set(self.variables), key=str)
        if any(not atom.is_Symbol and atom.has(*self.variables) for atom in Ring([gap]).atoms):
            return False
        return all(
            gap.free_symbols < whole.free_symbols
            and (self.stateless or _degree(moving(gap))[1] <= 1)
            and not (whole / gap).cancel().is_Number
            or _degree(moving(gap)) < _degree(moving(whole))
            for whole in self.flat.expressions
        )


def _trial_values(relations: Sequence[Relation], unknown: Symbol) -> list[Expr]:
    """The ends of the intervals that the relations allow, their midpoints, and the vertices of parabolas."""
    rows = [row for relation in relations if (row := coefficients_in(relation.gap, unknown))]
    ends = [-row[0] / row[1] for row in rows if len(row) == 2]
    vertices = [-row[1] / (2 * row[2]) for row in rows if len(row) == 3]
    middles = [(a + b) / 2 for a, b in combinations(ends, 2)]
    return list(dict.fromkeys(map(shortest, [*vertices, sp.S.One, *ends, *middles])))


def _valuations(relations: Sequence[Relation], unknowns: Sequence[Symbol]) -> Iterator[dict[Symbol, Expr]]:
    if not unknowns:
        yield {}
        return
    first = unknowns[0]
    for value in _trial_values(relations, first):
        rest = [relation.map(putting({first: value})) for relation in relations]
        if not any(is_undefined(relation.gap) for relation in rest):
            yield from ({first: value.xreplace(later)} | later for later in _valuations(rest, unknowns[1:]))


def for_some_constants(
    shop: Workshop,
    setting: Setting,
    relations: Sequence[Relation],
    chosen: Sequence[Symbol],
    choices: Sequence[Relation],
) -> Conditions:
    """Conditions on the parameters under which some admissible constants make the relations true."""
    joint = Inequalities(shop, with_variables(setting, chosen, choices), relations)
    space = on_parameters(setting)
    cloud = shop.cloud(space)
    found = [list(relations)] if joint.stateless else islice(joint.on_parameters(), 1)
    for needed, order in product(found, dict.fromkeys((tuple(reversed(chosen)), tuple(chosen)))):
        # A constant may sit at an end of its interval here, as the limit of those that work.
        closed = [Relation(r.gap, ">=" if r.sense == ">" else r.sense) for r in (*needed, *choices)]
        regions = []
        for values in islice(_valuations(closed, order), VALUATIONS):
            gaps = [Relation(shortest(r.gap.xreplace(values)), r.sense) for r in closed]
            region = [relation for relation in gaps if relation.gap != 0]
            if not any(is_undefined(r.gap) for r in region) and cloud.holds(strictly(region)).any():
                regions.append(region)
        regions.sort(key=lambda region: -cloud.holds(region).sum())
        yield from (simplified(space, region, cloud, shop.budget) for region in regions[:2])
