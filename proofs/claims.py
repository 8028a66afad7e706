"""An audit as its file states it."""

from __future__ import annotations

from dataclasses import dataclass, field

from itocheck.proofs.goals import Hints
from itocheck.proofs.statements import Statement
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Symbol
from itocheck.symbolic.relations import Condition, Guard

VERDICTS = ("proved", "refuted", "vacuous", "supported", "contradicted", "undecided")
KINDS = ("theorem", "step", "slip", "number")


@dataclass(frozen=True)
class Claim:
    """Abbreviations are substituted; L, noise and the scenario are not (see problems.prepare)."""

    id: str
    model: Model
    statement: Statement
    guards: tuple[Guard, ...] = ()
    given: tuple[Condition, ...] = ()
    scenario: Assignment = field(default_factory=Assignment)
    chosen: tuple[Symbol, ...] = ()
    choices: tuple[Condition, ...] = ()
    hints: Hints = field(default_factory=Hints)
    uses: tuple[str, ...] = ()
    text: str = ""
    title: str = ""
    where: str = ""
    note: str = ""
    kind: str = ""
    expect: str | None = None
    timeout: float | None = None
