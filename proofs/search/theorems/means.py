"""Strategies for means: Gronwall's lemma against the claimed bound, and closed moment equations."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice, product

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Along, Eventually, MeanCurve
from itocheck.proofs.checker.theorems.settings import (
    expressions_in,
    is_autonomous,
    is_constant,
    is_pointwise,
    states_in,
)
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Problem, Setting
from itocheck.proofs.search.theorems.estimates import powers_to_try
from itocheck.proofs.search.theorems.extremes import positive, sign, sign_of_term, supremum
from itocheck.proofs.search.theorems.families import fading_form
from itocheck.proofs.search.theorems.forcing import inflow_to_come, is_timed, timed_part
from itocheck.proofs.search.theorems.moment_systems import at_the_start, moment_system, relaxing, solved
from itocheck.proofs.search.theorems.potentials import potentials, scaled, scalings
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.rational import factored, solve_exactly
from itocheck.proofs.search.theorems.regions import driven_rate, fading_forms, natural_rates, relaxation
from itocheck.proofs.search.theorems.terms import chart_of, present_part, simplified, terms_of
from itocheck.proofs.statements import Moments
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Call, Expr, Mean, Past, t
from itocheck.symbolic.relations import MIRRORED

ZERO, ONE = sp.S.Zero, sp.S.One


def _claimed(statement: Moments, node: Expr) -> list[tuple[str, Expr]]:
    """The bounds that the statement puts on one mean alone."""
    found = []
    for relation in statement.relations:
        if relation.gap.atoms(Mean) == {node} and relation.op != "!=":
            if node in (relation.left, relation.right):
                op, curve = (
                    (relation.op, relation.right)
                    if relation.left == node
                    else (MIRRORED[relation.op], relation.left)
                )
            else:
                name = sp.Dummy()
                gap = (relation.left - relation.right).xreplace({node: name})
                along = slope(gap, name)
                if along is None:
                    continue
                op, curve = (
                    MIRRORED[relation.op] if along.is_negative else relation.op,
                    -gap.xreplace({name: 0}) / along,
                )
            found += [] if curve.has(Mean) or op in ("<", ">") else [(op, curve)]
    return found


def _natural_curves(search: Search, goal: Along, subject: Expr) -> Iterator[list[tuple[str, Expr]]]:
    """The mean itself, or else what Gronwall's lemma gives on each side."""
    setting = goal.setting
    system = moment_system(setting, subject)
    if system and is_pointwise(subject) and (curves := solved(goal.problem, system)):
        yield [("==", sp.Add(*(w * curve for w, curve in zip(system.weights, (*curves, ONE), strict=True))))]
    if not is_pointwise(subject):
        return
    waves = {
        node for part in expressions_in(goal.problem.statement) for node in part.atoms(sp.exp) if node.has(t)
    }
    speeds = [slope(wave.args[0], t) for wave in sorted(waves, key=sp.default_sort_key)]
    for side, op in ((1, "<="), (-1, ">=")):
        function, start = side * subject, side * at_the_start(goal.problem, subject)
        for speed in (speed for speed in speeds if speed is not None):
            drift = simplified(setting.model, generator(setting.model, function) - speed * function)
            fading = timed_part(setting.model, drift)
            for inflow in () if fading == 0 or fading.has(sp.sin, sp.cos) else (fading,):
                if (source := supremum(search, setting, drift - inflow)) is not None:
                    yield [(op, side * relaxing(start, speed, source + inflow))]
            if (source := supremum(search, setting, drift)) is not None:
                yield [(op, side * relaxing(start, speed, source))]
        if fit := relaxation(search, setting, function):
            yield [(op, side * relaxing(start, -fit[0], fit[0] * fit[1]))]


def moments(search: Search, goal: Along) -> Iterator[Evidence]:
    statement = goal.problem.statement
    assert isinstance(statement, Moments)
    means = sorted(
        {node for part in expressions_in(statement) for node in part.atoms(Mean)}, key=sp.default_sort_key
    )

    def proposal(choice: tuple[list[tuple[str, Expr]], ...]) -> Evidence:
        curves = [
            (node.args[0], *bound) for node, bounds in zip(means, choice, strict=True) for bound in bounds
        ]
        return step("moments", curves=tuple(dict.fromkeys(curves)))

    claimed = [_claimed(statement, node) for node in means]
    for i, node in enumerate(means):
        # In a chain E[f] <= E[V] <= B, the first mean takes the bound of the second.
        above = [
            j for j, other in enumerate(means) if any(r.gap == other - node for r in statement.relations)
        ]
        claimed[i] = claimed[i] or [bound for j in above for bound in claimed[j] if bound[0] == "<="]
    if all(claimed):
        yield proposal(tuple(claimed))
    options = [list(_natural_curves(search, goal, node.args[0])) for node in means]
    yield from map(proposal, islice(product(*options), 4))


