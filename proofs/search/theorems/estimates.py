"""Strategies for estimates up to a constant: term by term, with Young's and Jensen's inequalities."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations_with_replacement, product

import sympy as sp

from itocheck.proofs.checker.theorems.goals import Dominated, Gain, Order, Slack
from itocheck.proofs.checker.theorems.memory import window
from itocheck.proofs.checker.theorems.regularity import continuous
from itocheck.proofs.checker.theorems.settings import (
    closure,
    constant_and_rest,
    is_constant,
    is_pointwise,
    states_in,
    whole,
)
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.extremes import (
    bounds_on,
    concrete,
    largest_size,
    sign,
    sign_of_term,
    size,
    supremum,
)
from itocheck.proofs.search.theorems.margins import charts, margins
from itocheck.proofs.search.theorems.powers import dominant_powers
from itocheck.proofs.search.theorems.prover import Search, step
from itocheck.proofs.search.theorems.terms import Chart, Term, is_affine, simplified, terms_of, total
from itocheck.symbolic.errors import Unsupported
from itocheck.symbolic.model import Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past, t

ONE = sp.S.One
MOST_SHARES, HIGHEST_DEGREE = 6, 16
# A factor of a term in Young's inequality: what it is, what bounds it, and to which power.
Factor = tuple[Expr, str, Fraction]


def dominated(search: Search, goal: Dominated) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    if goal.reserve != 0 and goal.large == 0:
        yield from margins(search, goal)
        superlinear = any(term.degree > 2 for term in terms_of(model, goal.reserve))
        yield from _without_past(search, goal) if superlinear and goal.small.has(Past) else ()
        return
    if goal.reserve == 0:
        plain = goal.large != 0 and len(terms_of(model, goal.small)) == 1
        scale = int(plain and sign_of_term(search, setting, terms_of(model, goal.small)[0]) != -1)
        if goal.large == 0 or (plain and not goal.small.has(Call)):
            yield step("direct_bound", scale=sp.Integer(scale))
        if goal.large == 0:
            return
        if goal.small == goal.large:
            yield step("direct_bound", scale=ONE)
        yield from _scaled(search, goal)
        yield from _by_division(goal)
    yield from _without_logarithms(search, goal)
    yield from _without_mixed_times(search, goal)
    yield from _without_past(search, goal) if goal.large == 1 and goal.small.has(Past) else ()
    fractional = any(not power.exp.is_Integer for power in goal.small.atoms(sp.Pow))
    yield from dominant_powers(search, goal) if fractional else ()
    for chart in charts(search, goal):
        yield from _absorptions(search, goal, chart)
    yield from () if fractional else dominant_powers(search, goal)
    if goal.reserve != 0:
        yield from margins(search, goal)
        return
    for scale in (0, 1):
        yield step("direct_bound", scale=sp.Integer(scale))
    lowest = [
        min((x.degree for x in terms_of(model, e, charts(search, goal)[0])), default=0)
        for e in (goal.small, goal.large)
    ]
    crossed = any(len(term.atoms) == 2 == term.degree for term in terms_of(model, goal.large))
    alike = (
        lowest[0] >= lowest[1]
        and (lowest[1] > 0 or crossed)
        and states_in(model, goal.small) <= states_in(model, goal.large)
    )
    seasonal = not goal.small.has(Past) and goal.small.has(t) and goal.small.has(sp.sin, sp.cos)
    if alike and not (seasonal or goal.small.has(Past)) and sign(search, setting, goal.small) == 1:
        yield step("reversed_margin")
    if (
        is_pointwise((() if seasonal else goal.small, goal.large))
        and len(states_in(model, (goal.small, goal.large))) == 1
    ):
        ratio = goal.small / goal.large
        best = supremum(
            search, setting, ratio, lambda c: search.holds(setting, goal.small, "<=", c * goal.large)
        )
        if best is not None:
            yield step("direct_bound", scale=best)


def _scaled(search: Search, goal: Dominated) -> Iterator[Evidence]:
    """One term against the like term of the gauge or of its denominator, or a function against its bound."""
    model = goal.setting.model
    base, power = constant_and_rest(model, goal.small)[1].as_base_exp()
    read = states_in(model, base)
    if isinstance(base, Call) and len(read) == 1 and is_pointwise(base) and power.is_Integer:
        state = min(read, key=str)
        gauge = ONE if is_constant(model, goal.large) else state - search.centre.get(state, 0)
        if (bound := largest_size(search, goal.setting, base, gauge)) is not None:
            yield step("direct_bound", scale=bound**power)
    elif isinstance(base, Call) and is_pointwise(base) and power.is_Integer:
        for like in (like for like in terms_of(model, goal.large) if like.degree == power):
            if (bound := largest_size(search, goal.setting, base, like.atoms[0][0])) is not None:
                yield step("direct_bound", scale=bound**power / like.coefficient)
    for chart in charts(search, goal):
        terms = terms_of(model, goal.small, chart)
        for like in terms_of(model, goal.large, chart) if len(terms) == 1 else ():
            if like.atoms == terms[0].atoms:
                yield step("direct_bound", scale=terms[0].coefficient / like.coefficient)
    factor, moving = constant_and_rest(model, goal.small)
    top, bottom = sp.fraction(moving)
    if goal.large == 1 and bottom.is_Add:
        for like in (like for like in terms_of(model, bottom) if like.monomial == top):
            yield step("direct_bound", scale=factor / like.coefficient)


def _by_division(goal: Dominated) -> Iterator[Evidence]:
    """The multiple of a curved face's square that polynomial division finds."""
    model, large = goal.setting.model, goal.large
    curved = large.is_Pow and large.exp == 2 and large.base.is_Add and not is_affine(model, large.base)
    if curved and set(model.states) <= set(goal.slack.held) and goal.small.is_polynomial(*model.states):
        quotients, _ = sp.reduced(goal.small, [large], *model.states)
        yield step("young_absorption", terms=tuple((part, ((large, "large", 1),)) for part in quotients))


