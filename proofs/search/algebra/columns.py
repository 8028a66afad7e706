"""Which columns an identity may need.

Each term that can be negative is a need. A fact with a matching term meets it, and brings new
needs; so does a square, whose two ends must come from the supply of positive terms. No part of an
identity can exceed its total, so a column that dwarfs the conclusion at a sample point is dropped.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, islice
from math import prod
from typing import Any

import numpy as np

from itocheck.proofs.search.algebra.identities import ONE, Column, Shape, Target
from itocheck.proofs.search.algebra.monomials import multiplied
from itocheck.proofs.search.algebra.sampling import ROUNDING, Sample, evaluate

Term = tuple[int, bool]  # a monomial, and whether its coefficient is positive
Match = tuple[Shape, int, int]  # a shape, one of its monomials, and the mask of what must divide exactly

SMALLEST_WEIGHT = 1e-3  # relative to the smallest coefficient of the conclusion
MOST_PRODUCTS = 400
MOST_PAIRINGS = 400_000


class Sieve:
    """Compares columns with the conclusion at the sample points, in logarithms."""

    def __init__(self, target: Target, sample: Sample | None) -> None:
        self.monomials = target.monomials
        points = np.empty((len(target.system.signs), 0)) if sample is None else sample.points
        value, size = evaluate(target.system.conclusion.terms, points)
        usable = np.all(points[self.monomials.variables] != 0, axis=0) & np.isfinite(size) & (size > 0)
        points, value, size = points[:, usable], value[usable], size[usable]
        self.logs = np.log(abs(points[self.monomials.variables])).astype(np.float32)
        least = SMALLEST_WEIGHT * min(map(abs, Shape(target.terms).floats), default=1.0)
        self.total = np.log((abs(value) + 1e-7 * size) / least)
        self.bulk = np.log(size / least)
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

    def __init__(self, target: Target, sample: Sample | None, limit: int) -> None:
        self.target, self.monomials, self.limit = target, target.monomials, limit
        self.sieve = Sieve(target, sample)
        self.columns: dict[Column, None] = {}
        self.pairs: dict[tuple[int, int, bool], Column] = {}
        self.needs: dict[Term, None] = {}
        self.supply: dict[int, None] = {}
        self.matches: dict[bool, list[Match]] = {True: [], False: []}
        self._tried: set[Column] = set()
        self._needs_done = self._supply_done = 0
        for shape in target.shapes:
            self.offer(shape)
        for monomial, coefficient in target.terms.items():
            self._note(monomial, coefficient > 0)
        self.own_needs = len(self.needs)

    @property
    def full(self) -> bool:
        return len(self.columns) >= self.limit

    def offer(self, shape: Shape) -> None:
        """Let the shape meet needs. Parameters may divide, where the rest of a term matches."""
        monomials = self.monomials
        for (monomial, c), row in zip(
            shape.terms.items(), monomials.exponents(list(shape.terms)), strict=True
        ):
            held = {monomials.variables[place] for place in np.flatnonzero(row)}
            exact = monomials.mask(held - self.target.parameters or held) | monomials.undivided
            self.matches[c > 0].append((shape, monomial, exact))
        self._needs_done = 0

    def offer_products(self, degree: int) -> None:
        """Offer products of the facts that have matched so far."""
        matched = dict.fromkeys(shape for shape, _ in self.columns if len(shape.facts) == 1)
        factors = [shape for shape in matched if shape.sense != "==" and len(shape.terms) <= 12]
        for chosen in islice(combinations_with_replacement(factors, degree), MOST_PRODUCTS):
            terms = {0: ONE}
            for shape in chosen:
                terms = multiplied(terms, shape.terms)
            sense = ">" if all(shape.sense == ">" for shape in chosen) else ">="
            self.offer(Shape(terms, tuple(shape.facts[0] for shape in chosen), sense))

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
        return len(self.columns) > before

    def _meeting(self, needs: Sequence[Term], widely: bool) -> Iterator[Column]:
        bias, undivided, is_nonnegative = (
            self.monomials.bias,
            self.monomials.undivided,
            self.monomials.is_nonnegative,
        )
        longest = MOST_PAIRINGS // max(1, *map(len, self.matches.values()))
        for need, positive in needs[:longest]:
            for shape, term, exact in self.matches[positive]:
                factor = need - term
                divides = (factor + bias) & exact == exact
                if not divides and not (widely and (factor + bias) & undivided == undivided):
                    continue
                if shape.sense == "==" or is_nonnegative(factor):
                    simple = divides and len(shape.facts) == 1
                    if simple or self._hits(shape, factor) > max(1, len(shape.terms) // 2):
                        yield shape, factor

    def _hits(self, shape: Shape, factor: int) -> int:
        """How many terms of the column cancel a term that is there already."""
        return sum(
            (c > 0 and factor + monomial in self.supply) or (factor + monomial, c > 0) in self.needs
            for monomial, c in zip(shape.terms, shape.floats, strict=True)
        )

    def _extend_supply(self) -> None:
        """Lower bounds on the supply, such as Jensen's, give more of it; strict facts give strictness."""
        target, monomials = self.target, self.monomials
        supply, self._supply_done = list(self.supply)[self._supply_done :], len(self.supply)
        found = []
        for shape, term, exact in self.matches[True]:
            variables = target.system.facts[shape.facts[0]].variables if shape.facts[0] >= 0 else ()
            bounds_a_state = term and not target.parameters.issuperset(variables)
            if len(shape.facts) > 1 or not (bounds_a_state or (target.strict and shape.sense == ">")):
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
        supply = list(self.supply)
        for rank, (need, positive) in enumerate(list(self.needs)[: MOST_PAIRINGS // max(1, len(supply))]):
            double = 2 * need
            ends = [first for first in supply if double - first in self.supply and first < need]
            if widely and rank < self.own_needs:
                unsupplied = [double - first for first in supply[:150] if double - first not in self.supply]
                new_needs = self.sieve.terms(list(filter(self.monomials.is_allowed, unsupplied)))[:8]
                self.needs.update(dict.fromkeys((end, False) for end in new_needs))
                ends += [min(end, double - end) for end in new_needs]
            for first in ends:
                if (key := (first, double - first, positive)) not in self.pairs and first != need:
                    self.pairs[key] = self.target.square(first, double - first, ONE if positive else -ONE)
                    self.columns[self.pairs[key]] = None
            if len(self.pairs) > self.limit:
                return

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
