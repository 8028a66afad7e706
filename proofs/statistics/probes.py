"""The parts of each kind of statement."""

from __future__ import annotations

import sympy as sp

from itocheck.proofs.goals import Problem
from itocheck.proofs.statements import Bound, LongRun, Moments, Property
from itocheck.proofs.statistics.escapes import Staying
from itocheck.proofs.statistics.exits import Confinement
from itocheck.proofs.statistics.longrun import MeanExponent, Vanishing, probe_of
from itocheck.proofs.statistics.means import MeanRelation
from itocheck.proofs.statistics.readings import Probe
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.nodes import Expr

DISTANCE = "the distance to the point"


def probes_of(problem: Problem) -> list[Probe]:
    """The statement holds where all of them do. A negation is left to the caller."""
    statement, model = problem.statement, problem.setting.model
    if isinstance(statement, Moments):
        return [MeanRelation(relation) for relation in statement.relations]
    if isinstance(statement, LongRun) and all(bound.op != "!=" for bound in statement.bounds):
        return [probe_of(bound) for bound in statement.bounds]
    if isinstance(statement, Property) and statement.name == "invariant":
        return [Confinement([condition.relation for condition in model.domain])]
    if isinstance(statement, Property) and statement.name.endswith("stable"):
        offsets = [x - p for x, p in zip(model.states, statement.point, strict=True)]
        if statement.name == "ms_exponentially_stable":
            decays = Bound("exponent", sp.S.One, True, "<", sp.S.Zero)
            return [MeanExponent(decays, offsets, 2, "the squared distance to the point")]
        if statement.name == "as_exponentially_stable":
            return [Vanishing(offsets, DISTANCE, True)]
        attraction = [] if statement.name == "stable" else [Vanishing(offsets, DISTANCE, False)]
        return [*attraction, Staying(model.states, statement.point)]
    raise Unsupported("simulation has no test for this statement")


def sides_of(problem: Problem) -> list[Expr]:
    """Every expression in the statement."""
    sides: list[Expr] = []

    def note(side: Expr) -> Expr:
        sides.append(side)
        return side

    problem.statement.map(note)
    return sides
