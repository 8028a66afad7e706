"""Functions W with L[W] + f <= c, for time averages and exponents: the least c is a linear program."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Eventually, Growth
from itocheck.proofs.checker.theorems.memory import window
from itocheck.proofs.checker.theorems.settings import at_values, degree_of, is_pointwise, states_in
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import interval, positive, sign, sign_of_term, supremum
from itocheck.proofs.search.theorems.families import may_die
from itocheck.proofs.search.theorems.forcing import primitive
from itocheck.proofs.search.theorems.margins import fresh
from itocheck.proofs.search.theorems.products import products
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.rational import factored
from itocheck.proofs.search.theorems.terms import (
    chart_of,
    in_order,
    is_affine,
    over_the_lag,
    reach,
    terms_of,
    total,
)
from itocheck.proofs.search.theorems.weights import Program, by_monomial, never_positive, solutions
from itocheck.proofs.statements import Bound
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.generator import generator
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Expr, Past, Symbol, t
from itocheck.symbolic.relations import Relation

ZERO, ONE = sp.S.Zero, sp.S.One
MOST_CEILINGS, ASIDE_SHARE = 3, 0.25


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


def _drift(model: Model, function: Expr) -> Expr:
    """The generator, with the logarithm of a sum in lowest terms."""
    drift = generator(model, function)
    return factored(drift) if any(node.args[0].is_Add for node in function.atoms(sp.log)) else drift


def _note_doubts(search: Search, setting: Setting, program: Program, weights: Sequence[Expr]) -> None:
    """The weights suit a sample of the parameters, and other parameters may need others."""
    for row in program.at_most if search.thorough else ():
        excess = factored(sp.Add(*(w * entry for w, entry in zip([*weights, ONE], row, strict=True))))
        if sign(search, setting, excess) is None:
            search.doubts.setdefault(setting, []).append(excess)


def _memories(setting: Setting, drifts: list[Expr]) -> list[Expr]:
    """Krasovskii's terms, which trade a delayed value for the present one."""
    model, found = setting.model, []
    for term in dict.fromkeys(term.monomial for drift in drifts for term in terms_of(model, drift)):
        pasts = term.atoms(Past)
        if pasts and not term.has(*model.states) and len({node.args[0] for node in pasts}) == 1:
            readings = window(model, term).readings
            found.append(over_the_lag(model, term, readings[0], min(pasts, key=str).state))
    return [term for term in found if term != 0]


def dying_states(search: Search, setting: Setting, states: Iterable[Symbol]) -> list[Symbol]:
    """The states with no constant inflow that can be shown to tend to zero."""
    model = setting.model
    signed = [x for x in in_order(model, states) if interval(search, setting, x)[0] == 0]
    absorbed = [x for x in signed if all(term.atoms for term in terms_of(model, generator(model, x)))]
    absorbed = [x for x in absorbed if may_die(search, setting, x)]
    with search.around({}), search.aside(ASIDE_SHARE):
        return [
            x for x in absorbed if search.settle(Eventually(setting, Bound("limit", x, False, "<=", ZERO)))
        ]


def _mean_ceilings(search: Search, setting: Setting, states: Iterable[Symbol]) -> list[Expr]:
    """Quantities c - x whose time average is in the end not negative, by the logarithm of x."""
    found = []
    for state in states:
        count = MOST_CEILINGS if positive(search, setting, state) else 0
        values = [p.value for p in islice(potentials(search, setting, ZERO, state, sp.log(state)), count)]
        # Below its threshold the state dies out.
        values = [value if sign(search, setting, value) else sp.Max(value, 0) for value in values]
        found += [
            value - state
            for value in dict.fromkeys(values)
            if sign(search, setting, value) == 1
            and search.settle(Eventually(setting, Bound("average", state, False, "<=", value)))
        ]
    return found


