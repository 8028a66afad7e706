"""Signs, ranges and suprema, as formulas in the parameters. Each is guessed, and then proved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product

import numpy as np
import sympy as sp

from itocheck.proofs.checker.theorems.settings import degree_of, is_constant, states_in, whole, within
from itocheck.proofs.goals import Setting
from itocheck.proofs.search.theorems.prover import Search
from itocheck.proofs.search.theorems.rational import factored, lowest_terms
from itocheck.proofs.search.theorems.terms import Term, in_order, is_affine, terms_of, value_at
from itocheck.proofs.search.witness import sample
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.errors import InputError
from itocheck.symbolic.expansion import slope
from itocheck.symbolic.model import FunctionClass, Model
from itocheck.symbolic.nodes import Call, Expr, Int, Past, Symbol, t
from itocheck.symbolic.normal import normal_form
from itocheck.symbolic.signs import is_undefined, surely_nonnegative, surely_positive

MOST_CORNERS, MOST_GUESSES, SAMPLES, DRAWS = 64, 6, 3, 4000


def sign(search: Search, setting: Setting, expression: Expr) -> int | None:
    """1 if the expression is never negative, -1 if it is never positive."""
    if expression.is_Rational:
        return 1 if expression >= 0 else -1
    if expression.is_Pow and expression.exp.is_Integer:
        return 1 if expression.exp.is_even else sign(search, setting, expression.base)
    if expression.is_Mul:
        signs = [sign(search, setting, factor) for factor in expression.args]
        if None not in signs:
            return -1 if signs.count(-1) % 2 else 1
        if signs.count(None) == 1:
            return None
    for side in (1, -1):
        if surely_nonnegative(side * expression, setting.hypotheses):
            return side
    return next((side for side in (1, -1) if search.holds(setting, side * expression, ">=")), None)


def sign_of_term(search: Search, setting: Setting, term: Term) -> int | None:
    signs = [sign(search, setting, atom) for atom, power in term.atoms if power % 2]
    if signs.count(None) == 2 and not all(is_affine(setting.model, atom) for atom, _ in term.atoms):
        # A sector condition gives x G(x) a sign, though neither factor has one.
        signs = [next((side for side in (1, -1) if search.holds(setting, side * term.monomial, ">=")), None)]
    signs += [] if None in signs else [sign(search, setting, term.coefficient)]
    return None if None in signs else -1 if signs.count(-1) % 2 else 1


def positive(search: Search, setting: Setting, expression: Expr) -> bool:
    return surely_positive(expression, setting.hypotheses) or search.holds(setting, expression, ">")


def size(search: Search, setting: Setting, expression: Expr) -> Expr:
    """The absolute value, without bars where the sign is known."""
    factors = sp.Mul.make_args(expression)
    return sp.Mul(*(side * f if (side := sign(search, setting, f)) else sp.Abs(f) for f in factors))


def typical(search: Search, setting: Setting) -> list[Callable[[Expr], float]]:
    """Ways to value a constant at a few admissible parameters. What those leave open counts as 1/2."""

    def valuer(values: Mapping[Symbol, Expr]) -> Callable[[Expr], float]:
        def value(constant: Expr) -> float:
            number = sp.S(_plain(constant).xreplace(values))
            try:
                return float(number.xreplace(dict.fromkeys(number.free_symbols, sp.S.Half)))
            except TypeError:
                return float("nan")

        return value

    def points() -> list[Callable[[Expr], float]]:
        found = _drawn(bare)
        if not found:
            found = [
                point.values for point in sample(bare, SAMPLES, search.budget.share(0.2, 2), moderate=True)
            ]
        return [valuer(values) for values in found or [{}]]

    bare = within(setting, ())
    return search.remember(("typical", bare), points)


def _plain(constant: Expr) -> Expr:
    return sp.S(constant.xreplace(dict.fromkeys(constant.atoms(Int, Call), sp.S.Half)))


def _drawn(setting: Setting) -> list[Mapping[Symbol, Expr]]:
    """Generic parameters near 1 that meet the inequalities, by rejection."""
    relations = [c.relation.map(_plain) for c in setting.hypotheses if c.relation.sense != "!="]
    names = sorted(
        {*setting.model.parameters, *(name for r in relations for name in r.free_symbols)}, key=str
    )
    random = np.random.default_rng(0)
    points = np.exp(random.normal(size=(len(names), DRAWS)) * np.linspace(0.5, 2, DRAWS))
    for row, name in zip(points, names, strict=True):
        if not any(relation.gap == name for relation in relations):
            row *= random.choice([1, -1], DRAWS)
        if any(relation.sense == "==" and relation.gap in (name, -name) for relation in relations):
            row *= 0
    kept = np.ones(DRAWS, dtype=bool)
    with np.errstate(all="ignore"):
        for relation in relations:
            gap = (
                sp.lambdify(names, relation.gap, "numpy", dummify=True)(*points)
                if names
                else float(relation.gap)
            )
            kept &= gap == 0 if relation.sense == "==" else gap >= 0
    return [dict(zip(names, map(sp.Float, point), strict=True)) for point in points.T[kept][:SAMPLES]]


def interval(search: Search, setting: Setting, state: Symbol) -> tuple[Expr | None, Expr | None]:
    """Constants between which the state stays, as far as the faces show."""
    setting = whole(setting)

    def end(side: int) -> Expr | None:
        guesses = []
        for face in setting.model.domain:
            gap, degree = face.relation.gap, degree_of(setting.model, face)
            if degree and gap.has(state):
                rest = gap.xreplace(dict.fromkeys(setting.model.states, sp.S.Zero))
                along = slope(gap, state) if degree == 1 else None
                if along is None:
                    guesses += [side * sp.sqrt(rest), side * (1 + rest**2)] if rest != 0 else []
                elif face.relation.sense == "==" or sign(search, setting, along) == -side:
                    guesses.append(-rest / along)
        guesses = ascending(search, setting, [side * guess for guess in guesses if not is_undefined(guess)])
        return next((side * g for g in guesses if search.holds(setting, side * state, "<=", g)), None)

    return search.remember(("interval", setting, state), lambda: (end(-1), end(1)))


def bounds_on(
    search: Search, setting: Setting, states: Iterable[Symbol]
) -> tuple[tuple[Symbol, Expr, Expr], ...]:
    """The states that are bounded on both sides, each with its bounds."""
    ranges = ((state, *interval(search, setting, state)) for state in in_order(setting.model, states))
    return tuple((state, low, high) for state, low, high in ranges if low is not None and high is not None)


def ascending(search: Search, setting: Setting, constants: Iterable[Expr]) -> list[Expr]:
    distinct = list(dict.fromkeys(constants))
    if len(distinct) < 2:
        return distinct
    value = typical(search, setting)[0]
    return sorted(distinct, key=lambda c: number if (number := value(c)) == number else float("inf"))


def envelopes(function: FunctionClass) -> list[Expr]:
    """The functions on which one of the class's inequalities is tight."""
    found, unknown = [], sp.Dummy(real=True)
    for condition in function.assume:
        gap = condition.relation.gap
        own = [node for node in gap.atoms(Call) if node.args == function.variables]
        variants = [gap.xreplace(dict.fromkeys(own, unknown))] if own else []
        for kind in (sp.Min, sp.Max, sp.Abs):
            for _ in range(3):
                nodes = [(v, sorted(v.atoms(kind), key=sp.default_sort_key)[:1]) for v in variants]
                variants = [
                    v.xreplace({n[0]: a}) if n else v for v, n in nodes for a in (n[0].args if n else (0,))
                ]
        for variant in variants:
            top = sp.numer(sp.together(variant))
            if top.is_polynomial(unknown) and sp.degree(top, unknown) in (1, 2):
                roots = sp.roots(sp.Poly(top, unknown))
                found += [
                    root.replace(sp.Abs, lambda inner: inner) for root in roots if not root.has(Call, sp.I)
                ]
    return sorted(set(found), key=sp.default_sort_key)


