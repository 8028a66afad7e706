"""The goals into which an obligation falls: definedness on one side, truth on the other."""

from __future__ import annotations

from dataclasses import dataclass

from itocheck.proofs.evidence import Goal
from itocheck.proofs.goals import Setting
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Guard, Relation


@dataclass(frozen=True)
class WhereDefined(Goal):
    """The relation is true at every admissible point at which its own guards hold."""

    setting: Setting
    relation: Relation


@dataclass(frozen=True)
class Defined(Goal):
    """The guard holds at every admissible point."""

    setting: Setting
    guard: Guard


@dataclass(frozen=True)
class Converges(Goal):
    """At every admissible point, each term of the improper integral converges absolutely."""

    setting: Setting
    integral: Expr
