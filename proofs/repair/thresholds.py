"""Candidate conditions on the parameters for a claim about the dynamics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import sympy as sp

from itocheck.proofs.goals import Setting
from itocheck.proofs.repair.clouds import is_constant
from itocheck.proofs.repair.conditions import Inequalities
from itocheck.proofs.repair.linearisation import linearised, thresholds
from itocheck.proofs.repair.readings import with_members
from itocheck.proofs.repair.rings import coefficients_in, lowest_order, putting, shortest
from itocheck.proofs.repair.sectors import dominance
from itocheck.proofs.repair.wording import strictly
from itocheck.proofs.repair.workshop import Case
from itocheck.proofs.search import theorems
from itocheck.proofs.statements import STABILITIES, LongRun, Property
from itocheck.symbolic.equilibria import at_rest, equilibria
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.generator import generator, noise
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Past, symbol
from itocheck.symbolic.relations import Condition, Relation
from itocheck.symbolic.signs import is_undefined

Threshold = tuple[str, list[Relation]]
NEAR = symbol("%near")


def everywhere(case: Case) -> Setting:
    """Without the givens that restrict the start."""
    return Setting(case.model, tuple(c for c in case.setting.given if is_constant(case.model, c.relation)))


def conditions_for(
    case: Case, relations: Sequence[Relation], setting: Setting | None = None
) -> list[list[Relation]]:
    """The weakest conditions found for some pointwise relations, as a list of at most one conjunction."""
    moving = [relation for relation in relations if not is_constant(case.model, relation)]
    fixed = [relation for relation in relations if relation not in moving]
    if not moving:
        return [fixed]
    found = Inequalities(case.shop, setting or everywhere(case), moving).on_parameters()
    return [[*fixed, *conditions] for conditions in islice(found, 1)]


def resting_points(case: Case) -> list[tuple[Expr, ...]]:
    """The point that a claim is about, or the equilibria at which its subject has the claimed limit."""
    statement, model = case.problem.statement, case.model
    if isinstance(statement, Property):
        return [statement.point] if statement.name in STABILITIES else []
    if not isinstance(statement, LongRun):
        return []
    bound = statement.bounds[0]
    limit = sp.S.Zero if bound.kind == "exponent" else bound.value
    steepest = replace(model, drift=tuple(with_members(entry, model) for entry in model.drift))
    fixed = {bound.subject: limit} if bound.subject in model.states else {}
    try:
        points = [found.point for found in equilibria(steepest, fixed) if found.in_closure is not False]
    except Unsupported:
        points = []
    fitting = [p for p in points if shortest(at_rest(bound.subject - limit, model).xreplace(p)) == 0]
    found = [tuple(point.values()) for point in fitting]
    return [point for point in found if is_constant(model, sp.Tuple(*point))][:3]


def of_linearisation(case: Case) -> Iterator[Threshold]:
    statement = case.problem.statement
    squares = isinstance(statement, Property) and statement.name == "ms_exponentially_stable"
    for point in resting_points(case):
        if (linear := linearised(everywhere(case), point)) is not None:
            yield from thresholds(linear, case.cloud, squares)


def of_sectors(case: Case) -> Iterator[Threshold]:
    """Without a domain to bound the states, products of them must be bounded through their functions."""
    for point in resting_points(case) if case.model.functions and not case.model.domain else ():
        with suppress(Unsupported):
            if conditions := dominance(everywhere(case), point, case.cloud):
                yield "Halanay's inequality", conditions


def of_families(case: Case) -> Iterator[Threshold]:
    for candidate in theorems.candidates(case.problem, case.budget.share(0.3)):
        yield candidate.family, list(candidate.conditions)


def of_lyapunov_functions(case: Case) -> Iterator[Threshold]:
    """Where L[V] < 0, for the claim's own V and for the simplest ones."""
    model, functions = case.model, [case.hints.lyapunov]
    for point in resting_points(case)[:1] if not model.delayed and len(model.states) <= 3 else ():
        offsets = [state - value for state, value in zip(model.states, point, strict=True)]
        functions += [sp.Add(*(x**2 for x in offsets))]
        functions += [sp.log(offsets[0] ** 2)] if len(offsets) == 1 else []
    for function in dict.fromkeys(functions):
        if function is not None and not function.has(*case.problem.chosen) and resting_points(case):
            for conditions in conditions_for(case, [Relation(generator(model, function), "<=")]):
                yield "the sign of L[V]", strictly(conditions)


def variance(model: Model, function: Expr) -> Expr:
    return sp.Add(*(noise(model, function, name) ** 2 for name in model.noises))


def of_boundaries(case: Case) -> Iterator[Threshold]:
    """Feller's test, to leading order: L[-log g] stays bounded above at each face g = 0, and so does
    L[log(1 + |x|^2)] at infinity."""
    statement, model = case.problem.statement, case.model
    if not (isinstance(statement, Property) and statement.name == "invariant"):
        return
    setting, found = everywhere(case), list[Relation]()
    for face in (condition.relation.gap for condition in model.domain):
        rows = ((state, coefficients_in(face, state) or []) for state in reversed(model.states))
        state, row = next(((x, row) for x, row in rows if len(row) == 2), (None, []))
        if state is None:
            continue
        there = {state: (NEAR - row[0]) / row[1]}
        push = (generator(model, face) / face - variance(model, face) / (2 * face**2)).xreplace(there)
        if (leading := lowest_order(push, NEAR)) is not None and leading[0] < 0:
            on_face = {state: -row[0] / row[1]}
            others = [c.relation.map(putting(on_face)) for c in model.domain]
            domain = tuple(Condition(r) for r in others if not is_constant(model, r))
            rim = setting if model.delayed else Setting(replace(model, domain=domain), setting.given)
            found += next(iter(conditions_for(case, [Relation(leading[1] / leading[2], ">=")], rim)), [])
    yield "Feller's test at the boundary", found
    growth = generator(model, sp.log(1 + sp.Add(*(state**2 for state in model.states))))
    far = growth.xreplace({state: state / NEAR for state in model.states})
    leading = None if growth.has(Past, Call) or is_undefined(far) else lowest_order(far, NEAR)
    if leading is not None and leading[0] < 0:
        for conditions in conditions_for(case, [Relation(leading[1] / leading[2], "<=")]):
            yield "the growth at infinity", [*found, *conditions]
            yield "the growth at infinity", [*found, *strictly(conditions)]


def of_definiteness(case: Case) -> Iterator[Threshold]:
    statement = case.problem.statement
    if isinstance(statement, Property) and statement.function is not None:
        for conditions in conditions_for(case, [Relation(statement.function, ">=")]):
            yield "the sign of V", strictly(conditions)
