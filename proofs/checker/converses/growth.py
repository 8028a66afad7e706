"""Converse theorems for the long run, from inequalities that hold throughout a region."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from itocheck.proofs.checker.converses.claims import (
    TRUE,
    Breaks,
    beyond,
    bound_of,
    constants,
    degree_of,
    equation_guards,
    function_from,
    hypotheses,
    initially,
    is_upper,
    over,
    owed,
    property_of,
    shown,
    squared_distance,
    start_of,
)
from itocheck.proofs.checker.converses.regions import (
    is_autonomous,
    known_on,
    region_of,
    regularity,
    require_continuous,
    rows_of,
    starts_within,
)
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Problem, Setting
from itocheck.proofs.statements import Bound, Property
from itocheck.symbolic.generator import generator, generator_guards, noise
from itocheck.symbolic.guards import guards_of
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Int, Operator, symbol
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.relations import Relation


def variance_of(model: Model, function: Expr) -> Expr:
    """The rate of the quadratic variation."""
    return sp.Add(*(noise(model, function, name) ** 2 for name in model.noises))


def ito_applies(problem: Problem, setting: Setting, function: Expr) -> list[Premise]:
    model = problem.setting.model
    smooth = owed("Itô's formula applies", setting, TRUE, generator_guards(model, function))
    return smooth + known_on(problem, setting, rows_of(model, function))


def upper_bound_of(problem: Problem) -> Bound:
    """The claim's upper bound in the long run. Mean-square exponential stability is one."""
    if isinstance(problem.statement, Property):
        point = property_of(problem, "ms_exponentially_stable").point
        return Bound("exponent", squared_distance(problem.setting.model.states, point), True, "<", sp.S.Zero)
    bound = bound_of(problem)
    require(is_upper(bound) and not bound.subject.has(Operator), "the claim is not an upper bound")
    return bound


