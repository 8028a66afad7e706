"""A deadline that searchers share."""

from __future__ import annotations

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """Searchers poll `spent` and give up in time; the worker is killed soon after the deadline."""

    deadline: float
    seed: int = 0

    @classmethod
    def of(cls, seconds: float, seed: int = 0) -> Budget:
        return cls(time.monotonic() + seconds, seed)

    @property
    def left(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def spent(self) -> bool:
        return self.left == 0

    def share(self, fraction: float = 1.0, at_most: float = float("inf")) -> Budget:
        """A part of what is left."""
        return Budget.of(min(self.left * fraction, at_most), self.seed)
