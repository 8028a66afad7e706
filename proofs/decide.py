"""The order in which a claim meets the searchers. Cheap attempts on either side come first."""

from __future__ import annotations

import os
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from itocheck.proofs import statistics
from itocheck.proofs.budget import Budget, Overrun, alarm
from itocheck.proofs.claims import Claim
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.findings import Finding, Observation
from itocheck.proofs.goals import Hints, Problem
from itocheck.proofs.problems import hints_for, prepare
from itocheck.proofs.search import converses, pointwise, theorems, witness
from itocheck.proofs.statements import Moments, Pointwise, Property, Rounded
from itocheck.proofs.verdicts import Verdict, started, verify
from itocheck.symbolic.errors import InputError, Unsupported

T = TypeVar("T")
Search = Callable[[Problem, Hints, Budget], Finding]


class _Trial:
    def __init__(self, problem: Problem, hints: Hints, budget: Budget) -> None:
        self.problem, self.hints, self.budget = problem, hints, budget
        self.notes: list[str] = []
        self.open = Finding()

    def attempt(
        self, what: str, search: Callable[[Budget], T], share: float, at_most: float = 1e9
    ) -> T | None:
        """One searcher's failure, in time or in itself, leaves the others their turn."""
        budget = self.budget.share(share, at_most)
        try:
            with alarm(budget.left + max(2.0, self.budget.left / 5)):
                return search(budget)
        except Overrun:
            self.notes.append(f"{what} ran out of time")
        except (Unsupported, InputError, Rejected) as refusal:
            self.notes.append(str(getattr(refusal, "cause", refusal)))
        except MemoryError:
            self.notes.append(f"{what} ran out of memory")
        except Exception as error:
            if os.environ.get("ITOCHECK_DEBUG"):
                traceback.print_exc()
            self.notes.append(f"itocheck failed in {what} ({type(error).__name__}: {str(error)[:200]})")
        return None

    def checked(self, name: str, finding: Finding | None, *before: Evidence) -> Verdict | None:
        if finding is None or finding.evidence is None:
            return None
        evidence = (*before, finding.evidence)
        try:
            verify(name, self.problem, evidence)
        except Rejected as rejection:
            self.notes.append(f"the checker rejected a search's evidence for {name}: {rejection}")
            return None
        method = finding.method
        if any(node.rule == "z3" for part in evidence for node in part.walk()) and "z3" not in method:
            method += "; a step rests on z3"
        return Verdict(name, replace(finding, evidence=None, method=method), evidence)

    def refute(self, share: float, at_most: float = 1e9) -> Verdict | None:
        search = _searchers(self.problem)[1]
        found = self.attempt(
            "the search for a refutation", lambda b: search(self.problem, self.hints, b), share, at_most
        )
        return self.checked("refuted", found)

    def prove(self, share: float, point: Evidence) -> Verdict | None:
        search = _searchers(self.problem)[0]
        found = self.attempt("the search for a proof", lambda b: search(self.problem, self.hints, b), share)
        if found is not None and found.evidence is None:
            self.open = found
        return self.checked("proved", found, point)

    def point(self, share: float, at_most: float = 1e9) -> Evidence | None:
        setting = started(self.problem)
        found = self.attempt(
            "the search for a point", lambda b: witness.find_point(setting, b, self.hints), share, at_most
        )
        return found.evidence if found else None

    def rigorous(self) -> Verdict | None:
        point = self.point(0.15, 2.0)
        if point is None:
            setting = self.problem.setting
            conflict = self.attempt(
                "the search for a conflict", lambda b: pointwise.prove_impossible(setting, b), 0.5
            )
            if verdict := self.checked("vacuous", conflict):
                return verdict
            point = self.point(0.4)
        if point is None:
            self.notes.append(
                "the hypotheses, with the scenario's start if any, were not shown to hold together"
            )
            return self.refute(0.3)
        simulated = not isinstance(self.problem.statement, (Pointwise, Rounded))
        suspected = self.hints.witness is not None or self.hints.chetaev is not None
        return (
            (self.refute(0.5) if suspected else self.refute(0.15, 2.0 if simulated else 1.0))
            or self.prove(0.55 if simulated else 0.75, point)
            or self.refute(0.35 if simulated else 0.7)
        )

    def sampled(self) -> Verdict:
        seen = self.attempt("sampling", lambda b: statistics.observe(self.problem, self.hints, b), 0.9)
        seen = seen or Observation("undecided")
        finding = self.unsettled().finding
        finding = replace(finding, method=seen.method or finding.method, witness=seen.witness)
        return Verdict(
            seen.verdict, replace(finding, notes=(*seen.notes, *finding.notes)), curves=seen.curves
        )

    def unsettled(self) -> Verdict:
        notes = tuple(dict.fromkeys((*self.open.notes, *self.notes)))
        return Verdict(
            "undecided",
            replace(self.open, method="no proof and no refutation was found", notes=notes, hints=()),
        )

    def cross_checked(self, verdict: Verdict) -> Verdict:
        seen = self.attempt(
            "the cross-check", lambda b: statistics.cross_check(self.problem, self.hints, b), 0.8, 10.0
        )
        if seen is None:
            return verdict
        clash = "; ".join((seen.method, *seen.notes)) if seen.verdict == "contradicted" else ""
        finding = replace(verdict.finding, notes=verdict.finding.notes + (() if clash else seen.notes))
        return replace(verdict, finding=finding, curves=seen.curves, clash=clash)


def _prove_choice(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Formulas tell a reader more, so they get a turn even where the constants are known to exist."""
    exists = theorems.prove(problem, hints, budget.share(0.15))
    found = pointwise.prove(problem, hints, budget.share(1.0, 4.0) if exists.evidence else budget)
    return exists if exists.evidence and not found.evidence else found


def _searchers(problem: Problem) -> tuple[Search, Search]:
    """The searches for a proof and for a refutation."""
    statement = problem.statement
    if isinstance(statement, Rounded):
        return lambda problem, hints, budget: witness.prove_rounded(problem, budget), witness.refute
    if isinstance(statement, Pointwise):
        return (
            (_prove_choice, pointwise.refute_choice) if problem.chosen else (pointwise.prove, witness.refute)
        )
    negated = isinstance(statement, Property) and statement.negated
    return converses.prove_negation if negated else theorems.prove, converses.refute


def decide(claim: Claim, seconds: float, seed: int = 0) -> Iterator[Verdict]:
    """Verdicts on the claim, each better informed than the one before. The last one counts."""
    budget = Budget.of(seconds, seed)
    try:
        trial = _Trial(prepare(claim), Hints(), budget)
    except (Unsupported, InputError) as refusal:
        yield Verdict(
            "undecided", Finding(method="the claim is beyond itocheck's methods", notes=(str(refusal),))
        )
        return
    trial.hints = trial.attempt("reading the hints", lambda unused: hints_for(claim), 0.5) or Hints()
    verdict = trial.rigorous()
    yield verdict or trial.unsettled()
    if verdict is None:
        yield trial.sampled()
    elif verdict.name == "proved" and isinstance(trial.problem.statement, Moments):
        yield trial.cross_checked(verdict)
