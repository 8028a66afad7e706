"""Parameters, functions and kernels at which to try a claim. A wrong threshold shows next to the edge of the
claimed region, and a wrong `<=` on it, so most instances lie there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import sympy as sp

from itocheck.proofs.budget import Budget
from itocheck.proofs.checker.converses.claims import moves
from itocheck.proofs.goals import Hints, Problem, Setting
from itocheck.proofs.search.converses.floats import all_satisfied, evaluate, push, rational, wander
from itocheck.proofs.search.converses.geometry import roots_in
from itocheck.proofs.search.witness import find_point, sample
from itocheck.proofs.statements import Property
from itocheck.symbolic.assignment import Assignment, dirac
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Named, Symbol
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.signs import is_undefined

POOL, LOUDER = 192, 50
# How far from an edge points stop, as a fraction. Points take these in turn.
NEARNESS = (0.02, 0.0005, 0.1)


def instances(
    problem: Problem, hints: Hints, budget: Budget, thorough: bool
) -> Iterator[tuple[Assignment, bool]]:
    """Candidates, each with whether it comes from the hint. The checker decides if they are admissible."""
    setting, model = problem.setting, problem.setting.model
    offered = hints.witness
    if offered and _is_complete(model, offered):
        yield offered, True
        if model.kernels:
            yield replace(offered, kernels=_with_members(model, offered, 0).kernels), True
    first = find_point(setting, budget.share(0.5)).witness
    if first is not None and offered and not _is_complete(model, offered):
        yield _completed(first, offered), True
    if first is None and offered and _is_complete(model, offered):
        first = offered
    if first is None:
        return
    yield first, False
    if not (
        model.parameters or model.kernels or any(function.member is None for function in model.functions)
    ):
        return
    relations = _on_parameters(setting)
    tied = any(r.sense == "==" for r in relations) or any(
        c.relation.has(Named, Int) and not moves(c.relation, model) for c in setting.hypotheses
    )
    others = chain(
        (
            s
            for offer in hints.scenarios[:4]
            if all_satisfied(relations, _floats(s := _completed(first, offer)))
        ),
        _drawn(setting, 24 if thorough else 4, budget) if tied or thorough else (),
    )
    generous = _generous(problem, relations)
    for k, point in enumerate(_near_edges(setting, first, relations, budget.seed)):
        yield _with_members(model, replace(point, values={**point.values, **generous}), k), False
        if k == 2:
            yield from ((loud, False) for loud in _loud(problem, first, relations))
        if k % (2 if tied else 6) == 1:
            yield from ((other, False) for other in islice(others, 1))
    yield from ((other, False) for other in others)


def _intensities(model: Model) -> set[Symbol]:
    """The parameters that occur in the noise alone."""
    noisy = {name for row in model.diffusion for entry in row for name in entry.free_symbols}
    return (noisy - {name for entry in model.drift for name in entry.free_symbols}) & set(model.parameters)


def _loud(problem: Problem, first: Assignment, relations: Sequence[Relation]) -> Iterator[Assignment]:
    """Against stability in the plane, a noise strong enough to mix the directions about a saddle."""
    model, statement = problem.setting.model, problem.statement
    if isinstance(statement, Property) and statement.name == "stable" and len(model.states) == 2:
        louder = {name: LOUDER * first.values[name] for name in _intensities(model)}
        point = replace(first, values={**first.values, **louder})
        if louder and not model.delayed and all_satisfied(relations, _floats(point)):
            yield point


def _drawn(setting: Setting, count: int, budget: Budget) -> Iterator[Assignment]:
    """Samples that meet equalities and use other functions and kernels. They are drawn only if needed."""
    yield from sample(setting, count, budget.share(0.3), moderate=True)


def _generous(problem: Problem, relations: Sequence[Relation]) -> dict[Symbol, Expr]:
    """Large values for the parameters that only bound a class of functions, so that its examples belong."""
    model, used = problem.setting.model, set()

    def note(expression: Expr) -> Expr:
        used.update(expression.free_symbols)
        return expression

    replace(model, assume=()).map(note)
    problem.statement.map(note)
    used.update(name for r in relations if len(r.free_symbols) > 1 for name in r.free_symbols)
    bounds = {name for f in model.functions for c in f.assume for name in c.relation.free_symbols}
    large = {name: sp.Integer(10**9) for name in model.parameters if name in bounds - used}
    return {
        name: value
        for name, value in large.items()
        if all_satisfied([r for r in relations if name in r.free_symbols], {name: float(value)})
    }


def _is_complete(model: Model, point: Assignment) -> bool:
    functions = {function.name for function in model.functions if function.member is None}
    kernels = {kernel.name for kernel in model.kernels}
    return (
        set(model.parameters) <= set(point.values)
        and functions <= set(point.functions)
        and kernels <= set(point.kernels)
    )


def _completed(first: Assignment, offer: Assignment) -> Assignment:
    """The offer, with the first point's values for what it leaves open."""
    values = {name: offer.values.get(name, value) for name, value in first.values.items()}
    return Assignment(
        {name: sp.S(value.xreplace(values)) for name, value in values.items()},
        {name: offer.functions.get(name, member) for name, member in first.functions.items()},
        {
            name: offer.kernels.get(name, kernel).map(lambda e: e.xreplace(values))
            for name, kernel in first.kernels.items()
        },
        offer.history,
    )


