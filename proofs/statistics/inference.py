"""Confidence bounds, and the signs that a sample mean cannot be trusted. Paths are on the last axis."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import NormalDist

import numpy as np

ERROR_RATE = 1e-3
MOST_CONFIRMATIONS = 4
# Two sides, at each time of each part of a statement, in each confirmation. The bound is Bonferroni's.
MOST_TESTS = 2 * 128 * 4 * MOST_CONFIRMATIONS
CERTAIN = -NormalDist().inv_cdf(ERROR_RATE / MOST_TESTS)
# A tail P(X > x) ~ x^(-1/k) has no variance from k = 1/2 on, and its sample mean is of no use from 0.7.
LIGHT_TAIL, USABLE_TAIL = 0.5, 0.7
# A violation below this share of the quantities compared may be the scheme's second-order error.
NEGLIGIBLE = 2e-3
# To count as tested, a bound must be seen to hold to within this share.
RESOLUTION = 0.06
UNSEEN_PATHS = 3


@contextmanager
def quietly() -> Iterator[None]:
    """Overflow and empty samples are everyday events here, and every reading allows for them."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def stderr(samples: np.ndarray) -> np.ndarray:
    deviations, unit = _deviations(samples)
    return unit * np.sqrt((deviations**2).mean(-1) / max(samples.shape[-1] - 1, 1))


def _deviations(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scaled, so that their powers neither overflow nor underflow."""
    deviations = samples - samples.mean(-1, keepdims=True)
    unit = np.abs(deviations).max(-1)
    return deviations / np.where(unit > 0, unit, 1)[..., None], unit


def lower_bound(samples: np.ndarray, z: float) -> np.ndarray:
    """Of the mean. The quantile is widened by the Cornish-Fisher terms for few samples and for a long
    lower tail, which makes a sample mean too high in most samples. The second term is doubled,
    since just those samples understate the skewness."""
    count = samples.shape[-1]
    deviations, unit = _deviations(samples)
    squares = deviations * deviations
    variance = squares.mean(-1)
    skew = (squares * deviations).mean(-1) / np.where(variance > 0, variance, 1) ** 1.5
    quantile = z * (1 + (z * z + 1) / (4 * count)) + np.maximum(-skew, 0) * (2 * z * z + 1) / (3 * count**0.5)
    return samples.mean(-1) - quantile * unit * np.sqrt(variance / max(count - 1, 1))


def beyond_bias(both: np.ndarray, z: float) -> np.ndarray:
    """A lower bound that allows for the step. `both` holds the same paths at h and at h/2.

    An error of order 1/2 or more is, at h/2, at most 1/(sqrt(2) - 1) < 3 times the change from h.
    Taking the smaller of two bounds needs no correction for having made two.
    """
    coarse, fine = both
    return np.minimum(lower_bound(fine, z), lower_bound(fine + 3 * (fine - coarse), z))


def extrapolated(both: np.ndarray) -> np.ndarray:
    """Richardson's: free of the error of order 1."""
    return 2 * both[1] - both[0]


def tail_index(samples: np.ndarray, size: np.ndarray | float) -> np.ndarray:
    """Hill's estimate of k for the upper tail, from the top sqrt(n) excesses over the median.

    It is infinite where a few paths carry the whole tail, and 0 where the tail is negligible beside `size`.
    """
    count = samples.shape[-1]
    top = int(count**0.5)
    if top < 4:
        return np.zeros(samples.shape[:-1])
    ordered = np.partition(samples, [count // 2, count - top - 1], axis=-1)
    excesses = ordered[..., count - top - 1 :] - ordered[..., count // 2, None]
    index = np.log(excesses[..., 1:] / excesses[..., :1]).mean(-1)
    return np.where(excesses.max(-1) <= NEGLIGIBLE * size, 0, np.where(np.isnan(index), np.inf, index))


def trusted(samples: np.ndarray, size: np.ndarray | float, limit: float) -> int:
    """How many records of [record, path] come before the upper tail grows heavy.

    Later ones do not count even if they look tame: by then the sample may have lost the rare paths
    that carry the mean. One record alone is taken for chance. Nor does a tail matter if the paths'
    running maxima have a light one, and a few more paths as high as any so far would change little.
    """
    heavy = tail_index(samples, size) > limit
    if heavy.any():
        peaks = np.fmax.accumulate(samples - np.median(samples, axis=-1, keepdims=True))
        unseen = UNSEEN_PATHS * peaks.max(-1) / samples.shape[-1]
        heavy &= (tail_index(peaks, 0.0) > limit) | (unseen > RESOLUTION * size)
    broken = ~np.isfinite(samples).all(-1)
    broken[:-1] |= heavy[:-1] & heavy[1:]
    return int(np.argmax(broken)) if broken.any() else len(broken)
