"""Counterexamples to pointwise statements and printed numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.witness import enclose
from itocheck.proofs.checker.witness.conditions import true_over, unmet
from itocheck.proofs.checker.witness.rules import admissible, guards_for, moments_of, relations_of
from itocheck.proofs.evidence import Rejected
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Fails, Hints, Holds, Obligation, Problem, Setting
from itocheck.proofs.search.witness.algebraic import algebraic_point
from itocheck.proofs.search.witness.confirm import confirm
from itocheck.proofs.search.witness.describe import counterexample, sides_of, undefined_at
from itocheck.proofs.search.witness.families import STYLES, Family, Style, families
from itocheck.proofs.search.witness.hunt import Hunt
from itocheck.proofs.search.witness.points import NO_HINTS, QUICK_SECONDS, find_point, missing_member
from itocheck.proofs.search.witness.undefined import heavy_tailed_points, undefined_points
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Named
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Guard, Relation

# Work, in about microseconds: a glance for the provers, a quick pass, and a thorough one.
GLANCE, QUICK, THOROUGH = 6_000, 110_000, 2_000_000
QUICK_STYLES = 5
SOLVER_SECONDS = 5.0
_tried: dict[tuple[object, ...], int] = {}


def refute(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Evidence of Fails(problem). With at most two seconds it makes a quick pass, without the solver."""
    try:
        search = _Refutation(problem, hints, budget, thorough=budget.left > QUICK_SECONDS)
    except Rejected as refusal:
        return Finding(notes=(str(refusal),))
    with np.errstate(all="ignore"):
        finding = search.run()
    _tried[_key(problem)] = 0 if search.doubts or finding else search.hunt.admissible
    return finding or Finding(notes=search.notes())


def tried(problem: Problem, budget: Budget) -> int:
    """At how many admissible points the last search saw the statement hold. 0 if it cannot vouch for it."""
    if _key(problem) not in _tried:
        refute(problem, NO_HINTS, budget)
    return _tried.get(_key(problem), 0)


def violates(goal: Obligation, budget: Budget) -> Assignment | None:
    """A point at which floats show the obligation to be clearly false. Nothing is confirmed."""
    target = goal.relation.negated()
    setting = goal.setting.assuming(*_definedness(goal.guards))
    with np.errstate(all="ignore"):
        for lead in Hunt((target,), budget).leads(families(setting, (target,), styles=STYLES[:3]), GLANCE):
            try:
                if not lead.tie:
                    return lead.realise()
            except (Unsupported, ValueError):
                continue
    return None


def prove_rounded(problem: Problem, budget: Budget) -> Finding:
    """Evidence of Holds(problem) for a printed number."""
    try:
        evidence = confirm(Holds(problem), "rounding", {}, budget)
    except Rejected as refusal:
        return Finding(notes=(str(refusal),))
    return Finding(evidence, "exact and ball arithmetic", formulas=sides_of(problem, 0, Assignment()))


def _key(problem: Problem) -> tuple[object, ...]:
    return problem.setting, problem.statement, problem.guards


def _definedness(guards: Sequence[Guard]) -> Iterator[Relation]:
    """Relations that keep a search where the guards can hold."""
    for guard in (guard for guard in guards if guard.holds and not guard.ranges):
        firsts = [both[0] for both in guard.holds if both]
        if len(guard.holds) == 1:
            yield from (relation for relation in guard.holds[0] if not relation.right.is_infinite)
        elif all(
            r.sense in (">", ">=") and not r.right.is_infinite and r.gap == firsts[0].gap for r in firsts
        ):
            yield Relation(firsts[0].gap, ">=")


def _sides_agree(relation: Relation, point: Assignment) -> bool:
    """Whether rigorous quadrature, which cannot show a tie, finds the sides closer than floats did."""
    try:
        left, right = (enclose(side, point, bits=48) for side in (relation.left, relation.right))
    except Unsupported:
        return False
    return bool(abs(left - right) < 1e-8 * (abs(left) + abs(right)))


