"""Which columns an identity may need.

Each term that can be negative is a need. A fact with a matching term meets it, and brings new
needs; so does a square, whose two ends must come from the supply of positive terms. No part of an
identity can exceed its total, so a column that dwarfs the conclusion at a sample point is dropped.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import combinations, combinations_with_replacement, islice
from math import prod
from typing import Any

import numpy as np

from itocheck.proofs.search.algebra.identities import ONE, UNIT, Column, Shape, Target
from itocheck.proofs.search.algebra.monomials import multiplied
from itocheck.proofs.search.algebra.sampling import ROUNDING, Sample, evaluate

Term = tuple[int, bool]  # a monomial, and whether its coefficient is positive
Match = tuple[Shape, int, int]  # a shape, one of its monomials, and the mask of what must divide exactly

SMALLEST_WEIGHT = 1e-3  # relative to the smallest coefficient of the conclusion
EARLY_NEEDS = 100
MOST_PAIRINGS = 200_000


class Sieve:
    """Compares columns with the conclusion at the sample points, in logarithms."""

    def __init__(self, target: Target, sample: Sample) -> None:
        self.monomials = target.monomials
        points = sample.points
        value, size = evaluate(target.system.conclusion.terms, points)
        usable = np.all(points[self.monomials.variables] != 0, axis=0) & np.isfinite(size) & (size > 1e-290)
        points, value, size = points[:, usable], value[usable], size[usable]
        self.logs = np.log(abs(points[self.monomials.variables])).astype(np.float32)
        least = SMALLEST_WEIGHT * min(map(abs, Shape(target.terms).floats), default=1.0) + 1e-300
        self.total = np.log(abs(value) / 2 + 1e-7 * size) - np.log(least / 2)
        self.bulk = np.log(size) - np.log(least)
        self.facts = []
        for fact in target.system.facts:
            value, size = evaluate(fact.terms, points)
            sizes = size if fact.sense == "==" else abs(value) - 10 * ROUNDING * size
            self.facts.append(np.log(np.fmax(sizes, 1e-300)))

    def columns(self, shape: Shape, factors: Sequence[int]) -> list[int]:
        if not len(self.total):
            return list(factors)
        own = sum(self.facts[index] for index in shape.facts) - np.log(max(map(abs, shape.floats)))
        return self._below(factors, (self.bulk if shape.sense == "==" else self.total) - own)

    def terms(self, monomials: Sequence[int]) -> list[int]:
        return self._below(monomials, self.bulk) if len(self.total) else list(monomials)

    def _below(self, monomials: Sequence[int], ceiling: Any) -> list[int]:
        kept = []
        for start in range(0, len(monomials), 1024):
            chunk = monomials[start : start + 1024]
            logs = self.monomials.exponents(chunk).astype(np.float32) @ self.logs
            excessive = (logs > ceiling.astype(np.float32)).any(axis=1)
            kept += [monomial for monomial, out in zip(chunk, excessive.tolist(), strict=True) if not out]
        return kept


class Cone:
    """A growing set of columns. Dicts serve as ordered sets, so that a search repeats exactly."""

    def __init__(self, target: Target, sample: Sample, limit: int) -> None:
        self.target, self.monomials, self.limit = target, target.monomials, limit
        self.sieve = Sieve(target, sample)
        self.columns: dict[Column, None] = {}
        self.pairs: dict[tuple[Shape, int, int, bool], Column] = {}
        self.needs: dict[Term, None] = {}
        self.supply: dict[int, None] = {}
        self.matches: dict[bool, list[Match]] = {True: [], False: []}
        self._tried: set[Column] = set()
        self._needs_done = self._supply_done = 0
        for shape in target.shapes:
            self._offer(shape)
        for monomial, coefficient in target.terms.items():
            self._note(monomial, coefficient > 0)
        self.own_needs = len(self.needs)

    @property
    def full(self) -> bool:
        return len(self.columns) >= self.limit

    def _offer(self, shape: Shape) -> None:
        """Let the shape meet needs. Parameters may divide, where the rest of a term matches."""
        monomials = self.monomials
        for monomial, row in zip(shape.terms, monomials.exponents(list(shape.terms)).tolist(), strict=True):
            held = {variable for variable, power in zip(monomials.variables, row, strict=True) if power}
            exact = monomials.mask(held - self.target.parameters or held) | monomials.undivided
            self.matches[shape.terms[monomial] > 0].append((shape, monomial, exact))

    def add_products(self, degree: int) -> None:
        """Products of the facts that have matched so far, where they meet one of the first needs
        and most of their other terms cancel too."""
        matched = dict.fromkeys(
            shape for shape, _ in self.columns if len(shape.facts) == 1 and not shape.root
        )
        factors = [shape for shape in matched if shape.sense != "==" and len(shape.terms) <= 12]
        needs, found = list(self.needs)[: self.own_needs + EARLY_NEEDS], list[Column]()
        bias, pairings = self.monomials.bias, 0
        for chosen in combinations_with_replacement(factors, degree):
            terms = reduce(multiplied, (shape.terms for shape in chosen))
            sense = ">" if all(shape.sense == ">" for shape in chosen) else ">="
            shape = Shape(terms, tuple(shape.facts[0] for shape in chosen), sense)
            signed = [(term, c > 0) for term, c in terms.items()]
            quotients = (need - term for need, sign in needs for term, positive in signed if positive == sign)
            for factor in dict.fromkeys(f for f in quotients if (f + bias) & bias == bias):
                if self.monomials.is_nonnegative(factor) and self._fits(shape, factor):
                    found.append((shape, factor))
            if (pairings := pairings + len(needs) * len(terms)) > MOST_PAIRINGS:
                break
        self._admit(found)

    def add(self, column: Column) -> None:
        """What a column takes away is a new need or a new supply."""
        self.columns[column] = None
        for monomial, c in zip(column[0].terms, column[0].floats, strict=True):
            self._note(monomial + column[1], c < 0)

    def _note(self, monomial: int, positive: bool) -> None:
        if positive and self.monomials.is_nonnegative(monomial):
            self.supply[monomial] = None
        else:
            self.needs[monomial, positive] = None

    def grow(self, widely: bool) -> bool:
        """One more round. Return whether it found anything."""
        before = len(self.columns)
        needs, self._needs_done = list(self.needs)[self._needs_done :], len(self.needs)
        self._extend_supply()
        self._admit(self._meeting(needs, widely))
        self._add_squares(widely)
        self._add_weighted_squares()
        return len(self.columns) > before

    def _meeting(self, needs: Sequence[Term], widely: bool) -> Iterator[Column]:
        """Done `widely`, any positive variable may divide, if the column fits well."""
        monomials, bias = self.monomials, self.monomials.bias
        longest = MOST_PAIRINGS // max(1, *map(len, self.matches.values()))
        for rank, (need, positive) in enumerate(needs[:longest]):
            for shape, term, exact in self.matches[positive]:
                factor = need - term
                divides = (factor + bias) & exact == exact
                if not divides and not (widely and rank < EARLY_NEEDS and monomials.is_allowed(factor)):
                    continue
                signed = shape.sense == "==" or monomials.is_nonnegative(factor)
                if signed and (divides or self._fits(shape, factor)):
                    yield shape, factor

    def _fits(self, shape: Shape, factor: int) -> bool:
        """Whether most terms of the column, and at least two, cancel a term that is there already."""
        misses = min(len(shape.terms) - 2, (len(shape.terms) - 1) // 2)
        for monomial, c in zip(shape.terms, shape.floats, strict=True):
            if (
                not (c > 0 and factor + monomial in self.supply)
                and (factor + monomial, c > 0) not in self.needs
            ):
                misses -= 1
                if misses < 0:
                    return False
        return True

    def _extend_supply(self) -> None:
        """Lower bounds on the supply, such as Jensen's, give more of it; strict facts give strictness."""
        target, monomials = self.target, self.monomials
        supply, self._supply_done = list(self.supply)[self._supply_done :], len(self.supply)
        found = []
        for shape, term, exact in self.matches[True]:
            variables = target.system.facts[shape.facts[0]].variables
            bounds_a_state = term and not target.parameters.issuperset(variables)
            if not (bounds_a_state or (target.strict and shape.sense == ">")):
                continue
            others = [m for m, c in zip(shape.terms, shape.floats, strict=True) if c > 0]
            for monomial in supply[:300]:
                factor = monomial - term
                fits = (factor + monomials.bias) & exact == exact and monomials.is_nonnegative(factor)
                if fits and all(factor + m in self.supply or not monomials.is_nonnegative(m) for m in others):
                    found.append((shape, factor))
        self._admit(found[: self.limit // 4])

    def _admit(self, candidates: Iterable[Column]) -> None:
        factors: dict[Shape, list[int]] = {}
        fresh = list(islice((c for c in dict.fromkeys(candidates) if c not in self._tried), 8 * self.limit))
        self._tried.update(fresh)
        for shape, factor in fresh:
            factors.setdefault(shape, []).append(factor)
        passed = {(shape, f) for shape, listed in factors.items() for f in self.sieve.columns(shape, listed)}
        for column in fresh:
            if column in passed and not self.full:
                self.add(column)

    def _add_squares(self, widely: bool) -> None:
        """Squares with both ends in the supply. For the conclusion's own needs, one end may be a new need."""
        supply, ordered = list(self.supply), sorted(self.supply)
        for rank, (need, positive) in enumerate(list(self.needs)[: MOST_PAIRINGS // max(1, len(supply))]):
            double = 2 * need

            ends = [first for first in ordered[: bisect_left(ordered, need)] if double - first in self.supply]
            if widely and rank < self.own_needs:
                unsupplied = [double - first for first in supply[:150] if double - first not in self.supply]
                new_needs = self.sieve.terms(list(filter(self.monomials.is_allowed, unsupplied)))[:8]
                self.needs.update(dict.fromkeys((end, False) for end in new_needs))
                ends += [min(end, double - end) for end in new_needs]
            for first in ends:
                self._add_square(UNIT, first, double - first, positive)
            if len(self.pairs) > self.limit:
                return

    def _add_weighted_squares(self) -> None:
        """A fact times a square, where the fact already has both ends as factors."""
        groups: dict[tuple[Shape, int], list[int]] = {}
        for shape, factor in self.columns:
            if shape.facts and shape.root is None and shape.sense != "==":
                groups.setdefault((shape, self.monomials.parity(factor)), []).append(factor)
        for (shape, _), factors in groups.items():
            for first, second in combinations(factors[:30], 2):
                middle = (first + second) // 2
                signs = [(self.target.terms.get(middle + m), c) for m, c in shape.terms.items()]
                for positive in {(own > 0) == (c > 0) for own, c in signs if own}:
                    if not (positive and self.monomials.is_nonnegative(middle)):
                        self._add_square(shape, first, second, positive)

    def _add_square(self, shape: Shape, first: int, second: int, positive: bool) -> None:
        if (key := (shape, first, second, positive)) not in self.pairs and first != second:
            self.pairs[key] = self.target.square(first, second, ONE if positive else -ONE, shape)
            self.columns[self.pairs[key]] = None

    def add_means(self) -> None:
        """Inequalities of the means with three to six terms from the supply."""
        supply = list(self.supply)[:40]
        sums: list[dict[int, list[tuple[int, ...]]]] = [{}, {}, {}, {}]
        for count in (1, 2, 3) if len(supply) <= 16 else (1, 2):
            for chosen in combinations_with_replacement(supply, count):
                sums[count].setdefault(sum(chosen), []).append(chosen)
        for need, positive in list(self.needs)[:40]:
            circuits = (
                tuple(sorted(left + right))
                for n in range(3, 7)
                for total, lefts in sums[n // 2].items()
                for right in sums[n - n // 2].get(n * need - total, ())
                for left in lefts
                if need not in left + right
            )
            for circuit in list(dict.fromkeys(islice(circuits, 400)))[:30]:
                self.columns.update(dict.fromkeys(self._means(circuit, need, positive)))

    def _means(self, circuit: Sequence[int], need: int, positive: bool) -> Iterator[Column]:
        """The inequality with equal coefficients, and the one with the conclusion's own."""
        weight, n, own = self.monomials.common(circuit), len(circuit), self.target.terms
        counts = {monomial: circuit.count(monomial) for monomial in circuit}
        versions = [(dict.fromkeys(counts, ONE), ONE if positive else -ONE)]
        if need in own and all(own.get(monomial, 0) > 0 for monomial in counts):
            versions.append(({m: own[m] / count for m, count in counts.items()}, own[need] / n))
        for scales, mean in versions:
            if prod(scales[monomial] for monomial in circuit) >= abs(mean) ** n:
                terms = {m - weight: count * scales[m] for m, count in counts.items()}
                means = tuple(({m - weight: scales[m]}, count) for m, count in counts.items())
                yield Shape(terms | {need - weight: n * mean}, means=means), weight
