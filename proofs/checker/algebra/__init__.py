"""Rules: algebra."""

from itocheck.proofs.evidence import Rule

RULES: tuple[Rule, ...] = ()
