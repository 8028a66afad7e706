"""A family's admissible region, in floating point: testing points, and pushing them into it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from itocheck.proofs.search.witness.boxes import box_of
from itocheck.proofs.search.witness.families import Family
from itocheck.proofs.search.witness.floats import Floats, Meter
from itocheck.proofs.search.witness.margins import read
from itocheck.proofs.search.witness.probes import dutiful
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.nodes import Call, Density, Expr, Int, Past, Symbol
from itocheck.symbolic.relations import Relation

# What share of the way from an edge a repaired value lies.
DEPTHS = np.array([0.0, 1e-9, 1e-4, 0.01, 0.1, 0.25, 1 / 3, 0.5, 0.5, 0.5, 2 / 3, 0.75, 0.9, 0.99])


def is_simple(points: Array) -> Array:
    """Whether all of a point's values are small fractions, at which a tie in floats is a true one."""
    scaled = points * 3600
    return np.all(
        (np.abs(scaled - np.round(scaled)) <= 1e-15 * np.abs(scaled)) & (np.abs(points) <= 1000), axis=0
    )


class Region:
    """Points are the columns of an array with one row for each unknown."""

    def __init__(self, family: Family, meter: Meter) -> None:
        self.family, self.meter = family, meter
        self.box, rest = box_of(family.unknowns, family.constraints)
        self.levers = {relation: self._levers(relation) for relation in rest}
        # Floats cannot judge a tie between constants. The exact check will.
        self.constant = [relation for relation, rows in self.levers.items() if not rows.size]
        self.constraints = [relation for relation, rows in self.levers.items() if rows.size]

    def floats(self, points: Array) -> Floats:
        self.meter.work += 20
        return Floats(self.family.template, dict(zip(self.family.unknowns, points, strict=True)), self.meter)

    def hopeless(self) -> bool:
        """Whether the bounds or the solved equalities already contradict a constraint."""
        box, solved = self.box, self.family.template.solved
        if np.any((box.lower > box.upper) | ((box.lower == box.upper) & ~(box.closed[0] & box.closed[1]))):
            return True
        floats = self.floats(np.ones((len(box.lower), 1)))
        if any(np.all(read(relation, floats).broken) for relation in self.constant):
            return True
        strict = (r for r in self.levers if r.sense in (">", "!=") and r.free_symbols & solved.keys())
        return any(relation.gap.xreplace(solved) == 0 for relation in strict)

    def shortfall(self, points: Array, floats: Floats) -> Array:
        """0 at admissible points, and larger the further a point is from being one."""
        total = np.sum(~self.box.contains(points), axis=0) * 3.0
        simple = is_simple(points)
        self.meter.work += 60 + points.size / 40
        for relation in self.constraints:
            reading = read(relation, floats)
            total += np.where(reading.met(simple), 0, 0.1 - reading.margin)
        return total + 0.5 * ~dutiful(self.family.duties, floats)

    def repair(self, points: Array, random: np.random.Generator, sweeps: int) -> None:
        """For each broken constraint, move one of its unknowns across the edge that a secant predicts."""
        for _ in range(sweeps):
            floats, moved = self.floats(points), False
            for relation in self.constraints:
                gap = np.broadcast_to(read(relation, floats).gap, points.shape[1:])
                columns = np.flatnonzero(gap < 0 if relation.sense == ">=" else gap <= 0)
                if columns.size and relation.sense in (">", ">="):
                    self._cross(relation, points, columns, gap[columns], random)
                    floats, moved = self.floats(points), True
            if not moved:
                return

    def _cross(
        self, relation: Relation, points: Array, columns: Array, gap: Array, random: np.random.Generator
    ) -> None:
        rows = random.choice(self.levers[relation], columns.size)
        value, lower, upper = points[rows, columns], self.box.lower[rows, 0], self.box.upper[rows, 0]
        step = np.where(value == 0, 1.0, -value / 2)
        trial = points[:, columns]
        trial[rows, np.arange(columns.size)] += step
        slope = (read(relation, self.floats(trial)).gap - gap) / step
        edge, far = value - gap / slope, np.where(slope > 0, upper, lower)
        depth = random.choice(DEPTHS, columns.size)
        outward = edge + np.sign(slope) * np.where(edge == 0, 1.0, np.abs(edge)) * depth / (1 - depth)
        # If no value of this unknown is enough, it still goes most of the way.
        start = np.where((far - edge) * slope > 0, edge, (value + far) / 2)
        moved = np.where(np.isfinite(far), start + (far - start) * depth, outward)
        points[rows, columns] = np.where(np.isfinite(moved) & (slope != 0), moved, value)
        self.meter.work += 90 + trial.size / 200

    def _levers(self, relation: Relation) -> Array:
        """The rows of the unknowns on which a relation depends."""
        names = self._reached([relation.left, relation.right])
        return np.array([k for k, name in enumerate(self.family.unknowns) if name in names], dtype=int)

    def _reached(self, expressions: Sequence[Expr]) -> set[Symbol]:
        template = self.family.template
        names = {name for expr in expressions for name in free_in(expr)}
        for node in {node for expr in expressions for node in expr.atoms(Call, Density, Past, Int)}:
            if isinstance(node, Call) and node.name in template.functions:
                names |= template.functions[node.name].free_symbols
            elif isinstance(node, Density) and (kernel := template.kernels.get(node.name)):
                names |= {
                    name for part in (*kernel.masses, *kernel.pieces) for x in part for name in x.free_symbols
                }
            elif isinstance(node, Past):
                names |= {node.state, *template.gaps, *template.levels.get(node.state, ())}
        names |= {
            name for state in names & template.history.keys() for name in template.history[state].free_symbols
        }
        formulas = [template.solved[name] for name in names if name in template.solved]
        return names | self._reached(formulas) if formulas else names
