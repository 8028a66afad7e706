"""A relation between means, at every time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from itocheck.numeric.evaluate import evaluate
from itocheck.proofs.statistics import inference
from itocheck.proofs.statistics.inference import LIGHT_TAIL, NEGLIGIBLE, RESOLUTION, USABLE_TAIL
from itocheck.proofs.statistics.readings import HEAVY, Outcome, Probe, Reading, curve, shortened, worst
from itocheck.proofs.statistics.systems import Run
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr, Mean, outermost, symbol, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import MIRRORED, Relation

LEAST_STEPS = 12  # before these, a scheme's error is not yet proportional to its step
ROUNDING = 1e-9


@dataclass(frozen=True)
class Excess:
    """By how much each path [step, record, path] breaks a bound, and the size of what is compared."""

    samples: np.ndarray
    size: np.ndarray


def at_every_time(run: Run, excess: Excess, z: float) -> tuple[Reading, int]:
    """Whether the mean excess is ever positive, and the record at which it is most so."""
    samples, size = excess.samples, excess.size
    counted = (run.t == 0) | (run.t >= LEAST_STEPS * run.plan.step)
    order = np.arange(len(run.t))
    # Rare paths that the sample lacks could undo a violation if they lie below, and make one if above.
    sound = counted & (order < inference.trusted(-samples[1], size, LIGHT_TAIL))
    usable = counted & (order < inference.trusted(samples[1], size, USABLE_TAIL))
    best = inference.extrapolated(samples)
    mean, error = best.mean(-1) / size, inference.stderr(best) / size
    bias = np.abs((samples[0] - samples[1]).mean(-1)) / size
    certain = np.where(sound, inference.beyond_bias(samples, z) / size, -np.inf)
    likely = np.where(counted, inference.lower_bound(best, 3.5) / size - bias, -np.inf)
    certain, likely = (np.nan_to_num(part, nan=-np.inf, neginf=-np.inf) for part in (certain, likely))
    failed = certain.max() > NEGLIGIBLE
    place = int(np.argmax(certain if failed else np.where(sound & (order > 0), likely, -np.inf)))
    score = float(np.clip(likely[place], -1, 1))
    reading = Reading(Outcome.PASSED, "", score, int(np.sign(score)), float(mean[place]))
    if failed:
        return replace(reading, outcome=Outcome.FAILED), place
    if score > NEGLIGIBLE:
        return reading.at_best(
            Outcome.SUSPECT, "a violation lies within the errors of sampling and step"
        ), place
    if not np.isfinite(samples).all():
        return reading.at_best(Outcome.DOUBTFUL, "some paths have no finite value"), place
    if (usable != counted).any() or likely.max() > NEGLIGIBLE:
        return reading.at_best(Outcome.DOUBTFUL, HEAVY), place
    if np.mean((mean + error)[counted] <= 2 * RESOLUTION) < 0.9:
        return reading.at_best(Outcome.OPEN, "the sampling error is too large"), place
    return reading, place


class MeanRelation(Probe):
    """A relation that is not linear in its means is linearised about their estimates."""

    horizon, most_paths, long_run = 8.0, 1024, False

    def __init__(self, relation: Relation) -> None:
        means = outermost(sp.Tuple(relation.left, relation.right), Mean)
        if relation.sense == "!=" or any(mean.args[0].has(Mean) for mean in means):
            raise Unsupported("simulation tests no != between means, and no mean within a mean")
        self.names = [symbol(f"%mean{k}") for k in range(len(means))]
        self.observables = tuple(mean.args[0] for mean in means)
        if relation.right.has(Mean) and not relation.left.has(Mean):
            relation = Relation(relation.right, MIRRORED[relation.op], relation.left)
        self.label = shortened(text(relation.left))
        self.relation = relation.map(lambda side: side.xreplace(dict(zip(means, self.names, strict=True))))

    def records(self, noise_free: bool) -> np.ndarray:
        return np.concatenate(
            [[0], 2.0 ** np.linspace(-10, -3, 14, endpoint=False), np.linspace(1 / 8, 1, 22)]
        )

    def _side(self, side: Expr, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """Samples [step, record, path] whose mean is the side, and its size if nothing cancelled."""
        side, values = run.system.concrete(side), run.values[:, : len(self.names)]
        means = values.mean(-1, keepdims=True)
        numbers = {**run.system.numbers(run.case), t: run.t[:, None]}
        numbers |= dict(zip(self.names, means.swapaxes(0, 1), strict=True))
        zero = np.zeros(run.states[:, 0].shape)
        samples = zero + evaluate(side, numbers)
        size = zero[..., :1] + sum(np.abs(evaluate(term, numbers)) for term in sp.Add.make_args(side))
        for k, name in enumerate(self.names):
            if side.has(name):
                deviations = evaluate(derivative(side, name), numbers) * (values[:, k] - means[:, k])
                samples, size = samples + deviations, size + np.abs(deviations).mean(-1, keepdims=True)
        return samples, size[1, :, 0]

    def read(self, run: Run, z: float) -> Reading:
        (left, left_size), (right, right_size) = (
            self._side(s, run) for s in (self.relation.left, self.relation.right)
        )
        size = np.maximum(left_size, right_size)
        # Where both sides pass through zero, or have decayed to rounding, the scheme's error does not.
        size[1:-1] = np.maximum(size[1:-1], np.minimum(size[:-2], size[2:]))
        size = np.maximum(size, ROUNDING * np.fmax.accumulate(size)) + 1e-300
        signs = {"<": (1,), ">": (-1,), "=": (1, -1)}[self.relation.op[0]]
        curves = (curve(self.label, run.t, left[1], right[1].mean(-1)),)
        readings = []
        for sign in signs:
            reading, place = at_every_time(run, Excess(sign * (left - right), size), z)
            if reading.outcome == Outcome.FAILED:
                seen, error = left[1, place].mean(), inference.stderr(left[1, place])
                why = f"at t = {run.t[place]:.3g}, {self.label} is {seen:.4g} ± {error:.2g}"
                reading = replace(reading, why=f"{why}, against {right[1, place].mean():.4g}")
            readings.append(replace(reading, curves=curves))
        return worst(readings)
