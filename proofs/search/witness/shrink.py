"""Replace the values of a point by the simplest fractions that keep what is wanted of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy as sp

from itocheck.proofs.search.witness.quadrature import Array
from itocheck.symbolic.nodes import Expr

Test = Callable[[Array], Array]
_POSITIVE = (1, 2, 1 / 2, 3, 1 / 3, 4, 1 / 4, 5, 1 / 5, 3 / 2, 2 / 3, 10, 1 / 10, 3 / 4, 9 / 10)
POOL = np.array([0, *_POSITIVE, *(-value for value in _POSITIVE[:5])], dtype=float)
ROUNDS = 30


@lru_cache(maxsize=1 << 14)
def _fraction(value: float) -> Fraction:
    small = Fraction(value).limit_denominator(3600)
    return small if abs(value) < 1e6 and float(small) == value else Fraction(repr(value))


def rational(value: float) -> Expr:
    """The small fraction or the short decimal that the float stands for."""
    return sp.Rational(*_fraction(float(value)).as_integer_ratio())


@lru_cache(maxsize=1 << 14)
def cost(value: float) -> float:
    """About the bits needed to write the value, with trailing zeros at half price.

    Of 0 and 1, which are equally simple, 1 is the generic one.
    """
    if not value:
        return 0.01
    parts = _fraction(abs(value)).as_integer_ratio()
    bits = sum(math.log2(part * int(str(part).rstrip("0"))) for part in parts) / 2
    return bits + 0.5 * (value < 0) + 0.1 * (parts[1] > 1)


def by_simplicity(points: Array) -> Array:
    """The order of the columns, by a quick estimate of their cost."""
    sizes = np.abs(np.log2(np.abs(np.where(points == 0, 1.01, points))))
    untidy = np.abs(points * 60 - np.round(points * 60)) > 1e-9 * np.abs(points)
    return np.argsort(np.sum(sizes + 3 * untidy + 0.5 * (points < 0), axis=0), kind="stable")


def rounded(points: Array, digits: int) -> Array:
    return np.array([float(f"{value:.{digits - 1}e}") for value in points.ravel().tolist()]).reshape(
        points.shape
    )


def shrink(point: Array, wanted: Test, random: np.random.Generator, tries: int) -> Array:
    """`wanted` takes points as columns. `tries` is the size of a batch of joint changes; 0 makes none."""
    if not point.size:
        return point
    if tries:
        point = _contracted(point, wanted, random, tries)
    roundings = np.stack([*(rounded(point, digits) for digits in (1, 2, 3, 5, 8, 12)), point], axis=1)
    point = roundings[:, np.argmax(wanted(roundings) | (np.arange(7) == 6))]
    failures = 0
    for _ in range(ROUNDS):
        simpler = _one_at_a_time(point, wanted)
        if simpler is None:
            simpler = _jointly(point, wanted, random, tries)
        if simpler is not None:
            point = simpler
        elif (failures := failures + 1) > (3 if tries else 0):
            break
    return point


def _contracted(point: Array, wanted: Test, random: np.random.Generator, tries: int) -> Array:
    """Bring extreme values towards 1 together, since they often balance one another."""
    for _ in range(12):
        if np.all((point == 0) | (np.abs(np.log10(np.abs(point))) <= 1)):
            break
        shape = (point.size, tries)
        chosen = random.random(shape) < random.choice([0.1, 0.3, 0.6, 1.0], tries)
        powers = np.sign(point)[:, None] * np.abs(point)[:, None] ** random.uniform(0, 1, tries)
        scaled = point[:, None] * np.exp(random.normal(0, 3, tries))
        trials = np.where(chosen, np.where(np.arange(tries) % 3, powers, scaled), point[:, None])
        kept = np.column_stack([point, trials[:, wanted(trials)]])
        point = kept[:, by_simplicity(kept)[0]]
    return point


@lru_cache(maxsize=1 << 12)
def _simpler(value: float) -> tuple[float, ...]:
    options = POOL.tolist()
    if value:
        decade = math.log10(abs(value))
        powers = {
            *(round(decade * share) for share in (0.25, 0.5, 0.75)),
            math.floor(decade),
            math.ceil(decade),
        }
        options += [math.copysign(float(f"1e{power}"), value) for power in powers]
        options += [float(f"{value * scale:.0e}") for scale in (0.5, 0.8, 1.25, 2)]
        options += [float(f"{value:.{digits}e}") for digits in (0, 1, 2, 3, 4, 6, 9, 12)]
        options += [float(Fraction(value).limit_denominator(limit)) for limit in (1, 4, 10, 30, 100, 1000)]
    return tuple(
        sorted({x for x in options if math.isfinite(x) and cost(x) < cost(value)}, key=lambda x: (cost(x), x))
    )


def _one_at_a_time(point: Array, wanted: Test) -> Array | None:
    """Find each value's best change, and then make as many of those as go together."""
    changes = [(row, option) for row, value in enumerate(point.tolist()) for option in _simpler(value)]
    if not changes:
        return None
    trials = np.repeat(point[:, None], len(changes), axis=1)
    trials[[row for row, _ in changes], np.arange(len(changes))] = [option for _, option in changes]
    best: dict[int, float] = {}
    for k in np.flatnonzero(wanted(trials)).tolist():
        best.setdefault(*changes[k])
    if not best:
        return None
    order = sorted(best, key=lambda row: cost(best[row]) - cost(float(point[row])))
    trials = np.repeat(point[:, None], len(order), axis=1)
    for k, row in enumerate(order):
        trials[row, k:] = best[row]
    return trials[:, np.flatnonzero(wanted(trials) | (np.arange(len(order)) == 0))[-1]]


def _jointly(point: Array, wanted: Test, random: np.random.Generator, tries: int) -> Array | None:
    costs = np.array([cost(value) for value in point.tolist()])
    if not tries or costs.max() < 1.2:
        return None
    shape = (point.size, tries)
    picks = np.minimum(random.integers(POOL.size, size=shape), random.integers(POOL.size, size=shape))
    chosen = random.random(shape) < random.choice([1.5, 3, 6], tries) / point.size
    chosen[random.choice(point.size, tries, p=costs / costs.sum()), np.arange(tries)] = True
    totals = np.where(chosen, np.array([cost(x) for x in POOL.tolist()])[picks], costs[:, None]).sum(axis=0)
    trials = np.where(chosen, POOL[picks], point[:, None])
    totals = np.where(wanted(trials), totals, np.inf)
    return trials[:, np.argmin(totals)] if totals.min() < costs.sum() - 1e-6 else None
