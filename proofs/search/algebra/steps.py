"""A proposed use of a rule, with its premises. Its data is written out only if they are proved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from itocheck.proofs.checker.algebra.polynomials import Poly
from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.evidence import Data, Evidence
from itocheck.proofs.search.algebra.coordinates import Change, Frame

BY_SIGNS = Evidence("coefficient_signs")
NEGATION = -1  # the index of the negated conclusion in an identity

Product = tuple[Poly | int, Poly | int, Sequence[int]]  # weight, root, indices of facts


@dataclass(frozen=True)
class Step:
    """A premise that is already proved stands as its evidence."""

    rule: str
    data: Callable[[], Data]
    premises: Sequence[System | Evidence] = ()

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


def with_lemmas(system: System, lemmas: Sequence[Fact], proofs: Sequence[Evidence]) -> Step:
    return Step(
        "polynomial_lemma", lambda: {"lemmas": _written(system, lemmas)}, [*proofs, system.assuming(*lemmas)]
    )


def zero_or_not(system: System, poly: Poly) -> Step:
    senses = ("!=", "==")
    return Step(
        "sign_cases",
        lambda: {"polynomial": system.ring.write(poly), "cases": tuple((1, sense) for sense in senses)},
        [system.assuming(Fact(poly, sense)) for sense in senses],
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
