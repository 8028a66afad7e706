"""The order in which a report presents its claims."""

from __future__ import annotations

from typing import TYPE_CHECKING

from itocheck.proofs.statements import Pointwise, Rounded

if TYPE_CHECKING:
    from itocheck.results import Report, Result

HEADINGS = {
    "theorem": "Theorems",
    "step": "Formulas and steps",
    "number": "Worked numbers",
    "slip": "Slips that change nothing",
}


def kind_of(result: Result) -> str:
    claim = result._claim
    return claim.kind or {Pointwise: "step", Rounded: "number"}.get(type(claim.statement), "theorem")


def sections(report: Report) -> list[tuple[str, list[Result]]]:
    """Theorems lead, and harmless slips come last. A file that gives no `kind` keeps its own order."""
    if not any(claim.kind for claim in report._audit.claims):
        return [("", list(report))]
    grouped = [(heading, [r for r in report if kind_of(r) == kind]) for kind, heading in HEADINGS.items()]
    return [(heading, results) for heading, results in grouped if results]