def _without_logarithms(search: Search, goal: Dominated) -> Iterator[Evidence]:
    """log u <= u, and -log u <= 1/u."""
    if not goal.small.has(sp.log) or goal.large.has(sp.log):
        return
    larger = []
    for term in terms_of(goal.setting.model, goal.small):
        logs = [atom for atom, power in term.atoms if isinstance(atom, sp.log) and power == 1]
        side = sign(search, goal.setting, term.value / logs[0]) if len(logs) == 1 else None
        larger.append(term.value.xreplace({logs[0]: side * logs[0].args[0] ** side}) if side else term.value)
    if not sp.Add(*larger).has(sp.log):
        yield step("larger_bound", larger=sp.Add(*larger))


def _without_mixed_times(search: Search, goal: Dominated) -> Iterator[Evidence]:
    """A function of the state at several times is no average over the past, but its envelope may be."""
    setting, model = goal.setting, goal.setting.model
    mixed = [node for node in goal.small.atoms(Call) if len(node.atoms(Past)) + node.has(*model.states) > 1]
    if not mixed:
        return
    larger = []
    for term in terms_of(model, goal.small):
        variants = concrete(model, term.value) if term.value.has(*mixed) else []
        larger.append(next((v for v in variants if search.holds(setting, term.value, "<=", v)), term.value))
    if not sp.Add(*larger).has(*mixed):
        yield step("larger_bound", larger=sp.Add(*larger))


def _without_past(search: Search, goal: Dominated) -> Iterator[Evidence]:
    """The bound that is left if Krasovskii's terms pay for their half of each delayed product."""
    setting, model, kept = goal.setting, goal.setting.model, []
    for term in terms_of(model, goal.small):
        delayed = [atom for atom, _ in term.atoms if atom.has(Past)]
        if not delayed:
            kept.append(term.value)
        elif len(delayed) == 1 and len(term.atoms) == term.degree == 2:
            share = size(search, setting, term.coefficient) * simplified(
                model, window(model, delayed[0]).mass
            )
            kept.append(share * (term.monomial / delayed[0]) ** 2 / 2)
    yield step("larger_bound", larger=sp.Add(*kept))


def degrees(model: Model, gauge: Expr, subject: Expr, chart: Chart = ()) -> list[Fraction]:
    """The powers of the gauge that may bound the subject, were it linear."""
    states = states_in(model, subject)
    related = [term for term in terms_of(model, gauge, chart) if states & states_in(model, term.monomial)]
    return [Fraction(1, d) for d in sorted({term.degree for term in related if not term.monomial.has(Past)})]


def powers_to_try(model: Model, gauge: Expr, subject: Expr, chart: Chart = ()) -> list[Fraction]:
    """Also for a subject of higher degree, such as a root or an integral of a square."""
    if subject.has(Past):
        try:
            readings = window(model, subject).readings
        except Unsupported:
            present = subject.xreplace({node: node.state for node in subject.atoms(Past)})
            return powers_to_try(model, gauge, present, chart) if isinstance(subject, Call) else []
        options = [[Fraction(0), *powers_to_try(model, gauge, reading, chart)] for reading in readings]
        return sorted({total for shares in product(*options) if 0 < (total := sum(shares, Fraction(0))) <= 1})
    if sp.denom(subject).is_Add and not gauge.has(sp.denom(subject)):
        return [] if subject.is_Pow else degrees(model, gauge, sp.numer(subject), chart)
    own = {Fraction(1)}
    if subject.is_Pow and subject.exp.is_Rational and subject.exp > 0:
        own = {Fraction(subject.exp.p, subject.exp.q)}
    elif subject.is_Mul or subject.is_Add:
        own |= {Fraction(term.degree) for term in terms_of(model, subject, chart) if term.degree}
    found = {degree * share for degree in own for share in degrees(model, gauge, subject, chart)}
    return sorted(found | ({Fraction(1)} if gauge.has(subject) and not is_affine(model, subject) else set()))


