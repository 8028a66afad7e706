"""An entailment in the form that the rules work on: signs of the variables, other facts, a conclusion."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from itocheck.proofs.checker.algebra.polynomials import (
    ALLOWED,
    ANY,
    POSITIVE,
    ZERO,
    Poly,
    Ring,
    Signs,
    Terms,
    evident_signs,
    ring_of,
    terms_of,
)
from itocheck.proofs.evidence import Goal, require
from itocheck.proofs.goals import Entailment
from itocheck.symbolic.nodes import Symbol
from itocheck.symbolic.relations import Relation


@dataclass(frozen=True, eq=False)
class Fact:
    """`poly sense 0`, where sense is one of >, >=, == and !=."""

    poly: Poly
    sense: str

    def __post_init__(self) -> None:
        require(self.sense in ALLOWED, f"{self.sense!r} is not one of >, >=, == and !=")

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self.poly)

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset(i for powers, _ in self.terms for i, _ in powers)

    def negated(self) -> Fact:
        if self.sense in ("==", "!="):
            return Fact(self.poly, "!=" if self.sense == "==" else "==")
        return Fact(-self.poly, ">=" if self.sense == ">" else ">")

    def is_evident(self, signs: Sequence[Signs]) -> bool:
        return evident_signs(self.terms, signs) <= ALLOWED[self.sense]

    def is_possible(self, signs: Sequence[Signs]) -> bool:
        return bool(evident_signs(self.terms, signs) & ALLOWED[self.sense])


@dataclass(frozen=True, eq=False)
class System(Goal):
    """Wherever variable i has one of `signs[i]` and the facts hold, so does the conclusion."""

    ring: Ring
    signs: tuple[Signs, ...]
    facts: tuple[Fact, ...]
    conclusion: Fact

    def asking(self, conclusion: Fact) -> System:
        return replace(self, conclusion=_cancelled(conclusion, self.signs))

    def assuming(self, *more: Fact) -> System:
        return tidied(replace(self, facts=self.facts + more))

    def sign_facts(self, variables: Iterable[int]) -> tuple[Fact, ...]:
        """What `signs` says of these variables, as facts."""
        return tuple(
            Fact(side * self.ring.variables[i], sense)
            for i in variables
            for side in (1, -1)
            for sense, allowed in ALLOWED.items()
            if self.signs[i] == {side * sign for sign in allowed} and (side == 1 or sense in (">", ">="))
        )


def tidied(system: System) -> System:
    """An equivalent system. Signs that the facts force are recorded, positive monomial factors are
    cancelled, and evident facts go. If the facts evidently conflict, the conclusion becomes 1 > 0."""
    signs, facts = list(system.signs), list(system.facts)
    while True:
        before = list(signs)
        facts = [fact for fact in facts if _narrow(signs, fact)]
        if not all(signs) or not all(fact.is_possible(signs) for fact in facts):
            return System(system.ring, system.signs, (), Fact(system.ring.one, ">"))
        facts = [_cancelled(fact, signs) for fact in facts]
        if signs == before:
            kept = tuple(fact for fact in facts if not fact.is_evident(signs))
            return System(system.ring, tuple(signs), kept, _cancelled(system.conclusion, signs))


def _narrow(signs: list[Signs], fact: Fact) -> bool:
    """Strike the signs under which the fact cannot hold. Return whether it still says more than they do."""
    for i in sorted(fact.variables):
        if len(options := signs[i]) > 1:
            possible = []
            for sign in options:
                signs[i] = frozenset({sign})
                if fact.is_possible(signs):
                    possible.append(sign)
            signs[i] = frozenset(possible)
    return not fact.is_evident(signs)


def _cancelled(fact: Fact, signs: Sequence[Signs]) -> Fact:
    """The fact with its vanishing variables set to 0, over its largest positive monomial factor."""
    if vanishing := {i: 0 for i in fact.variables if signs[i] == ZERO}:
        fact = Fact(fact.poly.subs(vanishing), fact.sense)
    if not fact.terms:
        return fact
    common = dict(fact.terms[0][0])
    for powers, _ in fact.terms:
        common = {i: min(power, common[i]) for i, power in powers if i in common}
    for i, power in common.items():
        if 0 not in signs[i] and (power := power if signs[i] == POSITIVE else power - power % 2):
            fact = Fact(fact.poly / fact.poly.context().gen(i) ** power, fact.sense)
    return fact


@lru_cache(maxsize=4096)
def _symbols_of(relation: Relation) -> frozenset[Symbol]:
    return frozenset(relation.free_symbols)


@lru_cache(maxsize=4096)
def _fact_of(ring: Ring, relation: Relation) -> Fact:
    difference = ring.read(relation.left) - ring.read(relation.right)
    return Fact(-difference if relation.op in ("<", "<=") else difference, relation.sense)


def as_stated(goal: Entailment | System) -> System:
    """The goal with its polynomials expanded, and nothing else done to it."""
    if isinstance(goal, System):
        return goal
    ring = ring_of(_symbols_of(goal.conclusion).union(*map(_symbols_of, goal.facts)))
    facts = tuple(_fact_of(ring, relation) for relation in goal.facts)
    return System(ring, (ANY,) * len(ring.symbols), facts, _fact_of(ring, goal.conclusion))


@lru_cache(maxsize=256)
def system_of(goal: Entailment | System) -> System:
    return goal if isinstance(goal, System) else tidied(as_stated(goal))
