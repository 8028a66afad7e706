"""The weakest conjunction of candidate conditions that no counterexample meets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.goals import Hints, Obligation, Problem, Setting
from itocheck.proofs.repair.clouds import Cloud, Mask
from itocheck.proofs.repair.rings import factors_of
from itocheck.proofs.repair.wording import is_raw, strictly
from itocheck.proofs.search import witness
from itocheck.proofs.statements import Pointwise
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.nodes import Expr
from itocheck.symbolic.relations import Relation

MOST_CONDITIONS = 5
LONGEST_CONDITION = 90
BRANCHES = 400
ROUNDS = 25
OFFERS = 3
Refuter = Callable[[Sequence[Relation]], Assignment | None]


def both_ways(gaps: Iterable[Expr], sense: str = ">=") -> list[Relation]:
    short = [
        gap for gap in dict.fromkeys(gaps) if gap.free_symbols and sp.count_ops(gap) <= LONGEST_CONDITION
    ]
    return list(dict.fromkeys(Relation(side * gap, sense) for gap in short for side in (1, -1)))


def truth_table(cloud: Cloud, pool: Sequence[Relation]) -> Mask:
    return np.array([cloud.holds([entry]) for entry in pool], dtype=bool).reshape(len(pool), len(cloud))


@lru_cache(maxsize=1 << 12)
def _length(relation: Relation) -> float:
    return 3 + sp.count_ops(relation.gap) + (relation.sense == ">") / 2


def widest(pool: Sequence[Relation], inside: Mask, bad: Mask) -> list[Relation] | None:
    """The conjunction that keeps most columns of `inside` and none of `bad`, by branch and bound.

    Each row is the truth of one condition. Of equals, the shortest wins.
    """
    sizes = list(map(_length, pool))
    best: list[int] | None = None
    record, effort = (1, -np.inf), BRANCHES

    def extend(chosen: list[int], kept: Mask, left: Mask, allowed: Mask) -> None:
        nonlocal best, record, effort
        score = (int(kept.sum()), -sum(sizes[k] for k in chosen))
        if score <= record or effort <= 0:
            return
        if not left.any():
            best, record = chosen, score
            return
        effort -= 1
        volumes = (inside & kept).sum(axis=1)
        excluding = ~bad[:, left] & (allowed & (volumes >= record[0]))[:, None]
        options = np.flatnonzero(excluding[:, np.argmin(excluding.sum(axis=0))])
        allowed = allowed.copy()
        for k in (
            sorted(options, key=lambda k: (-volumes[k], sizes[k])) if len(chosen) < MOST_CONDITIONS else ()
        ):
            allowed[k] = False
            extend([*chosen, int(k)], kept & inside[k], left & bad[k], allowed)

    extend([], *(np.ones(size, dtype=bool) for size in (inside.shape[1], bad.shape[1], len(pool))))
    return None if best is None else [pool[k] for k in sorted(best)]


def counterexample(setting: Setting, relations: Sequence[Relation], budget: Budget) -> Assignment | None:
    for relation in relations:
        if (point := witness.violates(Obligation(setting, relation), budget)) is not None:
            return point
    found = witness.refute(Problem(setting, Pointwise(tuple(relations))), Hints(), budget.share(0.3, 1.5))
    return found.witness if found.evidence else None


def sufficient(
    refute: Refuter,
    pool: Sequence[Relation],
    cloud: Cloud,
    failing: Mask,
    budget: Budget,
) -> Iterator[list[Relation]]:
    """Conjunctions from the pool under which no counterexample turns up, weakest first.

    `failing` marks the points of the cloud that are counterexamples already.
    """
    pool = [entry for entry in pool if cloud.holds(strictly([entry])).any()]
    inside = truth_table(cloud, pool)
    bad, offers = inside[:, failing], 0
    for _ in range(ROUNDS):
        if budget.spent or offers == OFFERS or (chosen := widest(pool, inside, bad)) is None:
            return
        if (point := refute(chosen)) is not None:
            column = truth_table(Cloud([point]), pool)
            # Rounding may put the point just outside the conditions under which it was found.
            column[[pool.index(entry) for entry in chosen]] = True
            bad = np.hstack([bad, column])
            continue
        yield chosen
        if not chosen:
            return
        offers += 1
        inside[pool.index(max(chosen, key=_length))] = False


def simplified(
    setting: Setting, relations: Sequence[Relation], cloud: Cloud, budget: Budget
) -> list[Relation]:
    """Seemingly the same region, by irreducible conditions of which none follows from the others."""
    plain = []
    for relation in relations:
        pool = both_ways(factors_of(relation.gap), relation.sense) if is_raw(relation) else []
        inside, wanted = truth_table(cloud, pool), cloud.holds(relations)
        found = widest(pool, inside[:, wanted], inside[:, ~cloud.holds([relation])]) if pool else None
        exact = found and cloud.holds(found)[wanted].all()
        plain += found if found and exact else [relation]
    kept = list(dict.fromkeys(plain))
    for relation in sorted(kept, key=_length, reverse=True):
        others = [entry for entry in kept if entry != relation]
        implied = cloud.holds([relation])[cloud.holds(others)].all()
        if implied and counterexample(setting.assuming(*others), [relation], budget) is None:
            kept = others
    return kept
