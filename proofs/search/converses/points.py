"""Searchers for the theorems that look at a single history."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    Point,
    at_rest,
    bound_of,
    initially,
    property_of,
    ramp,
    relation_of,
    with_initial,
)
from itocheck.proofs.checker.converses.points import HIGHEST_DERIVATIVE, mean_terms, without_means
from itocheck.proofs.checker.converses.regions import rows_of
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import Array, Cloud, all_satisfied, evaluate, rational, satisfied
from itocheck.proofs.search.converses.geometry import (
    CLOUD,
    admits,
    cloud_of,
    earlier_states,
    equilibria,
    inner_point,
    point_in,
    regions,
    roots_in,
    settled,
    start_conditions,
)
from itocheck.proofs.search.converses.plans import Case, Plan, named_point
from itocheck.proofs.statements import PROPERTIES, Property
from itocheck.symbolic.generator import generator, noise
from itocheck.symbolic.nodes import Call, Expr, Past, symbol, t
from itocheck.symbolic.relations import Relation

TOLERANCE = 1e-9


def not_equilibrium(case: Case) -> Iterator[Plan]:
    model, statement = case.model, case.problem.statement
    point = statement.point if isinstance(statement, Property) else ()
    values = [
        [at_rest(model, entry, point) for entry in (b, *g)]
        for b, g in zip(model.drift, model.diffusion, strict=True)
    ]
    timed = any(value.has(t) for row in values for value in row)
    for time in (sp.S.Zero, sp.S.One) if timed else (sp.S.Zero,):
        floats = case.floats | {t: float(time)}
        sizes = [[abs(evaluate(value, floats)) for value in row] for row in values]
        rows = [i for i, row in enumerate(sizes) if any(size > 1e-13 for size in row)]
        rows += [
            i
            for i, row in enumerate(values)
            if case.probe and i not in rows and any(v.has(Call) for v in row)
        ]
        for row in rows:
            largest = values[row][int(np.argmax(np.nan_to_num(sizes[row])))]
            formulas = {f"coefficient of d{model.states[row].name} at the point": largest}
            yield Plan("not_equilibrium", {"rows": (row,), "time": time}, formulas)
        if case.probe and rows:
            yield Plan("not_equilibrium", {"rows": tuple(range(len(values))), "time": time})


def not_definite(case: Case) -> Iterator[Plan]:
    claim, model, states = property_of(case.problem, *PROPERTIES), case.model, case.model.states
    function = at_rest(model, claim.function, states).xreplace({t: 0})
    if abs(case.number(at_rest(model, function, claim.point))) > 1e-13:
        yield Plan(
            "not_definite", {"point": None}, {"value at the point": at_rest(model, function, claim.point)}
        )
    inside = inner_point(case)
    for point in islice(dict.fromkeys(_low_points(case, function, claim.point, inside)), 4):
        formulas = {
            **named_point(model, "at the other point", point),
            "value there": at_rest(model, function, point),
        }
        yield Plan("not_definite", {"point": point, "start": inside}, formulas)


def _low_points(case: Case, function: Expr, centre: Point, inside: Point) -> Iterator[Point]:
    """Other points of the closure where the function seems not to be positive: along an axis, along an
    exchange of two states, along the kernel of its Hessian, or anywhere in a cloud."""
    states, size = case.model.states, len(centre)
    axes = [sp.eye(size)[:, i] for i in range(size)]
    directions = axes + [a - b for i, a in enumerate(axes) for b in axes[:i]]
    if not case.probe and not function.has(sp.Abs, sp.Min, sp.Max, sp.sign):
        hessian = sp.hessian(function, states).xreplace(dict(zip(states, centre, strict=True)))
        if all(entry.is_Rational for entry in hessian):
            directions += hessian.nullspace()
            curvatures, vectors = np.linalg.eigh(case.array(hessian))
            directions += [sp.Matrix([rational(x, 6) for x in vectors[:, 0]])] if curvatures[0] < 0 else []
    reach = max((x - p for x, p in zip(inside, centre, strict=True)), key=lambda d: abs(case.number(d)))
    steps = [sign * (reach or sp.S.One) / scale for scale in (1, 100) for sign in (1, -1)]
    points = [inside] + [
        tuple(sp.Matrix(centre) + step * direction) for direction in directions for step in steps
    ]
    for wave in sorted(function.atoms(sp.sin, sp.cos), key=sp.default_sort_key):
        for axis, state in zip(axes, states, strict=True):
            if (frequency := wave.args[0].diff(state)) != 0 and not frequency.has(*states):
                points += [tuple(sp.Matrix(centre) + k * sp.pi / frequency * axis) for k in (2, -2, 1)]
    if not case.probe:
        cloud = cloud_of(case)
        points += [
            point_in(cloud, states, int(k)) for k in np.flatnonzero(evaluate(function, cloud) <= 0)[:2]
        ]
    for point in points:
        values = case.floats | {state: case.number(x) for state, x in zip(states, point, strict=True)}
        if point != centre and evaluate(function, values) <= 1e-13 and admits(case, point, slack=1e-12):
            yield point


def resting_solution(case: Case) -> Iterator[Plan]:
    model, bound, inside = case.model, bound_of(case.problem), inner_point(case)
    for open_point in equilibria(model, tuple(case.problem.start.items())) if may_rest(case) else ():
        point = settled(open_point, model.states, inside)
        value = case.number(at_rest(model, bound.subject, point))
        level = value if bound.kind != "exponent" else 0.0 if value else -np.inf
        if admits(case, point) and case.breaks(point, level):
            yield Plan("resting_solution", {"start": point}, named_point(model, "at rest", point))


def may_rest(case: Case) -> bool:
    """A constant scenario, and no noise that is a plain product of states that the domain keeps positive."""
    positive = {r.gap for r in start_conditions(case.problem.setting) if r.sense == ">"}
    entries = (entry for row in case.model.diffusion for entry in row if entry != 0)
    restless = any(all(f in positive or f.is_number for f in sp.Mul.make_args(entry)) for entry in entries)
    return not restless and not any(path.has(t) for path in case.history(case.model.states).values())


def exit_through_face(case: Case) -> Iterator[Plan]:
    model, states, inside = case.model, case.model.states, inner_point(case)
    earlier = earlier_states(states)
    cloud, relations = cloud_of(case), start_conditions(case.problem.setting)

    for number, condition in enumerate(model.domain):
        gap = condition.relation.gap
        entries: dict[str | None, Expr] = {
            None: generator(model, gap),
            **{name: noise(model, gap, name) for name in model.noises},
        }
        jumps = (False, True) if any(entry.has(Past) for entry in entries.values()) else (False,)
        for state, value in [root for x in states for root in _face_roots(gap, x, states)][:4]:
            placed = cloud | {state: np.broadcast_to(evaluate(value, cloud), CLOUD)}
            closed = all_satisfied(relations, placed, 1e-12)
            for jump, name in ((jump, name) for jump in jumps for name in entries if entries[name] != 0):
                entry = at_rest(model, entries[name], states, earlier if jump else ()).xreplace({t: 0})
                size = evaluate(entry, placed) / (
                    1e-6 + sum(np.abs(evaluate(term, placed)) for term in sp.Add.make_args(entry))
                )
                outward = (
                    size < -1e-7 if name is None and condition.relation.sense != "==" else np.abs(size) > 1e-7
                )
                hits = np.flatnonzero(closed & outward)
                if case.probe:
                    hits = np.array([0] if entry.has(Call) or 0 in hits else [])
                for k in map(int, hits[:1]):
                    near = point_in(cloud, states, k) if k else inside
                    point = tuple(
                        at_rest(model, value, near) if x == state else v
                        for x, v in zip(states, near, strict=True)
                    )
                    before = point if not jump else point_in(cloud, earlier, k) if k else inside
                    formulas = named_point(model, "on the face", point)
                    formulas |= named_point(model, "in the past", before) if jump else {}
                    what = "drift across the face" if name is None else f"noise {name} across the face"
                    formulas[what] = at_rest(model, entries[name], point, before)
                    data = {"face": number, "noise": name, "point": point, "before": before, "start": inside}
                    yield Plan("exit_through_face", data, formulas)


def _face_roots(gap: Expr, state: Expr, states: tuple[Expr, ...]) -> list[tuple[Expr, Expr]]:
    return roots_in(gap, [state]) if gap.has(state) and gap.is_polynomial(*states) else []


def failure_at_start(case: Case) -> Iterator[Plan]:
    """Starts at which the relation, or its first derivative that is not zero, has the wrong sign."""
    model, relation, states = case.model, relation_of(case.problem), case.model.states
    earlier = earlier_states(states)
    cloud = cloud_of(case)

    values = {**cloud, **case.choices()}
    free = model.delayed and not all(state in case.problem.start for state in states)
    for rate in (None, sp.Integer(20)) if free else (None,):
        shape = dict(zip(states, states, strict=True)) if rate is None else ramp(model, states, earlier, rate)
        history = {**shape, **case.problem.start}

        def first(hits: Array, rate: Expr | None = rate) -> Iterator[Data]:
            for k in map(
                int, np.flatnonzero(np.all(np.atleast_2d(hits | np.zeros(CLOUD, bool)), axis=0))[:1]
            ):
                past = {} if rate is None else {"before": point_in(cloud, earlier, k), "ramp": rate}
                yield {"start": point_in(cloud, states, k), **past}

        opening = relation.map(without_means).map(partial(initially, model, history=history))
        slack = TOLERANCE if relation.sense in (">", "!=") else -TOLERANCE
        yield from (
            Plan("false_at_start", data) for data in first(satisfied(opening.negated(), values, slack))
        )
        tight = satisfied(Relation(opening.left, "==", opening.right), values, TOLERANCE)
        # The start's own symbols must not move with the state.
        frozen = {state: symbol(f"%start.{state.name}") for state in states}
        fixed = {state: sp.S(path.xreplace(frozen)) for state, path in history.items()}
        values |= {name: cloud[state] for state, name in frozen.items()}
        derivative = without_means(with_initial(model, relation.gap, fixed))
        for order in range(1, 2 if model.delayed or model.functions else HIGHEST_DERIVATIVE + 1):
            if not np.any(tight) or sp.count_ops(derivative) > (2000 if order == 1 else 150):
                break
            derivative = generator(model, derivative)
            terms = [evaluate(term, values) for term in sp.Add.make_args(initially(model, derivative, fixed))]
            slope = sum(terms) / (1e-9 + sum(map(np.abs, terms)))
            for data in first(tight & (slope < -1e-7)):
                yield from _with_ceiling(case, {**data, "order": order}, cloud)
            tight = tight & (np.abs(slope) < 1e-10)


def _with_ceiling(case: Case, data: Data, cloud: Cloud) -> Iterator[Plan]:
    model = case.model
    terms = mean_terms(model, relation_of(case.problem), case.history(data["start"]))
    choice = {name: column[0] for name, column in case.choices().items() if len(column)}
    signs = [
        int(np.ravel(np.sign(evaluate(weight, {t: 0.0, **choice})) > 0)[0]) * 2 - 1 for weight, _ in terms
    ]
    observed = [
        at_rest(model, sign * subject, model.states) for sign, (_, subject) in zip(signs, terms, strict=True)
    ]
    highest = max(np.nanmax(evaluate(subject, {**cloud, t: 0.0}) + np.zeros(CLOUD)) for subject in observed)
    lowest = min(np.nanmin(evaluate(subject, {**cloud, t: 0.0}) + np.zeros(CLOUD)) for subject in observed)
    size, total = rational(4 * max(abs(highest), abs(lowest)) + 1, 1), sp.Add(*observed)
    found = list(regions(case, rows_of(model, *observed)))
    polynomial = total.is_polynomial(*model.states)
    ceilings = [sp.S.Zero] if highest <= 0 and (polynomial or not total.has(sp.log)) else []
    ceilings += [size, size + total, size * (1 + sp.Add(*(state**2 for state in model.states)))]
    for ceiling in ceilings[: 4 if case.thorough else 2]:
        for region in found if polynomial else found[-2:]:
            yield Plan(
                "false_after_start", {**data, **region, "signs": signs, "ceiling": ceiling, "growth": 10**6}
            )
