"""Refuse a parameter point or a start that breaks the model's hypotheses.

Relations between parameters are decided exactly when floating point leaves a doubt. A history, a
function and a density are only sampled: this guards against slips, and proves nothing.
"""

from __future__ import annotations

import operator
from contextlib import suppress
from functools import lru_cache
from itertools import product

import numpy as np
import sympy as sp

from itocheck.numeric.evaluate import Numbers, evaluate
from itocheck.numeric.points import Point
from itocheck.symbolic.assignment import Assignment
from itocheck.symbolic.errors import InputError, Unsupported
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Call, Density, Int, Past, t
from itocheck.symbolic.printing import text
from itocheck.symbolic.relations import Condition, Guard, Relation
from itocheck.symbolic.substitute import substitute

SENSES = {">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}
DOUBT = 1e-9
MAGNITUDES = np.array([0.001, 0.01, 0.1, 0.3, 0.6, 1, 1.5, 2, 4, 10, 30, 100])
ARGUMENTS = np.concatenate([-MAGNITUDES[::-1], [0], MAGNITUDES])


def _gap(relation: Relation, numbers: Numbers) -> np.ndarray:
    """The relation's gap, and exactly 0 where rounding could account for it."""
    terms = (*sp.Add.make_args(relation.left), *sp.Add.make_args(-relation.right))
    values = [evaluate(term, numbers) for term in terms]
    with np.errstate(all="ignore"):
        gap = sum(values) * (-1 if relation.op in ("<", "<=") else 1)
        doubt = (1e-5 if relation.has(Int) else DOUBT) * sum(map(abs, values))
        return np.where(np.isfinite(gap) & (abs(gap) <= doubt), 0, gap)


def _holds(relation: Relation, point: Point) -> bool:
    gap = float(_gap(relation, point.numbers))
    if gap == 0 and (precise := point.exactly(relation.gap)).is_Rational:
        gap = int(sp.sign(precise))
    return not np.isnan(gap) and SENSES[relation.sense](gap, 0)


def _fails(guard: Guard, point: Point) -> bool:
    """Whether the guard plainly fails. One that needs more than the parameters is left to the simulation."""
    relations = [relation for both in guard.holds + guard.fails for relation in both]
    if len(guard.ranges) > 1 or any(relation.has(Past, Call, Density) for relation in relations):
        return False
    names = set().union(*(relation.free_symbols for relation in relations))
    if not guard.ranges:
        return names <= point.numbers.keys() and any(
            all(_holds(r, point) for r in both) for both in guard.fails
        )
    (span,) = guard.ranges
    if (
        not (names - {span.variable}) | span.lower.free_symbols | span.upper.free_symbols
        <= point.numbers.keys()
    ):
        return False
    lower, upper = (float(evaluate(limit, point.numbers)) for limit in (span.lower, span.upper))
    if not np.isfinite(lower):
        return False
    inside = lower + MAGNITUDES if np.isinf(upper) else np.linspace(lower, upper, 66)[1:-1]
    numbers = {**point.numbers, span.variable: inside}
    negative = [
        both[0] for both in guard.holds if len(guard.holds) == len(both) == 1 and both[0].sense == ">="
    ]
    return any((_gap(relation, numbers) < 0).any() for relation in negative)


def _satisfied(condition: Condition, point: Point) -> bool:
    return _holds(condition.relation, point) and not any(_fails(guard, point) for guard in condition.guards)


def check_parameters(model: Model, point: Point) -> None:
    for condition in model.assume:
        names = condition.relation.free_symbols
        known = names <= point.numbers.keys() and not condition.relation.has(Call, Density)
        if known and not _satisfied(condition, point):
            where = f" at {point.describe(names)}" if names else ""
            raise InputError(
                f"the assumption {condition} fails{where}", "Choose values that the model allows."
            )
    for guard in (guard for row in model.guards for guard in row):
        if _fails(guard, point):
            raise InputError(
                f"an equation is undefined for these values: {guard.why}", "Choose other values."
            )
    for function in model.functions:
        with suppress(Unsupported):  # a class may speak of functions that have no formula here
            if function.member is not None and (broken := _broken_property(function, point)):
                raise InputError(
                    f"{function.name} = {text(function.member.expr)} is not in its class: it breaks {broken}",
                    "Choose another function, or widen the class.",
                )


@lru_cache(maxsize=256)
def _for_member(relation: Relation, name: str, member: sp.Lambda) -> Relation:
    return relation.map(lambda side: substitute(side, Assignment(functions={name: member})))


def _broken_property(function: FunctionClass, point: Point) -> str | None:
    member, count = function.member, len(function.variables)
    assert member is not None
    known = point.numbers.keys() | set(function.variables)
    relations = [condition.relation for condition in (*function.where, *function.assume)]
    if not all(part.free_symbols <= known for part in (member, *relations)):
        return None
    if count <= 2:
        arguments = np.array(list(product(ARGUMENTS, repeat=count)))
    else:
        arguments = np.random.default_rng(0).choice(ARGUMENTS, (4096, count))
    for condition in function.where:
        numbers = {**point.numbers, **dict(zip(function.variables, arguments.T, strict=True))}
        inside = SENSES[condition.relation.sense](_gap(condition.relation, numbers), 0)
        arguments = arguments[np.broadcast_to(inside, len(arguments))]
    numbers = {**point.numbers, **dict(zip(function.variables, arguments.T, strict=True))}
    for condition in function.assume:
        gap, sense = (
            _gap(_for_member(condition.relation, function.name, member), numbers),
            condition.relation.sense,
        )
        if sense != "!=" and ((abs(gap) > DOUBT) if sense == "==" else (gap < -DOUBT)).any():
            return str(condition)
    if count > 1 or len(arguments) < 3:
        return None
    values = evaluate(member(*function.variables), numbers) + np.zeros(len(arguments))
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(arguments[:, 0])
        rises = {
            "increasing": slopes,
            "decreasing": -slopes,
            "convex": np.diff(slopes),
            "concave": -np.diff(slopes),
        }
    slack = 1e-6 * (1 + np.nanmax(abs(values), initial=0))
    return next((f"the shape {shape}" for shape in function.shape if (rises[shape] < -slack).any()), None)


def check_start(model: Model, point: Point, reach: float) -> list[str]:
    """The start, and the history as far back as `reach`, lie in the domain or, with a note, on its edge."""
    notes = []
    times = np.linspace(0, -reach, 257, endpoint=False)
    numbers = {**point.numbers, t: times}
    paths = {x: evaluate(path, numbers) + 0 * times for x, path in point.history.items()}
    for state, path in paths.items():
        if not np.isfinite(path).all():
            time = times[~np.isfinite(path)][0]
            raise InputError(
                f"the history of {state} is undefined at t = {time:.4g}", "Give a finite history."
            )
    for condition in (condition for condition in model.domain if not condition.relation.has(Past)):
        relation = condition.relation
        gap = _gap(relation, {**numbers, **paths}) + 0 * times
        first = gap[0]
        if first == 0:
            exactly = point.exactly(relation.gap.xreplace(point.history)).xreplace({t: sp.S.Zero})
            first = int(sp.sign(exactly)) if exactly.is_Rational else 0
        if first == 0 and relation.sense == ">":
            notes.append(f"The start is on the boundary of the domain, where {condition} fails.")
        elif np.isnan(first) or not SENSES[relation.sense](first, 0):
            start = ", ".join(f"{x} = {paths[x][0]:.10g}" for x in model.states if x in relation.free_symbols)
            raise InputError(
                f"the start {start} is outside the domain: {condition} fails", "Start inside it."
            )
        if relation.sense != "!=" and (outside := gap != 0 if relation.sense == "==" else gap < 0).any():
            raise InputError(
                f"the history is outside the domain at t = {times[outside][0]:.4g}: {condition} fails",
                "Give a history that stays inside it.",
            )
    return notes
