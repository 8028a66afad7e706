"""Rules: the theorems that turn a claim about the dynamics into obligations."""

from itocheck.proofs.checker.theorems import (
    constants,
    decay,
    definite,
    domination,
    existence,
    growth,
    invariance,
    limits,
    means,
    powers,
    statements,
)
from itocheck.proofs.evidence import Rule

_AREAS = (
    constants,
    decay,
    definite,
    domination,
    existence,
    growth,
    invariance,
    limits,
    means,
    powers,
    statements,
)
RULES: tuple[Rule, ...] = tuple(rule for area in _AREAS for rule in area.RULES)
