"""What searchers hand back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from itocheck.proofs.evidence import Evidence
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.nodes import Expr


@dataclass(frozen=True)
class Finding:
    """The outcome of a search for a proof or a refutation. Without `evidence` it failed, and
    `notes` say what was missing. All but the evidence is for the reader alone.

    `premises` are a theorem's, each with its status: proved, refuted or open. `formulas` are
    labelled expressions, such as the difference of two sides or a chosen constant. `hints` name
    the hints that the evidence uses. `conflict` are hypotheses that cannot hold together.
    """

    evidence: Evidence | None = None
    method: str = ""
    notes: tuple[str, ...] = ()
    witness: Assignment | None = None
    formulas: Mapping[str, Expr] = field(default_factory=dict)
    premises: tuple[tuple[str, str], ...] = ()
    hints: tuple[str, ...] = ()
    conflict: tuple[str, ...] = ()


@dataclass(frozen=True)
class Curve:
    """A simulated mean with its standard error, beside the bound that a claim puts on it."""

    label: str
    t: tuple[float, ...]
    mean: tuple[float, ...]
    stderr: tuple[float, ...]
    bound: tuple[float, ...] = ()


@dataclass(frozen=True)
class Observation:
    """The outcome of sampling or simulation: supported, contradicted or undecided."""

    verdict: str
    method: str = ""
    notes: tuple[str, ...] = ()
    witness: Assignment | None = None
    curves: tuple[Curve, ...] = ()
