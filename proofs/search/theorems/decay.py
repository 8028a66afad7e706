"""The strategy for exponential decay: the given V, or one block of states after another."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from itocheck.proofs.checker.theorems.decay import slack_for
from itocheck.proofs.checker.theorems.goals import Decay, Order
from itocheck.proofs.checker.theorems.settings import (
    is_autonomous,
    is_constant,
    is_pointwise,
    states_in,
    within,
)
from itocheck.proofs.evidence import Evidence, Goal
from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.search.theorems.comparison import Inputs, comparisons
from itocheck.proofs.search.theorems.estimates import degrees
from itocheck.proofs.search.theorems.extremes import positive, sign, steepest
from itocheck.proofs.search.theorems.families import (
    higher_readings,
    linear_matrices,
    linear_part,
    lyapunov_form,
    may_die,
    neutral_form,
    with_memory,
)
from itocheck.proofs.search.theorems.forcing import inflow_to_come, with_seasons
from itocheck.proofs.search.theorems.margins import fresh
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.rational import lowest_terms
from itocheck.proofs.search.theorems.regions import absorbing
from itocheck.proofs.search.theorems.semidefinite import semidefinite_form
from itocheck.proofs.search.theorems.terms import (
    centred,
    in_order,
    present_part,
    reach,
    simplified,
    terms_of,
    value_at,
)
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Past, Symbol, symbol
from itocheck.symbolic.relations import Condition, Relation


def _inputs(search: Search, goal: Decay, order: int) -> Inputs:
    """The deviations that the known quantities bound, each to this power."""
    setting, model = goal.setting, goal.setting.model
    found: dict[Symbol, tuple[Expr, int, Fraction]] = {}
    for index, gauge in enumerate(goal.known):
        for state in in_order(model, states_in(model, gauge).intersection(search.centre).difference(found)):
            deviation = state - search.centre[state]
            side = sign(search, setting, deviation)
            size = deviation**2 if order == 2 or side is None else side * deviation
            powers = [p * (1 + size.is_Pow) for p in degrees(model, gauge, state, centred(search.centre))]
            for power in dict.fromkeys(
                min(p, Fraction(1)) if goal.mean else p for p in (*powers, Fraction(1))
            ):
                if size == gauge and power == 1 or search.settle(Order(setting, size, gauge, power)):
                    found[state] = (size, index, power)
                    break
    gauges = [size for size, _, _ in found.values()]
    return Inputs(tuple(found), tuple(found.values()), sp.Add(*gauges), slack_for(goal, gauges))


def _conclusions(search: Search, goal: Decay) -> Iterator[Evidence]:
    model = goal.setting.model
    if not goal.known:
        return
    if goal.subject in goal.known:
        yield step("decay_follows", inputs=((goal.subject, goal.known.index(goal.subject), 1),))
    degree = min((term.degree for term in terms_of(model, goal.subject, centred(search.centre))), default=2)
    for order in (2, 1) if degree > 1 else (1,):
        if states_in(model, goal.subject) <= set((inputs := _inputs(search, goal, order)).states):
            yield step("decay_follows", inputs=inputs.triples)
    if states_in(model, goal.subject) <= states_in(model, goal.known[-1]):
        for power in (Fraction(1), Fraction(1, 2), *(() if goal.mean else (Fraction(2),))):
            yield step("decay_follows", inputs=((goal.subject, len(goal.known) - 1, power),))


def _hinted(search: Search, goal: Decay, function: Expr) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    function = function.args[0] if isinstance(function, sp.log) else function
    if function.has(sp.log):
        return
    states = in_order(model, states_in(model, present_part(function)).intersection(search.centre))
    terms = terms_of(model, present_part(function), centred(search.centre))
    lowest = {
        x: min((term.degree for term in terms if states_in(model, term.monomial) == {x}), default=2)
        for x in states
    }
    sides = {x: sign(search, setting, x - search.centre[x]) for x in states}
    gauge = sp.Add(*(((sides[x] or 1) * (x - search.centre[x])) ** lowest[x] for x in states))
    if not function.has(Past):
        yield step("krasovskii", V=function, gauge=function)
    if states and all(term.atoms for term in terms):
        yield step("krasovskii", V=function, gauge=gauge)
        if function.has(Past):
            yield step("krasovskii", V=function, gauge=present_part(function))
            yield step("krasovskii", V=function, gauge=gauge, neutral=True)
            yield from _superlinear(search, setting, function, gauge)
    if not function.has(Past) and not goal.mean and model.noises:
        yield step("small_power", V=function, positive=positive(search, setting, function))


def _superlinear(search: Search, setting: Setting, function: Expr, floor: Expr) -> Iterator[Evidence]:
    if (higher := higher_readings(search, setting, function)) != 0:
        yield step("krasovskii", V=function, gauge=floor + higher, floor=floor)


def _blocks(search: Search, goal: Decay, left: Sequence[Symbol]) -> list[tuple[Symbol, ...]]:
    """The smallest sets of states whose linearised drifts read no other state that is left."""
    model = goal.setting.model
    reads = {}
    for state in left:
        drift = model.drift[model.states.index(state)]
        linear_drift = linear_part(model, drift, search.centre)
        read = states_in(model, drift if linear_drift is None else simplified(model, linear_drift))
        reads[state] = {state} | read.intersection(left)
    for _ in left:
        reads = {state: set().union(*(reads[other] for other in read)) for state, read in reads.items()}
    linear = [in_order(model, read) for read in reads.values() if all(reads[other] == read for other in read)]
    coupled = sorted((tuple(x for x in reach(model, block) if x in left) for block in linear), key=len)
    return list(dict.fromkeys([*linear, *coupled, tuple(left)]))


def _quadratic_functionals(
    search: Search, goal: Decay, block: Sequence[Symbol]
) -> Iterator[tuple[Expr, bool]]:
    """Forms that are not diagonal, each with whether it is of the neutral kind."""
    setting, model, centre = goal.setting, goal.setting.model, search.centre
    squares = sp.Add(*((state - centre[state]) ** 2 for state in block))
    if model.delayed and model.functions:
        yield with_memory(search, replace(setting, model=steepest(model)), squares, centre), False
    if (form := with_seasons(model, squares)) != squares:
        yield form, False
    if len(block) == 1:
        form = neutral_form(search, setting, block[0], centre) if model.delayed else None
        yield from () if form is None else [(form, True)]
        return
    if (form := lyapunov_form(model, block, centre)) is not None:
        yield form, False
    if (form := semidefinite_form(search, setting, block)) is not None:
        yield form, False


def _is_linear(search: Search, model: Model, state: Symbol, block: Sequence[Symbol]) -> bool:
    index, deviations = model.states.index(state), [x - search.centre[x] for x in block]
    entries = (model.drift[index], *model.diffusion[index])
    return all(
        term.monomial in deviations
        for entry in entries
        for term in terms_of(model, entry, centred(search.centre))
    )


def _may_rest(search: Search, setting: Setting, block: Sequence[Symbol]) -> bool:
    """States cannot settle where their noise is plainly not zero."""
    model = setting.model
    entries = (entry for state in block for entry in model.diffusion[model.states.index(state)])
    values = (value_at(model, entry, search.centre) for entry in entries)
    fixed = [value for value in values if value is not None and is_constant(model, value)]
    return not any(search.violated(Obligation(setting, Relation(value, "=="))) for value in fixed)


def _stages(search: Search, goal: Decay, block: Sequence[Symbol]) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    deviations = [state - search.centre[state] for state in block]
    squares = sp.Add(*(z**2 for z in deviations))
    exact = len(block) in (2, 3) and all(_is_linear(search, model, state, block) for state in block)
    if (
        exact
        and (len(block) == 2 or search.lenient or search.may_labour())
        and (matrices := linear_matrices(model, block, search.centre))
    ):
        rows = tuple(tuple(map(tuple, matrix.tolist())) for matrix in matrices)
        yield step("linear_system", coordinates=tuple(deviations), matrices=rows)
    unbounded = goal.mean and not all(search.settle(Order(setting, z, sp.S.One)) for z in deviations)
    linear = all(term.degree == 1 for term in terms_of(model, goal.subject, centred(search.centre)))
    for order in (2, 1) if unbounded and not linear else (1, 2):
        if order == 2 or not unbounded or linear:
            yield from comparisons(search, goal, block, order, _inputs(search, goal, order))
    for function, neutral in _quadratic_functionals(search, goal, block):
        yield step(
            "krasovskii", V=function, gauge=squares, inputs=_inputs(search, goal, 2).triples, neutral=neutral
        )
    if model.delayed and not goal.known and len(block) <= 2:
        yield from _superlinear(
            search, setting, with_memory(search, setting, squares, search.centre), squares
        )
    if goal.mean or not model.noises:
        return
    side = sign(search, setting, deviations[0]) if len(block) == 1 else None
    function = side * deviations[0] if side else squares
    single, restarted = len(block) == 1, small_constant(setting, "_slack") is not None
    if single or not restarted:
        yield step("small_power", V=function, positive=positive(search, setting, function))
    worthwhile = (function != block[0] or may_die(search, setting, block[0])) if single else not model.delayed
    if not goal.point and worthwhile and (search.lenient is None or (restarted and function == block[0])):
        yield step("negative_exponent", gauge=function)


def _by_itself(search: Search, goal: Decay) -> Iterator[Evidence]:
    """The subject, or its square, as V."""
    setting, side = goal.setting, sign(search, goal.setting, goal.subject)
    function = side * goal.subject if side else goal.subject**2
    for form in dict.fromkeys((function, function + 2 * inflow_to_come(search, setting, function))):
        yield step("krasovskii", V=form, gauge=form)
    if not goal.mean and setting.model.noises and len(states_in(setting.model, function)) > 1:
        yield step("small_power", V=function, positive=positive(search, setting, function))


def _forced(search: Search, goal: Decay) -> Iterator[Evidence]:
    """An inflow that fades decays by itself, and is then an input to a Krasovskii functional."""
    setting, model, hint = goal.setting, goal.setting.model, search.hints.lyapunov
    squares = sp.Add(*((x - search.centre[x]) ** 2 for x in reach(model, states_in(model, goal.subject))))
    for function in (*([] if hint is None else [hint]), with_memory(search, setting, squares, search.centre)):
        wave = sp.Add(*(term.monomial for term in terms_of(model, inflow_to_come(search, setting, function))))
        if wave != 0 and not goal.known:
            yield step("krasovskii", V=wave, gauge=wave)
        elif goal.known == (wave,):
            yield step("krasovskii", V=function, gauge=squares, inputs=((wave, 0, 1),))


def decay(search: Search, goal: Decay) -> Iterator[Evidence]:
    model = goal.setting.model
    if not search.centre:
        with search.around(
            dict(zip(model.states, goal.point or [sp.S.Zero] * len(model.states), strict=True))
        ):
            yield from decay(search, goal)
        return
    yield from _conclusions(search, goal)
    yield from _forced(search, goal) if model.delayed and not is_autonomous(model.coefficients) else ()
    pathwise = not (goal.known or goal.mean or goal.point or goal.uniform)
    if pathwise and absorbing(search, goal.setting) and not model.delayed:
        yield from restarts(search, goal)
        if not search.may_labour():
            return
    alone = goal.subject in model.states and not (goal.mean or goal.point or goal.uniform or search.lenient)
    if alone and goal.known and positive(search, goal.setting, goal.subject):
        # With its food gone a consumer dies, whatever the states that are left do.
        with search.aside(0.25):
            yield step("negative_exponent", gauge=goal.subject)
    if not goal.known:
        hint = search.hints.lyapunov
        for function in () if hint is None or is_constant(model, hint) else (hint,):
            for proposal in _hinted(search, goal, function):
                yield proposal
                if search.only_the_rest_failed(goal):
                    break
    covered = _inputs(search, goal, 2).states + _inputs(search, goal, 1).states
    left = [
        x for x in reach(model, states_in(model, goal.subject)) if x not in covered and x in search.centre
    ]
    for block in _blocks(search, goal, left) if left and len(goal.known) <= len(model.states) else ():
        for proposal in _stages(search, goal, block) if _may_rest(search, goal.setting, block) else ():
            yield proposal
            if search.only_the_rest_failed(goal):
                return
    if not goal.known:
        saturating = sp.denom(sp.together(goal.subject)).has(*model.states)
        yield from () if saturating or goal.subject.has(Past) else _by_itself(search, goal)
        if pathwise and model.delayed:
            yield from restarts(search, goal)


def with_room(
    search: Search, setting: Setting, name: Symbol, build: Callable[[tuple[Relation, ...]], Goal]
) -> list[Relation] | None:
    """The thresholds, polynomial in a small constant, under which the goal that `build` makes has a proof."""

    def has_room(obligation: Obligation) -> bool:
        gap = obligation.relation.gap
        at_zero = Obligation(setting, Relation(gap.xreplace({name: sp.S.Zero}), ">"))
        return gap.has(name) and bool(search.settle(at_zero))

    goal = build((Relation(name, ">"),))
    outline = search.outline(goal, has_room)
    if outline is None:
        return None
    facts = []
    for fact in outline.assumed(goal):
        for part in lowest_terms(fact.gap):
            side = 1 if positive(search, setting, part.xreplace({name: sp.S.Zero})) else -1
            facts += [Relation(side * part, ">")] if part.has(name) else []
    return list(dict.fromkeys(facts))


def small_constant(setting: Setting, name: str) -> Symbol | None:
    """The small constant of that name, once a step has introduced it."""
    return (
        symbol(name) if any(condition.relation.gap == symbol(name) for condition in setting.given) else None
    )


def cut(setting: Setting, function: Expr, level: Expr) -> Setting:
    return within(setting, (*setting.model.domain, Condition(Relation(function, "<", level))))


def restarts(search: Search, goal: Goal) -> Iterator[Evidence]:
    """Wait until a total that has no noise is just above its limit."""
    setting: Setting = goal.setting  # type: ignore[attr-defined]
    totals = absorbing(search, setting)
    slack = small_constant(setting, "_slack")
    if totals and slack is not None:
        yield step("absorbing_set", function=totals[0][0], level=totals[0][1] + slack)
    elif totals and is_pointwise(totals[0][0]):
        name = fresh(goal, "slack")
        facts = with_room(search, setting, name, lambda room: replace(goal, setting=setting.assuming(*room)))  # type: ignore[type-var]
        if facts is not None:
            yield step("small_constant", name=name, facts=tuple(facts))
