"""Constant bounds on each unknown, and random points within them, across many orders of magnitude."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from itocheck.proofs.checker.witness.inert import line
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.symbolic.nodes import Symbol
from itocheck.symbolic.relations import Relation

SIMPLE = np.array([1, 1, 1, 1, 2, 2, 1 / 2, 1 / 2, 3, 1 / 3, 4, 1 / 4, 5, 1 / 5, 10, 1 / 10, 3 / 2, 100])
# How many decades the values of one point spread over.
SPREADS = np.array([0.3, 0.5, 0.8, 0.8, 0.8, 0.8, 1.0, 1.0, 2.0, 3.0, 6.0, 15.0])


@dataclass(frozen=True)
class Box:
    """One row for each unknown. `closed` says whether the lower and the upper end belong to it."""

    lower: Array
    upper: Array
    closed: Array

    def contains(self, points: Array) -> Array:
        above = (points > self.lower) | (self.closed[0] & (points == self.lower))
        below = (points < self.upper) | (self.closed[1] & (points == self.upper))
        return above & below & np.isfinite(points)

    def place(self, distances: Array, from_upper: Array) -> Array:
        """Points at these distances from an end, or from 0 where there is none. Between two ends, the
        distances are odds."""
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        inward = (self.upper - self.lower) * distances / (1 + distances)
        between = np.where(from_upper, self.upper - inward, self.lower + inward)
        beside = np.where(has_lower, self.lower + distances, self.upper - distances)
        free = np.where(from_upper, -distances, distances)
        return np.where(has_lower & has_upper, between, np.where(has_lower | has_upper, beside, free))

    def draw(self, count: int, random: np.random.Generator, simple_share: float = 0.3) -> Array:
        """A mix of points: simple, spread, and sparse, with most values at 1 or at an end."""
        shape = (len(self.lower), count)
        exponents = random.standard_normal(shape) * random.choice(SPREADS, count)
        exponents += (random.random(count) < 0.15) * random.normal(0, 4, count)
        # Small, middling or large: a bound on a sum of many terms often fails where a few of them dominate.
        levels = random.integers(-1, 2, shape) * random.choice([1, 1, 2, 3], count)
        exponents = np.where(
            random.random(count) < 0.25, levels + 0.2 * random.standard_normal(shape), exponents
        )
        distances = 10.0 ** np.where(random.random(count) < 0.3, np.round(exponents), exponents)
        simple = random.random(count) < simple_share
        distances = np.where(simple, random.choice(SIMPLE, shape), distances)
        chance, sparsity = random.random(shape), random.choice([0, 0.1, 0.3, 0.5], (2, count))
        distances = np.where(chance > 1 - sparsity[0], 1.0, distances)
        from_upper = random.random(shape) < random.choice([0.1, 0.5, 0.5, 0.8], count)
        at_end = self.place(np.zeros(shape), from_upper)
        near_end = self.place(
            np.where(simple, distances, distances * 10.0 ** -random.integers(1, 7, count)), from_upper
        )
        ends = np.where(self.contains(at_end), at_end, near_end)
        return np.where(chance < sparsity[1], ends, self.place(distances, from_upper))


def box_of(unknowns: Sequence[Symbol], constraints: Sequence[Relation]) -> tuple[Box, list[Relation]]:
    """The bounds that linear constraints imply, and the constraints that the bounds do not express."""
    index = {name: k for k, name in enumerate(unknowns)}
    ends = np.array([[-np.inf], [np.inf]]).repeat(len(unknowns), axis=1)
    closed = np.zeros((2, len(unknowns)), bool)
    forms = {r: form for r in constraints if (form := _linear(r)) and form[1].keys() <= index.keys()}
    # Later rounds carry bounds through constraints on several unknowns, as in a simplex.
    for _ in range(3):
        for relation, (constant, slopes) in forms.items():
            largest = {name: slope * ends[int(slope > 0), index[name]] for name, slope in slopes.items()}
            for name, slope in slopes.items():
                bound = (
                    -(constant + sum(most for other, most in largest.items() if other != name)) / slope + 0.0
                )
                place, strict = (int(slope < 0), index[name]), relation.sense == ">"
                if np.isfinite(bound) and (bound - ends[place]) * slope > 0:
                    ends[place], closed[place] = bound, not strict
                elif bound == ends[place] and strict:
                    closed[place] = False
    rest = [relation for relation in constraints if relation not in forms or len(forms[relation][1]) > 1]
    return Box(ends[0][:, None], ends[1][:, None], closed[:, :, None]), rest


@lru_cache(maxsize=8192)
def _linear(relation: Relation) -> tuple[float, dict[Symbol, float]] | None:
    rest = relation.gap
    slopes: dict[Symbol, float] = {}
    for name in sorted(rest.free_symbols, key=str):
        found = line(rest, name)
        if found is None or not found[0].is_Rational:
            return None
        slope, rest = found
        slopes |= {name: float(slope)} if slope != 0 else {}
    return (float(rest), slopes) if slopes and rest.is_Rational and relation.sense in (">", ">=") else None