def potentials(
    search: Search, setting: Setting, level: Expr, rate: Expr, logarithm: Expr = ZERO, sourced: bool = False
) -> Iterator[Potential]:
    """W is the level, a positive multiple of `logarithm`, and a polynomial of low degree.

    If `sourced`, what vanishes on average is left over: terms in states that tend to zero, and the
    excess of another state over a bound on its own average.
    """
    model = setting.model
    states = reach(model, states_in(model, (level, rate, logarithm)))
    others = [x for x in states if not (level + logarithm).has(x)]
    dying = (
        dying_states(
            search,
            setting,
            states if (-level).is_Function or (level == 0 == logarithm and len(states) > 1) else others,
        )
        if sourced
        else []
    )
    ceilings = (
        _mean_ceilings(search, setting, [x for x in others if x not in dying])
        if sourced and (level != 0 or logarithm != 0)
        else []
    )
    if sourced and not (dying or ceilings):
        return
    quadratic = any(term.degree > 1 for term in terms_of(model, rate)) and len(states) <= 4
    squares = [a * b for a, b in combinations_with_replacement(states, 2)] if quadratic else []
    logs = [-sp.log(x) for x in others if positive(search, setting, x)]
    logs = [
        log
        for log in logs
        if all(x.monomial.is_polynomial(*states) for x in terms_of(model, generator(model, log)))
    ]
    own = [term.monomial for term in terms_of(model, rate) if isinstance(term.monomial, sp.log)]
    waves = (term.monomial for term in terms_of(model, _drift(model, level + logarithm) + rate))
    own += [part for wave in waves if (part := primitive(model, wave)) is not None]
    quartic = squares and any(
        term.degree == 3 for x in states for term in terms_of(model, generator(model, x))
    )
    energies = (*squares, *(x**4 for x in states)) if quartic else ()
    saturations = _saturations(search, setting, _drift(model, level + logarithm) + rate, others)
    seen = set()
    for more in dict.fromkeys(
        [(), tuple(logs), tuple(squares), energies, saturations, _barriers(setting, states)]
    ):
        parts = [*([logarithm] if logarithm != 0 else []), *states, *more, *own]
        parts += _memories(setting, [*(generator(model, part) for part in (level, *parts)), rate])
        for vanishes in _vanishing(model, dying):
            for found in _solved(search, setting, level, rate, parts, logarithm != 0, vanishes, ceilings):
                if found not in seen:
                    seen.add(found)
                    yield found


def _saturations(search: Search, setting: Setting, drift: Expr, states: Sequence[Symbol]) -> tuple[Expr, ...]:
    """The potential of a response x/(a + x), to a state with an affine drift, is log(a + x)."""
    model = setting.model
    bases = {node.base for node in drift.atoms(sp.Pow) if node.exp == -1 and node.base.is_Add}
    own = [base for base in bases if is_affine(model, base) and states_in(model, base) <= set(states)]
    usable = [base for base in sorted(own, key=sp.default_sort_key) if positive(search, setting, base)]
    return tuple(side * sp.log(base) for base in usable for side in (1, -1))


def _barriers(setting: Setting, states: Sequence[Symbol]) -> tuple[Expr, ...]:
    """For a share x below 1, the term that makes log x a logit."""
    faces = (face.relation for face in setting.model.domain if degree_of(setting.model, face) == 1)
    gaps = [face.gap for face in faces if face.sense == ">" and face.gap.is_Add]
    return tuple(-sp.log(gap) for gap in gaps) if len(states) == 1 == len(setting.model.states) else ()


def _vanishing(model: Model, dying: Sequence[Symbol]) -> Iterator[Callable[[Expr], bool]]:
    """Tests for a monomial that tends to zero: first by having only dying states, then by having any."""

    def vanishes(monomial: Expr) -> bool:
        return bool(dying) and at_values(monomial, dict.fromkeys(dying, ZERO)) == 0

    yield lambda monomial: states_in(model, monomial) <= set(dying) and vanishes(monomial)
    if dying:
        yield vanishes


def driven(search: Search, setting: Setting, level: Expr) -> Iterator[Potential]:
    """For the logarithm of a sum whose drift is affine in one other state: that state at its average."""
    model = setting.model
    drift = generator(model, level)
    others = states_in(model, drift) - states_in(model, level)
    if not (isinstance(level, sp.log) and level.args[0].is_Add and len(others) == 1 and is_pointwise(drift)):
        return
    (state,) = others
    along = derivative(drift, state)
    if not along.has(state) and (gain := supremum(search, setting, along)) is not None:
        averages = [found.value - state for found in islice(potentials(search, setting, ZERO, state), 1)]
        for room in averages or _mean_ceilings(search, setting, [state]):
            yield Potential(level, source=-gain * room)


