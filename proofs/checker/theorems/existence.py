"""Chosen constants that need only be large or small enough, shown to exist without a formula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from itocheck.proofs.checker.theorems.constants import dynamic_problem
from itocheck.proofs.checker.theorems.goals import Decay, Dominated, Lasting, Memory, Moderate, Slack
from itocheck.proofs.checker.theorems.regularity import smooth
from itocheck.proofs.checker.theorems.settings import (
    constant_from,
    defined,
    expression_from,
    expressions_in,
    guarded,
    is_pointwise,
    must,
    within,
)
from itocheck.proofs.checker.theorems.statements import confinement
from itocheck.proofs.evidence import Data, Premise, Rule, require
from itocheck.proofs.goals import Holds, Obligation, Problem, Setting
from itocheck.proofs.statements import Bound, LongRun, Moments, Pointwise
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Initial, Mean, Operator, t
from itocheck.symbolic.relations import Relation

ZERO, ONE = sp.S.Zero, sp.S.One


def _extreme(problem: Problem, large: Sequence[Any], small: Sequence[Any], *others: object) -> list[Premise]:
    """Any large enough values of `large`, with any small enough positive ones of `small`, are admissible.

    The constants of an estimate may depend on functions and kernels, and chosen ones may not.
    """
    model, names = problem.setting.model, [*large, *small]
    require(not (model.functions or model.kernels), "a constant might depend on a function or a kernel")
    require(len(set(names)) == len(names) and set(names) == set(problem.chosen), "each constant has one role")
    elsewhere = expressions_in((problem.setting, problem.start, problem.guards, others))
    require(not any(part.has(*names) for part in elsewhere), "a chosen constant is constrained elsewhere")
    setting, premises = within(problem.setting, ()), []
    for choice in problem.choices:
        gap = choice.relation.gap
        require(choice.relation.sense in (">", ">=") and not choice.guards, "a choice is not a plain bound")
        name, side = next((n, s) for n in names for s in (1, -1) if not (gap - s * n).has(*names))
        end = constant_from(model, gap - side * name)
        premises += defined(setting, end)
        if name in small:
            premises += must("the constant may be small", setting, end, ">=" if side == 1 else ">")
        else:
            require(side == 1, "a large constant has a ceiling")
    return premises


def some_constants(goal: Holds, data: Data) -> list[Premise]:
    """f <= sum c_i g_i - sum k_j h_j, with all g_i and h_j >= 0, holds for large c_i and small k_j if
    f <= C sum g_i - k sum h_j for some C and k > 0. It is then strict for larger c_i, if sum g_i > 0."""
    problem, statement = goal.problem, goal.problem.statement
    require(isinstance(statement, Pointwise) and len(statement.relations) == 1, "expected one relation")
    assert isinstance(statement, Pointwise)
    setting, relation, rest = problem.setting, statement.relations[0], expression_from(data["rest"])
    require(relation.sense in (">", ">="), "expected an inequality")
    large, small = ([(name, expression_from(part)) for name, part in data[key]] for key in ("large", "small"))
    parts = [part for _, part in (*large, *small)]
    premises = _extreme(problem, [name for name, _ in large], [name for name, _ in small], parts, rest)
    gap = sp.Add(*(c * g for c, g in large)) - sp.Add(*(k * h for k, h in small)) - rest
    form = Obligation(setting, Relation(relation.gap, "==", gap), problem.guards)
    premises += [
        *defined(setting, relation.left, relation.right, rest),
        Premise("the form of the claim", form),
    ]
    for part in parts:
        premises += must(f"{part} >= 0", setting, part, ">=")
    gauge, reserve = (sp.Add(*(part for _, part in pairs)) for pairs in (large, small))
    premises += must("the inequality is strict", setting, gauge, ">") if relation.sense == ">" else []
    return [*premises, Premise("some constants will do", Dominated(setting, rest, gauge, reserve))]


def _along_paths(problem: Problem, data: Data) -> tuple[Setting, list[Premise]]:
    setting, premises = confinement(problem, data)
    require(not any(part.has(Operator) for part in expressions_in(problem.guards)), "a mean must be defined")
    lasting = Premise("solutions do not explode", Lasting(setting))
    return setting, [*premises, lasting, *guarded("the statement is defined", setting, problem.guards)]


def _upper_bound(problem: Problem) -> Bound:
    statement = problem.statement
    require(isinstance(statement, LongRun) and len(statement.bounds) == 1, "expected one long-run bound")
    assert isinstance(statement, LongRun)
    require(statement.bounds[0].op in ("<", "<="), "expected an upper bound")
    return statement.bounds[0]


def _lyapunov(setting: Setting, subject: Expr, function: Expr) -> list[Premise]:
    return [
        *defined(setting, subject),
        *smooth(setting, function),
        *must("V >= 0", setting, function, ">="),
        Premise(f"{subject} is integrable from below", Moderate(setting, -subject)),
    ]


def ultimate_bound(goal: Holds, data: Data) -> list[Premise]:
    """Ultimate boundedness in the mean. Let V >= 0 be smooth and w >= 0, with L[V] <= C - k w,
    V <= C <1 + w> over lags with an exponential moment, and f <= C (1 + V). Then in the end E[f], and so
    its time average, is below a constant that does not depend on the start.

    Proof. As for the Lyapunov-Krasovskii theorem, exp(c t) E[V] <= C' exp(c t) + a term from the history.
    """
    problem = dynamic_problem(goal, chosen=True)
    bound = _upper_bound(problem)
    require(bound.of_mean and bound.kind != "exponent", "expected the limit or the average of a mean")
    subject, function = expression_from(bound.subject), expression_from(data["V"])
    gauge = expression_from(data.get("gauge", function))
    setting, premises = _along_paths(problem, data)
    premises += _extreme(problem, [bound.value], [], subject, function, gauge, setting)
    premises += _lyapunov(setting, subject, function)
    descent = Dominated(setting, generator(setting.model, function), ONE, gauge)
    premises.append(Premise("L[V] <= C - k w", descent))
    if gauge != function:
        size = Dominated(setting, function, 1 + gauge, slack=Slack((), Memory.FADING))
        premises += [*must("w >= 0", setting, gauge, ">="), Premise("V <= C (1 + w), over the delay", size)]
    return [*premises, Premise("V bounds the subject", Dominated(setting, subject, 1 + function))]


def some_envelope(goal: Holds, data: Data) -> list[Premise]:
    """E[f] <= M initial[g] exp(-k t) + c for some constants, by Dynkin's formula and Gronwall's lemma, if
    V >= 0 is smooth, L[V] <= C - k V, f <= C (1 + V) and V <= C (1 + g) with g >= 0.

    Without c, the constant terms are left out of these premises. Without M, f <= V <= g.
    """
    problem = dynamic_problem(goal, chosen=True)
    statement, rate = problem.statement, data["small"]
    require(isinstance(statement, Moments) and len(statement.relations) == 1, "expected one relation")
    assert isinstance(statement, Moments)
    subject, start, function = (expression_from(data[key]) for key in ("subject", "start", "V"))
    curve = data.get("factor", ONE) * Initial(start) * sp.exp(-rate * t) + data.get("offset", ZERO)
    require(statement.relations[0].sense == ">=" and is_pointwise(start), "expected a weak bound")
    require(statement.relations[0].gap == curve - Mean(subject), "the bound has another form")
    setting, premises = _along_paths(problem, data)
    large = [data[key] for key in ("factor", "offset") if key in data]
    premises += _extreme(problem, large, [rate], subject, start, function, setting)
    premises += _lyapunov(setting, subject, function) + must("the start's sign", setting, start, ">=")
    floor = ONE if "offset" in data else ZERO
    descent = Dominated(setting, generator(setting.model, function), floor, function)
    premises.append(Premise("L[V] <= C - k V", descent))
    for label, below, above in (
        ("V bounds the subject", subject, function),
        ("V at the start", function, start),
    ):
        if "factor" in data:
            premises.append(Premise(label, Dominated(setting, below, floor + above)))
        else:
            premises += must(label, setting, below, "<=", above)
    return premises


def some_rate(goal: Holds, data: Data) -> list[Premise]:
    """What decays at one rate, from every start, has an exponent below -k for each small k > 0."""
    problem = dynamic_problem(goal, chosen=True)
    bound = _upper_bound(problem)
    require(bound.kind == "exponent", "expected an exponent")
    subject = expression_from(bound.subject)
    setting, premises = _along_paths(problem, data)
    premises += _extreme(problem, [], [-bound.value], subject, setting) + defined(setting, subject)
    return [*premises, Premise("exponential decay", Decay(setting, subject, bound.of_mean, uniform=True))]


RULES = (
    Rule("some_constants", "large and small enough constants exist", Holds, some_constants),
    Rule("ultimate_bound", "ultimate boundedness in the mean", Holds, ultimate_bound),
    Rule("some_envelope", "Dynkin's formula and Gronwall's lemma, with some constants", Holds, some_envelope),
    Rule("some_rate", "exponential decay, at some rate", Holds, some_rate),
)
