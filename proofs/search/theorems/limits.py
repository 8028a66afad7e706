"""Strategies for almost sure limits: differential inequalities, decay, LaSalle and continuity."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Dominated, Eventually
from itocheck.proofs.checker.theorems.limits import limit_set
from itocheck.proofs.checker.theorems.settings import is_constant, is_pointwise, noises, states_in
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.search.theorems.extremes import bounds_on, positive, sign, supremum
from itocheck.proofs.search.theorems.families import energies, known_rest_points, poles_of, wells_of
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.regions import driven_rate, natural_rates, relaxation
from itocheck.proofs.search.theorems.terms import (
    centred,
    in_order,
    is_affine,
    simplified,
    terms_of,
    value_at,
)
from itocheck.proofs.statements import Bound
from itocheck.symbolic.equilibria import equilibria
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Past, Symbol
from itocheck.symbolic.relations import Relation

ZERO, ONE = sp.S.Zero, sp.S.One


def noises_of(model: Model, function: Expr) -> list[Expr]:
    """Those of a function with a generator; any other counts as noisy."""
    try:
        return [simplified(model, entry) for entry in noises(model, function)]
    except InputError:
        return [ONE]


def centres(search: Search, setting: Setting, bound: Bound) -> list[dict[Symbol, Expr]]:
    """The rest points at which the bound would be met."""
    if search.centre:
        return [dict(search.centre)]
    found = []
    for point in known_rest_points(search, setting.model):
        value = value_at(setting.model, bound.subject, point)
        op, target = ("==", ZERO) if bound.kind == "exponent" else (bound.op, bound.value)
        if value is not None and search.holds(setting, value, op, target):
            found.append(point)
    return [*_at_the_bound(search, setting, bound, found), *found][:2]


def _at_the_bound(
    search: Search, setting: Setting, bound: Bound, known: list[dict[Symbol, Expr]]
) -> list[dict[Symbol, Expr]]:
    """With one state at its claimed limit, the equations of a rest point may be solved though nonlinear."""
    model, (side, state) = setting.model, bound.subject.as_coeff_Mul()
    if bound.kind != "limit" or bound.of_mean or state not in model.states or bound.value == 0:
        return []
    if any(search.holds(setting, side * point[state], "==", bound.value) for point in known):
        return []
    if search.hints.lyapunov is None and not search.may_labour():
        return []
    points = (each.point for each in equilibria(model, {state: bound.value / side}) if each.fixed_by_noise)
    return [dict(point) for point in points if is_constant(model, tuple(point.values()))]


def convergence(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """Convergence to the centre."""
    setting, model, bound = goal.setting, goal.setting.model, goal.bound
    limit = value_at(model, bound.subject, search.centre)
    if limit is None or not is_constant(model, limit):
        return
    pathwise = (bound.kind, bound.op, bound.of_mean) == ("limit", "<=", False) and is_pointwise(bound.subject)
    hint = search.hints.lyapunov
    if pathwise and hint is not None and not is_constant(model, hint):
        yield from _lasalle(search, goal, [hint])
    if bound.kind == "exponent" or search.holds(setting, limit, bound.op, bound.value):
        yield step("limit_by_decay", limit=limit)
    if bound.of_mean or bound.op != "<=" or bound.kind == "exponent":
        return
    if bound.kind == "average":
        yield step("average_of_limit")
        return
    if pathwise:
        yield from _lasalle(search, goal, energies(search, setting, search.centre))
    read = in_order(model, states_in(model, bound.subject))
    if len(read) > 1 or bound.subject != (read[0] - search.centre[read[0]]) ** 2:
        yield step("limit_by_continuity", limits=tuple((state, search.centre[state]) for state in read))
        if bounds := bounds_on(search, setting, (state for state in read if search.centre[state] != 0)):
            limits = tuple((state, ZERO) for state in read if search.centre[state] == 0)
            yield step("limit_by_continuity", limits=limits, bounds=bounds)


def pathwise_limits(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, model, subject, value = goal.setting, goal.setting.model, goal.bound.subject, goal.bound.value
    if search.holds(setting, subject, "<=", value):
        yield step("bound_throughout")
    for state in in_order(model, states_in(model, sp.numer(subject))):
        # A saturating response is at most its first slope times the state.
        if value == 0 and sp.denom(subject).has(*model.states) and sign(search, setting, state) == 1:
            top = supremum(search, setting, subject / state)
            yield from () if top is None else [step("bound_throughout", excess=top * state)]
    if (
        subject.has(Past)
        or any(noises_of(model, subject))
        or (search.centre and len(sp.Add.make_args(subject)) > 1 and not is_affine(model, subject))
    ):
        return
    fit = relaxation(search, setting, subject)
    rates = [rate for rate in natural_rates(search, setting, subject) if positive(search, setting, rate)]
    for rate in dict.fromkeys([*(fit[:1] if fit else ()), *rates, *driven_rate(search, setting, subject)]):
        yield step("differential_inequality", rate=rate)
    for rate in rates[:1]:
        source = simplified(model, generator(model, subject) + rate * (subject - value))
        if (
            source != 0
            and not states_in(model, source) <= states_in(model, subject)
            and len(search.outcomes) < 400
        ):
            with search.aside(0.3):
                yield step("differential_inequality", rate=rate, input=source)


def _lasalle(search: Search, goal: Eventually, functions: Iterable[Expr]) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    for function in functions:
        try:
            drift = simplified(model, generator(model, function))
        except InputError:
            continue
        if search.lenient is None and search.violated(Obligation(setting, Relation(drift, "<="))):
            continue
        data = {
            "V": function,
            **wells_of(search, setting, function),
            "away": poles_of(search, setting, function),
        }
        data["quiet"] = is_pointwise(noises(model, function))
        for loss in _losses(search, setting, drift):
            if search.settle(Dominated(setting, generator(model, function), ZERO, loss)):
                yield step(
                    "lasalle", **data, loss=loss, vanishing=_vanishing(search, goal, {**data, "loss": loss})
                )


def _losses(search: Search, setting: Setting, drift: Expr) -> Iterator[Expr]:
    """What L[V] may keep in hand: squares of deviations, or all of -L[V]."""
    model, chart = setting.model, centred(search.centre)
    terms = terms_of(model, drift, chart)
    deviations = [state - search.centre[state] for state in model.states]
    plain = all(atom in deviations or atom.has(Past) for term in terms for atom, _ in term.atoms)
    powers = {
        z: [term.degree for term in terms if [atom for atom, _ in term.atoms] == [z]] for z in deviations
    }
    extremes = (tuple(z ** pick(own) for z, own in powers.items() if own) for pick in (min, max))
    for parts in dict.fromkeys(extremes) if plain else ():
        if signed := [side * part for part in parts if (side := sign(search, setting, part))]:
            yield sp.Add(*signed)
    # Volterra's functions lose (x - c)^2/x.
    poles = {atom for term in terms for atom, _ in term.atoms}
    yield from (z**2 / x for x, z in zip(model.states, deviations, strict=True) if 1 / x in poles)
    if is_pointwise(drift):
        yield -drift
    else:
        yield from (z**2 for z in deviations if len(deviations) > 1 or not plain)


def _vanishing(search: Search, goal: Eventually, data: dict[str, object]) -> tuple[Expr, ...]:
    """Deviations that vanish on the limit set, each of which may cut it further."""
    found: list[Expr] = []
    left = [state - search.centre[state] for state in goal.setting.model.states]
    while left:
        try:
            limits, _ = limit_set(goal, {**data, "vanishing": tuple(found)})
        except Rejected:
            break
        vanished = [z for z in left if search.holds(limits, z, "==")]
        if not vanished:
            break
        found, left = found + vanished, [z for z in left if z not in vanished]
    return tuple(found)
