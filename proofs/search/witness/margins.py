"""How well a relation is met, on a scale from -1 to 1 that ignores the units of its sides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itocheck.proofs.search.witness.floats import ROUNDING, Floats
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.symbolic.relations import Relation


@dataclass(frozen=True)
class Reading:
    """The gap of a relation, its error, and the size of the terms that make it up."""

    sense: str
    gap: Array
    error: Array
    size: Array

    @property
    def margin(self) -> Array:
        """Positive only where the relation is true beyond the error. -2 where there is no value."""
        gap = self.gap if self.sense in (">", ">=") else np.abs(self.gap) * (1 if self.sense == "!=" else -1)
        margin = (gap - self.error) / (self.size + 1e-300)
        return np.where(margin >= -2, margin, -2.0)

    def tied(self, simple: Array) -> Array:
        """Where the gap is probably an exact zero: nothing was rounded, or the point is a simple one."""
        close = (np.abs(self.gap) <= self.error) & (self.error <= 1e-12 * (self.size + simple))
        return close & (simple | (self.error == 0))

    def met(self, simple: Array) -> Array:
        clear = self.margin > 0
        return clear | self.tied(simple) if self.sense in (">=", "==") else clear

    @property
    def broken(self) -> Array:
        """Where the relation is false beyond the error."""
        if self.sense == "==":
            return np.abs(self.gap) > self.error
        nought = (self.gap == 0) & (self.error == 0) & (self.sense != ">=")
        return nought if self.sense == "!=" else nought | (self.gap < -self.error)


def read(relation: Relation, floats: Floats) -> Reading:
    (left, left_error), (right, right_error) = floats.of(relation.left), floats.of(relation.right)
    gap = right - left if relation.op in ("<", "<=") else left - right
    size = floats.size(relation.left) + floats.size(relation.right)
    floats.meter.work += 25
    # Terms this small may have lost others to underflow.
    in_range = ((size > 1e-200) | (size == 0)) & (size < np.inf)
    return Reading(
        relation.sense, np.where(in_range, gap, np.nan), ROUNDING * (left_error + right_error), size
    )
