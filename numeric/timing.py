"""The time grid of a simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from itocheck.numeric import limits
from itocheck.symbolic.errors import InputError


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """`steps` equal steps up to `until`, with results after the steps in `record_steps`."""

    until: float
    steps: int
    record_steps: np.ndarray

    @property
    def step(self) -> float:
        return self.until / self.steps

    @property
    def times(self) -> np.ndarray:
        return np.array([float(f"{self.until * (n / self.steps):.15g}") for n in self.record_steps.tolist()])

    def halved(self) -> TimeGrid:
        return TimeGrid(self.until, 2 * self.steps, 2 * self.record_steps)


def real_number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}", "It must be a finite number.")
    return number


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not (isinstance(value, Integral) or real_number(name, value).is_integer()):
        raise InputError(f"{name} is {value!r}", "It must be a whole number.")
    if value < least:
        raise InputError(f"{name} is {value}", f"It must be at least {least}.")
    return int(value)


def time_grid(until: Any, step: Any, records: int | Sequence[float]) -> TimeGrid:
    """A step that does not divide `until` is shortened until it does."""
    until, step = real_number("until", until), real_number("step", step)
    for name, value in (("until", until), ("step", step)):
        if value <= 0:
            raise InputError(f"{name} is {value:g}", "It must be positive.")
    if step > until * (1 + 1e-12):
        raise InputError(f"the step {step:g} is longer than the run, {until:g}", "Take a shorter step.")
    limits.require_at_most(until / step, limits.STEPS, "steps", "Take a longer step, or a shorter run.")
    steps = math.ceil(until / step * (1 - 1e-13))
    if np.ndim(records) == 0:
        intervals = min(whole_number("records", records, 1), steps)
        limits.require_at_most(intervals, limits.RESULTS, "record times", "Record less often.")
        return TimeGrid(until, steps, np.rint(np.linspace(0, steps, intervals + 1)).astype(np.int64))
    times = np.array([real_number("a record time", time) for time in np.ravel(records).tolist()])
    if not len(times) or times.min() < 0 or times.max() > until * (1 + 1e-12):
        raise InputError(f"the record times must lie between 0 and {until:g}", "Give at least one such time.")
    return TimeGrid(until, steps, np.unique(np.rint(times / until * steps).astype(np.int64)))
