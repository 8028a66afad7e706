"""Functions W with L[W] + f <= c, for time averages and exponents: the least c is a linear program."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Eventually
from itocheck.proofs.checker.theorems.memory import window
from itocheck.proofs.checker.theorems.settings import degree_of, states_in
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import interval, positive, sign
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.terms import (
    chart_of,
    over_the_lag,
    reach,
    terms_of,
    tidy_constant,
)
from itocheck.proofs.search.theorems.weights import Program, by_monomial, never_positive, solutions
from itocheck.proofs.statements import Bound
from itocheck.symbolic.generator import generator
from itocheck.symbolic.nodes import Expr, Past, Symbol, t

ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class Potential:
    """L[function] + f <= value + source, and the level is at most function + excess.

    `share` is the weight of the logarithm that the level was allowed to take on.
    """

    function: Expr
    value: Expr | None = None
    excess: Expr = ZERO
    source: Expr = ZERO
    share: Expr = ZERO


def _memories(setting: Setting, drifts: list[Expr]) -> list[Expr]:
    """Krasovskii's terms, which trade a delayed value for the present one."""
    model, found = setting.model, []
    for term in dict.fromkeys(term.monomial for drift in drifts for term in terms_of(model, drift)):
        pasts = term.atoms(Past)
        if pasts and not term.has(*model.states) and len({node.args[0] for node in pasts}) == 1:
            readings = window(model, term).readings
            found.append(over_the_lag(model, term, readings[0], min(pasts, key=str).state))
    return [term for term in found if term != 0]


def _dying(search: Search, setting: Setting, states: tuple[Symbol, ...]) -> list[Symbol]:
    signed = [x for x in states if interval(search, setting, x)[0] == 0]
    model = setting.model
    absorbed = [x for x in signed if not any(not term.atoms for term in terms_of(model, generator(model, x)))]
    return [x for x in absorbed if search.settle(Eventually(setting, Bound("limit", x, False, "<=", ZERO)))]


def potentials(
    search: Search, setting: Setting, level: Expr, rate: Expr, logarithm: Expr = ZERO, vanishing: bool = False
) -> Iterator[Potential]:
    """W is the level, a positive multiple of `logarithm`, and a polynomial of low degree.

    With `vanishing`, the terms in states that tend to zero are left over as a source.
    """
    model = setting.model
    states = reach(model, states_in(model, (level, rate, logarithm)))
    dying = _dying(search, setting, states) if vanishing and len(states) > 1 else []
    if vanishing and not dying:
        return
    quadratic = any(term.degree > 1 for term in terms_of(model, rate)) and len(states) <= 4
    products = [a * b for a, b in combinations_with_replacement(states, 2)] if quadratic else []
    logs = [-sp.log(x) for x in states if len(states) > 1 and not (level + logarithm).has(x) and positive(search, setting, x)]
    logs = [log for log in logs if all(term.monomial.is_polynomial(*states) for term in terms_of(model, generator(model, log)))]
    for parts in ([*states], [*states, *logs], [*states, *products]):
        if parts == [*states] or len(parts) > len(states):
            parts = parts + _memories(setting, [generator(model, part) for part in (level, logarithm, *parts)] + [rate])
            yield from _solved(search, setting, level, rate, logarithm, parts, dying)


def _solved(
    search: Search, setting: Setting, level: Expr, rate: Expr, logarithm: Expr, parts: list[Expr], dying: list[Symbol]
) -> Iterator[Potential]:
    model = setting.model
    parts = [logarithm, *parts] if logarithm != 0 else parts
    faces = [face.relation for face in model.domain if degree_of(model, face) == 1 and face.relation.gap.is_Add]
    faces = [face for face in faces if face.sense in (">", ">=")]
    columns = [*(generator(model, part) for part in parts), *(face.gap for face in faces), generator(model, level) + rate]
    rows = by_monomial(setting, columns)
    constant = next((row for monomial, row in rows.items() if not monomial.atoms), [ZERO] * len(columns))
    program = Program(constant)
    for monomial, row in rows.items():
        if monomial.atoms and not states_in(model, monomial.monomial) & set(dying):
            never_positive(search, setting, program, monomial, row)
    for index, part in enumerate([*parts, *faces]):
        if index >= len(parts) or part.has(sp.log):
            program.at_least(index, 0)
    for bounded_below in (True, False):
        trial = Program(program.cost, list(program.at_most), program.equal)
        signed = [i for i, part in enumerate(parts) if bounded_below and not part.has(sp.log, t) and sign(search, setting, part) == 1]
        if bounded_below and not signed:
            continue
        for index in signed:
            trial.at_least(index, 0)
        for weights in solutions(search, setting, trial):
            share = weights[0] if logarithm != 0 else ZERO
            if logarithm != 0 and share == 0:
                continue
            extra = sp.Add(*(weight * part for weight, part in zip(weights, parts, strict=False)))
            value = tidy_constant(sp.Add(*(w * entry for w, entry in zip([*weights, ONE], constant, strict=True))))
            loose = [term for term in terms_of(model, generator(model, level + extra) + rate) if states_in(model, term.monomial) & set(dying)]
            source = sp.Add(*(term.value for term in loose))
            yield Potential(level + extra, value, _excess(search, setting, share * logarithm - extra), source, share)


def _excess(search: Search, setting: Setting, gap: Expr) -> Expr:
    """Something above the gap that may be o(t): its positive terms, with log u <= u."""
    kept = []
    for term in sp.Add.make_args(sp.expand(gap, deep=False, log=False)):
        term = term.xreplace({node: node.args[0] for node in term.atoms(sp.log)})
        kept += [] if sign(search, setting, term) == -1 else [term]
    return sp.Add(*kept)


def scalings(search: Search, setting: Setting, function: Expr, rate: Expr, value: Expr) -> list[Expr]:
    """Multiples c of the given V for which L[c V] + f <= value may hold: those that cancel a term."""
    model = setting.model
    chart = chart_of(model, rate)
    drift = {term.atoms: term.coefficient for term in terms_of(model, generator(model, function), chart)}
    wanted = terms_of(model, value - rate, chart)
    ratios = [tidy_constant(term.coefficient / drift[term.atoms]) for term in wanted if term.atoms in drift]
    return list(dict.fromkeys([*ratios, ONE]))[:5]
