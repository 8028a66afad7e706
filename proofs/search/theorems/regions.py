"""Strategies for invariance, non-explosion and the finiteness of moments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Confined, Lasting, Moderate
from itocheck.proofs.checker.theorems.settings import (
    RELAXED,
    closure,
    degree_of,
    history_within,
    is_constant,
    is_pointwise,
    noises,
    states_in,
    within,
)
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Problem, Setting
from itocheck.proofs.search.theorems.extremes import bounds_on, positive, sign, supremum
from itocheck.proofs.search.theorems.families import (
    balanced,
    fading_form,
    growth_functions,
    heights,
    lyapunov_form,
)
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.rational import factored
from itocheck.proofs.search.theorems.terms import chart_of, in_order, reach, simplified, terms_of, value_at
from itocheck.proofs.search.theorems.weights import Program, by_monomial, cancelling, never_positive
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Past, Symbol, t
from itocheck.symbolic.relations import Condition, Relation

Region = tuple[Condition, ...]


def confined(search: Search, goal: Confined) -> Iterator[Evidence]:
    yield step("inward_faces")
    if goal.setting.model.domain:
        yield step("log_barriers")
        yield step("inward_faces", rough=True)


def _relaxed(face: Condition) -> Condition:
    return Condition(replace(face.relation, op=RELAXED.get(face.relation.op, face.relation.op)), face.guards)


def _faces(search: Search, problem: Problem) -> tuple[list[Condition], list[Condition]]:
    """The faces that the starts meet: the domain's, and those of the givens and of a fixed start's signs."""
    setting, model = problem.setting, problem.setting.model

    def met(faces: Sequence[Condition]) -> list[Condition]:
        options = [(face, _relaxed(face)) for face in faces if degree_of(model, face) is not None]
        kept = (
            next((f for f in pair if search.accepts(history_within(problem, [f]))), None) for pair in options
        )
        return [face for face in kept if face is not None]

    own = [part for face in model.domain for part in _without_bars(face)]
    further = [part for face in setting.given if not is_constant(model, face) for part in _without_bars(face)]
    for state, path in problem.start.items():
        if not any(face.relation.has(state) for face in own) and (
            side := sign(search, setting, path.xreplace({t: 0}))
        ):
            further.append(Condition(Relation(side * state, ">")))
    return met(own), met(further)


def _without_bars(face: Condition) -> list[Condition]:
    bars = face.relation.gap.atoms(sp.Abs)
    if len(bars) != 1 or face.relation.sense not in (">", ">=") or not is_pointwise(face):
        return [face]
    bar = bars.pop()
    if not bar.args[0].free_symbols or not face.relation.gap.coeff(bar).is_negative:
        return [face]
    gaps = (face.relation.gap.xreplace({bar: side * bar.args[0]}) for side in (1, -1))
    return [Condition(Relation(gap, face.relation.sense)) for gap in gaps]


def _pruned(search: Search, setting: Setting, faces: Sequence[Condition]) -> Region:
    """The affine faces that remain when those that solutions can cross are dropped, round by round."""
    model = setting.model
    kept = [face for face in faces if degree_of(model, face) in (0, 1) and face.relation.sense != "!="]
    while True:
        closed, staying = closure(within(setting, kept)), []
        for face in kept:
            gap = face.relation.gap
            on_face = closed.assuming(Relation(gap, "=="))
            inward = search.holds(
                on_face, generator(model, gap), "==" if face.relation.sense == "==" else ">="
            )
            if is_constant(model, gap) or (
                inward and all(search.holds(on_face, g, "==") for g in noises(model, gap))
            ):
                staying.append(face)
        if staying == kept:
            return tuple(kept)
        kept = staying


def invariant_region(search: Search, problem: Problem) -> Region | None:
    """The smallest region, made of the faces at hand, that holds the starts and confines the solutions."""
    own, further = _faces(search, problem)

    def regions() -> Iterator[Region]:
        yield (*own, *further)
        if further:
            pruned = _pruned(search, problem.setting, [*own, *further])
            yield from [pruned] if set(own) <= set(pruned) else []
            yield tuple(own)
        yield tuple(map(_relaxed, own))
        yield _pruned(search, problem.setting, [*own, *further])
        yield tuple(face for face in own if face.relation.gap in problem.setting.model.states)
        yield ()

    return next(
        (region for region in regions() if search.settle(Confined(within(problem.setting, region)))), None
    )


def _blocks(setting: Setting, states: Sequence[Symbol]) -> list[tuple[Symbol, ...]]:
    """Sets of states to treat together: those that read no others first, then all, then each alone."""
    closed = {tuple(x for x in reach(setting.model, [state]) if x in states) for state in states}
    ordered = sorted(closed, key=lambda block: (len(block), [x.name for x in block]))
    return list(dict.fromkeys([ordered[0], tuple(states), *((state,) for state in states)]))


def lasting(search: Search, goal: Lasting) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    free = [state for state in model.states if state not in goal.held]
    if bounds := bounds_on(search, setting, free):
        yield step("bounded_states", bounds=bounds)
        return
    if not free:
        yield step("bounded_states", bounds=())
        return
    hint = search.hints.lyapunov
    for block in _blocks(setting, free):
        functions = [*growth_functions(search, setting, block)]
        if hint is not None and set(block) == set(free) <= states_in(model, hint):
            functions.append(hint.xreplace({node: 0 for node in hint.atoms(sp.log) if not node.has(Past)}))
        variants = [
            {},
            *([{"steps": True}] if model.delayed else []),
            *([{"log": True}] if model.noises else []),
        ]
        for variant in variants:
            for function in functions:
                yield step("khasminskii", V=function, states=block, **variant)
                if search.only_the_rest_failed(goal):
                    return
    if model.noises and (linear := heights(search, setting, free)):
        # Itô's term for a concave V lets strong noise hold the states back.
        yield step("khasminskii", V=sp.Add(*map(sp.sqrt, linear)), states=tuple(free), power=2)


def moderate(search: Search, goal: Moderate) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    yield step("bounded_above")
    subject = simplified(model, goal.subject)
    read = in_order(model, states_in(model, subject))
    if not read:
        return
    degree = max((term.degree for term in terms_of(model, goal.subject)), default=1)
    own = [subject] if is_pointwise(subject) and sign(search, setting, subject) == 1 else []
    singular = [n.base for n in subject.atoms(sp.Pow) if n.exp.is_negative] + [
        n.args[0] for n in subject.atoms(sp.log)
    ]
    poles = sp.Add(*(1 / state for state in read if any(base.has(state) for base in singular)))
    polynomial = subject.is_polynomial(*model.states)
    blocks = dict.fromkeys([read, reach(model, read), model.states])
    for function in () if polynomial or not is_pointwise(subject) else own or [subject**2]:
        yield step("linear_growth", V=function)
    if degree > 2 and not goal.uniform and (chart := dict(chart_of(model, goal.subject))):
        squares = sp.Add(*(chart.get(state, state) ** 2 for state in reach(model, read)))
        yield step("linear_growth", V=squares, power=(degree + 1) // 2)
    for block in blocks:
        for function in growth_functions(search, setting, block):
            yield step("linear_growth", V=function + poles, power=1 if goal.uniform else max(degree, 1))
    if goal.uniform and (linear := heights(search, setting, reach(model, read))):
        for _, function in fading_forms(search, setting, sp.Add(*linear)):
            yield step("linear_growth", V=function)
    if goal.uniform and len(block := reach(model, read)) > 1:
        form = lyapunov_form(model, block, dict.fromkeys(model.states, sp.S.Zero))
        if form is not None:
            quartics = islice(balanced(search, setting, [form], 2, [x**4 for x in block]), 1)
            yield from (step("linear_growth", V=function) for function in (form, *quartics))
    if goal.uniform and degree > 1:
        for block in blocks:
            linear = heights(search, setting, block)
            yield step(
                "linear_growth",
                V=sp.Add(*linear) ** degree
                if linear
                else sp.Add(*(x**2 for x in block)) ** ((degree + 1) // 2),
            )
    for function in (*own, *([search.hints.lyapunov] if search.hints.lyapunov is not None else [])):
        yield step("linear_growth", V=function)


def absorbing(search: Search, setting: Setting) -> list[tuple[Expr, Expr]]:
    """Totals N that have no noise, each with a level c such that L[N] <= k (c - N), for unbounded states."""

    def find() -> list[tuple[Expr, Expr]]:
        model, found = setting.model, []
        left = [
            x for x in model.states if not bounds_on(search, setting, [x]) and sign(search, setting, x) == 1
        ]
        signed = list(left)
        while left:
            function = _quiet_total(search, setting, signed, left.pop(0))
            if function is not None and (fit := relaxation(search, setting, function)):
                found.append((function, fit[1]))
                left = [state for state in left if not function.has(state)]
        return found

    return search.remember(("absorbing", setting), find)


def _quiet_total(search: Search, setting: Setting, states: Sequence[Symbol], first: Symbol) -> Expr | None:
    model = setting.model
    everyone = sp.Add(*states)
    if not any(simplified(model, entry) for entry in noises(model, everyone)) and relaxation(
        search, setting, everyone
    ):
        return everyone
    program = Program([*(sp.S.One for _ in states), sp.S.Zero])
    for index, state in enumerate(states):
        program.at_least(index, int(state == first))
    for k in range(len(model.noises)):
        program.equal += by_monomial(setting, [*(noises(model, x)[k] for x in states), sp.S.Zero]).values()
    for monomial, row in by_monomial(setting, [*(generator(model, x) for x in states), sp.S.Zero]).items():
        if monomial.atoms and (monomial.degree > 1 or monomial.monomial != first) and len(states) > 1:
            never_positive(search, setting, program, monomial, row)
    weights = next(cancelling(search, setting, program), None)
    return None if weights is None else sp.Add(*(w * x for w, x in zip(weights, states, strict=True)))


def natural_rates(search: Search, setting: Setting, function: Expr) -> list[Expr]:
    """Each k for which a term of L[V] + k V cancels."""
    model = setting.model
    drift = {term.atoms: term.coefficient for term in terms_of(model, generator(model, function))}
    terms = sorted(terms_of(model, function), key=lambda term: -term.degree)
    rates = list(
        dict.fromkeys(
            factored(-drift[x.atoms] / x.coefficient) for x in terms if x.atoms in drift and x.atoms
        )
    )
    return rates[:4] + (
        [sp.Min(*rates)] if 1 < len(rates) <= 4 and not all(k.is_number for k in rates) else []
    )


def fading_forms(search: Search, setting: Setting, function: Expr) -> Iterator[tuple[Expr, Expr]]:
    """A total with what is still under way to it, which fades at one of the total's own rates."""
    delayed = setting.model.delayed and is_pointwise(function)
    for rate in natural_rates(search, setting, function)[:2] if delayed else ():
        if positive(search, setting, rate) and (form := fading_form(search, setting, function, rate)):
            yield rate, form


