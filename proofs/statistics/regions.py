"""The proofs of a map, as tasks for workers. Each goes the way of an ordinary audit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.claims import Claim
from itocheck.proofs.decide import decide
from itocheck.proofs.problems import prepare
from itocheck.proofs.search.theorems import candidates
from itocheck.proofs.statements import Pointwise, Rounded
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.nodes import Expr, Symbol
from itocheck.symbolic.relations import Condition

Regions = list[tuple[Condition, ...]]


def _verdict(claim: Claim, seconds: float, seed: int) -> str:
    return next(decide(claim, seconds, seed)).name


def as_given(claim: Claim, seconds: float, seed: int) -> Iterator[Regions]:
    """The claim's own conditions, if they suffice."""
    if _verdict(claim, seconds, seed) == "proved":
        yield [prepare(claim).setting.given]


def synthesised(claim: Claim, seconds: float, seed: int) -> Iterator[Regions]:
    """The conditions, so far, under which some family of Lyapunov functionals proves the claim."""
    budget, problem = Budget.of(seconds, seed), prepare(claim)
    found: Regions = []
    if isinstance(problem.statement, (Pointwise, Rounded)):
        return
    for relations in dict.fromkeys(c.conditions for c in candidates(problem, budget.share(0.4))):
        conditions = tuple(Condition(r, guards_of(sp.Tuple(r.left, r.right))) for r in relations)
        if _verdict(replace(claim, given=claim.given + conditions), budget.left / 2, seed) == "proved":
            found = [*found, conditions]
            yield found


def at_point(claim: Claim, point: Mapping[Symbol, Expr], seconds: float, seed: int) -> Iterator[str]:
    values = {name: sp.S(value.xreplace(point)) for name, value in claim.scenario.values.items()}
    yield _verdict(
        replace(claim, scenario=replace(claim.scenario, values={**values, **point})), seconds, seed
    )