def concrete(model: Model, expression: Expr) -> list[Expr]:
    """The expression with each abstract function replaced by one of its envelopes."""
    variants = [expression]
    for function in model.functions:
        if any(
            node.name == function.name and not is_constant(model, node) for node in expression.atoms(Call)
        ):
            variants = [
                _with(variant, function, body) for variant in variants for body in envelopes(function)
            ]
    return [variant for variant in variants[:16] if not is_undefined(variant)]


def steepest(model: Model) -> Model:
    """The model with each abstract function at an envelope."""

    def put(entry: Expr) -> Expr:
        return (concrete(model, entry) or [entry])[-1]

    rows = tuple(tuple(map(put, row)) for row in model.diffusion)
    return replace(model, drift=tuple(map(put, model.drift)), diffusion=rows)


def _with(expression: Expr, function: FunctionClass, body: Expr) -> Expr:
    return expression.replace(
        lambda node: isinstance(node, Call) and node.name == function.name,
        lambda node: body.xreplace(dict(zip(function.variables, node.args, strict=True))),
    )


def _limit(model: Model, expression: Expr, values: dict[Symbol, Expr]) -> Expr | None:
    """At a corner that may lie at infinity, or at a removable singularity."""
    result = expression.xreplace({node: node.state for node in expression.atoms(Past)})
    result = normal_form(result, model) if result.has(Int) else result
    for state, value in sorted(values.items(), key=lambda item: bool(item[1].is_infinite)):
        if result.has(state):
            result = (
                _at_infinity(result, state, value) if value.is_infinite else _at_value(result, state, value)
            )
        if is_undefined(result):
            return None
    return value_at(model, result, {})


