"""Strategies for a strict margin: small <= -k reserve, for some k > 0."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Dominated, Order
from itocheck.proofs.checker.theorems.settings import expressions_in, is_constant, is_pointwise, states_in
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Obligation
from itocheck.proofs.search.theorems.extremes import guesses, positive, sign, sign_of_term, supremum
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.rational import factored
from itocheck.proofs.search.theorems.terms import (
    Chart,
    Term,
    centred,
    chart_of,
    is_affine,
    simplified,
    terms_of,
)
from itocheck.symbolic.nodes import Expr, Past, symbol
from itocheck.symbolic.relations import Relation

SMALL_RATES = (sp.Rational(1, 10), sp.Rational(1, 1000), sp.Rational(1, 10**6))


def charts(search: Search, goal: Dominated | Order) -> list[Chart]:
    """The coordinates of the gauges first, and then those of the centre."""
    model = goal.setting.model
    gauges = (goal.gauge,) if isinstance(goal, Order) else (goal.large, goal.reserve)
    own = chart_of(model, *gauges)
    if own:
        return [own]
    if all(is_constant(model, gauge) for gauge in gauges):
        return [()]
    read = states_in(model, gauges)
    around = centred(search.centre, (state for state in model.states if state in read))
    vanishes = all(term.atoms for gauge in gauges for term in terms_of(model, gauge, around))
    return [around if vanishes else ()]


def fresh(goal: object, stem: str) -> sp.Symbol:
    taken = {name.name for expression in expressions_in(goal) for name in expression.free_symbols}
    return symbol(next(name for index in range(100) if (name := f"_{stem}{index or ''}") not in taken))


def margins(search: Search, goal: Dominated) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    chart = charts(search, goal)[0]
    if not terms_of(model, goal.reserve, chart):
        yield step("margin", terms=())
        return
    if not terms_of(model, goal.small + goal.reserve, chart):
        yield step("margin", terms=((sp.S.One, goal.reserve),))
        return
    if (
        goal.large == 0
        and not search.lenient
        and search.violated(Obligation(setting, Relation(goal.small, "<=")))
    ):
        return
    terms = terms_of(model, -goal.small, chart)
    if goal.large == 0 and _is_flat(search, goal, terms, chart):
        return
    if sp.denom(goal.reserve) in model.states:
        # The loss (x - c)^2/x of a Volterra term is x for large x, where its rate shows.
        linear = (x for x in terms_of(model, -goal.small) if x.monomial == sp.denom(goal.reserve))
        yield from (step("margin", terms=((term.coefficient, goal.reserve),)) for term in linear)
    yield from _from_terms(search, goal, terms, chart)
    for relation in search.hints.steps:
        for bound in (relation.left, relation.right):
            if relation.sense != "!=" and len(claimed := terms_of(model, -bound, chart)) < len(terms) + 2:
                yield from _from_terms(search, goal, claimed, chart) if claimed != terms else ()
    if goal.large == 0:
        yield from _single_rates(search, goal, terms, chart)
    else:
        yield step("margin", terms=((sp.S.One, goal.reserve),))


def _is_flat(search: Search, goal: Dominated, terms: Sequence[Term], chart: Chart) -> bool:
    """Whether, along the axis of a coordinate, the bound vanishes to a higher order than the reserve."""
    model = goal.setting.model
    if not all(is_affine(model, atom) for term in terms for atom, _ in term.atoms):
        return False
    for like in terms_of(model, goal.reserve, chart):
        if len(like.atoms) == 1 and is_affine(model, axis := like.atoms[0][0]):
            along = [term for term in terms if all(atom == axis for atom, _ in term.atoms)]
            free = len(states_in(model, axis)) == 1 and sign(search, goal.setting, axis) is None
            if free and all(term.degree > like.degree for term in along):
                return True
    return False


def _from_terms(search: Search, goal: Dominated, terms: Sequence[Term], chart: Chart) -> Iterator[Evidence]:
    """Keep the terms that the reserve has too, or the quadratic form."""
    setting, model = goal.setting, goal.setting.model
    wanted = {term.atoms for term in terms_of(model, goal.reserve, chart)}
    quadratic = [
        term
        for term in terms
        if term.degree == 2 and all(is_affine(model, a) or a.has(Past) for a, _ in term.atoms)
    ]
    squares = [term.atoms[0][0] for term in quadratic if len(term.atoms) == 1]
    crossed = [
        term for term in quadratic if len(term.atoms) == 2 and all(atom in squares for atom, _ in term.atoms)
    ]
    kept = []
    for term in terms:
        if term.atoms in wanted and (side := sign(search, setting, term.monomial)):
            kept.append((side * term.coefficient, side * term.monomial))
    if kept and not any(sign_of_term(search, setting, term) != 1 for term in crossed):
        yield step("margin", terms=tuple(kept))
    if crossed:
        form = sp.zeros(len(squares))
        for term in (*crossed, *(term for term in quadratic if len(term.atoms) == 1)):
            i, j = squares.index(term.atoms[0][0]), squares.index(term.atoms[-1][0])
            form[i, j] = form[j, i] = term.coefficient / len(term.atoms)
        for term in (term for term in terms if not term.atoms and goal.large == 0):
            squares, form = [*squares, sp.S.One], sp.diag(form, term.coefficient)
        yield step("quadratic_margin", atoms=tuple(squares), form=tuple(map(tuple, form.tolist())))


def _gauges(search: Search, goal: Dominated, chart: Chart) -> Iterator[Expr]:
    """The reserve, or its lowest terms where the others may be bounded by those."""
    terms = terms_of(goal.setting.model, goal.reserve, chart)
    parts = sp.Add.make_args(goal.reserve)
    if len(parts) > 1:
        yield from (
            part
            for part in parts
            if part.is_Pow
            and states_in(goal.setting.model, part) == states_in(goal.setting.model, goal.reserve)
        )
    lowest = min(term.degree for term in terms)
    if len(terms) == 1 and sign(search, goal.setting, terms[0].monomial) == 1:
        yield terms[0].monomial
        return
    yield goal.reserve
    if any(term.degree > lowest for term in terms):
        yield sp.Add(
            *((sign(search, goal.setting, t.monomial) or 1) * t.monomial for t in terms if t.degree == lowest)
        )


def _single_rates(search: Search, goal: Dominated, terms: Sequence[Term], chart: Chart) -> Iterator[Evidence]:
    """One rate for a whole gauge: a small number, an infimum, a gap in the hypotheses, or a chosen one."""
    setting, model = goal.setting, goal.setting.model
    small = simplified(model, goal.small)
    gauges = list(dict.fromkeys(_gauges(search, goal, chart)))
    count = len(states_in(model, (small, goal.reserve)))
    pointwise, numeric = (
        is_pointwise((goal.reserve, small)),
        all(term.coefficient.is_number for term in terms),
    )

    def screened(rates: Iterable[Expr]) -> Iterator[Evidence]:
        for rate, gauge in product(rates, gauges):
            if not search.violated(Obligation(setting, Relation(goal.small + rate * gauge, "<="))):
                yield step("margin", terms=((rate, gauge),))

    def infima() -> Iterator[Evidence]:
        for gauge in gauges:

            def fits(constant: Expr, gauge: Expr = gauge) -> bool:
                room = search.lenient is not None or positive(search, setting, -constant)
                return room and search.holds(setting, goal.small, "<=", constant * gauge)

            if (best := supremum(search, setting, small / gauge, fits)) is not None:
                yield step("margin", terms=((-best, gauge),))

    yield from screened(SMALL_RATES) if numeric else ()
    yield from infima() if count == 1 and not small.has(Past) else ()
    yield from screened(_gaps(search, goal, terms, chart)[:2]) if not numeric and count == 1 else ()
    if numeric or not search.may_labour():
        return
    yield from _per_term(search, goal, terms, chart)
    yield from infima() if pointwise and 1 < count <= 3 else ()
    yield from screened(_gaps(search, goal, terms, chart))
    if search.hints.lyapunov is not None and not small.has(sp.log):
        rate = fresh(goal, "k")
        wanted = [Relation(rate, ">"), Relation(goal.small + rate * gauges[0], "<=")]
        if found := search.constants(setting, [rate], wanted):
            yield step("margin", terms=((found[rate], gauges[0]),))


def _per_term(search: Search, goal: Dominated, terms: Sequence[Term], chart: Chart) -> Iterator[Evidence]:
    """For each term of the reserve, the infimum of what multiplies it."""
    setting, model, kept = goal.setting, goal.setting.model, []
    wanted = terms_of(model, goal.reserve, chart)
    for like in wanted if len(wanted) > 1 and all(len(term.atoms) == 1 for term in wanted) else ():
        (atom, power), side = like.atoms[0], sign(search, setting, like.monomial)
        multiples = [term.value / like.monomial for term in terms if dict(term.atoms).get(atom, 0) >= power]
        worst = supremum(search, setting, -side * sp.Add(*multiples)) if side else None
        if side is None or worst is None:
            return
        kept.append((-worst, side * like.monomial))
    if kept:
        yield step("margin", terms=tuple(kept))


def _gaps(search: Search, goal: Dominated, terms: Sequence[Term], chart: Chart) -> list[Expr]:
    """The room in each strict hypothesis, and the rate at which the bound falls on resting histories."""
    model = goal.setting.model
    gaps = [c.relation.gap for c in goal.setting.given if c.relation.sense == ">" and is_constant(model, c)]
    gaps = [gap for gap in gaps if gap.is_Add][:3]
    resting = (
        guesses(search, goal.setting, goal.small / goal.reserve)
        if len(states_in(model, goal.small)) == 1
        else []
    )
    return [*(factored(-value) for value in resting[-1:]), *(gap / share for share in (1, 4) for gap in gaps)]
