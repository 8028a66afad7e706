"""Rules: converses."""

from itocheck.proofs.evidence import Rule

RULES: tuple[Rule, ...] = ()
