"""A population of points that first finds the admissible region, and then climbs towards a target in it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from itocheck.proofs.search.witness.floats import Floats
from itocheck.proofs.search.witness.margins import read
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.proofs.search.witness.regions import Region, is_simple
from itocheck.symbolic.relations import Relation

POINTS_FOR_AN_UNKNOWN = 64
GENERATION_WORK = 12_000
STEPS = np.array([0.01, 0.1, 0.3, 1.0, 1.0, 3.0, 8.0])


@dataclass
class Batch:
    """`margin` is that of the target that comes closest to being met, and `gap` is that target's gap."""

    points: Array
    shortfall: Array
    margin: Array
    gap: Array
    tied: Array
    floats: Floats | None = None

    @property
    def admissible(self) -> Array:
        return self.shortfall == 0

    @property
    def hits(self) -> Array:
        return self.admissible & (self.margin > 0)

    @property
    def fitness(self) -> Array:
        return np.where(self.admissible, self.margin, -3 - self.shortfall)

    def take(self, columns: Array) -> Batch:
        return Batch(*(part[..., columns] for part in self._parts))

    def replaced(self, other: Batch, where: Array) -> Batch:
        return Batch(*(np.where(where, new, old) for new, old in zip(other._parts, self._parts, strict=True)))

    @property
    def _parts(self) -> tuple[Array, ...]:
        return self.points, self.shortfall, self.margin, self.gap, self.tied


def assess(region: Region, targets: Sequence[Relation], points: Array) -> Batch:
    """With no targets, every admissible point is a hit."""
    floats = region.floats(points)
    shortfall = region.shortfall(points, floats)
    margin = np.full(shortfall.shape, -2.0 if targets else 1.0)
    gap, tied = np.zeros(shortfall.shape), np.zeros(shortfall.shape, bool)
    for target in targets:
        reading = read(target, floats)
        margin, gap = np.maximum(margin, own := reading.margin), np.where(own > margin, reading.gap, gap)
        if target.sense in (">=", "=="):
            tied |= reading.tied(is_simple(points))
    return Batch(points, shortfall, margin, gap, tied & (shortfall == 0), floats)


def population_size(region: Region, targets: Sequence[Relation], random: np.random.Generator) -> int:
    """As many points as keep a generation cheap. Nested integrals leave room for few."""
    costs = []
    for count in (1, 4):
        before = region.meter.work
        assess(region, targets, region.box.draw(count, random))
        costs.append(region.meter.work - before)
    each = max((costs[1] - costs[0]) / 3, 1e-3)
    largest = np.clip(POINTS_FOR_AN_UNKNOWN * len(region.family.unknowns), 384, 2048)
    return int(np.clip(max(GENERATION_WORK, costs[0]) / each, 12, largest))


