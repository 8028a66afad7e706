"""What a simulation returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from itocheck.numeric import exports, plots
from itocheck.numeric.estimates import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Arrays are indexed by parameter point, observable and record time, in that order.

    A mean is NaN where some path has no finite value, unless such paths were dropped; `finite`
    counts those that have one. `values`, `exit_time` and `exploded` end in an axis for the kept paths,
    and `log_moments` in one for the orders in `moments`. `bias` estimates the step's error in
    `mean` from the run `halved`, and `extrapolated` is the mean without it.
    """

    t: np.ndarray
    step: float
    paths: int
    seed: int
    scheme: str
    names: tuple[str, ...]
    parameters: tuple[dict[str, float], ...]
    varied: tuple[str, ...]
    moments: tuple[float, ...]
    notes: tuple[str, ...]
    mean: np.ndarray
    stderr: np.ndarray
    finite: np.ndarray
    left_domain: np.ndarray
    non_finite: np.ndarray
    log_moments: Estimate
    values: np.ndarray
    exit_time: np.ndarray
    exploded: np.ndarray
    halved: Simulation | None = None
    bias: Estimate | None = None
    extrapolated: Estimate | None = None

    def to_json(self) -> str:
        """Strict JSON: a value that is not finite is null."""
        return exports.as_json(self)

    def to_csv(self) -> str:
        """One row for each point, observable and time."""
        return exports.as_csv(self)

    def table(self) -> Any:
        """A Rich renderable: the course in time of one point, or the end of each point of a sweep."""
        return exports.as_table(self)

    def plot(self, path: str | Path | None = None, kind: str | None = None) -> Any:
        """A Matplotlib figure of kind "bands", "surface" or "heatmap", saved if there is a path."""
        return plots.plot(self, path, kind)

    def _repr_html_(self) -> str:
        return exports.as_html(self)

    def __rich__(self) -> Any:
        return self.table()

    def __repr__(self) -> str:
        return exports.as_text(self)