def _floats(point: Assignment) -> dict[Symbol, float]:
    return {name: evaluate(value, {}) for name, value in point.values.items()}


def _on_parameters(setting: Setting) -> list[Relation]:
    relations = (condition.relation for condition in setting.hypotheses)
    return [r for r in relations if r.free_symbols and not moves(r, setting.model) and not r.has(Named, Int)]


def _near_edges(
    setting: Setting, first: Assignment, relations: Sequence[Relation], seed: int
) -> Iterator[Assignment]:
    """Admissible parameters. Most are pushed against one or two hypotheses that tie several together."""
    names, start = setting.model.parameters, _floats(first)
    cloud, random = wander(start, names, relations, POOL, seed), np.random.default_rng(seed)
    given = {condition.relation for condition in setting.given}
    thresholds = [r for r in relations if r in given or len(r.free_symbols) > 1]
    pushed = [name for name in names if any(name in r.free_symbols for r in thresholds)]
    for name in (pushed[k] for _ in range(2) for k in random.permutation(len(pushed))):
        factors = np.where(
            random.random(POOL) < 2.5 / len(pushed), random.choice([300.0, 1 / 300], POOL), 1.0
        )
        factors[4::5] = 1.0
        push(cloud, name, factors, relations, np.resize(NEARNESS, POOL))
    closed = [r for r in relations if r.sense == ">="]
    quiet = _intensities(setting.model)
    for k in range(POOL):
        values = {
            name: first.values[name] if cloud[name][k] == start[name] else rational(cloud[name][k])
            for name in names
        }
        wanted: list[Relation] = []
        if k % 4 == 1:
            softer = {name: value / 30 if name in quiet else value for name, value in values.items()}
            values = softer if all_satisfied(relations, _floats(Assignment(softer)), -1e-12) else values
            wanted = [r for r in closed if r.free_symbols <= quiet and r not in thresholds]
        if k % 3 == 0:
            edges = [r for r in closed if r in thresholds] if k % 12 < 9 else closed
            wanted += [edges[j] for j in random.permutation(len(edges))[: 1 + k // 3 % 2]]
        for relation in wanted:
            values = _onto(relation, values, relations, random)
        yield replace(first, values={**first.values, **values})


def _onto(
    edge: Relation, values: dict[Symbol, Expr], relations: Sequence[Relation], random: np.random.Generator
) -> dict[Symbol, Expr]:
    """The values with one changed, to a rational if possible, so that the edge holds exactly."""
    names = [name for name in values if name in edge.free_symbols]
    fallback = values
    for name in (names[k] for k in random.permutation(len(names))):
        gap = sp.S(edge.gap.xreplace({other: value for other, value in values.items() if other != name}))
        for _, root in [] if is_undefined(gap) else roots_in(gap.as_numer_denom()[0], [name]):
            moved = {**values, name: root}
            floats = {key: evaluate(value, {}) for key, value in moved.items()}
            if all(
                all_satisfied([r], floats, 1e-12 if r.sense in (">=", "==") else -1e-12) for r in relations
            ):
                if root.is_Rational:
                    return moved
                fallback = moved
    return fallback


def _with_members(model: Model, point: Assignment, turn: int) -> Assignment:
    """The point with the classes' examples in turn, and each kernel's mass at the far end of its support."""
    values = {name: point.values[name] for name in model.parameters}
    functions, kernels = dict(point.functions), {}
    for function in model.functions:
        examples = [example for example in function.examples if example.expr != 0] or list(function.examples)
        if function.member is None and examples and turn % 7 < 6:
            example = examples[turn // 2 % len(examples)]
            functions[function.name] = sp.Lambda(example.variables, example.expr.xreplace(values))
    for kernel in model.kernels:
        lower, upper = (sp.S(end.xreplace(values)) for end in (kernel.lower, kernel.upper))
        kernels[kernel.name] = dirac(lower + (1, 5, sp.Rational(1, 4))[turn % 3] if upper == sp.oo else upper)
    return replace(point, functions=functions, kernels=kernels)
