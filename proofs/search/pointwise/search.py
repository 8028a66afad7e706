"""How hard to try, and what has been tried."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.checker.pointwise.canonical import Canonical
from itocheck.proofs.checker.pointwise.context import Context
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.evidence import Evidence, Goal, Rejected
from itocheck.proofs.goals import Entailment, Obligation
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.relations import Relation

BRIEF = 1.0  # seconds for a short polynomial problem in a first sweep
MOST_REMEMBERED = 50_000
# A guess may divide by zero, or hand SymPy a number that is not real.
DEAD_ENDS = (Unsupported, Rejected, ArithmeticError, TypeError, ValueError)

_proved: dict[Goal, Evidence] = {}
_failed: dict[Goal, tuple[int, int, float]] = {}
_tested: dict[Goal, bool] = {}


@dataclass(frozen=True)
class Search:
    """`depth` bounds how far side conditions may need side conditions of their own, `tactics` how
    far tactics may nest, and `patience` the seconds for one polynomial problem. Those that
    took longer are listed in `interrupted`."""

    method: Callable[[Any, Search], Evidence | None]
    budget: Budget
    depth: int = 4
    tactics: int = 3
    patience: float = BRIEF
    interrupted: list[Goal] = field(default_factory=list, compare=False)

    @property
    def side(self) -> Search:
        """The search for a side condition."""
        return replace(self, depth=self.depth - 1, tactics=0, patience=min(self.patience, 3 * BRIEF))

    @property
    def plain(self) -> Search:
        return replace(self, tactics=0)

    @property
    def nested(self) -> Search:
        return replace(self, tactics=self.tactics - 1)

    def settle(self, goal: Goal) -> Evidence | None:
        if (evidence := _proved.get(goal)) is not None:
            return evidence
        left = self.budget.left
        if not left or self.depth < 0:
            return None
        effort = (0, 0) if isinstance(goal, Entailment) else (self.depth, self.tactics)
        depth, tactics, patience = _failed.get(goal, (-1, -1, 0.0))
        if depth >= effort[0] and tactics >= effort[1] and patience >= min(self.patience, left):
            self.interrupted.extend([goal] * (patience != inf))
            return None
        before = len(self.interrupted)
        try:
            evidence = self.method(goal, self)
        except DEAD_ENDS:
            evidence = None
        if evidence is not None:
            _proved[goal] = evidence
        elif not self.budget.spent:
            _failed[goal] = (*effort, inf if len(self.interrupted) == before else min(self.patience, left))
        return evidence

    def apply(self, goal: Goal, rule: str, /, **data: Any) -> Evidence | None:
        """Evidence by one rule, if it applies and all its premises can be settled."""
        if (evidence := _proved.get(goal)) is not None:
            return evidence
        try:
            premises = premises_of(goal, Evidence(rule, data))
        except Rejected:
            return None
        parts = []
        for premise in premises:
            if (part := self.settle(premise.goal)) is None:
                return None
            parts.append(part)
        return _proved.setdefault(goal, Evidence(rule, data, tuple(parts)))

    def known(self, goal: Goal) -> Evidence | None:
        return _proved.get(goal)

    def once(self, goal: Goal, test: Callable[[], bool]) -> bool:
        if goal not in _tested:
            _tested[goal] = test()
        return _tested[goal]

    def shows(self, context: Context, relation: Relation) -> bool:
        """Whether the relation is proved to be defined and true."""
        if context.certain(relation):
            return True
        if context.evident(relation.negated()):
            return False
        return self.settle(Obligation(context.setting, relation)) is not None

    def derives(self, context: Context, relation: Relation, rule: str, /, **data: Any) -> bool:
        return self.apply(WhereDefined(context.setting, relation), rule, **data) is not None

    def canonical(self, context: Context) -> Canonical:
        return Canonical(context.model, lambda relation: self.side.shows(context, relation))


def forget(beyond: int = 0) -> None:
    """Empty the memory if it holds more goals than this."""
    if len(_proved) + len(_failed) > beyond:
        _proved.clear()
        _failed.clear()
        _tested.clear()