@dataclass(frozen=True)
class _Absorber:
    """Finds, for a term, bounds on its factors whose orders add up as Young's inequality needs."""

    search: Search
    setting: Setting
    large: Expr
    reserve: Expr
    slack: Slack
    chart: Chart

    def is_coefficient(self, atom: Expr) -> bool:
        model, held = self.setting.model, set(self.slack.held)
        loose = [node for node in atom.atoms(Past) if node.state not in held]
        if (atom.free_symbols - held) & set(model.states) or (
            loose and (not self.slack.steps or atom.has(Int))
        ):
            return False
        if t not in held and atom.xreplace(dict.fromkeys(atom.atoms(Past), sp.Dummy())).has(t):
            return False
        return self.search.accepts(continuous(closure(self.setting, curved=set(model.states) <= held), atom))

    def bounds(self, atom: Expr, kind: str, power: Fraction) -> bool:
        if kind == "coefficient":
            return self.is_coefficient(atom)
        gauge = {"large": self.large, "reserve": self.reserve, "bounded": ONE}[kind]
        slack = Slack(self.slack.held) if kind == "reserve" else self.slack
        return (atom == gauge and power == 1) or bool(
            self.search.settle(Order(self.setting, atom, gauge, power, slack))
        )

    def options(self, atom: Expr) -> list[tuple[str, Fraction]]:
        model = self.setting.model
        if atom.is_Mul and sp.denom(atom).is_Add and self.bounds(atom, "bounded", Fraction(1)):
            return [("bounded", Fraction(1))]
        found = [("large", p) for p in powers_to_try(model, self.large, atom, self.chart)]
        found += (
            []
            if atom.has(Past)
            else [("reserve", p) for p in powers_to_try(model, self.reserve, atom, self.chart)]
        )
        found.append(("coefficient", Fraction(0)))
        return found + (
            [] if is_affine(model, atom) or isinstance(atom, Past) else [("bounded", Fraction(1))]
        )

    def absorb(self, term: Term, spare: bool) -> tuple[Expr, tuple[Factor, ...]] | None:
        """Without `spare`, the term must not draw on the reserve."""
        if term.degree > HIGHEST_DEGREE:
            return None
        whole_term = ((term.monomial, 1),)
        nonlinear = len(term.atoms) > 1 or term.degree > 1
        smooth = all(is_affine(self.setting.model, atom) for atom, _ in term.atoms)
        for atoms in (
            *_with_shares(self.setting.model, term),
            term.atoms,
            *((whole_term,) if nonlinear and not smooth and _at_one_time(term) else ()),
        ):
            slots = [atom for atom, power in atoms for _ in range(power)]
            if (chosen := self._fill(slots, Fraction(0), Fraction(0), spare, set())) is not None:
                fixed = sp.Mul(term.coefficient, *(atom for atom, kind, _ in chosen if kind == "coefficient"))
                return fixed, tuple(factor for factor in chosen if factor[1] != "coefficient")
        return None

    def _fill(
        self, slots: Sequence[Expr], large: Fraction, reserve: Fraction, spare: bool, dead: set[object]
    ) -> list[Factor] | None:
        if large + reserve > 1 or reserve == 1 or (key := (len(slots), large, reserve)) in dead:
            return None
        if not slots:
            if (missing := 1 - large - reserve) == 0:
                return []
            floor = sp.Add.make_args(self.large)[0].is_Number
            return [(ONE, "large", missing)] if floor and self.bounds(ONE, "large", missing) else None
        options = self.options(slots[0])
        for kind, power in options[::-1] if is_constant(self.setting.model, self.large) else options:
            if kind == "reserve" and not spare:
                continue
            sums = large + power * (kind == "large"), reserve + power * (kind == "reserve")
            if sum(sums) <= 1 and self.bounds(slots[0], kind, power):
                rest = self._fill(slots[1:], *sums, spare, dead)
                if rest is not None:
                    return [(slots[0], kind, power), *rest]
        dead.add(key)
        return None


def _at_one_time(term: Term) -> bool:
    times = {node.args[0] for node in term.monomial.atoms(Past)}
    delayed = len(times) == 1 and all(atom.has(Past) and not atom.has(Int) for atom, _ in term.atoms)
    return delayed or is_pointwise(term.monomial)


