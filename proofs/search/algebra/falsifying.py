"""Finding out early that a goal is false."""

from __future__ import annotations

from typing import Any

from itocheck.proofs.checker.algebra.systems import System
from itocheck.proofs.search.algebra.sampling import Sample, sample_of
from itocheck.proofs.search.algebra.steps import Step


class Untrue(Exception):
    """The goal has a counter-model."""


def sample_for(system: System) -> Sample:
    return sample_of(system.signs, system.facts)


def breaking_point(system: System, hard: bool) -> list[Any] | None:
    """An exact counter-model. To try `hard`, draw the points from where the conclusion fails."""
    negation = system.conclusion.negated()
    point = sample_for(system).exact_point(negation)
    # A quadratic form may be negative only in a thin cone, which its own variables must be solved for.
    unsigned = frozenset(variable for variable in negation.variables if -1 in system.signs[variable])
    for last in dict.fromkeys((frozenset[int](), unsigned)) if hard and negation.variables else ():
        point = point or sample_of(system.signs, (*system.facts, negation), last).exact_point(negation)
    return point


def has_broken_premise(step: Step, hard: bool) -> bool:
    return any(breaking_point(premise, hard) is not None for premise in step.goals)


def is_plausible(step: Step, system: System) -> bool:
    """Whether the points bear out each premise that has the same facts."""
    return all(
        sample_for(system).suggests(premise.conclusion) and premise.conclusion.is_possible(premise.signs)
        for premise in step.goals
        if premise.facts is system.facts
    )
