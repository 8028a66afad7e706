"""From a finite run to t -> inf: what happens over three successive doublings of the time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from itocheck.proofs.statistics import inference
from itocheck.proofs.statistics.inference import LIGHT_TAIL, NEGLIGIBLE, RESOLUTION
from itocheck.proofs.statistics.readings import HEAVY, Outcome, Reading

# A violation must outlast this many more doublings of the horizon, at its present rate of decline.
DOUBLINGS = 5
LONGER = 4.0
TOO_SHORT = "the horizon is too short"
SUNK = 25.0  # in natural logs below the paths that stay up


@dataclass(frozen=True)
class Octaves:
    """The records in [T/8, T/4], [T/4, T/2] and [T/2, T]. Arrays are [..., record, path]."""

    t: np.ndarray
    windows: tuple[np.ndarray, ...]

    @classmethod
    def ending(cls, t: np.ndarray, count: int) -> Octaves | None:
        """Within the first `count` records, if there are enough."""
        end = t[max(count, 1) - 1]
        windows = tuple(
            np.flatnonzero((t >= 0.98 * end / 2**k) & (t <= 2.04 * end / 2**k)) for k in (3, 2, 1)
        )
        windows = tuple(window[window < count] for window in windows)
        return cls(t, windows) if end > 0 and min(map(len, windows)) >= 3 else None

    @property
    def end(self) -> float:
        return float(self.t[self.windows[-1][-1]])

    def means(self, values: np.ndarray) -> np.ndarray:
        return np.stack([values[..., window, :].mean(-2) for window in self.windows], -2)

    def rates(self, totals: np.ndarray) -> np.ndarray:
        """The time averages of what `totals` accumulates."""
        ends = [(window[0], window[-1]) for window in self.windows]
        return np.stack(
            [(totals[..., b, :] - totals[..., a, :]) / (self.t[b] - self.t[a]) for a, b in ends], -2
        )

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """By least squares, which the dips of an oscillation disturb less than they do the ends."""
        parts = [(self.t[window] - self.t[window].mean(), values[..., window, :]) for window in self.windows]
        return np.stack([(v * times[:, None]).sum(-2) / (times @ times) for times, v in parts], -2)


def lasting(excess: np.ndarray, size: float, z: float, jitter: float = 0.0) -> Reading:
    """Whether the mean of `excess` [step, octave, path] stays positive in the long run.

    `jitter` is the error of an octave's value that does not show in the spread between paths.
    """
    if not (np.isfinite(excess).all() and 0 < size < np.inf):
        return Reading(Outcome.DOUBTFUL, "some paths have no finite value")
    excess, jitter = excess / size, jitter / size + 1e-10
    first, second, last = excess[1]
    best = inference.extrapolated(excess)[2]
    mean, error = float(best.mean()), float(inference.stderr(best))
    bias = abs(float((excess[0, 2] - last).mean()))
    fall, earlier_fall = float((second - last).mean()), float((first - second).mean())
    falling = inference.lower_bound(second - last, 3) > jitter
    likely = float(inference.lower_bound(best, 3.5)) - bias / 2
    remainder = float(inference.lower_bound(last - DOUBLINGS * (second - last), 2))
    score = min(mean - 2 * error - bias, mean - DOUBLINGS / 2 * fall)
    leaning = int(np.sign(mean)) if abs(mean) > 2 * error + bias / 2 + NEGLIGIBLE else 0
    reading = Reading(Outcome.PASSED, "", float(np.clip(score, -1, 1)), leaning, mean * size)
    certain = float(inference.beyond_bias(excess[:, 1:], z).min()) - abs(fall) - max(earlier_fall, 0) / 4
    if certain > NEGLIGIBLE and remainder > 0 and not (falling and fall > 0.8 * earlier_fall):
        if inference.tail_index(-last, 1.0) > LIGHT_TAIL:
            return reading.at_best(Outcome.SUSPECT, HEAVY, LONGER)
        return replace(reading, outcome=Outcome.FAILED)
    if likely > NEGLIGIBLE and mean > DOUBLINGS * fall:
        return reading.at_best(Outcome.SUSPECT, "a violation was seen, and not shown to last", LONGER)
    rise = max(float(inference.lower_bound(last - second, 2)), 0)
    if mean + 2 * error + DOUBLINGS * rise > RESOLUTION or (likely > NEGLIGIBLE and likely > 2 * fall):
        return reading.at_best(Outcome.OPEN, TOO_SHORT, LONGER)
    return reading


def growing(excess: np.ndarray, size: float, z: float) -> Reading | None:
    """A failure, if nearly every path runs away from the bound. No mean can follow such paths, but that
    of their logarithms can."""
    first, second, last = excess[1]
    if np.mean((last > second) & (second > np.maximum(first, 0))) < 0.9 or not size > 0:
        return None
    reading = lasting(np.arcsinh(excess / size), 1.0, z)
    return replace(reading, effect=0.0) if reading.outcome == Outcome.FAILED else None


@dataclass(frozen=True)
class Decay:
    """The log of a nonnegative quantity [step, record, path], and where rounding has swallowed it."""

    t: np.ndarray
    logs: np.ndarray
    lost: np.ndarray

    @property
    def resolved(self) -> Octaves | None:
        """The last octaves before the first path is lost for good."""
        gone = np.logical_and.accumulate(self.lost[:, ::-1], axis=1)[:, ::-1].any((0, 2))
        return Octaves.ending(self.t, int(np.argmax(gone)) if gone.any() else len(self.t))

    def slopes(self, octaves: Octaves) -> np.ndarray:
        return octaves.slopes(self.logs)

    def vanishes(self, exponentially: bool) -> bool:
        """Whether every path is lost in rounding, or is on a steady way down."""
        octaves = Octaves.ending(self.t, len(self.t))
        assert octaves is not None
        gone = self.lost[1, octaves.windows[-1][-3:]].all(0)
        if gone.all():
            return True
        logs = self.logs[1][:, ~gone]
        first, second, last = octaves.means(logs)
        if not np.all((last < logs.max(0) - 3) & (last < first)):
            return False
        fall, earlier = second - last, first - second
        steady = inference.lower_bound(fall - (1.5 if exponentially else 0.9) * earlier, 0) > 0
        return bool(gone.mean() > 0.5 or (steady and inference.lower_bound(fall, 4) > 0.1))

    def staying(self) -> tuple[np.ndarray, float]:
        """Which paths stay up at the end, and the log of a high value among them."""
        late = np.where(self.lost[1], -np.inf, self.logs[1])[self.t >= self.t[-1] / 2]
        level = float(np.quantile(late[late > -np.inf], 0.9)) if (late > -np.inf).any() else -np.inf
        return late.max(0) > level - SUNK, level

    def holds_level(self) -> bool:
        """Whether the log has stopped sinking and spreading. Near a threshold it does both for a long
        time, while the few highest paths keep the mean of the quantity itself nearly constant."""
        octaves = Octaves.ending(self.t, len(self.t))
        assert octaves is not None
        floored = np.where(self.lost[1], self.staying()[1] - SUNK, self.logs[1])
        first, second, last = octaves.means(floored)
        spreads = [float(floored[window].std()) for window in octaves.windows]
        sinking = inference.lower_bound(first - last, 3) > 0.1 + spreads[2] / 30
        return bool(not sinking and (second - last).mean() < 0.5 and spreads[2] < 1.3 * spreads[0] + 0.5)

    def persists(self, z: float) -> Reading:
        """Whether the quantity keeps its size. It is capped, which can only lessen a violation."""
        octaves, level = Octaves.ending(self.t, len(self.t)), self.staying()[1]
        assert octaves is not None
        sizes = np.where(self.lost, 0, np.exp(np.minimum(self.logs - level, np.log(10))))
        late = sizes[1, octaves.windows[-1]].mean(-1)
        return lasting(octaves.means(sizes), float(late.mean()), z, 3 * float(late.std()) / len(late) ** 0.5)