def _with_shares(model: Model, term: Term) -> list[tuple[tuple[Expr, int], ...]]:
    """The term's factors, with each 1/N joined to a part of N in a bounded share such as I/N."""
    for atom, power in term.atoms:
        if atom.is_Pow and atom.exp == -1 and atom.base.is_Add:
            others = Counter({other: n for other, n in term.atoms if other != atom})
            parts = [like.monomial for like in terms_of(model, atom.base) if like.monomial in others]
            picks = (Counter(pick) for pick in combinations_with_replacement(parts, power))
            return [
                (*((part * atom, n) for part, n in pick.items()), *(others - pick).items())
                for pick in picks
                if pick <= others
            ][:MOST_SHARES]
    return []


def _absorptions(search: Search, goal: Dominated, chart: Chart) -> Iterator[Evidence]:
    setting, model = goal.setting, goal.setting.model
    terms = terms_of(model, goal.small, chart)
    bounds = bounds_on(search, setting, states_in(model, goal.small).difference(goal.slack.held))
    slack = replace(goal.slack, held=(*goal.slack.held, *(state for state, *_ in bounds)))
    absorber = _Absorber(search, setting, goal.large, goal.reserve, slack, chart)
    harmless = [term for term in terms if sign_of_term(search, setting, term) == -1]
    absorbed = {term: absorber.absorb(term, goal.reserve != 0) for term in terms if term not in harmless}

    def proposal(reserve: Expr) -> Iterator[Evidence]:
        if taken := tuple(part for part in absorbed.values() if part):
            read = states_in(model, taken)
            yield step(
                "young_absorption",
                terms=taken,
                reserve=reserve,
                bounds=tuple(b for b in bounds if b[0] in read),
            )

    left = [term for term, part in absorbed.items() if part is None]
    if left and goal.reserve == 0:
        # Negative terms of higher order can pay for the others.
        strong = [
            term for term in harmless if not term.monomial.has(Past) and not absorber.absorb(term, False)
        ]
        if not strong:
            return
        yield from proposal(sp.S.Zero)
        reserve = total(
            replace(term, coefficient=sp.Integer(sign(search, setting, term.monomial) or 1))
            for term in strong
        )
        absorbed |= {term: replace(absorber, reserve=reserve).absorb(term, True) for term in left}
        if any(absorbed[term] for term in left):
            yield from proposal(reserve)
    else:
        yield from proposal(sp.S.Zero)


def order(search: Search, goal: Order) -> Iterator[Evidence]:
    model = goal.setting.model
    averaged = goal.subject.has(Past) and (goal.slack.memory or is_constant(model, goal.gauge))
    if not (averaged and (isinstance(goal.subject, Int) or not goal.subject.has(Int, *model.states))):
        yield step("order_by_sides")
        return
    try:
        readings = window(model, goal.subject).readings
    except Unsupported:
        yield step("order_by_sides")
        return
    if is_constant(model, goal.gauge):
        yield step("order_of_average", powers=(goal.power, *[0] * (len(readings) - 1)))
        return
    options = [
        [
            *{p for chart in charts(search, goal) for p in powers_to_try(model, goal.gauge, reading, chart)},
            Fraction(0),
        ]
        for reading in readings
    ]
    for powers in sorted(product(*options)):
        if sum(powers, Fraction(0)) == goal.power:
            yield step("order_of_average", powers=powers)


def gain_plan(search: Search, setting: Setting, term: Expr, gauge: Expr) -> tuple[Expr, Evidence] | None:
    """The gain of a term on a coordinate, and the step that shows it."""
    setting, model = whole(setting), setting.model
    factor, moving = constant_and_rest(model, term)
    try:
        spread = window(model, moving)
    except Unsupported:
        return None
    for carrier, reading in enumerate(spread.readings):
        if not states_in(model, reading) & states_in(model, gauge):
            continue
        bounds = []
        for index, other in enumerate(spread.readings):
            bounds.append(largest_size(search, setting, other, gauge if index == carrier else ONE))
            if bounds[-1] is None:
                break
        else:
            signed = all(sign(search, setting, part) == 1 for part in (*spread.readings, gauge))
            mass = total(terms_of(model, spread.mass))
            gain = size(search, setting, factor) * mass * sp.Mul(*bounds)
            return gain, step("gain_of_average", carrier=carrier, bounds=tuple(bounds), signed=signed)
    return None


def gain(search: Search, goal: Gain) -> Iterator[Evidence]:
    if plan := gain_plan(search, goal.setting, goal.subject, goal.gauge):
        yield plan[1]
