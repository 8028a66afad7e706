"""Which facts can matter to a conclusion."""

from __future__ import annotations

from collections.abc import Sequence

from itocheck.proofs.checker.algebra.polynomials import ANY, Signs
from itocheck.proofs.checker.algebra.systems import Fact, System
from itocheck.proofs.search.algebra.facts import in_powers_of, key_of, strict_side, variables_of


def binding(system: System) -> list[int]:
    """The facts left once those go that a variable outside the conclusion can always satisfy."""
    kept = {
        index: system.facts[index] for index in {key_of(f): i for i, f in enumerate(system.facts)}.values()
    }
    pending = set(variables_of(kept.values()) - system.conclusion.variables)
    while pending:
        variable = min(pending)
        holding = {index: fact for index, fact in kept.items() if variable in fact.variables}
        if holding and _always_solvable(variable, list(holding.values()), system.signs):
            kept = {index: fact for index, fact in kept.items() if index not in holding}
            pending |= variables_of(holding.values()) - system.conclusion.variables
        pending.remove(variable)
    return sorted(kept)


def _always_solvable(variable: int, facts: Sequence[Fact], signs: Sequence[Signs]) -> bool:
    expansions = [in_powers_of(fact, variable) for fact in facts]
    if any(fact.sense == "==" for fact in facts):
        odd = len(expansions[0]) % 2 == 0
        if len(facts) == 1 and odd and signs[variable] == ANY and strict_side(expansions[0][-1], signs):
            return True
    else:
        leading = [(strict_side(c[-1], signs), len(c) - 1) for c in expansions]
        for far in signs[variable] - {0}:
            if all(side * far**degree > 0 for side, degree in leading):
                return True
    at_zero = 0 in signs[variable]
    return all(
        (at_zero or fact.sense != "==") and Fact(c[0], fact.sense if at_zero else ">").is_evident(signs)
        for fact, c in zip(facts, expansions, strict=True)
    )


def connected(system: System, among: Sequence[int], reached: frozenset[int]) -> list[int]:
    """The facts that a chain of shared variables links to these variables."""
    while True:
        found = [index for index in among if system.facts[index].variables & reached]
        wider = reached | variables_of(system.facts[index] for index in found)
        if wider == reached:
            return found
        reached = wider


def layers(system: System) -> list[list[int]]:
    """Growing proper subsets of the facts: those within the conclusion's variables, then those
    that bring in at most one more."""
    found: list[list[int]] = []
    for strangers in (0, 1):
        layer = [
            index
            for index, fact in enumerate(system.facts)
            if len(fact.variables - system.conclusion.variables) <= strangers
        ]
        if len(layer) < len(system.facts) and layer not in found:
            found.append(layer)
    return found
