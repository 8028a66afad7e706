"""Searchers for the theorems on one-dimensional components."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from math import lcm

import numpy as np
import sympy as sp

from itocheck.proofs.checker.converses.charts import scalar_system
from itocheck.proofs.checker.converses.claims import (
    at_rest,
    bound_of,
    initially,
    is_affine,
    is_upper,
    property_of,
    relation_of,
)
from itocheck.proofs.checker.converses.components import Subsystem
from itocheck.proofs.checker.converses.feller import Diffusion, diffusion_of
from itocheck.proofs.evidence import Data
from itocheck.proofs.search.converses.floats import evaluate, rational
from itocheck.proofs.search.converses.geometry import inner_point, roots_in
from itocheck.proofs.search.converses.plans import REFUSALS, Case, Plan
from itocheck.proofs.search.converses.stationary import grid_on, stationary_plans
from itocheck.proofs.statements import Property
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Mean, Past
from itocheck.symbolic.relations import Relation

HIGHEST_ROOT = 10


def _forms(model: Model) -> Iterator[Expr]:
    """Each state whose equation reads no other, or its log or a root of it if that equation does. Then the
    total, and the squared radius."""
    for state, drift, row in zip(model.states, model.drift, model.diffusion, strict=True):
        entries = sp.Tuple(drift, *row)
        if not entries.has(Past, *(set(model.states) - {state})):
            yield state
            powers = [p.exp for p in entries.atoms(sp.Pow) if p.base == state and p.exp.is_Rational]
            if entries.has(sp.log(state)):
                yield sp.log(state)
            elif 1 < (order := lcm(*(power.q for power in powers))) <= HIGHEST_ROOT:
                yield state ** sp.Rational(1, order)
    if len(model.states) > 1:
        yield sp.Add(*model.states)
        if _is_radial(model):
            yield sp.Add(*(state**2 for state in model.states))


def _is_radial(model: Model) -> bool:
    """Whether the squared radius has the same drift at a few points of a sphere."""
    points = np.random.default_rng(0).standard_normal((len(model.states), 3))
    values = dict(zip(model.states, points / np.linalg.norm(points, axis=0), strict=True))
    values |= {name: 1 + np.sin(k + 1) / 2 for k, name in enumerate(model.parameters)}
    terms = [2 * values[x] * evaluate(b, values) for x, b in zip(model.states, model.drift, strict=True)]
    terms += [evaluate(entry, values) ** 2 for row in model.diffusion for entry in row if entry != 0]
    return bool(np.ptp(sum(terms)) <= 1e-10 * np.max(sum(map(np.abs, terms))))


@lru_cache(maxsize=64)
def components(model: Model) -> list[tuple[Subsystem, list[Expr]]]:
    """The functions of the state that obey a rational equation of their own, with its singular points."""
    found = []
    for form in _forms(model):
        with suppress(*REFUSALS):
            system = scalar_system(model, form)
            (y,), (drift,), ((variance,),) = system.variables, system.drift, system.covariance
            if (
                drift.is_rational_function(y)
                and variance.is_rational_function(y)
                and (drift, variance) != (0, 0)
            ):
                parts = (*(drift if variance == 0 else variance).as_numer_denom(), drift.as_numer_denom()[1])
                found.append((system, list(dict.fromkeys(x for part in parts for x in _zeros(part, y)))))
    return found


def _zeros(polynomial: Expr, y: Expr) -> Iterator[Expr]:
    for factor in sp.Mul.make_args(polynomial):
        base = factor.base if factor.is_Pow else factor
        for irreducible in [base] if is_affine(base, [y]) else [f for f, _ in sp.factor_list(base, y)[1]]:
            yield from (root for _, root in roots_in(irreducible, [y]))


def _intervals(case: Case, system: Subsystem, cuts: list[Expr]) -> Iterator[Data]:
    """Each interval between the cuts in which the component can start, with such a start."""
    places = {case.number(cut): cut for cut in cuts if np.isfinite(case.number(cut))}
    form = system.forms[0]
    fixed = not isinstance(case.problem.statement, Property) and form.free_symbols <= set(case.problem.start)
    for lower, upper in pairwise([-sp.oo, *(places[x] for x in sorted(places)), sp.oo]):
        walls = [Relation(form, op, end) for op, end in ((">", lower), ("<", upper)) if not end.is_infinite]
        with suppress(*REFUSALS):
            start = inner_point(case, () if fixed else walls)
            if (
                case.number(lower)
                < case.number(initially(case.model, form, case.history(start)))
                < case.number(upper)
            ):
                yield {
                    "component": form,
                    "lower": lower,
                    "upper": upper,
                    "start": start,
                    "probe": dict(case.probe),
                }


def _diffusions(case: Case, subject: Expr | None = None) -> Iterator[tuple[Data, Diffusion]]:
    for system, cuts in components(case.model):
        with suppress(*REFUSALS):
            if subject is not None:
                system.restate(subject)
            for data in _intervals(case, system, cuts):
                yield data, diffusion_of(case.problem, data)


def _described(data: Data, end: Expr | None = None) -> dict[str, Expr]:
    return {"component": data["component"], **({} if end is None else {"end of the interval": end})}


def feller_exit(case: Case) -> Iterator[Plan]:
    for system, cuts in components(case.model):
        y, outside = system.variables[0], {}
        for number, condition in enumerate(case.model.domain):
            with suppress(*REFUSALS):
                gap = system.restate(condition.relation.gap)
                for _, root in roots_in(gap, [y]):
                    outside[root] = number
        for data in _intervals(case, system, [*cuts, *outside]):
            for number, end in enumerate(diffusion_of(case.problem, data).ends):
                if (end.value.is_infinite or end.value in outside) and end.is_reached():
                    plan = {**data, "end": number, "face": outside.get(end.value)}
                    yield Plan("feller_exit", plan, _described(data, end.value))


def repelling_end(case: Case) -> Iterator[Plan]:
    point = property_of(case.problem, "stable").point
    for data, diffusion in _diffusions(case):
        place = case.number(at_rest(case.model, data["component"], point))
        for number, end in enumerate(diffusion.ends):
            if np.isclose(case.number(end.value), place, rtol=1e-12, atol=0) and not end.attracts():
                yield Plan("repelling_end", {**data, "end": number}, _described(data, end.value))


def long_run(case: Case) -> Iterator[Plan]:
    bound = bound_of(case.problem)
    for data, diffusion in _diffusions(case, bound.subject):
        attracting = [number for number, end in enumerate(diffusion.ends) if end.attracts()]
        for number in attracting:
            yield Plan(
                "attracting_end", {**data, "end": number}, _described(data, diffusion.ends[number].value)
            )
        if attracting:
            continue
        if not bound.of_mean and bound.kind != "average":
            yield from _visits(case, data, diffusion)
        if not bound.of_mean and bound.kind == "limit" and bound.op in ("<", ">"):
            for number, end in enumerate(diffusion.ends):
                yield Plan("recurrence_to_end", {**data, "end": number}, _described(data, end.value))
        heavy = [number for number, end in enumerate(diffusion.ends) if not end.integrates(sp.S.One)]
        if len(heavy) == 1:
            yield Plan("null_recurrence", {**data, "end": heavy[0]}, _described(data))
        if not heavy and not case.probe:
            yield from stationary_plans(case, data, diffusion)


def _visits(case: Case, data: Data, diffusion: Diffusion) -> Iterator[Plan]:
    """Levels that the component keeps returning to, and at which the observable breaks the bound."""
    bound, start = bound_of(case.problem), data["start"]
    levels = [initially(case.model, data["component"], diffusion.history)]
    if not case.probe:
        grid = grid_on(case.number(data["lower"]), case.number(data["upper"]), np.linspace(-12, 12, 49))
        values = evaluate(diffusion.system.restate(bound.subject), {diffusion.variable: grid}) + 0 * grid
        hits = [k for k in np.argsort(np.abs(np.arange(49) - 24)) if bound.kind == "exponent" and values[k]]
        claimed = case.claimed(start)
        hits += [
            k
            for k in np.argsort(np.abs(np.arange(49) - 24))
            if (values[k] - claimed) * (is_upper(bound) - 0.5) > 0
        ]
        levels += [rational(grid[k], digits) for k in hits[:1] for digits in (2, 9)]
    for level in levels:
        yield Plan(
            "recurrence", {**data, "visited": level}, {**_described(data), "level that it returns to": level}
        )


def strict_local_martingale(case: Case) -> Iterator[Plan]:
    means = relation_of(case.problem).gap.atoms(Mean)
    for data, diffusion in _diffusions(case, sp.Add(*(mean.args[0] for mean in means))):
        if diffusion.ends[1].value == sp.oo and diffusion.ends[1].variance[1] < 2:
            yield Plan("strict_local_martingale", data, _described(data))