@dataclass
class _Refutation:
    """`doubts` are violations in floats that exact arithmetic neither confirmed nor dismissed."""

    problem: Problem
    hints: Hints
    budget: Budget
    thorough: bool
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.relations, self.guards = relations_of(self.problem), guards_for(self.problem)
        self.targets = [relation.negated() for relation in self.relations]
        self.setting = self.problem.setting.assuming(*_definedness(self.guards))
        self.hunt = Hunt(self.targets, self.budget, self.hints.scenarios)

    def run(self) -> Finding | None:
        if not any(target.free_symbols or target.has(Named) for target in self.targets):
            return self._constant() or self._undefined(self.thorough)
        quick = STYLES[:QUICK_STYLES]
        if (hint := self.hints.witness) is not None:
            found = self._search(self._families(self.setting, quick, hint), QUICK) or self._undefined(
                False, hint
            )
            if found:
                return replace(found, hints=("witness",))
        found = (
            self._search(self._families(self.setting, quick), QUICK)
            or self._undefined(False)
            or self._edges()
        )
        if found or not self.thorough:
            return found
        every = self._families(self.setting, STYLES)
        return self._solver(every, share=0.1) or self._search(every, THOROUGH) or self._undefined(True)

    def notes(self) -> tuple[str, ...]:
        count = self.hunt.admissible
        if self.doubts:
            return (self.doubts[0],)
        if count:
            return (f"no counterexample among {count:,} admissible point{'s' * (count > 1)}",)
        why = self.hunt.obstacle or missing_member(self.setting)
        return ("no admissible point was sampled" + (f": {why}" if why else ""),)

    def _families(
        self, setting: Setting, styles: Sequence[Style], fixed: Assignment | None = None
    ) -> list[Family]:
        return list(families(setting, self.targets, fixed, styles))

    def _constant(self) -> Finding | None:
        """A statement about constants needs only some admissible point."""
        if not any(true_over(target, (), Assignment()) for target in self.targets):
            # Too close to call is not a violation, but it is no support either.
            if all(true_over(relation, (), Assignment()) for relation in self.relations):
                self.hunt.admissible = 1
            else:
                self.doubts.append("the statement could not be evaluated exactly enough")
            return None
        point = find_point(self.setting, self.budget, self.hints).witness
        return None if point is None else self._judge(point, doubt=True)

    def _search(self, candidates: Sequence[Family], work: float) -> Finding | None:
        # A false identity fails almost everywhere, or on a whole branch, so it needs no climbing.
        if all(target.op == "!=" for target in self.targets):
            work /= 4
        # The simplest families are the cheapest to evaluate, and the likeliest to hold a counterexample.
        weights = [2 if k < 2 else 1 for k in range(len(candidates))]
        for family, weight in zip(candidates, weights, strict=True):
            for point, lead in self.hunt.candidates([family], work * weight / max(sum(weights), 5)):
                if found := self._judge(point, doubt=not lead.tie):
                    return found
        return None

    def _edges(self) -> Finding | None:
        """Where a strict statement is met with equality, and where a weak hypothesis is."""
        if all(target.sense in (">", "!=") for target in self.targets) and not self.thorough:
            return None
        edges = [target for target in self.targets if target.sense in (">=", "==")]
        for target in edges:
            level = self.setting.assuming(Relation(target.left, "==", target.right))
            for point, _ in Hunt((), self.budget).candidates(
                islice(families(level), 4 if self.thorough else 1), GLANCE
            ):
                if found := self._judge(point, doubt=False):
                    return found
        weak = [
            c.relation
            for c in self.setting.hypotheses
            if c.relation.sense == ">=" and len(c.relation.free_symbols) > 1
        ]
        for relation in weak[: 8 if self.thorough else 2]:
            tight = self.setting.assuming(Relation(relation.left, "==", relation.right))
            if found := self._search(
                self._families(tight, STYLES[1:2]), QUICK if self.thorough else 2 * GLANCE
            ):
                return found
        return None

    def _solver(self, candidates: Sequence[Family], share: float) -> Finding | None:
        for target in self.targets if candidates else ():
            point = algebraic_point(
                self.setting, candidates[0], (target,), self.budget.share(share, SOLVER_SECONDS)
            )
            if point and (found := self._judge(point, doubt=False)):
                return found
        return None

    def _undefined(self, thorough: bool, fixed: Assignment | None = None) -> Finding | None:
        problem, budget = self.problem, self.budget
        for data in undefined_points(problem.setting, problem.guards, budget, thorough, fixed):
            try:
                return undefined_at(confirm(Fails(problem), "undefined", data, budget), data["guard"].why)
            except Rejected:
                with suppress(Rejected, Unsupported):
                    admissible(problem.setting, data["witness"])
                    if unmet((data["guard"],), data["witness"]):
                        self.doubts.append(f"the statement may be undefined: {data['guard'].why}")
        for integral in moments_of(problem):
            for point in heavy_tailed_points(problem.setting, integral, budget):
                with suppress(Rejected):
                    evidence = confirm(
                        Fails(problem), "divergent", {"witness": point, "integral": integral}, budget
                    )
                    return undefined_at(evidence, f"{text(integral)} diverges")
        return None

    def _has_outsider(self, point: Assignment) -> bool:
        """Whether a function of the point is clearly outside its class, which makes the alarm a false one."""
        with suppress(Rejected, Unsupported):
            duties = (premise.goal for premise in admissible(self.problem.setting, point))
            return any(violates(duty, self.budget) for duty in duties if isinstance(duty, Obligation))
        return False

    def _judge(self, point: Assignment, doubt: bool) -> Finding | None:
        why = ""
        for index, (relation, target) in enumerate(zip(self.relations, self.targets, strict=True)):
            if true_over(target, (), point):
                try:
                    data = {"witness": point, "relation": index}
                    return counterexample(
                        self.problem, confirm(Fails(self.problem), "counterexample", data, self.budget)
                    )
                except Rejected as refusal:
                    why = "" if doubt and self._has_outsider(point) else str(refusal)
            elif doubt and not true_over(relation, (), point) and not _sides_agree(relation, point):
                why = "exact arithmetic could not tell"
        self.doubts += [f"floating point suggests a counterexample, but {why}"] if why and doubt else []
        return None
