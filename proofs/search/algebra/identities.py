"""The parts of an identity `conclusion = sum of weights times nonnegative columns`, and its certificate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import flint

from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.algebra.monomials import Monomials, Sparse, multiplied
from itocheck.proofs.search.algebra.sampling import as_float

ONE = flint.fmpq(1)
GREEDY_STEPS = 40
GREEDY_TERMS = 40


@dataclass(frozen=True, eq=False)
class Shape:
    """A nonnegative polynomial: `side` times a product of facts times the square of `root`, or
    else an inequality of the means between the terms of `means`, with their counts."""

    terms: Sparse
    facts: tuple[int, ...] = ()
    sense: str = ">="
    side: int = 1
    root: Sparse | None = None
    means: tuple[tuple[Sparse, int], ...] = ()

    @cached_property
    def floats(self) -> list[float]:
        return [as_float(c) for c in self.terms.values()]

    def times_square(self, root: Sparse) -> Shape:
        return Shape(multiplied(self.terms, multiplied(root, root)), self.facts, ">=", self.side, root)


UNIT = Shape({0: ONE}, sense=">")
Column = tuple[Shape, int]  # a shape times a monomial
Weights = Mapping[Column, Any]


class Target:
    """A conclusion p > 0 or p >= 0, packed, with the shapes of its facts."""

    def __init__(self, system: System, parameters: frozenset[int]) -> None:
        self.system, self.parameters = system, parameters
        self.monomials = Monomials(system)
        self.terms = self.monomials.pack(system.conclusion.terms)
        self.strict = system.conclusion.sense == ">"
        self.shapes = [shape for i, fact in enumerate(system.facts) for shape in self._shapes_of(i, fact)]

    def _shapes_of(self, index: int, fact: Fact) -> list[Shape]:
        terms = self.monomials.pack(fact.terms)
        if fact.sense == "!=":
            return [Shape(multiplied(terms, terms), (index, index), ">")] if self.strict else []
        sides = (1, -1) if fact.sense == "==" else (1,)
        return [Shape({m: side * c for m, c in terms.items()}, (index,), fact.sense, side) for side in sides]

    def is_bad(self, monomial: int, coefficient: Any) -> bool:
        """Whether the term can be negative."""
        return coefficient < 0 or not self.monomials.is_nonnegative(monomial)

    def is_strict(self, column: Column) -> bool:
        return column[0].sense == ">" and self.monomials.is_positive(column[1])

    def square(self, first: int, second: int, ratio: Any, shape: Shape = UNIT) -> Column:
        """The shape times w (a + ratio b)^2, where w a^2 and w b^2 are the two monomials."""
        weight = self.monomials.common((first, second))
        a, b = (first - weight) // 2, (second - weight) // 2
        return shape.times_square({a: ONE, b: ratio}), weight

    def certificate(self, weights: Weights) -> Evidence:
        """The identity, cleared of the variables that divide. The rule finds the remainder itself."""
        monomials, grouped = self.monomials, dict[Shape, Sparse]()
        used = {column: weight for column, weight in weights.items() if weight and column[0] is not UNIT}
        clearing = -monomials.common([0, *(monomial for _, monomial in used)])
        for (shape, monomial), weight in used.items():
            grouped.setdefault(shape, {})[monomial + clearing] = shape.side * weight
        terms: list[Any] = [(monomials.write({clearing: ONE}), 1, (-1,))]
        lemmas, proofs = list[Any](), list[Evidence]()
        for shape, weight in grouped.items():
            indices = shape.facts
            if shape.means:
                indices = (len(self.system.facts) + len(lemmas),)
                lemmas.append((monomials.write(shape.terms), ">="))
                proofs.append(self._means(shape))
            terms.append((monomials.write(weight), monomials.write(shape.root) if shape.root else 1, indices))
        data = {"terms": tuple(terms)} | ({"lemmas": tuple(lemmas)} if lemmas else {})
        return Evidence("combination", data, tuple(proofs))

    def _means(self, shape: Shape) -> Evidence:
        terms = tuple((self.monomials.write(term), count) for term, count in shape.means)
        return Evidence("am_gm", {"terms": terms}, (Evidence("coefficient_signs"),) * (len(terms) + 1))


def by_cancellation(target: Target) -> Evidence | None:
    """Cancel one bad term after another against a fact or a square. Most small goals need no more."""
    if len(target.terms) > GREEDY_TERMS:
        return None
    steps = GREEDY_STEPS

    def descend(rest: Sparse, path: Sequence[tuple[Column, Any]]) -> Sequence[tuple[Column, Any]] | None:
        nonlocal steps
        bad = [m for m, c in rest.items() if target.is_bad(m, c)]
        if not bad:
            strict = any(target.is_strict(c) for c, _ in path) or any(map(target.monomials.is_positive, rest))
            if strict or not target.strict:
                return path
        options = []
        for column, weight in _cancellations(target, rest, bad[:1] or list(rest)):
            after = dict(rest)
            for m, c in column[0].terms.items():
                after[m + column[1]] = after.get(m + column[1], 0) - weight * c
            after = {m: c for m, c in after.items() if c}
            options.append((sum(target.is_bad(m, c) for m, c in after.items()), after, (column, weight)))
            steps -= 1
        for count, after, step in sorted(options, key=lambda option: option[0])[:2]:
            hopeful = steps > 0 and count <= len(bad) and len(path) < 8
            if (hopeful or (count == 0 and bad)) and (found := descend(after, [*path, step])) is not None:
                return found
        return None

    path = descend(target.terms, [])
    if path is None:
        return None
    weights: dict[Column, Any] = {}
    for column, weight in path:
        weights[column] = weights.get(column, 0) + weight
    return target.certificate(weights)


def _cancellations(target: Target, rest: Sparse, chosen: Sequence[int]) -> list[tuple[Column, Any]]:
    monomials, found = target.monomials, list[tuple[Column, Any]]()
    bias = monomials.bias
    for monomial, shape in product(chosen, target.shapes):
        for term, c in shape.terms.items():
            factor = monomial - term
            if (c > 0) != (rest[monomial] > 0) or not monomials.is_allowed(factor):
                continue
            fits = (factor + bias) & bias == bias or all(factor + m in rest for m in shape.terms)
            if fits and (shape.sense == "==" or monomials.is_nonnegative(factor)):
                found.append(((shape, factor), rest[monomial] / c))
    for monomial in chosen:
        for first, c in rest.items() if target.is_bad(monomial, rest[monomial]) else ():
            second, half = 2 * monomial - first, rest[monomial] / 2
            if first != monomial and not target.is_bad(first, c) and c * rest.get(second, 0) >= half * half:
                weight = abs(half) if min(c, rest[second]) >= abs(half) else c
                found.append((target.square(first, second, half / weight), weight))
    return found
