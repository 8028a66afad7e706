"""Converse theorems: the rules by which a dynamic statement fails."""

from itocheck.proofs.checker.converses import (
    excursions,
    feller,
    growth,
    instability,
    invasion,
    logic,
    moments,
    points,
    spectra,
)
from itocheck.proofs.checker.converses.claims import Breaks
from itocheck.proofs.evidence import Rule

RULES: tuple[Rule, ...] = tuple(
    rule
    for area in (logic, points, feller, moments, growth, instability, invasion, spectra, excursions)
    for rule in area.RULES
)

__all__ = ["RULES", "Breaks"]
