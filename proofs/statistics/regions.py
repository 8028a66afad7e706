"""The proofs of a map, as tasks for workers. The ordinary checker accepts each of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.core import check
from itocheck.proofs.claims import Claim
from itocheck.proofs.evidence import Rejected
from itocheck.proofs.goals import Fails, Hints, Holds, Problem
from itocheck.proofs.problems import hints_for, prepare
from itocheck.proofs.search import converses, pointwise, theorems, witness
from itocheck.proofs.statements import Pointwise, Property, Rounded
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Condition

Regions = list[tuple[Condition, ...]]


def _shown(holds: bool, problem: Problem, hints: Hints, budget: Budget) -> bool:
    """Whether the statement is proved, or else whether it is refuted."""
    statement = problem.statement
    if isinstance(statement, (Pointwise, Rounded)):
        search = pointwise.prove if holds else witness.refute
    elif holds:
        negated = isinstance(statement, Property) and statement.negated
        search = converses.prove_negation if negated else theorems.prove
    else:
        search = converses.refute
    with suppress(Rejected, Unsupported, InputError):
        if (evidence := search(problem, hints, budget).evidence) is not None:
            check(Holds(problem) if holds else Fails(problem), evidence)
            return True
    return False


def as_given(written: Claim, claim: Claim, seconds: float, seed: int) -> Iterator[Regions]:
    """The claim's own conditions, if they suffice: for all parameters, or at least on the map."""
    budget = Budget.of(seconds, seed)
    if any(_shown(True, prepare(c), hints_for(c), budget.share(s)) for c, s in ((written, 0.6), (claim, 1))):
        yield [prepare(claim).setting.given]


def synthesised(claim: Claim, seconds: float, seed: int) -> Iterator[Regions]:
    """The conditions, so far, under which some family of Lyapunov functionals proves the claim."""
    budget, problem = Budget.of(seconds, seed), prepare(claim)
    found: Regions = []
    if isinstance(problem.statement, (Pointwise, Rounded)):
        return
    for relations in dict.fromkeys(c.conditions for c in theorems.candidates(problem, budget.share(0.4))):
        conditions = tuple(Condition(r, guards_of(r.left) + guards_of(r.right)) for r in relations)
        narrowed = replace(problem, setting=problem.setting.assuming(*conditions))
        if _shown(True, narrowed, Hints(), budget.share(0.7)):
            found = [*found, conditions]
            yield found


def at_point(
    claim: Claim, point: Mapping[Symbol, Expr], guess: bool | None, seconds: float, seed: int
) -> Iterator[bool]:
    """True if proved and False if refuted. Only what the simulation's guess leaves likely is tried."""
    values = {name: sp.S(value.xreplace(point)) for name, value in claim.scenario.values.items()}
    instance = replace(claim, scenario=replace(claim.scenario, values={**values, **point}))
    problem, hints, budget = prepare(instance), hints_for(instance), Budget.of(seconds, seed)
    if guess is not True and _shown(False, problem, hints, budget.share(0.5 if guess is None else 1, 3)):
        yield False
    elif guess is not False and _shown(True, problem, hints, budget):
        yield True
