"""Which converse theorems to try on which statement, and how their premises are settled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.converses import Breaks
from itocheck.proofs.checker.converses.claims import ATTRACTING
from itocheck.proofs.checker.core import premises_of
from itocheck.proofs.evidence import Evidence, Goal, Premise, Rejected
from itocheck.proofs.goals import Holds, Obligation, Problem
from itocheck.proofs.search.converses import (
    excursions,
    feller,
    growth,
    instability,
    invasion,
    logic,
    moments,
    points,
    spectra,
)
from itocheck.proofs.search.converses.floats import evaluate, satisfied
from itocheck.proofs.search.converses.plans import Case, Plan, Planner, plans_of
from itocheck.proofs.search.pointwise import prove_obligation
from itocheck.proofs.statements import LongRun, Moments, Property
from itocheck.symbolic.model import Model

_LOCAL = (invasion.invasion, instability.unstable_linearisation, spectra.unstable_root)
PLANNERS: dict[str, Sequence[Planner]] = {
    "equilibrium": (points.not_equilibrium,),
    "positive_definite": (points.not_definite,),
    "invariant": (points.exit_through_face, feller.feller_exit, excursions.escape),
    "stable": (points.not_equilibrium, feller.repelling_end, *_LOCAL, instability.chetaev_function),
    "asymptotically_stable": (logic.unstable, logic.not_attracting),
    "as_exponentially_stable": (logic.not_attracting, logic.failing_component),
    "ms_exponentially_stable": (
        moments.second_moment_spectrum,
        spectra.linear_moments,
        logic.not_attracting,
        growth.proportional_growth,
        logic.failing_component,
    ),
    ATTRACTING: (
        points.not_equilibrium,
        *_LOCAL,
        spectra.linear_moments,
        logic.failing_component,
        instability.chetaev_function,
        excursions.escape,
    ),
    "negated": (logic.property_holds,),
    "several": (logic.parts,),
    "mean": (points.failure_at_start, moments.mean_at_time, feller.strict_local_martingale, logic.envelope),
    "bound": (
        moments.mean_in_long_run,
        feller.long_run,
        points.resting_solution,
        invasion.slow_extinction,
        spectra.linear_moments,
        growth.proportional_growth,
        spectra.stationary_variance,
        growth.noise_floor,
        growth.no_settling,
        logic.other_attractor,
        logic.extinction_or_persistence,
    ),
}
SECONDS_FOR_A_PREMISE = 8.0
SECONDS_FOR_A_THEOREM = 3.0


def _kind(problem: Problem) -> str:
    statement = problem.statement
    if isinstance(statement, Property):
        return "negated" if statement.negated else statement.name
    if isinstance(statement, Moments):
        single = len(statement.relations) == 1 and statement.relations[0].op != "=="
        return "mean" if single else "several"
    single = isinstance(statement, LongRun) and len(statement.bounds) == 1 and statement.bounds[0].op != "=="
    return "bound" if single else "several"


@dataclass(frozen=True)
class Argument:
    """Evidence of Breaks, with the theorem at its end and the labels of the premises on the way."""

    evidence: Evidence
    theorem: Plan
    labels: tuple[str, ...]


@dataclass
class Search:
    """`theorems` counts the calls left to the theorems that prove. A rule is dropped once its premises have
    defeated the provers at `patience` instances. `costly` planners replace the usual ones for a bound.
    `open` keeps the last premise that a promising theorem could not settle."""

    budget: Budget
    theorems: int
    patience: int = 2
    costly: Sequence[Planner] = ()
    failures: dict[str, set[Model]] = field(default_factory=dict)
    open: tuple[str, str] | None = None
    known: dict[Goal, Evidence | None] = field(default_factory=dict)

    def break_(self, case: Case) -> Argument | None:
        kind, goal = _kind(case.problem), Breaks(case.problem)
        planners = self.costly if self.costly and kind == "bound" else PLANNERS[kind]
        for plan in plans_of(case, planners):
            if self.budget.spent:
                break
            if (
                len(self.failures.get(plan.rule, ())) >= self.patience
                and case.model not in self.failures[plan.rule]
            ):
                continue
            try:
                premises = premises_of(goal, Evidence(plan.rule, plan.data))
            except Rejected:
                continue
            if not any(_plainly_false(case, premise.goal) for premise in premises) and (
                found := self._settle(case, plan, premises)
            ):
                return found
        return None

    def _settle(self, case: Case, plan: Plan, premises: Sequence[Premise]) -> Argument | None:
        parts, theorem, labels = [], plan, []
        for premise in premises:
            labels.append(premise.label)
            if isinstance(premise.goal, Breaks):
                inner = self.break_(replace(case, problem=premise.goal.problem))
                if inner is None:
                    return None
                theorem = inner.theorem
                parts.append(inner.evidence)
                labels += inner.labels
            elif evidence := self.prove(case, premise.goal):
                parts.append(evidence)
            else:
                self.failures.setdefault(plan.rule, set()).add(case.model)
                self.open = self.open if self.costly else (theorem.rule, premise.label)
                return None
        return Argument(Evidence(plan.rule, plan.data, tuple(parts)), theorem, tuple(labels))

    def prove(self, case: Case, goal: Goal) -> Evidence | None:
        if isinstance(goal, Obligation):
            return prove_obligation(goal, self.budget.share(0.6, SECONDS_FOR_A_PREMISE))
        if not isinstance(goal, Holds):
            return None
        key = Holds(replace(goal.problem, start=tuple(goal.problem.start.items())))  # type: ignore[arg-type]
        if key not in self.known and self.theorems > 0:
            from itocheck.proofs.search.theorems import prove

            self.theorems -= 1
            self.known[key] = prove(
                goal.problem, case.hints, self.budget.share(0.5, SECONDS_FOR_A_THEOREM)
            ).evidence
        return self.known.get(key)


def _plainly_false(case: Case, goal: Goal) -> bool:
    """A premise about constants that floats show to be false at the probe."""
    if not isinstance(goal, Obligation) or not goal.relation.free_symbols <= {
        *case.probe,
        *case.problem.chosen,
    }:
        return False
    relation, values = goal.relation, {**case.floats, **case.choices()}
    if relation.sense == "==":
        return bool(np.any(np.abs(evaluate(relation.gap, values)) > 1e-9))
    return relation.sense != "!=" and bool(np.any(satisfied(relation.negated(), values, -1e-10)))
