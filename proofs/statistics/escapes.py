"""Stability in probability: whether paths that start very near a point get away from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from itocheck.proofs.statistics.cases import Case
from itocheck.proofs.statistics.longrun import TO_PASS, decay_of, norm_of
from itocheck.proofs.statistics.readings import Outcome, Probe, Reading, curve
from itocheck.proofs.statistics.systems import Run, System
from itocheck.proofs.statistics.trends import LONGER, TOO_SHORT
from itocheck.symbolic.nodes import Expr, Symbol

# The start's distance, as a share of the case's own: when screening, and when looking closely.
NEAR, NEARER = 1e-7, 1e-11
AWAY = 1e-3
NEARLY_ALL = 0.98


class Staying(Probe):
    """From a stable point few paths escape once they start near enough. The test asks nearly all to
    escape, over eight powers of ten, which a stable point that is nearly critical does not allow."""

    long_run = follows_paths = False

    def __init__(self, states: Sequence[Symbol], point: Sequence[Expr]) -> None:
        self.point = tuple(point)
        self.observables = norm_of([x - p for x, p in zip(states, point, strict=True)])

    def _centre(self, system: System, case: Case) -> np.ndarray:
        return system.at([system.concrete(p) for p in self.point], case, system.present(case)[:, None])[0]

    def placed(self, system: System, case: Case, closely: bool) -> Case | None:
        centre = self._centre(system, case)
        offset = system.present(case) - centre
        if not offset.any():
            return None
        offset *= max(1.0, np.linalg.norm(centre) / np.linalg.norm(offset))
        near = centre + (NEARER if closely else NEAR) * offset
        inside = system.inside(case, near[:, None])[0]
        return case.from_start(dict(zip(system.states, near, strict=True))) if inside else None

    def read(self, run: Run, z: float) -> Reading:
        logs, decay = run.values[:, 0], decay_of(run)
        first = float(logs[1, 0, 0])
        rise = np.log(AWAY / (NEARER if run.plan.close else NEAR))
        # A path with no finite value has passed every distance on its way.
        away = np.logical_or.accumulate(~(logs <= first + rise), axis=1)
        times = np.where(away[:, -1], run.t[np.argmax(away, axis=1)], np.inf)
        share, (coarse, fine) = away[:, -1].mean(-1), np.median(times, axis=-1)
        curves = (curve("E[log of the distance to the point]", run.t, decay.logs[1], first + rise),)
        if (run.strayed[1] < np.where(away[1, -1], times[1] / 2, np.inf)).mean() > 0.01:
            return Reading(Outcome.OPEN, "paths leave the region where the equations are defined")
        if share.min() >= NEARLY_ALL:
            why = f"{share[1]:.0%} of the paths that start {np.exp(first):.1g} from the point "
            why += f"get {np.exp(first + rise):.1g} away"
            reading = Reading(Outcome.FAILED, why, 1.0, 1, curves=curves)
            # An escape that the scheme causes takes twice as long at half the step.
            if fine > 1.3 * coarse:
                return reading.at_best(Outcome.SUSPECT, "escapes depend on the step")
            # At a threshold the log of the distance is a random walk, and its times of escape have no scale.
            if np.quantile(times[1], 0.9, method="lower") > 4 * fine:
                return reading.at_best(Outcome.SUSPECT, "paths escape from the point, with no steady drift")
            return reading
        slope = float(np.nanmean(decay.logs[1, -1] - first) / run.t[-1])
        reading = Reading(
            Outcome.PASSED,
            "",
            float(np.clip(np.nan_to_num(slope / run.scales.fast), -1, 1)),
            -1,
            curves=curves,
        )
        if share[1] <= 0.6 and run.t[-1] < TO_PASS * run.scales.memory:
            return Reading(Outcome.OPEN, TOO_SHORT, stretch=LONGER)
        if share[1] <= 0.1 and replace(
            decay, logs=decay.logs[..., ~away[1, -1]], lost=decay.lost[..., ~away[1, -1]]
        ).vanishes(True):
            # Under a strong noise that turns the state, the scheme's own error can pass for a decay.
            rough, fall = np.median(first - decay.logs[:, -1], axis=-1)
            biased = 3 * abs(fall - rough) > fall
            return reading.at_best(Outcome.OPEN, "the decay depends on the step") if biased else reading
        if share[1] > 0.6 and slope > 0:
            return replace(
                reading.at_best(Outcome.SUSPECT, "most paths escape from the point", LONGER), leaning=1
            )
        moved = slope * run.t[-1]
        return replace(
            reading.at_best(Outcome.OPEN, TOO_SHORT, LONGER), leaning=int(np.sign(moved)) * (abs(moved) > 2)
        )
