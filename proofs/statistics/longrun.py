"""Exponents, time averages and limits, of paths and of means."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from itocheck.numeric import Accumulated, LogNorm
from itocheck.proofs.statements import Bound
from itocheck.proofs.statistics import inference
from itocheck.proofs.statistics.inference import LIGHT_TAIL, NEGLIGIBLE, RESOLUTION, USABLE_TAIL
from itocheck.proofs.statistics.readings import HEAVY, Outcome, Probe, Reading, curve, shortened, worst
from itocheck.proofs.statistics.systems import RESCALED, Run
from itocheck.proofs.statistics.trends import LONGER, TOO_SHORT, Decay, Octaves, growing, lasting
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.printing import text

# A difference below this share of its terms is rounding, or a step too small to change the state.
FLOOR = 1e-10
# A run must be this many times as long as the equation's memory to pass, and to fail.
TO_PASS, TO_FAIL = 5.0, 20.0


def norm_of(parts: Sequence[Expr]) -> tuple[Expr, Expr]:
    """The observables of a Decay: the log of a norm, and the size of the terms that may cancel in it."""
    sums = [node for part in parts for node in sp.Mul.make_args(part) if node.as_base_exp()[0].is_Add]
    floors = [sp.Add(*map(sp.Abs, node.as_base_exp()[0].args)) for node in sums]
    if len(parts) > 1 or (parts[0].is_Add):
        return LogNorm(*parts), FLOOR * sp.Add(*floors)
    lowered = {n: (FLOOR * f) ** n.as_base_exp()[1] for n, f in zip(sums, floors, strict=True)}
    lowered = {node: value for node, value in lowered.items() if not node.as_base_exp()[1].is_negative}
    return LogNorm(*parts), sp.Abs(parts[0].xreplace(lowered)) if lowered else sp.S.Zero


def decay_of(run: Run) -> Decay:
    """From the first two observables, which `norm_of` gave."""
    logs, floor = run.values[:, 0], run.values[:, 1]
    floor = np.where(np.log(floor) > RESCALED, np.log(floor), -np.inf)
    lost = logs <= floor
    return Decay(run.t, np.where(lost, np.maximum(floor, -700), logs), lost)


def _octaves(run: Run) -> Octaves:
    octaves = Octaves.ending(run.t, len(run.t))
    assert octaves is not None
    return octaves


def _signs(op: str) -> tuple[int, ...]:
    return {"<": (1,), ">": (-1,), "=": (1, -1)}[op[0]]


def _on_each_side(op: str, read: Callable[[int], Reading]) -> Reading:
    return worst(replace(read(sign), side=sign) for sign in _signs(op))


def _long_enough(reading: Reading, run: Run, end: float) -> Reading:
    """A slow variable may yet undo what a short run shows."""
    memories = end / run.scales.memory
    if (
        reading.outcome == Outcome.FAILED
        and memories >= TO_PASS
        and (memories < TO_FAIL or run.rebounding or run.wandering)
    ):
        return reading.at_best(Outcome.SUSPECT, "a violation was seen, and not shown to last", LONGER)
    if memories >= TO_PASS or reading.outcome == Outcome.DOUBTFUL:
        return reading
    return replace(
        reading.at_best(Outcome.OPEN, TOO_SHORT, LONGER), score=-1.0, leaning=reading.leaning * (memories > 1)
    )


def _strictly(reading: Reading, op: str) -> Reading:
    if op in ("<", ">") and reading.outcome == Outcome.PASSED and reading.leaning >= 0:
        return reading.at_best(Outcome.OPEN, "simulation cannot tell a strict bound from a tie", LONGER)
    return reading


def _all_alike(reading: Reading, excess: np.ndarray, size: float) -> Reading:
    """A bound on the mean is one on almost every path only if the paths come to agree."""
    _, second, last = excess[1] / size
    if reading.outcome != Outcome.PASSED or last.max() <= RESOLUTION / 2:
        return reading
    if len(last) > 1 and np.corrcoef(second, last)[0, 1] > 0.5:
        return reading.at_best(Outcome.OPEN, "the paths have not forgotten their past", LONGER)
    return reading


def _almost_surely(excess: np.ndarray, size: float, z: float) -> Reading:
    return _all_alike(lasting(excess, size, z), excess, size)


def _told(reading: Reading, what: str, samples: np.ndarray, bound: float, end: float) -> Reading:
    if reading.outcome != Outcome.FAILED:
        return reading
    seen = f"{samples.mean():.4g} ± {inference.stderr(samples):.2g}"
    return replace(reading, why=f"{what} is {seen} over [{end / 2:.3g}, {end:.3g}], against {bound:.4g}")


def _tends_to_zero(run: Run, decay: Decay, name: str, z: float, exponentially: bool) -> Reading:
    """Whether a quantity vanishes on almost every path. Scores follow its exponent."""
    octaves, end = decay.resolved, float(run.t[-1])
    slopes = None if octaves is None else decay.slopes(octaves)
    score = -1.0 if slopes is None else float(np.clip(slopes[1, 2].mean() / run.scales.fast, -1, 0))
    if decay.vanishes(exponentially):
        return _long_enough(Reading(Outcome.PASSED, "", score, -1), run, end)
    stays, _ = decay.staying()
    reading = decay.persists(z)
    if slopes is not None and octaves is not None and octaves.end == end:
        rise = lasting(slopes, abs(float(slopes[1, 2].mean())) + 1 / end, z)
        if rise.outcome == Outcome.FAILED and rise.effect * end > 4:
            return _long_enough(_told(rise, f"the exponent of {name}", slopes[1, 2], 0, end), run, end)
        if rise.leaning < 0 and rise.effect * end < -4 and reading.outcome < Outcome.SUSPECT:
            return _long_enough(Reading(Outcome.OPEN, TOO_SHORT, score, -1, stretch=LONGER), run, end)
    if reading.outcome < Outcome.SUSPECT or not (run.noise_ended(stays) or decay.holds_level()):
        falling = decay.lost[1, -1].mean() > 0.5
        return _long_enough(Reading(Outcome.OPEN, TOO_SHORT, score, -int(falling), stretch=LONGER), run, end)
    if reading.outcome == Outcome.FAILED and stays.mean() < 0.9 and not run.noise_ended(stays):
        reading = reading.at_best(Outcome.DOUBTFUL, "some paths converge, and noise may yet bring the others")
    elif reading.outcome == Outcome.FAILED:
        typical = np.exp(np.median(decay.logs[1, -1, stays]))
        why = f"{name} does not tend to 0: on {stays.mean():.0%} of the paths "
        why += f"it is about {typical:.3g} at t = {end:.3g}"
        reading = replace(reading, why=why, effect=0.0)
    return _long_enough(reading, run, end)


class Vanishing(Probe):
    """The norm of `parts` tends to zero almost surely."""

    needs_existence = True

    def __init__(self, parts: Sequence[Expr], name: str, exponentially: bool) -> None:
        self.observables, self.name, self.exponentially = norm_of(parts), name, exponentially

    def read(self, run: Run, z: float) -> Reading:
        decay = decay_of(run)
        reading = _tends_to_zero(run, decay, self.name, z, self.exponentially)
        return replace(reading, curves=(curve(f"E[log of {self.name}]", run.t, decay.logs[1]),))


class _Bounded(Probe):
    def __init__(self, bound: Bound, name: str = "") -> None:
        self.bound, self.name = bound, name or shortened(text(bound.subject))
        self.needs_existence = bound.op[0] != ">"


class PathExponent(_Bounded):
    def __init__(self, bound: Bound) -> None:
        super().__init__(bound)
        self.observables = norm_of([bound.subject])

    def read(self, run: Run, z: float) -> Reading:
        decay, value, op = decay_of(run), run.value(self.bound.value), self.bound.op
        if op == "<" and value == 0:
            reading = _tends_to_zero(run, decay, self.name, z, True)
        elif (octaves := decay.resolved) is None:
            gone = decay.lost[1, 1:].all() and op[0] == "<"
            reading = (
                Reading(Outcome.PASSED)
                if gone
                else Reading(Outcome.OPEN, "it is lost in rounding", stretch=1 / 16)
            )
        else:
            slopes = decay.slopes(octaves)
            size = max(abs(value), abs(float(slopes[1, 2].mean())), run.scales.fast / 20)
            reading = _on_each_side(op, lambda sign: _almost_surely(sign * (slopes - value), size, z))
            reading = _told(
                _strictly(reading, op), f"the exponent of {self.name}", slopes[1, 2], value, octaves.end
            )
            reading = _long_enough(reading, run, octaves.end)
            if octaves.end < run.t[-1]:
                reading = replace(reading, stretch=1.0)
        rates = (decay.logs[1, 1:] - decay.logs[1, 0]) / run.t[1:, None]
        return replace(reading, curves=(curve(f"exponent[{self.name}]", run.t[1:], rates, value),))


class MeanExponent(_Bounded):
    """Of the mean of the norm of `parts` to the power `order`, or of the bound's own subject."""

    horizon, most_paths = 24.0, 512

    def __init__(self, bound: Bound, parts: Sequence[Expr] = (), order: int = 1, name: str = "") -> None:
        super().__init__(bound, name)
        self.order = order
        self.observables = (*norm_of(parts or [bound.subject]), sp.S.One if parts else sp.sign(bound.subject))

    def read(self, run: Run, z: float) -> Reading:
        decay, value, op = decay_of(run), run.value(self.bound.value), self.bound.op
        signs = run.values[1, 2, len(run.t) // 2 :][~decay.lost[1, len(run.t) // 2 :]]
        if (signs > 0).any() and (signs < 0).any() and not run.noise_free:
            return Reading(Outcome.OPEN, "the mean is lost in the noise of values of both signs")
        logs = self.order * decay.logs
        top = logs.max(-1, keepdims=True)
        shares = np.exp(logs - top)
        mean = shares.mean(-1, keepdims=True)
        # By the delta method, these have the log of the mean as their mean, and its error as their error.
        samples = top + np.log(mean) + shares / mean - 1
        reading = _on_each_side(op, lambda sign: self._side(run, decay, samples, sign, value, z))
        if op[0] != ">" and reading.outcome != Outcome.FAILED:
            # Jensen: a mean decays no faster than the paths do.
            paths = self._of_paths(run, decay, value, z)
            reading = paths if paths.outcome >= Outcome.SUSPECT else reading
        line = samples[1, 0].mean() + value * run.t
        return replace(reading, curves=(curve(f"log E[{self.name}]", run.t, samples[1], line),))

    def _of_paths(self, run: Run, decay: Decay, value: float, z: float) -> Reading:
        if value < 0 or (value == 0 and self.bound.op == "<"):
            reading = _tends_to_zero(run, decay, self.name, z, True)
            if reading.outcome >= Outcome.SUSPECT:
                return reading
        if (octaves := decay.resolved) is None:
            return Reading(Outcome.OPEN)
        slopes = self.order * decay.slopes(octaves)
        reading = lasting(slopes - value, max(abs(value), run.scales.fast / 20), z)
        what = f"the paths' exponent of {self.name}, which is below the mean's,"
        return _long_enough(_told(reading, what, slopes[1, 2], value, octaves.end), run, octaves.end)

    def _side(
        self, run: Run, decay: Decay, samples: np.ndarray, sign: int, value: float, z: float
    ) -> Reading:
        gone = decay.lost[1].mean(-1) > 0.5
        visible = int(np.argmax(gone[1:])) + 1 if gone[1:].any() else len(gone)
        usable, light = (inference.trusted(samples[1, :visible], 1.0, k) for k in (USABLE_TAIL, LIGHT_TAIL))
        if (octaves := Octaves.ending(run.t, usable)) is None:
            return Reading(Outcome.DOUBTFUL if usable < visible else Outcome.OPEN, HEAVY, stretch=1 / 8)
        slopes = octaves.slopes(samples)
        size = max(abs(value), abs(float(slopes[1, 2].mean())), run.scales.fast / 20)
        reading = _strictly(lasting(sign * (slopes - value), size, z), self.bound.op)
        reading = _told(reading, f"the exponent of E[{self.name}]", slopes[1, 2], value, octaves.end)
        # Once rare paths carry the mean, nonlinear terms that no sample meets decide its exponent.
        if (light if reading.outcome == Outcome.FAILED else usable) < visible:
            return reading.at_best(Outcome.DOUBTFUL, HEAVY)
        reading = _long_enough(reading, run, octaves.end)
        return reading if visible == len(gone) else replace(reading, stretch=1.0)


class Level(_Bounded):
    """A time average of paths, or a time average or a limit of a mean."""

    def __init__(self, bound: Bound) -> None:
        super().__init__(bound)
        self.observables = (
            *norm_of([bound.subject - bound.value]),
            bound.subject,
            Accumulated(bound.subject),
        )
        if bound.op not in ("<", ">"):
            self.observables = (sp.S.Zero, sp.S.Zero, *self.observables[2:])
        if bound.of_mean:
            self.most_paths = 512

    def read(self, run: Run, z: float) -> Reading:
        bound, value, end = self.bound, run.value(self.bound.value), float(run.t[-1])
        reading = _on_each_side(bound.op, lambda sign: self._side(run, sign, value, z))
        if bound.op in ("<", ">") and not bound.of_mean and reading.outcome != Outcome.FAILED:
            reading = _tied(run, self.name, value, z) or reading
        label = f"{bound.kind}[E[{self.name}]]" if bound.of_mean else f"average[{self.name}]"
        shown = run.values[1, 2, 1:] if bound.kind == "limit" else run.values[1, 3, 1:] / run.t[1:, None]
        return replace(_long_enough(reading, run, end), curves=(curve(label, run.t[1:], shown, value),))

    def _side(self, run: Run, sign: int, value: float, z: float) -> Reading:
        octaves, values = _octaves(run), run.values[1, 2]
        averages = octaves.rates(run.values[:, 3])
        excess = sign * (averages - value)
        late = float(np.abs(values[octaves.windows[-1]]).mean())
        # Against a bound of 0, a subject that dies out is measured by what it once was.
        once = 1e-3 * float(np.median(np.abs(values), axis=1).max())
        size = (
            max(abs(value), abs(float(averages[1, 2].mean())), late / 8) if value else max(late, once, 1e-300)
        )
        reading = lasting(excess, size, z)
        if reading.outcome != Outcome.FAILED:
            reading = growing(excess, abs(value) + abs(float(np.median(averages[1, 0]))), z) or reading
        name = f"E[{self.name}]" if self.bound.of_mean else self.name
        reading = _told(reading, f"the time average of {name}", averages[1, 2], value, octaves.end)
        if self.bound.op in ("<", ">") and reading.outcome == Outcome.PASSED:
            clear = (
                inference.lower_bound(-excess[1, 2], 4) > 0
                and excess[1, 2].mean() < excess[1, 1].mean() / 1.2
            )
            reading = _strictly(replace(reading, leaning=-int(clear)), self.bound.op)
        if not self.bound.of_mean:
            return _all_alike(reading, excess, size)
        side = -sign if reading.outcome >= Outcome.SUSPECT else sign
        if inference.trusted(side * values, size, USABLE_TAIL) < len(values):
            return reading.at_best(Outcome.DOUBTFUL, HEAVY)
        swings = inference.lower_bound(sign * (values[octaves.windows[-1]] - value), 4).max()
        if (
            self.bound.kind == "limit"
            and reading.outcome == Outcome.PASSED
            and swings > RESOLUTION * size / 2
        ):
            return reading.at_best(Outcome.DOUBTFUL, "the mean keeps crossing the bound", LONGER)
        return reading


def _tied(run: Run, name: str, value: float, z: float) -> Reading | None:
    """The failure of a strict bound, if the subject tends to the bound itself."""
    decay = decay_of(run)
    if not decay.vanishes(True):
        return None
    reading = Reading(Outcome.FAILED, f"{name} tends to {value:.4g} itself, exponentially", 1.0, 1)
    if (octaves := decay.resolved) is not None and octaves.end == run.t[-1]:
        slopes = decay.slopes(octaves)
        if lasting(-slopes, abs(float(slopes[1, 2].mean())), z).outcome != Outcome.FAILED:
            return reading.at_best(Outcome.SUSPECT, f"{name} nears the bound, and may tend to it", LONGER)
    elif decay.lost[0, -1].mean() < 0.5:
        return reading.at_best(Outcome.SUSPECT, f"{name} nears the bound at one step size only")
    return reading


class PathLimit(_Bounded):
    """The bound holds if the excess over it tends to zero."""

    def __init__(self, bound: Bound) -> None:
        super().__init__(bound)
        self.observables = (*norm_of([bound.subject - bound.value]), bound.subject)

    def read(self, run: Run, z: float) -> Reading:
        decay, value, op = decay_of(run), run.value(self.bound.value), self.bound.op
        values, name = run.values[:, 2], f"the distance of {self.name} from {value:.4g}"
        curves = (curve(f"E[{self.name}]", run.t, values[1], value),)
        if op == "==":
            return replace(_tends_to_zero(run, decay, name, z, False), curves=curves)
        if op in ("<", ">") and (tied := _tied(run, self.name, value, z)):
            return replace(_long_enough(tied, run, run.t[-1]), curves=curves)
        room = _signs(op)[0] * (value - values)
        beyond = replace(decay, lost=decay.lost | (room >= 0))
        reading = _tends_to_zero(run, beyond, f"the excess of {self.name} over its bound", z, False)
        if reading.outcome == Outcome.PASSED and (op in ("<", ">") or not decay.vanishes(False)):
            reading = _long_enough(self._kept_clear(run, room[1], value), run, run.t[-1])
        return replace(reading, curves=curves)

    def _kept_clear(self, run: Run, room: np.ndarray, value: float) -> Reading:
        """No excess was seen. A path that still fluctuates may cross any bound once in a long while."""
        _, second, last = (room[window] for window in _octaves(run).windows)
        score = -float(np.clip(last.min() / (abs(value) + np.abs(last).mean()), 0, 1))
        if last.min() <= 0 or last.min() < second.min() / 1.2:
            return Reading(Outcome.OPEN, TOO_SHORT, score, -1, stretch=LONGER)
        if run.noise_free or np.all(np.ptp(last, axis=0) <= NEGLIGIBLE * last.min(0)):
            return Reading(Outcome.PASSED, "", score, -1)
        return Reading(
            Outcome.DOUBTFUL,
            "the paths keep fluctuating, and rare excursions decide a limit",
            score,
            -1,
            stretch=LONGER,
        )


def probe_of(bound: Bound) -> Probe:
    if bound.kind == "exponent":
        return MeanExponent(bound) if bound.of_mean else PathExponent(bound)
    return PathLimit(bound) if bound.kind == "limit" and not bound.of_mean else Level(bound)
