"""What the generator says about means and averages, where it says it exactly."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from itocheck.proofs.repair.rings import shortest
from itocheck.symbolic.equilibria import at_rest
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Initial, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Relation

MOST_FUNCTIONS = 30
DEEPEST = 4


def linear_parts(expression: Expr, model: Model) -> dict[Expr, Expr]:
    """The constant coefficient of each product of states."""
    parts: dict[Expr, Expr] = {}
    for term in sp.Add.make_args(multiply_out(expression)):
        constant, moving = term.as_independent(t, *model.states, as_Add=False)
        moving = sp.powsimp(moving, combine="exp")
        parts[moving] = parts.get(moving, sp.S.Zero) + constant
    return {moving: short for moving, constant in parts.items() if (short := shortest(constant)) != 0}


def _rate(model: Model, function: Expr) -> Expr:
    """L[V], with a linear delayed term at its present value, since the two have the same average."""
    rate = generator(model, function)
    return at_rest(normal_form(rate, model), model) if model.delayed else rate


def exact_averages(model: Model, subject: Expr) -> Iterator[tuple[Expr, list[Relation]]]:
    """Constants c with subject = c + L[V], so that c is the average if V/t tends to 0.

    V is a polynomial, or else has logs of states too. Those must then persist, for which their own
    averages had better be positive: the conditions say so.
    """
    degree = max(2, poly.total_degree()) if (poly := subject.as_poly(*model.states)) else 2
    powers = sorted(
        sp.itermonomials(model.states, degree) if len(model.states) < 5 else model.states, key=str
    )
    plain = [function for function in (*powers[:MOST_FUNCTIONS], subject) if function != 1]
    if (value := _average(model, subject, plain)) is not None:
        yield value, []
    faces = [face.relation.gap for face in model.domain if face.relation.sense == ">"]
    logs = [sp.log(state) for state in model.states if state in faces]
    for persistent in dict.fromkeys((tuple(logs), *((log,) for log in logs))) if value is None else ():
        if (value := _average(model, subject, [*plain, *persistent])) is not None:
            levels = [_average(model, log.args[0], [*plain, *persistent]) for log in persistent]
            yield value, [Relation(level, ">") for level in (levels if None not in levels else [value])]


def _average(model: Model, subject: Expr, functions: list[Expr]) -> Expr | None:
    weights, level = [sp.Dummy() for _ in functions], sp.Dummy()
    totals = linear_parts(-subject, model)
    totals[sp.S.One] = totals.get(sp.S.One, sp.S.Zero) + level
    for weight, function in zip(weights, functions, strict=True):
        for moving, constant in linear_parts(_rate(model, function), model).items():
            totals[moving] = totals.get(moving, sp.S.Zero) + weight * constant
    solution = next(iter(sp.linsolve(list(totals.values()), [*weights, level])), None)
    return None if solution is None or solution[-1].has(level, *weights) else shortest(solution[-1])


def _exponentials(model: Model, function: Expr, depth: int) -> dict[Expr, Expr] | None:
    """E[V] as the sum of coefficient * exp(rate t), by rate, where the moment equations are triangular."""
    if function == 1:
        return {sp.S.Zero: sp.S.One}
    parts = linear_parts(generator(model, function), model)
    rate, forced = parts.pop(function, sp.S.Zero), dict[Expr, Expr]()
    for moving, constant in parts.items():
        if depth == 0 or (inner := _exponentials(model, moving, depth - 1)) is None:
            return None
        for other, weight in inner.items():
            if (apart := shortest(other - rate)) == 0:
                return None
            forced[other] = forced.get(other, sp.S.Zero) + constant * weight / apart
    return forced | {rate: Initial(function) - sp.Add(*forced.values())}


def exact_mean(model: Model, subject: Expr) -> Expr | None:
    """E[subject] at time t, if local martingales are martingales."""
    if model.delayed or subject.has(t):
        return None
    whole = linear_parts(generator(model, subject), model)
    own = linear_parts(subject, model)
    leading = max(own, key=sp.count_ops, default=sp.S.One)
    rate = shortest(whole.get(leading, sp.S.Zero) / own[leading]) if leading != 1 else sp.S.Zero
    rest = linear_parts(generator(model, subject) - rate * subject, model)
    if set(rest) <= {sp.S.One}:
        source = rest.get(sp.S.One, sp.S.Zero)
        return comparison(subject, -rate, source)
    totals: dict[Expr, Expr] = {}
    for moving, constant in own.items():
        if (parts := _exponentials(model, moving, DEEPEST)) is None:
            return None
        for rate, weight in parts.items():
            totals[rate] = totals.get(rate, sp.S.Zero) + constant * weight
    return sp.Add(*(shortest(weight) * sp.exp(rate * t) for rate, weight in totals.items()))


def comparison(subject: Expr, damping: Expr, source: Expr) -> Expr:
    """The solution of y' = source - damping y from the subject's start."""
    if damping == 0:
        return Initial(subject) + source * t
    fading = sp.exp(shortest(-damping) * t)
    return Initial(subject) * fading + shortest(source / damping) * (1 - fading)