def _tangent(search: Search, setting: Setting, function: Expr, level: Expr) -> list[Expr]:
    """The slope of -L[V] as a function of V, where V is at this level, along an axis on which V = c x^n."""
    model = setting.model
    axes = [x for x in model.states if function.has(x) and is_pointwise(function)]
    if not axes:
        return []
    state, drift = axes[0], ZERO
    terms = [term for term in terms_of(model, function) if states_in(model, term.monomial) <= {state}]
    if len(terms) != 1 or [atom for atom, _ in terms[0].atoms] != [state]:
        return []
    for term in terms_of(model, generator(model, function)):
        delayed = sp.Mul(*(atom**power for atom, power in term.atoms if atom.has(Past)))
        if states_in(model, term.monomial / delayed) <= {state}:
            harmless = delayed != 1 and sign_of_term(search, setting, term) == -1
            top = ONE if delayed == 1 else ZERO if harmless else supremum(search, setting, delayed)
            if top is None:
                return []
            drift += top * term.value / delayed
    if not is_pointwise(drift) or drift.has(Call):
        return []
    function = terms[0].value
    root = sp.powdenest(factored(level / terms[0].coefficient) ** sp.Rational(1, terms[0].degree), force=True)
    ratio = factored(-derivative(drift, state) / derivative(function, state))
    return [factored(ratio.xreplace({state: root.replace(sp.Abs, lambda inner: inner)}))]


def _rates(search: Search, goal: MeanCurve, function: Expr, curve: Expr) -> list[Expr]:
    setting, model = goal.setting, goal.setting.model
    speeds = [
        slope(node.args[0], t) for node in sorted(curve.atoms(sp.exp), key=sp.default_sort_key) if node.has(t)
    ]
    rates = [factored(-speed) for speed in speeds if speed is not None] or [ZERO]
    rates += natural_rates(search, setting, function)
    rates += _tangent(
        search, setting, function, curve.xreplace({node: ZERO for node in curve.atoms(sp.exp) if node.has(t)})
    )
    rates = [rate for rate in dict.fromkeys([*rates, *_extremes_in(curve), ZERO]) if is_constant(model, rate)]
    if not is_autonomous(model.coefficients) and is_pointwise(function):
        seasonal = factored(-simplified(model, generator(model, function)) / function)
        rates += [seasonal] if is_timed(model, seasonal) else []
    return rates


def _extremes_in(bound: Expr) -> list[Expr]:
    """A bound on a total often names its rate, as the least of several."""
    return sorted(bound.atoms(sp.Min, sp.Max), key=sp.default_sort_key)


def _bound_as_functional(problem: Problem, curve: Expr) -> list[Expr]:
    """In E[f] <= initial[V] exp(-k t), the V."""
    equal = (condition.relation for condition in problem.setting.given if condition.relation.op == "==")
    meaning = {r.left: r.right for r in equal if r.left.is_Symbol and r.left.name.startswith("_")}
    function = curve.xreplace({t: 0}).xreplace(meaning)
    return [] if is_constant(problem.setting.model, function) else [function]


