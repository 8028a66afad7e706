"""A deadline that searchers share."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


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


class Overrun(BaseException):
    """A searcher has outstayed its budget. No `except Exception` in its way may swallow this."""


@contextlib.contextmanager
def alarm(seconds: float) -> Iterator[None]:
    """Raise Overrun in the block once the time is up, where the platform can. Alarms do not nest."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*unused: Any) -> None:
        raise Overrun

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
