"""A claim as text, and what the search for a repair hands back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from itocheck.proofs.budget import Budget
from itocheck.proofs.claims import Claim
from itocheck.symbolic.nodes import Expr, Symbol


@dataclass(frozen=True)
class Draft:
    """The keys of a claim that a repair may change, as a file would hold them.

    `freed` are parameters that the claim's scenario no longer fixes. `points` are new named points.
    """

    statement: str
    given: tuple[str, ...] = ()
    freed: tuple[str, ...] = ()
    points: tuple[tuple[str, tuple[tuple[str, str], ...]], ...] = ()

    def assuming(self, more: Iterable[str]) -> Draft:
        return replace(self, given=tuple(dict.fromkeys((*self.given, *more))))

    def without(self, *dropped: str) -> Draft:
        return replace(self, given=tuple(entry for entry in self.given if entry not in dropped))

    def stating(self, statement: str) -> Draft:
        return replace(self, statement=statement)


class Desk(Protocol):
    """The audit around the claim. Its methods raise InputError on text that cannot be read."""

    @property
    def stratonovich(self) -> bool: ...

    @property
    def definitions(self) -> Mapping[str, Expr]: ...

    def claim(self, draft: Draft) -> Claim:
        """The claim that the file would state with this draft in it."""

    def term(self, source: str, *extra: Symbol) -> Expr:
        """A formula with its abbreviations written out."""

    def written(self, source: str) -> Expr:
        """A formula with its abbreviations left as symbols."""

    def fresh(self, stem: str) -> str:
        """A name that the audit does not use."""


@dataclass(frozen=True)
class Proposal:
    """A guess at a repair. `terms` are those in which a corrected side differs, as (was, is).
    `is_best` tries to prove that a new constant cannot be improved."""

    draft: Draft
    explanation: str
    terms: tuple[tuple[str, str], ...] = ()
    is_best: Callable[[Budget], bool] | None = None


@dataclass(frozen=True)
class Mending:
    """`status` is mended, weakened (true, under fewer or weaker hypotheses), unchanged (true as it
    stands) or unmended. `verdict` is that of the claim as it was. Unless unmended, `draft` is proved."""

    status: str
    verdict: str
    draft: Draft
    explanation: str = ""
    method: str = ""
    terms: tuple[tuple[str, str], ...] = ()
    necessary: bool = False
    notes: tuple[str, ...] = ()
    alternatives: tuple[Draft, ...] = ()
