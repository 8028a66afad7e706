"""The only gate to proved, refuted and vacuous."""

from __future__ import annotations

from collections.abc import Sequence

from itocheck.proofs.checker import algebra, converses, pointwise, theorems, witness
from itocheck.proofs.evidence import Evidence, Goal, Premise, Rejected, Rule, require
from itocheck.symbolic.errors import InputError, Unsupported

RULES: dict[str, Rule] = {
    rule.name: rule for area in (algebra, pointwise, witness, theorems, converses) for rule in area.RULES
}


def premises_of(goal: Goal, evidence: Evidence) -> Sequence[Premise]:
    """What the root of the evidence leaves to its children."""
    require(evidence.rule in RULES, f"there is no rule named {evidence.rule!r}")
    rule = RULES[evidence.rule]
    require(isinstance(goal, rule.applies_to), f"the rule {rule.name} does not apply to this kind of goal")
    try:
        return rule.premises(goal, evidence.data)
    except (Unsupported, InputError) as refusal:
        raise Rejected(f"{rule.name}: {refusal}") from refusal
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, StopIteration) as error:
        raise Rejected(f"{rule.name}: malformed data ({error!r})") from error


def check(goal: Goal, evidence: Evidence) -> None:
    """Return if the evidence establishes the goal, and raise Rejected if not."""
    premises = premises_of(goal, evidence)
    require(
        len(premises) == len(evidence.parts),
        f"{evidence.rule} has {len(premises)} premises, and the evidence settles {len(evidence.parts)}",
    )
    for premise, part in zip(premises, evidence.parts, strict=True):
        check(premise.goal, part)