def _proportional_growth(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let H = `function` be positive at the start and at most the observable. Where H > 0 in the region, let
    the sum of noise[H]^2 be at most `ceiling` H^2. If L[H] >= r H there, r = `rate`, then
    E[H] >= H(0) exp(r t). If L[log H] >= r, then liminf log(H)/t >= r almost surely.

    Proof: H(t) exp(-r t)/H(0) is at least a stochastic exponential with a bounded integrand, which is a
    positive martingale. And the martingale part of log H is o(t).
    """
    problem, model, setting = goal.problem, goal.problem.setting.model, hypotheses(goal.problem)
    bound, function = upper_bound_of(problem), function_from(problem, data["function"])
    (rate, ceiling), premises = constants(problem, [data["rate"], data["ceiling"]])
    history, admissible = start_of(problem, data)
    opening = initially(model, function, history)
    if isinstance(problem.statement, Property):
        premises += owed("the rate is not negative", setting, Relation(rate, ">="))
    elif bound.kind == "exponent":
        premises += beyond(problem, history, rate)
    elif bound.of_mean and rate == 0:
        premises += beyond(problem, history, opening)
    else:
        premises += owed("the rate is positive", setting, Relation(rate, ">")) + beyond(
            problem, history, sp.oo
        )
    region = region_of(problem, data)
    positive = region.whole.assuming(Relation(function, ">"))
    drift, variance = generator(model, function), variance_of(model, function)
    growth = (
        drift - rate * function if bound.of_mean else function * drift - variance / 2 - rate * function**2
    )
    premises += owed("the function is positive at the start", setting, Relation(opening, ">"))
    premises += shown("the function grows at that rate", positive, Relation(growth, ">="))
    premises += owed(
        "its noise is proportional to it", positive, Relation(variance, "<=", ceiling * function**2)
    )
    if function != bound.subject:
        premises += owed(
            "the observable bounds the function", positive, Relation(bound.subject, ">=", function)
        )
    premises += owed("the function is defined in the region", region.whole, TRUE, guards_of(function, model))
    require_continuous(model, [function])
    premises += ito_applies(problem, positive, function)
    return [*premises, *admissible, *starts_within(problem, region, history), *region.premises]


def _noise_floor(goal: Breaks, data: Data) -> Sequence[Premise]:
    """In the region let f >= 0 and f + L[V] >= `level`, for V = `function`, and let V and the sum of
    noise[V]^2 be at most C (1 + f), C = `ceiling`. Then the upper time average of f is at least the level,
    almost surely. If V <= C, so is the lower one, and by Fatou's lemma so is that of E[f].

    Proof: at times when the average of f is bounded, the martingale part of V is o(t). If it is bounded at
    all times, V(t)/t has a liminf of at most 0. Divide Itô's formula by t.
    """
    problem, model = goal.problem, goal.problem.setting.model
    bound, function = upper_bound_of(problem), function_from(problem, data["function"])
    require(bound.kind == "average", "the claim is not about an average")
    (level, ceiling), premises = constants(problem, [data["level"], data["ceiling"]])
    history, admissible = start_of(problem, data)
    region = region_of(problem, data)
    setting, subject = region.whole, bound.subject
    premises += beyond(problem, history, level)
    premises += owed("the observable is not negative", setting, Relation(subject, ">="))
    roof = ceiling * (1 + subject)
    premises += owed(
        "the function is bounded above", setting, Relation(function, "<=", ceiling if bound.of_mean else roof)
    )
    premises += owed("its noise is bounded", setting, Relation(variance_of(model, function), "<=", roof))
    premises += [
        *ito_applies(problem, setting, function),
        *admissible,
        *starts_within(problem, region, history),
    ]
    # Dropping squares only asks for more, and may lower the degree.
    squares = sp.Add(*(function_from(problem, term) ** 2 for term in data["squares"]))
    floor = Relation(normal_form(subject + generator(model, function) - squares, model), ">=", level)
    premises += owed("the squares are defined", setting, TRUE, guards_of(squares, model))
    return [*premises, *region.premises, *shown("the noise keeps the observable up", setting, floor)]


def _no_settling(goal: Breaks, data: Data) -> Sequence[Premise]:
    """Let f be a polynomial, or the least of several. For each l above `level`, let the closed region with
    f >= l be bounded, and on it let the equations of the state number `row` be continuous, read the past at
    finitely many lags only, and have a noise that does not vanish. Then liminf f <= level almost surely.
    The same holds with the inequalities reversed.

    Proof: otherwise the solution stays in one of those compact sets from some time on. There the state x
    has a bounded drift and a variance above some c > 0, so L[exp(k x)] >= 1 for large k, although
    exp(k x) is bounded.
    """
    problem, model, row = goal.problem, goal.problem.setting.model, data["row"]
    bound, threshold = bound_of(problem), symbol("%level")
    require(
        bound.kind == "limit" and not bound.of_mean and data["faces"] is not None, "the claim is no limit"
    )
    parts = (
        bound.subject.args
        if isinstance(bound.subject, sp.Max if is_upper(bound) else sp.Min)
        else (bound.subject,)
    )
    require(
        all(degree_of(part, model.states) < float("inf") for part in parts), "the observable is no polynomial"
    )
    (level, ceiling), premises = constants(problem, [data["level"], data["ceiling"]])
    history, admissible = start_of(problem, data)
    region, op = region_of(problem, {"faces": data["faces"]}), bound.op[0]
    walls = [
        *(Relation(face, ">=") for face in region.faces),
        *(Relation(part, op + "=", threshold) for part in parts),
    ]
    compact = over(problem, walls).assuming(Relation(threshold, op, level))
    entries = (model.drift[row], *model.diffusion[row])
    require(all(is_autonomous(model, e) and not e.has(Int) for e in entries), "the memory is not finite")
    guards = [
        *equation_guards(model, [row]),
        *(g for entry in entries for g in regularity(model, entry, kinks=True)),
    ]
    premises += beyond(problem, history, level)
    premises += shown(
        "a noise does not vanish there", compact, Relation(variance_of(model, model.states[row]), ">"), guards
    )
    for state in model.states:
        for side in (state, -state):
            premises += owed("the region is bounded", compact, Relation(side, "<=", ceiling))
    return [*premises, *admissible, *starts_within(problem, region, history), *region.premises]


RULES = (
    Rule("no_settling", "noise does not let a path settle in a compact set", Breaks, _no_settling),
    Rule(
        "proportional_growth",
        "growth in proportion, by comparison with an exponential",
        Breaks,
        _proportional_growth,
    ),
    Rule("noise_floor", "a floor that the noise puts under a time average", Breaks, _noise_floor),
)