def generations(
    region: Region,
    targets: Sequence[Relation],
    size: int,
    random: np.random.Generator,
    seeds: Array | None = None,
) -> Iterator[Batch]:
    """Each batch of new points, without end. `seeds` are points to start from, with NaN for open values."""
    points = region.box.draw(size, random, simple_share=0.6)
    points[:, 0] = region.box.place(np.ones_like(region.box.lower), np.False_)[:, 0]
    if seeds is not None:
        kept = seeds[:, : size // 2]
        points[:, 1 : 1 + kept.shape[1]] = np.where(np.isnan(kept), points[:, 1 : 1 + kept.shape[1]], kept)
    region.repair(points, random, sweeps=3)
    parents = assess(region, targets, points)
    yield parents
    if not points.size:
        return
    for age in range(1, 10**9):
        if targets and age % 4 == 0 and parents.admissible.any():
            children = _vertices(region, targets, parents, random)
            better = children.admissible & (children.gap > parents.gap) & (children.margin > -2)
        else:
            points = _mutated(region, parents.points, random)
            region.repair(points, random, sweeps=1)
            children = assess(region, targets, points)
            better = _improves(children, parents)
        yield children
        parents = _selected(parents.replaced(children, better), random)


def _improves(children: Batch, parents: Batch) -> Array:
    """Terms that cancel push the margin towards 0 as they grow, and any gap nears 0 as all values shrink.
    So that neither false summit holds all points, some follow the margin, some the gap, and some wander."""
    role = np.arange(children.shortfall.size) % 4
    valued = children.admissible & (children.margin > -2)
    by_gap = (role == 2) & valued & parents.admissible & (parents.margin > -2)
    return np.where(by_gap, children.gap > parents.gap, children.fitness >= parents.fitness) | (
        (role == 0) & valued
    )


def _selected(batch: Batch, random: np.random.Generator) -> Batch:
    """Some points give way to a fitter rival: most of those outside the region, and a few inside."""
    size = batch.shortfall.size
    fitness = batch.fitness
    rivals = random.integers(size, size=(3, size))
    rival = rivals[np.argmax(fitness[rivals], axis=0), np.arange(size)]
    if batch.admissible.any():
        rival = np.where(
            batch.admissible[rival], rival, random.choice(np.flatnonzero(batch.admissible), size)
        )
    chance = np.where(fitness <= -2, 0.4, 0.15 * (np.arange(size) % 2))
    return batch.take(
        np.where((random.random(size) < chance) & (fitness[rival] > fitness), rival, np.arange(size))
    )


def _mutated(region: Region, points: Array, random: np.random.Generator) -> Array:
    """Each point changes a few of its values, all in one of several ways."""
    (rows, size), box = points.shape, region.box
    region.meter.work += 500 + points.size / 4
    chosen = random.random((rows, size)) < random.choice([0, 1 / rows, 2 / rows, 0.3, 0.6, 1.0], size)
    chosen[random.integers(rows, size=size), np.arange(size)] = True
    nearest_end = np.where(np.abs(points - box.lower) <= np.abs(points - box.upper), box.lower, box.upper)
    origin = np.where(np.isfinite(nearest_end), nearest_end, 0.0)
    steps, noise = random.choice(STEPS, size), random.standard_normal((rows, size))
    others = points[random.integers(rows, size=(rows, size)), np.arange(size)]
    ways = (
        origin + (points - origin) * np.exp(steps * noise),
        origin + (points - origin) * np.exp(steps * noise[0]),
        box.draw(size, random),
        others * np.where(noise[0] > 0, 1.0, np.exp(0.1 * steps * noise)),
        points + steps * noise * (np.abs(others) + np.abs(points)) / 8,
        -points,
    )
    moved = np.choose(random.choice([0, 0, 0, 1, 1, 2, 2, 2, 3, 4, 4, 5], size), ways)
    # Every fourth point is a fresh draw.
    chosen[:, ::4], moved[:, ::4] = True, ways[2][:, ::4]
    usable = box.contains(moved) & ((moved == 0) | (np.abs(np.log10(np.abs(moved))) < 40))
    return np.where(chosen, np.where(usable, moved, ways[2]), points)


def _vertices(
    region: Region, targets: Sequence[Relation], parents: Batch, random: np.random.Generator
) -> Batch:
    """Along one unknown, the top of the parabola through three values of the gap. On a quadratic form
    this is Gauss-Seidel's iteration, which runs off along a direction of the wrong sign if there is one."""
    rows, size = parents.points.shape
    place = random.integers(rows, size=size), np.arange(size)
    value = parents.points[place]
    step = np.where(value == 0, 1.0, value) / 4

    def moved(to: Array) -> Batch:
        points = parents.points.copy()
        points[place] = np.where(np.isfinite(to), to, value)
        return assess(region, targets, points)

    before, after = moved(value - step).gap, moved(value + step).gap
    bend = before + after - 2 * parents.gap
    shift = np.where(bend < 0, (before - after) / (2 * bend), 3 * np.sign(after - before))
    return moved(value + shift * step)
