"""Rules: the theorems that turn a claim about the dynamics into obligations."""

from itocheck.proofs.checker.theorems import (
    constants,
    decay,
    definite,
    domination,
    growth,
    invariance,
    limits,
    means,
    statements,
)
from itocheck.proofs.evidence import Rule

RULES: tuple[Rule, ...] = tuple(
    rule
    for area in (constants, decay, definite, domination, growth, invariance, limits, means, statements)
    for rule in area.RULES
)