def _facts(search: Search, setting: Setting, fixed: Sequence[Expr]) -> list[Expr]:
    """Quantities that are never negative: affine faces, and the room under each bounded nonlinear term."""
    model = setting.model
    faces = [
        face.relation for face in model.domain if degree_of(model, face) == 1 and face.relation.gap.is_Add
    ]
    found = [face.gap for face in faces if face.sense in (">", ">=")]
    for term in dict.fromkeys(term for column in fixed for term in terms_of(model, column)):
        nonlinear = term.atoms and not is_affine(model, term.monomial) and not isinstance(term.monomial, Past)
        if (
            nonlinear
            and sign_of_term(search, setting, term) == 1
            and len(states_in(model, term.monomial)) == 1
        ):
            top = supremum(search, setting, term.monomial)
            found += [] if top is None else [top - term.monomial]
    return found


def _solved(
    search: Search,
    setting: Setting,
    level: Expr,
    rate: Expr,
    parts: Sequence[Expr],
    shared: bool,
    vanishes: Callable[[Expr], bool],
    ceilings: Sequence[Expr],
) -> Iterator[Potential]:
    """If `shared`, the first part is the logarithm that joins the level."""
    model = setting.model
    drifts, own = [_drift(model, part) for part in parts], _drift(model, level) + rate
    facts = [
        *_facts(search, setting, [own, *drifts[: 2 if len(model.states) == 1 else int(shared)]]),
        *products(search, setting, [own, *drifts]),
        *ceilings,
    ]
    rows = by_monomial(setting, [*drifts, *facts, own])
    constant = next(
        (row for monomial, row in rows.items() if not monomial.atoms), [ZERO] * (len(parts) + len(facts) + 1)
    )
    program = Program(constant)
    for monomial, row in rows.items():
        if monomial.atoms and not vanishes(monomial.monomial):
            never_positive(search, setting, program, monomial, row)
    for index, part in enumerate([*parts, *facts]):
        if index >= len(parts) or (part.has(sp.log) and not rate.has(part)):
            program.at_least(index, 0)
    signed = [
        i for i, part in enumerate(parts) if not part.has(sp.log, t) and sign(search, setting, part) == 1
    ]
    for kept in dict.fromkeys([tuple(signed), ()]):
        trial = Program(program.cost, list(program.at_most), program.equal)
        for index in kept:
            trial.at_least(index, 0)
        for weights in solutions(search, setting, trial):
            share = weights[0] if shared else ZERO
            extra = sp.Add(*(weight * part for weight, part in zip(weights, parts, strict=False)))
            value = factored(sp.Add(*(w * entry for w, entry in zip([*weights, ONE], constant, strict=True))))
            terms = terms_of(model, generator(model, extra) + own)
            _note_doubts(search, setting, trial, weights)
            source = total(term for term in terms if vanishes(term.monomial))
            source -= sp.Add(
                *(weight * fact for weight, fact in zip(weights[::-1], ceilings[::-1], strict=False))
            )
            if share != 0 or not shared:
                yield Potential(
                    level + extra,
                    value,
                    excess_over(search, setting, (share * parts[0] if shared else ZERO) - extra),
                    source,
                    share,
                )


def excess_over(search: Search, setting: Setting, gap: Expr) -> Expr:
    """Something above the gap that may be o(t): its positive terms, with log u <= u."""
    kept = []
    for term in sp.Add.make_args(gap):
        larger = term.xreplace({node: node.args[0] for node in term.atoms(sp.log)})
        if sign(search, setting, larger) != -1:
            kept.append(larger if len(setting.model.states) > 1 else term)
        elif larger != term:
            kept.append(term)
    return sp.Add(*kept)


def scalings(search: Search, setting: Setting, function: Expr, rate: Expr, value: Expr) -> list[Expr]:
    """Multiples c of the given V for which L[c V] + f <= value may hold: those that cancel a term."""
    model = setting.model
    chart = chart_of(model, rate)
    drift = {term.atoms: term.coefficient for term in terms_of(model, generator(model, function), chart)}
    wanted = terms_of(model, value - rate, chart)
    ratios = [factored(term.coefficient / drift[term.atoms]) for term in wanted if term.atoms in drift]
    return list(dict.fromkeys([*ratios, ONE]))[:5]


def scaled(search: Search, goal: Eventually | Growth, function: Expr, rate: Expr, value: Expr) -> list[Expr]:
    """The same by elimination, which is slower and finds the multiples that complete a square."""
    scale = fresh(goal, "scale")
    wanted = Relation(scale * generator(goal.setting.model, function) + rate, "<=", value)
    found = search.constants(goal.setting, [scale], [Relation(scale, ">"), wanted])
    return [found[scale] * function] if found else []