def mean_curve(search: Search, goal: MeanCurve) -> Iterator[Evidence]:
    setting, model, hint = goal.setting, goal.setting.model, search.hints.lyapunov
    if goal.op != "==":
        side = 1 if goal.op == "<=" else -1
        subject, curve = side * goal.subject, side * goal.curve
        functions = [subject, *_bound_as_functional(goal.problem, curve)]
        if hint is not None and side == 1 and not is_constant(model, hint):
            leading = {term.atoms: term.coefficient for term in terms_of(model, hint)}
            scales = [
                term.coefficient / leading[term.atoms]
                for term in terms_of(model, subject)
                if term.atoms in leading
            ]
            start = (
                factored(curve.xreplace({t: 0}) / at_the_start(goal.problem, hint))
                if is_pointwise(hint)
                else ONE
            )
            functions += [scale * hint for scale in (ONE, *scales[-2:], start) if is_constant(model, scale)]
        if not is_autonomous(model.coefficients):
            functions.append(subject + inflow_to_come(search, setting, subject))
        for function in dict.fromkeys(functions):
            for rate in _rates(search, goal, function, curve):
                source = simplified(model, derivative(curve, t) + rate * curve)
                yield step("dynkin_gronwall", V=function, rate=rate, source=source)
                if source.has(t) and is_pointwise(function):
                    least = supremum(
                        search, setting, simplified(model, generator(model, function) + rate * function)
                    )
                    if least is not None:
                        yield step("dynkin_gronwall", V=function, rate=rate, source=least)
    if system := moment_system(setting, goal.subject):
        if len(system.basis) == 1 and goal.op == "==" and system.weights == (ONE, ZERO):
            yield step("moment_equations", **system.data(), curves=(goal.curve,))
        if is_pointwise(goal.subject) and (curves := solved(goal.problem, system)):
            yield step("moment_equations", **system.data(), curves=tuple(curves))
    if goal.op == "==":
        yield step("mean_sides")


def mean_bounds(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, model, bound, hint = goal.setting, goal.setting.model, goal.bound, search.hints.lyapunov
    subject, value = bound.subject, bound.value
    offered = [] if hint is None or is_constant(model, hint) else [hint]
    if bound.kind == "exponent":
        yield from _mean_exponents(search, goal, offered)
    if (system := moment_system(setting, subject)) and (bound.kind != "exponent" or bound.op in ("<", "<=")):
        homogeneous = not any(system.matrix[:, -1])
        rest = (
            [ZERO] * len(system.basis) if homogeneous else solve_exactly(system.square, -system.matrix[:, -1])
        )
        if rest is not None:
            yield step("stationary_moments", **system.data(), rest=tuple(rest))
    if bound.kind == "exponent" or bound.op not in ("<", "<="):
        return
    if bound.op == "<":
        fit = None if subject.has(Past) else relaxation(search, setting, subject)
        yield from [step("sharper_bound", value=fit[1])] if fit else ()
        return
    for function in dict.fromkeys([subject - value, *(V - value for V in offered)]):
        fit = None if function.has(Past) else relaxation(search, setting, function)
        rates = [
            *(fit[:1] if fit else ()),
            *natural_rates(search, setting, function),
            *_tangent(search, setting, function + value, value),
            *driven_rate(search, setting, subject),
            *_extremes_in(value),
        ]
        for rate in dict.fromkeys(k for k in rates if is_constant(model, k) and positive(search, setting, k)):
            yield step("mean_limit", V=function, rate=rate)
    for rate, function in fading_forms(search, setting, subject):
        yield step("mean_limit", V=function - value, rate=rate)
    if bound.kind == "average":
        for function in (*offered, subject):
            for scale in scalings(search, setting, function, subject, value):
                yield step("mean_average", V=scale * function)
        for found in potentials(search, setting, ZERO, subject):
            yield step("mean_average", V=found.function)
        for function in offered if search.may_labour() else ():
            yield from (step("mean_average", V=V) for V in scaled(search, goal, function, subject, value))


def _mean_exponents(search: Search, goal: Eventually, offered: list[Expr]) -> Iterator[Evidence]:
    setting, model, bound = goal.setting, goal.setting.model, goal.bound
    subject, side = bound.subject, sign(search, setting, bound.subject)
    if bound.op == ">=":
        yield step("mean_growth", V=subject)
    elif bound.op == "<=":
        yield step(
            "supermartingale_exponent",
            V=side * subject if side else subject**2,
            power=Fraction(1, 1 if side else 2),
        )
        if (
            model.delayed
            and side
            and (faded := fading_form(search, setting, side * subject, -bound.value)) is not None
        ):
            yield step("supermartingale_exponent", V=faded, power=1)
        for function in offered:
            for power in powers_to_try(model, present_part(function), subject, chart_of(model, function))[:2]:
                yield step("supermartingale_exponent", V=function, power=power)
    elif bound.op in ("<", ">") and is_pointwise(subject) and side:
        turn = 1 if bound.op == "<" else -1
        ratio = simplified(model, turn * generator(model, subject) / subject, chart_of(model, subject))
        drift = turn * side * generator(model, subject)
        best = supremum(
            search, setting, ratio, lambda c: search.holds(setting, drift, "<=", c * side * subject)
        )
        if best is not None:
            yield step("sharper_bound", value=turn * best)