def _at_value(expression: Expr, state: Symbol, value: Expr) -> Expr:
    if not is_undefined(plain := sp.S(expression.xreplace({state: value}))):
        return plain
    parts = lowest_terms(expression)
    with suppress(InputError):
        if all(part.xreplace({state: value}) == 0 for part in parts):
            parts = derivative(parts[0], state), derivative(parts[1], state)
    return sp.S(parts[0].xreplace({state: value})) / parts[1].xreplace({state: value})


def _at_infinity(expression: Expr, state: Symbol, end: Expr) -> Expr:
    """Waves count as being at their crest, and exponentials as having died out."""
    waves = {node: sp.sign(end) for node in expression.atoms(sp.tanh, sp.sin, sp.cos) if node.has(state)}
    expression = expression.xreplace(
        waves | {node: sp.S.Zero for node in expression.atoms(sp.exp) if node.has(state)}
    )
    if is_undefined(expression) or not expression.is_rational_function(state):
        return sp.nan
    (high, top), (low, bottom) = (max(_by_power(part, state).items()) for part in lowest_terms(expression))
    return sp.nan if high > low else top / bottom if high == low else sp.S.Zero


def _by_power(polynomial: Expr, state: Symbol) -> dict[int, Expr]:
    found: dict[int, Expr] = {}
    for term in sp.Add.make_args(polynomial):
        coefficient, power = term.as_coeff_exponent(state)
        found[int(power)] = found.get(int(power), sp.S.Zero) + coefficient
    return found


def _stationary(expression: Expr, state: Symbol) -> list[Expr]:
    """Values at the roots of the derivative, where they or their squares are rational in the parameters."""
    expression = expression.xreplace({node: state for node in expression.atoms(Past) if node.state == state})
    waves = dict.fromkeys(expression.atoms(sp.exp), sp.S.One)
    if (
        not expression.has(state)
        or expression.has(Int)
        or not expression.xreplace(waves).is_rational_function(state)
    ):
        return []
    found = []
    for factor in sp.Mul.make_args(factored(lowest_terms(derivative(expression, state))[0])):
        powers = _by_power(factor.as_base_exp()[0], state)
        if sorted(powers) in ([0, 1], [0, 2]) and not any(part.has(state) for part in powers.values()):
            root = (-powers[0] / powers[max(powers)]) ** sp.Rational(1, max(powers))
            found.append(sp.S(expression.xreplace({state: root})))
    return [factored(value) for value in found if not is_undefined(value) and sp.count_ops(value) < 300]


def guesses(search: Search, setting: Setting, expression: Expr) -> list[Expr]:
    """Constants among which the supremum may be, least first."""
    model = setting.model
    if is_constant(model, expression):
        return [expression]
    states = in_order(model, states_in(model, expression))
    ends = []
    for state in states:
        low, high = interval(search, setting, state)
        middle = [search.centre[state]] if state in search.centre else [sp.S.Zero] if low is None else []
        ends.append(
            list(dict.fromkeys([*middle, -sp.oo if low is None else low, sp.oo if high is None else high]))
        )
    found = []
    for variant in concrete(model, expression):
        waves = sorted(
            (n for n in variant.atoms(sp.sin, sp.cos, sp.tanh) if _is_timed(n)), key=sp.default_sort_key
        )
        for signs in product((sp.S.One, -sp.S.One), repeat=len(waves[:3])):
            fixed = variant.xreplace(dict(zip(waves, signs, strict=False)))
            fixed = fixed.xreplace({t: sp.S.Zero}) if not fixed.has(Past) else fixed
            peaks = [fixed]
            for state in states if len(states) <= 3 else ():
                peaks += [value for peak in peaks[:4] for value in _stationary(peak, state)]
            corners = [dict(zip(states, c, strict=True)) for c in islice(product(*ends), MOST_CORNERS)]
            places = {
                (peak, tuple(pair for pair in c.items() if pair[0] in states_in(model, peak))): None
                for peak in peaks
                for c in corners
            }
            found += [_limit(model, peak, dict(corner)) for peak, corner in places]
    constants = dict.fromkeys(value for value in found if value is not None and is_constant(model, value))
    return ascending(
        search, setting, (value for value in map(factored, constants) if not is_undefined(value))
    )


