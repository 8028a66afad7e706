"""Strategies for almost sure limits, time averages and sample exponents."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Dominated, Eventually, Growth
from itocheck.proofs.checker.theorems.limits import limit_set
from itocheck.proofs.checker.theorems.settings import is_constant, is_pointwise, noises, states_in, variance
from itocheck.proofs.evidence import Evidence, Rejected
from itocheck.proofs.goals import Obligation, Setting
from itocheck.proofs.search.theorems.decay import cut, restarts
from itocheck.proofs.search.theorems.estimates import powers_to_try
from itocheck.proofs.search.theorems.extremes import bounds_on, positive, sign, supremum
from itocheck.proofs.search.theorems.families import energies, poles_of, rest_points, wells_of
from itocheck.proofs.search.theorems.margins import fresh
from itocheck.proofs.search.theorems.means import mean_bounds
from itocheck.proofs.search.theorems.potentials import Potential, potentials, scalings
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.regions import absorbing, natural_rates, relaxation
from itocheck.proofs.search.theorems.terms import (
    centred,
    chart_of,
    in_order,
    present_part,
    reach,
    simplified,
    terms_of,
    value_at,
)
from itocheck.proofs.statements import Bound
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Past, Symbol
from itocheck.symbolic.relations import Relation

ZERO, ONE = sp.S.Zero, sp.S.One


def centres(search: Search, setting: Setting, bound: Bound) -> list[dict[Symbol, Expr]]:
    """The rest points at which the bound would be met."""
    if search.centre:
        return [dict(search.centre)]
    found = []
    for point in search.remember(("rest points", setting.model), lambda: list(islice(rest_points(setting.model), 8))):
        value = value_at(setting.model, bound.subject, point)
        op, target = ("==", ZERO) if bound.kind == "exponent" else (bound.op, bound.value)
        if value is not None and not target.is_infinite and search.holds(setting, value, op, target):
            found.append(point)
    return found[:2]


def eventually(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """Try the routes that need a centre with each centre in turn, and the others with none."""
    bound, outer = goal.bound, search.centre
    if bound.of_mean:
        yield from mean_bounds(search, goal)
    elif bound.kind == "exponent" and bound.op in ("<=", ">="):
        yield from _exponents(search, goal)
    elif bound.kind == "limit" and bound.op == "<=":
        yield from _pathwise_limits(search, goal)
    elif bound.kind == "average" and bound.op == "<=":
        yield from _averages(search, goal)
    if bound.kind == "exponent" and bound.op == "<" and not bound.of_mean:
        yield from _sharper(search, goal)
    if bound.kind != "exponent" or (bound.op in ("<", "<=") and sign(search, goal.setting, bound.value) == 1):
        for centre in centres(search, goal.setting, bound):
            search.centre = centre
            try:
                yield from _around(search, goal)
            finally:
                search.centre = outer
    if bound.op == "==" or (bound.op in (">", ">=") and bound.kind != "exponent" and not bound.value.is_infinite):
        yield step("long_run_sides")
    elif bound.op in ("<", ">") and not bound.of_mean and (bound.kind, bound.op) != ("exponent", "<"):
        yield from _sharper(search, goal)
    if bound.kind == "limit" and bound.op in (">", ">=") and not bound.of_mean:
        yield step("unbounded_growth")
    if bound.kind != "limit" and bound.op in ("<", "<=") and not bound.of_mean:
        yield from restarts(search, goal)
        yield from _in_the_limit(search, goal)


def _around(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """Convergence to the centre."""
    setting, model, bound = goal.setting, goal.setting.model, goal.bound
    limit = value_at(model, bound.subject, search.centre)
    if limit is None or not is_constant(model, limit):
        return
    if bound.kind == "exponent" or search.holds(setting, limit, bound.op, bound.value):
        yield step("limit_by_decay", limit=limit)
    if bound.of_mean or bound.op != "<=" or bound.kind == "exponent":
        return
    if bound.kind == "average":
        yield step("average_of_limit")
        return
    yield from _lasalle(search, goal)
    read = in_order(model, states_in(model, bound.subject))
    if len(read) > 1 or bound.subject != (read[0] - search.centre[read[0]]) ** 2:
        yield step("limit_by_continuity", limits=tuple((state, search.centre[state]) for state in read))
        if bounds := bounds_on(search, setting, (state for state in read if search.centre[state] != 0)):
            limits = tuple((state, ZERO) for state in read if search.centre[state] == 0)
            yield step("limit_by_continuity", limits=limits, bounds=bounds)


def _pathwise_limits(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, model, subject, value = goal.setting, goal.setting.model, goal.bound.subject, goal.bound.value
    if value.is_infinite:
        return
    yield step("bound_throughout")
    if subject.has(Past) or any(simplified(model, entry) != 0 for entry in noises(model, subject)):
        return
    fit = relaxation(search, setting, subject)
    rates = [rate for rate in natural_rates(search, setting, subject) if positive(search, setting, rate)]
    for rate in dict.fromkeys([*(fit[:1] if fit else ()), *rates]):
        yield step("differential_inequality", rate=rate)
    for rate in rates[:1]:
        source = simplified(model, generator(model, subject) + rate * (subject - value))
        if source != 0 and not states_in(model, source) <= states_in(model, subject) and len(search.outcomes) < 400:
            yield step("differential_inequality", rate=rate, input=source)


def _lasalle(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, model, hint = goal.setting, goal.setting.model, search.hints.lyapunov
    if not is_pointwise(goal.bound.subject):
        return
    offered = [] if hint is None or is_constant(model, hint) else [hint]
    for function in dict.fromkeys([*offered, *([] if model.delayed else energies(search, setting, search.centre))]):
        try:
            drift = simplified(model, generator(model, function))
        except InputError:
            continue
        if search.lenient is None and search.violated(Obligation(setting, Relation(drift, "<="))):
            continue
        data = {"V": function, **wells_of(search, setting, function), "away": poles_of(search, setting, function)}
        data["quiet"] = is_pointwise(noises(model, function))
        for loss in _losses(search, setting, drift):
            if search.settle(Dominated(setting, generator(model, function), ZERO, loss)):
                yield step("lasalle", **data, loss=loss, vanishing=_vanishing(search, goal, {**data, "loss": loss}))


def _losses(search: Search, setting: Setting, drift: Expr) -> Iterator[Expr]:
    """What L[V] may keep in hand: squares of deviations, or all of -L[V]."""
    model, chart = setting.model, centred(search.centre)
    terms = terms_of(model, drift, chart)
    deviations = [state - search.centre[state] for state in model.states]
    plain = all(atom in deviations or atom.has(Past) for term in terms for atom, _ in term.atoms)
    lowest = []
    for z in deviations:
        powers = [term.degree for term in terms if [atom for atom, _ in term.atoms] == [z]]
        if powers and (side := sign(search, setting, z ** min(powers))):
            lowest.append(side * z ** min(powers))
    if plain and lowest:
        yield sp.Add(*lowest)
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


def _gauges(search: Search, setting: Setting, subject: Expr) -> Iterator[tuple[Expr, Fraction]]:
    """Functions V >= 0 of which a power may bound the subject."""
    model, hint = setting.model, search.hints.lyapunov
    side = sign(search, setting, subject)
    if hint is not None and not is_constant(model, hint):
        function = hint.args[0] if isinstance(hint, sp.log) else hint
        if not function.has(sp.log):
            chart = chart_of(model, function)
            yield from ((function, p) for p in powers_to_try(model, present_part(function), subject, chart)[:2])
    if not subject.has(Past):
        yield (side * subject, Fraction(1)) if side else (subject**2, Fraction(1, 2))
    block = reach(model, states_in(model, subject))
    for states in (block, [x for x in block if search.centre.get(x, 0) == 0 and model.drift[model.states.index(x)].xreplace(dict.fromkeys(block, ZERO)) == 0]):
        if len(states) > 1 and states_in(model, subject) <= set(states):
            signed = all(sign(search, setting, x) == 1 for x in states)
            function = sp.Add(*(x if signed else x**2 for x in states))
            yield from ((function, p) for p in powers_to_try(model, function, subject)[:1])


def _exponents(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, bound = goal.setting, goal.bound
    for function, power in dict.fromkeys(_gauges(search, setting, bound.subject)):
        if bound.op == ">=":
            yield step("lower_exponent", V=function, power=1 / power)
        else:
            yield step("supermartingale_exponent", V=function, power=power)
            if not function.has(Past):
                yield step("log_exponent", V=function, power=power, positive=positive(search, setting, function))


def _averages(search: Search, goal: Eventually) -> Iterator[Evidence]:
    setting, subject = goal.setting, goal.bound.subject
    yield step("time_average")
    side = sign(search, setting, subject)
    if side and is_pointwise(subject) and positive(search, setting, side * subject):
        for found in potentials(search, setting, ZERO, subject, side * sp.log(side * subject)):
            yield step("time_average", log=found.share, lower=side == -1)


def _strong_law(search: Search, goal: Growth, found: Potential) -> Iterator[Evidence]:
    model = goal.setting.model
    data = {"V": found.function, "excess": found.excess, "input": found.source}
    if found.value is None or search.holds(goal.setting, found.value, "<=", goal.value):
        yield step("strong_law", **data)
        if search.latest is not None and "martingale" in search.latest.missing and variance(model, found.function) != 0:
            yield step("strong_law", **data, absorbed=True)


def growth(search: Search, goal: Growth) -> Iterator[Evidence]:
    hint = search.hints.lyapunov
    yield from _strong_law(search, goal, Potential(goal.level))
    for found in potentials(search, goal.setting, goal.level, goal.rate):
        yield from _strong_law(search, goal, found)
    if hint is not None and not is_constant(goal.setting.model, hint):
        for scale in scalings(search, goal.setting, hint, goal.rate, goal.value):
            function = scale * hint
            yield from _strong_law(search, goal, Potential(function, None, _excess(search, goal, function)))
    for found in potentials(search, goal.setting, goal.level, goal.rate, vanishing=True):
        yield from _strong_law(search, goal, found)


def _excess(search: Search, goal: Growth, function: Expr) -> Expr:
    gap = simplified(goal.setting.model, goal.level - function)
    return ZERO if search.holds(goal.setting, gap, "<=") else gap


def estimates(search: Search, setting: Setting, bound: Bound) -> Iterator[Expr]:
    """Constants for which the weak form of the bound may have a proof."""
    model, subject, side = setting.model, bound.subject, 1 if bound.op[0] == "<" else -1
    if bound.kind == "limit":
        fit = None if subject.has(Past) else relaxation(search, setting, subject)
        yield from fit[1:] if fit else ()
        yield from [best] if (best := supremum(search, setting, subject)) is not None else ()
        return
    levels = [(ZERO, subject, ONE)]
    if bound.kind == "exponent":
        gauges = [(V, p) for V, p in _gauges(search, setting, subject) if not V.has(Past)]
        levels = [(side * sp.log(V), ZERO, side * sp.Rational(p.numerator, p.denominator)) for V, p in dict.fromkeys(gauges)]
    for level, rate, scale in levels:
        alive = setting.assuming(*(Relation(node.args[0], ">") for node in level.atoms(sp.log)))
        drift = generator(model, level) + rate
        if (best := supremum(search, alive, sp.factor_terms(simplified(model, drift)))) is not None:
            yield scale * best
        yield from (scale * found.value for found in potentials(search, alive, level, rate) if found.value is not None)
    if bound.kind == "average" and (signed := sign(search, setting, subject)) and is_pointwise(subject):
        yield from (found.value for found in potentials(search, setting, ZERO, subject, signed * sp.log(signed * subject)))


def _sharper(search: Search, goal: Eventually) -> Iterator[Evidence]:
    for value in estimates(search, goal.setting, goal.bound):
        yield step("sharper_bound", value=value)


def _in_the_limit(search: Search, goal: Eventually) -> Iterator[Evidence]:
    """A bound that is sharp only in the limit of an absorbing set."""
    setting, bound = goal.setting, goal.bound
    totals, name = absorbing(search, setting), fresh(goal, "slack")
    if not totals or name.name != "_slack":
        return
    later = cut(setting.assuming(Relation(name, ">")), totals[0][0], totals[0][1] + name)
    for value in islice(estimates(search, later, bound), 2):
        limit = value.xreplace({name: ZERO})
        if bound.op == "<":
            yield step("sharper_bound", value=limit)
        else:
            yield step("vanishing_slack", name=name, facts=(), value=value)
