"""Varied admissible points, for theorems that need an instance and for simulation."""

from __future__ import annotations

from contextlib import suppress
from itertools import chain, islice, zip_longest

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.witness.families import STYLES, families
from itocheck.proofs.search.witness.hunt import Hunt, Lead
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.proofs.search.witness.regions import Region
from itocheck.proofs.search.witness.shrink import rounded
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.relations import Relation

SAMPLED_STYLES = 5
WORK = 60_000
# The standard deviation of a point's values, in decades. Points take these in turn.
SPREADS, MODERATE_SPREADS = (0.4, 0.8, 1.5, 3.0), (0.25, 0.45)
MODERATE_DECADES = 1.3
EDGE_SHARE = 4


def sample(setting: Setting, count: int, budget: Budget, moderate: bool = False) -> list[Assignment]:
    """Up to `count` distinct points, admissible as far as floats can tell, in short decimals.

    They follow a scrambled Sobol sequence across scales, and every fourth is moved next to an edge of
    the region. `moderate` prefers values within a factor of 20 of 1, which a simulation can follow.
    """
    hunt = Hunt((), budget)
    watched = [Relation(coefficient, "==") for coefficient in setting.model.coefficients]
    rows = []
    with np.errstate(all="ignore"):
        for family in islice(families(setting, watched, styles=STYLES[:SAMPLED_STYLES]), count):
            region = Region(family, hunt.meter)
            with suppress(Unsupported):
                rows.append([Lead(region, point) for point in spread_points(region, hunt, count, moderate).T])
    found: list[Assignment] = []
    for lead in filter(None, chain.from_iterable(zip_longest(*rows))):
        if len(found) == count or (found and budget.spent):
            break
        with suppress(Unsupported, ValueError):
            found.append(lead.realise())
    return found


def spread_points(region: Region, hunt: Hunt, count: int, moderate: bool) -> Array:
    rows = len(region.family.unknowns)
    if region.hopeless() or not rows:
        return np.zeros((rows, 0 if region.hopeless() else 1))
    drawn = _sobol(region, hunt.random, max(64, 4 * count), MODERATE_SPREADS if moderate else SPREADS)
    inside = admissible(region, drawn)
    region.repair(drawn, hunt.random, sweeps=3)
    # A repaired point often lies at an edge, which is no moderate place.
    order = np.argsort(~inside if moderate else np.zeros(inside.size), kind="stable")
    points = drawn[:, order[admissible(region, drawn)[order]]]
    if inside.any() and not inside.all() and not moderate:
        edge = points[:, 1::EDGE_SHARE]
        edge[...] = near_edge(
            region, edge, _sobol(region, hunt.random, edge.shape[1], SPREADS)[:, : edge.shape[1]]
        )
    if np.sum(_extremity(region, points) <= (MODERATE_DECADES if moderate else np.inf)) < count:
        more = [batch.points[:, batch.admissible] for batch in hunt.batches(region, WORK, size=256)]
        points = np.hstack([points, hunt.random.permutation(np.hstack([points[:, :0], *more]), axis=1)])
    if moderate:
        points = points[
            :, np.argsort(np.maximum(_extremity(region, points), MODERATE_DECADES), kind="stable")
        ]
    points = points[:, : 2 * count]
    for digits in (6, 4, 3, 2):
        short = rounded(points, digits)
        points = np.where(admissible(region, short), short, points)
    return points[:, np.sort(np.unique(points, axis=1, return_index=True)[1])][:, :count]


def _sobol(region: Region, random: np.random.Generator, count: int, spreads: tuple[float, ...]) -> Array:
    from scipy.special import ndtri
    from scipy.stats import qmc

    rows = len(region.family.unknowns)
    unit = qmc.Sobol(2 * rows, seed=random).random_base2(max(count - 1, 1).bit_length()).T
    exponents = ndtri(np.clip(unit[:rows], 1e-6, 1 - 1e-6)) * np.resize(spreads, unit.shape[1])
    return region.box.place(10.0**exponents, unit[rows:] < 0.5)


def admissible(region: Region, points: Array) -> Array:
    return region.shortfall(points, region.floats(points)) == 0


def near_edge(region: Region, inside: Array, others: Array) -> Array:
    """Bisect towards other points. Where those lie outside the region, this ends just within its edge."""
    for _ in range(8):
        middle = np.where(
            inside * others > 0, np.sign(inside) * np.sqrt(inside * others), (inside + others) / 2
        )
        good = admissible(region, middle)
        inside, others = np.where(good, middle, inside), np.where(good, others, middle)
    return inside


def _extremity(region: Region, points: Array) -> Array:
    """How many decades a point's most extreme value lies from 1. Zeros do not count."""
    floats = region.floats(points)
    values = np.vstack(
        np.broadcast_arrays(*points, *(floats.of(name)[0] for name in region.family.template.solved))
    )
    return np.max(np.abs(np.log10(np.abs(np.where(values == 0, 1, values)))), axis=0)