def driven_rate(search: Search, setting: Setting, state: Expr) -> list[Expr]:
    """The rate of one state while the others drive it as hard as they can."""
    model = setting.model
    if state not in model.states:
        return []
    drift = generator(model, state)
    tops = {x: high for x, _, high in bounds_on(search, setting, states_in(model, drift) - {state})}
    along = slope(value_at(model, drift, tops) or sp.S.Zero, state) if tops else None
    if along is None and is_pointwise(drift) and states_in(model, drift) - {state}:
        own = [term.value / state for term in terms_of(model, drift) if state in dict(term.atoms)]
        along = supremum(search, setting, sp.Add(*own))
    return [factored(-along)] if along and is_constant(model, along) else []


def relaxation(search: Search, setting: Setting, function: Expr) -> tuple[Expr, Expr] | None:
    """A rate k > 0 and a level c with L[V] <= k (c - V)."""
    model = setting.model
    drift = generator(model, function)
    for rate in (*natural_rates(search, setting, function), *driven_rate(search, setting, function)):
        # Where V grows when it is small, the tangent at its rest level has the opposite slope.
        rate = rate if positive(search, setting, rate) else -rate
        if positive(search, setting, rate):
            source = supremum(search, setting, simplified(model, drift + rate * function))
            if source is not None:
                return rate, factored(source / rate)
    return None
