"""Reading drafts, and putting them to the ordinary checker."""

from __future__ import annotations

import math
import os
import signal
import traceback
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import sympy as sp

from itocheck.proofs.budget import Budget, Overrun, alarm
from itocheck.proofs.checker.core import check
from itocheck.proofs.decide import decide
from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.problems import hints_for, prepare
from itocheck.proofs.repair.clouds import Cloud, cloud_of, is_constant, on_parameters
from itocheck.proofs.repair.drafts import Desk, Draft
from itocheck.proofs.repair.rings import cancelled, shortest
from itocheck.proofs.repair.wording import Chain, abbreviated, phrase, strictly, with_absolute_values
from itocheck.proofs.search import pointwise, witness
from itocheck.proofs.verdicts import Verdict
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.generator import expand_operators
from itocheck.symbolic.nodes import Expr, Int, Operator, Symbol
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Guard, Relation
from itocheck.symbolic.signs import is_undefined
from itocheck.symbolic.substitute import substitute

T = TypeVar("T")
OBLIGATION_SECONDS = 3.0
LARGEST_ABBREVIATION = 60


class Case:
    """A draft, read."""

    def __init__(self, shop: Workshop, draft: Draft) -> None:
        self.shop, self.desk, self.draft, self.budget = shop, shop.desk, draft, shop.budget
        self.claim = shop.desk.claim(draft)
        self.problem, self.hints = prepare(self.claim), hints_for(self.claim)
        self.setting, self.model = self.problem.setting, self.problem.setting.model

    @cached_property
    def chain(self) -> Chain:
        return Chain.of(self.draft.statement)

    @cached_property
    def cloud(self) -> Cloud:
        return self.shop.cloud(on_parameters(self.setting))

    @cached_property
    def names(self) -> dict[str, Expr]:
        """The abbreviations without operators, as the scenario leaves them."""
        found = {}
        for name, meaning in self.desk.definitions.items():
            if meaning.has(Operator) or sp.count_ops(meaning) > LARGEST_ABBREVIATION:
                continue
            try:
                value = substitute(meaning, self.claim.scenario, self.claim.model)
            except Unsupported:
                continue
            if not is_undefined(value) and value.free_symbols:
                found[name] = normal_form(value, self.model) if value.has(Int) else value
        return found

    def expression(self, source: str, *extra: Symbol) -> Expr:
        """A formula in the terms of the problem."""
        fixed = substitute(self.desk.term(source, *extra), self.claim.scenario, self.claim.model)
        return expand_operators(self.model, fixed)[0]

    def relations(self, source: str) -> list[Relation]:
        chain = Chain.of(source)
        sides = [self.expression(side) for side in chain.sides]
        return [Relation(*parts) for parts in zip(sides, chain.signs, sides[1:], strict=False)]

    def formula(self, expression: Expr) -> str:
        return text(abbreviated(shortest(expression), self.names))

    def phrases(self, relations: Sequence[Relation]) -> list[str]:
        names = {name: value for name, value in self.names.items() if is_constant(self.model, value)}
        return [phrase(relation, names, self.cloud) for relation in with_absolute_values(relations)]


class Workshop:
    def __init__(self, desk: Desk, budget: Budget) -> None:
        self.desk, self.budget = desk, budget
        self._cases: dict[Draft, Case] = {}
        self._clouds: dict[Setting, Cloud] = {}
        self._verdicts: dict[Draft, Verdict] = {}

    def open(self, draft: Draft) -> Case:
        if draft not in self._cases:
            self._cases[draft] = Case(self, draft)
        return self._cases[draft]

    def cloud(self, setting: Setting) -> Cloud:
        if setting not in self._clouds:
            self._clouds[setting] = cloud_of(setting, self.budget)
        return self._clouds[setting]

    def verdict(self, draft: Draft, seconds: float) -> Verdict:
        """The audit's own verdict on the text, short of sampling and simulation."""
        if draft not in self._verdicts:
            try:
                claim = self.open(draft).claim
                self._verdicts[draft] = next(decide(claim, min(seconds, self.budget.left), self.budget.seed))
            except (InputError, Unsupported):
                self._verdicts[draft] = Verdict("undecided")
        return self._verdicts[draft]

    def remember(self, draft: Draft, verdict: Verdict) -> None:
        self._verdicts[draft] = verdict

    def is_refuted(self, draft: Draft) -> bool:
        return draft in self._verdicts and self._verdicts[draft].name == "refuted"

    def counterexamples(self, case: Case) -> Cloud:
        """The witnesses found so far against the same statement."""
        same = [v for d, v in self._verdicts.items() if replace(d, given=()) == replace(case.draft, given=())]
        return Cloud([v.finding.witness for v in same if v.name == "refuted" and v.finding.witness])

    def is_satisfiable(self, setting: Setting, case: Case) -> bool:
        return witness.find_point(setting, self.budget.share(0.2, 2.0), case.hints).evidence is not None

    def has_room(self, draft: Draft, original: Case) -> bool:
        """Whether the new hypotheses hold on an open set, with every noise on that could be on before."""
        try:
            case = self.open(draft)
        except (InputError, Unsupported):
            return False
        added = [c.relation for c in case.setting.hypotheses if c not in original.setting.hypotheses]
        if not added:
            return True
        if any(relation.sense == "==" for relation in added):
            return False
        present = sp.Tuple(*(entry for row in case.model.diffusion for entry in row)).free_symbols
        lively = [Relation(p, "!=") for p in case.model.parameters if p in present]
        if len(original.cloud):
            lively = [relation for relation in lively if (original.cloud.values(relation.left) != 0).any()]
        # An old weak inequality stays weak only if it never holds strictly.
        old = [c.relation for c in on_parameters(case.setting).hypotheses]
        old = [r for r in strictly(old) if original.cloud.holds([r]).any()]
        return self.is_satisfiable(case.setting.assuming(*strictly(added), *old, *lively), case)


def guarded(steps: Iterator[T], budget: Budget, share: float = 0.7) -> Iterator[T]:
    """The items of a search, until it fails or a step takes more than this share of the time left."""
    while not budget.spent:
        outer = signal.getitimer(signal.ITIMER_REAL)[0] if hasattr(signal, "getitimer") else 0.0
        enclosing = Budget.of(outer)
        try:
            with alarm(min(max(1.0, share * budget.left), outer or math.inf)):
                item = next(steps)
        except StopIteration:
            return
        except (Overrun, Exception):
            if os.environ.get("ITOCHECK_DEBUG"):
                traceback.print_exc()
            return
        finally:
            # Alarms do not nest, so the enclosing one is set again.
            if outer:
                signal.setitimer(signal.ITIMER_REAL, max(enclosing.left, 0.01))
        yield item


def proves(setting: Setting, relation: Relation, budget: Budget, guards: Iterable[Guard] = ()) -> bool:
    """Whether the checker accepts a proof of the relation."""
    goal = Obligation(setting, relation, tuple(guards))
    evidence = pointwise.prove_obligation(goal, budget.share(0.5, OBLIGATION_SECONDS))
    if evidence is not None:
        check(goal, evidence)
    return evidence is not None


def seems_true(setting: Setting, relation: Relation, budget: Budget) -> bool:
    """Whether a glance finds no counterexample."""
    if relation.sense == "==" and cancelled(normal_form(relation.gap, setting.model)) == 0:
        return True
    return witness.violates(Obligation(setting, relation), budget) is None
