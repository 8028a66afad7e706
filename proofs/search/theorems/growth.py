"""Strategies for sample exponents and time averages."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Eventually, Growth
from itocheck.proofs.checker.theorems.settings import (
    at_values,
    is_constant,
    is_pointwise,
    states_in,
    variance,
    without_noise,
)
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.decay import cut
from itocheck.proofs.search.theorems.estimates import powers_to_try
from itocheck.proofs.search.theorems.extremes import guesses, positive, sign, size, supremum
from itocheck.proofs.search.theorems.families import fading_form, linear_matrices, rest_points
from itocheck.proofs.search.theorems.forcing import timed_part
from itocheck.proofs.search.theorems.margins import fresh
from itocheck.proofs.search.theorems.potentials import (
    Potential,
    driven,
    dying_states,
    excess_over,
    potentials,
    scaled,
    scalings,
)
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.rational import factored
from itocheck.proofs.search.theorems.regions import absorbing, relaxation
from itocheck.proofs.search.theorems.terms import (
    chart_of,
    is_affine,
    present_part,
    reach,
    simplified,
    terms_of,
    value_at,
)
from itocheck.proofs.statements import Bound
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Past
from itocheck.symbolic.relations import Relation
from itocheck.symbolic.signs import is_undefined

ZERO, ONE = sp.S.Zero, sp.S.One


def _gauges(search: Search, setting: Setting, subject: Expr) -> Iterator[tuple[Expr, Fraction]]:
    """Functions V >= 0 of which a power may bound the subject."""
    model, hint = setting.model, search.hints.lyapunov
    side = sign(search, setting, subject)
    if hint is not None and not is_constant(model, hint):
        function = hint.args[0] if isinstance(hint, sp.log) else hint
        if not function.has(sp.log):
            chart = chart_of(model, function)
            yield from (
                (function, p)
                for p in dict.fromkeys(
                    [*powers_to_try(model, present_part(function), subject, chart)[:2], Fraction(1)]
                )
            )
    if not subject.has(Past):
        yield (side * subject, Fraction(1)) if side else (subject**2, Fraction(1, 2))
    block = reach(model, states_in(model, subject))
    for states in (
        block,
        [
            x
            for x in block
            if search.centre.get(x, 0) == 0
            and model.drift[model.states.index(x)].xreplace(dict.fromkeys(block, ZERO)) == 0
        ],
    ):
        if len(states) > 1 and states_in(model, subject) <= set(states):
            signed = all(sign(search, setting, x) == 1 for x in states)
            function = sp.Add(*(x if signed else x**2 for x in states))
            yield from ((function, p) for p in powers_to_try(model, function, subject)[:1])


def exponents(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, bound = goal.setting, goal.bound
    for function, power in dict.fromkeys(_gauges(search, setting, bound.subject)):
        if bound.op == ">=":
            yield step("lower_exponent", V=function, power=1 / power)
        else:
            yield step("supermartingale_exponent", V=function, power=power)
            if setting.model.delayed and not function.has(Past):
                faded = fading_form(search, setting, function, -bound.value / sp.Rational(power))
                yield from () if faded is None else [step("supermartingale_exponent", V=faded, power=power)]
            if not function.has(Past):
                yield step(
                    "log_exponent", V=function, power=power, positive=positive(search, setting, function)
                )
    if bound.op == "<=" and sign(search, setting, bound.value) == 1:
        yield step("subexponential")
        for function, power in dict.fromkeys(_gauges(search, setting, bound.subject)):
            rate = bound.value / sp.Rational(power)
            inflow = simplified(setting.model, generator(setting.model, function) - rate * function)
            if rate != 0 and (top := supremum(search, setting, inflow)) is not None:
                yield step("supermartingale_exponent", V=function + top / rate, power=power)
    if bound.op == "<=":
        yield from _weighted(search, goal)


def _weighted(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """The sum of the states that can vanish together, weighted by the left Perron vector at the bound."""
    setting, model, bound = goal.setting, goal.setting.model, goal.bound
    for point in islice(rest_points(model), 1):
        block = [x for x in reach(model, states_in(model, bound.subject)) if point[x] == 0]
        block = [x for x in block if set(states_in(model, bound.subject)) & set(reach(model, [x]))]
        signed = all(sign(search, setting, x) == 1 for x in block)
        if len(block) > 1 and signed and (matrices := linear_matrices(model, block, point)):
            shifted = bound.value * sp.eye(len(block)) - matrices[0]
            weights = shifted.adjugate(method="berkowitz")[0, :].applyfunc(factored)
            function = sp.Add(*(weight * x for weight, x in zip(weights, block, strict=True)))
            for power in powers_to_try(model, sp.Add(*block), bound.subject)[:1]:
                yield step("supermartingale_exponent", V=function, power=power)


def averages(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, subject = goal.setting, goal.bound.subject
    # Terms of both signs may cancel on average, with no state dying.
    mixed = is_affine(setting.model, subject) and sign(search, setting, subject) is None
    read = states_in(setting.model, sp.numer(subject)) if goal.bound.value == 0 and not mixed else ()
    dying = dying_states(search, setting, read)
    if dying and value_at(setting.model, subject, dict.fromkeys(dying, ZERO)) == 0:
        yield step("average_of_limit")
    # The logarithm needs no lower bound on its argument, so it goes first where it applies.
    yield from _logarithmic(search, goal, False)
    yield step("time_average")
    yield from _logarithmic(search, goal, True)


def _logarithmic(search: Search, goal: Eventually, sourced: bool) -> Iterator[Evidence]:
    setting, subject = goal.setting, goal.bound.subject
    shifted = sp.Add(*(term.value for term in terms_of(setting.model, subject) if not term.atoms))
    if shifted != 0 and not is_constant(setting.model, subject):
        if not sourced and is_affine(setting.model, subject):
            yield step("shifted_bound", shift=shifted)
        return
    side = sign(search, setting, subject)
    if side and is_pointwise(subject):
        alive = setting.assuming(Relation(side * subject, ">"))
        strict = positive(search, setting, side * subject)
        level = side * sp.log(side * subject)
        found = potentials(search, setting if strict else alive, ZERO, subject, level, sourced)
        for potential in found if strict or side == 1 else ():
            if search.holds(setting, potential.value, "<=", goal.bound.value):
                yield step("time_average", log=potential.share, lower=side == -1, may_vanish=not strict)
        if side == 1 and not sourced:
            # Itô's term in L[log f] is never positive, so the drift alone may fix the weight.
            calm = replace(alive, model=without_noise(setting.model))
            for potential in islice(potentials(search, calm, ZERO, subject, level), 1):
                yield step("time_average", log=potential.share, may_vanish=not strict)


def invasion(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """A state persists if it grows on average, along the equations that hold where it is zero."""
    setting, model, state = goal.setting, goal.setting.model, -goal.bound.subject
    if goal.bound.value != 0 or state not in model.states or not positive(search, setting, state):
        return

    def rare(entry: Expr) -> Expr:
        return at_values(entry, {state: ZERO})

    rows = tuple(tuple(map(rare, row)) for row in model.diffusion)
    face = replace(model, drift=tuple(map(rare, model.drift)), diffusion=rows)
    decline = rare(simplified(model, generator(model, -sp.log(state))))
    if any(map(is_undefined, (decline, *face.coefficients))):
        return
    for sourced in (False, True):
        for found in potentials(search, replace(setting, model=face), ZERO, decline, sourced=sourced):
            assert found.value is not None
            function = found.function - sp.log(state)
            crowding = generator(model, function) - generator(face, found.function) - decline
            data = {"rate": -found.value, "crowding": factored(simplified(model, crowding))}
            yield from _martingales(search, setting, replace(found, function=function), "persistence", **data)


def _martingales(
    search: Search, setting: Setting, found: Potential, rule: str, **data: object
) -> Iterator[Evidence]:
    """The step, with each way to show that its martingale is o(t)."""
    data |= {"V": found.function, "excess": found.excess, "input": found.source}
    yield step(rule, **data)
    if (
        search.latest is not None
        and "martingale" in search.latest.missing
        and variance(setting.model, found.function) != 0
    ):
        yield step(rule, **data, absorbed=True)
        yield step(rule, **data, auxiliary=found.function)


def growth(search: Search, goal: Growth) -> Iterator[Evidence]:
    for found in _candidates(search, goal):
        if found.value is None or search.holds(goal.setting, found.value, "<=", goal.value):
            yield from _martingales(search, goal.setting, found, "strong_law")


def _candidates(search: Search, goal: Growth) -> Iterator[Potential]:
    setting, hint = goal.setting, search.hints.lyapunov
    offered = [] if hint is None or is_constant(setting.model, hint) else [hint]
    yield Potential(goal.level)
    for function in offered:
        for scale in scalings(search, setting, function, goal.rate, goal.value):
            yield from _offered(search, goal, scale * function)
    yield from potentials(search, setting, goal.level, goal.rate)
    yield from driven(search, setting, goal.level) if goal.rate == 0 else ()
    yield from potentials(search, setting, goal.level, goal.rate, sourced=True)
    if goal.rate == 0:
        yield Potential(ZERO, ZERO, goal.level)
    for function in offered if goal.rate != 0 and search.may_labour() else ():
        for multiple in scaled(search, goal, function, goal.rate, goal.value):
            yield from _offered(search, goal, multiple)


def _offered(search: Search, goal: Growth, function: Expr) -> Iterator[Potential]:
    gap = simplified(goal.setting.model, goal.level - function)
    if search.holds(goal.setting, gap, "<="):
        yield Potential(function)
    else:
        yield from (
            Potential(function, None, e) for e in dict.fromkeys((excess_over(search, goal.setting, gap), gap))
        )


def estimates(search: Search, setting: Setting, bound: Bound) -> Iterator[Expr]:
    """Constants for which the weak form of the bound may have a proof."""
    if bound.op[0] == ">" and bound.kind != "exponent":
        yield from (-c for c in estimates(search, setting, replace(bound, subject=-bound.subject, op="<=")))
        return
    model, subject, side = setting.model, bound.subject, 1 if bound.op[0] == "<" else -1
    if bound.kind == "limit":
        fit = None if subject.has(Past) else relaxation(search, setting, subject)
        yield from fit[1:] if fit else ()
        yield from [best] if (best := supremum(search, setting, subject)) is not None else ()
        return
    if bound.kind == "average" and (signed := sign(search, setting, subject)) and is_pointwise(subject):
        logarithm = signed * sp.log(signed * subject)
        for sourced in (False, True):
            yield from (
                found.value for found in potentials(search, setting, ZERO, subject, logarithm, sourced)
            )
    levels = [(ZERO, subject, ONE)]
    if bound.kind == "exponent":
        gauges = [(V, p) for V, p in _gauges(search, setting, subject) if not V.has(Past)]
        levels = [
            (side * sp.log(V), ZERO, side * sp.Rational(p.numerator, p.denominator))
            for V, p in dict.fromkeys(gauges)
        ]
    for level, rate, scale in levels:
        bases = [node.args[0] for node in level.atoms(sp.log)]
        alive = setting.assuming(
            *(Relation(base, ">") for base in bases if not positive(search, setting, base))
        )
        drift = generator(model, level) + rate
        if (best := supremum(search, alive, sp.factor_terms(simplified(model, drift)))) is not None:
            yield scale * best
        if side == 1 and (waves := timed_part(model, drift)) != 0:
            # Waves average out, and Itô's term in L[log V] is never positive.
            steady = simplified(model, generator(without_noise(model), level) + rate - waves)
            yield from () if (best := supremum(search, alive, steady)) is None else [scale * best]
        for sourced in (False, True):
            yield from (
                scale * found.value for found in potentials(search, alive, level, rate, sourced=sourced)
            )


def in_the_limit(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """A bound that is sharp only in the limit of an absorbing set."""
    setting, bound = goal.setting, goal.bound
    totals, name = absorbing(search, setting), fresh(goal, "slack")
    if not totals or name.name != "_slack":
        return
    later = cut(setting.assuming(Relation(name, ">")), totals[0][0], totals[0][1] + name)
    function = next(_gauges(search, later, bound.subject))[0] if bound.kind == "exponent" else None
    if function is None or function != bound.subject:
        return
    for guess in guesses(
        search, later, simplified(setting.model, generator(setting.model, sp.log(function)))
    ):
        limit = guess.xreplace({name: ZERO})
        if guess.has(name) and search.holds(setting, limit, bound.op, bound.value):
            steepness = sp.Add.make_args(multiply_out(derivative(guess, name).xreplace({name: ZERO})))
            value = limit + name * sp.Add(*(size(search, setting, part) for part in steepness))
            yield (
                step("sharper_bound", value=limit)
                if bound.op == "<"
                else step("vanishing_slack", name=name, facts=(), value=value)
            )
