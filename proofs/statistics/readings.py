"""What one run says about one part of a statement."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from itocheck.proofs.findings import Curve
from itocheck.proofs.statistics.cases import Case
from itocheck.proofs.statistics.inference import stderr
from itocheck.proofs.statistics.systems import Run, System
from itocheck.symbolic.nodes import Expr

CURVE_POINTS = 100
HEAVY = "heavy tails make the sample mean unreliable"


class Outcome(IntEnum):
    """An OPEN run says nothing. A DOUBTFUL or SUSPECT one stands in the way of `supported`."""

    PASSED = 0
    OPEN = 1
    DOUBTFUL = 2
    SUSPECT = 3
    FAILED = 4


@dataclass(frozen=True)
class Reading:
    """`score` ranks cases, from -1 (holds with room to spare) upwards; `leaning` is the sign of the
    best estimate of the violation, or 0. `effect` is the violation's size, which a repeat must match.
    `stretch` is the factor by which another horizon might settle an open run. `side` tells the two
    ways to miss an equality apart."""

    outcome: Outcome
    why: str = ""
    score: float = -1.0
    leaning: int = 0
    effect: float = 0.0
    stretch: float = 1.0
    curves: tuple[Curve, ...] = ()
    exploded: bool = False
    side: int = 1

    def at_best(self, outcome: Outcome, why: str, stretch: float = 1.0) -> Reading:
        """A pass or a failure that cannot be relied on."""
        return replace(self, outcome=outcome, why=why, stretch=stretch)


def worst(readings: Iterable[Reading]) -> Reading:
    return max(readings, key=lambda reading: (reading.outcome, reading.score))


class Probe:
    """One part of a statement, as something to observe and a way to read it."""

    observables: tuple[Expr, ...] = ()
    # The horizon, in units of the equation's memory, and the most paths that are worth their records.
    horizon, most_paths = 40.0, 256
    # Whether the part is about t -> inf, and whether an explosion makes it false.
    long_run, needs_existence = True, False
    # Whether it needs every path to the end.
    follows_paths = True

    def records(self, noise_free: bool) -> np.ndarray:
        """Shares of the horizon: evenly spaced in log t, and densest in the last three octaves."""
        density = 96 if noise_free else 10
        late = np.linspace(-3, 0, 3 * density + 1)
        return np.concatenate([[0], 2.0 ** np.linspace(-10, -3, 21, endpoint=False), 2.0**late])

    def placed(self, system: System, case: Case, closely: bool) -> Case | None:
        """The case with the start that this part calls for."""
        return case

    def read(self, run: Run, z: float) -> Reading:
        raise NotImplementedError


def curve(
    label: str, times: np.ndarray, samples: np.ndarray, bound: np.ndarray | float | None = None
) -> Curve:
    """`samples` is [record, path]. Records without a finite mean are left out."""
    usable = np.flatnonzero(np.isfinite(samples).all(-1))
    kept = usable[:: -(-len(usable) // CURVE_POINTS) or 1]
    bounds = () if bound is None else np.broadcast_to(bound, times.shape)[kept]
    columns = (times[kept], samples[kept].mean(-1), stderr(samples[kept]), bounds)
    return Curve(label, *(tuple(map(float, column)) for column in columns))


def shortened(name: str, length: int = 40) -> str:
    return name if len(name) <= length else name[: length - 3] + "..."
