"""Rules: witness."""

from itocheck.proofs.evidence import Rule

RULES: tuple[Rule, ...] = ()
