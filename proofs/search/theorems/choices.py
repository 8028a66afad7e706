"""Values for the constants that a dynamic claim lets its author choose, or fixes by a hypothesis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.theorems.settings import expressions_in, has_past, within
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Holds, Problem, Setting
from itocheck.proofs.search.theorems.growth import estimates
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.regions import relaxation
from itocheck.proofs.search.theorems.terms import present_part, simplified
from itocheck.proofs.statements import LongRun, Moments
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Initial, Mean, Symbol, t
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.signs import is_undefined


def _wishes(search: Search, problem: Problem, setting: Setting) -> Iterator[list[Relation]]:
    """Pointwise relations in the chosen constants, from which the statement would follow."""
    model, statement, hint = setting.model, problem.statement, search.hints.lyapunov
    if not any(part.has(*problem.chosen) for part in expressions_in(statement)):
        if hint is not None and hint.has(*problem.chosen):
            rate = sp.Symbol("_margin", real=True)
            yield [Relation(rate, ">"), Relation(generator(model, hint), "<=", -rate * present_part(hint))]
            yield [Relation(generator(model, hint), "<=")]
        yield []
    elif isinstance(statement, Moments):
        for relation in statement.relations:
            for node in sorted(relation.gap.atoms(Mean), key=sp.default_sort_key)[:1]:
                side, function = -relation.gap.coeff(node), node.args[0]
                curve = (relation.gap + side * node).xreplace({Initial(function): 0})
                speeds = [slope(wave.args[0], t) for wave in relation.gap.atoms(sp.exp) if wave.has(t)]
                rate = next((-speed for speed in speeds if speed is not None), sp.S.Zero)
                source = simplified(model, derivative(curve, t) + rate * curve)
                if not source.has(Initial, Mean):
                    start = Relation(curve.xreplace({t: 0}), ">=")
                    yield [
                        Relation(side * (generator(model, function) + rate * function), "<=", source),
                        start,
                    ]
    elif isinstance(statement, LongRun):
        for bound in statement.bounds:
            if (
                bound.value.has(*problem.chosen)
                and not has_past(bound.subject)
                and not bound.subject.has(*problem.chosen)
            ):
                if bound.of_mean and bound.kind == "exponent":
                    yield [Relation(generator(model, bound.subject), bound.op, bound.value * bound.subject)]
                elif bound.of_mean and (fit := relaxation(search, setting, bound.subject)):
                    yield [Relation(fit[1], bound.op, bound.value)]
                elif not bound.of_mean:
                    yield from (
                        [Relation(c, bound.op, bound.value)] for c in estimates(search, setting, bound)
                    )


def _values(search: Search, problem: Problem) -> Iterator[dict[Symbol, Expr]]:
    if set(problem.chosen) <= set(search.hints.values):
        yield dict(search.hints.values)
    setting = within(problem.setting, problem.setting.model.domain)
    conditions = [choice.relation for choice in problem.choices]
    for wish in _wishes(search, problem, setting):
        helpers = sorted({name for r in wish for name in r.free_symbols if name.name == "_margin"}, key=str)
        if found := search.constants(setting, [*problem.chosen, *helpers], [*conditions, *wish]):
            yield found


def _putting(search: Search, values: Mapping[Symbol, Expr], proposal: Evidence) -> Iterator[Evidence]:
    """The step, with the values in the hints while it is tried."""
    outer = search.hints
    hint = None if outer.lyapunov is None else outer.lyapunov.xreplace(values)
    steps = tuple(relation.map(lambda side: side.xreplace(values)) for relation in outer.steps)
    search.hints = replace(outer, lyapunov=None if hint is None or is_undefined(hint) else hint, steps=steps)
    try:
        yield proposal
    finally:
        search.hints = outer


def choices(search: Search, goal: Holds) -> Iterator[Evidence]:
    for values in _values(search, goal.problem):
        picked = tuple((name, values[name]) for name in goal.problem.chosen)
        yield from _putting(search, values, step("chosen_for_theorem", values=picked))


def numbers(search: Search, problem: Problem) -> Iterator[Evidence]:
    """Hypotheses such as sigma == 0 serve best when they are put in."""
    values = {
        relation.left: relation.right
        for relation in (condition.relation for condition in problem.setting.hypotheses)
        if relation.op == "=="
        and relation.left in problem.setting.model.parameters
        and relation.right.is_Rational
    }
    if values:
        yield from _putting(search, values, step("fixed_parameters", values=tuple(values.items())))