def _is_timed(node: Expr) -> bool:
    return node.has(t) and not node.has(Past)


def supremum(
    search: Search, setting: Setting, ratio: Expr, test: Callable[[Expr], bool] | None = None
) -> Expr | None:
    """The least guess at the supremum that passes the test, which by default is being an upper bound."""
    passes = test or (lambda constant: search.holds(setting, ratio, "<=", constant))
    return next(filter(passes, _upper_bounds(search, setting, ratio)), None)


def _at_vertices(search: Search, setting: Setting, ratio: Expr) -> list[Expr]:
    """An affine function of several bounded states, at the vertices of a simplex."""
    states = states_in(setting.model, ratio)
    bounds = bounds_on(search, setting, states) if len(states) > 1 and is_affine(setting.model, ratio) else ()
    if len(bounds) < len(states):
        return []
    lows = {state: low for state, low, _ in bounds}
    return list(dict.fromkeys(factored(ratio.xreplace(lows | {x: high})) for x, _, high in bounds))


def _at_crests(search: Search, setting: Setting, ratio: Expr) -> list[Expr]:
    """For c exp(waves), with each wave at the size of its coefficient."""
    factor, power = ratio.as_independent(t, as_Add=False)
    power = sp.powsimp(power)
    if not (isinstance(power, sp.exp) and _is_timed(power) and power.has(sp.sin, sp.cos)):
        return []
    sizes = (size(search, setting, x.as_independent(t, as_Add=False)[0]) for x in sp.Add.make_args(power.exp))
    crest = factor * sp.exp((sign(search, setting, factor) or 1) * sp.Add(*sizes))
    return [crest] if is_constant(setting.model, crest) else []


def _upper_bounds(search: Search, setting: Setting, ratio: Expr) -> Iterator[Expr]:
    yield from _at_crests(search, setting, ratio)
    found = guesses(search, setting, ratio)
    vertices = _at_vertices(search, setting, ratio)
    yield from (*vertices, *([sp.Max(*vertices)] if 1 < len(vertices) <= 4 else ()))
    yield from found[-MOST_GUESSES:]
    if 1 < len(found) <= 4 and not all(guess.is_Rational for guess in found):
        yield sp.Max(*found)
    terms = terms_of(setting.model, ratio)
    if len(terms) > 1:
        parts = []
        for term in terms:
            parts.append(supremum(search, setting, term.value) if term.atoms else term.value)
            if parts[-1] is None:
                return
        yield factored(sp.Add(*parts))
    elif terms and terms[0].atoms and sign(search, setting, terms[0].coefficient) is None:
        bound = largest_size(search, setting, terms[0].monomial)
        yield from () if bound is None else [sp.Abs(terms[0].coefficient) * bound]


def largest_size(search: Search, setting: Setting, reading: Expr, gauge: Expr = sp.S.One) -> Expr | None:
    """A constant c >= 0 with |reading| <= c |gauge|."""

    def compute() -> Expr | None:
        if reading in (gauge, -gauge):
            return sp.S.One
        signed = sign(search, setting, reading) == 1 and sign(search, setting, gauge) == 1
        ratios = guesses(search, setting, reading / gauge)
        sizes = ascending(search, setting, [size(search, setting, ratio) for ratio in ratios if ratio != 0])
        if len(sizes) > 1 and not all(c.is_Rational for c in sizes):
            sizes.append(sp.Max(*sizes) if len(sizes) < 4 else sp.Add(*sizes))
        for bound in sizes[-MOST_GUESSES:]:
            left, right = (reading, bound * gauge) if signed else (reading**2, bound**2 * gauge**2)
            if search.holds(setting, left, "<=", right):
                return bound
        return None

    return search.remember(("size", setting, reading, gauge), compute)
