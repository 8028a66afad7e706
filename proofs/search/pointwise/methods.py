"""A few words on how a piece of evidence argues."""

from __future__ import annotations

from itocheck.proofs.evidence import Evidence

_ARGUMENTS = {
    "instance": "constants by elimination",
    "lemma": "lemmas",
    "cases": "cases",
    "integrate": "inequalities under the integral sign",
    "primitive": "an antiderivative",
    "mean_value": "the sign of a derivative",
    "box_subdivision": "interval subdivision",
    "constant_enclosure": "enclosures of constants",
    "past_domain": "the domain in the past",
    "assumption": "the functions' assumptions",
    "monotone": "monotonicity",
    "exp_order": "monotonicity",
    "log_order": "monotonicity",
    "power_order": "monotonicity",
    "chord": "convexity",
    "jensen": "Jensen's inequality",
    "bernoulli": "tangent lines",
    "exp_tangent": "tangent lines",
    "log_tangent": "tangent lines",
    "log_gap": "tangent lines",
    "am_gm": "AM-GM",
}
MOST_NAMED = 3


def described(evidence: Evidence) -> str:
    """Definedness is left out: every proof has it."""
    rules = {node.rule for node in evidence.walk()}
    used, pending = set(), [evidence]
    while pending:
        node = pending.pop()
        if not node.rule.startswith("guard_"):
            used.add(node.data["name"] if node.rule == "law" else node.rule)
            pending += node.parts
    named = list(dict.fromkeys(words for name, words in _ARGUMENTS.items() if name in used))[:MOST_NAMED]
    if "z3" in rules:
        basis = "z3"
    elif "combination" in used or "sign_cases" in used:
        basis = "a polynomial certificate"
    else:
        basis = (
            "exact algebra and signs"
            if named or "coefficient_signs" in used or "atoms" not in used
            else "exact algebra"
        )
    return ", ".join([*named, basis])
