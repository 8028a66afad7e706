"""Mending a claim: the search runs in a worker, and its result can be read, shown and saved."""

from __future__ import annotations

import html
import json
import math
import os
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from itocheck.files import write_atomically
from itocheck.proofs.repair.drafts import Draft, Mending
from itocheck.proofs.workers import run_tasks
from itocheck.reader import Audit
from itocheck.revisions import draft_of, revised_text
from itocheck.symbolic.errors import InputError, Place, printable

TIMEOUT = 55.0
# The share of the time that the search may plan with. The rest covers a step that overruns.
PLANNED = 0.9
HEADLINES = {
    "mended": "mended",
    "weakened": "true, and true under weaker hypotheses",
    "unchanged": "true as it stands",
    "unmended": "no repair was found",
}


@dataclass(frozen=True, repr=False)
class Repair:
    """The outcome of a repair. It is true if its statement is proved under `given`."""

    _audit: Audit
    id: str
    _mending: Mending
    seconds: float = field(default=0.0, compare=False)

    def __bool__(self) -> bool:
        return self.status != "unmended"

    @property
    def status(self) -> str:
        """mended, weakened (true under weaker hypotheses too), unchanged (true as it stands) or unmended."""
        return self._mending.status

    @property
    def verdict(self) -> str:
        """Of the claim as it was: proved, refuted, vacuous or undecided."""
        return self._mending.verdict

    @property
    def statement(self) -> str:
        return " ".join(self._mending.draft.statement.split())

    @property
    def given(self) -> tuple[str, ...]:
        return self._mending.draft.given

    @property
    def added(self) -> tuple[str, ...]:
        return tuple(entry for entry in self.given if entry not in self._old.given)

    @property
    def dropped(self) -> tuple[str, ...]:
        return tuple(entry for entry in self._old.given if entry not in self.given)

    @property
    def terms(self) -> tuple[tuple[str, str], ...]:
        """The terms in which the statement has changed, each as it was and as it is. A new one was ""."""
        return self._mending.terms

    @property
    def explanation(self) -> str:
        return self._mending.explanation or HEADLINES[self.status]

    @property
    def necessary(self) -> bool:
        """Whether the added condition is proved necessary, or the new constant the best."""
        return self._mending.necessary

    @property
    def method(self) -> str:
        """How the result is proved."""
        return self._mending.method if self else ""

    @property
    def alternatives(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """Other proved repairs, each as a statement and its givens."""
        return tuple((draft.statement, draft.given) for draft in self._mending.alternatives)

    @property
    def _old(self) -> Draft:
        return draft_of(self._audit, self.id)

    def to_toml(self) -> str:
        """The whole audit, with the mended claim in the old one's place."""
        if not self:
            raise InputError(f"no repair of {self.id} was found", "There is nothing to write.")
        return revised_text(self._audit, self.id, self._mending.draft, self.explanation)

    def write(self, path: str | os.PathLike[str], *, overwrite_input: bool = False) -> None:
        if not overwrite_input:
            refuse_input(self._audit, path, "Name another file, or pass overwrite_input=True.")
        write_atomically(path, self.to_toml())

    def to_dict(self) -> dict[str, Any]:
        names = ("id", "status", "verdict", "statement", "given", "added", "dropped", "explanation")
        draft = self._mending.draft
        return {"format": 1, **{name: getattr(self, name) for name in (*names, "necessary", "method")}} | {
            "terms": [{"was": was, "is": new} for was, new in self.terms],
            "freed": draft.freed,
            "points": {name: dict(values) for name, values in draft.points},
            "alternatives": [{"statement": text, "given": given} for text, given in self.alternatives],
            "notes": self._mending.notes,
            "seconds": round(self.seconds, 3),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    def _rows(self) -> list[tuple[str, str]]:
        old = " ".join(self._old.statement.split())
        rows = [("was", old), ("now", self.statement)] if old != self.statement else [("claim", old)]
        rows += [
            ("term", f"{was} -> {new}" if was else new if new[0] == "-" else f"+ {new}")
            for was, new in self.terms
            if new not in self.explanation
        ]
        rows += [("added" if entry in self.added else "given", entry) for entry in self.given]
        rows += [("dropped", entry) for entry in self.dropped]
        rows += [("why", self._mending.explanation), ("proof", self.method)]
        if self.necessary:
            rows.append(
                ("sharp", "the condition is also necessary" if self.added else "no constant does better")
            )
        for statement, given in self.alternatives:
            rows.append(("or", statement + (f", given {', '.join(given)}" if given else "")))
        rows += [("note", note) for note in self._mending.notes]
        return [(label, printable(" ".join(content.split()))) for label, content in rows if content]

    def _headline(self) -> str:
        before = "" if self.verdict == "proved" else f"{self.verdict}; "
        return printable(f"{self.id}: {before}{HEADLINES[self.status]}")

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *(f"  {label:9}{content}" for label, content in self._rows())])

    def _repr_html_(self) -> str:
        lines = []
        for label, content in self._rows():
            shown = html.escape(content)
            marks = (
                [pair[label == "now"].lstrip("-") for pair in self.terms] if label in ("was", "now") else []
            )
            for term in filter(None, map(html.escape, marks[:1])):
                shown = f"<mark>{term}</mark>".join(shown.rsplit(term, 1))
            shown = shown if label in ("why", "proof", "sharp", "note") else f"<code>{shown}</code>"
            lines.append(f'<tr><th>{label}</th><td style="text-align:left">{shown}</td></tr>')
        return f"<p><strong>{html.escape(self._headline())}</strong></p><table>{''.join(lines)}</table>"


def refuse_input(audit: Audit, path: str | os.PathLike[str], remedy: str) -> None:
    if audit.name and Path(audit.name).exists() and Path(path).exists() and Path(path).samefile(audit.name):
        raise InputError("this is the file that is being repaired", remedy, Place(os.fspath(path)))


def repair_claim(audit: Audit, claim_id: str, *, timeout: float = TIMEOUT, seed: int = 0) -> Repair:
    """What is true in place of a claim that fails, or what a true one does not need."""
    if not (math.isfinite(timeout) and 0 < timeout <= 1e6):
        raise InputError(
            f"the time limit {timeout} is out of range", "Give it in seconds, above 0 and up to 1e6."
        )
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed {seed} is out of range", "Give a seed of 0 or more.")
    claim, started = audit.claim(claim_id), time.monotonic()
    draft, choosable = draft_of(audit, claim.id), sorted(name.name for name in audit.scope().choosable)
    arguments = (
        dict(audit.data),
        audit.claim_models[claim.id],
        choosable,
        claim,
        draft,
        PLANNED * timeout,
        seed,
    )
    (outcome,) = run_tasks([("itocheck.desk:search", arguments)], timeout, 1)
    mending = outcome.value or Mending("unmended", "undecided", draft)
    if outcome.lost and mending.status == "unmended":
        mending = Mending("unmended", mending.verdict, draft, notes=(*mending.notes, outcome.lost))
    return Repair(audit, claim.id, mending, time.monotonic() - started)
