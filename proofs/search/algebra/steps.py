"""A proposed use of a rule, with its premises. Its data is written out only if they are proved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from itocheck.proofs.checker.algebra.polynomials import Poly
from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.evidence import Data, Evidence
from itocheck.proofs.search.algebra.coordinates import Change, Frame
from itocheck.proofs.search.algebra.facts import is_inequality

BY_SIGNS = Evidence("coefficient_signs")
NEGATION = -1  # the index of the negated conclusion in an identity

Product = tuple[Poly | int, Poly | int, Sequence[int]]  # weight, root, indices of facts


@dataclass(frozen=True)
class Step:
    """A premise that is already proved stands as its evidence."""

    rule: str
    data: Callable[[], Data]
    premises: Sequence[System | Evidence] = ()

    @property
    def goals(self) -> list[System]:
        return [premise for premise in self.premises if isinstance(premise, System)]

    def evidence(self, parts: Sequence[Evidence] = ()) -> Evidence:
        return Evidence(self.rule, self.data(), tuple(parts))


def _written(system: System, facts: Sequence[Fact]) -> tuple[tuple[object, str], ...]:
    return tuple((system.ring.write(fact.poly), fact.sense) for fact in facts)


def identity(system: System, terms: Sequence[Product], lemmas: Sequence[Fact] = ()) -> Step:
    """Lemma k has the index len(system.facts) + k."""

    def write(part: Poly | int) -> object:
        return part if isinstance(part, int) else system.ring.write(part)

    def data() -> Data:
        listed = tuple((write(weight), write(root), tuple(indices)) for weight, root, indices in terms)
        return {"terms": listed} | ({"lemmas": _written(system, lemmas)} if lemmas else {})

    return Step("combination", data, [system.asking(lemma) for lemma in lemmas])


def absurd(system: System) -> System:
    """The goal that the facts conflict."""
    return system.asking(Fact(system.ring.zero, ">"))


def from_conflict(system: System, conflict: Evidence) -> Evidence:
    terms = [(1, 1, (len(system.facts),))]
    return identity(system, terms, [absurd(system).conclusion]).evidence([conflict])


def with_lemmas(system: System, lemmas: Sequence[Fact], proofs: Sequence[Evidence]) -> Step:
    return Step(
        "polynomial_lemma", lambda: {"lemmas": _written(system, lemmas)}, [*proofs, system.assuming(*lemmas)]
    )


def cases(system: System, fact: Fact) -> Step:
    """The fact holds, or it fails."""
    sides = ((1, fact.sense), (-1 if is_inequality(fact) else 1, fact.negated().sense))
    return Step(
        "sign_cases",
        lambda: {"polynomial": system.ring.write(fact.poly), "cases": sides},
        [system.assuming(fact), system.assuming(fact.negated())],
    )


def selection(system: System, keep: Sequence[int]) -> Step:
    kept = replace(system, facts=tuple(system.facts[index] for index in keep))
    return Step("selection", lambda: {"keep": tuple(keep)}, [kept])


def substitution(system: System, change: Change, positive: Evidence, reversible: System | Evidence) -> Step:
    return Step("substitution", lambda: change.data(system), [positive, reversible, change.applied(system)])


def out_of(frame: Frame, evidence: Evidence) -> Evidence:
    """Evidence for the original system, from evidence in the frame."""
    for change in reversed(frame.changes):
        evidence = Evidence("substitution", change.data(frame.system), (BY_SIGNS, BY_SIGNS, evidence))
    return evidence
