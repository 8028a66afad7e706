"""Which search meets which instance. Costly ones go first where the typical state breaks a long-run bound."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from itocheck.proofs.budget import Budget
from itocheck.proofs.search.converses import excursions, foster, logic
from itocheck.proofs.search.converses.driver import Search
from itocheck.proofs.search.converses.plans import Case
from itocheck.proofs.search.converses.skeleton import excess
from itocheck.proofs.statements import LongRun
from itocheck.symbolic.assignment import Assignment

# A case, the values that make it, and whether those come from a hint.
Instance = tuple[Case, Assignment, bool]

# Instances are ranked in batches, so that a short budget still reaches the costly searches.
BATCH, BEST_OF_BATCH, OPPOSED = 12, 5, 4
QUICK_LOOKS, QUICK_SUSPECTS = 6, 3
LEAST_EXCESS, CLEAR_EXCESS = 0.01, 0.2


@dataclass
class Schedule:
    budget: Budget
    thorough: bool
    tried: list[Instance] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)

    def attempts(self, search: Search, instances: Iterable[Instance]) -> Iterator[tuple[Search, Instance]]:
        planners = (excursions.large_excursions, excursions.escape, foster.drift_bound)
        drifting = Search(self.budget, theorems=0, patience=3, costly=planners)
        for instance in instances:
            self.tried.append(instance)
            yield search, instance
            if self.thorough and len(self.tried) % BATCH == 0:
                yield from self._batch(drifting)
        if not self.tried or not isinstance(self.tried[0][0].problem.statement, LongRun):
            return
        if self.thorough:
            yield from self._batch(drifting)
            yield from self._opposed()
            return
        self._rank(QUICK_LOOKS)
        quick = Search(self.budget, theorems=1, costly=(logic.screened_opposite, foster.drift_bound))
        yield from ((quick, self.tried[k]) for k in self._suspects()[:QUICK_SUSPECTS])

    def _rank(self, count: int) -> list[int]:
        """Score the next instances, and list them with the clearest failure first."""
        first = len(self.scores)
        for case, _, _ in self.tried[first : first + count]:
            self.scores.append(-1.0 if self.budget.spent else min(excess(case), CLEAR_EXCESS))
        return sorted(range(first, len(self.scores)), key=lambda k: -self.scores[k])

    def _suspects(self) -> list[int]:
        """Among clear failures the earlier instances come first, since they have the plainer numbers."""
        found = (k for k, score in enumerate(self.scores) if score > LEAST_EXCESS)
        return sorted(found, key=lambda k: -self.scores[k])

    def _batch(self, drifting: Search) -> Iterator[tuple[Search, Instance]]:
        if isinstance(self.tried[0][0].problem.statement, LongRun):
            count = BEST_OF_BATCH if not self.scores else 1
            drifting.budget = self.budget.share(0.35)
            yield from ((drifting, self.tried[k]) for k in self._rank(BATCH)[:count])

    def _opposed(self) -> Iterator[tuple[Search, Instance]]:
        opposing = Search(self.budget, 2 * OPPOSED + 4, OPPOSED + 2, (logic.opposite_bounds,))
        first = range(len(self.tried))[:OPPOSED]
        hinted = (k for k in first if self.tried[k][2])
        yield from (
            (opposing, self.tried[k]) for k in dict.fromkeys([*hinted, *self._suspects()[:2], *first])
        )
