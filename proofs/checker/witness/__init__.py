"""Rules that evaluate a claim at a witness, in exact and ball arithmetic."""

from itocheck.proofs.checker.witness.conditions import holds_at
from itocheck.proofs.checker.witness.evaluation import enclose, sign_at, value_at
from itocheck.proofs.checker.witness.rules import RULES, admissible

__all__ = ["RULES", "admissible", "enclose", "holds_at", "sign_at", "value_at"]
