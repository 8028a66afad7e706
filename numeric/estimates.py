"""Means and standard errors that merge, and that neither overflow nor underflow.

A *summary* stacks a count, a mean and a root mean square deviation on its first axis. It holds no
square, so it is finite whenever the values are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Estimate:
    mean: np.ndarray
    stderr: np.ndarray


@np.errstate(all="ignore")
def pool(summaries: np.ndarray) -> np.ndarray:
    """Merge summaries along their second axis."""
    count = summaries[0]
    mean, deviation = np.where(count > 0, summaries[1:], 0)
    unit = np.ldexp(1.0, np.clip(np.frexp(np.maximum(abs(mean), deviation).max(0))[1], -1000, 1000))
    mean, deviation, total = mean / unit, deviation / unit, count.sum(0)
    share = count / total
    # Measured from the first mean, equal values give exactly that value and no spread.
    origin = np.where(count[0] > 0, mean[0], mean[-1])
    centre = origin + (share * (mean - origin)).sum(0)
    spread = np.sqrt((share * (deviation**2 + (mean - centre) ** 2)).sum(0))
    return np.stack([total, centre * unit, spread * unit])


def summarise(values: np.ndarray) -> np.ndarray:
    """The summary of the finite values along the last axis."""
    return pool(np.moveaxis(np.stack([np.isfinite(values), values, np.zeros_like(values)]), -1, 1))


@np.errstate(all="ignore")
def estimate(summary: np.ndarray, required: int) -> Estimate:
    """NaN where fewer than `required` values were finite."""
    count, mean, deviation = summary
    return Estimate(*np.where(count >= required, [mean, deviation / np.sqrt(count - 1)], np.nan))


@np.errstate(all="ignore")
def log_power_sums(values: np.ndarray, orders: Sequence[float]) -> np.ndarray:
    """The logs of the sums of |value|^p and of |value|^2p over the finite values, as [2, ..., order]."""
    finite, logs = np.isfinite(values), np.log(abs(values))
    sums = np.empty((2, *values.shape[:-1], len(orders)))
    for place, order in enumerate(orders):
        terms = np.where(finite, order * logs, -np.inf)
        top = np.nan_to_num(terms.max(-1), posinf=0, neginf=0)
        powers = np.exp(terms - top[..., None])
        sums[..., place] = top + np.log(powers.sum(-1)), 2 * top + np.log((powers**2).sum(-1))
    return sums


@np.errstate(all="ignore")
def log_moments(sums: np.ndarray, count: np.ndarray, required: int) -> Estimate:
    """log E|value|^p, with the standard error of the log."""
    count = count[..., None]
    relative_variance = np.maximum(np.expm1(sums[1] - 2 * sums[0] + np.log(count)), 0)
    both = [sums[0] - np.log(count), np.sqrt(relative_variance / (count - 1))]
    return Estimate(*np.where(count >= required, both, np.nan))
