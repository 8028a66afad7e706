"""One search, over several families, for admissible points that meet a target."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.search.witness.explore import Batch, assess, generations, population_size
from itocheck.proofs.search.witness.families import Family
from itocheck.proofs.search.witness.floats import Meter
from itocheck.proofs.search.witness.quadrature import Array
from itocheck.proofs.search.witness.regions import Region
from itocheck.proofs.search.witness.shrink import by_simplicity, rational, shrink
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Symbol
from itocheck.symbolic.relations import Relation

LIFETIME = 48
ALARMS = 2


@dataclass(frozen=True)
class Lead:
    """A point of a region that floats find promising. A `tie` meets its target with equality, if at all."""

    region: Region
    point: Array
    tie: bool = False

    def realise(self) -> Assignment:
        family = self.region.family
        return family.template.realise(dict(zip(family.unknowns, map(rational, self.point), strict=True)))


@dataclass
class Hunt:
    """A point must meet one of `targets`, or none if there are none. Callers silence NumPy's warnings."""

    targets: Sequence[Relation]
    budget: Budget
    scenarios: Sequence[Assignment] = ()
    admissible: int = 0
    obstacle: str = ""
    meter: Meter = field(default_factory=Meter)

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.budget.seed)
        self.inside: dict[Symbol, Array] = {}
        self.sizes: dict[Region, int] = {}

    def candidates(self, families: Iterable[Family], work: float) -> Iterator[tuple[Assignment, Lead]]:
        """Exact points for the checker: each lead in its simplest form, and then as it was found."""
        for lead in self.leads(families, work):
            simple = self._shrunk(lead)
            for version in (simple,) if np.array_equal(simple.point, lead.point) else (simple, lead):
                try:
                    yield version.realise(), version
                except (Unsupported, ValueError) as refusal:
                    self.obstacle = str(refusal)

    def leads(self, families: Iterable[Family], work: float) -> Iterator[Lead]:
        """Spend about this much work on each family."""
        for family in families:
            if self.budget.spent:
                return
            try:
                yield from self._leads_in(Region(family, self.meter), work)
            except Unsupported as refusal:
                self.obstacle = str(refusal)

    def batches(self, region: Region, work: float, size: int = 0) -> Iterator[Batch]:
        """Generations until the work is done. A population that has had its time starts afresh."""
        if region.hopeless():
            return
        limit = self.meter.work + work
        size = (size or self._size(region)) if region.family.unknowns else 1
        seeds = self._seeds(region.family)
        while True:
            for batch in islice(generations(region, self.targets, size, self.random, seeds), LIFETIME):
                seeds = None
                self.admissible += int(np.sum(batch.admissible & (batch.margin > -2)))
                if batch.admissible.any():
                    self.inside = dict(
                        zip(region.family.unknowns, batch.points[:, batch.admissible], strict=True)
                    )
                yield batch
                if self.meter.work > limit or self.budget.spent or not region.family.unknowns:
                    return

    def _size(self, region: Region) -> int:
        if region not in self.sizes:
            self.sizes[region] = population_size(region, self.targets, self.random)
        return self.sizes[region]

    def _seeds(self, family: Family) -> Array:
        """The file's scenarios, and the last admissible points: a narrow region is found only once."""
        count = max(map(len, self.inside.values()), default=0)
        earlier = [self.inside.get(name, np.full(count, np.nan)) for name in family.unknowns]
        scenarios = [_seed(family, scenario).repeat(2, axis=1) for scenario in self.scenarios]
        return np.hstack([*scenarios, np.reshape(earlier, (len(family.unknowns), count))])

    def _leads_in(self, region: Region, work: float) -> Iterator[Lead]:
        alarms, ties = 0, []
        for batch in self.batches(region, work, size=0 if self.targets else 128):
            if batch.hits.any():
                hits = batch.take(batch.hits)
                # If the simplest hit was a false alarm, the widest margin is the next to try.
                yield Lead(
                    region,
                    hits.points[:, np.argmax(hits.margin) if alarms else by_simplicity(hits.points)[0]],
                )
                if (alarms := alarms + 1) >= ALARMS:
                    return
            ties.append(batch.points[:, batch.tied])
        if ties and (tied := np.hstack(ties)).shape[1]:
            yield Lead(region, tied[:, by_simplicity(tied)[0]], tie=True)

    def _shrunk(self, lead: Lead) -> Lead:
        size = min(self._size(lead.region), 512) if self.targets else 256

        def wanted(points: Array) -> Array:
            if self.budget.spent:
                return np.zeros(points.shape[1], bool)
            parts = (points[:, k : k + 2 * size] for k in range(0, points.shape[1], 2 * size))
            batches = (assess(lead.region, self.targets, part) for part in parts)
            return np.concatenate([batch.tied if lead.tie else batch.hits for batch in batches])

        return Lead(
            lead.region, shrink(lead.point, wanted, self.random, size if self.targets else 64), lead.tie
        )


def _seed(family: Family, scenario: Assignment) -> Array:
    values = {
        **{state: path for state, path in scenario.history.items() if path.is_Rational},
        **scenario.values,
    }
    known = (values.get(name) for name in family.unknowns)
    return np.array([float(value) if value is not None and value.is_Rational else np.nan for value in known])[
        :, None
    ]
