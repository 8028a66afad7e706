"""Refute a dynamic claim at one instance, or prove that a property fails for all parameters."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.converses import Breaks
from itocheck.proofs.checker.converses.claims import ramp
from itocheck.proofs.checker.core import RULES, premises_of
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.findings import Finding
from itocheck.proofs.goals import Fails, Hints, Holds, Obligation, Problem
from itocheck.proofs.problems import specialise_problem
from itocheck.proofs.search.converses.driver import Argument, Search
from itocheck.proofs.search.converses.geometry import inner_point
from itocheck.proofs.search.converses.instances import instances
from itocheck.proofs.search.converses.plans import REFUSALS, Case
from itocheck.proofs.search.converses.schedule import Instance, Schedule
from itocheck.proofs.search.witness import find_point, settle_membership
from itocheck.proofs.statements import LongRun, Moments, Property
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.nodes import Expr, t
from itocheck.symbolic.signs import is_undefined
from itocheck.symbolic.substitute import constant_part, substitute

# A budget above this many seconds buys a thorough search.
QUICK_SECONDS = 3.0
# Instances to try, for a model of one state. Larger models get fewer.
QUICK_INSTANCES, THOROUGH_INSTANCES = 10, 80
# Instances that differ from earlier ones only in parameters that play no part.
MOST_REPEATS = 6


def refute(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Evidence of Fails(problem), for a property, its negation, moments or bounds in the long run."""
    if not isinstance(problem.statement, Property | Moments | LongRun):
        return Finding(notes=("converse theorems decide dynamic statements only",))
    thorough = budget.left > QUICK_SECONDS
    size = len(problem.setting.model.states)
    count = (THOROUGH_INSTANCES if thorough else QUICK_INSTANCES) * 4 // (3 + size)
    search = Search(budget, theorems=6 if thorough else 1, patience=5 if thorough else 2)
    schedule = Schedule(budget, thorough)
    with np.errstate(all="ignore"):
        for attempt, instance in schedule.attempts(
            search, islice(_cases(problem, hints, budget, thorough), count)
        ):
            if not _surely_unprovable(instance[0], attempt) and (
                found := _refuted(problem, attempt, *instance)
            ):
                return found
    tried = len(schedule.tried)
    return _nothing(search, f"no converse theorem applied at {tried} instance{'s' * (tried != 1)}")


def _cases(problem: Problem, hints: Hints, budget: Budget, thorough: bool) -> Iterator[Instance]:
    model, repeats = problem.setting.model, 0
    seen: list[object] = []
    for point, hinted in instances(problem, hints, budget, thorough):
        if budget.spent or repeats > MOST_REPEATS * (1 + 4 * thorough):
            return
        with suppress(*REFUSALS):
            fixed = replace(constant_part(model, point), guards=())
            fixed = replace(fixed, values={name: fixed.values[name] for name in model.parameters})
            instance = specialise_problem(problem, fixed)
            essence = (
                instance.setting.model.coefficients,
                instance.setting.model.domain,
                instance.statement,
                instance.start,
            )
            if essence in seen:
                repeats += 1
                continue
            seen.append(essence)

            def formula(offer: Expr | None, fixed: Assignment = fixed) -> Expr | None:
                value = None if offer is None else substitute(offer, fixed, model)
                return None if value is None or is_undefined(value) else value

            present = {
                **point.values,
                **{state: path.xreplace({t: 0}) for state, path in point.history.items()},
            }
            sample = tuple(sp.S(present[state]) for state in model.states if state in present)
            offers = Hints(formula(hints.lyapunov), formula(hints.chetaev))
            sample = sample if len(sample) == len(model.states) else ()
            yield Case(instance, offers, {}, sample, thorough), fixed, hinted


def _surely_unprovable(case: Case, search: Search) -> bool:
    """Whether a negated property is true at this instance, so that no theorem should be spent on it."""
    statement = case.problem.statement
    if not (isinstance(statement, Property) and statement.negated):
        return False
    positive = replace(case.problem, statement=replace(statement, negated=False))
    return (
        not search.theorems
        or Search(search.budget, theorems=0).break_(replace(case, problem=positive)) is not None
    )


def _refuted(problem: Problem, search: Search, case: Case, fixed: Assignment, hinted: bool) -> Finding | None:
    argument = search.break_(case)
    if argument is None:
        return None
    with suppress(*REFUSALS):
        data, states = argument.theorem.data, case.model.states
        start = data["start"] if "start" in data else inner_point(case)
        witness = replace(fixed, values={**fixed.values, **dict(zip(states, start, strict=True))})
        *membership, last = premises_of(Fails(problem), Evidence("failing_instance", {"witness": witness}))
        parts = [
            settle_membership(p.goal, search.budget) for p in membership if isinstance(p.goal, Obligation)
        ]
        if all(parts) and last.goal == Breaks(case.problem):
            evidence = Evidence(
                "failing_instance", {"witness": witness}, (*filter(None, parts), argument.evidence)
            )
            history = ramp(case.model, start, data["before"], data["ramp"]) if "ramp" in data else {}
            history |= {} if isinstance(problem.statement, Property) else case.problem.start
            values = {
                **witness.values,
                **{state: sp.S(path.xreplace({t: 0})) for state, path in history.items()},
            }
            shown = replace(
                witness, values=values, history={x: path for x, path in history.items() if path.has(t)}
            )
            return _finding(evidence, argument, shown, ("witness",) * hinted)
    return None


def prove_negation(problem: Problem, hints: Hints, budget: Budget) -> Finding:
    """Evidence of Holds(problem), for a negated property."""
    search, model = Search(budget, theorems=2), problem.setting.model
    point = find_point(problem.setting, budget.share(0.3), hints).witness
    with np.errstate(all="ignore"), suppress(*REFUSALS):
        *defined, last = premises_of(Holds(problem), Evidence("negation"))
        if point is not None and isinstance(last.goal, Breaks):
            probe = {name: point.values[name] for name in model.parameters}
            case = Case(last.goal.problem, hints, probe, thorough=True)
            argument = search.break_(case)
            parts = [search.prove(case, premise.goal) for premise in defined] if argument else []
            if argument and all(parts):
                return _finding(Evidence("negation", {}, (*filter(None, parts), argument.evidence)), argument)
    return _nothing(search, "no converse theorem applied to all admissible parameters")


def _finding(
    evidence: Evidence, argument: Argument, witness: Assignment | None = None, hints: tuple[str, ...] = ()
) -> Finding:
    theorem = argument.theorem
    return Finding(
        evidence,
        RULES[theorem.rule].title,
        witness=witness,
        formulas={label: value for label, value in theorem.formulas.items() if not value.has(sp.oo, -sp.oo)},
        premises=tuple((label, "proved") for label in dict.fromkeys(argument.labels)),
        hints=(*hints, *theorem.hints),
    )


def _nothing(search: Search, note: str) -> Finding:
    if search.open is None:
        return Finding(notes=(note,))
    rule, label = search.open
    return Finding(notes=(note, f"nearest was: {RULES[rule].title}, without the premise that {label}"))
