"""Rules: pointwise."""

from itocheck.proofs.evidence import Rule

RULES: tuple[Rule, ...] = ()
